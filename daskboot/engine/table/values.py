"""Value columns of Arrow or pandas, as NumPy arrays with a mask of what is missing."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from daskboot.arrays import Array
from daskboot.engine.table.keys import as_texts, encode_key, text_buffers, without_point_zero
from daskboot.io.typed.labels import code_texts
from daskboot.kernels.streams import GOLDEN, derive
from daskboot.kernels.units import name_texts
from daskboot.meaning import Meaning

_FRACTIONS = ("floating", "mixed-integer-float", "decimal")
Values = tuple[Array, Array | None]


def column_of(partition: Any, name: Any) -> Any:
    if isinstance(partition, pd.DataFrame):
        return partition.iloc[:, list(partition.columns).index(name)]
    return partition.column(str(name))


def _plain(column: Any) -> Any:
    """An Arrow column without a dictionary, or a pandas one that Arrow does not back."""
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.CategoricalDtype):
            return pd.Series(np.asarray(column)).infer_objects()
        if not isinstance(column.dtype, pd.ArrowDtype):
            return column
        column = column.array.__arrow_array__()
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def as_floats(column: Any) -> Array:
    """float64, with NaN for what is missing."""
    column = _plain(column)
    if not isinstance(column, pd.Series):
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string())  # Arrow's own cast is not correctly rounded.
        floats: Array = column.cast(pa.float64(), safe=False).to_numpy()
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        floats = column.to_numpy(np.float64)
    else:
        floats = column.to_numpy(np.float64, na_value=np.nan)
    return np.ascontiguousarray(floats)


def as_given(column: Any) -> Values:
    """For a function: whole numbers as int64, other numbers as float64, and the rest as it is."""
    column = _plain(column)
    if not isinstance(column, pd.Series):
        if pa.types.is_decimal(column.type) or pa.types.is_floating(column.type):
            column = pd.Series(as_floats(column), copy=False)
        elif pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
            column = pd.Series(pd.arrays.ArrowExtensionArray(column))
        else:
            column = column.to_pandas(date_as_object=False)
    kind = column.dtype.kind
    if kind == "O" and column.dtype == object:
        inferred = pd.api.types.infer_dtype(column, skipna=True)
        if inferred in ("integer", "boolean"):
            column = column.convert_dtypes()
        kind = "f" if inferred in _FRACTIONS else column.dtype.kind
    if kind == "f":
        floats = as_floats(column)
        return floats, np.isnan(floats)
    missing = column.isna().to_numpy(bool)
    if kind in "biu":
        dtype = (
            bool
            if kind == "b"
            else np.uint64
            if (kind, column.dtype.itemsize) == ("u", 8)
            else np.int64
        )
        return (column.fillna(dtype(0)) if missing.any() else column).to_numpy(dtype), missing
    return column.to_numpy(), missing


def as_order(column: Any) -> Values:
    """Values that sort as a column of numbers, dates or text does."""
    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    return as_given(column)


def as_days(column: Any) -> Values:
    """Dates and times as days since 1970 in UTC, and times of day as shares of a day."""
    column = _plain(column)
    if isinstance(column, pd.Series):
        column = pa.array(column.infer_objects(), from_pandas=True)
    if pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    elif not pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us"))
    ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return ticks / (np.timedelta64(1, "D") / np.timedelta64(1, column.type.unit)), np.isnan(ticks)


def as_units(column: Any) -> Values:
    """A 64-bit name for each row's unit, the same in every partition and for every type."""
    if isinstance(column, pd.Series) and isinstance(column.array, pd.arrays.ArrowExtensionArray):
        column = column.array.__arrow_array__()
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
            return np.ascontiguousarray(column, np.int64).view(np.uint64), None
    elif pa.types.is_signed_integer(column.type) or column.type in (pa.string(), pa.large_string()):
        missing = column.is_null().to_numpy() if column.null_count else None
        if pa.types.is_integer(column.type):
            whole = (column if missing is None else column.fill_null(0)).cast(pa.int64())
            return whole.to_numpy().view(np.uint64), missing
        return name_texts(*text_buffers(column)), missing
    codes, levels = encode_key(column)
    codes = np.broadcast_to(codes, len(column))
    return np.append(name_texts(*text_buffers(as_texts(levels))), np.uint64(0))[codes], codes < 0


def as_joint_units(columns: Sequence[Any]) -> Values:
    """A name for each row's unit, which these columns give together."""
    if len(columns) == 1:
        return as_units(columns[0])
    names, missing = np.full(len(columns[0]), GOLDEN), np.zeros(len(columns[0]), bool)
    for own, lacking in map(as_units, columns):
        names, missing = derive(names, own), missing if lacking is None else missing | lacking
    return names, missing


def as_levels(column: Any) -> Values:
    """A whole number for each distinct value, as a float: 53 bits of its name as a unit."""
    names, missing = as_units(column)
    return ((names * GOLDEN) >> np.uint64(11)).astype(np.float64), missing


def as_answers(column: Any) -> Values:
    """The same, with 1, "1.0" and "true" as one value."""
    codes, levels = encode_key(column)
    texts = without_point_zero(as_texts(levels))
    for word, number in (("false", "0"), ("true", "1")):
        texts = pc.replace_substring_regex(texts, f"(?i)^{word}$", number)
    texts = pa.chunked_array([texts])
    codes = np.broadcast_to(codes, len(column))
    return np.append(as_levels(texts)[0], 0)[codes], codes < 0


def as_ranks(column: Any, ranking: Sequence[Hashable]) -> Values:
    """Each row's place among the whole table's levels."""
    codes, levels = encode_key(column)
    places = pc.index_in(as_texts(levels), as_texts(pd.Index(ranking))).fill_null(0).to_numpy()
    codes = np.broadcast_to(codes, len(column))
    return np.append(places, -1).astype(np.int64)[codes], codes < 0


def with_value_labels(column: Any, meaning: Meaning) -> Any:
    """A labelled column comes as its codes if it is needed as numbers too."""
    is_coded = meaning.value_labels and pa.types.is_floating(column.type)
    return code_texts(column, dict(meaning.value_labels)) if is_coded else column


def has_label(column: Any, labels: Sequence[str]) -> Array:
    """The rows of an Arrow column that hold one of these texts."""
    wanted, none = pa.array(labels), np.zeros(len(column), bool)
    if pa.types.is_dictionary(column.type):
        found = (pc.is_in(chunk.dictionary, wanted).true_count for chunk in column.chunks)
        return pc.is_in(column.cast(pa.string()), wanted).to_numpy() if any(found) else none
    return pc.is_in(column, wanted).to_numpy() if pa.types.is_string(column.type) else none
