"""The balanced bootstrap: each row appears equally often over all the replicates."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import BATCH_VALUES
from daskboot.samples.strata import Strata
from daskboot.schemes.independent import WithReplacement
from daskboot.schemes.scheme import Design, Scheme


@dataclass(frozen=True)
class Balanced(Scheme):
    name = "balanced"
    mergeable = sequential = True
    draw_cost = 1.5

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        sampler = _FromCopies(strata.key, strata.size, strata.size, copies=design.n_resamples)
        return Sample(rows, sampler, Layout.of(strata.arm))


@dataclass(frozen=True)
class _FromCopies(WithReplacement):
    """Shares out `copies` of every row among the replicates, holding one count for each row."""

    done: int = 0
    left: dict[int, Array] = field(default_factory=dict)
    """For each group, the copies that the first `done` replicates have left."""

    def _start(self, group: int, replicates: range) -> tuple[Array, Array]:
        """The draws in each block, and the copies that are left before these replicates."""
        size = int(self.size[group])
        counts = self.split(group, range(replicates.stop), 0, size)
        left = self.left[group].copy() if self.done else np.full(size, self.copies, np.uint32)
        for part in slices(range(self.done, replicates.start), BATCH_VALUES // size):
            self.place(group, counts[:, part.start : part.stop], part.start, left=left)
        return counts, left

    def advanced(self, replicate: int) -> "_FromCopies":
        groups = np.flatnonzero(self.size).tolist()
        left = {group: self._start(group, range(replicate, replicate))[1] for group in groups}
        return replace(self, done=replicate, left=left)

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        counts, left = self._start(group, replicates)
        for part in slices(replicates, batch):
            own = counts[:, part.start : part.stop]
            yield self.place(group, own, part.start, 0, True, left).reshape(len(part), -1)
