"""Rank statistics as scans of hits in sorted order, with replicates side by side.

An entry of `order` is a row's number, plus `LAST` if no later row of its arm ties with it. Arm a
has the entries `bounds[a]:bounds[a + 1]`. A row's mass in a replicate is its item's hits times
its weight. An empty `item` stands for the rows themselves, and an empty `weight` for ones.
Each scan gives three totals for each arm and replicate.
"""

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined, kernel

LAST = 2**31
_AHEAD = 128


@inlined
def row_of(entry: int) -> np.uint64:
    return np.uint64(entry & (LAST - 1))


@inlined
def item_of(item: Array, row: np.uint64) -> np.uint64:
    return np.uint64(item[row]) if len(item) else row


@inlined
def weight_at(weight: Array, row: np.uint64) -> float:
    return float(weight[row]) if len(weight) else 1.0


@kernel
def mark_ties(order: Array, values: Array) -> None:
    """Add `LAST` to the entries of one arm."""
    for i in range(len(order)):
        if i + 1 == len(order) or values[order[i]] != values[order[i + 1]]:
            order[i] += np.uint32(LAST)


@helper
def _fetch(
    order: Array, item: Array, weight: Array, values: Array, hits: Array, at: Array, out: Array
) -> None:
    """The items, weights and values of some rows, and a first look at their hits.

    The rows lie all over memory. A short loop waits for many at once, and a scan for few.
    """
    for i in range(len(order)):
        row = row_of(order[i])
        at[i] = item_of(item, row)
        out[0, i], out[1, i], out[2, i] = weight_at(weight, row), values[row], hits[at[i], 0]


@kernel
def scan_pairs(
    order: Array,
    bounds: Array,
    item: Array,
    weight: Array,
    values: Array,
    centres: Array,
    hits: Array,
) -> Array:
    """The total of later minus earlier value over untied pairs, the values' total, and the mass."""
    lanes = hits.shape[1]
    totals = np.zeros((3, len(centres), lanes))
    at, ahead = np.empty(_AHEAD, np.uint64), np.empty((3, _AHEAD))
    tied_total, tied_mass = np.zeros(lanes), np.zeros(lanes)
    for arm in range(len(centres)):
        pairs, total, mass = totals[0, arm], totals[1, arm], totals[2, arm]
        alone = True
        for start in range(bounds[arm], bounds[arm + 1], _AHEAD):
            some = order[start : min(start + _AHEAD, bounds[arm + 1])]
            _fetch(some, item, weight, values, hits, at, ahead)
            for i in range(len(some)):
                line, w, value = at[i], ahead[0, i], ahead[1, i] - centres[arm]
                if alone and some[i] >= LAST:
                    for k in range(lanes):
                        h = hits[line, k] * w
                        pairs[k] += h * (value * mass[k] - total[k])
                        total[k] += h * value
                        mass[k] += h
                    continue
                for k in range(lanes):
                    h = hits[line, k] * w
                    tied_total[k] += h * value
                    tied_mass[k] += h
                alone = some[i] >= LAST
                for k in range(lanes if alone else 0):
                    pairs[k] += tied_total[k] * mass[k] - tied_mass[k] * total[k]
                    total[k] += tied_total[k]
                    mass[k] += tied_mass[k]
                    tied_total[k] = tied_mass[k] = 0.0
    return totals


@kernel
def scan_precision(
    order: Array, bounds: Array, item: Array, weight: Array, labels: Array, hits: Array
) -> Array:
    """The total of the precision at each positive's score, the positives' mass, and the mass."""
    lanes = hits.shape[1]
    totals = np.zeros((3, len(bounds) - 1, lanes))
    at, ahead, tied = np.empty(_AHEAD, np.uint64), np.empty((3, _AHEAD)), np.zeros(lanes)
    for arm in range(len(bounds) - 1):
        precision, positive, mass = totals[0, arm], totals[1, arm], totals[2, arm]
        waiting = False
        for start in range(bounds[arm], bounds[arm + 1], _AHEAD):
            some = order[start : min(start + _AHEAD, bounds[arm + 1])]
            _fetch(some, item, weight, labels, hits, at, ahead)
            for i in range(len(some)):
                line, w = at[i], ahead[0, i]
                for k in range(lanes):
                    mass[k] += hits[line, k] * w
                if ahead[1, i]:
                    waiting = True
                    for k in range(lanes):
                        tied[k] += hits[line, k] * w
                if waiting and some[i] >= LAST:
                    waiting = False
                    for k in range(lanes):
                        positive[k] += tied[k]
                        precision[k] += tied[k] * positive[k] / (mass[k] + 1e-300)
                        tied[k] = 0.0
    return totals


@kernel
def scan_ranks(
    first: Array, second: Array, bounds: Array, item: Array, weight: Array, hits: Array, most: int
) -> Array:
    """The sum of products of the centred midranks in two orders, and each one's sum of squares.

    Every row's first rank waits in memory for its second, so only `most` replicates go at once.
    """
    totals = np.zeros((3, len(bounds) - 1, hits.shape[1]))
    rows = len(item) if len(item) else len(hits)
    ranks = np.empty((rows, min(most, hits.shape[1])))
    at, ahead, state = np.empty(_AHEAD, np.uint64), np.empty((3, _AHEAD)), np.zeros((4, most))
    half, mass, tied, other = state[0], state[1], state[2], state[3]
    for lane in range(0, hits.shape[1], most):
        lanes, base = min(most, hits.shape[1] - lane), np.uint64(lane)
        for arm in range(len(bounds) - 1):
            products = totals[0, arm, lane:]
            for turn in range(2):
                order, squares = second if turn else first, totals[1 + turn, arm, lane:]
                begun = bounds[arm]
                for k in range(lanes):
                    half[k], mass[k] = mass[k] / 2, 0.0
                for start in range(bounds[arm], bounds[arm + 1], _AHEAD):
                    some = order[start : min(start + _AHEAD, bounds[arm + 1])]
                    _fetch(some, item, weight, ranks[:, 0], hits, at, ahead)
                    for i in range(len(some)):
                        line, w, row = at[i], ahead[0, i], row_of(some[i])
                        for k in range(lanes):
                            tied[k] += hits[line, base + np.uint64(k)] * w
                        for k in range(lanes if turn else 0):
                            h = hits[line, base + np.uint64(k)] * w
                            other[k] += h * (ranks[row, k] - half[k])
                        if some[i] < LAST:
                            continue
                        for place in range(begun, begun if turn else start + i + 1):
                            row = row_of(order[place])
                            for k in range(lanes):
                                ranks[row, k] = mass[k] + tied[k] / 2
                        begun = start + i + 1
                        for k in range(lanes):
                            products[k] += other[k] * (mass[k] + tied[k] / 2 - half[k])
                            # (W³ − Σ tied³)/12, as a sum of positive terms.
                            squares[k] += mass[k] * tied[k] * (mass[k] + tied[k]) / 4
                            mass[k] += tied[k]
                            tied[k] = other[k] = 0.0
    return totals
