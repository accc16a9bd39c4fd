"""The estimator of statistics made of sums: values, standard errors and leave-one-out values."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from daskboot.arrays import Array, add_runs, run_starts, slices
from daskboot.samples.features import IN_BASELINE, Items, Term
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, Columns, PartialSums, add_up, spread_out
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
_VALUES_AT_ONCE = 2**21
NUDGE = 1e-4
"""The step of a central difference, in standard errors."""


@dataclass(frozen=True)
class Sums:
    """The sums of each term over some rows, and the centres that they were taken around."""

    of: Mapping[Term, Any]
    centres: Sequence[Any]
    arm: Array
    """The arm of each sum, in a shape that broadcasts against the sums."""

    def total(self, column: int) -> Array:
        return difference(self.of[(column,)], -self.of[N] * self.centres[column])

    @property
    def freedom(self) -> Any:
        """The divisor of a variance: n − 1, on the scale of any weights."""
        return self.of[N] - (self.of[N] / self.of[ROWS] if ROWS in self.of else 1)

    def scatter(self, first: int, second: int) -> Array:
        """The sum of products about the means."""
        shift = self.of[(first,)] * self.of[(second,)] / self.of[N]
        return difference(self.of[(first, second)], shift)


def difference(whole: Array, part: Array) -> Array:
    """`whole` − `part`, and exactly 0 where only rounding error is left."""
    rest: Array = whole - part
    rest.real[np.abs(rest.real) < ROUNDING * np.abs(part.real)] = 0
    return rest


class Inputs(NamedTuple):
    """Columns that are worked out row by row from a metric's own, to stand in their place."""

    name: Hashable
    """Statistics that give the same name, for the same columns, share them."""
    make: Callable[[Batch], Sequence[Array]]
    """Gets only the metric's columns, as floats, and only the rows that count."""
    centres: Sequence[Array]


def counted_rows(metric: Metric, batch: Batch) -> Batch:
    """The metric's own columns under 0, 1, ..., as floats, with any "weights" but no mask."""
    own = [np.asarray(batch.columns[column], np.float64) for column in metric.columns]
    columns: Columns = dict(enumerate(own))
    columns |= {"weights": batch.columns["weights"]} if metric.weighted else {}
    rows = replace(batch, columns=columns)
    return rows if metric.mask is None else rows.where(batch.columns[metric.mask] != 0)


def _worked_out(make: Callable[[Batch], Sequence[Array]], metric: Metric, batch: Batch) -> Any:
    made = make(counted_rows(metric, batch))
    if metric.mask is None:
        return made
    spread = np.zeros((len(made), batch.offsets[-1]))
    spread[:, batch.columns[metric.mask] != 0] = made
    return spread


def _column(column: int, batch: Batch) -> list[Array]:
    return [batch.columns[column]]


def _where_counted(column: int, metric: Metric, centre: Array, batch: Batch) -> list[Array]:
    """The column with its centre in the rows that do not count, since those may hold NaN."""
    counted = batch.columns[metric.mask]
    return [np.where(counted, batch.columns[column], batch.per_row(centre[batch.arm]))]


def _labelled(value: Any) -> Array:
    """One value, or a list of them, with the labels first."""
    return np.array(value) if isinstance(value, list) else value[None]


class DeltaMethod(Estimator):
    """Standard errors in closed form, for a smooth function of the sums of some terms."""

    @abstractmethod
    def gradient(self, resamples: Resamples) -> dict[Term, Array]:
        """The slope in each term's sum: shape (labels, arms, 1 + replicates)."""

    def add_terms(self, terms: Sequence[Term]) -> None:
        """Ask for the sums of these terms, and of the products that the errors need."""
        context, features = self.context, self.context.features
        self.terms = terms = list(dict.fromkeys(terms))
        self._feature = {term: features.add(term) for term in terms}
        pairs = combinations_with_replacement(terms, 2) if context.studentizes else ()
        self._product = {(a, b): features.add(a, b) for a, b in pairs}
        across = product(terms, terms) if context.correlates else ()
        self._across = {(a, b): features.add(a, (IN_BASELINE, *b)) for a, b in across}

    def _covariance(self, resamples: Resamples, products: int, a: Term, others: Array) -> Array:
        """The covariance of the totals of term `a` and another, added up over an arm's groups."""
        sums = resamples.cell_sums
        n = np.maximum(resamples.group_counts, 1)[resamples.cells % len(self.sample.layout.arm)]
        scatter = sums[..., products] - sums[..., self._feature[a]] * others / n
        return resamples.per_arm(scatter * n / np.maximum(n - 1, 1))

    def errors(self, resamples: Resamples) -> Array:
        """The delta method: √(g′Σg), for the gradient g and the covariance Σ of the terms' sums."""
        gradient, variance = self.gradient(resamples), np.zeros(())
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
        gradient, baseline, cells = (
            self.gradient(resamples),
            self.sample.layout.baseline,
            resamples.cells,
        )
        arm, group = np.divmod(cells, len(self.sample.layout.arm))
        partner = find(cells, baseline[arm] * len(self.sample.layout.arm) + group)
        covariance = np.zeros(())
        for (a, b), feature in self._across.items():
            others = np.where(
                partner[:, None] < 0, 0, resamples.cell_sums[partner, :, self._feature[b]]
            )
            weight = gradient[a] * gradient[b][:, baseline]
            covariance = covariance + weight * self._covariance(resamples, feature, a, others)
        errors = self.errors(resamples)
        correlations: Array = covariance.swapaxes(0, 1) / (errors * errors[baseline])
        return correlations


