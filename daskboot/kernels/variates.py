"""Exact binomial, hypergeometric and gamma variates. Each takes a stream of its own."""

import math

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined, typed
from daskboot.kernels.streams import Key, uniform, word

_STIRLING_ERRORS = np.array(
    [
        math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + (k + 1) - 0.5 * math.log(2 * math.pi)
        for k in range(64)
    ]
)


@helper
def _stirling_error(k: float) -> float:
    """log k! minus Stirling's approximation, to double precision."""
    if k < 64:
        return float(_STIRLING_ERRORS[int(k)])
    step = 1.0 / (k + 1)
    return (1 / 12 - (1 / 360 - step * step / 1260) * step * step) * step


@helper
def _binomial_by_inversion(key: Key, n: int, p: float) -> int:
    u = uniform(key, 0)
    if u < 1.0 - n * p:  # (1 − p)ⁿ ≥ 1 − np, so most zeros need no exponential.
        return 0
    mass = math.exp(n * math.log1p(-p))
    odds = p / (1.0 - p)
    k = 0
    while u > mass and k < n and mass > 0.0:
        u -= mass
        k += 1
        mass *= odds * (n - k + 1) / k
    return k


@inlined
def _hat(n: float, p: float) -> tuple[float, float, float]:
    """The spread, and the constants a and b of Hörmann's (1993) transformed rejection, BTRS."""
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    return spread, -0.0873 + 0.0248 * b + 0.01 * p, b


@inlined
def _propose(u: float, v: float, n: float, p: float) -> tuple[float, bool]:
    """A candidate, and whether it lies so far under the curve that it needs no test."""
    _, a, b = _hat(n, p)
    edge = 0.5 - abs(u)
    k = np.floor((2.0 * a / edge + b) * u + n * p + 0.5)
    return k, (k >= 0) & (k <= n) & (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


@helper
def _binomial_by_rejection(key: Key, n: int, p: float) -> int:
    """BTRS, for np ≥ 10."""
    spread, a, b = _hat(float(n), p)
    variance, mode = spread * spread, np.floor((n + 1) * p)
    index = 0
    while True:
        u = uniform(key, index) - 0.5
        v = uniform(key, index + 1)
        index += 2
        k, sure = _propose(u, v, float(n), p)
        if sure:
            return int(k)
        if k < 0 or k > n:
            continue
        edge = 0.5 - abs(u)
        height = math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b))
        gap = abs(k - mode)
        if gap < 0.5 * variance - 1.0:
            # The normal curve is this near to the truth (Kachitvichyanukul and Schmeiser 1988).
            near = gap / variance * (((gap / 3.0 + 0.625) * gap + 1 / 6) / variance + 0.5)
            above = height + 0.5 * gap * gap / variance
            if above < -near:
                return int(k)
            if above > near:
                continue
        odds = p / (1.0 - p)
        log_ratio = (
            (mode + 0.5) * math.log((mode + 1) / (odds * (n - mode + 1)))
            + (n + 1) * math.log1p((k - mode) / (n - k + 1))
            + (k + 0.5) * math.log(odds * (n - k + 1) / (k + 1))
            + _stirling_error(mode)
            + _stirling_error(n - mode)
            - _stirling_error(k)
            - _stirling_error(n - k)
        )
        if height <= log_ratio:
            return int(k)


@helper
def binomial(key: Key, n: int, p: float) -> int:
    """The successes in `n` trials."""
    rare = min(p, 1.0 - p)
    if n * rare < 10.0:
        k = _binomial_by_inversion(key, n, rare)
    else:
        k = _binomial_by_rejection(key, n, rare)
    return k if p <= 0.5 else n - k


@helper
def binomials(key: Key, first: int, trials: Array, p: float, out: Array) -> None:
    """`binomial` for each of `trials`, with the streams that are words `first` onward of `key`.

    The first loop has no branches, so that it vectorises, and it settles about three in four.
    """
    rare = min(p, 1.0 - p)
    for i in range(len(trials)):
        own, n = word(key, first + i), float(trials[i])
        k, sure = _propose(uniform(own, 0) - 0.5, uniform(own, 1), n, rare)
        out[i] = int((k if p <= 0.5 else n - k) if sure & (n * rare >= 10.0) else -1.0)
    for i in range(len(trials)):
        if out[i] < 0:
            out[i] = binomial(word(key, first + i), trials[i], p)


@helper
def hypergeometric(key: Key, left: int, right: int, n: int) -> int:
    """How many of `n` items, taken without replacement from `left` + `right`, are left ones.

    Each round takes or returns every item independently, with a chance that aims at `n`. All
    items are treated alike, so whenever the total is `n` they are a uniform subset.
    """
    from_left = from_right = index = typed(0)
    while True:
        short = n - from_left - from_right
        if short == 0:
            return from_left
        first, second = word(key, index), word(key, index + 1)
        index += 2
        if abs(short) == 1:
            pool = left + right - n + 1 if short > 0 else n + 1
            on_left = left - from_left if short > 0 else from_left
            return from_left + (short if uniform(first, 0) * pool < on_left else 0)
        if short > 0:
            p = short / (left + right - from_left - from_right)
            from_left += binomial(first, left - from_left, p)
            from_right += binomial(second, right - from_right, p)
        else:
            p = -short / (from_left + from_right)
            from_left -= binomial(first, from_left, p)
            from_right -= binomial(second, from_right, p)


@helper
def gamma(key: Key, shape: int) -> float:
    """The sum of `shape` exponential variates (Marsaglia and Tsang 2000)."""
    if shape <= 1:
        return -math.log(uniform(key, 0)) * shape
    d = shape - 1.0 / 3.0
    index = 0
    while True:
        x, y = 2.0 * uniform(key, index) - 1.0, 2.0 * uniform(key, index + 1) - 1.0
        index += 3
        radius = x * x + y * y
        if radius >= 1.0:
            continue
        z = x * math.sqrt(-2.0 * math.log(radius) / radius)
        root = 1.0 + z / math.sqrt(9.0 * d)
        if root <= 0.0:
            continue
        v = root * root * root
        u = uniform(key, index - 1)
        if u < 1.0 - 0.0331 * z**4 or math.log(u) < 0.5 * z * z + d * (1.0 - v + math.log(v)):
            return d * v
