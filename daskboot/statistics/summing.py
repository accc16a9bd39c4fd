"""The estimator of statistics made of sums: values, standard errors and leave-one-out values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.samples.features import IN_BASELINE, Items, Term
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch
from daskboot.samples.sample import Sample
from daskboot.samples.shared import find
from daskboot.statistics.statistic import Context, Deviations, Estimator, Metric

N: Term = ()
"""The number of rows or, with weights, their sum."""
ROWS: Term = (-1,)
"""With weights, the number of rows that have one."""
ROUNDING = 1e-13
"""A difference this small beside its parts is rounding error, and its true value is 0."""
_STEP = 1e-150
"""f(x + ih) = f(x) + ih f′(x) to rounding error: a derivative with no cancellation."""


@dataclass(frozen=True)
class Sums:
    """The sums of each term over some rows, and the centres that they were taken around."""

    of: Mapping[Term, Any]
    centres: Sequence[Any]

    def total(self, column: int) -> Array:
        return _difference(self.of[(column,)], -self.of[N] * self.centres[column])

    @property
    def freedom(self) -> Any:
        """The divisor of a variance: n − 1, on the scale of any weights."""
        return self.of[N] - (self.of[N] / self.of[ROWS] if ROWS in self.of else 1)

    def scatter(self, first: int, second: int) -> Array:
        """The sum of products about the means."""
        shift = self.of[(first,)] * self.of[(second,)] / self.of[N]
        return _difference(self.of[(first, second)], shift)


def _difference(whole: Array, part: Array) -> Array:
    difference: Array = whole - part
    difference.real[np.abs(difference.real) < ROUNDING * np.abs(part.real)] = 0
    return difference


def _column(column: int, batch: Batch) -> list[Array]:
    return [batch.columns[column]]


def _where_counted(column: int, metric: Metric, centre: Array, batch: Batch) -> list[Array]:
    """A row that does not count may lack its value."""
    counted = batch.columns[metric.mask]
    return [np.where(counted, batch.columns[column], batch.per_row(centre[batch.arm]))]


def _labelled(value: Any) -> Array:
    """One value, or a list of them, with the labels first."""
    return np.array(value) if isinstance(value, list) else value[None]


class SumEstimator(Estimator):
    def __init__(
        self,
        metric: Metric,
        context: Context,
        terms: Sequence[Term],
        finish: Callable[[Sums], Any],
        shifts: bool = False,
    ) -> None:
        super().__init__(metric, context)
        self._finish, self._shifts, features = finish, shifts, context.features
        self._centres = [self.sample.rows.centres[:, column] for column in metric.columns]
        inputs: list[int] = []
        for column, centre in zip(metric.columns, self._centres, strict=True):
            make = partial(_where_counted, column, metric, centre)
            make = partial(_column, column) if metric.mask is None else make
            inputs += features.inputs((column, metric.mask), make, [centre])

        # The number of rows is one more sum if it varies from replicate to replicate.
        varying = [*terms, N] if self.sample.of_units or metric.weights else terms
        scale = context.weight(metric)
        shared = {term: (*scale, *(inputs[i] for i in term)) for term in varying}
        if metric.weighted and metric.statistic.has_powers:
            shared[ROWS] = context.weight(metric, positive=True)
        self._feature = {term: features.add(own) for term, own in shared.items()}
        pairs = combinations_with_replacement(shared, 2) if context.studentizes else ()
        self._product = {(a, b): features.add(shared[a], shared[b]) for a, b in pairs}
        across = product(shared, shared) if context.correlates else ()
        self._across = {
            (a, b): features.add(shared[a], (IN_BASELINE, *shared[b])) for a, b in across
        }
        self._totals: Sums

    def _sums(self, resamples: Resamples) -> Sums:
        sums = {term: resamples.sums[..., feature] for term, feature in self._feature.items()}
        return Sums({N: resamples.counts} | sums, [centre[:, None] for centre in self._centres])

    def values(self, resamples: Resamples) -> Array:
        sums = self._sums(resamples)
        self._totals = Sums(
            {term: own[:, 0].copy() for term, own in sums.of.items()}, self._centres
        )
        return _labelled(self._finish(sums)).swapaxes(0, 1)

    def _gradient(self, resamples: Resamples) -> dict[Term, Array]:
        pooled, gradient = self._sums(resamples), {}
        for term in self._feature:
            moved = replace(pooled, of={**pooled.of, term: pooled.of[term] + 1j * _STEP})
            gradient[term] = _labelled(self._finish(moved)).imag / _STEP
        return gradient

    def _covariance(self, resamples: Resamples, products: int, a: Term, others: Array) -> Array:
        """Of the totals of term `a` and another, from their products inside each group."""
        sums = resamples.cell_sums
        n = np.maximum(resamples.group_counts, 1)[resamples.cells % len(self.sample.arm)]
        scatter = sums[..., products] - sums[..., self._feature[a]] * others / n
        return resamples.per_arm(scatter * n / np.maximum(n - 1, 1))

    def errors(self, resamples: Resamples) -> Array:
        """The delta method: the gradient, against the terms' covariance."""
        gradient, variance = self._gradient(resamples), np.zeros(())
        bound = variance
        for (a, b), feature in self._product.items():
            weight, others = gradient[a] * gradient[b], resamples.cell_sums[..., self._feature[b]]
            variance = variance + weight * self._covariance(resamples, feature, a, others) * (
                1 + (a != b)
            )
            if a == b:
                bound = bound + weight * resamples.sums[..., feature]
        error: Array = np.sqrt(np.where(variance <= ROUNDING * bound, 0, variance))
        return error.swapaxes(0, 1)

    def correlations(self, resamples: Resamples) -> Array:
        gradient, baseline, cells = self._gradient(resamples), self.sample.baseline, resamples.cells
        assert baseline is not None
        arm, group = np.divmod(cells, len(self.sample.arm))
        partner, covariance = (
            find(cells, baseline[arm] * len(self.sample.arm) + group),
            np.zeros(()),
        )
        for (a, b), feature in self._across.items():
            others = np.where(
                partner[:, None] < 0, 0, resamples.cell_sums[partner, :, self._feature[b]]
            )
            weight = gradient[a] * gradient[b][:, baseline]
            covariance = covariance + weight * self._covariance(resamples, feature, a, others)
        errors = self.errors(resamples)
        correlations: Array = covariance.swapaxes(0, 1) / (errors * errors[baseline])
        return correlations

    def background(self, estimates: Array) -> Array:
        grows = self.metric.statistic.extensive
        return estimates / (self.sample.size[:, None] - 1) if grows else np.zeros_like(estimates)

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        totals, extensive = self._totals, self.metric.statistic.extensive
        if self._shifts and not (extensive and N in self._feature):
            totals = replace(totals, centres=[0 * totals.centres[0], *totals.centres[1:]])
        return partial(
            _moved, self._finish, self._feature, totals, sample.size if extensive else None
        )


def _moved(
    finish: Callable[[Sums], Any],
    features: Mapping[Term, int],
    totals: Sums,
    counts: Array | None,
    items: Items,
) -> Array:
    def per_item(per_arm: Array) -> Array:
        return items.runs.per_row(per_arm[items.runs.arm])

    rest = {
        term: per_item(total) - (items.feature(features[term]) if term in features else 1.0)
        for term, total in totals.of.items()
    }
    whole = per_item(_labelled(finish(totals)).T).T
    moved: Array = _labelled(finish(Sums(rest, [per_item(c) for c in totals.centres]))) - whole
    if counts is not None:  # The other items' total is scaled up to the full count.
        count = per_item(counts)
        moved = (moved + whole / count) * count / (count - 1.0)
    return moved