class SumEstimator(DeltaMethod):
    """If `finish` is `analytic` it is differentiated with complex sums, and else numerically."""

    def __init__(
        self,
        metric: Metric,
        context: Context,
        terms: Sequence[Term],
        finish: Callable[[Sums], Any],
        shifts: bool = False,
        worked_out: Inputs | None = None,
        analytic: bool = True,
    ) -> None:
        super().__init__(metric, context)
        self._finish, self._shifts, self._analytic = finish, shifts, analytic
        features, inputs = context.features, list[int]()
        if worked_out is None:
            self._centres = [self.sample.rows.centres[:, column] for column in metric.columns]
            for column, centre in zip(metric.columns, self._centres, strict=True):
                make = partial(_where_counted, column, metric, centre)
                make = partial(_column, column) if metric.mask is None else make
                inputs += features.inputs((column, metric.mask), make, [centre])
        else:
            self._centres, name = list(worked_out.centres), (metric.columns, metric.mask)
            make = partial(_worked_out, worked_out.make, metric)
            inputs += features.inputs((worked_out.name, *name), make, self._centres)

        # The number of rows is one more sum if it varies from replicate to replicate.
        varying = terms if self.sample.has_fixed_size and not metric.weights else [*terms, N]
        scale = context.weight(metric)
        # From each of its own terms to the same among the features that all metrics share.
        self._shared = {term: (*scale, *(inputs[i] for i in term)) for term in varying}
        if metric.weighted and metric.statistic.has_powers:
            self._shared[ROWS] = context.weight(metric, positive=True)
        self.add_terms(list(self._shared.values()))
        self._own = {term: self._feature[shared] for term, shared in self._shared.items()}
        features.row_counts |= {self._own[ROWS]} if ROWS in self._own else set()
        self.mass = self._own.get(N)
        self.totals: Sums
        """The sums of the data itself, which `values` sets."""

    def sums(self, resamples: Resamples) -> Sums:
        sums = {term: resamples.sums[..., feature] for term, feature in self._own.items()}
        centres, arm = [centre[:, None] for centre in self._centres], np.arange(self.sample.arms)
        return Sums({N: resamples.counts} | sums, centres, arm[:, None])

    def values(self, resamples: Resamples) -> Array:
        sums = self.sums(resamples)
        totals = {term: own[:, 0].copy() for term, own in sums.of.items()}
        self.totals = Sums(totals, self._centres, sums.arm[:, 0])
        return _labelled(self._finish(sums)).swapaxes(0, 1)

    def gradient(self, resamples: Resamples) -> dict[Term, Array]:
        pooled, gradient = self.sums(resamples), dict[Term, Array]()

        def moved(term: Term, step: Any) -> Array:
            sums = replace(pooled, of={**pooled.of, term: pooled.of[term] + step})
            return _labelled(self._finish(sums))

        for term, shared in self._shared.items():
            if self._analytic:
                slope = moved(term, 1j * _STEP).imag / _STEP
            else:
                step = NUDGE * np.sqrt(resamples.sums[..., self._product[shared, shared]])
                slope = np.where(step > 0, (moved(term, step) - moved(term, -step)) / (2 * step), 0)
            gradient[shared] = gradient.get(shared, 0) + slope
        return gradient

    def count_carriers(self, leverage: Mapping[Term, Array]) -> Array:
        """Kish's number of items, with a sum of terms as each one's weight.

        `leverage` has each term's factor in that sum, for each arm and label. This is the
        effective number of clusters of Carter, Schnepel and Steigerwald (2017).
        """
        features = [self._own.get(term) for term in leverage]
        step = partial(_leverage_sums, features, np.stack(list(leverage.values()), axis=-1))
        sums = spread_out(self.context.items.reduce(step, add_up), self.sample.arms)
        carriers: Array = sums[..., 0] ** 2 / sums[..., 1]
        return carriers

    def background(self, sample: Sample, estimates: Array) -> Array:
        grows = self.metric.statistic.extensive
        return estimates / (sample.size[:, None] - 1) if grows else np.zeros_like(estimates)

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        totals, extensive = self.totals, self.metric.statistic.extensive
        if self._shifts and not (extensive and N in self._own):
            totals = replace(totals, centres=[0 * totals.centres[0], *totals.centres[1:]])
        return partial(_moved, self._finish, self._own, totals, sample.size if extensive else None)


@np.errstate(all="ignore")
def _leverage_sums(features: Sequence[int | None], factors: Array, items: Items) -> PartialSums:
    """Each arm's sum of the leverages, and of their squares. The feature None is 1."""
    parts = [(np.empty(0, np.int64), np.empty((0, factors.shape[1], 2)))]
    for some in slices(range(len(items)), _VALUES_AT_ONCE // len(features)):
        part = items.part(some)
        ones = np.ones(len(part))
        table = np.array([ones if own is None else part.feature(own) for own in features])
        offsets = np.append(part.runs.offsets[run_starts(part.runs.arm)], len(part))
        if len(offsets) == 2:
            leverage = factors[part.runs.arm[0]] @ table
        else:
            lines = zip(np.moveaxis(factors, -1, 0), table, strict=True)
            leverage = sum(own[part.arm].T * line for own, line in lines)
        counted = leverage if part.counts is None else leverage * part.counts
        sums = add_runs(np.stack([counted.T, (counted * leverage).T], axis=-1), offsets)
        parts.append((part.arm[offsets[:-1]], sums))
    return add_up(parts)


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
    centres = [per_item(centre) for centre in totals.centres]
    moved: Array = _labelled(finish(Sums(rest, centres, per_item(totals.arm)))) - whole
    if counts is not None:  # The other items' total is scaled up to the full count.
        count = per_item(counts)
        moved = (moved + whole / count) * count / (count - 1.0)
    return moved
