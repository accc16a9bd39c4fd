"""Against R's boot package, and published tables."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import INTERVALS, assert_reference, reference

M = 20_000


def run(name, *arguments, **options):
    return db.bootstrap(reference(name), *arguments, n_resamples=M, seed=1, **options).summary


@pytest.mark.parametrize("algorithm", ["auto", "a48", "htps"])
def test_mean_of_ten_normals(algorithm):
    assert_reference("normal10_mean", run("normal10", interval=INTERVALS, algorithm=algorithm))


def test_mean_as_a_function_with_a_nested_bootstrap():
    assert_reference("normal10_mean", run("normal10", statistic=np.mean, interval=INTERVALS))


@pytest.mark.parametrize("statistic", ["corr", lambda a, b: np.corrcoef(a, b)[0, 1]])
def test_law_school_correlation(statistic):
    assert_reference("law_corr", run("law", ["lsat", "gpa"], statistic, interval=INTERVALS[:5]))


def test_plug_in_variance():
    summary = run("spatial", "a", np.var, interval=INTERVALS[:5], confidence_level=0.9)
    assert_reference("spatial_plugin_variance_90", summary)


def test_volcano_differences():
    arms = {"between": "region", "baseline": "AsiaOceania"}
    assert_reference("volcano_mean_difference", run("volcano", interval=INTERVALS, **arms))
    summary = run("volcano", statistic="median", confidence_level=0.9, **arms)
    assert_reference("volcano_median_difference_90", summary)


@pytest.mark.parametrize("scheme", ["iid", "balanced"])
def test_volcano_medians_with_auxiliary_data(scheme):
    america, asia = (heights for _, heights in reference("volcano").groupby("region")["height"])

    def difference(a, b, axis):
        return np.median(a, axis) - np.median(b, axis)

    options = {"n_resamples": M, "confidence_level": 0.9, "scheme": scheme, "seed": 1}
    result = db.bootstrap(america, statistic=difference, auxiliary=[asia], **options)
    assert_reference("volcano_median_difference_90", result.summary)


@pytest.mark.parametrize(("rows", "published"), [(10, 0.290), (50, 0.139), (100, 0.099)])
def test_table_4_of_rudolph_and_others(rows, published):
    x = np.random.default_rng(0).normal(size=1000 * rows)
    frame = pd.DataFrame({"sample": np.repeat(range(1000), rows), "x": x})
    errors = db.bootstrap(frame, by="sample", n_resamples=1000, seed=1).summary["std_error"]
    # Both are means of 1,000 simulated standard errors, and theirs is rounded.
    tolerance = 4 * errors.std() * np.sqrt(2 / 1000) + 0.0005
    assert errors.mean() == pytest.approx(published, abs=tolerance)
