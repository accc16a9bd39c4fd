"""A partition as the engine holds it: only the values, with each group's rows side by side."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, offsets_of, run_starts
from daskboot.engine.keys import encode_key, hash_levels
from daskboot.engine.values import Values, as_floats, as_given, as_order, as_units, column_of
from daskboot.errors import DaskbootError
from daskboot.io import Needs
from daskboot.kernels.grouping import order_by_label
from daskboot.kernels.streams import GOLDEN, derive
from daskboot.request import Request
from daskboot.samples.rows import Batch, Columns, take, take_runs, value_columns
from daskboot.schemes.distinct import varied_runs

PLACE_BITS = 36


@dataclass(frozen=True)
class Reading:
    """The columns to read from each partition, and what to make of them."""

    keys: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    numbers: tuple[Hashable, ...] = ()
    """The columns that must hold numbers."""
    roles: dict[str, Hashable] = field(default_factory=dict)
    floats: bool = False
    """Makes every value a float, since no function will see its type."""
    places: bool = False
    """Adds the column "place", which rises with a row's place in the input."""
    keeps_missing: bool = False
    """Keeps the rows with missing values, and adds the column "valid"."""
    refuses_missing: bool = False

    @classmethod
    def of(cls, request: Request) -> "Reading":
        scheme, roles = request.scheme, request.scheme.roles
        named = [metric for metric in request.metrics if metric.statistic.reads != "rows"]
        numbers = [request.columns[column] for metric in named for column in metric.columns]
        numbers += [request.columns[0], roles["fitted"]] if "fitted" in roles else []
        return cls(
            request.keys,
            request.columns,
            tuple(dict.fromkeys(numbers)),
            roles,
            floats="rows" not in request.reads,
            places=not request.mergeable,
            keeps_missing=scheme.sees_gaps or request.method == "resamples",
            refuses_missing=request.missing == "raise",
        )

    @property
    def needs(self) -> Needs:
        units = [name for role, name in self.roles.items() if role == "unit"]
        others = [*self.columns, *(name for role, name in self.roles.items() if role != "unit")]
        others = [name for name in dict.fromkeys(others) if name not in self.numbers]
        return Needs(self.numbers, (*self.keys, *units), tuple(others))


@dataclass(frozen=True)
class Count:
    """What the client learns of a partition. A run is its rows of one group."""

    levels: Sequence[pd.Index]
    codes: Array
    """Each run's level of each key, or −1."""
    lengths: Array
    valid: Array
    missing: Array
    infinite: Array
    typical: Array
    varied: Array
    dtypes: Sequence[np.dtype[Any]]
    size: int
    """The partition's bytes."""
    digest: bytes
    """Of the groups and their values, whatever their order."""


@dataclass(frozen=True)
class Partition:
    columns: Columns
    starts: Array
    count: Count

    def __sizeof__(self) -> int:  # For Dask, which spills by size.
        return self.count.size

    def runs(self, places: Array) -> Columns:
        """The rows of some of its runs, end to end."""
        return take_runs(self.columns, self.starts[places], self.count.lengths[places])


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


_READERS = {"order_by": as_order, "unit": as_units}


def _values(frame: Any, reading: Reading) -> tuple[Columns, Array | None, bool]:
    """The columns to carry, which rows are missing, and whether anything may be infinite."""
    columns: Columns = {}
    missing, unchecked = None, False
    for role, name in (*enumerate(reading.columns), *reading.roles.items()):
        read = _floats if reading.floats or isinstance(role, str) else as_given
        columns[role], absent = _READERS.get(str(role), read)(column_of(frame, name))
        unchecked |= absent is not None
        if absent is not None and absent.any():
            if reading.refuses_missing:
                raise DaskbootError(
                    f'Column "{name}" has missing values, and missing="raise" was asked. '
                    'Fill them, or use missing="drop" to leave out and count those rows.'
                )
            missing = absent if missing is None else missing | absent
    return columns, missing, unchecked


def encode(frame: Any, reading: Reading, number: int, expected: bytes | None = None) -> Partition:
    """Group partition `number`. On a later pass, it must have the `expected` digest."""
    rows = len(frame)
    encoded = [encode_key(column_of(frame, name)) for name in reading.keys]
    codes, levels = [own for own, _ in encoded], [names for _, names in encoded]
    order, starts = _group(_labels(codes, levels, rows), rows)
    columns, missing, unchecked = _values(frame, reading)
    first_rows = starts if order is None else order[starts]
    if order is not None:
        columns, missing = take(columns, order), None if missing is None else missing[order]
    if reading.places:
        columns["place"] = (np.arange(rows) if order is None else order) + (number << PLACE_BITS)
    lengths = np.diff(starts, append=rows)
    absent = 0 * lengths if missing is None else np.add.reduceat(missing, starts, dtype=int)
    valid_rows = lengths - absent
    if reading.keeps_missing:
        columns["valid"] = np.ones(rows, bool) if missing is None else ~missing
    elif missing is not None:
        columns, lengths, missing = take(columns, ~missing), valid_rows, None
    batch = Batch.of_groups(columns, lengths, starts)

    run_codes = np.empty((len(starts), len(codes)), np.int64)
    hashes = np.full(len(starts), GOLDEN)
    for k, own in enumerate(codes):
        used, places = np.unique(np.broadcast_to(own, rows)[first_rows], return_inverse=True)
        run_codes[:, k] = places - (used < 0).any()
        if np.count_nonzero(used >= 0) < len(levels[k]):
            levels[k] = levels[k].take(used[used >= 0])
        hashes = derive(hashes, hash_levels(levels[k])[run_codes[:, k]])
    # Runs are listed by hash, so a frame that gives its rows in another order on the next
    # pass, as after a shuffle, still matches its plan.
    listed = np.argsort(hashes, kind="stable")
    per_run = partial(_per_run, batch.offsets)
    infinite = np.zeros((len(starts), len(reading.columns)), bool)
    digest = hashlib.blake2b(hashes[listed].tobytes() + lengths[listed].tobytes(), digest_size=8)
    for c, column in enumerate(value_columns(columns)):
        if column.dtype.kind in "iuf":
            digest.update(per_run(column.view(np.uint64))[listed].tobytes())
        if column.dtype.kind == "f" and unchecked:
            infinite[:, c] = per_run(np.isinf(column) & (True if missing is None else ~missing)) > 0
    if expected is not None and digest.digest() != expected:
        raise DaskbootError(
            "The data gave other rows when it was read again. A file has changed, or the Dask "
            "frame holds a random step such as sample(): persist it, or write it to Parquet first."
        )
    count = Count(
        levels,
        run_codes[listed],
        lengths[listed],
        valid_rows[listed],
        absent[listed],
        infinite[listed],
        batch.typical()[listed],
        np.ones(len(starts), bool) if reading.places else varied_runs(batch)[listed],
        [column.dtype for column in value_columns(columns)],
        sum(c.nbytes * (8 if c.dtype == object else 1) for c in columns.values()),
        digest.digest(),
    )
    return Partition(columns, batch.offsets[:-1][listed], count)


def _per_run(offsets: Array, values: Array) -> Array:
    sums = np.zeros(len(offsets) - 1, np.uint64)
    filled = np.diff(offsets) > 0
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled], dtype=np.uint64)
    return sums
