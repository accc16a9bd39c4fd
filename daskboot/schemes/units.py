"""Whole units, such as users or schools."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskboot.samples.rows import Rows
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.schemes.independent import WithReplacement
from daskboot.schemes.scheme import Design, Scheme, check_column, draws_of


@dataclass(frozen=True)
class Units(Scheme):
    """Whole units, such as users or schools: all rows with the same value of `column`."""

    column: Hashable

    any_size = independent = True
    item = "unit"

    def __post_init__(self) -> None:
        check_column("Units", self.column)

    @property
    def roles(self) -> dict[str, Hashable]:
        return {"unit": self.column}

    def conflicts(self, design: Design) -> Iterator[str]:
        if self.column in design.keys:
            yield (
                f'"{self.column}" names both the units and the groups, so each group would be one '
                "unit. Remove it from by, between or within."
            )

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        assert rows.whole is not None
        item, names = pd.factorize(rows.whole.columns["unit"])
        groups, name = len(strata.size), np.arange(len(names))
        group = np.zeros(len(names), np.int64)
        if groups > 1:
            item, pairs = pd.factorize(item * groups + rows.whole.per_row(rows.whole.group))
            name, group = np.divmod(pairs, groups)
        size, arm = np.bincount(group, minlength=groups), strata.arm[group]
        in_arm = pd.unique(arm * len(names) + name) // max(len(names), 1)
        in_stratum = pd.unique(strata.stratum[arm] * len(names) + name) // max(len(names), 1)
        per_arm = np.bincount(in_arm, minlength=len(strata.arm_id))
        per_stratum = np.bincount(in_stratum, minlength=strata.stratum[-1] + 1)
        notes = {
            "some units lie in several groups of within, and were split": per_arm
            < strata.per_arm(size),
            "some units lie in several arms, which were resampled apart": (
                per_stratum < np.bincount(strata.stratum, per_arm)
            )[strata.stratum],
        }
        sampler = WithReplacement(strata.key, size, draws_of(size, design), design.algorithm)
        return Sample(rows, sampler, strata.arm, item, notes=notes)
