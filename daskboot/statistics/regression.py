"""Least squares from sums.

The normal equations lose twice as many digits as a design is near to singular. So a first pass
finds each arm's QR decomposition, and what is added up are products of the orthogonal columns
and of the residuals. A replicate then solves equations that are close to the identity.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from daskboot.arrays import Array, run_starts, slices
from daskboot.errors import DaskbootError
from daskboot.kernels.triangles import transform, triangulate
from daskboot.meaning import Coding, MeaningOf
from daskboot.samples.features import Term
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, PartialSums, spread_out
from daskboot.statistics.statistic import ColumnType, Context, Cost, Metric, Statistic
from daskboot.statistics.summing import Inputs, N, SumEstimator, Sums, counted_rows

MOST_COEFFICIENTS = 128
MOST_STUDENTIZED = 12
"""The standard errors of p coefficients take some p⁴/8 sums."""
_DEPENDENT = 1e-11
"""A column is taken to depend on those before it if they leave only this share of its length."""
_LOST = 1e-10
"""The same in a replicate, as a share of an orthogonal column's squared length."""
_VALUES_AT_ONCE = 2**20
_CODINGS: dict[str, Coding] = {"number": "value", "date": "days", "category": "level"}


@dataclass(frozen=True)
class LeastSquares(Statistic):
    predictors: tuple[tuple[int, float | None, str], ...] = ()
    """Each one's column, the code that it indicates if it is an indicator, and its label."""
    rounding: tuple[float, ...] = ()
    """The relative error with which each of those is stored."""
    causes: tuple[str, ...] = ()
    """For each, what is the case if a resample cannot tell it from those before it."""

    name, reads, arity, usage, has_powers = "ols", "sums", None, "[y, x1, x2, ...]", True
    undefined = "a resample cannot tell the predictors apart"

    @property
    def cost(self) -> Cost:
        terms = (len(self.predictors) + 2) ** 2 / 2
        return Cost(8.0 * terms, 0.07 * terms, 16 * (len(self.predictors) + 2))

    def conflict(self, columns: int, weighted: bool) -> str:
        return f'"ols" needs a response and a predictor. Pass columns={self.usage}.' * (columns < 2)

    def interval_conflict(self, kind: str) -> str:
        if kind != "studentized" or len(self.predictors) < MOST_STUDENTIZED:
            return ""
        return (
            f'A studentized interval of "ols" takes at most {MOST_STUDENTIZED} coefficients, '
            f"and this has {len(self.predictors) + 1}. Use another interval."
        )

    def permutation_cautions(self) -> Iterator[tuple[str, str | None]]:
        instead = "use bootstrap with null=0"
        yield (
            f"permuting keeps the response's mean, so this is no test of 0; {instead}",
            "intercept",
        )
        if len(self.predictors) > 1:
            yield (
                "permuting the response does not hold the other predictors fixed, so this tests "
                f"only that none has an effect, and can miss one; {instead}",
                None,
            )

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> Sequence[Coding]:
        return ["value", *(_CODINGS[meaning(column).kind] for column in columns[1:])]

    def needs_levels(self, codings: Sequence[Coding]) -> Sequence[int]:
        return [place for place, coding in enumerate(codings) if coding in ("level", "rank")]

    def with_types(self, types: Sequence[ColumnType]) -> "LeastSquares":
        predictors: list[tuple[int, float | None, str]] = []
        causes: list[str] = []
        for place, (name, _, levels, _) in list(enumerate(types))[1:]:
            if levels is None:
                predictors.append((place, None, str(name)))
            else:
                levels = levels or {0.0: ""}
                own = [(place, code, f"{name}[{level}]") for code, level in levels.items()]
                # A lone level is a constant, which the note on singular designs will name.
                predictors += own[1:] or own
            what = "is constant" if levels is None else "lacks a level"
            cause = f'"{name}" {what} in a resample, or follows from the other predictors there'
            causes += [cause] * (len(predictors) - len(causes))
            if len(predictors) >= MOST_COEFFICIENTS:
                raise DaskbootError(
                    f'"ols" fits at most {MOST_COEFFICIENTS} coefficients, and "{name}" takes it '
                    "past that. Merge rare levels or, if it is meant to hold numbers, convert it."
                )
        rounding = [types[place].rounding * (code is None) for place, code, _ in predictors]
        return LeastSquares(tuple(predictors), tuple(rounding), tuple(causes))

    def known_levels(self) -> object:
        return [code for _, code, _ in self.predictors]

    def design(self, centres: Array, rows: Batch) -> Array:
        """A line for each row: 1, the predictors and the response, less their centres."""
        lines = np.ones((rows.offsets[-1], len(self.predictors) + 2))
        for place, (column, code, _) in enumerate([*self.predictors, (0, None, "")], 1):
            values = rows.columns[column] if code is None else rows.columns[column] == code
            np.subtract(values, rows.per_row(centres[rows.arm, place]), out=lines[:, place])
        return lines

    def estimator(self, metric: Metric, context: Context) -> SumEstimator:
        count, sample = len(self.predictors) + 1, context.sample
        centres = np.zeros((sample.arms, count + 1))
        for place, (column, code, _) in enumerate([*self.predictors, (0, None, "")], 1):
            centres[:, place] = sample.rows.centres[:, metric.columns[column]] * (code is None)
        triangles = sample.rows.reduce(partial(_triangles, self, metric, centres), _merge)
        fit = _Fit.of(spread_out(triangles, sample.arms), centres, np.array([0, *self.rounding]))
        make = partial(_orthogonal, self, centres, fit.forward)
        inputs = Inputs(self, make, [np.zeros(sample.arms)] * count)
        terms = [*((i,) for i in range(count)), *combinations_with_replacement(range(count), 2)]
        estimator = _FitEstimator(metric, context, terms[:-1], fit.finish, worked_out=inputs)
        estimator.fit, estimator.causes = fit, ["", *self.causes]
        labels = ["intercept", *(label for _, _, label in self.predictors)]
        if len(set(labels)) < count:
            labels = [f"{label} ({place})" for place, label in enumerate(labels)]
        estimator.labels = np.tile(np.array(labels, object), (sample.arms, 1))
        for place in np.unique(fit.dependent[fit.dependent > 0]).tolist():
            text = (
                f'the design is singular: "{labels[place]}" is constant here, or a combination of '
                "the predictors before it, or there are fewer rows than coefficients"
            )
            estimator.notes[text] = fit.dependent == place
        for place in np.unique(fit.doubtful[fit.doubtful > 0]).tolist():
            text = (
                f'"{labels[place]}" is collinear with the predictors before it to the precision of '
                "4-byte floats, so unless those are exact the coefficients mean nothing; drop it"
            )
            estimator.notes[text] = fit.doubtful == place
        return estimator


