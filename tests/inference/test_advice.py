"""A note's advice can be followed, and a note names what is at fault."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

pytestmark = allow_notes

STUDENTIZED = 'use interval="studentized"'


def notes(data, *arguments, method=db.bootstrap, **options):
    summary = method(data, *arguments, **{"seed": 1} | options).summary
    return summary.set_index("statistic")["note"]


def skewed_sets(sets=120, rows=80):
    generator = np.random.default_rng(0)
    x, noise = generator.lognormal(0, 0.9, (2, sets * rows))
    row = np.arange(sets * rows)
    data = pd.DataFrame({"set": row // rows, "x": x, "y": x + noise, "unit": row // 2})
    return data.assign(year=(row % 13).astype(str), pair=row % rows // 2, arm=row % 2)


@pytest.mark.parametrize(
    ("asked", "is_advised"),
    [
        ({"columns": "x"}, True),
        ({"columns": "x", "scheme": db.Units("unit"), "interval": "basic"}, True),
        ({"columns": ["y", "x"], "statistic": "corr"}, False),
        ({"columns": "x", "statistic": np.mean}, False),
        ({"columns": "x", "weights": "y"}, False),
        ({"columns": "x", "between": "arm"}, False),
        ({"columns": ["y", "x"], "statistic": "ols"}, False),
        ({"columns": "x", "scheme": db.Survey()}, False),
        ({"statistic": {"m": ("x", "mean"), "fit": (["y", "year"], "ols")}}, False),
    ],
)
def test_the_studentized_interval_is_advised_only_where_it_clears_the_note(asked, is_advised):
    data, asked = skewed_sets(), asked | {"by": "set", "n_resamples": 200}
    before = notes(data, **asked)
    advised = before.str.contains(STUDENTIZED).to_numpy()
    assert advised.any() == is_advised
    assert before.str.contains("no interval mends").any()
    if is_advised:
        assert not notes(data, **asked | {"interval": "studentized"})[advised].any()


def test_a_survey_or_a_permutation_test_is_advised_only_if_it_would_be_accepted():
    data = skewed_sets(1).assign(arm=[0, 1] * 40, flat=[0, 0, 0, 1] * 20)
    small = {"columns": "x", "within": "pair"}
    assert "Survey(strata" in notes(data, **small).item()
    assert "so small" not in notes(data, "x", scheme=db.Survey(strata="pair")).item()
    for found in (notes(data, **small, statistic=np.mean), notes(data[1:], **small)):
        assert "so small" in found.item()
        assert "Survey" not in found.item()
    assert "use permutation_test" in notes(data, "flat", between="arm").item()
    assert "use an exact" in notes(data, "flat", between="arm", scheme=db.MovingBlock(1)).item()


def test_fitted_values_are_blamed_only_if_there_are_any():
    found = notes(
        np.arange(200.0), statistic=lambda x: len(set(x)) + 80.0 * (x.mean() > 105)
    ).item()
    assert "biased" in found
    assert "fitted" not in found


def test_few_resamples_do_not_pass_for_skew():
    data = {"x": np.random.default_rng(0).normal(size=40_000), "g": np.arange(40_000) // 1000}
    assert not notes(data, "x", np.mean, by="g", n_resamples=50).str.contains("skewed").any()


def needs_a_one(x):
    return 1 / int(x.sum())


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"columns": "rare", "statistic": needs_a_one}, "raised ZeroDivisionError: division by"),
        ({"columns": "rare", "statistic": lambda x: x.sum() or np.nan}, "function gives NaN"),
        ({"columns": ["rare", "x"], "statistic": "auc"}, "holds only one class"),
        ({"columns": ["x", "rare"], "statistic": "corr"}, "a column has only one value"),
        ({"columns": ["x", "y", "rare"], "statistic": "ols"}, '"rare" is constant in a resample'),
        ({"columns": ["x", "site", "y"], "statistic": "ols"}, '"site" lacks a level'),
        ({"columns": "x", "weights": "rare"}, "has no row that counts"),
        ({"columns": "rare", "between": "arm", "contrast": "ratio"}, "both arms come to 0"),
        (
            {"statistic": {"a": (["rare", "x"], "auc"), "b": db.derived(lambda v: 2 * v["a"])}},
            "holds only one class",
        ),
    ],
)
def test_failed_replicates_name_their_cause_on_any_partitions(asked, cause):
    data = skewed_sets(1).assign(rare=[1, 1] + [0] * 78, arm=[0, 1] * 40)
    data["site"] = ["a", *["b", "c"] * 39, "b"]
    whole = db.bootstrap(data, **asked, n_resamples=300, seed=1)
    assert whole.summary["note"].str.contains(f"left out, as when .*{re.escape(cause)}").all()
    with engine(partition_rows=20, task_rows=4):
        assert_same_summary(db.bootstrap(data, **asked, n_resamples=300, seed=1), whole)


def schools(treated, size):
    generator, school = np.random.default_rng(0), np.repeat(np.arange(300), size)
    x = generator.normal(size=len(school))
    y = stats.norm.ppf((school * 7 % 300 + 0.5) / 300)
    return pd.DataFrame({"school": school, "treated": (school < treated) + 0, "x": x, "y": y})


@pytest.mark.parametrize(
    ("size", "scheme", "settings"),
    [
        (1, "iid", {}),
        (1, "iid", {"partition_rows": 70, "task_rows": 10}),
        (10, db.Units("school"), {}),
        (10, db.Units("school"), {"partition_rows": 700, "task_rows": 100}),
        (10, db.Survey("school"), {}),
    ],
)
def test_a_coefficient_that_few_items_carry_is_noted_and_the_others_are_not(size, scheme, settings):
    asked = {"fit": (["y", "treated", "x"], "ols"), "slope": (["y", "treated"], "slope")}
    for name in ("treated", "x"):
        asked[f"twice {name}"] = db.derived(lambda v, name=name: 2 * v[f"fit.{name}"])
    with engine(**settings):
        few, many = (notes(schools(k, size), statistic=asked, scheme=scheme) for k in (9, 60))
    noted = few[few.str.contains("carry this coefficient")].index
    assert list(noted) == ["fit.treated", "slope", "twice treated"]
    assert not many.any()


def test_a_rare_level_is_noticed_among_any_number_of_rows():
    data = {"y": np.arange(200_000) % 7, "rare": np.arange(200_000) < 8}
    found = notes(data, ["y", "rare"], "ols", n_resamples=100)
    assert list(found.str.contains("carry this coefficient")) == [False, True]


def test_permuting_a_regression_says_which_rows_test_something_else():
    data = schools(150, 1)
    alone = notes(data, ["y", "treated"], "ols", method=db.permutation_test)
    assert "no test of 0" in alone["intercept"]
    assert alone["treated"] == ""
    beside = notes(data, ["y", "treated", "x"], "ols", method=db.permutation_test)
    assert beside.str.contains("does not hold the other predictors fixed").all()
    arms = notes(data, ["y", "school", "x"], "ols", between="treated", method=db.permutation_test)
    assert not arms.any()


def test_a_metric_of_a_dict_with_one_row_says_so():
    data = schools(1, 1).assign(x=lambda frame: frame["x"].where(frame["treated"] == 1))
    assert "only one row" in notes(data, statistic={n: (n, "mean") for n in "xy"})["x"]
