"""`Units(aggregate=...)`: a new table with one row for each unit and arm."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np
from dask.task_spec import DataNode

from daskboot.arrays import Array, add_runs
from daskboot.checkpoint import Checkpoint
from daskboot.engine.distributed.rows import Distributed
from daskboot.engine.distributed.unit_reduce import UnitReduction, group_runs
from daskboot.engine.graphs.executor import Executor
from daskboot.engine.table.counted import StoredTable, Table
from daskboot.engine.table.index import Index, find_runs
from daskboot.engine.table.partitions import Partition, count_runs
from daskboot.engine.table.reading import Reading, codes_of
from daskboot.errors import DaskbootError
from daskboot.request import Request
from daskboot.samples.rows import Batch, Columns
from daskboot.samples.unit_lines import UnitLines, Ways, merge
from daskboot.schemes.scheme import draws_of
from daskboot.schemes.units import overlap_of
from daskboot.statistics import Mask

_WAYS = {"sum": np.add, "mean": np.add, "count": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class _Aggregation:
    names: Sequence[str]
    dtypes: Sequence[np.dtype[Any]]
    weights: Hashable | None
    arm: Array
    masks: Sequence[Mask]
    """Each column is in at most one."""
    codes: Mapping[int, Array]
    """For labels that come as ranks, the code of each rank."""
    empty: Array
    """The groups with no rows. Each part has a run of them, as those of the input do."""

    def _way(self, column: int) -> np.ufunc | None:
        masked = any(column in mask for mask in self.masks)
        return _WAYS.get(self.names[column], np.minimum if masked else None)

    @property
    def ways(self) -> Ways:
        ways: dict[Hashable, np.ufunc | None] = {c: self._way(c) for c in range(len(self.names))}
        ways |= dict.fromkeys(self.masks, np.add)
        weighing = {} if self.weights is None else {"weights": np.minimum, "heaviest": np.maximum}
        return ways | {"place": None, "rows": np.add} | weighing

    def lines_of(self, batch: Batch) -> UnitLines:
        columns = dict(batch.columns)
        for c, (name, dtype) in enumerate(zip(self.names, self.dtypes, strict=True)):
            added = _WAYS.get(name) is np.add and dtype.kind == "b"
            columns[c] = columns[c].astype(np.int64 if added else dtype, copy=False)
        for mask in self.masks:
            columns |= {
                c: _neutral(columns[c], self.names[c], columns[mask], columns["place"])
                for c in mask
            }
            columns[mask] = columns[mask].astype(np.int64)
        columns["group"] = np.repeat(batch.group, np.diff(batch.offsets))
        columns["rows"] = np.ones(batch.offsets[-1], np.int64)
        return UnitLines(
            columns | ({} if self.weights is None else {"heaviest": columns["weights"]})
        )

    def by_arm(self, lines: UnitLines) -> UnitLines:
        """A unit that lies in several groups of an arm goes to the first."""
        if len(self.arm) == self.arm[-1] + 1:
            return lines
        columns = lines.reordered(np.argsort(lines.columns["place"])).columns
        columns |= {"own": columns["group"], "group": self.arm[columns["group"]]}
        columns = merge([UnitLines(columns)], {**self.ways, "own": None}).columns
        return UnitLines(columns | {"group": columns.pop("own")})

    def partition(self, lines: UnitLines) -> Partition:
        given = lines.columns
        columns: Columns = {}
        for c, name in enumerate(self.names):
            rows = given[next((mask for mask in self.masks if c in mask), "rows")]
            values = given[c].imag if given[c].dtype.kind == "c" else given[c]
            if c in self.codes:
                values = np.append(self.codes[c], 0)[
                    np.where(rows > 0, values, -1).astype(np.int64)
                ]
            values = values / np.maximum(rows, 1) if name == "mean" else values
            columns[c] = values if rows.all() else np.where(rows > 0, values, 0)
        columns |= {mask: given[mask] > 0 for mask in self.masks}
        columns |= {role: given[role] for role in ("unit", "place", "weights") if role in given}
        if self.weights is not None and (given["heaviest"] != given["weights"]).any():
            raise DaskbootError(
                f'With aggregate each unit needs one weight, but "{self.weights}" varies inside a '
                "unit. Give all of a unit's rows the same weight, or leave out aggregate."
            )
        group, lengths = group_runs(given["group"])
        places = np.searchsorted(group, self.empty)
        group, lengths = np.insert(group, places, self.empty), np.insert(lengths, places, 0)
        batch = Batch.of_groups(columns, lengths, group)
        count = count_runs(batch, group[:, None])
        for mask in self.masks:
            count.others["units", mask] = add_runs(~columns[mask] + 0, batch.offsets)
        return Partition(columns, batch.offsets[:-1], count)


def _neutral(values: Array, way: str, counted: Array, place: Array) -> Array:
    """The values, with those that do not count such that they leave no mark on the aggregate."""
    if values.dtype.kind not in "biuf":
        raise DaskbootError(
            "With aggregate, metrics of different columns need numbers. Convert the text or dates, "
            "or make a call for each metric."
        )
    if way == "first":  # Complex numbers compare by their real parts first.
        pairs = np.where(counted, place, np.inf).astype(complex)
        pairs.imag = np.where(counted, values, 0)
        return pairs
    return np.where(counted, values, {"min": np.inf, "max": -np.inf}.get(way, 0))


def aggregate(
    table: Table, index: Index, request: Request, executor: Executor, checkpoint: Checkpoint | None
) -> tuple[Table, Index]:
    if not index.strata.size.any():
        return table, index
    strata, rows = index.strata, Distributed.of_everything(table, index, executor)
    reading = Reading.of(request)
    named = enumerate(zip(request.columns, request.codings, strict=True))
    codes = {
        c: codes_of(request.meanings[name].levels, coding, request.meanings[name])
        for c, (name, coding) in named
        if reading.codings.get(c, coding) != coding
    }
    steps = _Aggregation(
        request.scheme.aggregates(request),
        table.dtypes,
        request.weights,
        strata.arm,
        reading.masks,
        codes,
        np.flatnonzero(strata.size == 0),
    )
    reduction = UnitReduction(rows, steps.lines_of, steps.ways, overlap_of, checkpoint)
    same = np.arange(len(strata.arm))
    counts, nodes = reduction.in_order(same, steps.by_arm, steps.partition, attrgetter("count"))
    if request.method == "resamples" and executor.client is not None:
        # A lazy frame may be computed elsewhere and later, so it must not lean on the workers.
        nodes = [DataNode(node.key, node.result()) for node in nodes]
    group = np.concatenate([count.codes[:, 0] for count in counts])
    runs, arm = find_runs(counts, group), strata.arm[group]
    size = np.bincount(runs.group, runs.length, len(same)).astype(np.int64)
    further: dict[Hashable, Array] = {
        "merged": strata.per_arm(strata.size - size),
        "across groups": reduction.overlap.across_groups,
    }
    for name in product(("weightless", "units"), (None, *steps.masks)):
        own = np.concatenate([count.others.get(name, 0 * count.lengths) for count in counts])
        further[name] = np.bincount(arm, own, len(strata.arm_id)).astype(np.int64)
    strata = replace(
        strata, size=size, draws=draws_of(size, request), counts=strata.counts | further
    )
    stored = StoredTable(table, counts, nodes, reduction.files, float(size.sum()))
    return stored, replace(index, strata=strata, runs=runs)
