"""From distributed rows to distributed units, in order of their first appearance.

Tasks read through runs of partitions, and merge each unit's rows into one line. The lines then
move twice: by a hash of the unit, to merge those of different tasks, and by their first place,
which is what numbers a unit and so decides its draws.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import Array, run_starts
from daskboot.checkpoint import Checkpoint, UnstorableError
from daskboot.engine.distributed.rows import Distributed, Slice
from daskboot.engine.distributed.saved_units import SavedUnits
from daskboot.engine.graphs.abandon import in_turn
from daskboot.engine.graphs.exchange import Exchange, loaded
from daskboot.engine.graphs.executor import FAN_IN, Executor, Graph
from daskboot.engine.plan.work import Cut
from daskboot.kernels.streams import GOLDEN
from daskboot.samples.rows import Batch, take
from daskboot.samples.strata import Strata
from daskboot.samples.unit_lines import UnitLines, UnitTable, Ways, concatenate, merge
from daskboot.schemes.units import Overlap
from daskboot.settings import setting

_MOST_PASSES = 4
_LARGE_TABLE = 2**29
"""Every task holds every unit, so beyond these bytes each takes only half of them."""
_SAMPLED_LINES = 256


def _shard_of(names: Array, shards: int) -> Array:
    """Bits that the hash table does not use."""
    scaled: Array = ((names * GOLDEN) >> np.uint64(32)) * np.uint64(shards) >> np.uint64(32)
    return scaled.view(np.int64)


@dataclass(frozen=True)
class _Reducer:
    lines_of: Callable[[Batch], UnitLines]
    ways: Ways
    shards: int
    passes: int

    def reduce(
        self, turn: int, expected: float, slices: Sequence[Slice], *partitions: Any
    ) -> list[UnitLines]:
        """The lines of one of the `passes`, by shard. One partition is in memory at a time."""
        table = UnitTable(self.ways, expected)
        for own, partition in in_turn(zip(slices, partitions, strict=True)):
            batch = own.of(loaded(partition))
            if self.passes > 1:
                batch = batch.where(_shard_of(batch.columns["unit"], self.passes) == turn)
            table.add(self.lines_of(batch))
        lines = table.lines()
        return lines.split(_shard_of(lines.columns["unit"], self.shards), self.shards, consume=True)


def _describe(overlap: Callable[..., Overlap], strata: Strata, lines: UnitLines) -> Any:
    sampled = take(
        lines.columns, np.linspace(0, len(lines) - 1, min(len(lines), _SAMPLED_LINES)).astype(int)
    )
    counts = overlap(lines.columns["unit"], lines.columns["group"].astype(np.int64), strata)
    return counts, sampled["group"], sampled["place"], lines.columns["place"].max(initial=0)


def _sort_key(group: Array, place: Array, places: float) -> Array:
    """Rises with the group and then the place. Rounding only moves a boundary between tasks."""
    key: Array = group + place / places
    return key


def _send(
    prepare: Callable[[UnitLines], UnitLines], bounds: Array, places: float, shard: Any
) -> list[UnitLines]:
    lines = prepare(loaded(shard))
    key = _sort_key(lines.columns["group"], lines.columns["place"], places)
    return lines.split(np.searchsorted(bounds, key, "right"), len(bounds) + 1)


def _receive(finish: Callable[[UnitLines], Any], parts: Sequence[UnitLines]) -> Any:
    lines = concatenate(parts)
    order = np.argsort(lines.columns["place"], kind="stable")
    if np.ptp(group := lines.columns["group"][order]) if len(order) else False:
        order = order[np.argsort(group, kind="stable")]
    return finish(lines.reordered(order))


def group_runs(group: Array) -> tuple[Array, Array]:
    """The groups among some sorted lines, and how many lines each has."""
    starts = run_starts(group)
    return group[starts].astype(np.int64), np.diff(starts, append=len(group))


def _share_out(units: float, rows: float, width: int, executor: Executor) -> tuple[int, float]:
    """In how many passes a task takes the units, and how many rows it may read in each."""
    size = units * width
    if executor.fits(size * executor.threads, share=0.5):
        return 1 + (size > _LARGE_TABLE), math.inf
    room = 0.5 * executor.memory / executor.threads
    # Reading again is cheaper than writing to disk while each unit has many rows.
    if (passes := math.ceil(size / room)) <= min(_MOST_PASSES, rows / units / 4):
        return passes, math.inf
    return 1, room / width / 2


def _merge_after(
    earlier: Any, parts: list[UnitLines], merging: Callable[..., UnitLines]
) -> UnitLines:
    return merging(parts if earlier is None else [loaded(earlier), *parts])


class UnitReduction:
    """Makes the first move at once, and the second on request."""

    def __init__(
        self,
        rows: Distributed,
        lines_of: Callable[[Batch], UnitLines],
        ways: Ways,
        overlap: Callable[..., Overlap],
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._rows, executor, graph = rows, rows.executor, Graph()
        total, width = float(rows.strata.size.sum()), 28 + 8 * len(ways)
        self._units = units = min(1.1 * rows.table.units, total)
        self._shards = math.ceil(units / max(setting("task-rows") // 4, 1)) or 1
        passes, self._most_rows = _share_out(units, total, width, executor)
        self._reducer = _Reducer(lines_of, ways, self._shards, passes)
        streams = total / min(self._most_rows, total * min(passes / executor.cores, 1))
        lines = max(min(units * math.ceil(streams), total), 2 * units)
        self._exchange = Exchange(executor, lines * (width - 16))
        self.files = self._exchange.folder
        merged, reduced = None, list[TaskRef]()
        if checkpoint is not None and (
            saved := SavedUnits.of(checkpoint, rows, self._reducer, units, width)
        ):
            with suppress(UnstorableError):
                merged = [graph.add("load", loaded, own) for own in self._in_rounds(saved, graph)]
        if merged is None:
            merged, reduced = self._add_round(graph, rows.cuts, [None] * self._shards)
        shared = graph.share("overlap", overlap), graph.share("strata", rows.strata)
        facts = [graph.add("count-units", _describe, *shared, lines) for lines in merged]
        kept = [self._exchange.kept(graph, lines) for lines in merged]
        found, self._held = executor.run(graph, facts, "Grouping", hold=kept, counted=reduced)
        overlaps, groups, places, last = zip(*found, strict=True)
        self.overlap = Overlap(*np.sum(overlaps, axis=0))
        self._places = max(last) + 1.0
        self._sampled = np.concatenate(groups), np.concatenate(places)

    def _add_round(
        self, graph: Graph, cuts: Sequence[Cut], earlier: Sequence[Any]
    ) -> tuple[list[TaskRef], list[TaskRef]]:
        """Add tasks that merge some cuts into each shard's earlier lines, and those that read."""
        passes, cores = self._reducer.passes, self._rows.executor.cores
        most = min(self._most_rows, sum(cut.length.sum() for cut in cuts) * min(passes / cores, 1))
        reducer, reduced = graph.share("reducer", self._reducer), []
        for slices, partitions in self._rows.streams(graph, most, cuts):
            expected = min(self._units, sum(own.rows for own in slices)) / passes
            reduced += [
                graph.add(
                    "reduce-units", _Reducer.reduce, reducer, turn, expected, slices, *partitions
                )
                for turn in range(passes)
            ]
        # The lines of a few tasks meet first, so that no merge is given more as the cores grow.
        shards, merging = self._shards, partial(merge, ways=self._reducer.ways)
        teams = math.ceil(len(reduced) / FAN_IN)
        firsts = (number // FAN_IN * shards for number in range(len(reduced)))
        to = [range(first, first + shards) for first in firsts]
        arrived = self._exchange.move(graph, reduced, to, teams * shards)
        merged = []
        for shard, before in enumerate(earlier):
            parts = [
                graph.add("merge-units", _merge_after, None if team else before, own, merging)
                for team, own in enumerate(arrived[shard::shards])
            ]
            merged += parts if teams == 1 else [graph.merge_all(merging, parts, "merge-units")]
        return merged, reduced

    def _in_rounds(self, saved: SavedUnits, last: Graph) -> list[TaskRef]:
        """Go on from the last round that was saved. The shards are added to the `last` graph."""
        done, nodes = saved.latest(self._shards)
        for stop in (stop for stop in saved.stops if stop > done):
            graph, spent = Graph(), self._exchange.files()
            earlier: list[Any] = list(map(graph.include, nodes)) or [None] * self._shards
            merged, _ = self._add_round(graph, self._rows.cuts[done:stop], earlier)
            tasks = [(task, partial(saved.save, stop, shard)) for shard, task in enumerate(merged)]
            kept = [self._exchange.kept(graph, lines) for lines in merged]
            nodes, done = self._rows.executor.deliver(graph, tasks, "Grouping", hold=kept), stop
            saved.remove_before(stop)
            for path in spent:
                path.unlink()
        return list(map(last.include, nodes))

    def in_order(
        self,
        of_group: Array,
        prepare: Callable[[UnitLines], UnitLines],
        finish: Callable[[UnitLines], Any],
        describe: Callable[[Any], Any],
        least: int = 1,
    ) -> tuple[list[Any], list[Any]]:
        """Cut the units into at least `least` parts, sorted by group and place, and hold those.

        `prepare` gives a shard's lines their new groups, which are about those of `of_group`.
        Returns what `describe` says of each finished part, and its graph node.
        """
        graph, places = Graph(), self._places
        keys = np.sort(_sort_key(of_group[self._sampled[0]], self._sampled[1], places))
        count = max(self._shards, least) if len(keys) else 1
        bounds = np.unique(keys[np.arange(1, count) * len(keys) // count])
        steps = [graph.share("step", step) for step in (prepare, finish)]
        held, self._held = self._held, []
        shards = [graph.include(node) for node in held]
        sent = [graph.add("order-units", _send, steps[0], bounds, places, own) for own in shards]
        arrived = self._exchange.all_to_all(graph, sent, len(bounds) + 1)
        parts = [graph.add("number-units", _receive, steps[1], own) for own in arrived]
        facts = [graph.add("count-units", describe, part) for part in parts]
        kept = [self._exchange.kept(graph, part) for part in parts]
        return self._rows.executor.run(graph, facts, "Ordering", hold=kept, spent=held)
