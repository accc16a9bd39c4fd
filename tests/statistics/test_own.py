"""`from_means`, `from_weights` and `from_frame`."""

import math
import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import roc_auc_score

import daskboot as db
from tests.helpers import INTERVALS, allow_notes, engine, matrix
from tests.scores import predictions

pytestmark = allow_notes
FRAME = predictions(crossing=0.3)
DESIGNS = [
    {"interval": INTERVALS[:5], "by": "region", "within": "site"},
    {"interval": "bca", "between": "arm", "scheme": db.Units("user"), "weights": "w"},
    {"interval": "bca", "by": "arm", "scheme": db.Survey("user", "site"), "weights": "w"},
    {"scheme": "balanced"},
    {"scheme": db.MovingBlock(5)},
    {"scheme": db.Residuals("old")},
    {"scheme": "permutation", "between": "arm"},
]
RATIO = db.from_means(lambda a, b: {"a": a, "b": b}, lambda means: means["a"] / means["b"])


def weighed(a, b, sample_weight):
    return a @ sample_weight / (b @ sample_weight)


def framed(frame, weights=1):
    return (frame["x"] * weights).sum() / (frame["y"] * weights).sum()


def assert_same_figures(found, expected, tolerance=1e-9):
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(found.summary[columns], expected.summary[columns], tolerance)


@pytest.mark.parametrize("options", DESIGNS, ids=str)
@pytest.mark.parametrize("own", [RATIO, db.from_weights(weighed), db.from_frame(framed)])
def test_each_form_gives_what_the_named_statistic_does(own, options):
    found, expected = (
        db.bootstrap(FRAME, ["x", "y"], s, n_resamples=40, seed=1, **options)
        for s in (own, "ratio")
    )
    assert_same_figures(found, expected)


@pytest.mark.parametrize("options", [{}, {"between": "arm", "scheme": db.Units("user")}], ids=str)
def test_from_means_is_studentized_by_the_delta_method_at_any_size(options):
    options |= {"interval": ["bca", "studentized"], "n_resamples": 100, "seed": 1}
    expected = db.bootstrap(FRAME, ["x", "y"], "ratio", **options)
    with engine(partition_rows=50, task_rows=20):
        assert_same_figures(db.bootstrap(FRAME, ["x", "y"], RATIO, **options), expected, 1e-7)


def test_from_means_may_give_several_values_or_take_only_single_numbers():
    def both(means):
        return {"mean": means["x"], "geometric": math.exp(means["log"])}

    own = db.from_means(lambda x: {"x": x, "log": np.log(x)}, both)
    found = db.bootstrap(FRAME, "y", ["mean", own], n_resamples=30, seed=1)
    assert found.summary["statistic"].tolist() == ["mean", "both.mean", "geometric"]
    expected = db.bootstrap(FRAME, "y", lambda y: np.exp(np.log(y).mean()), n_resamples=30, seed=1)
    np.testing.assert_allclose(matrix(found)[2], matrix(expected)[0])


