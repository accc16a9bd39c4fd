"""Blocks of consecutive rows, for time series."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, slices
from daskboot.errors import DaskbootError
from daskboot.kernels.block_length import optimal_lengths
from daskboot.kernels.jit import frozen
from daskboot.kernels.series import BlockKind, draw_blocks, sum_blocks
from daskboot.samples.features import Items
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, Columns, InMemory, Rows, take
from daskboot.samples.sample import Remarks, Sample
from daskboot.samples.sampler import Sampler
from daskboot.samples.strata import Strata
from daskboot.schemes.scheme import WITHOUT_JACKKNIFE, Design, Resolve, Scheme, check_column


@dataclass(frozen=True)
class Blocks(Scheme):
    block_length: float | Literal["auto"] = "auto"
    order_by: Hashable | None = None

    intervals = WITHOUT_JACKKNIFE
    any_size = sees_gaps = True

    def __post_init__(self) -> None:
        length = self.block_length
        if self.order_by is not None:
            check_column("order_by", self.order_by)
        if length == "auto":
            return
        if isinstance(length, bool) or not isinstance(length, Real) or not 1 <= length <= 1e15:
            raise DaskbootError(f'block_length must be "auto" or from 1 to 1e15, not {length!r}.')
        if length % 1 and not isinstance(self, Stationary):
            raise DaskbootError(
                f"{type(self).__name__} needs a whole block_length, not {length!r}. "
                "Round it, or use Stationary, whose length is a mean."
            )

    @property
    @abstractmethod
    def kind(self) -> BlockKind: ...

    @property
    def roles(self) -> dict[str, Hashable]:
        return {} if self.order_by is None else {"order_by": self.order_by}

    def resolved(self, resolve: Resolve) -> "Blocks":
        if self.order_by is None:
            return self
        return replace(self, order_by=resolve("order_by", [self.order_by])[0])

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        assert rows.whole is not None
        batch, found = _as_series(rows.whole, strata)
        size, geometric = strata.size, self.kind >= BlockKind.STATIONARY
        if self.block_length == "auto":
            length = _automatic_lengths(batch, design, geometric)
        else:
            length = np.full(len(size), float(self.block_length))
        length = length if geometric else np.clip(np.ceil(length), 1, np.maximum(size, 1))
        mean = strata.per_arm(length * (size > 0)) / strata.per_arm((size > 0) + 0)
        notes = {text: strata.per_arm(groups + 0) > 0 for text, groups in found.items()}
        return Sample(
            InMemory(batch, len(mean)),
            _Joined(strata.key, size, strata.draws, self.kind, length),
            Layout.of(strata.arm),
            remarks=Remarks(notes, {"block_length": mean}),
        )


@dataclass(frozen=True)
class Stationary(Blocks):
    """Blocks of geometric length with mean `block_length` (Politis and Romano 1994).

    With `wrap=False` a block is cut at the end of the series instead of going on at its start.
    Rows are taken in input order, or in the order of the column `order_by`.
    """

    wrap: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wrap not in (True, False):
            raise DaskbootError(f"wrap must be True or False, not {self.wrap!r}.")

    @property
    def kind(self) -> BlockKind:
        return BlockKind.STATIONARY if self.wrap else BlockKind.STATIONARY_CUT


@dataclass(frozen=True)
class MovingBlock(Blocks):
    """Blocks of fixed length that start anywhere they fit."""

    kind = BlockKind.MOVING


@dataclass(frozen=True)
class CircularBlock(Blocks):
    """Blocks of fixed length that start anywhere, and wrap from the end to the start."""

    kind = BlockKind.CIRCULAR


@dataclass(frozen=True)
class SimpleBlock(Blocks):
    """Blocks of fixed length that do not overlap: they start at 0, L, 2L, ..."""

    kind = BlockKind.SIMPLE


@np.errstate(all="ignore")
def _automatic_lengths(batch: Batch, design: Design, geometric: bool) -> Array:
    """For each group, the longest blocks that any column needs.

    They are longer still where a series that a statistic averages, such as squares, clearly needs
    that. Returns are uncorrelated, for example, but their sizes are not.
    """
    given: Columns = {0: batch.columns["moved"]} if "moved" in batch.columns else batch.columns
    columns: Columns = {
        name: frozen(_filled(np.ascontiguousarray(values, np.float64), batch))
        for name, values in given.items()
        if isinstance(name, int) and values.dtype.kind in "biuf"
    }
    length = np.ones(len(batch.group))
    for values in columns.values():
        length = np.maximum(length, optimal_lengths(values, batch.offsets, geometric))
    if not batch.offsets[-1] or next(design.series(take(columns, slice(1))), None) is None:
        return length
    for group, rows in batch.runs():
        enough = 2 * length[group] + 2
        for values, unused in design.series(take(columns, rows)):
            own = optimal_lengths(frozen(values), np.array([0, len(values)]), geometric)[0]
            if own > max(enough, length[group]) and not unused():
                length[group] = own
    return length


def _as_series(batch: Batch, strata: Strata) -> tuple[Batch, dict[str, Array]]:
    """Each group's valid rows in the order of its series, and the groups that earn each note."""
    columns, notes = dict(batch.columns), {}
    group = np.repeat(batch.group, np.diff(batch.offsets))

    def marked(rows: Array) -> Array:
        return np.bincount(group[rows], minlength=len(batch.group)) > 0

    if "order_by" in columns:
        times, levels = pd.factorize(columns.pop("order_by"), sort=True)
        notes["order_by is text, so the rows were ordered by the alphabet"] = _free_text(
            levels, times, group, len(batch.group)
        )
        columns["place"] = np.argsort(np.lexsort((columns["place"], times)))
        order = np.lexsort((columns["place"], group))
        columns, times = take(columns, order), times[order]
        tied = (np.diff(times) == 0) & (np.diff(group) == 0) & (times[1:] >= 0)
        notes["order_by has ties, which stay in input order"] = marked(np.flatnonzero(tied))
    valid = columns.pop("valid")
    if not valid.all():
        kept = np.flatnonzero(valid)
        gap = (np.diff(kept) > 1) & (np.diff(group[kept]) == 0)
        text = "missing values inside the series were dropped, which joins rows that were apart"
        notes[text], columns = marked(kept[1:][gap]), take(columns, kept)
    return Batch.of_groups(columns, strata.size, strata.arm), notes


