"""Named statistics: their values, their stability and their joint distribution."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, assert_frequencies, assert_same_law, matrix, study_frame

pytestmark = allow_notes

PLAIN = {
    "mean": np.mean,
    "sum": np.sum,
    "var": lambda x: np.var(x, ddof=1),
    "std": lambda x: np.std(x, ddof=1),
    "median": np.median,
    "p90": lambda x: np.quantile(x, 0.9),
    "p2.5": lambda x: np.quantile(x, 0.025),
    "iqr": stats.iqr,
    "trimmed_mean": partial(stats.trim_mean, proportiontocut=0.1),
    "min": np.min,
    "max": np.max,
}
PAIRED = {
    "ratio": lambda a, b: a.sum() / b.sum(),
    "weighted_mean": lambda a, b: np.average(a, weights=b),
    "corr": lambda a, b: np.corrcoef(a, b)[0, 1],
    "cov": lambda a, b: np.cov(a, b)[0, 1],
    "slope": lambda a, b: np.polyfit(b, a, 1)[0],
}
EVERY = PLAIN | PAIRED


def columns_for(name):
    return ["y", "x"] if name in PAIRED else "y"


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("options", [{}, {"within": "site"}, {"scheme": db.Units("user")}])
def test_a_name_equals_its_numpy_function(name, options):
    """On the same draws, so every replicate, the jackknife and the BCa limits must agree."""
    options = options | {"n_resamples": 50, "interval": "bca", "algorithm": "opdy", "seed": 1}
    named, plain = (
        db.bootstrap(study_frame(91), columns_for(name), statistic, **options)
        for statistic in (name, EVERY[name])
    )
    np.testing.assert_allclose(matrix(named), matrix(plain), rtol=1e-10)
    # A function's jackknife cannot know that a sum grows with its rows.
    limits = ["estimate"] if name == "sum" else ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(named.summary[limits], plain.summary[limits], rtol=1e-8)


@pytest.mark.parametrize("rows", [5000, 40_000])
def test_statistics_and_columns_share_their_rows(rows):
    frame, names = study_frame(rows), ["mean", "median", "iqr", "trimmed_mean", "max"]

    def all_at_once(x, y):
        return [PLAIN[name](column) for column in (x, y) for name in names] + [PAIRED["corr"](x, y)]

    named = db.bootstrap(frame, ["x", "y"], [*names, "corr"], n_resamples=30, seed=1)
    plain = db.bootstrap(frame, ["x", "y"], all_at_once, n_resamples=30, seed=1)
    np.testing.assert_allclose(matrix(named), matrix(plain), rtol=1e-10)
    np.testing.assert_allclose(named.cov(), np.cov(matrix(plain)), rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("name", ["var", "std", "cov", "corr", "slope"])
@pytest.mark.parametrize("scheme", ["iid", db.CircularBlock(2)])
def test_a_large_offset_changes_nothing(name, scheme):
    frame = pd.DataFrame({"y": [1.0, 2, 3, 4], "x": [2.0, 1, 5, 3]})
    near, far = (
        db.bootstrap(f, columns_for(name), name, scheme=scheme, seed=1)
        for f in (frame, frame + 1e9)
    )
    np.testing.assert_allclose(matrix(far), matrix(near), rtol=1e-12)
    expected = EVERY[name](*frame[np.atleast_1d(columns_for(name))].to_numpy().T)
    assert far.summary["estimate"][0] == pytest.approx(expected, rel=1e-12)


def test_degenerate_replicates_are_exact_or_failed():
    frame = pd.DataFrame({"a": [0.1, 0.7, 1.9], "b": [0.0, 0.3, 1.1]})
    deviations = matrix(db.bootstrap(frame, "a", "std", n_resamples=9000, seed=1))[0]
    same = deviations == 0
    assert_frequencies([same.sum(), (~same).sum()], [1 / 9, 8 / 9])
    result = db.bootstrap(frame, ["a", "b"], ["corr", "ratio"], n_resamples=9000, seed=1)
    summary = result.summary
    assert summary["n_failed"][0] == same.sum()
    assert "failed" in summary["note"][0]
    infinite = np.isinf(matrix(result)[1])
    assert_frequencies([infinite.sum(), (~infinite).sum()], [1 / 27, 26 / 27])


@pytest.mark.parametrize("n", [None, 3, 21])
def test_the_median_has_its_exact_distribution(n):
    medians = matrix(
        db.bootstrap(np.arange(7), statistic="median", sample_size=n, n_resamples=10**5, seed=1)
    )
    n = n or 7
    at_most = stats.binom.sf(n // 2, n, np.arange(8) / 7)
    assert_frequencies(np.bincount(medians[0].astype(int), minlength=7), np.diff(at_most))


def test_the_quantile_shortcut_keeps_the_joint_distribution():
    x, names = np.random.default_rng(0).lognormal(size=40), ["p90", "min", "median", "iqr", "p40"]
    quick, plain = (
        matrix(db.bootstrap(x, statistic=names, n_resamples=40_000, algorithm=algorithm, seed=1))
        for algorithm in ("auto", "opdy")
    )
    for weights in [*np.eye(5), [0, 0, 1, 0, -1], [1, 0, -1, -1, 0]]:
        assert_same_law(np.dot(weights, quick).round(9), np.dot(weights, plain).round(9))


def test_the_distinct_value_shortcut_keeps_the_joint_distribution():
    generator = np.random.default_rng(0)
    clicks = generator.integers(2, size=3000)
    frame = pd.DataFrame({"clicks": clicks, "stars": clicks + generator.integers(1, 3, size=3000)})
    names = ["mean", "p25", "trimmed_mean", "corr"]
    quick, plain = (
        db.bootstrap(
            frame, ["clicks", "stars"], names, n_resamples=4000, algorithm=algorithm, seed=1
        )
        for algorithm in ("auto", "opdy")
    )
    np.testing.assert_allclose(quick.summary["estimate"], plain.summary["estimate"])
    for weights in [*np.eye(7), [1, 0, 0, -1, 0, 0, 0], [0, 0, 0, 1, 0, -1, 0]]:
        assert_same_law(
            np.dot(weights, matrix(quick)).round(9), np.dot(weights, matrix(plain)).round(9)
        )


@pytest.mark.parametrize("name", ["mean", "sum", "median"])
def test_rescale_describes_the_whole_stratum(name):
    x = np.random.default_rng(0).normal(3, 1, 4000)
    options = {"statistic": name, "n_resamples": 4000, "sample_size": 250, "seed": 1}
    small, scaled = (db.bootstrap(x, rescale=r, **options).summary.iloc[0] for r in (False, True))
    growth = 16 if name == "sum" else 1
    assert scaled.std_error == pytest.approx(small.std_error * growth / 4)
    theory = {"mean": 1, "sum": 4000, "median": 1.2533}[name] / np.sqrt(4000)
    assert scaled.std_error == pytest.approx(theory, rel=0.15 if name == "median" else 0.06)
    assert scaled.ci_low < scaled.estimate < scaled.ci_high
    assert ("rescale" in small.note) == (name == "sum")
