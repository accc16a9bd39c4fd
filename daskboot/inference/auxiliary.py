"""Further data sets for a function, each resampled on its own."""

from dataclasses import dataclass, replace

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.kernels.streams import Purpose, derive
from daskboot.request import Request
from daskboot.samples.rows import Batch, Columns, InMemory, take
from daskboot.samples.sample import Remarks, Sample
from daskboot.samples.strata import Strata


def _constant(batch: Batch, starts: Array, size: Array) -> Array:
    """Whether each run of rows is one row over and over."""
    changes = np.logical_or.reduce([own[1:] != own[:-1] for own in batch.columns.values()])
    before = np.append(offsets_of(changes), 0)
    constant: Array = before[np.maximum(starts + size - 1, 0)] == before[starts]
    return constant


@dataclass(frozen=True)
class Auxiliary:
    columns: Columns
    valid: Array
    stratum_hash: Array | None
    """Each row's stratum, in ascending order; None if every stratum gets all the rows."""

    def sample(self, strata: Strata, request: Request, number: int) -> tuple[Sample, Array]:
        """The request's data set number `number`, and the rows that each arm lacks."""
        arm = np.arange(len(strata.arm_id))
        start, stop = 0 * arm, 0 * arm + len(self.valid)
        if self.stratum_hash is not None:
            start = self.stratum_hash.searchsorted(strata.stratum_hash)
            stop = self.stratum_hash.searchsorted(strata.stratum_hash, "right")
        before = offsets_of(self.valid)
        size = before[stop] - before[start]
        key = derive(derive(strata.key[strata.arm_offsets[:-1]], Purpose.AUXILIARY), number)
        rows = InMemory(Batch.of_groups(take(self.columns, self.valid), size, arm), len(arm))
        sample = request.scheme.sample(
            rows, replace(strata, size=size, draws=size, key=key, arm=arm), request
        )
        notes = {
            "an auxiliary data set has no rows here": (size == 0)
            & (strata.per_arm(strata.size) > 0),
            "an auxiliary data set has one row, which adds no spread": size == 1,
            "an auxiliary data set has no spread (no events, say), so the interval ignores its "
            "uncertainty; get more of it": (size > 1) & _constant(rows.whole, before[start], size),
        }
        layout = replace(sample.layout, starts=before[start])
        return replace(sample, layout=layout, remarks=Remarks(notes)), stop - start - size
