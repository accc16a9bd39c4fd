"""Blocks of consecutive rows, for time series."""

import math
from enum import IntEnum

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined, kernel, typed
from daskboot.kernels.streams import (
    GOLDEN,
    HALF,
    LOW_HALF,
    Key,
    Purpose,
    below,
    mix,
    stream,
    uniform,
)

_GUIDE_BITS = 12
_GUIDE_CELLS = 2**_GUIDE_BITS
_BLOCKS_AT_ONCE = 256


class BlockKind(IntEnum):
    SIMPLE = 0
    MOVING = 1
    CIRCULAR = 2
    STATIONARY = 3
    STATIONARY_CUT = 4


@helper
def _scale(kind: int, length: float) -> float:
    """A fixed length as it is; for geometric lengths, the factor that turns log(u) into one."""
    if kind < BlockKind.STATIONARY.value:
        return length
    return 1.0 / math.log1p(-1.0 / length) if length > 1.0 else 0.0


@helper
def _geometric(u: float, scale: float) -> int:
    return 1 + int(math.log(u) * scale)


@helper
def _guide_cells(kind: int, blocks: float) -> int:
    """A table spares most blocks their logarithm, if there are enough of them to pay for it."""
    return _GUIDE_CELLS if kind >= BlockKind.STATIONARY.value and blocks > 2 * _GUIDE_CELLS else 1


@helper
def _fill_guide(guide: Array, scale: float) -> None:
    """For each slice of (0, 1), the length that all of it gives, or 0 if it gives several."""
    length = 0
    for cell in range(len(guide)):
        following = _geometric((cell + 1) / len(guide), scale)
        guide[cell], length = length if length == following else 0, following


@inlined
def _block(
    kind: int, key: Key, number: int, size: int, scale: float, guide: Array
) -> tuple[int, int]:
    """The start and length of a replicate's block. It wraps if it runs past the end."""
    if kind >= BlockKind.STATIONARY.value:
        start, u = below(key, 2 * number, size), uniform(key, 2 * number + 1)
        length = guide[int(u * len(guide))]
        if length == 0:
            length = _geometric(u, scale)
        return start, length if kind == BlockKind.STATIONARY.value else min(length, size - start)
    length = int(scale)
    if kind == BlockKind.SIMPLE.value:
        start = below(key, number, (size + length - 1) // length) * length
        return start, min(length, size - start)
    return below(
        key, number, size if kind == BlockKind.CIRCULAR.value else size - length + 1
    ), length


@kernel
def draw_blocks(
    kind: int, key: Key, size: int, draws: int, length: float, first: int, stop: int
) -> Array:
    """The rows of replicates `first:stop`: blocks joined and cut to `draws`."""
    drawn = np.empty((stop - first, draws), np.int64)
    scale = _scale(kind, length)
    guide = np.empty(_guide_cells(kind, (stop - first) * draws / length), np.int64)
    _fill_guide(guide, scale)
    for r in range(stop - first):
        own = stream(key, Purpose.SERIES.value, first + r)
        placed = number = typed(0)
        while placed < draws:
            row, run = _block(kind, own, number, size, scale, guide)
            number += 1
            for _ in range(min(run, draws - placed)):
                drawn[r, placed] = row
                placed += 1
                row = row + 1 if row + 1 < size else 0
    return drawn


@helper
def _next_blocks(
    kind: int, key: Key, first: int, size: int, scale: float, guide: Array, out: Array, count: int
) -> None:
    """`_block` for `count` numbers from `first`: the starts in `out[0]`, the lengths in `out[1]`.

    Stationary blocks can be as many as the rows, so their words are made in vector registers.
    """
    starts, lengths = out[0], out[1]
    doubts = np.uint64(kind != BlockKind.STATIONARY.value or len(guide) < _GUIDE_CELLS)
    if doubts == 0:
        state, bound = key + np.uint64(2 * first) * GOLDEN, np.uint64(size) & LOW_HALF
        for i in range(count):
            product = (mix(state, key) >> HALF) * bound
            doubts |= ((product & LOW_HALF) - bound) >> HALF
            starts[i] = product >> HALF
            lengths[i] = mix(state + GOLDEN, key) >> np.uint64(64 - _GUIDE_BITS)
            state += GOLDEN + GOLDEN
        for i in range(count):
            lengths[i] = guide[np.uint64(lengths[i])]
            if lengths[i] == 0:
                lengths[i] = _geometric(uniform(key, 2 * (first + i) + 1), scale)
    for i in range(count if doubts else 0):
        starts[i], lengths[i] = _block(kind, key, first + i, size, scale, guide)


@kernel
def sum_blocks(
    kind: int, table: Array, runs: Array, keys: Array, lengths: Array, first: int, stop: int
) -> Array:
    """Feature sums over the same blocks, in constant time each, from running sums.

    A group's line in `runs` is (start, size, draws). The shape is (groups, replicates, features).
    """
    sums = np.zeros((len(runs), stop - first, len(table)))
    blocks = np.empty((2, _BLOCKS_AT_ONCE), np.int64)
    starts, ends = blocks[0], blocks[1]
    for g in range(len(runs)):
        size, draws, length = runs[g, 1], runs[g, 2], lengths[g]
        running = np.zeros((len(table), size + 1))
        for f in range(len(table)):
            for i in range(size):
                running[f, i + 1] = running[f, i] + table[f, runs[g, 0] + i]
        scale = _scale(kind, length)
        guide = np.empty(_guide_cells(kind, (stop - first) * draws / length), np.int64)
        _fill_guide(guide, scale)
        for r in range(stop - first):
            own = stream(keys[g], Purpose.SERIES.value, first + r)
            left, number = draws, typed(0)
            while left > 0:
                count = min(_BLOCKS_AT_ONCE, (int(left / length) + 11) // 8 * 8)
                _next_blocks(kind, own, number, size, scale, guide, blocks, count)
                number += count
                used = laps = 0
                while used < count and left > 0:
                    end = starts[used] + min(ends[used], left)
                    left -= ends[used]
                    while end > size:
                        end -= size
                        laps += 1
                    ends[used] = end
                    used += 1
                for f in range(len(table)):
                    line = running[f]
                    sums[g, r, f] += _spanned(line, starts, ends, used) + laps * line[size]
    return sums


@inlined
def _spanned(running: Array, starts: Array, ends: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += running[np.uint64(ends[i])] - running[np.uint64(starts[i])]
    return total
