"""Values and keys of every type, missing ones too."""

import datetime
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine, matrix

COLUMNS = [
    "column",
    "statistic",
    "interval",
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "boot_mean",
    "bias",
    "bias_corrected",
    "boot_min",
    "boot_max",
    "mc_error",
    "confidence_level",
    "n_rows",
    "n_missing",
    "sample_size",
    "n_resamples",
    "n_failed",
    "note",
]


def strata(keys, **options):
    frame = pd.DataFrame({"key": keys, "x": np.arange(len(keys)) ** 2.0})
    with engine(partition_rows=3):
        return db.bootstrap(frame, by="key", seed=1, **options)


def test_the_summary_describes_its_replicates():
    result = strata(list("babababa"))
    summary, values = result.summary, matrix(result)
    assert list(summary.columns) == ["key", *COLUMNS]
    assert summary.index.equals(pd.RangeIndex(2))
    assert summary["key"].tolist() == ["a", "b"]
    assert list(result.replicates.columns) == ["key", "column", "statistic", "replicate", "value"]
    expected = {
        "estimate": [21, 14],
        "boot_mean": values.mean(1),
        "std_error": values.std(1, ddof=1),
        "ci_low": np.quantile(values, 0.025, axis=1),
        "ci_high": np.quantile(values, 0.975, axis=1),
        "bias": values.mean(1) - [21, 14],
        "bias_corrected": [42, 28] - values.mean(1),
        "boot_min": values.min(1),
        "boot_max": values.max(1),
    }
    for name, column in expected.items():
        np.testing.assert_allclose(summary[name], column, rtol=1e-10, err_msg=name)


@pytest.mark.parametrize("statistic", ["mean", "median", np.mean])
@pytest.mark.parametrize(
    "dtype", ["bool", "boolean", "int8", "uint64", "Int64", "float32", "Float64", object, "decimal",
              "int32[pyarrow]", "bool[pyarrow]", "arrow decimal", "arrow table"]
)  # fmt: skip
def test_number_types_give_their_float_result(dtype, statistic):
    values = [1, 0, 0, 1, 1, 0, 1] + ([] if dtype in ("bool", "int8", "uint64") else [None])
    decimals = [None if v is None else Decimal(v) for v in values]
    data = {
        "decimal": lambda: pd.Series(decimals),
        "arrow decimal": lambda: pd.Series(decimals, dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
        "arrow table": lambda: pa.table({"value": pa.array(values, pa.int16())}),
    }.get(dtype, lambda: pd.Series(values, dtype="Int8").astype(dtype))()
    expected = db.bootstrap(np.array(values, float), statistic=statistic, seed=1)
    assert_same_summary(db.bootstrap(data, statistic=statistic, seed=1), expected)


@allow_notes
def test_no_overflow_and_no_lost_digits():
    assert db.bootstrap(np.full(4, 2**62)).summary["estimate"][0] == 2.0**62
    floats = np.array([2**24, 1, 1, 1, 1], np.float32)
    assert db.bootstrap(floats, statistic="sum").summary["estimate"][0] == 16777220


def test_missing_values_are_counted_or_refused():
    row = db.bootstrap([1, 2, np.nan, 4, 7]).summary.iloc[0]
    assert (row.estimate, row.n_rows, row.n_missing) == (3.5, 4, 1)
    assert "missing" not in row.note
    with pytest.raises(db.DaskbootError, match='"value" has missing values'):
        db.bootstrap([1, 2, np.nan], missing="raise")


def test_a_row_is_dropped_from_all_columns():
    frame = pd.DataFrame({"a": [1, np.nan, 3, 5], "b": [2, 100, np.nan, 6]})
    summary = db.bootstrap(frame, ["a", "b"]).summary
    assert summary["estimate"].tolist() == [3, 4]
    assert summary["n_missing"].tolist() == [2, 2]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interval": "bca"},
        {"interval": "studentized", "statistic": "std"},
        {"statistic": "median", "interval": "bca"},
        {"statistic": ["trimmed_mean", "mean"], "interval": "bca"},
        {"statistic": np.mean, "interval": "bca"},
        {"scheme": "balanced"},
        {"scheme": db.Stationary()},
        {"algorithm": "htps"},
        {"algorithm": "pss", "statistic": "median"},
        {"algorithm": "da"},
    ],
)
def test_trouble_in_one_stratum_is_a_note(options):
    good = np.random.default_rng(0).normal(size=30)
    frame = pd.DataFrame(
        {
            "key": ["fine"] * 30 + ["infinite"] * 3 + ["none"] * 2 + ["one"],
            "x": [*good, 1, np.inf, 3, np.nan, np.nan, 7],
        }
    )
    with pytest.warns(db.DaskbootWarning) as caught:
        summary = db.bootstrap(frame, by="key", seed=1, **options).summary
    assert len(caught) == 1
    assert caught[0].filename == __file__
    alone = db.bootstrap(frame[:30], by="key", seed=1, **options).summary
    pd.testing.assert_frame_equal(summary[: len(alone)], alone, rtol=1e-9)
    rows = summary.groupby("key").tail(1).set_index("key")
    assert "infinite" in rows.note["infinite"]
    assert "only missing" in rows.note["none"]
    assert (rows.n_rows["none"], rows.n_missing["none"]) == (0, 2)
    assert "one row" in rows.note["one"]
    assert rows.estimate["one"] == 7 or options.get("statistic") == "std"
    assert rows.loc[["none", "one"], ["std_error", "ci_low", "ci_high"]].isna().all(axis=None)


