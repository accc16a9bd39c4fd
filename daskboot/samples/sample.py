"""The rows of some arms, and how they are resampled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs
from daskboot.caching import cached_property
from daskboot.samples.features import Features, Items, kish_size
from daskboot.samples.layout import Layout
from daskboot.samples.rows import (
    Batch,
    Columns,
    Mapped,
    OnePart,
    Parts,
    Rows,
    take,
)
from daskboot.samples.sampler import Sampler, Weights
from daskboot.samples.shared import Sharing, share


@dataclass(frozen=True)
class Remarks:
    """What a scheme has to say about each arm, for the summary."""

    notes: dict[str, Array] = field(default_factory=dict)
    """Each text, and whether it applies."""
    facts: dict[str, Array] = field(default_factory=dict)
    """Further columns."""
    common: Array | None = None
    """How many of its units lie in its baseline too."""


@dataclass(frozen=True)
class Sample:
    """What a scheme makes of some strata. Its items are its rows, or its units."""

    rows: Rows
    sampler: Sampler
    layout: Layout
    item: Array | None = None
    """Each row's unit, numbered group by group in order of first appearance."""
    counts: Array | None = None
    """How often each item occurs in the data, if not once."""
    members: Array | None = None
    """If each item is a set of rows or units, for a jackknife, how many of those it has."""
    unit_labels: tuple[int, bool] | None = None
    """The column that holds the units' labels, and whether drawn copies get fresh ones."""
    auxiliary: Sequence["Sample"] = ()
    """Further data sets, with the same arms."""
    supplier: Callable[["Sample", Features], Any] | None = None
    """Gives the sums of all the replicates at once, in place of the sampler."""
    remarks: Remarks = field(default_factory=Remarks)

    def with_notes(self, notes: dict[str, Array]) -> "Sample":
        return replace(self, remarks=replace(self.remarks, notes=self.remarks.notes | notes))

    @property
    def arms(self) -> int:
        return len(self.layout.baseline)

    @property
    def whole(self) -> Batch:
        assert self.rows.whole is not None
        return self.rows.whole

    @property
    def of_units(self) -> bool:
        return self.item is not None

    def per_arm(self, per_group: Array) -> Array:
        return self.layout.per_arm(per_group)

    def settled(self, features: Features) -> "Sample":
        """The sample once these features are known, if finding them also counts its items."""
        return self

    def should_hold(self, picks: float) -> bool:
        """Whether so many picked rows are better read where they are, in several passes."""
        return False

    @property
    def has_fixed_size(self) -> bool:
        """Whether the rows of every replicate weigh as much together."""
        return not self.of_units and self.sampler.gives is Weights.COUNTS

    @cached_property
    def group_size(self) -> Array:
        """The items that each group has in the data."""
        sampler = self.sampler
        return sampler.size if self.counts is None else add_runs(self.counts, sampler.offsets)

    @cached_property
    def size(self) -> Array:
        """The items in the groups that each arm reads."""
        return self.per_arm(self.group_size)

    @property
    def own_size(self) -> Array:
        """The items that have rows in each arm. Where arms share draws, that is below `size`."""
        return self.remarks.facts.get("n_units", self.size)

    @cached_property
    def draws(self) -> Array:
        return self.per_arm(self.sampler.draws)

    @cached_property
    def row_offsets(self) -> Array:
        """Where the rows of each arm begin, in memory."""
        return self.whole.offsets[np.searchsorted(self.whole.arm, np.arange(self.arms + 1))]

    @cached_property
    def row_count(self) -> Array:
        return self.size if self.rows.whole is None else np.diff(self.row_offsets)

    @property
    def row_factor(self) -> Array | None:
        """What each row's hits are multiplied by, in memory."""
        factor = self.sampler.factor
        return None if factor is None else np.repeat(factor, self.sampler.size)[self.item]

    def effective_size(self, weigh: Callable[[Columns], Any] | None) -> Array:
        """Kish's number of items in each arm, which falls as their weights or sizes differ."""
        if weigh is None and not self.of_units:
            return self.size
        features = Features(self.of_units)
        mass: tuple[int, ...] = ()
        if weigh is not None:
            mass = (*features.inputs(0, lambda b: [weigh(b.columns)], [np.zeros(self.arms)]),)

        numbers = [features.add(mass)]
        size: Array = kish_size(self.items(features), numbers, self.arms)[0]
        return size

    @property
    def item_runs(self) -> Batch:
        columns = {name: self.whole.columns[name] for name in self.sampler.columns}
        return Batch.of_groups(columns, self.sampler.size, self.layout.arm)

    def items(self, features: Features) -> Parts[Items]:
        """The items, with these features."""
        if self.rows.whole is None:
            return Mapped(self.rows, features.of_rows)
        if self.layout.lead is None and not (len(features) or features.pickers):
            nothing = np.empty((0, self.sampler.offsets[-1]))
            return OnePart(features.of_totals(self.item_runs, nothing, np.empty(0, np.int64), {}))
        items = rows = features.of_rows(self.whole)
        if self.item is not None:
            line, runs, sharing = self.lines
            totals = np.empty((len(rows.factors), runs.offsets[-1]))
            for term, own in enumerate(totals):
                own[:] = np.bincount(line, rows.feature(term), len(own))
            order = np.argsort(line[rows.picked], kind="stable")
            picked, picks = line[rows.picked[order]], take(rows.picks, order)
            items = features.of_totals(runs, totals, picked, picks, sharing)
        return OnePart(replace(items, counts=self.counts))

    @cached_property
    def lines(self) -> tuple[Array, Batch, Sharing | None]:
        """For units in memory: each row's line of the `items`, the lines' runs, and any sharing."""
        assert self.item is not None
        if self.layout.lead is None:
            return self.item, self.item_runs, None
        count = max(self.sampler.offsets[-1], 1)
        line, pairs = pd.factorize(
            self.whole.per_row(self.whole.arm) * count + self.item, sort=True
        )
        return line, *share(self.item_runs, pairs % count, pairs // count, self.layout.baseline)
