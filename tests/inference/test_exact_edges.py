"""Figures at the edge of what a statistic or a design can give."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

pytestmark = allow_notes


def table(rows=200):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.normal(10, 1, (rows, 2)), columns=["x", "y"])
    return data.assign(w=generator.uniform(0.2, 3, rows), unit=np.arange(rows) // 4)


@pytest.mark.parametrize("scheme", ["iid", db.Units("unit"), db.Units("unit", "sum")])
def test_rows_that_no_metric_can_use_are_not_drawn(scheme):
    data = table()
    data.loc[::5, "x"] = data.loc[100:, ["x", "y"]] = np.nan
    asked = {"statistic": {name: (name, "sum") for name in "xy"}, "scheme": scheme, "seed": 1}
    with engine(partition_rows=70):
        padded, bare = (db.bootstrap(own, **asked) for own in (data, data[:100]))
    assert list(padded.summary.pop("n_missing") - bare.summary.pop("n_missing")) == [100, 100]
    del padded.summary["note"], bare.summary["note"]
    assert_same_summary(padded, bare)


@pytest.mark.parametrize("sign", [1, -1])
def test_huge_replicates_on_one_side_leave_the_p_value_alone(sign):
    def odds(x):
        return sign * (x.sum() + 1e-15) / ((1 - x).sum() + 1e-15)

    found = db.bootstrap(np.arange(100) > 1, statistic=lambda x: odds(x + 0), null=sign, seed=1)
    assert found.summary["p_value"][0] == pytest.approx(2 / 2001)


@pytest.mark.parametrize("aggregate", ["sum", "count", {"x": "max"}])
def test_resamples_keep_the_weight_of_an_aggregated_unit(aggregate):
    data = table().assign(w=lambda frame: 1.0 + frame["unit"])
    scheme = db.Units("unit", aggregate)
    rows = db.resamples(data, "x", weights="w", scheme=scheme, n_resamples=3, seed=1).compute()
    assert (rows["w"] == 1 + rows["row"]).all()


@pytest.mark.parametrize("settings", [{}, {"partition_rows": 5, "task_rows": 4}])
def test_a_surveys_variance_counts_rows_and_not_their_factor(settings):
    data, asked = table(12), {"weights": "w", "scheme": db.Survey("unit"), "n_resamples": 20}

    def variance(rows):
        mean = np.average(rows["x"], weights=rows["w"])
        return np.average((rows["x"] - mean) ** 2, weights=rows["w"]) * len(rows) / (len(rows) - 1)

    expected = (
        db.resamples(data, "x", **asked, seed=1).compute().groupby("replicate").apply(variance)
    )
    with engine(**settings):
        found = db.bootstrap(data, "x", "var", **asked, seed=1).replicates["value"]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("statistic", "columns", "value"),
    [
        ("auc", ["low", "x"], 0),
        ("auc", ["high", "x"], 1),
        ("average_precision", ["high", "x"], 1),
        ("spearman", ["x", "cube"], 1),
    ],
)
def test_a_perfect_order_gives_an_exact_value_under_any_weights(statistic, columns, value):
    data = table(60).eval("low = x < 10\nhigh = x >= 10\ncube = x ** 3")
    found = db.bootstrap(data, columns, statistic, weights="w", seed=1)
    assert set(found.replicates["value"]) == {value}
