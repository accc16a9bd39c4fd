"""From whatever the user gives as `data` to a Source."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from daskboot.errors import DaskbootError
from daskboot.io.source import Source


def open_source(data: Any, where: str | None = None) -> Source:
    """The table that `data` is or names, with only the rows that match `where`."""
    if where is not None:
        raise DaskbootError("`where` is not available yet.")
    return _open(data)


def _is(data: Any, module: str, *classes: str) -> bool:
    """`isinstance` without an import: no object has a class from a module not yet loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(data, tuple(getattr(loaded, c) for c in classes))


def _open(data: Any) -> Source:
    if isinstance(data, Source):
        return data
    import numpy as np
    import pandas as pd
    import pyarrow as pa

    from daskboot.io import dask_data, frames, tables

    many = data if isinstance(data, list | tuple) and data else [data]
    if all(isinstance(item, str | os.PathLike) for item in many):
        from daskboot.io.first import open_paths

        return open_paths(many)
    if _is(data, "dask.dataframe", "Series") or isinstance(data, pd.Series):
        data = frames.series_frame(data)
    if _is(data, "dask.dataframe", "DataFrame"):
        return dask_data.DaskFrameSource(data)
    if _is(data, "dask.array", "Array"):
        return dask_data.DaskArraySource(data)
    if _is(data, "polars", "DataFrame"):
        data = data.to_arrow()
    if isinstance(data, pa.Table):
        return tables.ArrowSource(data)
    if isinstance(data, Mapping):
        data = frames.dict_frame(data)
    if isinstance(data, list | tuple | range | np.ndarray):
        data = frames.array_frame(data)
    if isinstance(data, pd.DataFrame):
        return frames.FrameSource(data)
    raise DaskbootError(f"Cannot use a {type(data).__name__} as data.")