@pytest.mark.parametrize(
    "levels",
    [
        pd.Series([2**53, 2**53 + 1]),
        pd.Series([2, 10], dtype="int8"),
        pd.Series([-0.5, 1e300]),
        pd.Series([False, True]),
        pd.Series(["007", "7"]),
        pd.Series(["", "Ünïcode"]),
        pd.Series([1, "1"], dtype=object),
        pd.Series(pd.to_datetime(["2020-01-01", "2020-01-02"])),
        pd.Series(pd.to_datetime(["2020-01-01", "2020-01-02"]).tz_localize("Asia/Tokyo")),
        pd.Series([datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)]),
        pd.Series(pd.period_range("2020-01", periods=2, freq="M")),
        pd.Series(pd.interval_range(0, 2)),
        pd.Series(pd.Categorical(["low", "high"], ["low", "unused", "high"], ordered=True)),
        pd.Series(["a", "b"], dtype=pd.ArrowDtype(pa.string())),
    ],
    ids=lambda levels: str(levels.dtype),
)
def test_keys_stay_distinct_and_keep_their_type(levels):
    frame = pd.DataFrame({"key": levels.take([1, 0] * 5), "x": np.repeat(np.arange(5.0), 2)})
    with engine(partition_rows=3):
        result = db.bootstrap(frame, "x", by="key", seed=1)
    pd.testing.assert_series_equal(result.summary["key"], levels, check_names=False)
    assert not np.array_equal(*matrix(result))


@pytest.mark.parametrize("dtype", ["str", "Int64", "float64", "category", object])
def test_missing_keys_are_one_stratum(dtype):
    summary = strata(
        pd.Series([None, 3, None, 3, 3, None, None], dtype="Int64").astype(dtype)
    ).summary
    assert summary["key"].isna().tolist() == [False, True]
    assert summary["n_rows"].tolist() == [3, 4]


def test_large_whole_keys_beside_missing_ones_stay_exact():
    keys = pa.array([2**53, 2**53 + 1, None] * 2)
    summary = db.bootstrap(pa.table({"key": keys, "x": np.arange(6.0)}), "x", by="key").summary
    assert summary["key"][:2].tolist() == [2**53, 2**53 + 1]


def test_keys_do_not_run_together():
    frame = pd.DataFrame({"a": ["a", "ab"] * 4, "b": ["bc", "c"] * 4, "x": np.repeat(range(4), 2)})
    assert not np.array_equal(*matrix(db.bootstrap(frame, by=["a", "b"], seed=1)))


def test_categories_that_differ_between_partitions():
    parts = [
        pd.DataFrame({"key": pd.Categorical(keys, categories), "x": [1.0, 2, 4, 8]})
        for keys, categories in ((list("bbcc"), list("zcb")), (list("aabb"), list("ab")))
    ]
    frame = dd.from_map(lambda i: parts[i], [0, 1], meta=parts[0].iloc[:0], enforce_metadata=False)
    summary = db.bootstrap(frame, by="key").summary
    assert summary["key"].tolist() == ["a", "b", "c"]
    assert summary["estimate"].tolist() == [1.5, 3.75, 6]


@pytest.mark.parametrize("name", ["statistic", "row", "estimate", "value", "arm", "replicate"])
def test_a_key_named_like_a_column_of_the_summary(name):
    frame = pd.DataFrame({name: list("aabb"), "x": [1.0, 2, 3, 5]})
    result = db.bootstrap(frame, by=name)
    assert result.summary.iloc[:, 0].tolist() == ["a", "b"]
    assert list(result.summary.columns[1:]) == COLUMNS
    assert result.summary["estimate"].tolist() == [1.5, 4]
    assert result.replicates.columns.is_unique
    assert db.resamples(frame, by=name, n_resamples=2).compute().iloc[:, 0].tolist() == list(
        "aaaabbbb"
    )


def test_empty_partitions_and_no_rows():
    frame = pd.DataFrame({"key": list("ab") * 20, "x": np.arange(40.0)})
    lazy = dd.from_pandas(frame, 8)
    found = db.bootstrap(lazy[(lazy.x < 7) | (lazy.x > 30)], by="key", seed=1)
    expected = db.bootstrap(frame[(frame.x < 7) | (frame.x > 30)], by="key", seed=1)
    np.testing.assert_array_equal(matrix(found), matrix(expected))
    for empty in (lazy[lazy.x < 0], frame[:0]):
        with pytest.raises(db.DaskbootError, match="no rows"):
            db.bootstrap(empty, by="key")
