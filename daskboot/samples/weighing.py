"""Resamples whose weights are no counts of copies: fractions, signs, or columns of the table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, add_runs, slices
from daskboot.samples.features import Items
from daskboot.samples.rows import Batch
from daskboot.samples.sampler import HITS_AT_ONCE, Sampler, Weights, times


@dataclass(frozen=True)
class Weighing(Sampler):
    """A subclass defines `weights`, which stand in for hits. It has no drawn rows."""

    gives = Weights.FRACTIONS
    hit_type = np.float64

    def weights(self, runs: Batch, replicates: range) -> Array:
        """Of the items in these runs, which have its `columns`: shape (items, replicates).

        A run may begin anywhere in its group, and its weights must not depend on where.
        """
        raise NotImplementedError

    def hits(self, runs: Batch, replicates: range) -> Iterator[Array]:
        for some in slices(replicates, HITS_AT_ONCE // 8 // max(runs.offsets[-1], 1)):
            yield np.ascontiguousarray(self.weights(runs, some), np.float64)

    @np.errstate(all="ignore")
    def draw(self, items: Items, replicates: range) -> tuple[Array, Array]:
        own, picked = super().draw(items, range(0))
        sums, hits, table = [own], [picked], items.table()
        for weights in self.hits(items.runs, replicates):
            sums.append(np.empty((len(own), weights.shape[1], len(table))))
            for feature, line in enumerate(table):
                sums[-1][..., feature] = add_runs(times(line[:, None], weights), items.runs.offsets)
            hits.append(weights[items.picked])
        return np.hstack(sums), np.hstack(hits)
