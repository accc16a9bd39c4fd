"""Simultaneous limits hold together or carry a note, and one wild row does not spoil the rest."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

pytestmark = allow_notes


def family(law, strata, rows, seed, **options):
    x = law.rvs(strata * rows, random_state=np.random.default_rng(seed))
    data = {"x": x, "g": np.arange(len(x)) // rows}
    return db.bootstrap(data, "x", by="g", simultaneous=True, n_resamples=399, seed=seed, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "strata", "rows"),
    [(stats.norm(), 100, 25), (stats.expon(), 20, 60), (stats.lognorm(1), 50, 200)],
)
def test_a_family_that_misses_often_rarely_does_so_in_silence(law, strata, rows):
    missed = silent = 0
    for seed in range(150):
        found = family(law, strata, rows, seed).summary
        misses = (found["ci_low"] > law.mean()) | (found["ci_high"] < law.mean())
        missed, silent = missed + misses.any(), silent + (misses & (found["note"] == "")).any()
    assert silent / 150 <= 0.08 < missed / 150


def test_the_same_strata_are_noted_in_a_large_family_and_not_in_a_small_one():
    small, large = (family(stats.norm(), strata, 80, 0).summary["note"] for strata in (3, 100))
    assert not small.any()
    assert large.str.contains("too few rows for limits that hold in 100 rows at once").all()


@pytest.mark.parametrize(("law", "rows"), [(stats.norm(), 300), (stats.expon(), 4000)])
def test_a_sound_family_is_quiet(law, rows):
    assert not family(law, 100, rows, 0).summary["note"].any()


def test_rows_that_move_together_are_a_small_family():
    x = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    data = {f"x{k}": x + k for k in range(100)}
    assert not db.bootstrap(data, list(data), simultaneous=True, seed=1).summary["note"].any()


def test_the_family_is_the_whole_table_on_any_partitions():
    whole = family(stats.expon(), 40, 150, 0)
    with engine(partition_rows=500, task_rows=200):
        assert_same_summary(family(stats.expon(), 40, 150, 0), whole)


def experiment(*crashes):
    data = pd.DataFrame({"arm": np.arange(1000) % 2})
    data["spend"] = np.random.default_rng(0).normal(10 + data["arm"])
    for number, rows in enumerate(crashes):
        data[f"crash{number}"] = data.index.isin(rows) + 0.0
    metrics = {name: (name, "mean") for name in data.columns[1:]}
    return {"data": data, "statistic": metrics, "between": "arm", "contrast": "ratio", "seed": 1}


@pytest.mark.parametrize("method", [db.bootstrap, db.permutation_test])
def test_a_row_with_no_finite_limits_leaves_the_others_theirs(method):
    alone = method(**experiment(), simultaneous=True).summary
    asked = experiment([0, 2, 1]) | ({"null": 1} if method is db.bootstrap else {})
    spend, crash = (row for _, row in method(**asked, simultaneous=True).summary.iterrows())
    assert spend["note"] == ""
    assert spend["p_value"] < 0.001
    assert crash["p_value"] == 1
    assert "corrected without it" in crash["note"]
    if method is db.bootstrap:
        assert spend["ci_low"] == pytest.approx(alone["ci_low"][0])
        assert (crash["ci_low"], crash["ci_high"]) == (-np.inf, np.inf)


def test_a_sound_row_says_so_if_several_sparse_ones_make_its_limits_infinite():
    sparse = [range(8 * number, 8 * number + 8) for number in range(5)]
    spend = db.bootstrap(**experiment(*sparse), simultaneous=True).summary.iloc[0]
    assert spend["ci_high"] == np.inf
    assert "make all the simultaneous limits very wide or infinite" in spend["note"]


def test_a_sum_of_fewer_rows_takes_no_part():
    x = np.random.default_rng(0).normal(10, 1, 400)
    asked = {"sample_size": 100, "simultaneous": True, "seed": 1}
    both = db.bootstrap(x, None, ["mean", "sum"], **asked).summary
    assert both["ci_low"][0] == pytest.approx(db.bootstrap(x, **asked).summary["ci_low"][0])
    assert "not simultaneous" in both["note"][1]
