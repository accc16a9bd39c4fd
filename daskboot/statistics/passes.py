"""Statistics that go over the rows and their weights as often as they need, as fits do."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from daskboot.arrays import Array, run_starts, slices
from daskboot.samples.resamples import Resamples, Weighed
from daskboot.samples.rows import Batch, PartialSums, add_up, spread_out
from daskboot.samples.sample import Sample
from daskboot.statistics.leaving_out import background_of_copies, leave_out_of_copies
from daskboot.statistics.statistic import Context, Deviations, Estimator, Metric, weight_of

Step = Callable[[int, slice, Sequence[Array], Array], Array]
"""From an arm, some places among the data and its replicates, the metric's columns in some rows,
and their weights, of shape (rows, replicates), to sums of shape (replicates, sums)."""

_ROWS_AT_ONCE = 2**12


def _counted(metric: Metric, batch: Batch) -> Array:
    weight = weight_of(metric.weights, batch.columns)
    return np.ones(batch.offsets[-1], bool) if weight is None else weight > 0


def _add_steps(metric: Metric, step: Step, shape: tuple[int, int], part: Weighed) -> PartialSums:
    weight = weight_of(metric.weights, part.rows)
    weight = np.ones(len(part.item)) if weight is None else weight
    counted = np.flatnonzero(weight > 0)
    starts = run_starts(arm := part.rows["arm"][counted])
    sums = np.zeros((len(starts), *shape))
    for these, weights in part.weights:
        for line, (start, stop) in enumerate(pairwise([*starts.tolist(), len(arm)])):
            for some in slices(range(start, stop), _ROWS_AT_ONCE):
                rows = counted[some.start : some.stop]
                columns = [part.rows[column][rows] for column in metric.columns]
                own = weights[part.item[rows]] * weight[rows, None]
                sums[line, these] += step(int(arm[start]), these, columns, own)
    return arm[starts], sums


class PassEstimator(Estimator):
    """A subclass defines `fit`. It then works on distributed rows, and has a jackknife."""

    def __init__(self, metric: Metric, context: Context) -> None:
        super().__init__(metric, context)
        context.features.pickers.append(partial(_counted, metric))
        context.features.holds_picks = True
        self.mass = context.features.add(context.weight(metric))

    @abstractmethod
    def fit(self, resamples: Resamples) -> Array:
        """The estimate and the replicates: shape (arms, labels, 1 + replicates)."""

    def add_up(self, resamples: Resamples, step: Step, count: int) -> Array:
        """One pass, which gives `count` sums: shape (arms, 1 + replicates, sums)."""
        shape = 1 + len(resamples.replicates), count
        sums = resamples.over_picks(partial(_add_steps, self.metric, step, shape), add_up)
        return spread_out(sums, self.sample.arms)

    def values(self, resamples: Resamples) -> Array:
        values = self.fit(resamples)
        self._estimates = values[:, :, 0]
        return values

    def background(self, sample: Sample, estimates: Array) -> Array:
        return background_of_copies(self, estimates, sample)

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        return leave_out_of_copies(self, self._estimates, sample, data_set)
