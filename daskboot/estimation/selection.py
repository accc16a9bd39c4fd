"""Order statistics of arms that no task holds whole, by radix selection.

Each pass counts rows by the next few bits of their value, but only under the prefixes that
hold a wanted rank. When few enough rows are left under those, one more pass fetches them.
"""

from functools import partial

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.estimation.layout import Batch, Layout, Rows, Shares, add_shares, spread_shares

COUNTER_BITS = 20
FETCHED_ROWS = 2**22
_SIGN = np.uint64(1 << 63)


def _sortable(values: Array) -> Array:
    """Whole numbers in the same order as the floats."""
    bits = values.view(np.uint64)
    keys: Array = bits ^ ((bits.view(np.int64) >> 63).view(np.uint64) | _SIGN)
    return keys


def _floats(keys: Array) -> Array:
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64)


def _matches(values: Array, prefixes: Array, depth: int) -> tuple[Array, Array]:
    """The keys that begin with one of the ascending `depth`-bit prefixes, and with which."""
    keys = _sortable(values)
    if depth == 0:
        return keys, np.zeros(len(keys), np.int64)
    heads = keys >> np.uint64(64 - depth)
    near = (heads >= prefixes[0]) & (heads <= prefixes[-1])
    keys, heads = keys[near], heads[near]
    slots = np.searchsorted(prefixes, heads)
    found = prefixes[slots] == heads
    return keys[found], slots[found]


def _count(
    column: int, arm: Array, prefixes: list[Array], depth: int, bits: int, batch: Batch
) -> Shares:
    first_slot = offsets_of(np.array([len(own) for own in prefixes]))
    parts = []
    for group, _, rows in batch.segments():
        keys, slots = _matches(batch.columns[column][rows], prefixes[arm[group]], depth)
        digits = (keys << np.uint64(depth) >> np.uint64(64 - bits)).view(np.int64)
        counts = np.bincount(slots << bits | digits)
        used = np.flatnonzero(counts)
        parts.append((used + (first_slot[arm[group]] << bits), counts[used]))
    return add_shares(parts)


def _fetch(
    column: int, arm: Array, prefixes: list[Array], depth: int, batch: Batch
) -> list[tuple[int, Array]]:
    return [
        (arm[group], _matches(batch.columns[column][rows], prefixes[arm[group]], depth)[0])
        for group, _, rows in batch.segments()
    ]


def _chain(parts: list[list[tuple[int, Array]]]) -> list[tuple[int, Array]]:
    return [item for part in parts for item in part]


def select(rows: Rows, layout: Layout, column: int, ranks: Array) -> Array:
    """The values at each arm's line of ranks. Arms without rows give arbitrary values."""
    prefix = np.zeros(ranks.shape, np.uint64)
    inside = ranks.copy()  # The rank among the rows that share the prefix.
    remaining, depth = layout.size.sum(), 0
    while remaining > FETCHED_ROWS and depth < 64:
        prefixes = [np.unique(line) for line in prefix]
        slots = sum(len(own) for own in prefixes)
        bits = min(max(COUNTER_BITS - (slots - 1).bit_length(), 2), 64 - depth)
        shares = rows.fold(partial(_count, column, layout.arm, prefixes, depth, bits), add_shares)
        counts = spread_shares(shares, slots << bits)
        before = offsets_of(counts)
        first = remaining = 0
        for a, own in enumerate(prefixes):
            start = (first + np.searchsorted(own, prefix[a])) << bits
            target = before[start] + inside[a]
            counter = np.searchsorted(before, target, side="right") - 1
            counter = np.clip(counter, start, start + (1 << bits) - 1)
            prefix[a] = prefix[a] << np.uint64(bits) | (counter - start).astype(np.uint64)
            inside[a] = target - before[counter]
            remaining += counts[np.unique(counter)].sum()
            first += len(own)
        depth += bits
    if depth == 64:
        return _floats(prefix)
    prefixes = [np.unique(line) for line in prefix]
    fetched = rows.fold(partial(_fetch, column, layout.arm, prefixes, depth), _chain)
    values = np.full(ranks.shape, np.nan)
    for a in {arm for arm, _ in fetched}:
        keys = np.sort(np.concatenate([part for arm, part in fetched if arm == a]))
        lowest = prefix[a] << np.uint64(64 - depth) if depth else prefix[a]
        values[a] = _floats(keys[np.searchsorted(keys, lowest) + inside[a]])
    return values


def _clipped_sums(column: int, arm: Array, bounds: Array, batch: Batch) -> Shares:
    segments = list(batch.segments())
    sums = [np.clip(batch.columns[column][rows], *bounds[arm[g]]).sum() for g, _, rows in segments]
    return arm[[group for group, _, _ in segments]], np.array(sums)


class SortedApart:
    """The arms as sorted samples, of which only the ranks named at the start are known."""

    def __init__(self, rows: Rows, layout: Layout, column: int, ranks: Array) -> None:
        self._rows, self._layout, self._column = rows, layout, column
        self._ranks = np.sort(ranks, axis=1)
        self._values = select(rows, layout, column, self._ranks)

    def at(self, ranks: Array) -> Array:
        lines = zip(self._values, self._ranks, ranks, strict=True)
        return np.stack([values[np.searchsorted(known, line)] for values, known, line in lines])

    def total(self, low: Array, high: Array) -> Array:
        # Clipping to the two values makes each row outside the ranks equal to one of them.
        bounds = self.at(np.column_stack([low, high]))
        step = partial(_clipped_sums, self._column, self._layout.arm, bounds)
        clipped = spread_shares(self._rows.fold(step, add_shares), len(low))
        above = self._layout.per_arm(self._layout.size) - 1 - high
        sums: Array = clipped - low * bounds[:, 0] - above * bounds[:, 1]
        return sums
