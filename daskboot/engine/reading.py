"""The columns to read from each partition, and which of its rows count."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.engine.values import (
    Values,
    as_categories,
    as_floats,
    as_given,
    as_order,
    as_units,
    column_of,
)
from daskboot.errors import DaskbootError
from daskboot.io import Needs
from daskboot.request import Request
from daskboot.samples.rows import Columns
from daskboot.statistics import Mask


@dataclass(frozen=True)
class Reading:
    """The columns to read from each partition, and what to make of them."""

    keys: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    numbers: tuple[Hashable, ...] = ()
    """The columns that must hold numbers."""
    roles: dict[str, Hashable] = field(default_factory=dict)
    floats: bool = False
    """Makes every value a float, since no function will see its type."""
    places: bool = False
    """Adds the column "place", which rises with a row's place in the input."""
    keeps_missing: bool = False
    """Keeps the rows with missing values, and adds the column "valid"."""
    refuses_missing: bool = False
    masks: tuple[Mask, ...] = ()
    """With these, a row that lacks a value stays, and each mask says whether it counts."""
    counted: tuple[int, ...] = ()
    """Columns whose values are only counted, so that each is read as 1."""
    categories: tuple[int, ...] = ()
    """Columns that are read as a code for each distinct value."""
    alone: tuple[int, ...] = ()
    """Columns with statistics of their own, which lose the rows that the others lack."""
    survey: bool = False
    """Every row needs a unit and a weight. Without such columns, each is a unit of weight 1."""

    @classmethod
    def of(cls, request: Request) -> "Reading":
        scheme, roles = request.scheme, dict(request.scheme.roles)
        ways = dict(enumerate(scheme.aggregates(request)))
        named = [metric for metric in request.metrics if metric.statistic.reads != "rows"]
        numeric = [c for metric in named if not metric.inputs for c in metric.columns]
        numeric = [c for c in numeric if ways.get(c) != "count" and c not in request.categories]
        listed = [metric.columns for metric in request.metrics if metric.key is None]
        numeric += [c for c, way in ways.items() if way in ("sum", "mean")]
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
            floats="rows" not in request.reads,
            places=request.copies_rows or not scheme.mergeable or scheme.item == "unit",
            keeps_missing=scheme.sees_gaps or (request.method == "resamples" and not ways),
            refuses_missing=request.missing == "raise",
            masks=tuple(dict.fromkeys(masks)),
            counted=tuple(c for c, way in ways.items() if way == "count"),
            categories=request.categories,
            alone=tuple({own[0] for own in listed if len(own) == 1 < len(request.columns)}),
            survey=scheme.has_domains,
        )

    @property
    def needs(self) -> Needs:
        units = [name for role, name in self.roles.items() if role == "unit"]
        others = [*self.columns, *(name for role, name in self.roles.items() if role != "unit")]
        others = [name for name in dict.fromkeys(others) if name not in self.numbers]
        return Needs(self.numbers, (*self.keys, *units), tuple(others))


def _floats(column: Any) -> Values:
    floats = as_floats(column)
    return floats, np.isnan(floats)


def _read(column: Any, role: Hashable, reading: Reading) -> Values:
    if role in reading.counted:
        return np.ones(len(column), np.float64 if reading.floats else np.int64), as_units(column)[1]
    if role in reading.categories:
        return as_categories(column)
    usual = _floats if reading.floats or isinstance(role, str) else as_given
    return {"order_by": as_order, "unit": as_units}.get(str(role), usual)(column)


def _check_weights(weights: Array, name: Hashable) -> None:
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise DaskbootError(
            f'The weights in "{name}" must be finite and 0 or more, but one is '
            f"{weights[wrong][0]:g}. Correct such weights, or leave out their rows with where."
        )


def read_columns(frame: Any, reading: Reading) -> tuple[Columns, Columns]:
    """The columns to carry, and marks for the rows that lack something, if any do.

    The rows marked "missing" are left out. Those marked by a mask's name only do not count.
    """
    columns: Columns = {}
    absent: Columns = {}
    for role, name in (*enumerate(reading.columns), *reading.roles.items()):
        columns[role], marks = _read(column_of(frame, name), role, reading)
        if marks is None or not marks.any():
            continue
        absent[role] = marks
        if reading.refuses_missing:
            raise DaskbootError(
                f'Column "{name}" has missing values, and missing="raise" was asked. '
                'Fill them, or use missing="drop" to leave out and count those rows.'
            )
        if role == "unit" and reading.survey:
            raise DaskbootError(
                f'Some rows have no value of "{name}", so their place in the design is unknown. '
                "Fill it in, or leave those rows out with where."
            )
    if "weights" in columns:
        _check_weights(columns["weights"], reading.roles["weights"])
    gaps: Columns = {"no unit": absent["unit"]} if "unit" in absent else {}
    weights = ("weights",) * reading.survey
    masked = {role for mask in reading.masks for role in (*mask, *weights)}
    if dropped := [marks for role, marks in absent.items() if role not in masked]:
        gaps["missing"] = reduce(np.logical_or, dropped)
    if reading.alone and (values := [absent[role] for role in absent if isinstance(role, int)]):
        some = reduce(np.logical_or, values)
        gaps |= {("lost", c): some & ~absent[c] if c in absent else some for c in reading.alone}
    for mask in reading.masks:
        lacking: list[Array] = [absent[role] for role in (*mask, *weights) if role in absent]
        columns[mask] = ~reduce(np.logical_or, lacking, np.zeros(len(frame), bool))
        if lacking:
            gaps[mask] = ~(columns[mask] | gaps.get("missing", False))
    if reading.survey and "weights" in absent:
        columns["weights"] = np.nan_to_num(columns["weights"])
    return columns, gaps
