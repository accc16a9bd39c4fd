"""Limits and p-values, from one row's estimate and replicates."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import ndtr, ndtri

HUGE = 1e300
GRID = 64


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

    def with_estimate(self):
        return Distribution(self.estimate, np.r_[self.estimate, self.replicates], self.rounding)

    def studentized_pivots(self):
        distance = self.replicates - self.estimate
        # A replicate far out was worked out from larger numbers, and has more rounding error.
        errors = self.delta_errors * (self.delta_errors > self.rounding + 1e-12 * abs(distance))
        return np.where((distance == 0) | np.isinf(distance), distance, distance / errors)


def quantile(values, levels, method="linear"):
    """As NumPy's, but an infinite value stays in its tail."""
    if len(values) == 0 or np.isnan(levels).any():
        return np.full(np.shape(levels), np.nan)
    found = np.quantile(values.clip(-HUGE, HUGE), levels.round(15).ravel(), method=method)
    found = found.reshape(levels.shape)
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
    share = np.sum((d.valid < d.estimate) + (d.valid == d.estimate) / 2) / np.float64(len(d.valid))
    least = 0.5 / max(len(d.valid), 1)  # Beyond the docs: half a replicate lies on each side.
    z0 = ndtri(np.clip(share, least, 1 - least))
    z = z0 + ndtri(levels)
    # Past the pole of the formula, the level stays at the end that it has reached.
    return ndtr(z0 + z / np.maximum(1 - acceleration * z, 0))


def _bc(d, levels, method, null):
    return _percentile(d, _corrected(d, levels, 0), method, null)


def _bca(d, levels, method, null):
    return _percentile(d, _corrected(d, levels, d.acceleration), method, null)


def _studentized(d, levels, method, null):
    pivots = d.studentized_pivots()
    pivots = pivots[~np.isnan(pivots)]
    limits = d.estimate - np.where(np.isinf(pivots), pivots, d.delta_error * pivots)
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


def p_values(d, kind, alternative, method, null, slack):
    """The smallest α at which the interval leaves out `null`, by a search on ever finer grids.

    "A limit that differs from the value by rounding alone does not leave it out", so there are two
    answers: for a limit that must lie beyond it at all, and for one that must by over `slack`.
    """
    margins = np.array([[0], [slack]])
    below, step = np.zeros((2, 1)), 1.0
    for _ in range(6):
        step /= GRID
        alphas = below + step * np.arange(1, GRID)
        low, high = limits(d, kind, alphas, alternative, method, null)
        leaves_out = (low > null + margins) | (high < null - margins)
        below += step * np.cumprod(~leaves_out, axis=1).sum(axis=1, keepdims=True)
    alphas = below[:, 0] + step
    if kind == "normal" and d.std_error > d.rounding:
        return alphas
    sides = 2 if alternative == "two-sided" else 1
    return alphas.clip(min(1, sides / (len(d.valid) + 1)), 1)


def _signed(pivots, alternative):
    """Large where a limit would miss: a lower limit does so if the estimate is too high."""
    return {"two-sided": abs(pivots), "greater": pivots, "less": -pivots}[alternative]


def _pivots(d, kind):
    """The centre of a row's simultaneous limits, their unit, and its pivots."""
    if kind == "studentized":
        return d.estimate, d.delta_error, d.studentized_pivots()
    if kind == "normal":
        return 2 * d.estimate - d.mean, d.std_error, (d.replicates - d.mean) / d.std_error
    # Beyond the docs: a one-sided percentile limit follows the replicates, and basic mirrors them.
    sign = -1 if kind == "percentile" else 1
    return d.estimate, d.std_error, sign * (d.replicates - d.estimate) / d.std_error


def _reaching(largest, distance):
    """(count + 1)/(m + 1), with ties."""
    return (np.sum(largest >= distance - 1e-9 * (1 + abs(distance))) + 1) / (len(largest) + 1)


def _largest(pivots, alpha):
    """Each replicate's largest pivot, and which rows have too many infinite ones to take part."""
    if not pivots:
        return [], []
    unbounded = np.mean(np.equal(pivots, np.inf), axis=1) > alpha
    largest = np.fmax.reduce(np.array(pivots)[~unbounded], initial=np.nan)
    return largest[~np.isnan(largest)], unbounded


def max_t(distributions, kind, alpha, alternative, null):
    """Each row's simultaneous lower limit, upper limit and p-value."""
    rows = [_pivots(d, kind) for d in distributions]
    signed = [_signed(pivots, alternative) for _, _, pivots in rows]
    largest, unbounded = _largest(signed, alpha)
    # Beyond the docs: the quantile is that at which the p-value reaches α.
    rank = min(ceil(round((1 - alpha) * (len(largest) + 1), 9)), len(largest))
    critical = np.sort(largest)[rank - 1] if rank else np.nan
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
        pooled = d.with_estimate()  # Beyond the docs: the data counts among the permutations.
        return _signed((values - pooled.mean) / pooled.std_error, alternative)

    largest, unbounded = _largest([scaled(d, d.replicates) for d in distributions], alpha=0.05)
    return np.where(
        unbounded, 1, [_reaching(largest, scaled(d, d.estimate)) for d in distributions]
    )
