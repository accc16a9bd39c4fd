"""Blocks of consecutive rows, for time series."""

import math
from enum import IntEnum

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined, kernel, typed
from daskboot.kernels.streams import Key, Purpose, below, stream, uniform


class Blocks(IntEnum):
    SIMPLE = 0
    MOVING = 1
    CIRCULAR = 2
    STATIONARY = 3
    STATIONARY_CUT = 4


@helper
def _scale(kind: int, length: float) -> float:
    """A fixed length as it is; for geometric lengths, the factor that turns log(u) into one."""
    if kind < Blocks.STATIONARY.value:
        return length
    return 1.0 / math.log1p(-1.0 / length) if length > 1.0 else 0.0


@helper
def _geometric(u: float, scale: float) -> int:
    return 1 + int(math.log(u) * scale)


@helper
def _guide_cells(kind: int, blocks: float) -> int:
    """A table spares most blocks their logarithm, if there are enough of them to pay for it."""
    return 4096 if kind >= Blocks.STATIONARY.value and blocks > 40_000 else 1


@helper
def _fill_guide(guide: Array, scale: float) -> None:
    """For each slice of (0, 1), the length that all of it gives, or 0 if it gives several."""
    guide[0] = 0
    for cell in range(1, len(guide)):
        length = _geometric(cell / len(guide), scale)
        guide[cell] = length if length == _geometric((cell + 1) / len(guide), scale) else 0


@inlined
def _block(
    kind: int, key: Key, number: int, size: int, scale: float, guide: Array
) -> tuple[int, int]:
    """The start and length of a replicate's block. It wraps if it runs past the end."""
    if kind >= Blocks.STATIONARY.value:
        start, u = below(key, 2 * number, size), uniform(key, 2 * number + 1)
        length = guide[int(u * len(guide))]
        if length == 0:
            length = _geometric(u, scale)
        return start, length if kind == Blocks.STATIONARY.value else min(length, size - start)
    length = int(scale)
    if kind == Blocks.SIMPLE.value:
        start = below(key, number, (size + length - 1) // length) * length
        return start, min(length, size - start)
    return below(key, number, size if kind == Blocks.CIRCULAR.value else size - length + 1), length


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


@kernel
def sum_blocks(
    kind: int, key: Key, running: Array, draws: int, length: float, first: int, stop: int
) -> Array:
    """Feature sums over the same blocks, in constant time each, from running sums."""
    size, features = running.shape[0] - 1, running.shape[1]
    sums = np.zeros((stop - first, features))
    scale = _scale(kind, length)
    guide = np.empty(_guide_cells(kind, (stop - first) * draws / length), np.int64)
    _fill_guide(guide, scale)
    for r in range(stop - first):
        own = stream(key, Purpose.SERIES.value, first + r)
        placed = number = typed(0)
        while placed < draws:
            start, run = _block(kind, own, number, size, scale, guide)
            number += 1
            run = min(run, draws - placed)
            placed += run
            end, laps = start + run, 0
            while end > size:
                end -= size
                laps += 1
            for f in range(features):
                sums[r, f] += running[end, f] - running[start, f] + laps * running[size, f]
    return sums