def _filled(values: Array, batch: Batch) -> Array:
    """The series with its mean in place of NaN, which stays where another metric has the row."""
    lacking = np.isnan(values)
    return np.where(lacking, batch.run_means(values, ~lacking), values) if lacking.any() else values


def _free_text(levels: Array, times: Array, group: Array, groups: int) -> Array:
    """The groups whose times are text that may not sort as time does. Text like 2024Q1 does."""
    if len(levels) == 0 or not isinstance(levels[0], str):
        return np.zeros(groups, bool)
    length = np.array([len(text) if text[:4].isdigit() else -1 for text in levels])
    length, group = length[times[times >= 0]], group[times >= 0]
    odd = (length < 0) | np.append(False, (np.diff(length) != 0) & (np.diff(group) == 0))
    return add_runs(odd + 0, np.searchsorted(group, np.arange(groups + 1))) > 0


@dataclass(frozen=True)
class _Joined(Sampler):
    """Joins blocks, and cuts them to the number of draws."""

    kind: BlockKind
    length: Array

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        shape = int(self.size[group]), int(self.draws[group]), float(self.length[group])
        for part in slices(replicates, batch):
            yield draw_blocks(self.kind.value, self.key[group], *shape, part.start, part.stop)

    def sums(self, items: Items, table: Array, replicates: range) -> Array:
        runs = np.column_stack([self.offsets[:-1], self.size, self.draws])
        ends = replicates.start, replicates.stop
        return sum_blocks(self.kind.value, table, runs, self.key, self.length, *ends)
