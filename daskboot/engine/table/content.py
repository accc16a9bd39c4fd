"""A hash of the rows that a request reads, in their order, which no partitioning changes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.engine.table.keys import encode_key, hash_levels
from daskboot.engine.table.reading import Reading, read_columns
from daskboot.engine.table.values import column_of
from daskboot.kernels.streams import GOLDEN, derive
from daskboot.statistics import Mask

_WORD = 2**64


class Content(NamedTuple):
    """`total` is the sum of each row's hash times GOLDEN to the power of its number, from 1."""

    rows: int = 0
    total: int = 0

    def then(self, later: "Content") -> "Content":
        shifted = later.total * pow(int(GOLDEN), self.rows, _WORD)
        return Content(self.rows + later.rows, (self.total + shifted) % _WORD)


def content_of(frame: Any, reading: Reading) -> Content:
    hashes = np.full(len(frame), GOLDEN)
    for name in reading.keys:
        codes, levels = encode_key(column_of(frame, name))
        hashes = derive(hashes, hash_levels(levels)[codes])
    columns, gaps = read_columns(frame, reading)
    for role, column in columns.items():
        if not isinstance(role, Mask):
            hashes = derive(hashes, _bits(column))
    for marks in gaps.values():  # Whole numbers hold 0 where they are missing.
        hashes = hashes + marks
    powers = np.cumprod(np.full(len(frame), GOLDEN))
    return Content(len(frame), int((hashes * powers).sum()))


def _bits(column: Array) -> Array:
    if column.dtype.kind == "f":
        return np.where(np.isnan(column), np.nan, column).view(np.uint64)
    if column.dtype.kind in "biumM":
        return column.astype(np.uint64)
    texts = [str(cell.tolist() if isinstance(cell, np.ndarray) else cell) for cell in column]
    bits: Array = pd.util.hash_array(np.array(texts, object), categorize=False)
    return bits
