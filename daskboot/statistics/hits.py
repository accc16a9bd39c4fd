"""The estimator of statistics that read every item's hits, for a sample in memory."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from daskboot.arrays import Array
from daskboot.samples.resamples import Resamples
from daskboot.statistics.statistic import Estimator


class HitEstimator(Estimator):
    """All those of one sample share a single pass over the hits."""

    @abstractmethod
    def estimates(self) -> Array:
        """Shape (arms, labels, 1)."""

    @abstractmethod
    def reader(self) -> Callable[[Array], Array]:
        """What takes hits, of shape (items, replicates), to (arms, labels, replicates)."""

    def values(self, resamples: Resamples) -> Array:
        context = self.context
        if self.metric not in context.drawn:
            return self.estimates()
        if self not in resamples.shared:
            readers = [
                (own, own.reader(), [own.estimates()])
                for own in context.estimators
                if isinstance(own, HitEstimator) and own.metric in context.drawn
            ]
            for hits in self.sample.sampler.hits(self.sample.item_runs, resamples.replicates):
                for _, read, found in readers:
                    found.append(read(hits))
            resamples.shared.update({own: np.concatenate(found, 2) for own, _, found in readers})
        values: Array = resamples.shared[self]
        return values
