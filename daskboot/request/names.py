"""The columns that a call's arguments name."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from daskboot.errors import DaskbootError, brief
from daskboot.meaning import Meaning


class Schema(Protocol):
    """The little that a request must know of its table."""

    name: str
    columns: Sequence[Hashable]
    numeric: Sequence[Hashable]

    def require(self, column: Hashable) -> Hashable: ...

    def meaning(self, column: Hashable) -> Meaning: ...


class Names:
    """Gives each column one name in the request: the first by which the call spells it."""

    def __init__(self, table: Schema) -> None:
        self.table = table
        self._spellings: dict[Hashable, Hashable] = {}

    def __call__(self, option: str, value: Any) -> tuple[Hashable, ...]:
        if value is None or (option != "columns" and isinstance(value, list | tuple) and not value):
            return ()
        is_one = isinstance(value, tuple) and value in self.table.columns
        given = [value] if is_one else listed(option, value)
        if len(given) > max(len(self.table.columns), 2) or not all(map(_can_name, given)):
            raise DaskbootError(
                f"{option} takes the name of a column, or a list of names, not {brief(value)}. "
                "Put the values in a column of the data and name it."
            )
        names = [self._spellings.setdefault(self.table.require(name), name) for name in given]
        distinct(option, names)
        return tuple(names)

    def of(self, columns: Iterable[Hashable]) -> list[Hashable]:
        """The request's names for some that are the table's own."""
        return [self._spellings.get(column, column) for column in columns]


def _can_name(value: Any) -> bool:
    """Expressions, such as those of Polars, may have a hash but do not answer `==` with a bool."""
    return isinstance(value, Hashable) and isinstance(value == "", bool | np.bool_)


def listed(option: str, value: Any) -> list[Any]:
    if isinstance(value, Mapping | set):
        raise DaskbootError(f"{option} takes one value or a list, not a {type(value).__name__}.")
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    items = list(value) if several else [value]
    if not items:
        raise DaskbootError(f"{option} is an empty list. Give at least one, or leave it out.")
    return items


def distinct(option: str, items: Sequence[Any]) -> None:
    for place, item in enumerate(items):
        if item in items[:place]:
            raise DaskbootError(f'"{item}" appears twice in {option}. Give it once.')
