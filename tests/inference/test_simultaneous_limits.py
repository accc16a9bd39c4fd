"""Where simultaneous limits are read, and their Monte Carlo error."""

import numpy as np
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, matrix, study_frame

pytestmark = allow_notes


# One more draw falls at or below the k-th of m with a chance of k/(m + 1). Each rank is the least k
# for which that reaches the level: 95/101 is under 0.95, and 96/101 is not. If none does, it is m.
@pytest.mark.parametrize(
    ("count", "level", "rank"),
    [(100, 0.95, 96), (99, 0.95, 95), (200, 0.9, 181), (58, 0.8, 48), (10, 0.95, 10)],
)
def test_limits_are_read_at_the_least_rank_that_reaches_the_level(count, level, rank):
    options = {"interval": "basic", "confidence_level": level, "n_resamples": count, "seed": 1}
    result = db.bootstrap(study_frame(), ["x", "y"], simultaneous=True, **options)
    replicates, estimate = matrix(result).T, result.summary["estimate"].to_numpy()
    error = replicates.std(axis=0, ddof=1)
    largest = np.sort(np.abs((replicates - estimate) / error).max(axis=1))
    np.testing.assert_allclose(result.summary["ci_low"], estimate - largest[rank - 1] * error)
    np.testing.assert_allclose(result.summary["ci_high"], estimate + largest[rank - 1] * error)


@pytest.mark.parametrize("kind", ["basic", "normal"])
@pytest.mark.parametrize(("strata", "level"), [(1, 0.5), (20, 0.95)])
def test_the_monte_carlo_error_of_independent_normal_means(strata, level, kind):
    count, x = 10_000, stats.norm.ppf((np.arange(200) + 0.5) / 200)
    data = {"stratum": np.repeat(np.arange(strata), len(x)), "x": np.tile(x, strata)}
    options = {"interval": kind, "confidence_level": level, "n_resamples": count, "seed": 1}
    summary = db.bootstrap(data, "x", by="stratum", simultaneous=True, **options).summary

    # The variance of a limit in standard errors, times m, has up to three parts.
    each_level = level ** (1 / strata)
    z = stats.halfnorm.ppf(each_level)
    density = strata * level / each_level * stats.halfnorm.pdf(z)
    of_quantile = level * (1 - level) / density**2
    of_own_std_error = z**2 / 2 * (1 - 1 / strata)
    of_bias = 1 if kind == "normal" else 0
    # The density is estimated from the replicates within two errors of the level, which are few.
    nearby = 4 * np.sqrt(count * level * (1 - level))
    noise = 2 * of_quantile / np.sqrt(nearby)

    variance = count * ((summary["mc_error"] / summary["std_error"]) ** 2).mean()
    assert variance == pytest.approx(of_quantile + of_own_std_error + of_bias, abs=4 * noise)
