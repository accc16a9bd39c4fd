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
from daskboot.kernels.cumulative import add_in_bins, find_places
from daskboot.samples.resamples import Resamples, Weighed
from daskboot.samples.rows import Columns, PartialSums, add_up, chain, joined, spread_out, take
from daskboot.statistics.sorted import running_masses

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


class Counted(NamedTuple):
    """Rows that are known only by their mass in the data and in each replicate."""

    ends: Array
    """The `pairs` that they lie just below, or are equal to."""
    is_equal: Array
    masses: Array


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
    terms: int = 1
    """The mass, and perhaps the sum of the values."""
    width: int = BINS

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
            if these.stop > self.replicate.max():
                return

    def bins(
        self,
        classes: Array,
        item: Array,
        values: Array,
        weight: Array,
        weights: Iterator[tuple[slice, Array]],
    ) -> PartialSums:
        terms = np.column_stack(
            [weight, weight * np.where(np.isfinite(values), values, 0)][: self.terms]
        )
        parts = [(np.empty(0, np.int64), np.empty((0, self.width, self.terms)))]
        for lines, wanted, own in self._batches(classes, weights):
            parts.append((lines, np.zeros((len(lines), self.width, self.terms))))
            own = np.ascontiguousarray(own.T, None if own.dtype == np.uint8 else np.float64)
            add_in_bins(classes, item, terms, own, wanted, self.shift, parts[-1][1])
        return add_up(parts)

    def add(self, part: Weighed) -> PartialSums:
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


@dataclass(frozen=True)
class HeldBands:
    resamples: Resamples
    inside: Inside
    ends: Array
    """The `pairs` of each arm's bands."""
    counted: Counted

    def _bins(self, binning: _Pass) -> Array:
        """Of the picked and the counted rows together: shape (lines, bins, terms)."""
        ends, is_equal, masses = self.counted
        classes = 2 * np.searchsorted(binning.grid, ends) + is_equal
        order, values = np.argsort(classes, kind="stable"), np.where(is_equal, ends.imag, 0)
        rows = classes[order], order, values[order], np.ones(len(order))
        others = binning.bins(*rows, iter([(slice(0, masses.shape[1]), masses)]))
        sums = add_up([self.resamples.over_picks(binning.add, add_up), others])
        return spread_out(sums, len(binning.low))

    def values_at(self, arm: Array, replicate: Array, rank: Array, picks: float) -> Array:
        """NaN for a rank outside the bands, which have about so many `picks`. 0 is the data."""
        sketch = partial(_sketch, self.inside, max(_ROWS_PER_CLASS, int(picks) // _MOST_CLASSES))
        grid = _united([self.ends.ravel(), self.resamples.over_picks(sketch, _united)])
        low, high = (2 * np.searchsorted(grid, self.ends[arm, side]) for side in (0, -1))
        high, each = high + 2, np.arange(len(low))

        def next_pass(shift: int) -> tuple[_Pass, Array]:
            """Ranks in the same classes of one replicate share a line."""
            keys = replicate * (2 * len(grid)) + low
            _, one, line = np.unique(keys, return_index=True, return_inverse=True)
            return _Pass(self.inside, grid, replicate[one], low[one], high[one], shift), line

        shifts = [*range(int((high - low).max() - 1).bit_length() - _BITS, 0, -_BITS), 0]
        for shift in shifts:
            binning, line = next_pass(shift)
            reached = np.cumsum(self._bins(binning)[..., 0], axis=1)[line]
            if shift == shifts[0]:
                is_beyond = rank >= reached[:, -1]
            # Rounding must not take a rank past the last bin that has any mass.
            last = (reached < reached[:, -1:]).sum(axis=1)
            place = np.minimum((reached <= rank[:, None]).sum(axis=1), last)
            rank = rank - np.where(place > 0, reached[each, place - 1], 0)
            low = low + (place << shift)
            high = np.minimum(high, low + (1 << shift))

        is_equal = low % 2 > 0
        values, high = np.where(is_equal, grid[low // 2].imag, np.nan), high - is_equal
        fetching, line = next_pass(0)
        fetched: list[Columns] = self.resamples.over_picks(fetching.fetch, chain)
        rows = joined(fetched)
        rows = take(rows, np.lexsort((rows["value"], rows["line"])))
        bounds = offsets_by(rows["line"], len(fetching.low))
        reached = running_masses(bounds, rows["mass"])
        found = np.flatnonzero(bounds[line] < bounds[line + 1])
        places = find_places(reached, bounds, line[found], rank[None, found, None].copy())
        values[found] = rows["value"][places.ravel()]
        return np.where(is_beyond, np.nan, values)

    def between(self, arm: Array, replicate: Array, values: Array) -> tuple[Array, Array, Array]:
        """For two lines of values: the mass up to the lower, and the mass and the sum between.

        The sum leaves out the rows whose values are not known.
        """
        ends = np.array([pairs(arm, np.where(np.isnan(own), 0, own)) for own in values])
        grid = _united([self.ends.ravel(), ends.ravel()])
        first, low, high = (2 * np.searchsorted(grid, own) for own in (self.ends[arm, 0], *ends))
        starts, stops = np.append(first, low + 2), np.append(low + 2, high + 1)
        lines = np.tile(replicate.ravel(), 2), starts, stops
        adding = _Pass(self.inside, grid, *lines, (2 * len(grid)).bit_length(), terms=2, width=1)
        below, inside = self._bins(adding).reshape(2, *arm.shape, 2)
        return below[..., 0], inside[..., 0], inside[..., 1]


@dataclass(frozen=True)
class Selected:
    """Sorted samples of which only some ranks are known, and can be asked for."""

    size: Array
    hidden: Array | float
    """What the rows that are only counted add to `total`."""
    values: Array
    between: Callable[[Array], tuple[Array, Array, Array]]

    def at(self, ranks: Array) -> Array:
        return self.values

    def total(self, low: Array, high: Array) -> Array:
        """What lies beyond the ends is never added, since it may be vast."""
        first, last = ends = self.values[[0, -1]]
        below, mass, total = self.between(ends)
        total = (below - low) * first + total + self.hidden + (high - below - mass) * last
        return np.asarray(np.where(first == last, (high - low) * first, total))
