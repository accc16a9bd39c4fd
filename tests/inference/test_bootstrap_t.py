"""Studentized limits, against the bootstrap-t worked out by NumPy from the same resamples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes

DRAWS = {"n_resamples": 200, "seed": 1}
X = np.random.default_rng(0).lognormal(size=40)


def drawn_rows(size):
    rows = db.resamples(np.arange(size), **DRAWS).compute()
    return rows["row"].to_numpy().reshape(-1, size)


def limits_of_mean(x, level=0.95):
    resamples = x[drawn_rows(len(x))]
    pivots = (resamples.mean(axis=1) - x.mean()) / stats.sem(resamples, axis=1)
    return x.mean() - np.quantile(pivots, [(1 + level) / 2, (1 - level) / 2]) * stats.sem(x)


def studentized(*arguments, **options):
    """The limits of the summary's last row."""
    summary = db.bootstrap(*arguments, interval="studentized", **options, **DRAWS).summary
    return summary[["ci_low", "ci_high"]].to_numpy()[-1]


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_a_mean_in_any_unit(unit):
    np.testing.assert_allclose(studentized(X * unit), limits_of_mean(X * unit))


def test_a_replicate_that_equals_the_estimate_has_a_t_of_zero():
    events = np.arange(30) % 2.0
    # The limits of a wide interval lie beyond such replicates.
    found = studentized(events, confidence_level=0.5)
    np.testing.assert_allclose(found, limits_of_mean(events, 0.5))


def test_a_sum_of_a_named_mean_and_one_from_means():
    y = np.random.default_rng(1).lognormal(size=len(X))
    metrics = {
        "named": ("x", "mean"),
        "own": ("y", db.from_means(lambda y: {"log": np.log(y)}, lambda means: means["log"])),
        "both": db.derived(lambda values: values["named"] + values["own"]),
    }
    found = studentized({"x": X, "y": y}, statistic=metrics)
    np.testing.assert_allclose(found, limits_of_mean(X + np.log(y)), rtol=1e-6)


def test_a_difference_of_paired_totals():
    before = np.random.default_rng(1).normal(0, 5, len(X))
    arms = [
        pd.DataFrame({"user": range(len(X)), "arm": arm, "x": before + arm * X}) for arm in (0, 1)
    ]
    found = studentized(pd.concat(arms), "x", "sum", between="arm", scheme=db.Units("user"))
    np.testing.assert_allclose(found, len(X) * limits_of_mean(X))


def test_replicates_without_a_standard_error_still_count_for_another_interval():
    # A root has no slope at 0, which is the mean of one resample in 16.
    root = db.from_means(lambda x: {"x": x}, lambda means: np.sqrt(means["x"]))
    options = {"interval": ["percentile", "studentized"], "null": 100, "alternative": "less"}
    summary = db.bootstrap([0, 0, 1, 2], None, root, **options, **DRAWS).summary
    assert "no standard error" in summary["note"][1]
    assert summary["p_value"][0] == pytest.approx(1 / (DRAWS["n_resamples"] + 1))


def test_a_nested_resample_that_fails_is_only_left_out_of_its_standard_error():
    def fragile_mean(x):
        """Fails on half of the resamples, whatever their mean."""
        return np.nan if x[0] > x[1] else x.mean()

    x = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    result = db.bootstrap(x, None, fragile_mean, interval="studentized", n_resamples=600, seed=1)
    row = result.summary.iloc[0]
    # Each of two quantiles of 300 normal pivots has a Monte Carlo error of 0.15.
    width = (row.ci_high - row.ci_low) / row.std_error
    assert width == pytest.approx(2 * stats.norm.ppf(0.975), abs=4 * np.hypot(0.15, 0.15))
