"""Sparse arms, lone rows and odd functions: right, or noted."""

import threading

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine, matrix, study_frame

pytestmark = allow_notes
X = np.random.default_rng(0).lognormal(size=30)


def revenue(seed, rows, share):
    generator = np.random.default_rng(seed)
    amounts = generator.lognormal(2, size=rows).round(2) * (generator.random(rows) < share)
    return pd.DataFrame({"key": np.arange(rows) // 20, "arm": np.arange(rows) % 2, "x": amounts})


@pytest.mark.parametrize(
    ("method", "share", "figures"),
    [(db.bootstrap, 0.6, ["std_error", "n_failed"]), (db.permutation_test, 0.2, ["p_value"])],
)
def test_an_arm_of_zeros_has_a_mean_of_exactly_zero(method, share, figures):
    options = {"by": "key", "between": "arm", "contrast": "ratio", "seed": 1}
    summary = method(revenue(0, 800, share), "x", ["mean", np.mean], **options).summary
    np.testing.assert_allclose(summary[figures][::2], summary[figures][1::2], rtol=1e-9)


def test_an_infinite_ratio_lies_in_the_tail():
    frame = pd.DataFrame({"arm": np.repeat([0, 1], 8), "x": [1] + [0] * 7 + [1] * 4 + [0] * 4})
    options = {"between": "arm", "contrast": "ratio"}
    row = db.permutation_test(frame, n_resamples=20_000, alternative="greater", **options).summary
    assert row["p_value"][0] == pytest.approx(stats.hypergeom.sf(3, 16, 5, 8))
    row = db.bootstrap(frame, seed=1, **options).summary.iloc[0]
    assert row.ci_high == np.inf
    assert "are infinite" in row.note


def test_the_jackknife_of_a_ratio_of_sums_is_that_of_the_means():
    frame = study_frame(400).assign(arm=np.arange(400) % 2, x=lambda f: f.x - 4.7)
    with engine(partition_rows=57, task_rows=16):
        summary = db.jackknife(frame, "x", ["sum", "mean"], between="arm", contrast="ratio").summary
    np.testing.assert_allclose(*summary[["estimate", "std_error", "bias"]].to_numpy(), rtol=1e-8)


def test_the_jackknife_inside_small_groups():
    frame = pd.DataFrame({"pair": np.arange(30) // 2, "x": X})
    summary = db.jackknife(frame, statistic=["mean", np.mean], within="pair").summary
    exact = np.sqrt((2 * frame.groupby("pair")["x"].var()).sum()) / 30
    np.testing.assert_allclose(summary["std_error"], exact)


def test_a_weighted_mean_far_from_zero():
    frame = study_frame(20_000)
    near, far = (
        db.jackknife(f, ["y", "x"], "weighted_mean").summary
        for f in (frame, frame.assign(y=frame.y + 1e9))
    )
    assert far["bias"][0] == pytest.approx(near["bias"][0], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"within": "nearly_unique"}, "one row add no spread"),
        ({"statistic": lambda a, b: a.mean() - b[0], "auxiliary": [[3]]}, "has one row"),
        ({"statistic": np.sum, "sample_size": 3, "rescale": True}, "one side"),
        ({"between": "sign", "contrast": "ratio", "columns": "centred"}, "cross 0"),
    ],
)
def test_what_would_mislead_gets_a_note(options, note):
    frame = pd.DataFrame({"x": X + 5, "nearly_unique": np.r_[0, :29], "sign": np.arange(30) % 2})
    frame["centred"] = X - X[::2].mean() + 0.01
    assert note in db.bootstrap(frame, **{"columns": "x", "seed": 1} | options).summary["note"][0]


def test_a_permutation_that_changes_nothing_gets_a_note():
    assert "tests nothing" in db.permutation_test(X, statistic=np.mean).summary["note"][0]


def test_a_lone_row_has_no_covariance():
    frame = pd.DataFrame({"key": [0, 1, 1], "x": [1.0, 2, 3]})
    covariances = db.bootstrap(frame, by="key", interval=["basic", "bca"]).cov()
    assert covariances.iloc[:, 0].isna().tolist() == [True, False]


def test_a_function_that_is_wrong_on_batches_is_called_singly():
    careless = db.bootstrap(X, statistic=lambda x, axis: x.mean(axis) / x.std(), seed=1)
    careful = db.bootstrap(X, statistic=lambda x, axis: x.mean(axis) / x.std(axis), seed=1)
    np.testing.assert_allclose(matrix(careless), matrix(careful))


def test_a_scipy_function_that_refuses_the_last_axis():
    frame = study_frame(30)
    summary = db.bootstrap(frame, ["x", "y"], stats.spearmanr, n_resamples=50).summary
    assert summary["estimate"][0] == pytest.approx(stats.spearmanr(frame["x"], frame["y"])[0])


def test_no_value_in_one_stratum_is_a_note():
    frame = pd.DataFrame({"key": [0, 0, 1, 1, 1], "x": X[:5]})
    summary = db.bootstrap(frame, "x", lambda x: x.mean() if len(x) > 2 else None, by="key").summary
    assert summary["estimate"].isna().tolist() == [True, False]


def test_errors_and_functions_that_do_not_pickle(two_workers):
    def fussy(x):
        if len(x) < 3:
            raise ValueError(threading.Lock())
        return x.mean()

    frame = pd.DataFrame({"key": [0, 0] + [1] * 28, "x": X})
    with engine(task_rows=2):
        summary = db.bootstrap(frame, "x", fussy, by="key", client=two_workers).summary
    assert summary["estimate"].isna().tolist() == [True, False]
    lock = threading.Lock()
    with pytest.raises(db.DaskbootError, match="cannot be sent"):
        db.bootstrap(X, statistic=lambda x: lock and x[0], client=two_workers)


def test_units_that_are_spelt_differently_differ():
    frame = pd.DataFrame({"unit": ["1", "1.0", "1.1", "1.10"], "x": [1, 5, 9, 20]})
    by_unit = db.jackknife(frame, scheme=db.Units("unit"))
    assert by_unit.summary.pop("n_units")[0] == 4
    assert_same_summary(by_unit, db.jackknife(frame, "x"))


def test_keys_of_an_arrow_extension_type():
    months = pd.period_range("2024-01", periods=2, freq="M")
    table = pa.Table.from_pandas(pd.DataFrame({"month": months.repeat(3), "x": X[:6]}))
    assert db.bootstrap(table, "x", by="month").summary["month"].tolist() == months.tolist()


@pytest.mark.parametrize("exponent", [-900, -530, 530, 900])
def test_a_standard_error_scales_with_data_of_any_size(exponent):
    def figures(x):
        summary = db.bootstrap(x, statistic=["mean", np.mean], interval="normal", seed=1).summary
        assert not summary["note"].str.contains("other units").any()
        return summary[["std_error", "ci_low", "ci_high", "mc_error"]].to_numpy()

    np.testing.assert_allclose(figures(np.ldexp(X, exponent)), np.ldexp(figures(X), exponent))


@pytest.mark.parametrize(
    ("statistic", "kind", "exponent"),
    [("std", "percentile", -530), ("var", "bca", -177), ("median", "studentized", 600)],
)
def test_powers_that_a_float_cannot_hold_are_noted(statistic, kind, exponent):
    def note(x):
        return db.bootstrap(x, statistic=statistic, interval=kind, seed=1).summary["note"][0]

    assert "use other units" in note(np.ldexp(X, exponent))
    assert "use other units" not in note(X * 1e-20)
