"""From the tasks' parts to one sorted summary frame."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskboot.engine.table.index import Index
from daskboot.inference.simultaneous import adjusted
from daskboot.inference.summary import Fields, SummaryPart
from daskboot.output.replicates import ReplicateTable
from daskboot.request import Request

_SORTED_BY = ("place", "metric", "arm")


def free_names(names: Sequence[Hashable], taken: Iterable[Hashable], suffix: str) -> list[Hashable]:
    """The names, with a suffix on those that a fixed column already has."""
    used = set(taken)
    free = []
    for name in names:
        if name in used:
            while name in used or name in names:
                name = f"{name}{suffix}"
        free.append(name)
        used.add(name)
    return free


def function_error(parts: Sequence[SummaryPart]) -> Exception | None:
    """A function that raised on the original data of every stratum has a fault of its own."""
    for metric in sorted({metric for part in parts for metric in part.errors}):
        errors = [part.errors[metric] for part in parts if metric in part.errors]
        if errors[0] is not None and None not in errors:
            return errors[0].error
    return None


def raise_function_errors(parts: Sequence[SummaryPart]) -> None:
    if (error := function_error(parts)) is not None:
        raise error


def _sorted(parts: Sequence[Fields]) -> Fields:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort([columns[name] for name in _SORTED_BY])
    return {name: values[order] for name, values in columns.items()}


class Collected:
    """All the tasks' lines, in the order of the summary."""

    def __init__(self, parts: Sequence[SummaryPart], index: Index, request: Request) -> None:
        self._parts, self._index, self._request = parts, index, request
        self.lines = _sorted([own for part in parts for own in part.rows])
        if request.simultaneous:
            self.lines = adjusted(self.lines, [part.maxima for part in parts], request)
        self._fields = [name for name in self.lines if name not in _SORTED_BY]
        fixed = ["column", *self._fields, "replicate", "value"]
        self.keys = free_names(request.arm_keys, fixed, "_key")
        """The names of the summary's key columns."""

    def _frame(self, lines: Fields, fields: Sequence[str]) -> pd.DataFrame:
        columns: dict[Hashable, Any] = {
            name: values.take(lines["arm"]).reset_index(drop=True)
            for name, values in zip(self.keys, self._index.arm_keys, strict=True)
        }
        names = [metric.name for metric in self._request.metrics]
        columns["column"] = [names[metric] for metric in lines["metric"].tolist()]
        return pd.DataFrame(columns | {name: lines[name] for name in fields}, copy=False)

    def summary(self) -> pd.DataFrame:
        return self._frame(self.lines, self._fields)

    def replicates(self) -> ReplicateTable:
        lines = _sorted([own for part in self._parts for own in part.replicates])
        return ReplicateTable(self._frame(lines, ["statistic"]), lines["values"], lines["count"])
