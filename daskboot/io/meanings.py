"""What the types of Arrow and pandas say that a column means."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from daskboot.io.columns import find, is_duration, is_number, plain_type
from daskboot.meaning import CATEGORY, DATE, NUMBER, Meaning

NUMBER_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
_OBJECTS = {
    **dict.fromkeys([*NUMBER_OBJECTS, "timedelta", "timedelta64", "empty"], NUMBER),
    **dict.fromkeys(["date", "datetime", "datetime64", "time"], DATE),
}
"""By the names that pandas infers."""


def pandas_column(schema: pa.Schema, name: str) -> dict[str, Any]:
    """What a column was in the pandas frame that the table was made from, if it was."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return next((column for column in columns if column["name"] == name), {})


def field_meaning(schema: pa.Schema, column: Hashable) -> Meaning:
    """A dictionary may be only a way to store values, unless pandas or R made it of a category."""
    field = schema.field(find(column, schema.names, "the data"))
    meaning, is_dictionary = arrow_meaning(field.type), pa.types.is_dictionary(field.type)
    is_factor = is_dictionary and b"r" in (schema.metadata or {})
    was = pandas_column(schema, field.name)
    if meaning.order != "sorted" or not (is_factor or was.get("pandas_type") == "categorical"):
        return meaning
    was_ordered = (was.get("metadata") or {}).get("ordered")
    order: Any = "listed" if is_dictionary else "lost" if was_ordered else "sorted"
    return Meaning("category", order, is_number(field.type))


def arrow_meaning(kind: pa.DataType) -> Meaning:
    if pa.types.is_dictionary(kind) and kind.ordered:
        return Meaning("category", "ranked", is_number(kind))
    kind = plain_type(kind.value_type if pa.types.is_run_end_encoded(kind) else kind)
    if pa.types.is_floating(kind):
        return _floats(kind.byte_width)
    if is_number(kind) or is_duration(kind) or pa.types.is_null(kind):
        return NUMBER
    return DATE if pa.types.is_temporal(kind) else CATEGORY


def pandas_meaning(values: pd.Series) -> Meaning:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
        has_numbers = pandas_meaning(levels.to_series()).kind == "number"
        if has_numbers and levels.is_monotonic_increasing:
            return replace(CATEGORY, has_numbers=True)
        return Meaning("category", "ranked" if dtype.ordered else "listed", has_numbers)
    if isinstance(dtype, pd.ArrowDtype):
        return arrow_meaning(dtype.pyarrow_dtype)
    if isinstance(dtype, pd.SparseDtype):
        dtype = dtype.subtype
    if pd.api.types.is_object_dtype(dtype):
        return _OBJECTS.get(pd.api.types.infer_dtype(values.dropna()), CATEGORY)
    if dtype.kind == "f":
        return _floats(dtype.itemsize)
    return NUMBER if dtype.kind in "bium" else DATE if dtype.kind == "M" else CATEGORY


def _floats(size: int) -> Meaning:
    return replace(NUMBER, rounding=float(np.finfo(f"f{size}").eps)) if size < 8 else NUMBER
