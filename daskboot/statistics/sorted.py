"""Samples in ascending order, as order statistics read them.

Ranks count from 0. The arrays of ranks have the shape (ranks, samples, replicates).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.kernels.cumulative import accumulate, add_between, find_places


class Sorted(Protocol):
    @property
    def size(self) -> Array:
        """The number of rows, or their weight."""

    def at(self, ranks: Array) -> Array:
        """The values at these ranks; NaN where they are not known."""

    def total(self, low: Array, high: Array) -> Array:
        """The sum of the values from rank `low` up to, but without, rank `high`."""


def running_masses(offsets: Array, masses: Array) -> Array:
    """The mass up to and including each value, from 0 in each sample: shape (values, 1)."""
    no_hits = np.empty((0, 1), np.uint8)
    return accumulate(offsets, ~np.arange(len(masses)), masses, no_hits, 0, masses[:, None].copy())


def sort_samples(values: Array, weights: Array | None, offsets: Array) -> Sorted:
    """The samples `values[offsets[a]:offsets[a + 1]]`."""
    sizes = np.diff(offsets)
    if weights is None:
        ordered = np.append(values, [np.nan])  # The spare place is for an empty sample to read.
        if len(values) and (sizes == sizes[0]).all():
            ordered[:-1].reshape(len(sizes), -1).sort(axis=1)
        else:
            for start, stop in pairwise(offsets.tolist()):
                ordered[start:stop].sort()
        return SortedRuns(ordered, offsets[:-1, None], sizes[:, None].astype(np.float64))
    order = np.concatenate([a + np.argsort(values[a:b]) for a, b in pairwise(offsets.tolist())])
    masses, values = (np.insert(own[order] + 0.0, offsets[1:], 0) for own in (weights, values))
    offsets = offsets + np.arange(len(offsets))
    reached = running_masses(offsets, masses)
    return Weighted(values, reached, offsets, reached[offsets[1:] - 1], 0.0)


@dataclass(frozen=True)
class SortedRuns:
    values: Array
    starts: Array
    size: Array

    def at(self, ranks: Array) -> Array:
        values: Array = self.values[self.starts + np.maximum(ranks, 0).astype(np.int64)]
        return values

    def total(self, low: Array, high: Array) -> Array:
        bounds = (self.starts + np.hstack([low, high])).astype(np.int64)
        sums: Array = np.add.reduceat(self.values, bounds.ravel())[::2, None]
        return sums


@dataclass(frozen=True)
class Weighted:
    """Each value has a mass in each replicate. NaN stands for rows that are only counted."""

    values: Array
    reached: Array
    """The mass up to and including each value."""
    offsets: Array
    size: Array
    hidden: Array | float
    """What the rows that are only counted add to `total`."""

    def at(self, ranks: Array, arm: Array | None = None) -> Array:
        arm = np.arange(len(self.size)) if arm is None else arm
        values: Array = self.values[find_places(self.reached, self.offsets, arm, ranks)]
        return values

    def between(self, low: Array, high: Array, arm: Array) -> Array:
        return add_between(self.values, self.reached, self.offsets, arm, low, high)

    def total(self, low: Array, high: Array) -> Array:
        return self.between(low, high, np.arange(len(self.size))) + self.hidden


@dataclass(frozen=True)
class Without:
    """For each item, its arm's sample without that item's rows.

    Those rows are given as (the rank at which their value begins, their mass, their value): one
    such entry for every item in each of `common`, and in `own` those of the items `owner`.
    """

    full: Weighted
    arm: Array
    size: Array
    common: Sequence[tuple[Array, Array, Array]]
    owner: Array
    own: tuple[Array, Array, Array]
    hidden: Array | float
    limits: Callable[[Array], Array]
    """The two ranks between which `total` is wanted, for samples of given sizes."""

    def _per_item(self, values: Array) -> Array:
        return np.bincount(self.owner, values, len(self.arm))

    @cached_property
    def _gaps(self) -> tuple[list[Array], Array]:
        """The rank in the shorter sample at which each entry was taken out."""
        start, mass, _ = self.own
        order = np.lexsort((start, self.owner))
        before = np.cumsum(mass[order]) - mass[order]
        new_item = np.diff(self.owner[order], prepend=-1) > 0
        new_value = new_item | (np.diff(start[order], prepend=-1) > 0)
        own, common, earlier = start.copy(), [], np.zeros(1)
        own[order] -= np.maximum.accumulate(before * new_value) - np.maximum.accumulate(
            before * new_item
        )
        for begins, masses, _ in self.common:
            lower = start < begins[self.owner]
            common.append(begins - earlier - self._per_item(mass * lower))
            own -= masses[self.owner] * ~lower
            earlier = earlier + masses
        return common, own

    def _taken(self, test: Callable[[Array, Array | slice], Array], of_values: bool) -> Array:
        """For each item, the mass or the sum of the entries whose gap passes a test."""

        def amount(entry: tuple[Array, Array, Array], chosen: Array) -> Array:
            _, mass, value = entry
            return np.where(chosen & (mass > 0), mass * value, 0) if of_values else mass * chosen

        common, own = self._gaps
        taken = self._per_item(amount(self.own, test(own, self.owner)))
        for entry, gap in zip(self.common, common, strict=True):
            taken = taken + amount(entry, test(gap, slice(None)))
        return taken[:, None]

    def _in_full(self, ranks: Array, side: np.ufunc = np.less_equal) -> Array:
        full: Array = ranks + self._taken(lambda gap, items: side(gap, ranks[items, 0]), False)
        return full

    def at(self, ranks: Array) -> Array:
        return self.full.at(np.array([self._in_full(own) for own in ranks]), self.arm)

    def total(self, low: Array, high: Array) -> Array:
        # From the whole sample's total, so that an item costs only as much as it moves the ends.
        ends = self.limits(self.full.size)
        own = self._taken(lambda gap, i: (low[i, 0] < gap) & (gap < high[i, 0]), True)
        lower = self.full.between(self._in_full(low), ends[0][self.arm], self.arm)
        upper = self.full.between(ends[1][self.arm], self._in_full(high, np.less), self.arm)
        total: Array = self.full.total(*ends)[self.arm] + lower + upper - own - self.hidden
        return total
