"""From the tasks' reports to one sorted summary frame."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskboot.engine.census import Census
from daskboot.estimation.summary import Columns, Report
from daskboot.request import Request
from daskboot.result import ReplicateTable

_SORTED_BY = ("place", "output", "arm")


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


def raise_function_errors(reports: Sequence[Report]) -> None:
    """A function that raised on the original data of every stratum has a fault of its own."""
    for output in sorted({output for report in reports for output in report.errors}):
        errors = [report.errors[output] for report in reports if output in report.errors]
        if errors[0] is not None and None not in errors:
            raise errors[0].error


def _sorted(parts: Sequence[Columns]) -> Columns:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort([columns[name] for name in _SORTED_BY])
    return {name: values[order] for name, values in columns.items()}


class Gathered:
    """All the tasks' lines, in the order of the summary."""

    def __init__(self, reports: Sequence[Report], census: Census, request: Request) -> None:
        self._reports, self._census, self._request = reports, census, request
        self.lines = _sorted([part for report in reports for part in report.lines])
        self._fields = [name for name in self.lines if name not in _SORTED_BY]
        fixed = ["column", *self._fields, "replicate", "value"]
        self.keys = free_names(request.arm_keys, fixed, "_key")
        """The names of the summary's key columns."""

    def _frame(self, lines: Columns, fields: Sequence[str]) -> pd.DataFrame:
        columns: dict[Hashable, Any] = {
            name: values.take(lines["arm"]).reset_index(drop=True)
            for name, values in zip(self.keys, self._census.arm_keys, strict=True)
        }
        names = [output.name for output in self._request.outputs]
        columns["column"] = [names[output] for output in lines["output"].tolist()]
        return pd.DataFrame(columns | {name: lines[name] for name in fields}, copy=False)

    def summary(self) -> pd.DataFrame:
        return self._frame(self.lines, self._fields)

    def replicates(self) -> ReplicateTable:
        lines = _sorted([part for report in self._reports for part in report.replicates])
        return ReplicateTable(self._frame(lines, ["statistic"]), lines["values"], lines["count"])
