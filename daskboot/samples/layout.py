"""Which groups of a sample each arm reads, and how its arms belong together."""

from dataclasses import dataclass, replace

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_by
from daskboot.caching import cached_property
from daskboot.samples.strata import Strata


@dataclass(frozen=True)
class Layout:
    arm: Array
    """Each group's arm, in ascending order. Every arm reads a group, which may be empty."""
    lead: Array | None
    """If arms share their draws, the arm whose groups each one reads."""
    baseline: Array
    """The arm that each is contrasted with, or else itself."""
    stratum: Array
    starts: Array | None = None
    """Where each arm's rows begin in the columns, if arms share their rows."""

    @classmethod
    def of(cls, arm: Array, lead: Array | None = None) -> "Layout":
        """With each arm as a stratum of its own."""
        own = np.arange(arm[-1] + 1 if lead is None else len(lead))
        return cls(arm, lead, own, own)

    def in_strata_of(self, arms: "Strata | Layout") -> "Layout":
        return replace(self, baseline=arms.baseline, stratum=arms.stratum)

    @cached_property
    def offsets(self) -> Array:
        """Where the groups that each arm leads begin."""
        return offsets_by(self.arm, len(self.baseline))

    def per_arm(self, per_group: Array) -> Array:
        """The sum over the groups that each arm reads."""
        sums = add_runs(per_group, self.offsets)
        return sums if self.lead is None else sums[self.lead]

    def groups_of(self, arm: int) -> Array:
        arm = arm if self.lead is None else self.lead[arm]
        return np.arange(*self.offsets[arm : arm + 2])

    @cached_property
    def with_baseline(self) -> Array:
        """The arms that read the same draws as the baseline that they are contrasted with."""
        if self.lead is None:
            return np.zeros(len(self.baseline), bool)
        shares: Array = self.lead == self.lead[self.baseline]
        shares[self.baseline] = False
        return shares
