"""Further data sets for a function, each resampled on its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.layout import Layout
from daskboot.estimation.samples import Sample
from daskboot.kernels.streams import Purpose, derive
from daskboot.request import Request
from daskboot.schemes import Group


@dataclass(frozen=True)
class Auxiliary:
    columns: Sequence[Array]
    valid: Array
    stratum_hash: Array | None
    """Each row's stratum, in ascending order; None if every stratum gets all the rows."""

    def sample(self, layout: Layout, arm: int, request: Request, number: int) -> Sample:
        """The rows that go with an arm, for the request's data set number `number`."""
        rows = slice(None)
        if self.stratum_hash is not None:
            own = layout.stratum_hash[arm]
            rows = slice(
                self.stratum_hash.searchsorted(own), self.stratum_hash.searchsorted(own, "right")
            )
        valid = self.valid[rows]
        size = int(valid.sum())
        key = derive(derive(layout.key[layout.arm_offsets[arm]], Purpose.AUXILIARY), number)[()]
        group = Group(key, size, size, request.n_resamples, request.algorithm)
        return Sample(
            [column[rows][valid] for column in self.columns],
            [np.arange(size)],
            [request.scheme.chooser(group)],
            missing=len(valid) - size,
            notes=["an auxiliary data set has one row, which adds no spread"] * (size == 1),
        )
