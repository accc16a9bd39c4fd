"""Confidence limits, as functions of arrays that hold one bootstrap distribution a line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from daskboot.arrays import Array
from daskboot.caching import cached_property


class Ordered:
    """Lines of values in ascending order. NaN is left out, and an infinity stays in its tail."""

    def __init__(self, values: Array, method: str) -> None:
        self.values, self._method = np.sort(values, axis=1), cast(Any, method)
        self.all_finite = bool(np.isfinite(self.values[:, :1] + self.values[:, -1:]).all())
        self.count = (
            np.full(len(values), values.shape[1])
            if self.all_finite
            else (~np.isnan(values)).sum(axis=1)
        )

    @cached_property
    def finite(self) -> "Ordered":
        """The same without the infinite values."""
        if self.all_finite or not (infinite := np.isinf(self.values)).any():
            return self
        return Ordered(np.where(infinite, np.nan, self.values), self._method)

    def nearest(self, level: float) -> Array:
        """The value at or just below a level: quicker than a quantile."""
        place = (level * np.maximum(self.count - 1, 0)).astype(np.int64)
        value: Array = self.values[np.arange(len(place)), place]
        return value

    def at(self, place: Array) -> Array:
        """The value at a fractional place in each line."""
        place = np.fmax(np.minimum(place, self.count - 1), 0)  # NaN becomes 0.
        lines = np.arange(len(place))
        low = self.values[lines, np.floor(place).astype(np.int64)]
        high = self.values[lines, np.ceil(place).astype(np.int64)]
        value: Array = low + place % 1 * (high - low)
        if not self.all_finite:
            value = np.where(np.isinf(low), low, np.where(np.isinf(high), high, value))
        return value

    def quantile(self, level: Array) -> Array:
        if self._method == "linear":
            return self.at(level * (self.count - 1))
        # A quantile of 0, 1, 2, ... is the place that NumPy's method would read.
        # Rounded, since 1 − 0.975 would otherwise fall on the step after 0.025.
        place, level = np.zeros(len(level)), np.round(level, 14)
        for count in np.unique(self.count[self.count > 0]):
            if (lines := (self.count == count) & np.isfinite(level)).any():
                places = np.arange(count, dtype=np.float64)
                place[lines] = np.quantile(places, level[lines], method=self._method)
        return self.at(place)

    def quantile_error(self, level: Array, variance: Array) -> Array:
        """The standard error of a quantile whose level is uncertain by √(variance / count)."""
        error = np.sqrt(variance / self.count)
        low, high = np.maximum(level - 2 * error, 0), np.minimum(level + 2 * error, 1)
        last = self.count - 1
        rise = self.at(high * last) - self.at(low * last)
        return np.where(high > low, rise / (high - low) * error, np.nan)

    def total(self, terms: Array) -> Array:
        """The sum of each line of terms, one for each value."""
        total: Array = terms.sum(axis=1) if self.all_finite else np.nansum(terms, axis=1)
        return total


@dataclass(frozen=True)
class Distribution:
    """An estimate and its replicates, with what the intervals need beside them."""

    estimate: Array
    replicates: Ordered
    tolerance: Array
    """Values closer than this differ by rounding alone."""
    acceleration: Array | None = None
    pivots: Ordered | None = None
    """(t* − t) / se*."""
    scale: Array | None = None
    """The standard error that turns pivots back into limits; NaN stands for the bootstrap's."""

    @property
    def finite(self) -> Ordered:
        """The replicates that have a part in the mean and the standard error."""
        return self.replicates.finite

    @cached_property
    def _centred(self) -> tuple[Array, Array, Array]:
        """The mean, the deviations from it, and their unit.

        The unit is about the largest of them, so that those near 1e-200 do not square to nothing.
        """
        count = self.finite.count
        middle = self.finite.at(count // 2)
        deviations = self.finite.values - middle[:, None]
        shift = self.finite.total(deviations) / count
        deviations -= shift[:, None]
        unit = np.ldexp(0.5, np.frexp(deviations[np.arange(len(count)), count - 1])[1])
        deviations /= unit[:, None]
        return middle + shift, deviations, unit

    @property
    def mean(self) -> Array:
        return self._centred[0]

    @cached_property
    def std_error(self) -> Array:
        count, (_, deviations, unit) = self.finite.count, self._centred
        squares = self.finite.total(deviations * deviations)
        return np.where(count > 1, unit * np.sqrt(squares / (count - 1)), np.nan)

    @cached_property
    def shape(self) -> tuple[Array, Array]:
        """Skewness and kurtosis; those of a normal where the replicates do not vary."""
        count, (_, deviations, unit) = self.finite.count, self._centred
        scores = deviations / (self.std_error / unit * np.sqrt(1 - 1 / count))[:, None]
        squares = scores * scores
        varies = self.std_error > 0
        return (
            np.where(varies, self.finite.total(squares * scores) / count, 0),
            np.where(varies, self.finite.total(squares * squares) / count, 3),
        )

    @cached_property
    def share_below(self) -> Array:
        """The share of replicates below the estimate, with ties counting half."""
        values = self.replicates.values
        below = (values < (self.estimate - self.tolerance)[:, None]).sum(axis=1)
        not_above = (values <= (self.estimate + self.tolerance)[:, None]).sum(axis=1)
        share: Array = (below + not_above) / (2 * self.replicates.count)
        return share


class Limit(NamedTuple):
    value: Array
    error: Array
    """Its Monte Carlo standard error."""
    level: Array
    """The level at which the replicates were read."""


def _read(ordered: Ordered, level: Array) -> Limit:
    return Limit(ordered.quantile(level), ordered.quantile_error(level, level * (1 - level)), level)


def _percentile(d: Distribution, level: Array) -> Limit:
    return _read(d.replicates, level)


def _basic(d: Distribution, level: Array) -> Limit:
    mirror = _read(d.replicates, 1 - level)
    return mirror._replace(value=2 * d.estimate - mirror.value)


def _normal(d: Distribution, level: Array) -> Limit:
    from scipy.special import ndtri  # A slow import, which the default interval does not need.

    z = ndtri(level)
    skewness, kurtosis = d.shape
    # The delta method, for the joint error of the replicates' mean and standard deviation.
    variance = np.maximum(1 - z * skewness + z * z * (kurtosis - 1) / 4, 0) / d.finite.count
    return Limit(2 * d.estimate - d.mean + z * d.std_error, d.std_error * np.sqrt(variance), level)


def _corrected(d: Distribution, level: Array, acceleration: Array | float) -> Limit:
    """Efron's (1987) adjusted level."""
    from scipy.special import ndtr, ndtri

    least = 0.5 / d.replicates.count
    share = np.clip(d.share_below, least, 1 - least)
    bias = ndtri(share)
    shifted = bias + ndtri(level)
    stretch = 1 / (1 - acceleration * shifted)
    # Past the pole of the formula, the limit is the extreme replicate.
    z = np.where(stretch > 0, bias + shifted * stretch, np.sign(shifted) * 40)
    adjusted = ndtr(z)
    # The share below the estimate is itself simulated, and its error moves the level.
    gain = np.exp((bias * bias - z * z) / 2) * (1 + stretch * stretch)
    variance = (
        adjusted * (1 - adjusted)
        + gain * gain * share * (1 - share)
        - 2 * gain * (np.minimum(adjusted, share) - adjusted * share)
    )
    error = d.replicates.quantile_error(adjusted, np.maximum(variance, 0))
    return Limit(d.replicates.quantile(adjusted), error, adjusted)


def _bc(d: Distribution, level: Array) -> Limit:
    return _corrected(d, level, 0.0)


def _bca(d: Distribution, level: Array) -> Limit:
    assert d.acceleration is not None
    return _corrected(d, level, d.acceleration)


def _studentized(d: Distribution, level: Array) -> Limit:
    assert d.pivots is not None
    assert d.scale is not None
    scale = np.where(np.isnan(d.scale), d.std_error, d.scale)
    pivot = _read(d.pivots, 1 - level)
    reach = np.where(np.isinf(pivot.value), pivot.value, pivot.value * scale)
    return Limit(d.estimate - reach, pivot.error * scale, level)


INTERVALS: dict[str, Callable[[Distribution, Array], Limit]] = {
    "percentile": _percentile,
    "basic": _basic,
    "normal": _normal,
    "bc": _bc,
    "bca": _bca,
    "studentized": _studentized,
}


class Interval(NamedTuple):
    low: Array
    high: Array
    error: Array
    """The larger Monte Carlo standard error of the limits."""
    tail: Array
    """The smallest share of replicates that lies beyond a limit."""


def interval(kind: str, d: Distribution, confidence: float, alternative: str) -> Interval:
    """A two-sided interval, or as in SciPy an upper ("less") or lower ("greater") limit."""
    lines = len(d.estimate)
    # Rounded, or 95% would give 0.025000000000000022 and a stepwise quantile the next step.
    outside = round((1 - confidence) / (2 if alternative == "two-sided" else 1), 15)
    sides = {"less": {"high": 1 - outside}, "greater": {"low": outside}}
    levels = sides.get(alternative, {"low": outside, "high": 1 - outside})
    limits = {side: INTERVALS[kind](d, np.full(lines, level)) for side, level in levels.items()}
    return Interval(
        limits["low"].value if "low" in limits else np.full(lines, -np.inf),
        limits["high"].value if "high" in limits else np.full(lines, np.inf),
        np.fmax.reduce([limit.error for limit in limits.values()]),
        np.min([np.minimum(limit.level, 1 - limit.level) for limit in limits.values()], axis=0),
    )
