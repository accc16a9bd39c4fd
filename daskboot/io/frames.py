"""pandas frames and series, and whatever is turned into one: arrays, lists and dicts."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import find, is_number, not_numbers, quoted, seconds
from daskboot.io.graphs import data_nodes, spans
from daskboot.io.meanings import NUMBER_OBJECTS, pandas_meaning
from daskboot.io.source import Needs, Partitions, Source
from daskboot.meaning import Meaning
from daskboot.settings import setting

UNNAMED = "value"
_NUMBER_TYPES = (Real, Decimal, np.bool_)


class FrameSource(Source):
    """A pandas frame. Its partitions are views of it."""

    in_memory = True

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.columns = [*frame.columns, *index_levels(frame)]
        self.numeric = measurable_columns(frame)

    def meaning(self, column: Hashable) -> Meaning:
        return pandas_meaning(select(self.frame, [column], ()).iloc[:, 0])

    def partitions(self, needs: Needs) -> Partitions:
        frame = select(self.frame, needs.names, needs.numbers)
        cuts = spans(len(frame), setting("partition-rows"))
        return data_nodes(frame.iloc[start:stop] for start, stop in cuts)


def index_levels(frame: pd.DataFrame) -> list[Hashable]:
    """The named index levels that no column hides."""
    return [name for name in frame.index.names if name is not None and name not in frame.columns]


def measurable_columns(frame: pd.DataFrame) -> list[Hashable]:
    """The columns to take as values unasked: numbers, or for want of any, durations."""
    numbers = [name for name, values in frame.items() if holds_numbers(values)]
    return numbers or [name for name, values in frame.items() if _holds_durations(values)]


def _holds_durations(values: pd.Series) -> bool:
    if values.dtype == object:
        cells = values.iloc[:1000].dropna()
        return bool(pd.api.types.infer_dtype(cells).startswith("timedelta"))
    return bool(values.dtype.kind == "m")


def holds_numbers(values: pd.Series) -> bool:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return False  # Categories are labels, unless the user names them as values.
    if isinstance(dtype, pd.ArrowDtype):
        return is_number(dtype.pyarrow_dtype)
    if pd.api.types.is_object_dtype(dtype):
        cells = values.iloc[:1000].dropna()
        return bool(len(cells)) and all(isinstance(cell, _NUMBER_TYPES) for cell in cells)
    return bool(dtype.kind in "biuf")


def select(
    frame: pd.DataFrame, names: Sequence[Hashable], numbers: Sequence[Hashable]
) -> pd.DataFrame:
    """The named columns and index levels under a plain index, with `numbers` checked."""
    available = [*frame.columns, *index_levels(frame)]
    chosen = []
    for name in names:
        at = find(name, available, "the data", exact=True)
        if at < frame.shape[1]:
            values = frame.iloc[:, at]
        else:
            values = frame.index.get_level_values(frame.index.names.index(name)).to_series(
                index=frame.index
            )
        if name in numbers:
            values = _as_numbers(values, name)
        chosen.append(pd.Series(values.array, dtype=values.dtype, copy=False))
    out = pd.DataFrame(dict(enumerate(chosen)), index=pd.RangeIndex(len(frame)), copy=False)
    out.columns = pd.Index(names, dtype=object, tupleize_cols=False)
    return out


def _as_numbers(values: pd.Series, name: Hashable) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.categories.dtype.kind in "biuf":
            return values  # The order of its levels may be needed too.
        values = values.astype(object)
    if _holds_durations(values):
        with suppress(pa.ArrowException):  # Some other object is among them, and is blamed below.
            durations = pa.table({"": values}).column(0)
            return pd.Series(seconds(durations, name).to_numpy(), copy=False)
    if holds_numbers(values) and not pd.api.types.is_object_dtype(values.dtype):
        return values
    if not pd.api.types.is_object_dtype(values.dtype) and values.dtype.kind not in "OU":
        raise not_numbers(name, "the data", f"{values.dtype} values")
    present = values.notna().to_numpy()
    cells = values[present]
    if pd.api.types.infer_dtype(cells) not in NUMBER_OBJECTS:
        _refuse_text(cells, name)
    floats = np.full(len(values), np.nan)
    floats[present] = cells.to_numpy(dtype=object).astype(np.float64)
    return pd.Series(floats, copy=False)


def _refuse_text(cells: pd.Series, name: Hashable) -> None:
    """Name the cell to blame. Digits stored as text are blamed only when nothing is worse."""
    objects = cells.to_numpy(dtype=object)
    wrong = [i for i, x in enumerate(objects) if not isinstance(x, _NUMBER_TYPES)]
    if wrong:
        at = next((i for i in wrong if not _spells_number(objects[i])), wrong[0])
        kind = "text" if isinstance(objects[at], str) else type(objects[at]).__name__
        raise DaskbootError(
            f'Column "{name}" of the data holds {kind}, not numbers: row {cells.index[at]} has '
            f"{quoted(objects[at])}. Choose another column, or convert this one with "
            "pandas.to_numeric."
        )


def _spells_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def series_frame(series: Any) -> Any:
    """A pandas or Dask series as a frame of one column."""
    return series.to_frame(UNNAMED if series.name is None else series.name)


def array_frame(array: Any) -> pd.DataFrame:
    """A list, or an array of one or two dimensions, as a frame."""
    if not isinstance(array, np.ndarray):
        array = list(array)
        if not array or not isinstance(array[0], list | tuple | np.ndarray | Mapping):
            return pd.DataFrame({UNNAMED: _column(array)}, copy=False)
        if all(isinstance(row, Mapping) for row in array):
            names = dict.fromkeys(name for row in array for name in row)
            return dict_frame({name: [row.get(name) for row in array] for name in names})
        if not all(isinstance(row, list | tuple | np.ndarray) for row in array) or (
            len({len(row) for row in array}) > 1
        ):
            raise DaskbootError(
                "The rows of the data differ in length. For several samples, give a table "
                "with one column of values and one of labels, and name the labels in `by`."
            )
        return dict_frame(dict(enumerate(map(list, zip(*array, strict=True)))))
    if array.dtype.names and array.ndim == 1:
        return dict_frame({name: array[name] for name in array.dtype.names})
    require_table_shape(array.shape)
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    return dict_frame({UNNAMED: array} if array.ndim == 1 else dict(enumerate(array.T)))


def require_table_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2):
        raise DaskbootError(
            f"The data is an array of shape {shape}. Give one dimension (values) "
            "or two (rows and columns)."
        )


def dict_frame(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Columns side by side, matched by position."""
    for name, values in columns.items():
        listed = hasattr(values, "__len__") and not isinstance(values, str | bytes | Mapping | set)
        if not listed or getattr(values, "ndim", 1) != 1:
            raise DaskbootError(f'Column "{name}" of the data must be a list or a 1-D array.')
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f'"{name}" has {len(values):,}' for name, values in columns.items())
        raise DaskbootError(f"The columns of the data must be of one length: {lengths}.")
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DaskbootError(
            "The series in the data have different indexes, so it is not clear which values "
            "share a row. Align them with pandas.DataFrame(data) first."
        )
    return pd.DataFrame({name: _column(values) for name, values in columns.items()}, copy=False)


def _column(values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, np.ma.MaskedArray):
        # Nullable types keep whole numbers exact, which matters in a key.
        data = values.data
        column = pd.Series(pd.array(data) if data.dtype.kind in "biu" else data)
        return column.mask(np.ma.getmaskarray(values))
    if isinstance(values, list | tuple) and _are_whole_with_gaps(values):
        return pd.Series(pd.array([None if pd.isna(cell) else cell for cell in values]))
    return pd.Series(values, copy=False, dtype=None if len(values) else np.float64)


def _are_whole_with_gaps(cells: Sequence[Any]) -> bool:
    """pandas would make floats of these, and so merge labels of over 15 digits."""
    if pd.api.types.infer_dtype(cells, skipna=True) not in ("integer", "boolean"):
        return False
    gaps = pd.isna(np.array(cells, object))
    return bool(gaps.any()) and any(
        cell is None if gap else abs(cell) > 2**53 for cell, gap in zip(cells, gaps, strict=True)
    )
