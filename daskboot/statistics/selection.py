"""Order statistics of arms that no task holds whole, by radix selection.

Each pass counts rows by the next few bits of their value, but only under the prefixes that
hold a wanted rank. When few enough rows are left under those, one more pass fetches them.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.samples.rows import Batch, PartialSums, add_up, chain, spread_out
from daskboot.samples.sample import Sample
from daskboot.statistics.statistic import weight_of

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


@dataclass(frozen=True)
class _Pass:
    column: int
    weights: tuple[Hashable, ...]
    prefixes: list[Array]
    """The leading `depth` bits of each arm's wanted values, in ascending order."""
    depth: int
    bits: int = 0

    def _matches(self, batch: Batch) -> Iterator[tuple[int, Array, Array, Array | None]]:
        """For each run: its arm, the keys that match a prefix, which prefix, and their weights."""
        weights = weight_of(self.weights, batch.columns)
        for run, rows in batch.runs():
            keys = _sortable(batch.columns[self.column][rows])
            prefixes = self.prefixes[batch.arm[run]]
            kept: Array | slice = slice(None) if weights is None else np.flatnonzero(weights[rows])
            if self.depth:
                heads = keys >> np.uint64(64 - self.depth)
                near = (heads >= prefixes[0]) & (heads <= prefixes[-1])
                kept = np.flatnonzero(near if weights is None else near & (weights[rows] > 0))
                slots = np.searchsorted(prefixes, heads[kept])
                found = prefixes[slots] == heads[kept]
                kept, slots = kept[found], slots[found]
            else:
                slots = np.zeros(1, np.int64)
            yield (
                batch.arm[run],
                keys[kept],
                slots,
                None if weights is None else weights[rows][kept],
            )

    def count(self, batch: Batch) -> PartialSums:
        """The rows, and their weight, for each prefix and value of the next `bits`.

        A last line is above 0 if any value has bits set beyond those. If none has, as with small
        whole numbers, this pass settles the values.
        """
        first_slot = offsets_of(np.array([len(own) for own in self.prefixes]))
        used_bits = int(np.bitwise_or.reduce(batch.columns[self.column].view(np.uint64)))
        longer = np.full((1, 2), float(used_bits % 2 ** (64 - self.depth - self.bits) > 0))
        parts: list[PartialSums] = [(first_slot[-1:] << self.bits, longer)]
        for arm, keys, slots, weights in self._matches(batch):
            digits = (keys << np.uint64(self.depth) >> np.uint64(64 - self.bits)).view(np.int64)
            counters = slots << self.bits | digits
            counts = np.bincount(counters)
            masses = counts if weights is None else np.bincount(counters, weights)
            used = np.flatnonzero(counts)
            lines = np.column_stack([counts[used], masses[used]])
            parts.append((used + (first_slot[arm] << self.bits), lines))
        return add_up(parts)

    def fetch(self, batch: Batch) -> list[tuple[int, Array, Array]]:
        return [
            (arm, keys, np.ones(len(keys), np.int8) if weights is None else weights)
            for arm, keys, _, weights in self._matches(batch)
        ]


def _descend(masses: Array, starts: Array, stops: Array, ranks: Array) -> tuple[Array, Array]:
    """The place of each rank among `masses[start:stop]`, and the rank inside that place."""
    before = np.append(0, np.cumsum(masses, dtype=np.float64))
    target = np.minimum(before[starts] + ranks, np.nextafter(before[stops], 0))
    place = np.clip(np.searchsorted(before, target, "right") - 1, starts, stops - 1)
    return place, target - before[place]


def select(
    sample: Sample, column: int, weights: tuple[Hashable, ...], ranks: Array, slack: Array | None
) -> Array:
    """The values at each arm's line of ranks, or near them.

    With `slack`, the ranks are shares of an arm's weight, and may be missed by that share. Arms
    without rows give arbitrary values.
    """
    prefix = np.zeros(ranks.shape, np.uint64)
    inside = ranks.astype(np.float64)  # The rank among the rows that share the prefix.
    remaining, depth = sample.row_count.sum(), 0
    shares, total = slack is not None, np.zeros(len(ranks))
    while remaining > FETCHED_ROWS:
        prefixes = [np.unique(line) for line in prefix]
        slots = offsets_of(np.array([len(own) for own in prefixes]))
        bits = min(max(COUNTER_BITS - int(slots[-1] - 1).bit_length(), 2), 64 - depth)
        counted = sample.rows.reduce(_Pass(column, weights, prefixes, depth, bits).count, add_up)
        lines, remaining = spread_out(counted, (slots[-1] << bits) + 1), 0
        coarsest = np.zeros(len(ranks))
        for a, own in enumerate(prefixes):
            counts, masses = lines[slots[a] << bits : slots[a + 1] << bits].T
            if shares and not depth:
                total[a] = masses.sum()
                inside[a] *= total[a]
            start = np.searchsorted(own, prefix[a]) << bits
            counter, inside[a] = _descend(masses, start, start + (1 << bits), inside[a])
            prefix[a] = prefix[a] << np.uint64(bits) | (counter - start).astype(np.uint64)
            remaining += counts[np.unique(counter)].sum()
            coarsest[a] = masses[counter].max()
        depth += bits
        if not lines[-1, 0] or (slack is not None and (coarsest <= slack * total).all()):
            rest = np.uint64(64 - depth)
            return (_floats(prefix << rest).view(np.uint64) >> rest << rest).view(np.float64)
    prefixes = [np.unique(line) for line in prefix]
    fetched = sample.rows.reduce(_Pass(column, weights, prefixes, depth).fetch, chain)
    values = np.full(ranks.shape, np.nan)
    for a in {arm for arm, keys, _ in fetched if len(keys)}:
        keys, masses = (np.concatenate([own[k] for own in fetched if own[0] == a]) for k in (1, 2))
        keys, masses = (
            (keys[order := np.argsort(keys)], masses[order]) if weights else (np.sort(keys), masses)
        )
        inside[a] *= masses.sum() if shares and not depth else 1
        heads = keys >> np.uint64(64 - depth) if depth else np.zeros_like(keys)
        starts, stops = (np.searchsorted(heads, prefix[a], side) for side in ("left", "right"))
        values[a] = _floats(keys[_descend(masses, starts, stops, inside[a])[0]])
    return values
