"""A wrong request is refused before any rows are read, with its cause and its fix."""

import numpy as np
import polars as pl
import pytest

import daskboot as db
from tests.helpers import study_frame, task_names

WRONG = [
    ({"columns": "X"}, 'No column "X".*Did you mean "x"'),
    ({"columns": None}, "numeric columns.*Name"),
    ({"columns": "region"}, "region.*text"),
    ({"columns": []}, "empty list"),
    ({"by": "regoin"}, 'Did you mean "region"'),
    ({"by": np.zeros(600)}, "name of a column"),
    ({"by": study_frame()["site"]}, "not a Series. Put"),
    ({"columns": pl.col("x")}, "name of a column"),
    ({"by": "arm", "between": "arm"}, "twice"),
    ({"between": ["arm", "site"]}, "one column"),
    ({"statistic": "average"}, "No statistic.*mean"),
    ({"statistic": "p101"}, "p0 to p100"),
    ({"statistic": "corr"}, "two columns"),
    ({"statistic": {"mean": np.median}}, "a pair of columns"),
    ({"columns": "median"}, "statistic="),
    ({"columns": ["x", "y"], "statistic": np.mean}, "all the columns at once"),
    ({"statistic": 3}, "name.*or a function"),
    ({"n_resamples": 0}, "n_resamples.*at least 1"),
    ({"n_resamples": 2.5}, "whole number"),
    ({"n_resamples": 10**13}, "Lower n_resamples"),
    ({"sample_size": -1}, "sample_size"),
    ({"confidence_level": 95}, "0.95"),
    ({"interval": "student"}, 'Did you mean "studentized"'),
    ({"alternative": "both"}, "two-sided"),
    ({"percentile_method": "sas"}, "averaged_inverted_cdf"),
    ({"percentile_method": "lower", "interval": "normal"}, "Leave out"),
    ({"algorithm": "outsm"}, "out_sm"),
    ({"missing": "keep"}, "drop, raise"),
    ({"seed": -1}, "seed"),
    ({"seed": "1"}, "seed"),
    ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
    ({"rescale": True}, "Give sample_size"),
    ({"baseline": "control"}, "between"),
    ({"contrast": "ratio"}, "between"),
    ({"within": "site", "sample_size": 9}, "own size"),
    ({"statistic": "sum", "sample_size": 9, "interval": "basic"}, "rescale=True"),
    ({"auxiliary": [[1, 2]]}, "goes to a function"),
    ({"scheme": "blocks"}, "Stationary"),
    ({"scheme": "balanced", "sample_size": 9}, "sample_size.*iid"),
    ({"scheme": db.Residuals("fit"), "sample_size": 9}, "sample_size"),
    ({"scheme": db.Stationary(), "interval": "bca"}, 'Use "percentile"'),
    ({"scheme": db.MovingBlock(), "interval": "studentized"}, "does not suit"),
    ({"scheme": db.Residuals("fit"), "interval": "bca"}, "does not suit"),
    ({"scheme": db.Residuals("fit", "wild"), "within": "site"}, "change nothing"),
    ({"scheme": db.Units("person")}, 'No column "person"'),
    ({"scheme": db.Units("user"), "by": "user"}, "one unit"),
    ({"scheme": "permutation"}, "between"),
    ({"scheme": "permutation", "between": "arm", "interval": "basic"}, "does not suit"),
    ({"scheme": "balanced", "algorithm": "opdy"}, "auto"),
    ({"scheme": db.Units("user"), "algorithm": "htps"}, "auto"),
    ({"statistic": "median", "algorithm": "hthi"}, "htps"),
]


@pytest.mark.parametrize(("options", "message"), WRONG, ids=range(len(WRONG)))
def test_refused_before_reading(options, message):
    with task_names() as names, pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(study_frame(), **{"columns": "x"} | options)
    assert names == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "arm", "baseline": "placebo"}, "Levels: control, treated"),
        ({"between": "arm", "where": "arm == 'control'"}, "only one"),
        ({"sample_size": 10**14}, "too large"),
        ({"sample_size": 10**11, "statistic": np.mean}, "will not fit"),
        ({"sample_size": 10**10, "algorithm": "out_sm"}, "too large to hold"),
    ],
)
def test_refused_after_counting(options, message):
    with task_names() as names, pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(study_frame(), "x", **options)
    assert "resample" not in names


@pytest.mark.parametrize(
    "make",
    [
        lambda: db.Stationary(0),
        lambda: db.Stationary("long"),
        lambda: db.Stationary(1e19),
        lambda: db.Stationary(wrap="no"),
        lambda: db.MovingBlock(2.5),
        lambda: db.Units([]),
        lambda: db.Survey(strata=["a", ["b"]]),
        lambda: db.Residuals("fit", "permutation"),
        lambda: db.jackknife([1, 2], scheme="balanced"),
        lambda: db.resamples(study_frame(), "x", scheme=db.Residuals("fit"), hits=True),
        lambda: db.datasets.prices(0),
    ],
)
def test_other_wrong_arguments(make):
    with pytest.raises(db.DaskbootError):
        make()


def test_the_only_numeric_column_is_the_default():
    frame = study_frame()[["site", "user", "arm", "x"]]
    summary = db.bootstrap(frame, by="site", scheme=db.Units("user")).summary
    assert set(summary["column"]) == {"x"}


def test_what_a_scipy_user_types():
    x = np.random.default_rng(0).normal(size=20)
    expected = db.bootstrap(x, interval="bca", seed=1).summary
    for data in ((x,), [x], (x.tolist(),)):
        assert db.bootstrap(data, interval="BCa", seed=1).summary.equals(expected)
    with pytest.raises(db.DaskbootError, match=r"tuple of 2 samples.*paired.*between"):
        db.bootstrap((x, x))
