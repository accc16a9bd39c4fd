"""The edges of the conditions under which a row earns a note."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes

NORMAL = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(200) + 0.5) / 200))


def notes(*arguments, method=db.bootstrap, **options):
    return method(*arguments, n_resamples=200, seed=1, **options).summary["note"].tolist()


def skewed_sets():
    """Enough sets of moderate skew that some earn a note and some narrowly do not."""
    row = np.arange(200 * 80)
    x = np.random.default_rng(0).lognormal(0, 0.8, len(row))
    return pd.DataFrame({"set": row // 80, "arm": row % 4 == 0, "x": x})


def test_skew_to_the_left_counts_as_skew_to_the_right_does():
    data = skewed_sets()
    right, left = (notes(data.assign(x=sign * data["x"]), "x", by="set") for sign in (1, -1))
    assert len(set(right)) > 1
    assert left == right


def test_the_skew_of_a_difference_does_not_depend_on_which_arm_is_the_baseline():
    data = skewed_sets().assign(set=lambda rows: rows["set"] // 2)
    one, other = (notes(data, "x", by="set", between="arm", baseline=b) for b in (False, True))
    assert len(set(one)) > 1
    assert other == one


def test_the_skew_of_a_ratio_of_functions_does_not_depend_on_the_unit():
    data = skewed_sets().assign(set=lambda rows: rows["set"] // 2).query("set < 30")
    options = {"by": "set", "between": "arm", "contrast": "ratio"}
    usual, larger = (
        notes(data.assign(x=data["x"] * unit), "x", np.mean, **options) for unit in (1, 1024)
    )
    assert len(set(usual)) > 1
    assert larger == usual


def test_a_metric_without_values_says_so_although_another_keeps_the_rows():
    metrics = {"a": ("a", "mean"), "b": ("b", "mean")}
    whole, empty = notes({"a": NORMAL, "b": np.full(200, np.nan)}, statistic=metrics)
    assert whole == ""
    assert "only missing values" in empty


@pytest.mark.parametrize(("digits", "misordered"), [(1, True), (3, False)])
def test_times_as_text_are_trusted_only_if_they_are_of_one_length(digits, misordered):
    data = {"x": NORMAL, "day": [f"2024-{day:0{digits}}" for day in range(200)]}
    (note,) = notes(data, "x", scheme=db.MovingBlock(3, order_by="day"))
    assert ("alphabet" in note) == misordered


def test_one_row_lost_to_another_column_is_noted_for_the_column_that_had_it():
    whole, lacking = notes({"a": NORMAL, "b": np.r_[np.nan, NORMAL[1:]]}, ["a", "b"])
    assert "lack another column" in whole
    assert lacking == ""


def test_a_sum_of_another_size_is_noted_even_for_one_row():
    assert "sums of sample_size rows" in notes([3.0], None, "sum", sample_size=5)[0]


def test_a_derived_metric_has_the_notes_of_each_of_its_inputs():
    data = {"a": NORMAL + 10, "debt": NORMAL[::-1] - 10, "credit": NORMAL[::-1] + 10}
    metrics = {
        "negative": (["a", "debt"], "ratio"),
        "positive": (["a", "credit"], "ratio"),
        "gap": db.derived(lambda values: values["positive"] - values["negative"]),
    }
    found = notes(data, statistic=metrics)
    assert ["denominator is negative" in note for note in found] == [True, False, True]


def test_a_baseline_that_only_reaches_zero_does_not_cross_it():
    data = {"arm": np.arange(200) // 100, "x": np.r_[1, np.zeros(99), np.ones(100)]}
    (note,) = notes(data, "x", between="arm", contrast="ratio")
    assert "infinite" in note
    assert "cross 0" not in note


@pytest.mark.parametrize(("rows", "expected"), [(1, "has one row"), (2, "too few rows")])
def test_a_tiny_auxiliary_set_earns_one_note(rows, expected):
    (note,) = notes(NORMAL, None, lambda a, b: a.mean() - b.mean(), auxiliary=NORMAL[:rows])
    possible = ["has one row", "too few rows", "has no spread"]
    assert [text for text in possible if text in note] == [expected]


def uneven_arms():
    """Arm 1 lies mostly at site 1, where x is larger. y is the same at both sites."""
    sizes = [80, 20, 20, 80]
    site, arm = np.repeat([0, 0, 1, 1], sizes), np.repeat([0, 1, 0, 1], sizes)
    y = np.tile([9.0, 11.0], 100)
    return pd.DataFrame({"site": site, "arm": arm, "x": NORMAL + 10 * site, "y": y})


def test_one_confounded_column_is_enough_to_confound_a_ratio():
    (note,) = notes(uneven_arms(), ["x", "y"], "ratio", between="arm", within="site")
    assert "spread unevenly" in note


@pytest.mark.parametrize("unmeasured_sites", [0, 1])
@pytest.mark.parametrize(("gap", "matters"), [(0.05, False), (0.25, True)])
def test_confounding_is_measured_in_standard_errors(gap, matters, unmeasured_sites):
    # The estimate is off by 0.6 × gap, and its standard error is 0.14.
    data = uneven_arms().assign(y=lambda rows: rows["y"] + gap * rows["site"])
    unmeasured = pd.DataFrame({"site": 2, "arm": [0, 1], "y": np.nan})
    data = pd.concat([data, *[unmeasured] * unmeasured_sites])
    (note,) = notes(data, "y", between="arm", within="site")
    assert ("spread unevenly" in note) == matters


@pytest.mark.parametrize(("gap", "shifts"), [(0, False), (10, True)])
def test_a_broken_pair_is_noted_once_and_only_if_it_shifts_the_estimate(gap, shifts):
    pair, arm = np.tile(np.arange(100), 2), np.arange(200) // 100
    data = pd.DataFrame({"pair": pair, "arm": arm, "x": NORMAL + gap * pair}).drop(0)
    (note,) = notes(data, "x", method=db.permutation_test, between="arm", within="pair")
    assert ("broken pairs" in note) == shifts
    assert "spread unevenly" not in note


@pytest.mark.parametrize("baseline", ["large", "small"])
def test_arms_of_unequal_size_and_spread_are_noted_whichever_is_the_baseline(baseline):
    data = {"arm": ["large"] * 200 + ["small"] * 30, "x": np.r_[NORMAL, 3 * NORMAL[:30]]}
    (note,) = notes(data, "x", method=db.permutation_test, between="arm", baseline=baseline)
    assert "too small" in note
