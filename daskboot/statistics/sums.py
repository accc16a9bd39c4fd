"""Statistics made of sums.

The sums are of values minus a typical value, the centre, so a large offset cancels before
anything is squared. Each formula also takes complex sums: that is how its derivatives, and so
its closed-form standard error, are found.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.samples.features import Term
from daskboot.samples.resamples import Resamples
from daskboot.statistics.statistic import NO_SPREAD, Context, Cost, Metric, Statistic
from daskboot.statistics.summing import ROUNDING, N, SumEstimator, Sums

A, B, AA, AB, BB = (0,), (1,), (0, 0), (0, 1), (1, 1)


@dataclass(frozen=True)
class SumStatistic(Statistic):
    name: str
    arity: int
    terms: tuple[Term, ...]
    """The products of its centred columns that `finish` reads."""
    finish: Callable[[Sums], Any]
    shifts: bool = False
    """Whether the first column's centre only adds a constant, which a deviation can leave out."""
    extensive: bool = False
    divides: bool = False
    """Whether it divides by the total of its second column."""
    gains_from_studentizing: bool = False
    undefined: str = ""

    reads = "sums"

    @property
    def has_powers(self) -> bool:  # type: ignore[override]
        return max(map(len, self.terms)) > 1

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return all(len(set(term)) == 1 for term in self.terms)

    @property
    def cost(self) -> Cost:
        return Cost(4.0 * self.arity, 0.1 * len(self.terms), 0)

    def series(self, metric: Metric, columns: Sequence[Array]) -> Iterator[Array]:
        centred = [column - column.mean() for column in columns]
        yield from (centred[term[0]] * centred[term[1]] for term in self.terms if len(term) == 2)

    def estimator(self, metric: Metric, context: Context) -> SumEstimator:
        kind = _Quotient if self.divides else _Slope if self.finish is _slope else SumEstimator
        return kind(metric, context, self.terms, self.finish, self.shifts)


class _Quotient(SumEstimator):
    def values(self, resamples: Resamples) -> Array:
        text = "the denominator is negative, so a rise shows as a fall; check its sign"
        self.notes[text] = self.sums(resamples).total(1)[:, 0] < 0
        return super().values(resamples)


class _Slope(SumEstimator):
    def carriers(self) -> Array:
        """An item's leverage is its share of Σ(b − the mean of b)²."""
        mean = (self.totals.of[B] / self.totals.of[N])[:, None]
        return self.count_carriers({BB: 1 + 0 * mean, B: -2 * mean, N: mean * mean})


def _mean(s: Sums) -> Any:
    # One division, so that the mean of whole numbers is correctly rounded.
    return s.total(0) / s.of[N]


def _sum(s: Sums) -> Any:
    return s.total(0)


def _variance(s: Sums) -> Any:
    return s.scatter(0, 0) / s.freedom


def _deviation(s: Sums) -> Any:
    variance = _variance(s)
    is_zero = np.abs(variance.real) <= np.abs(variance.imag)  # But for a complex step.
    return np.sqrt(np.where(is_zero, 0, variance))  # The root has no slope at 0.


def _ratio(s: Sums) -> Any:
    return s.total(0) / s.total(1)


def _weighted_mean(s: Sums) -> Any:
    return s.centres[0] + (s.of[AB] + s.centres[1] * s.of[A]) / s.total(1)


def _covariance(s: Sums) -> Any:
    return s.scatter(0, 1) / s.freedom


def _correlation(s: Sums) -> Any:
    r = s.scatter(0, 1) / (np.sqrt(s.scatter(0, 0)) * np.sqrt(s.scatter(1, 1)))
    return np.where(np.isfinite(r) & (np.abs(r.real) > 1 - ROUNDING), np.sign(r.real), r)


def _slope(s: Sums) -> Any:
    return s.scatter(0, 1) / s.scatter(1, 1)


_ONE_ROW, _NO_DIVISOR = "a resample has only one row", "the second column adds up to 0"
_studied = partial(SumStatistic, gains_from_studentizing=True)

SUM_STATISTICS = (
    _studied("mean", 1, (A,), _mean, shifts=True),
    _studied("sum", 1, (A,), _sum, shifts=True, extensive=True),
    _studied("var", 1, (A, AA), _variance, undefined=_ONE_ROW),
    _studied("std", 1, (A, AA), _deviation, undefined=_ONE_ROW),
    _studied("ratio", 2, (A, B), _ratio, divides=True, undefined=_NO_DIVISOR),
    SumStatistic(
        "weighted_mean",
        2,
        (A, B, AB),
        _weighted_mean,
        shifts=True,
        divides=True,
        undefined=_NO_DIVISOR,
    ),
    SumStatistic("corr", 2, (A, B, AA, AB, BB), _correlation, undefined=NO_SPREAD),
    SumStatistic("cov", 2, (A, B, AB), _covariance, undefined=_ONE_ROW),
    _studied("slope", 2, (A, B, AB, BB), _slope, undefined=NO_SPREAD),
)
