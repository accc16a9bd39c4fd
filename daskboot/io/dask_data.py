"""Dask frames and arrays."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskboot.errors import DaskbootError
from daskboot.io.columns import find, not_numbers
from daskboot.io.frames import (
    UNNAMED,
    array_frame,
    index_levels,
    measurable_columns,
    require_table_shape,
    select,
)
from daskboot.io.graphs import then
from daskboot.io.meanings import pandas_meaning
from daskboot.io.source import Needs, Partitions, Source
from daskboot.meaning import NUMBER, Meaning


class DaskFrameSource(Source):
    """A Dask frame, in the partitions that it has once it is optimised."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        meta = frame._meta
        self.columns = [*meta.columns, *index_levels(meta)]
        self.numeric = measurable_columns(meta)

    def meaning(self, column: Hashable) -> Meaning:
        declared = select(self.frame._meta, [column], ()).iloc[:, 0]
        if declared.dtype != object:
            return pandas_meaning(declared)
        frame = self.frame[[column] if column in self.frame.columns else []]
        return _meaning_of_objects((part.compute() for part in frame.partitions), column)

    def partitions(self, needs: Needs) -> Partitions:
        meta = self.frame._meta
        for name in needs.names:
            find(name, self.columns, self.name, exact=True)
        for name in needs.numbers:
            if name in meta.columns and isinstance(meta[name].dtype, pd.StringDtype):
                raise not_numbers(name, self.name, "text")
        select(meta, needs.names, needs.numbers)
        # Selecting columns may fuse partitions, so the graph and its keys come from one object.
        frame = self.frame[[name for name in needs.names if name in meta.columns]].optimize()
        raw = Partitions(dict(frame.__dask_graph__()), frame.__dask_keys__())
        return then(raw, "columns", select, needs.names, needs.numbers)


class DaskArraySource(Source):
    """A Dask array of one or two dimensions, one partition for each run of rows."""

    def __init__(self, array: Any) -> None:
        require_table_shape(array.shape)
        if array.ndim == 2 and pd.isna(array.shape[1]):
            raise DaskbootError(
                "The Dask array has an unknown number of columns. "
                "Call compute_chunk_sizes() on it first."
            )
        self.array = array
        names = [UNNAMED] if array.ndim == 1 else list(range(array.shape[1]))
        self.columns = list(array.dtype.names or names)
        self.numeric = [name for name in self.columns if self._dtype(name).kind in "biuf"]
        self.numeric = self.numeric or [n for n in self.columns if self._dtype(n).kind == "m"]

    def _dtype(self, name: Hashable) -> Any:
        return self.array.dtype[name] if self.array.dtype.names else self.array.dtype

    def meaning(self, column: Hashable) -> Meaning:
        if self._dtype(column).kind != "O":
            return pandas_meaning(pd.Series(np.empty(0, self._dtype(column))))
        blocks = (self.array.blocks[number] for number in range(self.array.numblocks[0]))
        return _meaning_of_objects((array_frame(block.compute()) for block in blocks), column)

    def partitions(self, needs: Needs) -> Partitions:
        from dask.core import flatten

        for name in needs.names:
            self.require(name)
        for name in needs.numbers:
            if self._dtype(name).kind not in "biufmO":
                raise not_numbers(name, self.name, f"{self._dtype(name)} values")
        array = self.array if self.array.ndim == 1 else self.array.rechunk({1: -1})
        keys = list(flatten(array.__dask_keys__()))
        raw = Partitions(dict(array.__dask_optimize__(array.__dask_graph__(), keys)), keys)
        return then(raw, "columns", _select_from_block, needs.names, needs.numbers)


def _meaning_of_objects(parts: Iterable[pd.DataFrame], column: Hashable) -> Meaning:
    """Only the values tell decimals, dates and text apart, so the first that has any is read."""
    for part in parts:
        if (values := select(part, [column], ()).iloc[:, 0]).notna().any():
            return pandas_meaning(values)
    return NUMBER


def _select_from_block(
    block: Any, names: Sequence[Hashable], numbers: Sequence[Hashable]
) -> pd.DataFrame:
    return select(array_frame(block), names, numbers)