class _FitEstimator(SumEstimator):
    fit: "_Fit"
    causes: Sequence[str]

    def values(self, resamples: Resamples) -> Array:
        values = super().values(resamples)
        failed = np.isnan(values[:, 0]) & ~np.isnan(values[:, 0, :1])
        if len(arms := np.flatnonzero(failed.any(axis=1))):
            first, sums = failed[arms].argmax(axis=1), self.sums(resamples).of
            flat = {t: np.broadcast_to(own, failed.shape)[arms, first] for t, own in sums.items()}
            for arm, lost in zip(arms.tolist(), self.fit.first_lost(flat), strict=True):
                for label in self.labels[arm]:
                    self.failures.setdefault((arm, label), self.causes[lost])
        return values

    def carriers(self) -> Array:
        """A coefficient is a weighted sum of responses. A row's leverage is its weight squared."""
        # The columns are not orthogonal if a shortcut has counted equal rows once.
        upper = np.moveaxis(self.fit.system(self.totals.of, float)[:, :-1], -1, 0)
        products = np.nan_to_num(upper + np.triu(upper, 1).swapaxes(1, 2), posinf=0, neginf=0)
        is_usable = np.linalg.slogdet(products)[0][:, None, None] > 0
        inverse = np.linalg.inv(np.where(is_usable, products, np.eye(upper.shape[1])))
        weights = self.fit.forward[:, :-1, :-1] @ inverse
        weights[:, 0] -= np.einsum("ai,aij->aj", self.fit.centres[:, :-1], weights)
        pairs = combinations_with_replacement(range(weights.shape[1]), 2)
        return self.count_carriers(
            {_term(i, j): weights[..., i] * weights[..., j] * (1 + (i < j)) for i, j in pairs}
        )


def _term(*columns: int) -> Term:
    """The product of some orthogonal columns, of which the first is 1."""
    return tuple(column - 1 for column in columns if column)


def _triangles(ols: LeastSquares, metric: Metric, centres: Array, batch: Batch) -> PartialSums:
    rows = counted_rows(metric, batch)
    lines = ols.design(centres, rows)
    if metric.weighted:
        lines *= np.sqrt(rows.columns["weights"])[:, None]
    starts = run_starts(rows.arm)
    return rows.arm[starts], triangulate(lines, np.append(rows.offsets[starts], len(lines)))


