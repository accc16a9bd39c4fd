"""A partition as the engine holds it: only the values, with each group's rows side by side."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, offsets_of, ranges, run_starts
from daskboot.engine.keys import encode_key, hash_levels
from daskboot.engine.values import Values, as_floats, as_given, as_order, as_units, column_of
from daskboot.errors import DaskbootError
from daskboot.estimation.distinct import varied_segments
from daskboot.estimation.layout import Batch
from daskboot.io import Needs
from daskboot.kernels.grouping import order_by_label
from daskboot.kernels.streams import GOLDEN, derive
from daskboot.request import Request
from daskboot.statistics import Function

_PLACE_BITS = 36


@dataclass(frozen=True)
class Recipe:
    """What to take from each partition."""

    keys: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    folds: bool
    """Floats without missing rows, rather than all that a whole stratum carries."""
    numbers: tuple[Hashable, ...] = ()
    order_by: Hashable | None = None
    units: Hashable | None = None
    fitted: Hashable | None = None
    refuses_missing: bool = False

    @classmethod
    def of(cls, request: Request) -> "Recipe":
        scheme = request.scheme
        named = [o for o in request.outputs if not isinstance(o.statistic, Function)]
        numbers = [request.columns[column] for output in named for column in output.columns]
        numbers += [] if scheme.fitted is None else [request.columns[0], scheme.fitted]
        return cls(
            request.keys,
            request.columns,
            request.folds,
            tuple(dict.fromkeys(numbers)),
            scheme.order_by,
            scheme.units,
            scheme.fitted,
            request.missing == "raise",
        )

    @property
    def needs(self) -> Needs:
        others = [
            c for c in (*self.columns, self.order_by) if c is not None and c not in self.numbers
        ]
        units = () if self.units is None else (self.units,)
        return Needs(self.numbers, (*self.keys, *units), tuple(dict.fromkeys(others)))


@dataclass(frozen=True)
class Count:
    """What the client learns of a partition. A piece is its rows of one group."""

    levels: Sequence[pd.Index]
    codes: Array
    """Each piece's level of each key, or −1."""
    lengths: Array
    valid: Array
    missing: Array
    infinite: Array
    typical: Array
    varied: Array
    dtypes: Sequence[np.dtype[Any]]
    size: int
    """The chunk's bytes."""
    digest: bytes
    """Of the groups and their values, whatever their order."""


@dataclass(frozen=True)
class Chunk:
    columns: Sequence[Array]
    starts: Array
    count: Count

    def __sizeof__(self) -> int:  # For Dask, which spills by size.
        return self.count.size


def take_runs(columns: Sequence[Array], starts: Array, lengths: Array) -> list[Array]:
    """These runs of rows, end to end; a view if they already are."""
    starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    if len(starts) == 0:
        return [column[:0] for column in columns]
    stops = starts + lengths
    first = np.flatnonzero(np.append(True, starts[1:] != stops[:-1]))
    runs = starts[first], stops[np.append(first[1:], len(stops)) - 1]
    if len(first) == 1:
        return [column[runs[0][0] : runs[1][0]] for column in columns]
    if len(first) * 500 < lengths.sum():
        return [np.concatenate([c[a:b] for a, b in zip(*runs, strict=True)]) for c in columns]
    rows = ranges(starts, lengths)
    return [column[rows] for column in columns]


def _labels(codes: Sequence[Array], levels: Sequence[pd.Index], rows: int) -> Array | None:
    """A small number for each row's combination of keys; None if all rows have the same."""
    labels, count = None, 1
    for own, names in zip(codes, levels, strict=True):
        if len(own) > 1:
            width = len(names) + 1
            labels = np.add(own, 1 if labels is None else labels * width + 1, dtype=np.int64)
            count *= width
            if count > max(rows, 2**16):
                labels, distinct = pd.factorize(labels)
                count = len(distinct)
    return labels


def _group(labels: Array | None, rows: int) -> tuple[Array | None, Array]:
    """The row order that brings equal labels together, if one is needed, and where each begins."""
    if labels is None:
        return None, np.zeros(min(rows, 1), np.int64)
    changes = np.count_nonzero(labels[1:] != labels[:-1])
    if changes <= labels.max():
        starts = run_starts(labels)
        if len(np.unique(labels[starts])) == len(starts):
            return None, starts
    counts = np.bincount(labels)
    offsets = offsets_of(counts)
    return order_by_label(labels, offsets), offsets[:-1][counts > 0]


