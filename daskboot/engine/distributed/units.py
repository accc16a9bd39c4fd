"""A sample of units whose rows, and perhaps the units themselves, no task holds all of."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from daskboot.arrays import Array, offsets_of, run_starts
from daskboot.checkpoint import Checkpoint
from daskboot.engine.distributed.rows import Distributed, pickled
from daskboot.engine.distributed.unit_reduce import UnitReduction, group_runs
from daskboot.engine.graphs.exchange import loaded
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.graphs.passes import Leaf, Pass
from daskboot.engine.table.index import positions
from daskboot.request import Request
from daskboot.samples.features import Features, Items
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, Columns, Parts
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.samples.shared import share
from daskboot.samples.unit_lines import UnitLines, UnitTable, Ways, merge
from daskboot.schemes.units import Regrouping, UnitScheme

T = TypeVar("T")
_DRAWS_PER_TASK = 5e7


def _lines_of(features: Features, batch: Batch) -> UnitLines:
    items, group = features.of_rows(batch), np.repeat(batch.group, np.diff(batch.offsets))
    columns: Columns = {term: items.feature(term) for term in range(len(items.factors))}
    columns |= {"unit": batch.columns["unit"], "group": group, "place": batch.columns["place"]}
    picks = {name: own for name, own in items.picks.items() if name not in ("unit", "place")}
    return UnitLines(columns, picks | {"line": items.picked})


def _regrouped(groups: Regrouping, arm: Array, ways: Ways, lines: UnitLines) -> UnitLines:
    """One line for each unit and arm, with the group that draws it and its first place there."""
    if groups.lead is None and len(groups.key) == len(arm):
        return lines
    _, first, cell = np.unique(
        groups.of_group * (arm[-1] + 1) + arm, return_index=True, return_inverse=True
    )
    ways = {**ways, "place": np.minimum}
    lines = merge(
        [replace(lines, columns=lines.columns | {"group": first[cell][lines.columns["group"]]})],
        ways,
    )
    group = lines.columns["group"]
    columns = lines.columns | {"arm": arm[group], "group": groups.of_group[group]}
    units = UnitTable({"place": np.minimum}, len(lines))
    unit = units.add(UnitLines(columns))
    return replace(lines, columns=columns | {"place": units.lines().columns["place"][unit]})


def _as_items(features: Features, groups: Regrouping, baseline: Array, lines: UnitLines) -> Items:
    """From lines that are sorted by group and place."""
    starts = run_starts(lines.columns["place"])
    group, sizes = group_runs(lines.columns["group"][starts])
    runs, sharing = Batch({}, offsets_of(sizes), group, groups.arm[group], 0 * group), None
    if groups.lead is not None:
        unit = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(lines)))
        order = np.argsort(lines.columns["arm"], kind="stable")
        lines = lines.reordered(order)
        runs, sharing = share(runs, unit[order], lines.columns["arm"], baseline)
    totals = np.array([lines.columns[term] for term in range(len(features.terms))])
    picks = dict(lines.picks)
    return features.of_totals(runs, totals, picks.pop("line"), picks, sharing)


def _unit_runs(items: Items) -> Batch:
    return items.runs if items.sharing is None else items.sharing.units


def _apply(step: Callable[[Items], T], part: Any, position: Array) -> T:
    items = loaded(part)
    runs = replace(_unit_runs(items), position=position)
    if items.sharing is None:
        return step(replace(items, runs=runs))
    return step(replace(items, sharing=replace(items.sharing, units=runs)))


@dataclass(frozen=True)
class _HeldItems:
    rows: Distributed
    nodes: Sequence[Any]
    positions: Sequence[Array]
    owner: UnitReduction
    """Keeps any files that the nodes name."""

    def reduce(self, step: Callable[[Items], T], merge: Callable[[list[T]], T]) -> T:
        def add(graph: Graph, runs: list[range]) -> list[Leaf]:
            shared, parts = graph.share("step", step), zip(self.nodes, self.positions, strict=True)
            return [
                Leaf([number], graph.add("resample", _apply, shared, graph.include(node), at))
                for number, (node, at) in enumerate(parts)
            ]

        return Pass("Resampling", len(self.nodes), add, merge).run(self.rows.executor)


@dataclass(frozen=True)
class DistributedUnits(Sample):
    """Its sizes are guesses until it has `settled`, since one pass both adds up and counts."""

    request: Request | None = None
    checkpoint: Checkpoint | None = None
    found: Parts[Items] | None = None
    kept: dict[bytes, Sample] = field(default_factory=dict)
    """Under a checkpoint, the table of units serves several runs of replicates."""

    @classmethod
    def of(
        cls, rows: Distributed, request: Request, checkpoint: Checkpoint | None = None
    ) -> "DistributedUnits":
        strata, all_rows = rows.strata, sum(count.valid.sum() for count in rows.table.counts)
        guess = np.ceil(strata.size * min(rows.table.units / max(all_rows, 1), 1)).astype(np.int64)
        draws = guess if request.sample_size is None else np.minimum(guess, request.sample_size)
        return cls(
            rows,
            Sampler(strata.key, guess, draws),
            Layout.of(strata.arm),
            request=request,
            checkpoint=checkpoint,
        )

    @property
    def of_units(self) -> bool:
        return True

    @property
    def row_count(self) -> Array:
        assert isinstance(self.rows, Distributed)
        return self.rows.strata.per_arm(self.rows.strata.size)

    def effective_size(self, weigh: Callable[[Columns], Any] | None) -> Array:
        # Units differ in size and weight, and a band that is too narrow costs another pass.
        size: Array = self.size / 2
        return size

    def should_hold(self, picks: float) -> bool:
        """The client would go through their hits alone, while all cores share each further pass."""
        assert isinstance(self.rows, Distributed)
        return bool(picks * self.rows.executor.cores > self.sampler.size.sum())

    def items(self, features: Features) -> Parts[Items]:
        assert self.found is not None
        return self.found

    def settled(self, features: Features) -> Sample:
        if self.checkpoint is None or (key := pickled(features)) is None:
            return self._reduced(features)
        if key not in self.kept:
            self.kept.clear()
            self.kept[key] = self._reduced(features)
        return self.kept[key]

    def _reduced(self, features: Features) -> Sample:
        rows, request = self.rows, self.request
        assert isinstance(rows, Distributed)
        assert request is not None
        scheme, strata = request.scheme, rows.strata
        assert isinstance(scheme, UnitScheme)
        ways: Ways = {"place": None} | dict.fromkeys(range(len(features.terms)), np.add)
        reduction = UnitReduction(
            rows, partial(_lines_of, features), ways, scheme.overlap, self.checkpoint
        )
        groups = scheme.regroup(strata, reduction.overlap, request)
        work = reduction.overlap.units.sum() * request.n_resamples / _DRAWS_PER_TASK
        runs, nodes = reduction.in_order(
            groups.of_group,
            partial(_regrouped, groups, strata.arm, ways),
            partial(_as_items, features, groups, strata.baseline),
            _unit_runs,
            least=min(math.ceil(work), 2 * rows.executor.cores),
        )
        group, sizes = (
            np.concatenate(own)
            for own in zip(*((r.group, np.diff(r.offsets)) for r in runs), strict=True)
        )
        starts = np.split(positions(group, sizes), np.cumsum([len(own.group) for own in runs])[:-1])
        size = np.bincount(group, sizes, len(groups.key)).astype(np.int64)
        sample = scheme.of_units(rows, strata, groups, size, reduction.overlap, request)
        known = {own.name: getattr(sample, own.name) for own in fields(sample)}
        known["layout"] = sample.layout.in_strata_of(self.layout)
        return replace(self, **known, kept={}, found=_HeldItems(rows, nodes, starts, reduction))
