"""What draws the items of each replicate."""

from collections.abc import Hashable, Iterator
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_of, slices
from daskboot.caching import cached_property
from daskboot.kernels.hits import count_rows
from daskboot.samples.features import Items
from daskboot.samples.rows import Batch

BATCH_VALUES = 2**17
"""Values in one batch of resamples: enough to hide Python's overhead, and still in the L2 cache."""
HITS_AT_ONCE = 2**24


class Weights(IntEnum):
    """What a resample may give each item. A statistic that takes one kind takes those before it."""

    COUNTS = 0
    FRACTIONS = 1
    SIGNED = 2


@dataclass(frozen=True)
class Sampler:
    """Draws from groups of items: rows or units. The arrays have one entry for each group.

    A subclass must define `rows`. Hits follow from those, and sums from hits, unless it knows a
    quicker way to the same draws.
    """

    key: Array
    size: Array
    draws: Array
    _: KW_ONLY
    factor: Array | None = None
    """What a group's hits are multiplied by."""
    arrangements: Array | None = None
    """For each arm, its number of permutations if all are enumerated, and else 0."""

    gives: ClassVar[Weights] = Weights.COUNTS

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The roles of the columns that it reads, if its items are rows."""
        return ()

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        """Arrays with one line of positions in the group for each of up to `batch` replicates."""
        raise NotImplementedError

    def advanced(self, replicate: int) -> "Sampler":
        """A sampler that is ready to go on from this replicate."""
        return self

    @cached_property
    def offsets(self) -> Array:
        """Items are numbered through all the groups."""
        return offsets_of(self.size)

    @cached_property
    def hit_type(self) -> Any:
        """A byte if that is safe: at 32 draws an item, 256 hits have a chance below 10^-130."""
        return np.uint8 if (self.draws <= 32 * self.size).all() else np.int64

    def counted(self, group: int, replicates: range) -> Iterator[Array]:
        """A group's hits in batches, each of shape (items, replicates)."""
        size = int(self.size[group])
        for rows in self.rows(group, replicates, BATCH_VALUES // max(size, self.draws[group])):
            yield count_rows(np.ascontiguousarray(rows), size)

    def _placed(self, group: int, replicates: range) -> Iterator[tuple[slice, Array]]:
        """The batches of `counted`, each with its place among these replicates."""
        done = 0
        for counted in self.counted(group, replicates):
            yield slice(done, done := done + counted.shape[1]), counted

    def hits(self, runs: Batch, replicates: range) -> Iterator[Array]:
        """For the runs of all the items, batches (items, replicates). One may be reused."""
        for some in slices(replicates, max(16, HITS_AT_ONCE // max(self.offsets[-1], 1))):
            hits = np.empty((self.offsets[-1], len(some)), self.hit_type)
            for group in np.flatnonzero(self.size).tolist():
                for place, counted in self._placed(group, some):
                    hits[self.offsets[group] : self.offsets[group + 1], place] = counted
            yield hits

    def sums(self, items: Items, table: Array, replicates: range) -> Array | None:
        """Sums of shape (runs, replicates, features), if they can be had without the hits."""
        return None

    @np.errstate(all="ignore")
    def draw(self, items: Items, replicates: range) -> tuple[Array, Array]:
        """The feature sums, and the hits of the picked items.

        Their shapes are (runs, 1 + replicates, features), with the data's own sums first, and
        (picked, replicates).
        """
        runs, table = items.runs, items.table()
        sums = np.zeros((len(runs.group), 1 + len(replicates), len(table)))
        own = table if items.counts is None else times(table, items.counts)
        sums[:, 0] = add_runs(own.T, runs.offsets)
        hits = np.empty((len(items.picked), len(replicates)), self.hit_type)
        if not replicates:
            return sums, hits
        quick = self.sums(items, table, replicates) if len(table) else sums[:, 1:]
        if quick is not None:
            sums[:, 1:] = quick
        bounds = np.searchsorted(items.picked, runs.offsets)
        for run, rows in runs.runs() if quick is None or len(hits) else ():
            picks = slice(bounds[run], bounds[run + 1])
            for some, counted in self._placed(runs.group[run], replicates):
                hits[picks, some] = counted[items.picked[picks] - rows.start]
                for feature, line in enumerate(table if quick is None else ()):
                    sums[run, 1:][some, feature] = times(line[rows, None], counted).sum(axis=0)
        return sums, hits


def times(values: Array, hits: Array) -> Array:
    """An infinite value that a replicate does not draw must not spoil it."""
    return values * hits if np.isfinite(values).all() else np.where(hits != 0, values * hits, 0)