def _merge(parts: list[PartialSums]) -> PartialSums:
    """The triangle of stacked triangles is that of all their rows."""
    arms, triangles = (np.concatenate(own) for own in zip(*parts, strict=True))
    order, width = np.argsort(arms, kind="stable"), triangles.shape[1]
    starts = run_starts(arms[order])
    lines = triangles[order].reshape(-1, width)
    return arms[order][starts], triangulate(lines, width * np.append(starts, len(order)))


def _orthogonal(ols: LeastSquares, centres: Array, forward: Array, rows: Batch) -> list[Array]:
    return list(transform(ols.design(centres, rows), rows.offsets, rows.arm, forward)[1:])


@dataclass(frozen=True)
class _Fit:
    """Each arm's fit to its own data."""

    forward: Array
    """Takes a line of the design to 1, the orthogonal predictors and the residual."""
    coefficients: Array
    """The coefficients of the centred columns."""
    centres: Array
    dependent: Array
    """The first column that depends on those before it, or 0."""
    doubtful: Array
    """The first that may do so but for the rounding of the values, or 0."""

    @classmethod
    def of(cls, triangles: Array, centres: Array, rounding: Array) -> "_Fit":
        r, root = triangles[:, :-1, :-1], triangles[:, :1, 0]
        # A large offset has rounded the values, which leaves a little of a dependent column.
        noise = _DEPENDENT * np.hypot.reduce(r, axis=1) + 1e-15 * root * np.abs(centres[:, :-1])
        lost = np.diagonal(r, axis1=1, axis2=2) <= noise
        usable = ~lost.any(axis=1) & np.isfinite(triangles).all(axis=(1, 2))
        inverse = np.linalg.inv(np.where(usable[:, None, None], r, np.eye(r.shape[1])))
        # An orthogonal column has length 1. It is noise if its parts' rounding could be as long.
        lengths = np.hypot.reduce(r + centres[:, None, :-1] * r[:, :, :1], axis=1)
        is_noise = np.einsum("ai,aij->aj", rounding * lengths, np.abs(inverse)) >= 1
        coefficients = (inverse @ triangles[:, :-1, -1:])[..., 0]
        forward = np.zeros_like(triangles)
        forward[:, :-1, :-1] = inverse * root[:, None]
        forward[:, :-1, -1], forward[:, -1, -1] = -coefficients, 1
        coefficients[~usable], forward[~usable] = np.nan, 0
        return cls(
            forward, coefficients, centres, lost.argmax(axis=1), is_noise.argmax(axis=1) * usable
        )

    def system(self, sums: Mapping[Term, Array], kind: type) -> Array:
        """The normal equations of some resamples, in the orthogonal columns."""
        count = self.coefficients.shape[1]
        system: Array = np.zeros((count, count + 1, len(sums[N])), kind)
        for i, j in list(combinations_with_replacement(range(count + 1), 2))[:-1]:
            system[i, j] = sums[_term(i, j)] / sums[N]
        return system

    def first_lost(self, sums: Mapping[Term, Array]) -> Array:
        """In each of some singular resamples, the first column that those before it give."""
        _solve(system := self.system(sums, float))
        lost: Array = np.isnan(np.diagonal(system)).argmax(axis=1)
        return lost

    def finish(self, sums: Sums) -> list[Array]:
        count, shape = self.coefficients.shape[1], sums.of[0,].shape
        flat = {term: np.broadcast_to(own, shape).ravel() for term, own in sums.of.items()}
        arms = np.broadcast_to(sums.arm, shape).ravel()
        kind = complex if any(map(np.iscomplexobj, flat.values())) else float
        found = np.empty((count, len(arms)), kind)
        for some in slices(range(len(arms)), _VALUES_AT_ONCE // count**2):
            these = slice(some.start, some.stop)
            system = self.system({term: own[these] for term, own in flat.items()}, kind)
            arm, step = arms[these], _solve(system)
            fit = self.coefficients[arm].T + np.einsum(
                "aij,ja->ia", self.forward[arm, :-1, :-1], step
            )
            fit[0] += self.centres[arm, -1] - (fit * self.centres[arm, :-1].T).sum(axis=0)
            found[:, these] = fit
        return list(found.reshape(count, *shape))


def _solve(system: Array) -> Array:
    """Symmetric equations, from their upper triangles and right sides; NaN where singular."""
    count = len(system)
    floor = _LOST * np.maximum(np.diagonal(system).real.T, 1)
    for i in range(count):
        system[i, i, ~(system[i, i].real > floor[i])] = np.nan
        ratios = system[i, i + 1 :] / system[i, i]
        for j in range(i + 1, count):
            system[j, j:] -= system[i, j] * ratios[j - i - 1 :]
        system[i, i + 1 :] = ratios
    solution = system[:, count]
    for i in range(count - 1, 0, -1):
        solution[:i] -= system[:i, i] * solution[i]
    return solution
