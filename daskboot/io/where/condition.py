"""A condition on rows, and its value on Arrow columns."""

import datetime as dt
import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Literal, cast

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.columns import is_number, is_text

Use = Literal["number", "text", "natural", "presence"]
"""How to read a column whose file gives it no type."""
Lookup = Callable[[Hashable, Use], pa.ChunkedArray]
Value = str | int | float | bool

_FUNCTIONS = {"=": "equal", "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")


@dataclass(frozen=True)
class Column:
    name: Hashable


@dataclass(frozen=True)
class Compare:
    column: Hashable
    operator: str
    other: Column | Value

    def uses(self) -> Iterator[tuple[Hashable, Use]]:
        yield self.column, _use(self.other, self.operator)
        if isinstance(self.other, Column):
            yield self.other.name, "natural"

    def mask(self, lookup: Lookup) -> pa.ChunkedArray:
        stored = lookup(self.column, _use(self.other, self.operator))
        if self.operator != "=" and getattr(stored.type, "ordered", False):
            raise DaskbootError(
                f'In the where condition, list the categories of "{self.column}" to keep with '
                f"in (...): {self.operator} would go by the alphabet, not by their order."
            )
        values = _plain(stored)
        if pa.types.is_null(values.type):
            return pc.is_valid(values)
        if isinstance(self.other, Column):
            other = _plain(lookup(self.other.name, "natural"))
        else:
            values, other = _alike(values, self.other, self.column)
        try:
            return pc.call_function(_FUNCTIONS[self.operator], [values, other]).fill_null(False)
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid, pa.ArrowTypeError):
            raise DaskbootError(
                f'The where condition compares "{self.column}", which holds {values.type} values, '
                f"with {other.type} values. Compare values of one kind."
            ) from None


@dataclass(frozen=True)
class OneOf:
    """Equal to any of several values of one use: a long list costs one pass, not one for each."""

    parts: tuple[Compare, ...]

    def mask(self, lookup: Lookup) -> pa.ChunkedArray:
        values = _plain(lookup(*next(self.parts[0].uses())))
        if is_text(values.type) or is_number(values.type):
            alike = [_alike(values[:0], cast(Value, p.other), p.column)[1] for p in self.parts]
            if all(value.type == values.type for value in alike):
                # Adding zero makes -0.0 into 0.0, which a set would tell apart.
                values = pc.add(values, 0) if pa.types.is_floating(values.type) else values
                return pc.is_in(values, pa.array([v.as_py() for v in alike], values.type))
        return Join("or", self.parts).mask(lookup)


@dataclass(frozen=True)
class IsMissing:
    column: Hashable

    def uses(self) -> Iterator[tuple[Hashable, Use]]:
        yield self.column, "presence"

    def mask(self, lookup: Lookup) -> pa.ChunkedArray:
        values = _plain(lookup(self.column, "presence"))
        if is_text(values.type):
            return pc.equal(values, "").fill_null(True)
        return pc.is_null(values, nan_is_null=True)


@dataclass(frozen=True)
class Not:
    inner: "Condition"

    def mask(self, lookup: Lookup) -> pa.ChunkedArray:
        return pc.invert(self.inner.mask(lookup))


@dataclass(frozen=True)
class Join:
    word: Literal["and", "or"]
    parts: tuple["Condition", ...]

    def mask(self, lookup: Lookup) -> pa.ChunkedArray:
        join = pc.and_ if self.word == "and" else pc.or_
        return reduce(join, (part.mask(lookup) for part in self.parts))


Condition = Compare | OneOf | IsMissing | Not | Join


def any_of(tests: list[Condition]) -> Condition:
    """The condition for `in (...)`, from a test of equality with each value."""
    plain = [
        test for test in tests if isinstance(test, Compare) and not isinstance(test.other, Column)
    ]
    if len(plain) == len(tests) and len({use for test in plain for use in test.uses()}) == 1:
        return OneOf(tuple(plain))
    return Join("or", tuple(tests))


def _tests(condition: Condition | None) -> Iterator[Compare | IsMissing]:
    if isinstance(condition, Compare | IsMissing):
        yield condition
    elif condition:
        for part in [condition.inner] if isinstance(condition, Not) else condition.parts:
            yield from _tests(part)


def uses_of(condition: Condition | None) -> list[tuple[Hashable, Use]]:
    return list(dict.fromkeys(use for test in _tests(condition) for use in test.uses()))


def columns_of(condition: Condition | None) -> list[Hashable]:
    return list(dict.fromkeys(name for name, _ in uses_of(condition)))


def mentions(condition: Condition | None, text: str) -> bool:
    return any(isinstance(test, Compare) and test.other == text for test in _tests(condition))


def conjuncts(condition: Condition | None) -> list[Condition]:
    """The parts that a row must each match."""
    if isinstance(condition, Join) and condition.word == "and":
        return [inner for part in condition.parts for inner in conjuncts(part)]
    return [condition] if condition else []


def _use(other: Column | Value, operator: str) -> Use:
    if isinstance(other, str):
        return "text" if operator == "=" and not _ISO_DATE.fullmatch(other) else "natural"
    # A float cannot tell neighbouring long identifiers apart.
    return "natural" if isinstance(other, Column) or abs(other) >= 2**53 else "number"


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type):
        decoded = [chunk.dictionary_decode() for chunk in values.chunks]
        values = pa.chunked_array(decoded, values.type.value_type)
    if pa.types.is_decimal(values.type):
        # Through text, 0.1 becomes the same float as the 0.1 in the condition.
        return values.cast(pa.string()).cast(pa.float64())
    return values.cast(pa.int8()) if pa.types.is_boolean(values.type) else values


def _alike(
    values: pa.ChunkedArray, value: Value, name: Hashable
) -> tuple[pa.ChunkedArray, pa.Scalar]:
    """A column and a value from the condition, in one type."""
    kind = values.type
    if is_number(kind) and not isinstance(value, str):
        if pa.types.is_float32(kind):
            return values, pa.scalar(float(value), kind)
        if pa.types.is_integer(kind) and isinstance(value, int):
            try:
                return values, pa.scalar(int(value), kind)
            except (OverflowError, pa.ArrowInvalid):
                pass
        return values.cast(pa.float64(), safe=False), pa.scalar(float(value))
    if is_text(kind) and isinstance(value, str):
        return values, pa.scalar(value, kind)
    if is_number(kind):
        holds, fix = "numbers", "Write a number, without quotes"
    elif is_text(kind):
        holds, fix = "text", f"Put the value in quotes: '{value}'"
    elif not pa.types.is_temporal(kind) or pa.types.is_duration(kind):
        holds, fix = f"{kind} values", "Convert the column to numbers, text or dates first"
    else:
        holds, fix = f"{kind} values", "Write a date as '2024-01-31' or '2024-01-31 14:30'"
        if isinstance(value, str) and (moment := _moment(value, kind)) is not None:
            return values, moment
    raise DaskbootError(
        f'The where condition compares "{name}", which holds {holds}, with {value!r}. {fix}.'
    )


def _moment(text: str, kind: pa.DataType) -> pa.Scalar | None:
    """A date or time. Without an offset of its own, it is in the column's time zone."""
    try:
        if pa.types.is_time(kind):
            return pa.scalar(dt.time.fromisoformat(text))
        moment = dt.datetime.fromisoformat(text)
        zone = getattr(kind, "tz", None)
        if zone and moment.tzinfo is None:
            return pc.assume_timezone(pa.scalar(moment), zone)
        return pa.scalar(moment)
    except ValueError:
        return None
