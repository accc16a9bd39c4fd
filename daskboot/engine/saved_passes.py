"""Distributed strata under a checkpoint.

Drawing their replicates a few at a time would read all the rows each time. So what each task
gives in a pass is saved instead, and a pass that was broken off goes on with the other cuts.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from daskboot.checkpoint import SavedPass, UnstorableError
from daskboot.engine.distributed.rows import Distributed, pickled
from daskboot.engine.distributed.units import DistributedUnits
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.saved import Saved
from daskboot.samples.features import Features
from daskboot.samples.rows import Batch
from daskboot.samples.sample import Sample

T = TypeVar("T")


class SavingPasses(Distributed):
    """A pass is known by all that decides its results, so another version's is never used."""

    saved: Saved
    target: float

    def reduce(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        if stored := pickled(step):
            checkpoint = self.saved.checkpoint
            name = f"{self.saved.key}-pass-{checkpoint.key(stored, self.identity)}"
            saved = SavedPass(checkpoint, name, self.saved.facts)
            # A copy does the work, since a step that has cached something would get another name.
            make = partial(self._make, saved, pickle.loads(stored), merge)
            with suppress(UnstorableError):
                return saved.complete(len(self.cuts), make, merge)
        return super().reduce(step, merge)

    def _make(
        self,
        saved: SavedPass,
        step: Callable[[Batch], T],
        merge: Callable[[list[T]], T],
        gaps: list[range],
    ) -> None:
        graph, tasks = Graph(), []
        for gap in gaps:
            cuts, done = self.cuts[gap.start : gap.stop], gap.start
            for slices, task in self.add_streams(graph, step, merge, cuts, self.target):
                tasks.append((task, partial(saved.save, range(done, done := done + len(slices)))))
        self.executor.deliver(graph, tasks, "Resampling")


@dataclass(frozen=True)
class ReducedOnce(DistributedUnits):
    """Keeps its table of units from one run of replicates to the next."""

    kept: dict[bytes, Sample] = field(default_factory=dict)

    def settled(self, features: Features) -> Sample:
        if (key := pickled(features)) is None:
            return super().settled(features)
        if key not in self.kept:
            self.kept.clear()
            self.kept[key] = super().settled(features)
        return self.kept[key]
