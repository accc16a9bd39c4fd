"""Resamples as copied rows: the form that a function needs."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, offsets_by, offsets_of, ranges
from daskboot.caching import cached_property
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, Columns, InMemory, take
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import BATCH_VALUES, Sampler


def as_arms(columns: Columns, sizes: Array) -> Batch:
    """Resamples laid end to end, as a batch in which each is an arm."""
    return Batch.of_groups(columns, sizes, np.arange(len(sizes)))


def sample_of(batch: Batch, keys: Array | None = None) -> Sample:
    """Copied resamples as a sample in their own right."""
    sizes = np.diff(batch.offsets)
    sampler = Sampler(np.zeros(len(sizes), np.uint64) if keys is None else keys, sizes, sizes)
    return Sample(InMemory(batch, int(batch.arm[-1]) + 1), sampler, Layout.of(batch.arm))


class Arm:
    """One arm of a sample in memory. Its rows, and its items, are numbered from 0.

    If the sample has the column "moved", only that is drawn, to become the first column once
    any "fitted" values are added. The other columns stay in place.
    """

    def __init__(self, sample: Sample, arm: int) -> None:
        self.sample, sampler = sample, sample.sampler
        groups = sample.layout.groups_of(arm)
        self.groups: list[int] = groups[sampler.size[groups] > 0].tolist()
        self.first = int(sampler.offsets[groups[0]])
        self._bounds = offsets_of(sampler.size[self.groups])
        self.draws = sampler.draws[self.groups]
        self.span = slice(*sample.row_offsets[arm : arm + 2])
        self.size = self.span.stop - self.span.start
        start = self.span.start if sample.layout.starts is None else sample.layout.starts[arm]
        self.columns = take(sample.whole.columns, slice(start, start + self.size))
        self.item = None if sample.item is None else sample.item[self.span] - self.first

    @cached_property
    def order(self) -> Array:
        """The rows in the order of the input, or of the series."""
        mixed = (len(self.groups) > 1 or self.item is not None) and "place" in self.columns
        return np.argsort(self.columns["place"], kind="stable") if mixed else np.arange(self.size)

    @cached_property
    def own(self) -> Array:
        """The rows that the arm has in the data, in that order."""
        if self.sample.counts is None:
            return self.order
        items = self.order if self.item is None else self.item[self.order]
        own: Array = self.order[self.sample.counts[self.first + items] > 0]
        return own

    @property
    def by_item(self) -> Array:
        """The arm's `own` rows with each unit's together, as a resample would hold them."""
        if self.item is None:
            return self.own
        rows: Array = self.own[np.argsort(pd.factorize(self.item[self.own])[0], kind="stable")]
        return rows

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        assert self.item is not None
        rows = self.order[np.argsort(self.item[self.order], kind="stable")]
        return rows, offsets_by(self.item, self._bounds[-1])

    @property
    def keeps_places(self) -> bool:
        """Whether each group draws as many items as it has, and so can fill its own places."""
        if self.item is not None and not np.diff(self._units[1]).all():
            return False
        return bool((self.draws == np.diff(self._bounds)).all())

    @cached_property
    def slots(self) -> list[Array]:
        """Where each group's draws go in a resample: to its own places, if it keeps its size."""
        if len(self.groups) == 1 or not self.keeps_places:
            return [np.arange(*ends) for ends in pairwise(offsets_of(self.draws))]
        places = np.argsort(self.order)
        if self.item is not None:
            rows, offsets = self._units
            places = np.argsort(np.argsort(places[rows[offsets[:-1]]]))
        return np.split(places, self._bounds[1:-1])

    def compose(self, chosen: Sequence[Array]) -> Array:
        """Whole resamples, a line of items each, from the items that each group has drawn."""
        if len(chosen) == 1:
            return chosen[0]
        items = np.empty((len(chosen[0]), self.draws.sum()), np.int64)
        for slots, own in zip(self.slots, chosen, strict=True):
            items[:, slots] = own
        return items

    @property
    def line(self) -> Array:
        """The items of the data itself, as a resample of the same size would hold them."""
        lines = self.compose([np.arange(*ends)[None] for ends in pairwise(self._bounds)])
        return lines.ravel()

    def choose(self, replicates: range, batch: int) -> Iterator[Array]:
        """The items of each replicate, one line each, in batches."""
        batches = [self.sample.sampler.rows(group, replicates, batch) for group in self.groups]
        for chosen in zip(*batches, strict=True):
            starts = zip(chosen, self._bounds.tolist(), strict=False)
            yield self.compose([own + start if start else own for own, start in starts])

    def rows_of(self, items: Array) -> tuple[Array, Array]:
        """The rows of some lines of items, end to end, and how many each line has."""
        if self.item is None:
            return items.ravel(), np.full(len(items), items.shape[1])
        rows, offsets = self._units
        sizes = np.diff(offsets)[items.ravel()]
        lines = np.arange(len(items) + 1) * items.shape[1]
        return rows[ranges(offsets[items.ravel()], sizes)], add_runs(sizes, lines)

    def copy(self, items: Array) -> Batch:
        """The resamples that are made of these lines of items."""
        rows, sizes = self.rows_of(items)
        columns = {n: c for n, c in self.columns.items() if n not in ("place", "unit")}
        moved = columns.pop("moved", None)
        if moved is None:
            columns = {name: column.take(rows) for name, column in columns.items()}
            if self.item is not None:
                self._mark_copies(columns, self.item, items, rows)
            return as_arms(columns, sizes)
        columns = {
            name: np.tile(column[self.order], len(items)) for name, column in columns.items()
        }
        if "fitted" in columns:  # A wild residual's negative lies one sample's length further on.
            columns[0] = columns.pop("fitted") + np.concatenate([moved, -moved]).take(rows)
        else:
            columns[0] = moved.take(rows)
        return as_arms(columns, sizes)

    def _mark_copies(self, columns: Columns, item: Array, items: Array, rows: Array) -> None:
        sample = self.sample
        if sample.sampler.factor is not None:
            factors = np.repeat(sample.sampler.factor[self.groups], np.diff(self._bounds))
            columns["weights"] = columns["weights"] * factors[item[rows]]
        if sample.unit_labels is not None and sample.unit_labels[1]:
            numbers = np.tile(np.arange(items.shape[1]), len(items))
            columns["fresh", sample.unit_labels[0]] = np.repeat(
                numbers, np.diff(self._units[1])[items.ravel()]
            )

    def observed(self, rows: Array) -> Batch:
        """Some rows of the data itself, in the form of a resample."""
        columns, labels = take(self.columns, rows), self.sample.unit_labels
        if self.item is not None and labels is not None and labels[1]:
            columns["fresh", labels[0]] = self.item[rows]
        return as_arms(columns, np.array([len(rows)]))


def batch_lines(arms: Sequence[Arm]) -> int:
    """How many resamples of an arm and its auxiliary data to make at once."""
    rows = sum(
        arm.size * max(1, arm.draws.sum() / arm.sample.sampler.size[arm.groups].sum())
        for arm in arms
    )
    return max(1, int(BATCH_VALUES // max(rows, arms[0].draws.sum())))
