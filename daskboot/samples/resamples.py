"""Some replicates of a sample as sums and hits: the forms that need no copy of the rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from daskboot.arrays import Array, add_runs, slices
from daskboot.caching import cached_property
from daskboot.kernels.hits import add_hits
from daskboot.samples.features import Features, Items
from daskboot.samples.rows import (
    Batch,
    Columns,
    PartialSums,
    Parts,
    add_up,
    joined,
    spread_out,
    take,
)
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import HITS_AT_ONCE, Sampler

T = TypeVar("T")

Drawn = tuple[PartialSums, list[tuple[Columns, Array]]]
"""The sums of each cell, and some picked rows with their hits."""


def _all_hits(sampler: Sampler, runs: Batch, replicates: range) -> Iterator[Array]:
    count = int(runs.offsets[-1])
    items = Features(True).of_totals(runs, np.empty((0, count)), np.arange(count), {})
    for some in slices(replicates, max(32, HITS_AT_ONCE // max(count, 1))):
        yield sampler.draw(items, some)[1]


@dataclass(frozen=True)
class Drawing:
    """Draws for some items. Sums are kept for each cell, numbered arm × groups + group."""

    sampler: Sampler
    replicates: range
    by_group: bool = True
    """If False, an arm that shares its groups with others has one cell for all of them."""
    row_counts: Sequence[int] = ()
    """The features that take none of the sampler's `factor`."""
    sends_picks: bool = True

    def __call__(self, items: Items) -> Drawn:
        if not self.sends_picks:
            items = replace(items, picked=items.picked[:0], picks=take(items.picks, slice(0)))
        runs, run = items.runs, np.searchsorted(items.runs.offsets, items.picked, "right") - 1
        cell = runs.arm * len(self.sampler.size) + runs.group
        picks = items.picks | {"arm": runs.arm[run], "count": np.ones(len(run), np.int64)}
        if items.counts is not None:
            picks["count"] = items.counts[items.picked]
        if (factor := self.sampler.factor) is not None:
            picks["factor"] = factor[runs.group[run]]
        if items.sharing is None:
            sums, hits = self.sampler.draw(items, self.replicates)
        else:
            cell, of_run = np.unique(cell - runs.group * (not self.by_group), return_inverse=True)
            sums, hits = self._shared(items, np.repeat(of_run, np.diff(runs.offsets)), len(cell))
        return (cell, sums), [(picks, hits)]

    @np.errstate(all="ignore")
    def _shared(self, items: Items, cell: Array, cells: int) -> tuple[Array, Array]:
        assert items.sharing is not None
        table, unit = items.table(), items.sharing.unit
        sums = [add_runs(table.T, np.searchsorted(cell, np.arange(cells + 1)))[:, :, None]]
        picked = [np.empty((len(items.picked), 0), self.sampler.hit_type)]
        if (factor := self.sampler.factor) is not None:
            scaled = ~np.isin(np.arange(len(table)), self.row_counts)
            table = table * np.where(scaled[:, None], factor[items.group], 1)
        for hits in _all_hits(self.sampler, items.sharing.units, self.replicates):
            sums.append(np.zeros((cells, len(table), hits.shape[1])))
            add_hits(hits, unit, cell, table, sums[-1])
            picked.append(hits[unit[items.picked]])
        return np.concatenate(sums, axis=2).swapaxes(1, 2), np.hstack(picked)


def merge_drawn(parts: list[Drawn]) -> Drawn:
    return add_up([sums for sums, _ in parts]), [own for _, picks in parts for own in picks]


class Weighed(NamedTuple):
    """The picked rows of some items, and how much each item weighs."""

    rows: Columns
    """With their "arm", in ascending order."""
    item: Array
    """Each row's line in the weights."""
    weights: Iterator[tuple[slice, Array]]
    """For the data and then some replicates at a time: their places, and (items, replicates)."""


@dataclass(frozen=True)
class _Weigher:
    sampler: Sampler
    replicates: range
    step: Callable[[Weighed], Any]

    @np.errstate(all="ignore")
    def __call__(self, items: Items) -> Any:
        rows = items.picks | {"arm": items.arm[items.picked]}
        item = items.picked if items.sharing is None else items.sharing.unit[items.picked]
        return self.step(Weighed(rows, item, self._weights(items)))

    def _weights(self, items: Items) -> Iterator[tuple[slice, Array]]:
        runs, done = items.runs if items.sharing is None else items.sharing.units, 1
        counts = np.ones(runs.offsets[-1], np.uint8) if items.counts is None else items.counts
        yield slice(0, 1), counts[:, None]
        for hits in _all_hits(self.sampler, runs, self.replicates):
            if (factor := self.sampler.factor) is not None:
                hits = hits * runs.per_row(factor[runs.group])[:, None]
            yield slice(done, done := done + hits.shape[1]), hits


@dataclass(frozen=True)
class Resamples:
    """The sample itself, then some of its replicates. Each form is made when it is first read."""

    sample: Sample
    features: Features
    items: Callable[[], Parts[Items]]
    replicates: range
    shared: dict[Any, Any] = field(default_factory=dict)
    """What several statistics need, by a name of their choice."""

    def over_picks(self, step: Callable[[Weighed], T], merge: Callable[[list[T]], T]) -> T:
        """A pass over the picked rows and their weights, wherever they are. It draws again."""
        weigher = _Weigher(self.sample.sampler, self.replicates, step)
        return self.items().reduce(weigher, merge)

    @cached_property
    def _drawn(self) -> Drawn:
        return self._draw(sends_picks=not self.features.holds_picks)

    def _draw(self, sends_picks: bool) -> Drawn:
        sample = self.sample
        if sample.supplier is not None:
            drawn: Drawn = sample.supplier(sample, self.features)
            return drawn
        by_group, counts = self.features.has_pairs, sorted(self.features.row_counts)
        drawing = Drawing(sample.sampler, self.replicates, by_group, counts, sends_picks)
        return self.items().reduce(drawing, merge_drawn)

    @property
    def cells(self) -> Array:
        """The cells that have sums, in ascending order."""
        return self._drawn[0][0]

    @property
    def cell_sums(self) -> Array:
        """Shape (cells, 1 + replicates, features)."""
        return self._drawn[0][1]

    def per_arm(self, per_cell: Array) -> Array:
        return spread_out((self.cells // len(self.sample.layout.arm), per_cell), self.sample.arms)

    @cached_property
    def sums(self) -> Array:
        """Shape (arms, 1 + replicates, features)."""
        return self.per_arm(self.cell_sums)

    @cached_property
    def group_counts(self) -> Array:
        """The items in the data and in each replicate: (groups, 1 + replicates), or (groups, 1)."""
        size, draws = self.sample.group_size, self.sample.sampler.draws
        if np.array_equal(size, draws):
            return size[:, None].astype(np.float64)
        return np.where(np.arange(1 + len(self.replicates)), draws[:, None], size[:, None]) + 0.0

    @property
    def counts(self) -> Array:
        return self.sample.per_arm(self.group_counts)

    @cached_property
    def picked(self) -> tuple[Columns, Array]:
        """The picked rows and their hits.

        The rows also have their "arm", their "count" in the data, and any "factor" on their hits.
        """
        drawn = self._draw(sends_picks=True) if self.features.holds_picks else self._drawn
        rows, hits = zip(*drawn[1], strict=True)
        return joined(rows), hits[0] if len(hits) == 1 else np.concatenate(hits)
