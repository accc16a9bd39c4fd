"""Distributed strata under a checkpoint.

Drawing their replicates a few at a time would read all the rows each time. So what each task
gives in a pass is saved instead, and a pass that was broken off goes on with the other cuts.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from daskboot._version import __version__
from daskboot.checkpoint import UnstorableError
from daskboot.engine.executor import Graph
from daskboot.engine.map_reduce import Distributed
from daskboot.engine.saved import Saved, digest
from daskboot.engine.units import DistributedUnits
from daskboot.samples.features import Features
from daskboot.samples.rows import Batch
from daskboot.samples.sample import Sample

T = TypeVar("T")
_MERGED_AT_ONCE = 8


def _save(saved: Saved, name: str, cuts: list[int], result: Any) -> None:
    saved.put(f"{name}-{cuts[0]}", (cuts, result))


class SavingPasses(Distributed):
    """A pass is known by all that decides its results, so another version's is never used."""

    saved: Saved
    target: float

    def reduce(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        try:
            pickled = cloudpickle.dumps(step)
        except (TypeError, pickle.PicklingError):
            return super().reduce(step, merge)
        cuts = np.concatenate([[c.partition, *c.runs, *c.skip, *c.length] for c in self.cuts])
        facts = [pickled, __version__.encode(), cuts.tobytes(), self.table.counts_digest]
        try:
            # A copy does the work, since a step that has cached something would get another name.
            return self._reduce(digest(b"".join(facts)), pickle.loads(pickled), merge)
        except UnstorableError:
            return super().reduce(step, merge)

    def _reduce(self, key: str, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        name, checkpoint = f"{self.saved.key}-pass-{key}", self.saved.checkpoint
        done, read = np.zeros(len(self.cuts), bool), set[str]()
        results: list[T] = []
        for attempt in range(3):
            if attempt:
                self._run(name, step, merge, np.flatnonzero(~done).tolist())
            for own in checkpoint.names():
                if own.startswith(name) and own not in read and (piece := checkpoint.load(own)):
                    cuts, result = piece["value"]
                    if not done[cuts].any():
                        done[cuts] = True
                        read.add(own)
                        results.append(result)
                    results = [merge(results)] if len(results) == _MERGED_AT_ONCE else results
            if done.all():
                return merge(results)
        raise checkpoint.unreadable()

    def _run(
        self, name: str, step: Callable[[Batch], T], merge: Callable[[list[T]], T], cuts: list[int]
    ) -> None:
        graph, numbers = Graph(), iter(cuts)
        streams = self.add_streams(graph, step, merge, [self.cuts[c] for c in cuts], self.target)
        tasks = [
            (task, partial(_save, self.saved, name, [next(numbers) for _ in slices]))
            for slices, task in streams
        ]
        self.executor.deliver(graph, tasks, "Resampling")


@dataclass(frozen=True)
class ReducedOnce(DistributedUnits):
    """Keeps its table of units from one run of replicates to the next."""

    kept: dict[bytes, Sample] = field(default_factory=dict)

    def settled(self, features: Features) -> Sample:
        try:
            key = cloudpickle.dumps(features)
        except (TypeError, pickle.PicklingError):
            return super().settled(features)
        if key not in self.kept:
            self.kept.clear()
            self.kept[key] = super().settled(features)
        return self.kept[key]
