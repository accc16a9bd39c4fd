"""A partition as the engine holds it: only the values, with each group's rows side by side."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, offsets_of, run_starts
from daskboot.engine.table.keys import encode_key, hash_levels
from daskboot.engine.table.reading import Reading, doubtful_rows, read_columns
from daskboot.engine.table.values import column_of
from daskboot.errors import DaskbootError
from daskboot.kernels.grouping import count_labels, order_by_label
from daskboot.kernels.jit import frozen
from daskboot.kernels.streams import GOLDEN, derive
from daskboot.kernels.units import sketch_units
from daskboot.samples.rows import Batch, Columns, take, take_runs, value_columns
from daskboot.schemes.distinct import varied_runs
from daskboot.statistics import Mask

_PLACE_BITS = 36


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
    others: dict[Hashable, Array]
    """Further counts of each run's rows, where there are any."""
    sketch: Array | None = None
    """Of the distinct units."""
    hashes: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    """Of each run's keys, in ascending order."""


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


def _labels(
    codes: Sequence[Array], levels: Sequence[pd.Index], rows: int
) -> tuple[Array | None, int]:
    """A number below a small count for each row's keys; None if all rows have the same."""
    labels, count = None, 1
    for own, names in zip(codes, levels, strict=True):
        if len(own) > 1:
            count *= (width := len(names) + 1)
            kind = np.int32 if count < 2**31 else np.int64
            if labels is None:
                labels = np.add(own, 1, dtype=kind)
            else:
                labels = labels.astype(kind, copy=False)
                labels *= width
                labels += own
                labels += 1
            if count > max(rows, 2**16):
                labels, distinct = pd.factorize(labels)
                count = len(distinct)
    return labels, count


def _group(labels: Array | None, count: int, rows: int) -> tuple[Array | None, Array]:
    """The row order that brings equal labels together, if one is needed, and where each begins."""
    if labels is None:
        return None, np.zeros(min(rows, 1), np.int64)
    labels = labels.astype(np.int32, copy=False)
    if np.count_nonzero(labels[1:] != labels[:-1]) < count:
        starts = run_starts(labels)
        if len(np.unique(labels[starts])) == len(starts):
            return None, starts
    counts = count_labels(labels, count)
    offsets = offsets_of(counts)
    return order_by_label(labels, offsets), offsets[:-1][counts > 0]


def encode(frame: Any, reading: Reading, number: int, expected: bytes | None = None) -> Partition:
    """Group partition `number`. On a later pass, it must have the `expected` digest."""
    rows = len(frame)
    encoded = [encode_key(column_of(frame, name)) for name in reading.keys]
    codes, levels = [own for own, _ in encoded], [names for _, names in encoded]
    order, starts = _group(*_labels(codes, levels, rows), rows)
    columns, gaps = read_columns(frame, reading)
    gaps |= doubtful_rows(frame, reading)
    first_rows = starts if order is None else order[starts]
    if order is not None:
        columns, gaps = take(columns, order), take(gaps, order)
    if reading.places:
        columns["place"] = (np.arange(rows) if order is None else order) + (number << _PLACE_BITS)
    if reading.survey:
        columns = {"unit": columns["place"].view(np.uint64), "weights": np.ones(rows)} | columns
    batch = Batch.of_groups(columns, np.diff(starts, append=rows), starts)
    lacking = {name: add_runs(own, batch.offsets, np.int64) for name, own in gaps.items()}
    missing = lacking.pop("missing", 0 * starts)
    if reading.keeps_missing:
        columns["valid"] = ~gaps.get("missing", np.zeros(rows, bool))
    elif "missing" in gaps:
        batch = batch.where(~gaps["missing"])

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
    digest = _digest(batch, hashes, listed)
    if expected is not None and digest != expected:
        raise DaskbootError(
            "The data gave other rows when it was read again. A file has changed, or the Dask "
            "frame holds a random step such as sample(): persist it, or write it to Parquet first."
        )
    count = count_runs(batch, run_codes, listed, first_pass=expected is None)
    others = {name: own[listed] for name, own in lacking.items()} | count.others
    count = replace(count, levels=levels, missing=missing[listed], digest=digest, others=others)
    count = replace(count, hashes=hashes[listed])
    if "unit" in columns and expected is None:
        count = replace(
            count, sketch=sketch_units(frozen(batch.columns["unit"]), batch.offsets, hashes)
        )
    return Partition(batch.columns, batch.offsets[:-1][listed], count)


def _digest(batch: Batch, hashes: Array, listed: Array) -> bytes:
    parts = [hashes, np.diff(batch.offsets)]
    for name, column in batch.columns.items():
        if column.dtype.kind in "iuf" and name != "place":
            parts.append(add_runs(column.view(np.uint64), batch.offsets))
    return hashlib.blake2b(b"".join(own[listed].tobytes() for own in parts), digest_size=8).digest()


def count_runs(
    batch: Batch, codes: Array, listed: Array | slice = slice(None), first_pass: bool = True
) -> Count:
    """The runs in the order `listed`. A later pass needs only their lengths."""
    columns, values = batch.columns, value_columns(batch.columns)
    lengths, valid = np.diff(batch.offsets)[listed], columns.get("valid", True)

    def rows_with(marks: Array) -> Array:
        return add_runs(marks & valid, batch.offsets, np.int64)[listed]

    infinite = np.zeros((len(lengths), len(values)), bool)
    others: dict[Hashable, Array] = {}
    for c, column in enumerate(values if first_pass else ()):
        if column.dtype.kind == "f" and (marks := np.isinf(column)).any():
            infinite[:, c] = rows_with(marks) > 0
    if first_pass and "weights" in columns and (marks := columns["weights"] == 0).any():
        masks: list[Hashable] = [name for name in columns if isinstance(name, Mask)]
        for mask in (*masks, None):
            others["weightless", mask] = rows_with(marks & columns.get(mask, True))
    return Count(
        [],
        codes[listed],
        lengths,
        rows_with(np.asarray(valid)) if "valid" in columns else lengths,
        0 * lengths,
        infinite,
        batch.typical()[listed] if first_pass else np.empty((len(lengths), 0)),
        varied_runs(batch)[listed] if first_pass and "place" not in columns else lengths > 0,
        [column.dtype for column in values],
        sum(c.nbytes * (8 if c.dtype == object else 1) for c in columns.values()),
        b"",
        others,
    )
