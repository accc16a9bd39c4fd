"""Standard errors and skew, as they pass through a contrast or to another sample size."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, matrix

pytestmark = allow_notes

SKEWED = np.random.default_rng(0).lognormal(size=120)
# The arms' means are far apart, so a wrong factor of their ratio shows.
ARMS = pd.DataFrame(
    {"arm": np.repeat([0, 1], [50, 70]), "x": np.r_[2 + SKEWED[:50], 9 + SKEWED[50:]]}
)
RESAMPLES = {"n_resamples": 400, "seed": 1}


def limits(result):
    return result.summary.loc[0, ["ci_low", "ci_high"]].astype(float)


def studentized(estimate, error, replicates, errors):
    return estimate - np.quantile((replicates - estimate) / errors, [0.975, 0.025]) * error


def bca(estimate, replicates, acceleration):
    bias = stats.norm.ppf(np.mean(replicates < estimate))
    z = bias + stats.norm.ppf([0.025, 0.975])
    return np.quantile(replicates, stats.norm.cdf(bias + z / (1 - acceleration * z)))


@pytest.mark.parametrize("size", [30, 500])
def test_the_studentized_interval_describes_a_sample_of_sample_size(size):
    result = db.bootstrap(
        SKEWED, None, ["mean", "std"], interval="studentized", sample_size=size, **RESAMPLES
    )
    means, deviations = matrix(result)
    error = SKEWED.std(ddof=1) / np.sqrt(size)
    expected = studentized(SKEWED.mean(), error, means, deviations / np.sqrt(size))
    np.testing.assert_allclose(limits(result), expected, rtol=1e-9)


@pytest.mark.parametrize("statistic", ["mean", np.mean])
@pytest.mark.parametrize("size", [30, 500])
def test_the_acceleration_is_that_of_a_sample_of_sample_size(size, statistic):
    result = db.bootstrap(SKEWED, None, statistic, interval="bca", sample_size=size, **RESAMPLES)
    expected = bca(SKEWED.mean(), matrix(result)[0], stats.skew(SKEWED) / 6 / np.sqrt(size))
    np.testing.assert_allclose(limits(result), expected, rtol=1e-9)


def test_arms_of_unequal_rows_weigh_alike_in_the_acceleration_at_one_sample_size():
    result = db.bootstrap(ARMS, between="arm", interval="bca", sample_size=25, **RESAMPLES)
    b, a = (x.to_numpy() for _, x in ARMS.groupby("arm")["x"])
    third = (stats.moment(a, 3) - stats.moment(b, 3)) / 25**2
    acceleration = third / 6 / ((a.var() + b.var()) / 25) ** 1.5
    expected = bca(a.mean() - b.mean(), matrix(result)[0], acceleration)
    np.testing.assert_allclose(limits(result), expected, rtol=1e-9)


def delta_method(contrast, baseline, arm):
    """A contrast of two means and its standard error, along the last axis."""
    a, b, a_error, b_error = (
        arm.mean(-1),
        baseline.mean(-1),
        stats.sem(arm, -1),
        stats.sem(baseline, -1),
    )
    if contrast == "difference":
        return a - b, np.sqrt(a_error**2 + b_error**2)
    error = a / b * np.sqrt((a_error / a) ** 2 + (b_error / b) ** 2)
    return a / b - (contrast == "relative"), error


@pytest.mark.parametrize("contrast", ["difference", "ratio", "relative"])
def test_a_contrast_is_studentized_by_the_delta_method(contrast):
    options = {"between": "arm", **RESAMPLES}
    result = db.bootstrap(ARMS, contrast=contrast, interval="studentized", **options)
    drawn = db.resamples(ARMS, **options).compute().sort_values("replicate", kind="stable")
    observed = (x.to_numpy() for _, x in ARMS.groupby("arm")["x"])
    resampled = (x.to_numpy().reshape(400, -1) for _, x in drawn.groupby("arm")["x"])
    expected = studentized(*delta_method(contrast, *observed), *delta_method(contrast, *resampled))
    np.testing.assert_allclose(limits(result), expected, rtol=1e-9)


def test_a_sum_of_sample_size_rows_is_rescaled_to_the_whole_stratum():
    options = {"sample_size": 30, "rescale": True, **RESAMPLES}
    means, sums = matrix(db.bootstrap(SKEWED, None, ["mean", "sum"], **options))
    plain = matrix(db.bootstrap(SKEWED, sample_size=30, **RESAMPLES))[0]
    np.testing.assert_allclose(means - SKEWED.mean(), (plain - SKEWED.mean()) / 2, atol=1e-12)
    np.testing.assert_allclose(sums, 120 * means)


def test_a_rescaled_sum_is_studentized_as_its_mean_is():
    options = {"interval": "studentized", "sample_size": 30, "rescale": True, **RESAMPLES}
    mean, total = (limits(db.bootstrap(SKEWED, None, name, **options)) for name in ("mean", "sum"))
    np.testing.assert_allclose(total, 120 * mean)


def test_a_contrast_counts_the_rows_of_both_arms():
    gaps = ARMS.assign(x=ARMS["x"].mask(ARMS.index.isin([0, 1, 117, 118, 119])))
    row = db.bootstrap(gaps, between="arm", **RESAMPLES).summary.iloc[0]
    assert (row.n_rows, row.n_missing, row.sample_size) == (115, 5, 115)


def test_a_contrast_reports_the_mean_block_length_of_its_arms():
    waves = ARMS.assign(x=np.r_[SKEWED[:50], np.sin(np.arange(70) / 4)])
    options = {"scheme": db.Stationary(), **RESAMPLES}
    each = db.bootstrap(waves, by="arm", **options).summary["block_length"]
    both = db.bootstrap(waves, between="arm", **options).summary["block_length"]
    assert each[1] > 2 * each[0]
    assert both[0] == pytest.approx(each.mean())


@pytest.mark.parametrize(
    ("contrast", "offset"), [("difference", 1e6), ("difference", -1e6), ("ratio", 0)]
)
@pytest.mark.parametrize("scale", [1e-6, 1, -1e6, 1e15])
def test_rounding_neither_makes_nor_breaks_ties_in_a_contrast(contrast, offset, scale):
    tenths = np.array([0.1, 0.2, 0.4, 0.3, 0.3, 0.5])
    data = {"arm": [0, 0, 0, 1, 1, 1], "x": (tenths + offset) * scale}
    side = "less" if scale < 0 and contrast == "difference" else "greater"
    result = db.permutation_test(data, between="arm", contrast=contrast, alternative=side)
    whole = [1, 2, 4, 3, 3, 5]
    share = np.mean([sum(hand) >= 11 for hand in combinations(whole, 3)])
    assert result.summary["p_value"][0] == pytest.approx(share)
