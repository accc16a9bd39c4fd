"""Each figure of a summary, by its definition."""

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, engine, matrix

pytestmark = allow_notes

SKEWED = np.random.default_rng(0).lognormal(size=60)


def test_the_figures_of_a_bootstrap_are_those_of_its_replicates():
    result = db.bootstrap(SKEWED, statistic="std", n_resamples=50, seed=1)
    values, estimate = matrix(result)[0], SKEWED.std(ddof=1)
    expected = {
        "std_error": values.std(ddof=1),
        "boot_mean": values.mean(),
        "bias": values.mean() - estimate,
        "bias_corrected": 2 * estimate - values.mean(),
        "boot_min": values.min(),
        "boot_max": values.max(),
    }
    assert result.summary.loc[0, list(expected)].to_dict() == pytest.approx(expected)


def test_the_jackknife_corrects_the_plug_in_variance_to_the_unbiased_one():
    row = db.jackknife(SKEWED, statistic=np.var).summary.iloc[0]
    assert row.bias_corrected == pytest.approx(SKEWED.var(ddof=1))


def test_the_monte_carlo_error_of_a_normal_limit_is_the_delta_methods():
    result = db.bootstrap(SKEWED, interval="normal", n_resamples=40, seed=1)
    centred = matrix(result)[0] - matrix(result)[0].mean()
    scores, z = centred / centred.std(), stats.norm.ppf([[0.025], [0.975]])
    influence = -scores + z * (scores**2 - 1) / 2
    expected = influence.std(axis=1).max() * centred.std(ddof=1) / np.sqrt(40)
    assert result.summary["mc_error"][0] == pytest.approx(expected)


def test_the_monte_carlo_error_of_a_percentile_is_that_of_a_sample_quantile():
    runs, m, x = 100, 2000, stats.norm.ppf((np.arange(40) + 0.5) / 40)
    data = {"run": np.repeat(range(runs), 40), "x": np.tile(x, runs)}
    options = {"confidence_level": 0.8, "alternative": "less", "n_resamples": m, "seed": 1}
    summary = db.bootstrap(data, by="run", **options).summary
    density = stats.norm.pdf(stats.norm.ppf(0.8)) / (x.std() / np.sqrt(40))
    # Each run's figure rests on about 70 replicates, so their mean is good to 1.2%.
    assert summary["mc_error"].mean() == pytest.approx(np.sqrt(0.16 / m) / density, rel=0.05)


@pytest.mark.parametrize("scale", [1e-12, -1e-12, 1, -1])
def test_a_function_that_mixes_up_its_batch_is_caught_at_any_scale(scale):
    def share(x, axis=None):
        return scale * x.max(axis) / x.sum()  # The sum forgets its axis.

    found = db.bootstrap(SKEWED, None, [share, lambda x: share(x)], n_resamples=50, seed=1)
    np.testing.assert_allclose(*matrix(found))


@pytest.mark.parametrize(("side", "least"), [("two-sided", 39), ("less", 19), ("greater", 19)])
def test_a_95_percent_limit_needs_one_resample_beyond_it(side, least):
    for m in (least - 1, least):
        note = db.bootstrap(SKEWED, n_resamples=m, alternative=side, seed=1).summary["note"][0]
        assert ("too few resamples" in note) == (m < least)


def test_a_function_that_subtracts_large_numbers_keeps_its_ties():
    # No arrangement changes the statistic, apart from its rounding.
    data = {"x": 100 + SKEWED[:6], "y": np.zeros(6)}
    result = db.permutation_test(data, ["x", "y"], lambda x, y: sum(x) - data["x"].sum())
    assert np.ptp(matrix(result)) > 0
    assert "tests nothing" in result.summary["note"][0]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_estimate_beyond_every_replicate_counts_as_half_a_replicate_beyond(sign):
    def distinct(x):
        return sign * (len(set(x)) + x.mean() / 100)

    options = {"interval": "bc", "confidence_level": 1 - 1e-9, "n_resamples": 50, "seed": 1}
    result = db.bootstrap(SKEWED, statistic=distinct, **options)
    bias = sign * stats.norm.ppf(1 - 0.5 / 50)
    levels = stats.norm.cdf(2 * bias + stats.norm.ppf([0.5e-9, 1 - 0.5e-9]))
    found = result.summary.loc[0, ["ci_low", "ci_high"]].astype(float)
    np.testing.assert_allclose(found, np.quantile(matrix(result)[0], levels), rtol=1e-6)


def test_a_small_spread_far_from_zero_is_not_taken_for_rounding():
    options = {"interval": ["bc", "studentized"], "n_resamples": 400, "seed": 1}
    near, far = (db.bootstrap(SKEWED + offset, **options).summary for offset in (0, 1e9))
    limits = ["ci_low", "ci_high"]
    np.testing.assert_allclose(far[limits] - 1e9, near[limits], atol=1e-5)


def test_the_standard_error_within_groups_adds_up_their_unbiased_variances():
    frame = pd.DataFrame(
        {"site": np.repeat([0, 1], [8, 52]), "x": SKEWED * np.repeat([9, 1], [8, 52])}
    )
    options = {"within": "site", "n_resamples": 200, "seed": 1}
    result = db.bootstrap(frame, "x", interval="studentized", **options)

    def error(rows):
        groups = rows.groupby("site")["x"]
        return np.sqrt((groups.var() * groups.size()).sum()) / 60

    drawn = db.resamples(frame, **options).compute().groupby("replicate")["row"]
    errors = [error(frame.iloc[rows]) for _, rows in drawn]
    pivots = (matrix(result)[0] - frame["x"].mean()) / errors
    expected = frame["x"].mean() - np.quantile(pivots, [0.975, 0.025]) * error(frame)
    np.testing.assert_allclose(result.summary.loc[0, ["ci_low", "ci_high"]].astype(float), expected)


@pytest.mark.parametrize("statistic", [["mean", "median"], ["trimmed_mean", "iqr"]])
def test_quantiles_of_a_large_stratum_are_those_of_its_resampled_rows(statistic):
    frame = pd.DataFrame({"x": np.random.default_rng(0).lognormal(size=40_000)})
    options = {"n_resamples": 12, "seed": 1}
    rows = db.resamples(frame, **options).compute()["x"].to_numpy().reshape(12, -1)
    expected = {
        "mean": rows.mean(axis=1),
        "median": np.median(rows, axis=1),
        "trimmed_mean": stats.trim_mean(rows, 0.1, axis=1),
        "iqr": stats.iqr(rows, axis=1),
    }
    with engine(partition_rows=7000, task_rows=5000):
        found = matrix(db.bootstrap(frame, "x", statistic, **options))
    np.testing.assert_allclose(found, [expected[name] for name in statistic], rtol=1e-10)


def test_quantiles_agree_with_a_function_when_tasks_share_the_replicates():
    x, options = np.random.default_rng(0).lognormal(size=33_000), {"n_resamples": 400, "seed": 1}
    with dask.config.set(num_workers=8):
        named = matrix(db.bootstrap(x, None, ["median", "mean"], **options))
    np.testing.assert_allclose(named[:1], matrix(db.bootstrap(x, None, np.median, **options)))
