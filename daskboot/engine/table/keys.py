"""Key columns: codes inside a partition, sorted levels across them, and stable hashes."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from daskboot.arrays import Array, run_starts
from daskboot.errors import DaskbootError
from daskboot.io.columns import may_hold
from daskboot.kernels.grouping import hash_texts
from daskboot.kernels.jit import frozen
from daskboot.kernels.streams import derive

MISSING_HASH = np.uint64(0x6D697373696E67)


def encode_key(column: Any) -> tuple[Array, pd.Index]:
    """Each row's place among the distinct levels, −1 if missing. A constant column has one code."""
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.CategoricalDtype):
            every = np.arange(len(column.dtype.categories))
            levels = pd.CategoricalIndex(pd.Categorical.from_codes(every, dtype=column.dtype))
            return column.cat.codes.to_numpy(), levels
        try:
            codes, levels = pd.factorize(column)
        except (TypeError, pa.ArrowNotImplementedError):
            raise _not_labels(column.name) from None
        return codes, levels
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.to_pandas()  # Periods, intervals and UUIDs come back as what they were.
        return encode_key(column)
    if pa.types.is_nested(column.type):
        raise _not_labels(column.type)
    if pa.types.is_null(column.type):
        return np.array([-1]), pd.Index([], dtype=object)
    if pa.types.is_integer(column.type) and _is_constant(column):
        column = column[:1]
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    column = column.unify_dictionaries()
    if not column.num_chunks:
        return np.empty(0, np.int64), pd.Index([], dtype=object)
    recode, levels = _distinct(column.chunk(0).dictionary)
    if column.type.ordered:
        levels = pd.CategoricalIndex(levels, categories=levels, ordered=True)
    if len(recode) == 1 and not column.null_count:
        return recode, levels
    indices = pa.chunked_array([chunk.indices for chunk in column.chunks])
    codes = (indices.cast(pa.int64()).fill_null(-1) if column.null_count else indices).to_numpy()
    return (codes if len(levels) == len(recode) else np.append(recode, -1)[codes]), levels


def _distinct(dictionary: pa.Array) -> tuple[Array, pd.Index]:
    """A dictionary may itself hold repeats, nulls and NaN."""
    if len(dictionary) == 1 and pa.types.is_string(dictionary.type) and not dictionary.null_count:
        return np.zeros(1, np.int64), _one_text(dictionary[0].as_py())
    codes, levels = pd.factorize(dictionary.to_pandas())
    return codes, levels


@lru_cache(maxsize=1024)
def _one_text(text: str) -> pd.Index:
    """Sorted data has one key in most partitions, and pandas is slow to make an index."""
    return pd.Index([text])


def _is_constant(column: pa.ChunkedArray) -> bool:
    if not len(column) or column.null_count or column[0] != column[-1]:
        return False
    least, most = pc.min_max(column).values()
    return bool(least == most)


def _not_labels(what: object) -> DaskbootError:
    return DaskbootError(
        f'A key column ("{what}") holds lists or other nested values. Turn them into text first.'
    )


def label_text(value: Any) -> str:
    if isinstance(value, float | np.floating | Decimal):
        return (
            str(int(value)) if np.isfinite(float(value)) and value % 1 == 0 else repr(float(value))
        )
    if isinstance(value, datetime.datetime):
        moment = pd.Timestamp(value)
        if moment.tz is not None:
            return str(moment.tz_convert("UTC"))
        return str(moment.date() if moment == moment.normalize() else moment)
    return str(value)


def as_texts(levels: pd.Index) -> Any:
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.astype(levels.categories.dtype)
    if levels.dtype.kind in "iu":
        return pa.array(levels.to_numpy()).cast(pa.large_string())
    is_text = pd.api.types.is_string_dtype(levels)
    texts = pa.array(
        levels.array if is_text else [label_text(v) for v in levels], pa.large_string()
    )
    return (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).cast(
        pa.large_string()
    )


def text_buffers(texts: Any) -> tuple[Array, Array]:
    """The bytes of some Arrow texts, and the offsets of each in them."""
    texts = texts.cast(pa.large_string())
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    _, offsets, data = texts.buffers()
    bounds = (
        np.frombuffer(offsets, np.int64)[texts.offset :] if len(texts) else np.zeros(1, np.int64)
    )
    return frozen(np.frombuffer(data or b"", np.uint8)), frozen(bounds[: len(texts) + 1])


