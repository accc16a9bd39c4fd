"""The features whose sums give a request's statistics, and the way back from sums to values."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.layout import pool
from daskboot.request import Request
from daskboot.statistics import SumStatistic
from daskboot.statistics.sums import ROUNDING, N, Sums, Term

_STEP = 1e-150
"""f(x + ih) = f(x) + ih f′(x) to rounding error: a derivative with no cancellation."""


class Features:
    """A feature is a term of some statistic or, for standard errors, a product of two terms.

    For rows the terms are powers of centred columns. For units they are those powers' totals
    over each unit, and the row count is one more term, because it then varies.
    """

    def __init__(self, request: Request) -> None:
        self._units = request.scheme.units is not None
        self._outputs = request.outputs
        self.statistics = {
            place: output.statistic
            for place, output in enumerate(request.outputs)
            if isinstance(output.statistic, SumStatistic)
        }
        self._lines: dict[tuple[Term, ...], int] = {}
        for place in self.statistics:
            for term in self._terms(place).values():
                self._line(term)
        self._first_order = len(self._lines)
        for place in self.statistics if request.studentizes else ():
            for pair in combinations_with_replacement(self._terms(place).values(), 2):
                self._line(*pair)

    def __len__(self) -> int:
        return len(self._lines)

    def _terms(self, place: int) -> dict[Term, Term]:
        """A statistic's own terms, and the same in terms of the request's columns."""
        columns = self._outputs[place].columns
        terms = self.statistics[place].terms + ((N,) if self._units else ())
        return {term: tuple(columns[i] for i in term) for term in terms}

    def _line(self, *terms: Term) -> int:
        product = sorted(terms) if self._units else [tuple(sorted(sum(terms, ())))]
        return self._lines.setdefault(tuple(product), len(self._lines))

    @property
    def factors(self) -> Array:
        """Each row feature's columns, padded with −1, for the kernel."""
        return np.array([[*term, -1, -1, -1][:4] for (term,) in self._lines], np.int64)

    def table(
        self,
        columns: Sequence[Array],
        centres: Sequence[Array] | Array,
        unit_of: Array | None = None,
        first_order: bool = False,
    ) -> Array:
        """One line for each feature, with its value for each row or, with `unit_of`, each unit."""
        products = list(self._lines)[: self._first_order if first_order else None]
        used = {column for product in products for term in product for column in term}
        centred = {c: np.subtract(columns[c], centres[c], dtype=np.float64) for c in used}
        terms: dict[Term, Array] = {}
        for term in dict.fromkeys(term for product in products for term in product):
            values = _product([centred[c] for c in term]) if term else np.ones(len(columns[0]))
            terms[term] = values if unit_of is None else np.bincount(unit_of, values)
        return np.stack([_product([terms[term] for term in product]) for product in products])

    def _sums(self, place: int, sums: Array, count: Array, centres: Array) -> Sums:
        terms = {own: sums[..., self._line(term)] for own, term in self._terms(place).items()}
        return Sums({N: count} | terms, [centres[..., c] for c in self._outputs[place].columns])

    def value(self, place: int, sums: Array, count: Array, centres: Array) -> Array:
        """The statistic, from sums whose last axis is the features. The arguments broadcast."""
        value: Array = self.statistics[place].finish(self._sums(place, sums, count, centres))
        return value

    def evaluate(
        self, place: int, sums: Array, counts: Array, arm_offsets: Array, centres: Array, se: bool
    ) -> tuple[Array, Array | None]:
        """Each arm's value and, with `se`, its error, from sums by group, replicate and feature."""
        pooled = self._sums(
            place,
            pool(sums, arm_offsets),
            pool(counts, arm_offsets)[:, None].astype(np.float64),
            centres[:, None, :],
        )
        value = self.statistics[place].finish(pooled)
        return value, self._error(place, pooled, sums, counts, arm_offsets) if se else None

    def _error(
        self, place: int, pooled: Sums, sums: Array, counts: Array, arm_offsets: Array
    ) -> Array:
        """The delta method: the gradient, against the terms' covariance inside each group."""
        terms = self._terms(place)
        gradient = {}
        for own, term in terms.items():
            moved = Sums({**pooled.of, own: pooled.of[own] + 1j * _STEP}, pooled.centres)
            gradient[term] = self.statistics[place].finish(moved).imag / _STEP
        n = np.maximum(counts, 1)[:, None]
        variance = bound = np.zeros(())
        for a, b in combinations_with_replacement(terms.values(), 2):
            product = sums[..., self._line(a, b)]
            scatter = product - sums[..., self._line(a)] * sums[..., self._line(b)] / n
            weight = gradient[a] * gradient[b]
            covariance = pool(scatter * n / np.maximum(n - 1, 1), arm_offsets)
            variance = variance + weight * covariance * (1 if a == b else 2)
            if a == b:
                bound = bound + weight * pool(product, arm_offsets)
        error: Array = np.sqrt(np.where(variance <= ROUNDING * bound, 0, variance))
        return error

    def deviations(
        self, place: int, table: Array, totals: Array, count: Array, centres: Array
    ) -> Array:
        """How far the statistic moves when each item of `table` leaves its arm's `totals`."""
        statistic = self.statistics[place]
        if statistic.shifts and not (self._units and statistic.extensive):
            centres = centres.copy()
            centres[..., self._outputs[place].columns[0]] = 0
        totals = totals[..., : len(table)]
        whole = self.value(place, totals, count + 0.0, centres)
        moved: Array = self.value(place, (totals.T - table).T, count - 1.0, centres) - whole
        if statistic.extensive:  # The other items' total is scaled up to the full count.
            moved = (moved + whole / count) * count / (count - 1.0)
        return moved


def _product(factors: Sequence[Array]) -> Array:
    product = factors[0]
    for factor in factors[1:]:
        product = product * factor
    return product
