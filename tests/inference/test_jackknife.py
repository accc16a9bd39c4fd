import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, engine, study_frame
from tests.statistics.test_named import EVERY, columns_for

FIGURES = ["estimate", "std_error", "bias", "acceleration"]


def by_definition(function, samples, full):
    estimate, n = function(*full), len(samples)
    values = np.array([function(*sample) for sample in samples])
    u = values.mean() - values
    acceleration = (u**3).sum() / (6 * (u**2).sum() ** 1.5)
    return [
        estimate,
        np.sqrt((n - 1) / n * (u**2).sum()),
        (n - 1) * (values.mean() - estimate),
        acceleration,
    ]


@allow_notes
@pytest.mark.parametrize("name", [name for name in EVERY if name != "sum"])
@pytest.mark.parametrize("rows", [20, 21])
def test_closed_forms_equal_leaving_out_each_row(name, rows):
    frame = study_frame(rows)
    data = frame[np.atleast_1d(columns_for(name))].to_numpy().T
    expected = by_definition(EVERY[name], [np.delete(data, i, 1) for i in range(rows)], data)
    for statistic in (name, EVERY[name]):
        with engine(partition_rows=6, task_rows=4):
            summary = db.jackknife(frame, columns_for(name), statistic).summary
        found = summary.loc[0, FIGURES].to_numpy(float)
        # Leaving a row out of 20 would trim one row less: see test_corrections.
        same = np.array(FIGURES) != ("bias" if (statistic, rows) == ("trimmed_mean", 20) else "")
        np.testing.assert_allclose(found[same], np.array(expected)[same], atol=1e-10)


def test_a_sum_is_its_mean_times_the_rows():
    summary = db.jackknife(study_frame(), "y", ["mean", "sum"]).summary
    assert summary["std_error"][1] == pytest.approx(600 * summary["std_error"][0])
    np.testing.assert_allclose(summary["bias"], 0, atol=1e-10)


def test_units_are_left_out_whole():
    frame = study_frame(100)
    rest = [
        frame.loc[frame["user"] != user, ["y", "x"]].to_numpy().T for user in frame["user"].unique()
    ]
    expected = by_definition(EVERY["ratio"], rest, frame[["y", "x"]].to_numpy().T)
    summary = db.jackknife(
        frame, ["y", "x"], ["ratio", EVERY["ratio"]], scheme=db.Units("user")
    ).summary
    np.testing.assert_allclose(summary[FIGURES], [expected] * 2, atol=1e-10)


@pytest.mark.parametrize(("baseline", "sign"), [("b", 1), ("a", -1)])
def test_acceleration_of_a_difference(baseline, sign):
    frame = pd.DataFrame({"arm": list("aaaaabbb"), "x": [1, 2, 3, 4, 20, 2, 3, 9]})
    summary = db.jackknife(
        frame, statistic=["mean", np.mean], between="arm", baseline=baseline
    ).summary
    np.testing.assert_allclose(summary["acceleration"], sign * 0.06273, atol=5e-6)
    np.testing.assert_allclose(summary["std_error"], np.sqrt(62.5 / 5 + 43 / 9))


def test_auxiliary_data_counts_too():
    result = db.jackknife(
        [1, 2, 3, 4, 20], statistic=lambda a, b: a.mean() - b.mean(), auxiliary=[[2, 3, 9]]
    )
    assert result.summary["acceleration"][0] == pytest.approx(0.06273, abs=5e-6)


def test_a_million_rows_far_from_zero():
    x = np.random.default_rng(0).lognormal(size=10**6)
    row = db.jackknife(x + 1e9).summary.iloc[0]
    assert row.std_error == pytest.approx(stats.sem(x), rel=1e-6)
    assert row.acceleration == pytest.approx(stats.skew(x) / 6000, rel=1e-6)


def test_a_function_on_many_rows_leaves_out_sets_and_says_so():
    x = np.sort(np.random.default_rng(0).lognormal(size=20_000))
    with pytest.warns(db.DaskbootWarning, match="sets"):
        exact, grouped = db.jackknife(x, statistic=["mean", np.mean]).summary.itertuples()
    assert grouped.std_error == pytest.approx(exact.std_error, rel=0.1)
    assert grouped.acceleration == pytest.approx(exact.acceleration, abs=0.002)


@pytest.mark.parametrize(("m", "seed"), [(200, 1), (450, 2)])
def test_bca_uses_that_acceleration_whatever_the_resamples(m, seed):
    x = np.random.default_rng(0).lognormal(size=1000)
    result = db.bootstrap(x, interval="bca", confidence_level=0.8, n_resamples=m, seed=seed)
    values, a = result.replicates["value"], stats.skew(x) / 6 / np.sqrt(1000)
    bias = stats.norm.ppf(np.mean(values < x.mean()))
    z = bias + stats.norm.ppf(0.9)
    expected = np.quantile(values, stats.norm.cdf(bias + z / (1 - a * z)))
    assert result.summary["ci_high"][0] == pytest.approx(expected, rel=1e-9)
