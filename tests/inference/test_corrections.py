"""Inputs on which the plain recipe gives a wrong number."""

import time

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, matrix

pytestmark = allow_notes


def row(*arguments, **options):
    return db.bootstrap(*arguments, seed=1, **options).summary.iloc[0]


@pytest.mark.parametrize("scheme", ["iid", "balanced", db.CircularBlock(4)])
def test_residuals_are_centred_in_each_group(scheme):
    generator = np.random.default_rng(0)
    group, x = np.arange(100) % 2, generator.uniform(0, 10, 100)
    frame = pd.DataFrame({"y": 2 * x + 3 * group + generator.normal(size=100), "x": x, "g": group})
    frame["fit"] = x * (x @ frame["y"]) / (x @ x)
    frame.loc[100] = [np.nan, 0, 0, 0]
    options = {"scheme": db.Residuals("fit", scheme), "within": "g"}
    found = row(frame, ["y", "x"], lambda y, x: x @ y / (x @ x), **options)
    assert abs(found.bias) < 0.1 * found.std_error


def test_wild_residuals_are_not_centred():
    frame = {"y": np.full(100, 3.0), "fit": np.zeros(100)}
    assert row(frame, "y", scheme=db.Residuals("fit", "wild")).std_error == pytest.approx(0.3, 0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("interval", ["percentile", "bc", "bca"])
def test_an_infinite_replicate_stays_in_its_tail(sign, interval):
    x = np.r_[np.arange(500) < 2, sign * (np.arange(500) < 15)]
    options = {"between": "arm", "contrast": "ratio", "interval": interval, "seed": 1}
    result = db.bootstrap({"arm": np.arange(1000) // 500, "x": x}, "x", **options)
    found, values = result.summary.iloc[0], matrix(result)[0]
    near, far = (found.ci_low, found.ci_high)[::sign]
    assert (far, found.n_failed) == (sign * np.inf, 0)
    assert 1 < sign * near < 7.5
    assert found.std_error == pytest.approx(values[np.isfinite(values)].std(ddof=1))
    assert f"{np.isinf(values).sum()} of the replicates are infinite" in found.note
    if interval == "percentile":
        assert sign * near == pytest.approx(np.sort(sign * values)[49:51].mean(), 0.02)


def test_so_does_an_infinite_pivot():
    found = row(np.arange(100) < 1, interval="studentized")
    assert np.isfinite(found.ci_low)
    assert found.ci_high == np.inf
    assert "no spread" in found.note


def masked(x, axis=None):
    return np.ma.masked_equal(x, 0).mean(axis)


@pytest.mark.parametrize(
    "function",
    [
        masked,
        lambda x: masked(x),
        lambda x: {"a": masked(x)},
        lambda x, axis: [masked(x, axis), x.mean(axis)],
        lambda x: np.timedelta64(int(x.max()) or "NaT", "s"),
        lambda x: [np.datetime64(int(x.max()) or "NaT", "s"), 1.0],
        lambda x: x.max() or pd.NaT,
    ],
)
def test_masked_and_missing_results_are_failures(function):
    x = [50.0, 51] + [0] * 18
    found = row(x, statistic=function)
    assert found.boot_min >= 50
    assert found.n_failed == (matrix(db.bootstrap(x, statistic=np.max, seed=1)) == 0).sum() > 0


def returns(rows=3000):
    """Uncorrelated, but with spells of calm and of unrest."""
    generator = np.random.default_rng(0)
    size = np.repeat(generator.lognormal(0, 0.6, rows // 100), 100)
    return pd.DataFrame(generator.normal(size=(rows, 2)) * size[:, None], columns=["a", "b"])


@pytest.mark.parametrize("statistic", ["std", "p5", "iqr", np.std])
def test_the_block_length_sees_dependence_in_the_statistic(statistic):
    auto, long, short = (
        row(returns(), "a", statistic, scheme=db.Stationary(length), n_resamples=300)
        for length in ("auto", 100, 1)
    )
    assert short.std_error < 0.6 * long.std_error
    assert auto.std_error > 0.75 * long.std_error


def test_and_in_a_correlation():
    frame = returns()
    frame["b"] += frame["a"] * np.repeat(np.resize([1, -1], 10), 300)
    assert row(frame, ["a", "b"], "corr", scheme=db.Stationary(), n_resamples=9).block_length > 30


@pytest.mark.parametrize("statistic", ["sum", "median", np.mean, np.median])
def test_a_statistic_of_the_levels_keeps_their_block_length(statistic):
    own, mean = (
        row(returns(), "a", s, scheme=db.Stationary(), n_resamples=9) for s in (statistic, "mean")
    )
    assert own.block_length == mean.block_length < 5


@pytest.mark.parametrize("rows", [100, 2000, 2005])
def test_the_jackknife_bias_of_a_trimmed_mean(rows):
    x = np.sort(np.random.default_rng(1).lognormal(size=rows))

    def trimmed(values):
        edges = np.linspace(0, 1, len(values) + 1).clip(rows // 10 / rows, 1 - rows // 10 / rows)
        return np.average(values, weights=np.diff(edges))

    assert trimmed(x) == pytest.approx(stats.trim_mean(x, 0.1))
    bias = (rows - 1) * (np.mean([trimmed(np.delete(x, i)) for i in range(rows)]) - trimmed(x))
    found = db.jackknife(x, None, "trimmed_mean").summary.iloc[0]
    assert found.bias == pytest.approx(bias, abs=1e-8)
    assert found.note == ""


@pytest.mark.parametrize("sizes", [(10, 14), (3000, 2501)])
def test_the_jackknife_keeps_the_places_of_within(sizes):
    group = np.random.default_rng(0).permutation(np.repeat([0, 1], sizes))
    x = np.random.default_rng(1).normal(20 * group)
    first, second = x[group == 0], x[group == 1]

    def both(x):
        return {"gap": x[group == 1].mean() - x[group == 0].mean(), "var": x[group == 0].var()}

    gap, variance = db.jackknife({"x": x, "g": group}, "x", both, within="g").summary.itertuples()
    error = np.hypot(stats.sem(first), stats.sem(second))
    assert gap.std_error == pytest.approx(error, 1e-9 if len(x) < 5000 else 0.1)
    assert gap.bias == pytest.approx(0, abs=1e-9)
    # Each row stands in for a neighbour, so the variance shows in their differences.
    steps = first - np.roll(first, 1)
    assert variance.bias == pytest.approx(-(steps**2).mean() / 2 / len(first), 0.1)


@pytest.mark.parametrize("size", [3, 13, 1501])
def test_a_functions_jackknife_in_sets_of_uneven_size(size):
    group = np.minimum(np.arange(6004) // size, 100)
    x = np.random.default_rng(0).normal(100 * (group % 2), np.where(group < 100, 5, 1))
    named, function = db.jackknife(
        {"x": x, "g": group}, "x", ["mean", np.mean], within="g"
    ).summary["std_error"]
    assert function == pytest.approx(named, 0.15)


@pytest.mark.parametrize("options", [{"by": "g"}, {"by": "g", "interval": "bca"}, {}])
def test_a_function_that_refits_one_model(options):
    model = {}

    def refit(x):
        model["fit"] = x.mean()
        time.sleep(1e-4)  # As a real fit does, this lets another thread in.
        return model["fit"]

    def alone(x):
        return x.mean()

    alone.__name__, group = "refit", np.arange(1200) % 4
    frame = {"g": group, "x": np.random.default_rng(0).normal(10 * group)}
    options = {"n_resamples": 200, "seed": 1} | options
    with dask.config.set({"num_workers": 4, "daskboot.task-rows": 300}):
        found, expected = (db.bootstrap(frame, "x", f, **options) for f in (refit, alone))
    assert_same_summary(found, expected)
