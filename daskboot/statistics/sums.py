"""Statistics made of sums.

The sums are of values minus a typical value, the centre, so a large offset cancels before
anything is squared. Each formula also takes complex sums: that is how its derivatives, and so
its closed-form standard error, are found.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskboot.arrays import Array

Term = tuple[int, ...]
"""A product of centred columns, by their numbers. The empty product counts the rows."""

N: Term = ()
A, B, AA, AB, BB = (0,), (1,), (0, 0), (0, 1), (1, 1)

ROUNDING = 1e-13
"""A difference this small beside its parts is rounding error, and its true value is 0."""


@dataclass(frozen=True)
class Sums:
    """The sums of each term over some rows, and the centres that they were taken around."""

    of: Mapping[Term, Any]
    centres: Sequence[Any]

    def total(self, column: int) -> Array:
        return _difference(self.of[(column,)], -self.of[N] * self.centres[column])

    def scatter(self, first: int, second: int) -> Array:
        """The sum of products about the means."""
        shift = self.of[(first,)] * self.of[(second,)] / self.of[N]
        return _difference(self.of[(first, second)], shift)


def _difference(whole: Array, part: Array) -> Array:
    difference: Array = whole - part
    difference.real[np.abs(difference.real) < ROUNDING * np.abs(part.real)] = 0
    return difference


@dataclass(frozen=True)
class SumStatistic:
    name: str
    arity: int
    terms: tuple[Term, ...]
    finish: Callable[[Sums], Any]
    shifts: bool = False
    """The first column's centre only adds a constant, so differences are best taken without it."""
    extensive: bool = False
    """Grows with the number of rows."""


def _mean(s: Sums) -> Any:
    # One division, so that the mean of whole numbers is correctly rounded.
    return s.total(0) / s.of[N]


def _sum(s: Sums) -> Any:
    return s.total(0)


def _variance(s: Sums) -> Any:
    return s.scatter(0, 0) / (s.of[N] - 1)


def _deviation(s: Sums) -> Any:
    return np.sqrt(_variance(s))


def _ratio(s: Sums) -> Any:
    return s.total(0) / s.total(1)


def _weighted_mean(s: Sums) -> Any:
    return s.centres[0] + (s.of[AB] + s.centres[1] * s.of[A]) / s.total(1)


def _covariance(s: Sums) -> Any:
    return s.scatter(0, 1) / (s.of[N] - 1)


def _correlation(s: Sums) -> Any:
    r = s.scatter(0, 1) / (np.sqrt(s.scatter(0, 0)) * np.sqrt(s.scatter(1, 1)))
    return np.where(np.isfinite(r) & (np.abs(r.real) > 1), np.sign(r.real), r)


def _slope(s: Sums) -> Any:
    return s.scatter(0, 1) / s.scatter(1, 1)


SUM_STATISTICS = (
    SumStatistic("mean", 1, (A,), _mean, shifts=True),
    SumStatistic("sum", 1, (A,), _sum, shifts=True, extensive=True),
    SumStatistic("var", 1, (A, AA), _variance),
    SumStatistic("std", 1, (A, AA), _deviation),
    SumStatistic("ratio", 2, (A, B), _ratio),
    SumStatistic("weighted_mean", 2, (A, B, AB), _weighted_mean, shifts=True),
    SumStatistic("corr", 2, (A, B, AA, AB, BB), _correlation),
    SumStatistic("cov", 2, (A, B, AB), _covariance),
    SumStatistic("slope", 2, (A, B, AB, BB), _slope),
)
