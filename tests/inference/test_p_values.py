"""`null` and `simultaneous`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import INTERVALS, allow_notes, assert_same_summary, engine, matrix
from tests.scores import predictions

pytestmark = allow_notes
FRAME = predictions()
SIDES = ["two-sided", "less", "greater"]


def leaves_out(summary, value):
    return ((summary["ci_low"] > value) | (summary["ci_high"] < value)).to_numpy()


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("kind", INTERVALS)
def test_the_p_value_is_the_least_alpha_that_leaves_out_the_null(kind, side):
    options = {"interval": kind, "alternative": side, "n_resamples": 500, "seed": 1}
    null = FRAME["y"].mean() + 0.12
    p = db.bootstrap(FRAME, "y", null=null, **options).summary["p_value"][0]
    assert 0.01 < p < 0.99
    for alpha in (p - 1e-6, p + 1e-6):
        summary = db.bootstrap(FRAME, "y", confidence_level=1 - alpha, **options).summary
        assert leaves_out(summary, null) == (alpha > p)


def test_a_p_value_is_never_0_and_comes_last():
    far = db.bootstrap(FRAME, "y", null=-1e6, interval=INTERVALS, n_resamples=99, seed=1).summary
    assert far["p_value"].drop(2).tolist() == [0.02] * 5
    assert 0 < far["p_value"][2] < 1e-300
    assert far.columns[-1] == "p_value"
    flat = {"key": list("aabbc"), "x": [0, 0, 1, 1, 5]}
    found = db.bootstrap(flat, "x", by="key", null=0, n_resamples=99).summary["p_value"]
    np.testing.assert_array_equal(found, [1, 0.02, np.nan])


def test_rounding_alone_rejects_no_null():
    equal = {"x": [0.1] * 103, "arm": [0] * 3 + [1] * 100}
    found = db.bootstrap(equal, between="arm", null=0, interval=INTERVALS, seed=1).summary
    assert (found["estimate"] != 0).all()
    assert (found["p_value"] == 1).all()
    found = db.bootstrap(equal, between="arm", null=1e-14, interval=INTERVALS, seed=1).summary
    assert (found["p_value"] < 0.001).all()


def experiments(count, rows, metrics, seed=0):
    """A/A tests with correlated metrics."""
    generator = np.random.default_rng(seed)
    values = generator.normal(size=(count * rows, metrics)) + generator.normal(
        size=(count * rows, 1)
    )
    frame = pd.DataFrame(values, columns=[f"m{k}" for k in range(metrics)])
    return frame.assign(trial=frame.index // rows, arm=frame.index % 2)


def test_a_true_null_is_rejected_as_often_as_alpha():
    options = {"by": "trial", "between": "arm", "null": 0, "n_resamples": 399, "seed": 1}
    found = db.bootstrap(experiments(2000, 200, 1), "m0", interval=INTERVALS, **options).summary
    # The standard error of each rate is 0.005.
    assert (found["p_value"] <= 0.05).groupby(found["interval"]).mean().between(0.035, 0.07).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [db.bootstrap, db.permutation_test])
def test_the_family_wise_error_is_alpha(method):
    options = {"between": "arm", "simultaneous": True, "n_resamples": 399}
    options |= {"null": 0} if method is db.bootstrap else {}
    least = [
        method(own, list(own)[:8], seed=trial, **options).summary["p_value"].min()
        for trial, own in experiments(1000, 400, 8).groupby("trial")
    ]
    assert stats.binomtest(int(np.sum(np.array(least) <= 0.05)), 1000, 0.05).pvalue > 0.001


@pytest.mark.parametrize("side", SIDES)
def test_simultaneous_limits_are_those_of_the_largest_t(side):
    options = {"by": "site", "null": 5, "alternative": side, "n_resamples": 399, "seed": 1}
    found = db.bootstrap(FRAME, ["x", "y"], simultaneous=True, interval="basic", **options)
    summary, sign = found.summary, {"less": np.negative, "greater": np.positive}.get(side, np.abs)
    estimate, error = (summary[name].to_numpy() for name in ("estimate", "std_error"))
    maxima = np.sort(sign((matrix(found).T - estimate) / error).max(axis=1))
    low, high = estimate - maxima[379] * error, estimate + maxima[379] * error
    np.testing.assert_allclose(summary["ci_low"], -np.inf if side == "less" else low)
    np.testing.assert_allclose(summary["ci_high"], np.inf if side == "greater" else high)
    p = (1 + (maxima >= sign((estimate - 5) / error)[:, None]).sum(axis=1)) / 400
    np.testing.assert_allclose(summary["p_value"], p)
    assert (leaves_out(summary, 5) == (p <= 0.05)).all()


@pytest.mark.parametrize("kind", ["percentile", "normal", "studentized"])
def test_independent_rows_get_sidaks_width_and_copies_get_none(kind):
    frame = experiments(20, 1000, 1).assign(copy=lambda own: 2 * own["m0"])
    options = {"simultaneous": True, "interval": kind, "n_resamples": 4000, "seed": 1}
    for rows, by in ((20, "trial"), (1, None)):
        found = db.bootstrap(frame, ["m0", "copy"], by=by, **options).summary
        width = (found["ci_high"] - found["ci_low"]) / found["std_error"] / 2
        assert width.mean() == pytest.approx(stats.norm.isf((1 - 0.95 ** (1 / rows)) / 2), abs=0.09)


def test_the_family_spans_tasks_and_needs_no_kept_replicates():
    frame = experiments(30, 40, 2)
    frame.loc[frame["trial"] == 3, "m0"], frame.loc[frame["trial"] == 4, "m1"] = 1.0, np.nan
    options = {"by": "trial", "null": 0, "simultaneous": True, "n_resamples": 200, "seed": 1}
    options["statistic"] = {"a": ("m0", "mean"), "b": ("m1", "median")}
    whole = db.bootstrap(frame, **options)
    with engine(partition_rows=100, task_rows=50, keep_replicates=0):
        assert_same_summary(db.bootstrap(frame, **options), whole)
    assert whole.summary["ci_low"].isna().sum() == 1
    assert whole.summary.loc[6, ["ci_low", "ci_high"]].tolist() == [1, 1]


def test_permutations_are_corrected_by_their_largest_t():
    options = {"between": "arm", "n_resamples": 999, "seed": 1, "simultaneous": True}
    found = db.permutation_test(FRAME, ["x", "y", "old"], **options)
    values = np.column_stack([found.summary["estimate"], matrix(found)])
    t = np.abs(stats.zscore(values, axis=1))
    np.testing.assert_allclose(found.summary["p_value"], (t.max(axis=0) >= t[:, :1]).mean(axis=1))
    small = db.permutation_test(FRAME[:8], "x", **options).summary
    assert not small["exact"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": "0"}, "value to test"),
        ({"null": np.nan}, "value to test"),
        ({"simultaneous": "yes"}, "True or False"),
        ({"simultaneous": True, "interval": "bca"}, 'or "studentized"'),
        ({"simultaneous": True, "percentile_method": "lower"}, "Leave out percentile_method"),
        ({"null": 0, "scheme": "permutation", "between": "arm"}, "use permutation_test"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(FRAME, "x", **options)
