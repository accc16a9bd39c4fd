"""The bootstrap of Rao and Wu (1988) for a stratified sample of primary units."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.errors import DaskbootError
from daskboot.kernels.streams import derive, seed_key
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Remarks, Sample
from daskboot.samples.strata import Strata
from daskboot.schemes.independent import with_replacement
from daskboot.schemes.scheme import (
    WITHOUT_JACKKNIFE,
    Design,
    Resolve,
    as_tuple,
    checked_columns,
    one_or_list,
    quoted_names,
)
from daskboot.schemes.units import Overlap, Regrouping, UnitScheme


@dataclass(frozen=True)
class Survey(UnitScheme):
    """n − 1 of each stratum's n primary units, with their weights times n/(n − 1).

    `by`, `between`, `where` and missing values pick out domains of the one sample, so all of
    them share its draws. Pass the sampling weights as `weights`.

    Parameters
    ----------
    psu
        The column, or list of columns, that names the primary units; by default each row is one.
        Labels may repeat between strata.
    strata
        The column, or list of columns, that names the design's strata; by default there is one.
    """

    psu: Hashable | list[Hashable] | None = field(default=None, hash=False)
    strata: Hashable | list[Hashable] | None = field(default=None, hash=False)

    intervals = (*WITHOUT_JACKKNIFE, "bca")
    has_domains = True

    def __post_init__(self) -> None:
        for option, columns in list(vars(self).items()):
            if columns is not None:
                object.__setattr__(self, option, checked_columns(option, columns))

    @property
    def unit_columns(self) -> tuple[Hashable, ...]:
        return as_tuple(self.psu)

    def resolved(self, resolve: Resolve) -> "Survey":
        return Survey(*(one_or_list(resolve(*option)) for option in vars(self).items()))

    def within(self, given: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        if given:
            raise DaskbootError(
                "A survey is resampled inside its own strata. Leave out within, and name them "
                "with Survey(strata=...)."
            )
        return as_tuple(self.strata)

    def conflicts(self, design: Design) -> Iterator[str]:
        if self.psu is not None and set(self.unit_columns) <= set(as_tuple(self.strata)):
            yield "psu and strata name the same column, so each stratum would be one unit."

    def overlap(self, name: Array, group: Array, strata: Strata) -> Overlap:
        return super().overlap(derive(name, strata.level[group]), group, strata)

    def regroup(self, strata: Strata, overlap: Overlap, design: Design) -> Regrouping:
        _, first, of_group = np.unique(strata.level, return_index=True, return_inverse=True)
        key = derive(seed_key(design.seed), strata.level_hash[first])
        return Regrouping(of_group, key, 0 * first, 0 * strata.arm_id)

    def of_units(
        self,
        rows: Rows,
        strata: Strata,
        groups: Regrouping,
        size: Array,
        overlap: Overlap,
        design: Design,
    ) -> Sample:
        if pd.isna(strata.level_name[strata.size > 0]).any():
            raise DaskbootError(
                f"Some rows have no value of {quoted_names(design.within, 'or')}, so their place "
                "in the design is unknown. Fill it in, or leave those rows out with where."
            )
        # Units that have no row here come last in their stratum, and add nothing when drawn.
        size = size.copy()
        np.maximum.at(size, groups.of_group, strata.sampled_units)
        if (size == 1).any():
            levels = strata.level_name[(size == 1)[groups.of_group]]
            names = list(dict.fromkeys(", ".join(map(str, level)) for level in levels))
            shown = ", ".join(f'"{name}"' for name in names[:10]) + ", ..." * (len(names) > 10)
            which = (
                f"stratum of {quoted_names(design.within)} {shown}" if design.within else "survey"
            )
            raise DaskbootError(
                f"The {which} has only one primary unit, so its variance cannot be estimated. "
                "Merge it with a similar stratum or, if it was certain to be chosen, make it a "
                "stratum whose primary units are those of the next stage."
            )
        draws = np.maximum(size - 1, 0)
        sampler = with_replacement(groups.key, size, draws, design.algorithm)
        return Sample(
            rows,
            replace(sampler, factor=size / np.maximum(draws, 1)),
            Layout.of(groups.arm, groups.lead),
            remarks=Remarks({}, {"n_units": overlap.units}, overlap.common),
        )