def _floats(column: Any) -> Values:
    floats = as_floats(column)
    return floats, None if np.isfinite(floats).all() else np.isnan(floats)


def _values(partition: Any, recipe: Recipe) -> tuple[list[Array], Array | None, bool]:
    """The columns to carry, which rows are missing, and whether anything may be infinite."""
    readers = [(name, _floats if recipe.folds else as_given) for name in recipe.columns]
    readers += [(recipe.order_by, as_order), (recipe.units, as_units), (recipe.fitted, _floats)]
    columns, missing, unchecked = [], None, False
    for name, read in readers:
        if name is None:
            continue
        values, absent = read(column_of(partition, name))
        columns.append(values)
        unchecked |= absent is not None
        if absent is not None and absent.any():
            if recipe.refuses_missing:
                raise DaskbootError(
                    f'Column "{name}" has missing values, and missing="raise" was asked. '
                    'Fill them, or use missing="drop" to leave out and count those rows.'
                )
            missing = absent if missing is None else missing | absent
    return columns, missing, unchecked


def encode(partition: Any, recipe: Recipe, number: int, expected: bytes | None = None) -> Chunk:
    """Group partition `number`. On a later pass, it must have the `expected` digest."""
    rows = len(partition)
    encoded = [encode_key(column_of(partition, name)) for name in recipe.keys]
    codes, levels = [own for own, _ in encoded], [names for _, names in encoded]
    order, starts = _group(_labels(codes, levels, rows), rows)
    columns, missing, unchecked = _values(partition, recipe)
    if not recipe.folds:
        valid = np.ones(rows, bool) if missing is None else ~missing
        columns += [valid, np.arange(rows) + (number << _PLACE_BITS)]
    first_rows = starts if order is None else order[starts]
    if order is not None:
        columns = [column[order] for column in columns]
        missing = None if missing is None else missing[order]
    lengths = np.diff(starts, append=rows)
    absent = (
        np.zeros_like(lengths) if missing is None else np.add.reduceat(missing, starts, dtype=int)
    )
    valid_rows = lengths - absent
    if recipe.folds and missing is not None:
        columns, lengths, missing = [column[~missing] for column in columns], valid_rows, None
    batch = Batch(columns[: len(recipe.columns)], offsets_of(lengths), starts, starts)

    piece_codes = np.empty((len(starts), len(codes)), np.int64)
    hashes = np.full(len(starts), GOLDEN)
    for k, own in enumerate(codes):
        used, places = np.unique(np.broadcast_to(own, rows)[first_rows], return_inverse=True)
        piece_codes[:, k] = places - (used < 0).any()
        if np.count_nonzero(used >= 0) < len(levels[k]):
            levels[k] = levels[k].take(used[used >= 0])
        hashes = derive(hashes, hash_levels(levels[k])[piece_codes[:, k]])
    # Pieces are listed by hash, so a frame that gives its rows in another order on the next
    # pass, as after a shuffle, still matches its plan.
    listed = np.argsort(hashes, kind="stable")
    per_piece = partial(_per_piece, batch.offsets)
    infinite = np.zeros((len(starts), len(recipe.columns)), bool)
    digest = hashlib.blake2b(hashes[listed].tobytes() + lengths[listed].tobytes(), digest_size=8)
    for c, column in enumerate(batch.columns):
        if column.dtype.kind in "iuf":
            digest.update(per_piece(column.view(np.uint64))[listed].tobytes())
        if column.dtype.kind == "f" and unchecked:
            infinite[:, c] = (
                per_piece(np.isinf(column) & (True if missing is None else ~missing)) > 0
            )
    if expected is not None and digest.digest() != expected:
        raise DaskbootError(
            "The data gave other rows when it was read again. A file has changed, or the Dask "
            "frame holds a random step such as sample(): persist it, or write it to Parquet first."
        )
    count = Count(
        levels,
        piece_codes[listed],
        lengths[listed],
        valid_rows[listed],
        absent[listed],
        infinite[listed],
        batch.typical()[listed] if recipe.folds else np.empty((len(starts), 0)),
        varied_segments(batch)[listed] if recipe.folds else np.zeros(len(starts), bool),
        [column.dtype for column in columns],
        sum(c.nbytes * (8 if c.dtype == object else 1) for c in columns),
        digest.digest(),
    )
    return Chunk(columns, batch.offsets[:-1][listed], count)


def _per_piece(offsets: Array, values: Array) -> Array:
    sums = np.zeros(len(offsets) - 1, np.uint64)
    filled = np.diff(offsets) > 0
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled], dtype=np.uint64)
    return sums
