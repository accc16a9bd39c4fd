"""Sampling weights."""

import numpy as np
import pytest

import daskboot as db
from tests.designs import WEIGHTED, WEIGHTED_PAIRS, events
from tests.helpers import allow_notes, assert_same_summary, engine, matrix

pytestmark = allow_notes
SCHEMES = ["iid", "balanced", db.Units("user"), db.MovingBlock(5), db.Survey("user", "site")]


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize(
    ("columns", "table"), [("x", WEIGHTED), ("tied", WEIGHTED), (["y", "x"], WEIGHTED_PAIRS)]
)
def test_named_statistics_equal_their_definitions_in_every_replicate(columns, table, scheme):
    data = events(3000, 150)
    data.loc[::50, "x"] = data.loc[7::60, "w"] = np.nan
    # Under a survey, the n in a variance's n/(n − 1) is the rescaled count.
    inexact = {"var", "std", "cov"} if isinstance(scheme, db.Survey) else set()
    options = {"weights": "w", "by": "region", "scheme": scheme, "n_resamples": 20, "seed": 1}
    found = db.bootstrap(data, columns, list(table), **options)
    expected = db.bootstrap(data, columns, list(table.values()), **options)
    np.testing.assert_allclose(found.summary["estimate"], expected.summary["estimate"], rtol=1e-9)
    assert found.summary["n_missing"].tolist() == expected.summary["n_missing"].tolist()
    for name, own, right in zip(
        found.summary["statistic"], matrix(found), matrix(expected), strict=True
    ):
        np.testing.assert_allclose(own, right, rtol=1e-4 if name in inexact else 1e-9, err_msg=name)


@pytest.mark.parametrize("scheme", ["iid", db.Units("user")], ids=str)
@pytest.mark.parametrize("column", ["x", "tied"])
def test_the_jackknife_equals_that_of_the_definitions(column, scheme):
    table = {name: own for name, own in WEIGHTED.items() if name != "sum"}
    options = {"weights": "w", "scheme": scheme}
    found = db.jackknife(events(700), column, list(table), **options).summary
    expected = db.jackknife(events(700), column, list(table.values()), **options).summary
    figures = ["estimate", "std_error", "bias"]
    np.testing.assert_allclose(found[figures], expected[figures], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("interval", ["bca", "studentized"])
def test_equal_weights_change_nothing(interval):
    options = {"interval": interval, "n_resamples": 200, "seed": 1}
    data, names = events().assign(w=0.3), ["mean", "var", "corr", "slope", "ratio"]
    found = db.bootstrap(data, ["x", "y"], names, weights="w", **options)
    assert_same_summary(found, db.bootstrap(data, ["x", "y"], names, **options))


def test_weights_are_not_frequencies():
    data = events(4000).assign(w=lambda d: 1000 * d["w"])
    row = db.bootstrap(data, "x", weights="w", n_resamples=20_000, seed=1).summary.iloc[0]
    linearised = np.linalg.norm(data["w"] * (data["x"] - row.estimate)) / data["w"].sum()
    assert row.std_error == pytest.approx(linearised, rel=0.02)
    assert row.n_rows == 4000


@pytest.mark.parametrize("fetched", [2**22, 100])
@pytest.mark.parametrize("column", ["x", "tied"])
def test_distributed_rows_give_the_same_result(column, fetched, monkeypatch):
    monkeypatch.setattr("daskboot.statistics.selection.FETCHED_ROWS", fetched)
    options = {"weights": "w", "by": "region", "interval": "bca", "n_resamples": 60, "seed": 1}
    expected = db.bootstrap(events(9000), column, list(WEIGHTED), **options)
    with engine(partition_rows=2000, task_rows=1000):
        assert_same_summary(db.bootstrap(events(9000), column, list(WEIGHTED), **options), expected)


def test_weights_stay_with_their_rows_when_arms_are_permuted():
    options = {"weights": "w", "between": "arm", "n_resamples": 30, "seed": 1}
    found = db.permutation_test(events(2000), "x", list(WEIGHTED), **options)
    expected = db.permutation_test(events(2000), "x", list(WEIGHTED.values()), **options)
    np.testing.assert_allclose(matrix(found), matrix(expected), atol=1e-9)


def test_a_function_gets_them_by_either_name_or_is_refused():
    def metric(x, sample_weight=None):
        return np.average(x, weights=sample_weight)

    result = db.bootstrap(events(), "x", ["mean", np.average, metric], weights="w", seed=1)
    np.testing.assert_allclose(matrix(result)[1:], matrix(result)[[0, 0]])
    with pytest.raises(db.DaskbootError, match="weights or sample_weight"):
        db.bootstrap(events(), "x", np.mean, weights="w")


@pytest.mark.parametrize("wrong", [-1.0, np.inf, -np.inf])
def test_negative_and_infinite_weights_are_refused(wrong):
    data = events()
    data.loc[5, "w"] = wrong
    with pytest.raises(
        db.DaskbootError, match=f'"w" must be finite and 0 or more, but one is {wrong:g}'
    ):
        db.bootstrap(data, "x", weights="w")


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_stratum_whose_weights_are_all_zero_gets_a_note(scheme):
    data = events().assign(w=lambda d: d["w"] * (d["region"] == "south"))
    summary = db.bootstrap(
        data, "x", ["sum", "median"], by="region", weights="w", scheme=scheme
    ).summary
    assert summary["estimate"].isna().tolist() == [True, True, False, False]
    assert summary["note"].str.contains("every weight is 0").tolist() == [True, True, False, False]


def test_a_baseline_algorithm_refuses_weights():
    with pytest.raises(db.DaskbootError, match="not to weights"):
        db.bootstrap(events(), "x", weights="w", algorithm="htps")
