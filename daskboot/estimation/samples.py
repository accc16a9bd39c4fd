"""One arm's rows, and how a scheme's choices turn them into a resample."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from daskboot.arrays import Array, offsets_of, ranges
from daskboot.schemes import Chooser


@dataclass(frozen=True)
class Sample:
    """One arm or auxiliary data set. Its items are its rows, or its units."""

    columns: Sequence[Array]
    members: Sequence[Array]
    """The items of each group."""
    choosers: Sequence[Chooser]
    missing: int = 0
    source: Array | None = None
    """Each row's place in the batch."""
    unit_of: Array | None = None
    fitted: Array | None = None
    permutes_first: bool = False
    own: Array | None = None
    """If two arms' rows are pooled to be dealt again, the ones that this arm had."""
    arrangements: int | None = None
    """How many replicates there are, if every one is enumerated."""
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(self.columns[0] if self.own is None else self.own)

    @cached_property
    def items(self) -> int:
        return sum(map(len, self.members)) if self.own is None else len(self.own)

    @cached_property
    def draws(self) -> int:
        return sum(chooser.group.draws for chooser in self.choosers)

    @cached_property
    def magnitude(self) -> float:
        first = self.columns[0]
        if first.dtype.kind not in "biuf":
            return 0.0
        return float(np.max(np.abs(first, dtype=np.float64), where=np.isfinite(first), initial=0))

    @property
    def recombines(self) -> bool:
        """Whether a resample's rows are new combinations, because only its first column moves."""
        return self.fitted is not None or self.permutes_first

    def observed(self) -> list[Array]:
        """Copies of the original columns."""
        return [c.copy() if self.own is None else c[self.own] for c in self.columns]

    @cached_property
    def slots(self) -> Sequence[Array]:
        """Where each group's draws go in a resample: to its own places, if it keeps its size."""
        draws = [chooser.group.draws for chooser in self.choosers]
        if draws == [len(members) for members in self.members]:
            return self.members
        return [np.arange(*bounds) for bounds in pairwise(offsets_of(np.array(draws)))]

    def compose(self, members: Sequence[Array], chosen: Sequence[Array]) -> Array:
        """Lines of items, from each group's lines of positions among its `members`."""
        items = np.empty((len(chosen[0]), self.draws), np.int64)
        for slots, own, positions in zip(self.slots, members, chosen, strict=True):
            items[:, slots] = own[positions]
        return items

    def choose(self, replicates: range, batch: int) -> Iterator[Array]:
        """The items of each replicate, one line each, in batches."""
        for chosen in zip(*(c.rows(replicates, batch) for c in self.choosers), strict=True):
            yield chosen[0] if len(chosen) == 1 else self.compose(self.members, chosen)

    @cached_property
    def _units(self) -> tuple[Array, Array, Array]:
        assert self.unit_of is not None
        sizes = np.bincount(self.unit_of)
        return np.argsort(self.unit_of, kind="stable"), offsets_of(sizes), sizes

    @cached_property
    def _residuals(self) -> Array:
        residuals = self.columns[0] - self.fitted
        return np.concatenate([residuals, -residuals])

    def rows_of(self, items: Array) -> Array:
        """The rows of some lines of items. Units vary in size, so they come one line at a time."""
        if self.unit_of is None:
            return items
        order, offsets, sizes = self._units
        (line,) = items
        rows: Array = order[ranges(offsets[line], sizes[line])][None, :]
        return rows

    def take(self, items: Array) -> list[Array]:
        """The columns of the resamples that are made of these lines of items."""
        rows = self.rows_of(items)
        if not self.recombines:
            return [column.take(rows) for column in self.columns]
        first = (
            self.columns[0][rows] if self.fitted is None else self.fitted + self._residuals[rows]
        )
        return [first, *(np.broadcast_to(column, rows.shape) for column in self.columns[1:])]
