"""The columns to read from each partition, and which of its rows count."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.engine.table.values import (
    Values,
    as_answers,
    as_days,
    as_floats,
    as_given,
    as_joint_units,
    as_levels,
    as_order,
    as_ranks,
    as_units,
    column_of,
    has_label,
    with_value_labels,
)
from daskboot.errors import DaskbootError
from daskboot.io import Needs
from daskboot.meaning import NUMBER, Coding, Meaning
from daskboot.request import Request
from daskboot.samples.rows import Columns
from daskboot.schemes.scheme import quoted_names
from daskboot.statistics import Mask

_CODERS = {"days": as_days, "level": as_levels, "code": as_answers, "answer": as_answers}
_OF_LABELS = ("level", "rank", "answer")


@dataclass(frozen=True)
class Reading:
    """The columns to read from each partition, and what to make of them."""

    keys: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    numbers: tuple[Hashable, ...] = ()
    """The columns that must hold numbers."""
    roles: dict[str, Hashable] = field(default_factory=dict)
    units: tuple[Hashable, ...] = ()
    """The columns that name a unit together."""
    floats: bool = False
    """Makes every value a float, since no function will see its type."""
    places: bool = False
    """Adds the column "place", which rises with a row's place in the input."""
    keeps_missing: bool = False
    """Keeps the rows with missing values, and adds the column "valid"."""
    refuses_missing: bool = False
    masks: tuple[Mask, ...] = ()
    """With these, a row that lacks a value stays, and each mask says whether it counts."""
    masks_all: bool = False
    """Whether every metric has a mask, so that a row for which none counts can be left out."""
    counted: tuple[int, ...] = ()
    """Columns whose values are only counted, so that each is read as 1."""
    codings: Mapping[Hashable, Coding] = field(default_factory=dict)
    """By place or role, for what is not read as a value."""
    meanings: Mapping[Hashable, Meaning] = field(default_factory=dict)
    """Of those, by name."""
    labels: tuple[Hashable, ...] = ()
    """The columns that name units, levels or a survey's strata."""
    doubtful_labels: tuple[str, ...] = ()
    alone: tuple[int, ...] = ()
    """Columns with statistics of their own, which lose the rows that the others lack."""
    survey: bool = False
    """Every row needs a unit and a weight. Without such columns, each is a unit of weight 1."""

    @classmethod
    def of(cls, request: Request) -> "Reading":
        scheme, roles = request.scheme, dict(request.scheme.roles)
        ways = dict(enumerate(scheme.aggregates(request)))
        codings: dict[Hashable, Coding] = {
            place: coding for place, coding in enumerate(request.codings) if coding != "value"
        }
        labels = [
            n for n, c in zip(request.columns, request.codings, strict=True) if c in _OF_LABELS
        ]
        # The least or largest label is found by its rank, and is coded after that.
        codings |= {
            c: "rank"
            for c, way in ways.items()
            if way in ("min", "max") and c in codings and codings[c] != "days"
        }
        labels += [*scheme.unit_columns, *(request.within if scheme.has_domains else ())]
        if request.meanings.get(roles.get("order_by"), NUMBER).order == "ranked":
            codings["order_by"] = "rank"
        named = [metric for metric in request.metrics if metric.statistic.reads != "rows"]
        numeric = [c for metric in named if not metric.inputs for c in metric.columns]
        numeric = [c for c in numeric if ways.get(c) != "count" and c not in codings]
        plain = [metric.columns for metric in request.metrics if metric.key is None]
        numeric += [c for c, way in ways.items() if way in ("sum", "mean") and c not in codings]
        numbers = [request.columns[c] for c in numeric]
        if request.weights is not None:
            roles["weights"] = request.weights
            numbers.append(request.weights)
        masks = [metric.mask for metric in request.metrics if metric.mask is not None]
        masks += [Mask(range(len(request.columns)))] * (scheme.has_domains and not masks)
        numbers += [request.columns[0], roles["fitted"]] if "fitted" in roles else []
        return cls(
            request.keys,
            request.columns,
            tuple(dict.fromkeys(numbers)),
            roles,
            scheme.unit_columns,
            floats="rows" not in request.reads,
            places=request.copies_rows or not scheme.mergeable or scheme.item == "unit",
            keeps_missing=scheme.sees_gaps or (request.method == "resamples" and not ways),
            refuses_missing=request.missing == "raise",
            masks=tuple(dict.fromkeys(masks)),
            masks_all=bool(masks)
            and not scheme.has_domains
            and all(metric.mask or metric.inputs for metric in request.metrics),
            counted=tuple(c for c, way in ways.items() if way == "count"),
            codings=codings,
            meanings=request.meanings,
            labels=tuple(dict.fromkeys(labels)),
            doubtful_labels=request.doubtful_labels,
            alone=tuple({own[0] for own in plain if len(own) == 1 < len(request.columns)}),
            survey=scheme.has_domains,
        )

    @property
    def needs(self) -> Needs:
        values = [
            name
            for role, name in (*enumerate(self.columns), *self.roles.items())
            if self.codings.get(role) not in _OF_LABELS or name not in self.labels
        ]
        others = [name for name in dict.fromkeys(values) if name not in self.numbers]
        return Needs(self.numbers, self.keys, tuple(others), self.labels)


