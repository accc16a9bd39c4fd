"""Some replicates of a sample as sums and hits: the forms that need no copy of the rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.samples.features import Features, Items
from daskboot.samples.rows import Columns, PartialSums, Parts, add_up, joined, spread_out
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler

_HITS_AT_ONCE = 2**24

Drawn = tuple[PartialSums, list[tuple[Columns, Array]]]
"""The sums of each group, and some picked rows with their hits."""


def draw(sampler: Sampler, replicates: range, items: Items) -> Drawn:
    sums, hits = sampler.draw(items, replicates)
    counts = np.ones(len(hits), np.int64) if items.counts is None else items.counts[items.picked]
    arm = items.runs.arm[np.searchsorted(items.runs.offsets, items.picked, "right") - 1]
    return (items.runs.group, sums), [(items.picks | {"arm": arm, "count": counts}, hits)]


def merge_drawn(parts: list[Drawn]) -> Drawn:
    return add_up([sums for sums, _ in parts]), [own for _, picks in parts for own in picks]


@dataclass(frozen=True)
class Resamples:
    """The sample itself, then some of its replicates. Each form is made when it is first read."""

    sample: Sample
    features: Features
    items: Callable[[], Parts[Items]]
    replicates: range
    shared: dict[Any, Any] = field(default_factory=dict)
    """What several statistics need, by a name of their choice."""

    @cached_property
    def _drawn(self) -> Drawn:
        if self.sample.supplier is not None:
            drawn: Drawn = self.sample.supplier(self.sample, self.features)
            return drawn
        return self.items().reduce(partial(draw, self.sample.sampler, self.replicates), merge_drawn)

    @cached_property
    def group_sums(self) -> Array:
        """Shape (groups, 1 + replicates, features)."""
        return spread_out(self._drawn[0], len(self.sample.arm))

    @cached_property
    def sums(self) -> Array:
        """Shape (arms, 1 + replicates, features)."""
        return self.sample.per_arm(self.group_sums)

    @cached_property
    def group_counts(self) -> Array:
        """How many items those are the sums of: shape (groups, 1 + replicates), or (groups, 1)."""
        size, draws = self.sample.group_size, self.sample.sampler.draws
        if np.array_equal(size, draws):
            return size[:, None].astype(np.float64)
        return np.where(np.arange(1 + len(self.replicates)), draws[:, None], size[:, None]) + 0.0

    @property
    def counts(self) -> Array:
        return self.sample.per_arm(self.group_counts)

    @cached_property
    def picked(self) -> tuple[Columns, Array]:
        """The picked rows, with their "arm" and their "count" in the data, and their hits."""
        rows, hits = zip(*self._drawn[1], strict=True)
        return joined(rows), hits[0] if len(hits) == 1 else np.concatenate(hits)

    def hits(self) -> Iterator[Array]:
        """Every item's hits in batches of shape (items, replicates), for a sample in memory."""
        sample, count = self.sample, int(self.sample.sampler.offsets[-1])
        items = Features(True).of_totals(
            sample.item_runs, np.empty((0, count)), np.arange(count), {}
        )
        for some in slices(self.replicates, max(16, _HITS_AT_ONCE // max(count, 1))):
            yield sample.sampler.draw(items, some)[1]
