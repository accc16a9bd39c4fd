"""Rank statistics as scans of hits in sorted order, with replicates side by side.

An entry of `order` is a row's number, plus `LAST` if no later row of its arm ties with it. Arm a
has the entries `bounds[a]:bounds[a + 1]`. A row's mass in a replicate is its item's hits times
its weight. An empty `item` stands for the rows themselves, and an empty `weight` for ones.
Each scan gives three totals for each arm and replicate.
"""

from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.abreast import abreast, prefetch
from daskboot.kernels.jit import helper, inlined, kernel

LAST = 2**31
RANKED = _WIDTH = 8
_AHEAD = 64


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


def _load(out: Any, source: Any, start: Any) -> None:
    out[0] = source.after(start)[0]


_load_one, _load_two = abreast(_WIDTH)(_load), abreast(2 * _WIDTH)(_load)


@inlined
def _copy(out: Array, source: Array, count: int) -> None:
    if count == _WIDTH:
        _load_one(out, source, np.uint64(0))
    else:
        for k in range(count):
            out[k] = source[k]


@abreast(_WIDTH)
def _weigh(masses: Any, weight: Any) -> None:
    masses[0], masses[1] = masses[0] * weight, masses[1] * weight


@helper
def _fetch(
    order: Array, item: Array, weight: Array, hits: Array, lane: int, count: int, out: Array
) -> None:
    """Some rows' masses in `count` replicates from `lane` on.

    The rows lie all over memory. A short loop waits for many at once, and a scan for few.
    """
    for i in range(len(order) if len(item) else 0):
        prefetch(item, row_of(order[i]))
    for i in range(len(order) if len(weight) else 0):
        prefetch(weight, row_of(order[i]))
    width, first = np.uint64(hits.shape[1]), np.uint64(lane)
    for i in range(len(order)):
        prefetch(hits, item_of(item, row_of(order[i])) * width + first)
    for i in range(len(order) if count == 2 * _WIDTH else 0):
        _load_two(out[i], hits, item_of(item, row_of(order[i])) * width + first)
    for i in range(len(order) if count == _WIDTH else 0):
        _load_one(out[i], hits, item_of(item, row_of(order[i])) * width + first)
    for i in range(len(order) if count % _WIDTH else 0):
        for k in range(count):
            out[i, k] = hits[item_of(item, row_of(order[i])), lane + k]
    for i in range(len(order) if len(weight) else 0):
        _weigh(out[i], weight[row_of(order[i])])


@abreast(2 * _WIDTH)
def _add_untied(state: Any, masses: Any, value: Any) -> None:
    h, total, mass = masses[0], state[1], state[2]
    state[0] += h * (value * mass - total)
    state[1], state[2] = total + h * value, mass + h


@abreast(2 * _WIDTH)
def _add_to_tie(state: Any, masses: Any, value: Any) -> None:
    state[3] += masses[0] * value
    state[4] += masses[0]


@abreast(2 * _WIDTH)
def _end_pairs(state: Any, zero: Any) -> None:
    total, mass, tied_total, tied = state[1], state[2], state[3], state[4]
    state[0] += tied_total * mass - tied * total
    state[1], state[2], state[3], state[4] = total + tied_total, mass + tied, zero, zero


@abreast(2 * _WIDTH)
def _end_precision(state: Any, zero: Any) -> None:
    positive, mass = state[1] + state[3], state[2] + state[4]
    state[0] += state[3] * positive / (mass + 1e-300)
    state[1], state[2], state[3], state[4] = positive, mass, zero, zero


@helper
def _scan_values(
    order: Array, values: Array, centre: float, masses: Array, precision: bool, state: Array
) -> None:
    for i in range(len(order)):
        value, ends = values[i] - centre, order[i] >= LAST
        if ends and i and order[i - 1] >= LAST and not precision:
            _add_untied(state, masses[i], value)
            continue
        _add_to_tie(state, masses[i], value)
        if ends and precision:
            _end_precision(state, 0.0)
        elif ends:
            _end_pairs(state, 0.0)


