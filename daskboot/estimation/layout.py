"""How rows are grouped, and how the estimators reach them.

A stratum has one arm for each level of `between`, and an arm has one group for each level of
`within`. Without those options a stratum is one arm of one group. Groups are resampled on
their own, an arm has one value of each statistic, and arms are contrasted.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from daskboot.arrays import Array, offsets_of, ranges, run_starts
from daskboot.kernels.jit import frozen
from daskboot.schemes.choosers import Group, Independent

T = TypeVar("T")


@dataclass(frozen=True)
class Layout:
    """The groups and arms of some whole strata, in sorted order."""

    # One entry for each group.
    size: Array
    missing: Array
    draws: Array
    key: Array
    """The key of its random streams."""
    level: Array
    """Numbers its level of `within`."""
    arm: Array
    # One entry for each arm.
    arm_id: Array
    """Its number in the whole table."""
    stratum: Array
    stratum_hash: Array
    baseline: Array
    """The arm that it is contrasted with; itself for a baseline, or without `between`."""
    infinite: Array
    """Whether each of the columns holds an infinite value."""

    @cached_property
    def arm_offsets(self) -> Array:
        """Arm a has the groups `arm_offsets[a]:arm_offsets[a + 1]`."""
        return offsets_of(np.bincount(self.arm))

    @cached_property
    def stratum_offsets(self) -> Array:
        """Likewise, the arms of each stratum."""
        return np.append(run_starts(self.stratum), len(self.stratum))

    def groups_of(self, arm: int) -> range:
        return range(self.arm_offsets[arm], self.arm_offsets[arm + 1])

    def chooser(self, group: int, algorithm: str) -> Independent:
        """A group's independent draws."""
        size, draws = int(self.size[group]), int(self.draws[group])
        return Independent(Group(self.key[group], size, draws, 0, algorithm))

    def per_arm(self, per_group: Array) -> Array:
        """Sum along the first axis, from groups to arms."""
        return pool(per_group, self.arm_offsets)

    def select(self, strata: Array) -> tuple["Layout", Array]:
        """The layout of the strata at these ascending places, and the numbers of its groups."""
        arm_counts = self.stratum_offsets[strata + 1] - self.stratum_offsets[strata]
        arms = ranges(self.stratum_offsets[strata], arm_counts)
        group_counts = self.arm_offsets[arms + 1] - self.arm_offsets[arms]
        groups = ranges(self.arm_offsets[arms], group_counts)
        places = np.arange(len(arms))
        selected = Layout(
            self.size[groups],
            self.missing[groups],
            self.draws[groups],
            self.key[groups],
            self.level[groups],
            np.repeat(places, group_counts),
            self.arm_id[arms],
            self.stratum[arms],
            self.stratum_hash[arms],
            self.baseline[arms] - arms + places,
            self.infinite[arms],
        )
        return selected, groups


def pool(per_group: Array, offsets: Array) -> Array:
    """Sum consecutive runs along the first axis. No run may be empty."""
    if len(per_group) == len(offsets) - 1:
        return per_group
    pooled: Array = np.add.reduceat(per_group, offsets[:-1], axis=0)
    return pooled


@dataclass(frozen=True)
class Batch:
    """Rows in one task's memory, as segments: runs of consecutive rows of one group each."""

    columns: Sequence[Array]
    offsets: Array
    group: Array
    position: Array
    """Where in its group each segment begins."""

    def __sizeof__(self) -> int:  # For Dask, which places and spills by size.
        return sum(column.nbytes for column in self.columns)

    @cached_property
    def matrix(self) -> Array:
        """The columns as the lines of one array, for the kernels."""
        if len(self.columns) == 1:
            return frozen(np.ascontiguousarray(self.columns[0])[None, :])
        return frozen(np.stack(self.columns))

    def segments(self) -> Iterator[tuple[int, int, slice]]:
        """The group, position and rows of each segment that has any."""
        bounds = self.offsets.tolist()
        for s in np.flatnonzero(np.diff(self.offsets)).tolist():
            yield int(self.group[s]), int(self.position[s]), slice(bounds[s], bounds[s + 1])

    def typical(self) -> Array:
        """A finite value near the middle of each segment's data: shape (segments, columns).

        It is one of the values, so that whole numbers stay whole when it is subtracted.
        """
        if self.offsets[-1] == 0:
            return np.zeros((len(self.group), len(self.columns)))
        spread = np.diff(self.offsets)[:, None] * np.arange(1, 18, 2) // 18
        rows = np.minimum(self.offsets[:-1, None] + spread, self.offsets[-1] - 1)
        middles = np.zeros((len(rows), len(self.columns)))
        for place, column in enumerate(self.columns):
            if column.dtype.kind in "biuf":
                middles[:, place] = np.sort(column[rows])[:, 4]
        return np.where(np.isfinite(middles), middles, 0.0)


def arm_centres(typical: Array, sizes: Array, arm: Array, arms: int) -> Array:
    """For each arm, the typical values of its largest segment."""
    order = np.lexsort((-sizes, arm))
    largest = order[run_starts(arm[order])]
    centres = np.zeros((arms, typical.shape[1]))
    centres[arm[largest]] = typical[largest]
    return centres


class Rows(Protocol):
    """All the rows of a layout, whether in one task's memory or spread over many."""

    @property
    def whole(self) -> Batch | None:
        """Every row, one segment for each group, if they are at hand."""

    @property
    def centres(self) -> Array:
        """A typical value for each arm and column."""

    @property
    def varied(self) -> Array:
        """The groups that are known to have more than a few distinct rows."""

    def fold(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        """Apply `step` to every batch and merge the results, in any grouping."""


class RowsAtHand:
    """Rows in one task's memory."""

    def __init__(self, batch: Batch, layout: Layout) -> None:
        self.whole = batch
        self.centres = arm_centres(batch.typical(), layout.size, layout.arm, len(layout.arm_id))
        self.varied = np.zeros(len(layout.size), bool)

    def fold(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        return merge([step(self.whole)])


Shares = tuple[Array, Array]
"""Ascending group or arm numbers, and an array with one line for each. Shares add up."""


def add_shares(parts: list[Shares]) -> Shares:
    numbers = np.concatenate([numbers for numbers, _ in parts])
    if len(parts) == 1 and (np.diff(numbers) > 0).all():
        return parts[0]
    lines = np.concatenate([lines for _, lines in parts])
    order = np.argsort(numbers, kind="stable")
    starts = run_starts(numbers[order])
    return numbers[order][starts], pool(lines[order], np.append(starts, len(order)))


def spread_shares(shares: Shares, count: int) -> Array:
    """One line for each of `count` numbers, with zeros for those that had no share."""
    numbers, lines = shares
    if len(numbers) == count:
        return lines
    full = np.zeros((count, *lines.shape[1:]), lines.dtype)
    full[numbers] = lines
    return full
