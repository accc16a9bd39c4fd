"""The index of some strata: how their rows are grouped.

A stratum has one arm for each level of `between`, and an arm has one group for each level of
`within`. Without those options a stratum is one arm of one group. Groups are resampled on
their own, an arm has one value of each statistic, and arms are contrasted.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_of, ranges, run_starts
from daskboot.caching import cached_property

_OF_GROUP = {"of_group": True}


@dataclass(frozen=True)
class Strata:
    """The groups and arms of some whole strata, in sorted order."""

    size: Array = field(metadata=_OF_GROUP)
    missing: Array = field(metadata=_OF_GROUP)
    draws: Array = field(metadata=_OF_GROUP)
    key: Array = field(metadata=_OF_GROUP)
    """The key of its random streams."""
    level: Array = field(metadata=_OF_GROUP)
    """The number of its level of `within`."""
    level_hash: Array = field(metadata=_OF_GROUP)
    level_name: Array = field(metadata=_OF_GROUP)
    """The level's value in each column, which is kept only for a survey's strata."""
    sampled_units: Array = field(metadata=_OF_GROUP)
    """If `where` leaves out some of a survey, the units that the whole has in this level."""
    arm: Array = field(metadata=_OF_GROUP)
    # The rest have one entry for each arm.
    arm_id: Array
    """Its number in the whole table."""
    stratum: Array
    stratum_hash: Array
    stratum_key: Array
    arm_key: Array
    baseline: Array
    """The arm that it is contrasted with; itself for a baseline, or without `between`."""
    infinite: Array
    """Whether each of the columns holds an infinite value."""
    counts: dict[Hashable, Array]
    """Further counts of rows, such as those without a unit."""

    @cached_property
    def arm_offsets(self) -> Array:
        """Arm a has the groups `arm_offsets[a]:arm_offsets[a + 1]`."""
        return offsets_of(np.bincount(self.arm))

    @cached_property
    def stratum_offsets(self) -> Array:
        """Stratum s has the arms `stratum_offsets[s]:stratum_offsets[s + 1]`."""
        return np.append(run_starts(self.stratum), len(self.stratum))

    @property
    def pairs(self) -> Array:
        """A line for each arm that is not a baseline: that arm, and its baseline."""
        own = np.flatnonzero(self.baseline != np.arange(len(self.baseline)))
        return np.column_stack([own, self.baseline[own]])

    def per_arm(self, per_group: Array) -> Array:
        return add_runs(per_group, self.arm_offsets)

    def count(self, name: Hashable) -> Array:
        return self.counts.get(name, np.zeros(len(self.arm_id), np.int64))

    def counted(self, mask: Hashable) -> Array:
        """The rows, or aggregated units, that have the values of a metric with this mask."""
        rows: Array = self.per_arm(self.size) - self.counts.get(("units", mask), self.count(mask))
        return rows

    def weightless(self, mask: Hashable) -> Array:
        """How many of those have a weight of 0."""
        return self.count(("weightless", mask))

    def select(self, strata: Array) -> tuple["Strata", Array]:
        """The strata at these ascending places, and the numbers of their groups."""
        first = self.stratum_offsets[strata]
        arms = ranges(first, self.stratum_offsets[strata + 1] - first)
        return self.of_arms(arms, self.baseline[arms] - arms + np.arange(len(arms)))

    def of_arms(self, arms: Array, baseline: Array) -> tuple["Strata", Array]:
        """These arms, with these baselines among them, and the numbers of their groups."""
        counts = self.arm_offsets[arms + 1] - self.arm_offsets[arms]
        groups = ranges(self.arm_offsets[arms], counts)
        taken: dict[str, Any] = {
            own.name: getattr(self, own.name)[groups if own.metadata else arms]
            for own in fields(self)[:-1]
        }
        taken |= {"arm": np.repeat(np.arange(len(arms)), counts), "baseline": baseline}
        return Strata(**taken, counts={k: own[arms] for k, own in self.counts.items()}), groups
