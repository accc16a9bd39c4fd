"""The shortcut for few distinct values: count them, then run A4.8 over them."""

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import kernel
from daskboot.kernels.streams import GOLDEN, Key, Purpose, stream, word
from daskboot.kernels.variates import binomial

MOST_DISTINCT = 256
_SLOT_BITS = 11


@kernel
def count_distinct(bits: Array, start: int, stop: int) -> tuple[Array, Array]:
    """The first place and the count of each distinct row; nothing if there are too many.

    `bits` is the data viewed as uint64, one row for each column.
    """
    slots = 1 << _SLOT_BITS
    entries = np.zeros(slots, np.int16)
    places = np.empty(MOST_DISTINCT, np.int64)
    counts = np.zeros(MOST_DISTINCT, np.int64)
    found = 0
    for row in range(np.uint64(start), np.uint64(stop)):
        mixed = np.uint64(0)
        for column in range(len(bits)):
            mixed = (mixed ^ bits[column, row] ^ (bits[column, row] >> np.uint64(32))) * GOLDEN
        slot = mixed >> np.uint64(64 - _SLOT_BITS)
        while True:
            if entries[slot] == 0:
                if found == MOST_DISTINCT:
                    return places[:0], counts[:0]
                places[found] = row
                found += 1
                entries[slot] = found
            entry = np.uint64(entries[slot] - 1)
            differences = np.uint64(0)
            for column in range(len(bits)):
                differences |= bits[column, row] ^ bits[column, np.uint64(places[entry])]
            if differences == 0:
                counts[entry] += 1
                break
            slot = (slot + np.uint64(1)) & np.uint64(slots - 1)
    return places[:found], counts[:found]


@kernel
def draw_hits(
    key: Key, counts: Array, draws: int, first_replicate: int, stop_replicate: int
) -> Array:
    """How often each replicate draws each distinct value: shape (replicates, values)."""
    hits = np.empty((stop_replicate - first_replicate, len(counts)), np.int64)
    size = 0
    for count in counts:
        size += count
    for r in range(len(hits)):
        own = stream(key, Purpose.DISTINCT.value, first_replicate + r)
        draws_left, rows_left = draws, size
        for value in range(len(counts)):
            hits[r, value] = binomial(word(own, value), draws_left, counts[value] / rows_left)
            draws_left -= hits[r, value]
            rows_left -= counts[value]
    return hits
