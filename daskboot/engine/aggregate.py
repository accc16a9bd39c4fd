"""`Units(aggregate=...)`: a new table with one row for each unit and arm."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from dask.task_spec import DataNode, TaskRef

from daskboot.arrays import Array
from daskboot.engine.exchange import OnDisk, loaded
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.index import Index, find_runs
from daskboot.engine.map_reduce import Distributed
from daskboot.engine.partitions import Count, Partition, count_runs
from daskboot.engine.table import Table
from daskboot.engine.unit_reduce import UnitReduction, group_runs
from daskboot.errors import DaskbootError
from daskboot.request import Request
from daskboot.samples.rows import Batch, Columns
from daskboot.samples.unit_lines import UnitLines, Ways, merge
from daskboot.schemes import Units
from daskboot.schemes.scheme import draws_of

_WAYS = {"sum": np.add, "mean": np.add, "count": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class _Aggregation:
    names: Sequence[str]
    dtypes: Sequence[np.dtype[Any]]
    weights: Hashable | None
    arm: Array

    @property
    def ways(self) -> Ways:
        ways: dict[Hashable, np.ufunc | None] = {
            c: _WAYS.get(own) for c, own in enumerate(self.names)
        }
        weighing = {} if self.weights is None else {"weights": np.minimum, "heaviest": np.maximum}
        return ways | {"place": None, "rows": np.add} | weighing

    def lines_of(self, batch: Batch) -> UnitLines:
        columns = dict(batch.columns)
        for c, (name, dtype) in enumerate(zip(self.names, self.dtypes, strict=True)):
            added = _WAYS.get(name) is np.add and dtype.kind == "b"
            columns[c] = columns[c].astype(np.int64 if added else dtype, copy=False)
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
        columns: Columns = {
            c: given[c] / given["rows"] if name == "mean" else given[c]
            for c, name in enumerate(self.names)
        }
        columns |= {role: given[role] for role in ("unit", "place", "weights") if role in given}
        if self.weights is not None and (given["heaviest"] != given["weights"]).any():
            raise DaskbootError(
                f'With aggregate each unit needs one weight, but "{self.weights}" varies inside a '
                "unit. Give all of a unit's rows the same weight, or leave out aggregate."
            )
        group, lengths = group_runs(given["group"])
        batch = Batch.of_groups(columns, lengths, group)
        return Partition(columns, batch.offsets[:-1], count_runs(batch, group[:, None]))


class AggregatedTable(Table):
    """Its partitions are held by the workers, or on disk."""

    def __init__(self, counts: list[Count], nodes: list[Any], owner: UnitReduction) -> None:
        self.counts, self._held, self._owner = counts, dict(enumerate(nodes)), owner

    @property
    def units(self) -> float:
        return float(sum(count.valid.sum() for count in self.counts))

    def is_held(self, number: int) -> bool:
        return not isinstance(getattr(self._held[number], "value", None), OnDisk)

    def partitions(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        held = super().partitions(graph, numbers)
        # The owner keeps the files, also for a lazy frame that outlives the call.
        return {
            p: own if self.is_held(p) else graph.add("load", _load, own, self._owner.files)
            for p, own in held.items()
        }


def _load(partition: OnDisk, files: object) -> Any:
    return loaded(partition)


def aggregate(
    table: Table, index: Index, request: Request, executor: Executor
) -> tuple[Table, Index]:
    if not index.strata.size.any():
        return table, index
    strata, rows = index.strata, Distributed.of_everything(table, index, executor)
    steps = _Aggregation(
        request.scheme.aggregates(request), table.dtypes, request.weights, strata.arm
    )
    reduction = UnitReduction(rows, steps.lines_of, steps.ways, Units("unit").overlap)
    same = np.arange(len(strata.arm))
    counts, nodes = reduction.in_order(same, steps.by_arm, steps.partition, attrgetter("count"))
    if request.method == "resamples" and executor.client is not None:
        # A lazy frame may be computed elsewhere and later, so it must not lean on the workers.
        nodes = [DataNode(node.key, node.result()) for node in nodes]
    runs = find_runs(counts, np.concatenate([count.codes[:, 0] for count in counts]))
    size = np.bincount(runs.group, runs.length, len(same)).astype(np.int64)
    weightless = np.concatenate([c.others.get(("weightless", None), 0 * c.lengths) for c in counts])
    arm = strata.arm[np.concatenate([count.codes[:, 0] for count in counts])]
    further = {
        "merged": strata.per_arm(strata.size - size),
        "across groups": reduction.overlap.across_groups,
        ("weightless", None): np.bincount(arm, weightless, len(strata.arm_id)),
    }
    strata = replace(
        strata, size=size, draws=draws_of(size, request), counts=strata.counts | further
    )
    return AggregatedTable(counts, nodes, reduction), replace(index, strata=strata, runs=runs)