@pytest.mark.parametrize(
    ("features", "finish", "message"),
    [
        (lambda x: {"d": (x - x.mean()) ** 2}, lambda m: m["d"], "each row alone"),
        (lambda x: {"not": ~x}, lambda m: m["not"], "array of floats"),
        (lambda x: x, lambda m: m, "dict of arrays"),
        (lambda x: {"log": x}, lambda m: m["lug"], 'Did you mean "log"'),
        (lambda x: {"x": x}, lambda m: "text", "must return a number"),
    ],
)
def test_from_means_refuses_what_it_would_get_wrong(features, finish, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(FRAME, "x", db.from_means(features, finish))


def test_from_weights_hands_over_the_original_rows_and_their_hits():
    seen = []

    def look(x, weights):
        seen.append((x, weights.copy()))
        return 0.0

    db.bootstrap(FRAME, "x", db.from_weights(look), n_resamples=5, seed=1)
    hits = db.resamples(FRAME, "x", n_resamples=5, seed=1, hits=True).compute()
    expected = np.zeros((5, len(FRAME)))
    expected[hits["replicate"], hits["row"]] = hits["hits"]
    assert np.array_equal([weights for _, weights in seen[-5:]], expected)
    assert all(
        np.array_equal(x, FRAME["x"]) and np.shares_memory(x, seen[-1][0]) for x, _ in seen[-5:]
    )
    with pytest.raises(db.DaskbootError, match="weights or sample_weight"):
        db.from_weights(np.mean)


def test_from_weights_takes_scikit_learns_metrics():
    both = ["auc", db.from_weights(roc_auc_score)]
    named, theirs = matrix(db.bootstrap(FRAME, ["label", "tied"], both, n_resamples=10, seed=1))
    np.testing.assert_allclose(named, theirs)


@pytest.mark.parametrize("stored", [False, True])
def test_from_frame_keeps_types_and_categories(stored, tmp_path):
    frame = FRAME[["x", "label", "region", "arm"]].assign(
        small=FRAME["site"].astype("int8"),
        size=pd.Categorical.from_codes(FRAME["site"], ["S", "M", "L", "XL"], ordered=True),
        when=pd.date_range("2020", periods=len(FRAME), tz="Europe/Oslo"),
    )
    frame.to_parquet(tmp_path / "a.parquet")
    seen = []
    own = db.from_frame(lambda rows: seen.append(rows) or len(rows))
    with engine(partition_rows=50):
        db.bootstrap(
            tmp_path / "a.parquet" if stored else frame, None, own, by="arm", n_resamples=3
        )
    assert len(seen) >= 8
    for rows in seen:
        expected = frame.set_index("x").loc[rows["x"]].reset_index().drop(columns="arm")
        pd.testing.assert_frame_equal(rows, expected)


def test_a_frame_of_all_columns_says_when_one_costs_it_rows():
    frame, rows = FRAME.assign(remark=np.where(FRAME.index % 2, "a", None)), db.from_frame(len)
    whole, named = (db.jackknife(frame, c, rows).summary.iloc[0] for c in (None, ["x", "y"]))
    assert (whole["estimate"], named["estimate"]) == (120, 240)
    assert "name only those it needs" in whole["note"]


def test_from_frame_takes_formulas():
    fit = db.from_frame(lambda frame: smf.ols("y ~ region + x", frame).fit().params)
    found = matrix(db.bootstrap(FRAME, ["y", "region", "x"], ["ols", fit], n_resamples=5, seed=1))
    np.testing.assert_allclose(found[:3], found[3:])


@pytest.mark.parametrize(
    ("columns", "function"),
    [
        (["x", "y"], lambda frame: frame["x"].mean()),
        ("x", lambda frame: frame["x"].mean()),
        ("x", lambda frame: frame.x.mean()),
        (None, lambda frame: frame.x.mean()),
    ],
)
def test_a_function_of_a_frame_is_pointed_to_from_frame(columns, function):
    with pytest.raises(Exception, match="wrap it in from_frame"):
        db.bootstrap(FRAME, columns, function)


def test_a_functions_warning_is_shown_once():
    def noisy(x):
        warnings.warn(f"only {len(set(x))} values", FutureWarning, stacklevel=1)
        return x.mean()

    for _ in range(2):
        with warnings.catch_warnings(record=True) as shown:
            warnings.simplefilter("always")
            db.bootstrap(FRAME, "x", noisy, by="site", n_resamples=50)
        assert [own.category for own in shown].count(FutureWarning) == 1


def test_a_pickle_names_only_the_public_makers_and_a_cluster_gives_the_same(two_workers):
    metrics = {
        "means": (["x", "y"], db.from_means(lambda a, b: {"a": a * b}, lambda m: m["a"])),
        "weights": ("x", db.from_weights(np.average)),
        "frame": (["x", "region"], db.from_frame(lambda frame: frame["x"].max())),
        "fit": (["y", "region"], "ols"),
        "all": db.derived(lambda v: v["means"] + v["weights"] + v["frame"] + v["fit.intercept"]),
    }
    options = {"statistic": metrics, "n_resamples": 20, "seed": 1, "null": 0, "simultaneous": True}
    expected = db.bootstrap(FRAME, client=two_workers, **options)
    with engine(keep_replicates=0):
        result = db.bootstrap(FRAME, **options)
        stored = result.__getstate__()["replicates"]
        np.testing.assert_allclose(matrix(pickle.loads(pickle.dumps(result))), matrix(expected))
    names = {word for _, word, _ in pickletools.genops(stored) if str(word).startswith("daskboot")}
    assert names == {
        f"daskboot.{n}" for n in ("derived", "from_frame", "from_means", "from_weights")
    }