@kernel
def scan_values(
    order: Array,
    bounds: Array,
    item: Array,
    weight: Array,
    values: Array,
    centres: Array,
    hits: Array,
    precision: bool,
) -> Array:
    """A total over the order, the total of the `values`, which are in that order, and the mass.

    The first is of the later minus the earlier value of each untied pair or, with `precision`, of
    each value times the mean up to the end of its tie.
    """
    totals = np.empty((3, len(centres), hits.shape[1]))
    masses, state = np.zeros((_AHEAD, 2 * _WIDTH)), np.empty((5, 2 * _WIDTH))
    for arm in range(len(centres)):
        for lane in range(0, hits.shape[1], 2 * _WIDTH):
            count = min(2 * _WIDTH, hits.shape[1] - lane)
            state.fill(0.0)
            masses[:, count:] = 0.0
            for start in range(bounds[arm], bounds[arm + 1], _AHEAD):
                some = order[start : min(start + _AHEAD, bounds[arm + 1])]
                _fetch(some, item, weight, hits, lane, count, masses)
                _scan_values(some, values[start:], centres[arm], masses, precision, state)
            for k in range(3):
                _copy(totals[k, arm, lane:], state[k], count)
    return totals


# The lines of the state of `scan_ranks`.
_PRODUCTS, _SQUARES, _MASS, _TIED, _OTHER, _RANK, _MIDDLE = range(7)


@abreast(_WIDTH)
def _add_ranked(state: Any, masses: Any, other: Any) -> None:
    state[_TIED] += masses[0]
    state[_OTHER] += masses[0] * (other[0] - state[_MIDDLE])


@abreast(_WIDTH)
def _end_ranks(state: Any, zero: Any) -> None:
    mass, tied = state[_MASS], state[_TIED]
    state[_RANK] = mass + tied * 0.5
    state[_PRODUCTS] += state[_OTHER] * (state[_RANK] - state[_MIDDLE])
    # (W³ − Σ tied³)/12, as a sum of positive terms.
    state[_SQUARES] += mass * tied * (mass + tied) * 0.25
    state[_MASS], state[_TIED], state[_OTHER] = mass + tied, zero, zero


@helper
def _scan_ranks(
    order: Array,
    item: Array,
    weight: Array,
    hits: Array,
    lane: int,
    ranks: Array,
    keeps: bool,
    ahead: Array,
    state: Array,
) -> None:
    """One arm in one order, which either `keeps` its ranks or meets those that were kept."""
    count, begun = min(ranks.shape[1], hits.shape[1] - lane), 0
    masses, other = ahead[0], ahead[1]
    for start in range(0, len(order), _AHEAD):
        some = order[start : start + _AHEAD]
        _fetch(some, item, weight, hits, lane, count, masses)
        for i in range(0 if keeps else len(some)):
            _copy(other[i], ranks[row_of(some[i])], count)
        for i in range(len(some)):
            if start + i + _AHEAD < len(order):
                prefetch(ranks, row_of(order[start + i + _AHEAD]) * np.uint64(ranks.shape[1]))
            _add_ranked(state, masses[i], other[i])
            if some[i] >= LAST:
                _end_ranks(state, 0.0)
                for place in range(begun, start + i + 1 if keeps else begun):
                    _copy(ranks[row_of(order[place])], state[_RANK], count)
                begun = start + i + 1


@kernel
def scan_ranks(
    first: Array,
    second: Array,
    bounds: Array,
    item: Array,
    weight: Array,
    hits: Array,
    ranks: Array,
) -> Array:
    """The sum of products of the centred midranks in two orders, and each one's sum of squares.

    Each row's first rank waits in `ranks`, which has room for up to `RANKED` replicates at once.
    """
    totals = np.empty((3, len(bounds) - 1, hits.shape[1]))
    ahead, state = np.zeros((2, _AHEAD, 2 * _WIDTH)), np.empty((7, _WIDTH))
    for arm in range(len(bounds) - 1):
        for lane in range(0, hits.shape[1], ranks.shape[1]):
            count = min(ranks.shape[1], hits.shape[1] - lane)
            ahead[0, :, count:_WIDTH] = 0.0
            for turn in range(2):
                for k in range(_WIDTH):
                    state[_MIDDLE, k] = state[_MASS, k] / 2 if turn else 0.0
                state[:_MIDDLE] = 0.0
                order = (second if turn else first)[bounds[arm] : bounds[arm + 1]]
                _scan_ranks(order, item, weight, hits, lane, ranks, turn == 0, ahead, state)
                _copy(totals[1 + turn, arm, lane:], state[_SQUARES], count)
            _copy(totals[0, arm, lane:], state[_PRODUCTS], count)
    return totals