def _floats(column: Any) -> Values:
    floats = as_floats(column)
    return floats, np.isnan(floats)


def _read(column: Any, name: Hashable, role: Hashable, reading: Reading) -> Values:
    if role in reading.counted:
        return np.ones(len(column), np.float64 if reading.floats else np.int64), as_units(column)[1]
    if role in reading.codings:
        values, missing = coded(column, reading.codings[role], reading.meanings[name])
        return values if role == "order_by" else values.astype(np.float64, copy=False), missing
    if role == "order_by":
        return as_order(column)
    return _floats(column) if reading.floats or isinstance(role, str) else as_given(column)


def coded(column: Any, coding: Coding, meaning: Meaning) -> Values:
    if coding == "value":
        return _floats(column)
    column = with_value_labels(column, meaning)
    return as_ranks(column, meaning.levels) if coding == "rank" else _CODERS[coding](column)


def codes_of(levels: Sequence[Hashable], coding: Coding, meaning: Meaning) -> Array:
    """What `coded` gives for each of some levels."""
    if not len(levels):
        return np.empty(0)
    return coded(pd.Series(levels), coding, replace(meaning, value_labels={}))[0] + 0.0


def doubtful_rows(frame: Any, reading: Reading) -> Columns:
    """For each column of labels, the rows in which it holds a text such as NA, if any do."""
    names = reading.labels if reading.doubtful_labels else ()
    found = {name: has_label(column_of(frame, name), reading.doubtful_labels) for name in names}
    return {("doubtful", name): rows for name, rows in found.items() if rows.any()}


def _check_weights(weights: Array, name: Hashable) -> None:
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise DaskbootError(
            f'The weights in "{name}" must be finite and 0 or more, but one is '
            f"{weights[wrong][0]:g}. Correct such weights, or leave out their rows with where."
        )


def _read_each(
    frame: Any, reading: Reading
) -> Iterator[tuple[Hashable, tuple[Hashable, ...], Values]]:
    """Each place or role, with the names of its columns and their values."""
    for place, name in enumerate(reading.columns):
        yield place, (name,), _read(column_of(frame, name), name, place, reading)
    if units := reading.units:
        yield "unit", units, as_joint_units([column_of(frame, name) for name in units])
    for role, name in reading.roles.items():
        yield role, (name,), _read(column_of(frame, name), name, role, reading)


def read_columns(frame: Any, reading: Reading) -> tuple[Columns, Columns]:
    """The columns to carry, and marks for the rows that lack something, if any do.

    The rows marked "missing" are left out. Those marked by a mask's name only do not count.
    """
    columns: Columns = {}
    absent: Columns = {}
    for role, names, (columns[role], marks) in _read_each(frame, reading):
        if marks is None or not marks.any():
            continue
        absent[role] = marks
        if reading.refuses_missing:
            raise DaskbootError(
                f'Column {quoted_names(names, "or")} has missing values, and missing="raise" was '
                'asked. Fill them, or use missing="drop" to leave out and count those rows.'
            )
        if role == "unit" and reading.survey:
            raise DaskbootError(
                f"Some rows have no value of {quoted_names(names, 'or')}, so their place in the "
                "design is unknown. Fill it in, or leave those rows out with where."
            )
    if "weights" in columns:
        _check_weights(columns["weights"], reading.roles["weights"])
    gaps: Columns = {"no unit": absent["unit"]} if "unit" in absent else {}
    weights = ("weights",) * reading.survey
    masked = {role for mask in reading.masks for role in (*mask, *weights)}
    lacking = {
        mask: reduce(np.logical_or, own)
        for mask in reading.masks
        if (own := [absent[role] for role in (*mask, *weights) if role in absent])
    }
    dropped = [marks for role, marks in absent.items() if role not in masked]
    if reading.masks_all and len(lacking) == len(reading.masks):
        useless = reduce(np.logical_and, lacking.values())
        dropped += [useless] if useless.any() else []
    if dropped:
        gaps["missing"] = reduce(np.logical_or, dropped)
    if reading.alone and (values := [absent[role] for role in absent if isinstance(role, int)]):
        some = reduce(np.logical_or, values)
        gaps |= {("lost", c): some & ~absent[c] if c in absent else some for c in reading.alone}
    for mask in reading.masks:
        columns[mask] = ~lacking.get(mask, np.zeros(len(frame), bool))
        if mask in lacking:
            gaps[mask] = lacking[mask] & ~gaps.get("missing", np.False_)
    if reading.survey and "weights" in absent:
        columns["weights"] = np.nan_to_num(columns["weights"])
    return columns, gaps