def hash_levels(levels: pd.Index) -> Array:
    """A hash of each level, then one for a missing key, which code −1 therefore finds.

    The hash is of the value's text, so a key gives the same draws from CSV as from Parquet.
    For that, "1.0" counts as "1".
    """
    texts = as_texts(levels)
    texts = texts if levels.dtype.kind in "iu" else without_point_zero(texts)
    return np.append(hash_texts(*text_buffers(texts)), MISSING_HASH)


def without_point_zero(texts: Any) -> Any:
    if not may_hold(texts, ".0"):
        return texts
    return pc.replace_substring_regex(texts, r"^(-?\d+)\.0$", r"\1")


def unite_levels(parts: Sequence[pd.Index]) -> tuple[pd.Index, list[Array]]:
    """The distinct levels of several partitions, and the place there of each one's own."""
    codes, levels = pd.factorize(_join([part for part in parts if len(part)] or parts[:1]))
    return levels, np.split(codes, np.cumsum([len(part) for part in parts])[:-1])


class KeyColumn:
    """One key column over the whole table. The missing key has the last code."""

    def __init__(self, parts: Sequence[pd.Index], untyped: bool) -> None:
        levels, codes = unite_levels(parts)
        if isinstance(levels.dtype, pd.StringDtype):  # Dask swaps pandas' kind of text for another.
            levels = pd.Index(levels.to_numpy(object))
        levels = _typed(levels) if untyped else levels
        try:
            order = levels.argsort()
        except TypeError:  # Numbers beside text.
            order = np.array(sorted(range(len(levels)), key=lambda i: _mixed_order(levels[i])))
        self.levels: pd.Index = levels.take(order)
        rank = np.argsort(order)
        self.recode = [np.append(rank[own], len(levels)) for own in codes]
        """For each partition, from its own codes to the table's."""
        self.hashes = hash_levels(self.levels)

    @property
    def distinct_hashes(self) -> Array:
        """The hashes, with levels of the same text, such as 1 and "1", told apart."""
        order = np.argsort(self.hashes, kind="stable")
        starts = run_starts(self.hashes[order])
        repeat = np.empty(len(order), np.int64)
        repeat[order] = np.arange(len(order)) - np.repeat(
            starts, np.diff(starts, append=len(order))
        )
        return np.where(repeat > 0, derive(self.hashes, repeat), self.hashes)

    def values(self, codes: Array) -> pd.Series:
        """The keys with these codes, in their own type."""
        missing = codes == len(self.levels)
        levels = pd.Series(self.levels, dtype=self.levels.dtype)
        if missing.any() and levels.dtype.kind in "biu":
            levels = levels.convert_dtypes()
        taken = levels.array.take(np.where(missing, -1, codes), allow_fill=True)
        return pd.Series(taken, dtype=levels.dtype)

    def find(self, value: Any) -> int | None:
        """The code of a level that is given as itself or, as on a command line, as text."""
        levels = self.levels.tolist()
        for same in (
            lambda level: level == value,
            lambda level: label_text(level) == label_text(value),
        ):
            for code, level in enumerate(levels):
                if same(level) is True or same(level) is np.True_:
                    return code
        return None


def _mixed_order(value: Any) -> tuple[bool, float, str]:
    number = isinstance(value, int | float | np.number)
    return not number, float(value) if number else 0.0, f"{value} {type(value).__name__}"


def _join(parts: Sequence[pd.Index]) -> pd.Index:
    if all(isinstance(part, pd.CategoricalIndex) for part in parts) and not all(
        part.categories.equals(parts[0].categories) for part in parts
    ):
        ordered = all(part.ordered for part in parts)
        categories = [part.array for part in parts]
        return pd.CategoricalIndex(
            pd.api.types.union_categoricals(categories, not ordered, ignore_order=True)
        )
    return parts[0].append(list(parts[1:])) if len(parts) > 1 else parts[0]


def _typed(levels: pd.Index) -> pd.Index:
    """Text keys as numbers or booleans, if every one would be written back just as it is."""
    texts = levels.tolist()
    if not texts or not all(isinstance(text, str) for text in texts):
        return levels
    if set(texts) <= {"True", "False"}:
        return pd.Index([text == "True" for text in texts])
    for kind, dtype in ((int, np.int64), (float, np.float64)):
        try:
            numbers = np.array([kind(text) for text in texts], dtype)
        except (ValueError, OverflowError):
            continue
        spelt = (
            text in (str(n), label_text(n)) for text, n in zip(texts, numbers.tolist(), strict=True)
        )
        if np.isfinite(numbers).all() and len(set(numbers)) == len(texts) and all(spelt):
            return pd.Index(numbers)
    return levels
