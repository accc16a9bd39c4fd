"""Order statistics of resamples whose bands stay with the workers.

A grid of some of a band's values cuts it into classes: class 2j lies just below value j, and
class 2j + 1 is equal to it. Each pass adds up, for every wanted rank, the mass in a few bins of
the classes that may hold it, and so narrows those down. The last fetches one class for each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array, offsets_by, ranges
from daskboot.kernels.cumulative import add_in_bins
from daskboot.samples.resamples import Resamples, Weighed
from daskboot.samples.rows import Columns, PartialSums, add_up, chain, joined, spread_out, take
from daskboot.statistics.selection import descend

_BITS = 6
BINS = 2**_BITS
_ROWS_PER_CLASS, _MOST_CLASSES = 16, 2**17

Inside = Callable[[Columns], tuple[Array, Array, Array]]
"""From picked rows to the places, the values and the weights of those that lie in the bands."""


def pairs(arm: Array, values: Array) -> Array:
    """NumPy sorts complex numbers by one part and then by the other."""
    both = arm.astype(np.complex128)
    both.imag = values
    return both


def finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


class Counted(NamedTuple):
    """Rows that are known only by their mass in the data and in each replicate."""

    ends: Array
    """The `pairs` that they lie just below, or are equal to."""
    is_equal: Array
    masses: Array


class Wanted(NamedTuple):
    arm: Array
    replicate: Array
    """0 for the data itself."""
    rank: Array


def _sketch(inside: Inside, step: int, part: Weighed) -> Array:
    own, values, _ = inside(part.rows)
    return np.unique(np.sort(pairs(part.rows["arm"][own], values))[::step])


def _united(parts: list[Array]) -> Array:
    return np.unique(np.concatenate(parts))


@dataclass(frozen=True)
class _Pass:
    """Each of its lines stands for the classes `low:high` in one replicate."""

    inside: Inside
    grid: Array
    replicate: Array
    low: Array
    high: Array
    shift: int
    terms: int

    def _sorted(self, part: Weighed) -> tuple[Array, Array, Array, Array]:
        """The class, item, value and weight of each row in the bands."""
        own, values, weight = self.inside(part.rows)
        both = pairs(part.rows["arm"][own], values)
        above = np.searchsorted(self.grid, both)
        classes = 2 * above + (self.grid[above] == both)
        order = np.argsort(classes, kind="stable")
        return classes[order], part.item[own[order]], values[order], weight[order]

    def _batches(
        self, classes: Array, weights: Iterator[tuple[slice, Array]]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The lines that have rows here, what `add_in_bins` wants to know of them, and weights."""
        start, stop = np.searchsorted(classes, self.low), np.searchsorted(classes, self.high)
        for these, own in weights if (start < stop).any() else ():
            lane = self.replicate - these.start
            lines = np.flatnonzero((start < stop) & (lane >= 0) & (self.replicate < these.stop))
            yield lines, np.column_stack([lane, self.low, start, stop])[lines], own

    def bins(
        self,
        classes: Array,
        item: Array,
        values: Array,
        weight: Array,
        weights: Iterator[tuple[slice, Array]],
    ) -> PartialSums:
        terms = np.column_stack([weight, weight * finite(values)][: self.terms])
        parts = [(np.empty(0, np.int64), np.empty((0, BINS, self.terms)))]
        for lines, wanted, own in self._batches(classes, weights):
            parts.append((lines, np.zeros((len(lines), BINS, self.terms))))
            own = np.ascontiguousarray(own.T, None if own.dtype == np.uint8 else np.float64)
            add_in_bins(classes, item, terms, own, wanted, self.shift, parts[-1][1])
        return add_up(parts)

    def count(self, part: Weighed) -> PartialSums:
        return self.bins(*self._sorted(part), part.weights)

    def fetch(self, part: Weighed) -> list[Columns]:
        classes, item, values, weight = self._sorted(part)
        found: list[Columns] = [{"line": item[:0], "value": values[:0], "mass": weight[:0]}]
        for lines, wanted, own in self._batches(classes, part.weights):
            lane, _, start, stop = wanted.T
            rows, line = ranges(start, stop - start), np.repeat(np.arange(len(lines)), stop - start)
            mass = weight[rows] * own[item[rows], lane[line]]
            found.append(take({"line": lines[line], "value": values[rows], "mass": mass}, mass > 0))
        return [joined(found)]


