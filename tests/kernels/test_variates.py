import numba
import numpy as np
import pytest
from scipy import stats

from daskboot.kernels import variates
from daskboot.kernels.streams import derive, word
from daskboot.kernels.variates import gamma, hypergeometric
from tests.helpers import SIGNIFICANCE, assert_frequencies

DRAWS = 400_000


@numba.njit
def binomials(n, p):
    out = np.empty(DRAWS, np.int64)
    variates.binomials(np.uint64(1), 0, np.full(DRAWS, n), p, out)
    return out


@numba.njit
def hypergeometrics(left, right, n):
    return np.array([hypergeometric(word(np.uint64(2), i), left, right, n) for i in range(DRAWS)])


@numba.njit
def gammas(shape):
    return np.array([gamma(word(np.uint64(3), i), shape) for i in range(DRAWS)])


def assert_follows(draws, law):
    edges = np.unique(law.ppf(np.linspace(0.0005, 0.9995, 200)))
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    assert_frequencies(observed, np.diff(law.cdf(edges), prepend=0, append=1))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (5, 0.5),
        (19, 0.5),
        (20, 0.5),
        (60, 0.8),
        (10**6, 1e-6),
        (4096, 0.5),
        (10**11, 0.3),
    ],
)
def test_binomial(n, p):
    assert_follows(binomials(n, p), stats.binom(n, p))


@pytest.mark.parametrize("n", [25, 60, 250, 4096, 10**6])
@pytest.mark.parametrize("p", [0.4, 0.5])
def test_no_shortcut_changes_a_binomial(n, p):
    """Rejection with SciPy's probabilities, and no quick test, must give the very same draws."""
    keys = derive(np.uint64(1), np.arange(DRAWS))
    spread, law = np.sqrt(n * p * (1 - p)), stats.binom(n, p)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    expected, waiting, index = np.empty(DRAWS), np.arange(DRAWS), 0
    while len(waiting):
        u, v = (((derive(keys[waiting], index + i) >> 12) + 0.5) / 2**52 for i in (0, 1))
        edge = 0.5 - abs(u - 0.5)
        expected[waiting] = k = np.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
        hat = (2.83 + 5.1 / b) * spread / (a / edge**2 + b) * law.pmf(np.floor((n + 1) * p))
        waiting, index = waiting[v * hat >= law.pmf(k)], index + 2
    np.testing.assert_array_equal(binomials(n, p), expected)


def test_binomial_at_the_ends():
    assert (binomials(7, 1.0) == 7).all()
    assert (binomials(7, 0.0) == 0).all()
    assert (binomials(0, 0.4) == 0).all()


@pytest.mark.parametrize("sizes", [(3, 4, 2), (5, 2, 6), (40, 60, 50), (20_480, 3000, 2348)])
def test_hypergeometric(sizes):
    left, right, n = sizes
    assert_follows(hypergeometrics(*sizes), stats.hypergeom(left + right, left, n))


@pytest.mark.parametrize("shape", [1, 2, 7, 10**9])
def test_gamma(shape):
    assert stats.kstest(gammas(shape), stats.gamma(shape).cdf).pvalue > SIGNIFICANCE
