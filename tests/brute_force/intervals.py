"""Limits and p-values, from one row's estimate and replicates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

HUGE = 1e300


@dataclass
class Distribution:
    estimate: float
    replicates: np.ndarray
    """NaN where one failed."""
    rounding: float
    """Values closer than this differ by rounding alone."""
    acceleration: float = np.nan
    delta_error: float = np.nan
    delta_errors: np.ndarray | None = None
    """Those of the replicates."""

    def __post_init__(self):
        self.replicates = self.tied_to(self.estimate, self.replicates)
        self.valid = self.replicates[~np.isnan(self.replicates)]
        self.finite = self.replicates[np.isfinite(self.replicates)]
        self.mean = self.finite.mean() if len(self.finite) else np.nan
        self.std_error = self.finite.std(ddof=1) if len(self.finite) > 1 else np.nan

    def tied_to(self, value, values):
        return np.where(abs(values - value) <= self.rounding, value, values)

    def studentized_pivots(self):
        distance = self.replicates - self.estimate
        errors = self.tied_to(0, self.delta_errors)
        return np.where((distance == 0) | np.isinf(distance), distance, distance / errors)


def quantile(values, levels, method="linear"):
    """As NumPy's, but an infinite value stays in its tail."""
    if len(values) == 0 or np.isnan(levels).any():
        return np.full(np.shape(levels), np.nan)
    found = np.quantile(values.clip(-HUGE, HUGE), np.round(levels, 15), method=method)
    return np.where(abs(found) > HUGE / 1e9, found * np.inf, found)


# Each kind gives the limit that has a share `levels` of the confidence below it. Values that would
# put a limit on `null` but for rounding are put on it.


def _percentile(d, levels, method, null):
    return quantile(d.tied_to(null, d.valid), levels, method)


def _basic(d, levels, method, null):
    return -quantile(-d.tied_to(null, 2 * d.estimate - d.valid), 1 - levels, method)


def _normal(d, levels, method, null):
    return d.tied_to(null, 2 * d.estimate - d.mean) + ndtri(levels) * d.tied_to(0, d.std_error)


def _corrected(d, levels, acceleration):
    z0 = ndtri(np.mean((d.valid < d.estimate) + (d.valid == d.estimate) / 2))
    z = z0 + ndtri(levels)
    # Past the pole of the formula, the level stays at the end that it has reached.
    return ndtr(z0 + z / np.maximum(1 - acceleration * z, 0))


def _bc(d, levels, method, null):
    return _percentile(d, _corrected(d, levels, 0), method, null)


def _bca(d, levels, method, null):
    return _percentile(d, _corrected(d, levels, d.acceleration), method, null)


def _studentized(d, levels, method, null):
    pivots = d.studentized_pivots()
    limits = d.estimate - d.tied_to(0, d.delta_error) * pivots[~np.isnan(pivots)]
    return -quantile(-d.tied_to(null, limits), 1 - levels, method)


INTERVALS = {
    "percentile": _percentile,
    "basic": _basic,
    "normal": _normal,
    "bc": _bc,
    "bca": _bca,
    "studentized": _studentized,
}


def limits(d, kind, alpha, alternative, method, null=np.nan):
    tail = alpha / 2 if alternative == "two-sided" else alpha
    low, high = INTERVALS[kind](d, np.array([tail, 1 - tail]), method, null)
    return _sided(low, high, alternative)


def _sided(low, high, alternative):
    if alternative == "less":
        low = np.where(np.isnan(high), np.nan, -np.inf)
    if alternative == "greater":
        high = np.where(np.isnan(low), np.nan, np.inf)
    return low, high


def p_value(d, kind, alternative, method, null):
    """The smallest α at which the interval leaves out `null`, by a search on ever finer grids."""
    below, above = 0.0, 1.0
    for _ in range(6):
        alphas = np.linspace(below, above, 129)
        low, high = limits(d, kind, alphas[1:-1], alternative, method, null)
        leaves_out = np.r_[False, (low > null) | (high < null), True]
        first = np.argmax(leaves_out)
        below, above = alphas[first - 1], alphas[first]
    if kind == "normal":
        return above
    sides = 2 if alternative == "two-sided" else 1
    return min(1, max(above, sides / (len(d.valid) + 1)))


def _signed(pivots, alternative):
    """Large where a limit would miss: a lower limit does so if the estimate is too high."""
    return {"two-sided": abs(pivots), "greater": pivots, "less": -pivots}[alternative]


def _pivots(d, kind):
    """The centre of a row's simultaneous limits, their unit, and its pivots."""
    if kind == "studentized":
        return d.estimate, d.delta_error, d.studentized_pivots()
    if kind == "normal":
        return 2 * d.estimate - d.mean, d.std_error, (d.replicates - d.mean) / d.std_error
    return d.estimate, d.std_error, (d.replicates - d.estimate) / d.std_error


def _reaching(largest, distance):
    """(count + 1)/(m + 1), with ties."""
    return (np.sum(largest >= distance - 1e-9 * (1 + abs(distance))) + 1) / (len(largest) + 1)


def _largest(pivots):
    largest = np.fmax.reduce(pivots)
    return largest[~np.isnan(largest)]


def max_t(distributions, kind, alpha, alternative, null):
    """Each row's simultaneous lower limit, upper limit and p-value."""
    rows = [_pivots(d, kind) for d in distributions]
    signed = [_signed(pivots, alternative) for _, _, pivots in rows]
    unbounded = [np.mean(pivots[~np.isnan(pivots)] == np.inf) > alpha for pivots in signed]
    taking_part = [pivots for pivots, out in zip(signed, unbounded, strict=True) if not out]
    largest = _largest(taking_part) if taking_part else np.array([])
    critical = quantile(largest, 1 - alpha)
    for (centre, error, _), out in zip(rows, unbounded, strict=True):
        if out:
            yield -np.inf, np.inf, 1.0
            continue
        low, high = _sided(centre - critical * error, centre + critical * error, alternative)
        yield low, high, _reaching(largest, _signed((centre - null) / error, alternative))


def permutation_p_value(d, alternative, exact):
    extra = 0 if exact else 1
    less, greater = (
        (np.sum(side) + extra) / np.float64(len(d.valid) + extra)
        for side in (d.valid <= d.estimate, d.valid >= d.estimate)
    )
    return {"less": less, "greater": greater, "two-sided": np.minimum(1, 2 * min(less, greater))}[
        alternative
    ]


def permutation_max_t(distributions, alternative):
    """Each row's simultaneous p-value."""

    def scaled(d, values):
        return _signed((values - d.mean) / d.std_error, alternative)

    largest = _largest([scaled(d, d.replicates) for d in distributions])
    return [_reaching(largest, scaled(d, d.estimate)) for d in distributions]
