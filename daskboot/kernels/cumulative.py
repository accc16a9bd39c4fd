"""Sorted values that each have a mass in each replicate, and what lies at a given rank.

The values of arm a are `offsets[a]:offsets[a + 1]`. Replicates lie side by side.
"""

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import inlined, kernel


@kernel
def accumulate(
    offsets: Array, source: Array, weight: Array, hits: Array, first: int, masses: Array
) -> Array:
    """The mass up to and including each value.

    A value's own is its weight times `hits[source, first:]`, or `masses[~source]` where the
    source is negative.
    """
    width = masses.shape[1]
    reached = np.empty((len(source), width))
    nothing = np.zeros(width)
    for arm in range(len(offsets) - 1):
        for v in range(offsets[arm], offsets[arm + 1]):
            before, out = reached[v - 1] if v > offsets[arm] else nothing, reached[v]
            if source[v] < 0:
                mass = masses[~source[v]]
                for r in range(width):
                    out[r] = before[r] + mass[r]
            else:
                own, each = hits[source[v], first:], weight[v]
                for r in range(width):
                    out[r] = before[r] + each * own[r]
    return reached


@inlined
def _place(reached: Array, start: int, stop: int, r: int, rank: float) -> int:
    """The first value whose mass reaches beyond `rank`, or else the last. It does not branch."""
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (reached[np.uint64(start + half - 1), np.uint64(r)] <= rank)
        length -= half
    return start


@kernel
def find_places(reached: Array, offsets: Array, arm: Array, ranks: Array) -> Array:
    """The place of the value at each of `ranks[k, line, replicate]`, in the arm of that line."""
    places = np.empty(ranks.shape, np.int64)
    for line in range(len(arm)):
        start, stop = offsets[arm[line]], offsets[arm[line] + 1]
        for k in range(len(ranks)):
            for r in range(ranks.shape[2]):
                places[k, line, r] = _place(reached, start, stop, r, ranks[k, line, r])
    return places


@kernel
def add_between(
    values: Array, reached: Array, offsets: Array, arm: Array, low: Array, high: Array
) -> Array:
    """The sum of the values that lie between two ranks; negative if those are the wrong way round.

    A value of NaN adds nothing.
    """
    totals = np.zeros(low.shape)
    for line in range(len(arm)):
        start, stop = offsets[arm[line]], offsets[arm[line] + 1]
        for r in range(low.shape[1]):
            at, end = min(low[line, r], high[line, r]), max(low[line, r], high[line, r])
            v, total = _place(reached, start, stop, r, at), 0.0
            while at < end and v < stop:
                upto = min(reached[np.uint64(v), r], end)
                amount = (upto - at) * values[np.uint64(v)]
                total += 0.0 if np.isnan(amount) else amount
                at, v = upto, v + 1
            totals[line, r] = total if low[line, r] <= high[line, r] else -total
    return totals


@kernel
def add_in_bins(
    classes: Array, item: Array, terms: Array, weights: Array, wanted: Array, shift: int, out: Array
) -> None:
    """Add rows, which are sorted by class, to bins of 2^shift classes: `out[line, bin, term]`.

    A line of `wanted` has a replicate, whose `weights` are a line too, the class at which its
    first bin begins, and its first row and the one after its last.
    """
    for line in range(len(wanted)):
        own = weights[wanted[line, 0]]
        low, sums = wanted[line, 1], out[line]
        for term in range(terms.shape[1]):
            row, stop = wanted[line, 2], wanted[line, 3]
            while row < stop:
                place = (classes[row] - low) >> shift
                total, beyond = 0.0, low + ((place + 1) << shift)
                while row < stop and classes[row] < beyond:
                    total += own[np.uint64(item[row])] * terms[row, term]
                    row += 1
                sums[place, term] = total
