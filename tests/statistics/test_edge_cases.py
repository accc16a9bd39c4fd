"""Statistics at the edges of what they accept."""

import warnings

import numpy as np
import pytest

import daskboot as db
from tests.helpers import allow_notes, engine
from tests.scores import gini

X = np.random.default_rng(0).uniform(1, 2, 200)
DRAWS = {"n_resamples": 100, "seed": 1}


@allow_notes
def test_the_outermost_percentiles_are_the_extremes():
    summary = db.bootstrap(X, None, ["p0", "p100"], **DRAWS).summary
    assert summary["estimate"].tolist() == [X.min(), X.max()]


@allow_notes
@pytest.mark.parametrize("ignored", [-1, np.inf])
@pytest.mark.parametrize("others", [{}, {"of another column": ("y", "mean")}])
def test_a_row_without_weight_has_no_part_in_a_gini_coefficient(ignored, others):
    data = {"x": np.r_[ignored, np.nan, X], "y": np.r_[1, 1, X], "w": np.r_[0, 1, X[::-1]]}
    metrics = {"gini": ("x", "gini")} | others
    row = db.bootstrap(data, statistic=metrics, weights="w", **DRAWS).summary.iloc[0]
    assert row.estimate == pytest.approx(gini(X, X[::-1]))
    assert "negative" not in row.note


def test_every_entry_of_a_derived_dict_must_be_a_number():
    half_text = db.derived(lambda values: {"twice": 2 * values["mean"], "unit": "kg"})
    with pytest.raises(db.DaskbootError, match="must return a number"):
        db.bootstrap({"x": X}, statistic={"mean": ("x", "mean"), "mass": half_text}, **DRAWS)


def test_a_functions_warning_is_shown_once_in_every_call():
    def wary_mean(x):
        warnings.warn("did not converge", UserWarning, stacklevel=1)
        return x.mean()

    data = {"site": np.arange(len(X)) % 2, "x": X}
    with warnings.catch_warnings(record=True) as shown, engine(task_rows=100):
        warnings.simplefilter("always", UserWarning)
        usual = warnings.showwarning
        for _ in range(2):
            db.bootstrap(data, "x", wary_mean, by="site", **DRAWS)
            assert warnings.showwarning is usual
    assert [str(warning.message) for warning in shown].count("did not converge") == 2