def narrow_down(
    resamples: Resamples,
    inside: Inside,
    ends: Array,
    counted: Counted,
    wanted: Wanted,
    picks: float,
    adds_values: bool,
) -> tuple[Array, Array, Array]:
    """For each rank: its value, the rank at which that begins, and the sum of the values before.

    `ends` has the `pairs` of each arm's bands. A rank outside those gets the value NaN. The sum,
    which is found only with `adds_values`, leaves out values that are infinite or not known.
    """
    step = max(_ROWS_PER_CLASS, int(picks) // _MOST_CLASSES)
    grid = _united([ends.ravel(), resamples.over_picks(partial(_sketch, inside, step), _united)])
    low, high = (2 * np.searchsorted(grid, ends[wanted.arm, side]) for side in (0, -1))
    high, rank, before = high + 2, wanted.rank + 0.0, np.zeros(len(low))
    classes = 2 * np.searchsorted(grid, counted.ends) + counted.is_equal
    order, each = np.argsort(classes, kind="stable"), np.arange(len(low))
    values = np.where(counted.is_equal, counted.ends.imag, 0)
    known = classes[order], order, values[order], np.ones(len(order))

    def next_pass(shift: int) -> tuple[_Pass, Array]:
        """Ranks in the same classes of one replicate share a line."""
        keys = wanted.replicate * (2 * len(grid)) + low
        _, one, line = np.unique(keys, return_index=True, return_inverse=True)
        lines = wanted.replicate[one], low[one], high[one]
        return _Pass(inside, grid, *lines, shift, 1 + adds_values), line

    shifts = [*range(int((high - low).max() - 1).bit_length() - _BITS, 0, -_BITS), 0]
    for shift in shifts:
        binning, line = next_pass(shift)
        others = binning.bins(*known, iter([(slice(0, counted.masses.shape[1]), counted.masses)]))
        sums = add_up([resamples.over_picks(binning.count, add_up), others])
        bins = spread_out(sums, len(binning.low))[line]
        reached = np.cumsum(bins, axis=1)
        if shift == shifts[0]:
            is_beyond = rank >= reached[:, -1, 0]
        # Rounding must not take a rank past the last bin that has any mass.
        last = (reached[..., 0] < reached[:, -1:, 0]).sum(axis=1)
        place = np.minimum((reached[..., 0] <= rank[:, None]).sum(axis=1), last)
        passed = np.where(place[:, None] > 0, reached[each, place - 1], 0)
        rank, before, low = rank - passed[:, 0], before + passed[:, -1], low + (place << shift)
        high = np.minimum(high, low + (1 << shift))

    is_equal = low % 2 > 0
    values, high = np.where(is_equal, grid[low // 2].imag, np.nan), high - is_equal
    fetching, line = next_pass(0)
    fetched: list[Columns] = resamples.over_picks(fetching.fetch, chain)
    rows = joined(fetched)
    rows = take(rows, np.lexsort((rows["value"], rows["line"])))
    bounds = offsets_by(rows["line"], len(fetching.low))
    found = np.flatnonzero(bounds[line] < bounds[line + 1])
    start, stop = bounds[line[found]], bounds[line[found] + 1]
    place, rank[found] = descend(rows["mass"], start, stop, np.maximum(rank[found], 0))
    totals = np.append(0, np.cumsum(rows["mass"] * finite(rows["value"])))
    values[found], before[found] = (
        rows["value"][place],
        before[found] + totals[place] - totals[start],
    )
    return np.where(is_beyond, np.nan, values), wanted.rank - rank, before


@dataclass(frozen=True)
class Selected:
    """Sorted samples of which only some ranks are known, and can be asked for."""

    size: Array
    hidden: Array | float
    """What the rows that are only counted add to `total`."""
    values: Array
    begins: Array
    before: Array

    def at(self, ranks: Array) -> Array:
        return self.values

    def total(self, low: Array, high: Array) -> Array:
        ends = self.values[[0, -1]]
        upto = self.before[[0, -1]] + (np.array([low, high]) - self.begins[[0, -1]]) * finite(ends)
        total: Array = upto[1] - upto[0] + self.hidden + (ends - finite(ends)).sum(axis=0)
        return total
