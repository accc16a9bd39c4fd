import json
import pickle

import dask
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot import DaskbootError, Result
from daskboot.output.replicates import ReplicateTable
from tests.output.made import make_result, numbered


def drawn_again(result, draw):
    return Result(result.summary, ["shop"], 7, result.options, draw)


def test_replicates_leave_out_padding_and_keep_failures():
    result = make_result(numbered(2))
    values = np.array([[1, np.nan, 3], [4, 0, 0]])
    result = drawn_again(result, ReplicateTable(result._table().labels, values, np.array([3, 1])))
    assert list(result.replicates) == ["shop", "column", "statistic", "replicate", "value"]
    assert result.replicates["replicate"].tolist() == [0, 1, 2, 0]
    np.testing.assert_array_equal(result.replicates["value"], [1, np.nan, 3, 4])


def test_cov_is_square_without_strata_and_stable():
    values = np.random.default_rng(0).integers(0, 100, (2, 50))
    cov = make_result({}, ("mean", "std"), values=values + 1e12).cov()
    assert list(cov.index) == list(cov.columns) == ["mean", "std"]
    np.testing.assert_allclose(cov, np.cov(values), rtol=1e-12)


def test_cov_is_stacked_as_by_pandas_and_leaves_out_failures():
    values = np.random.default_rng(0).normal(size=(6, 30))
    values[0, :5] = values[1, 3:9] = values[5] = np.nan
    result = make_result(numbered(3), ("mean", "std"), ("bc", "bca"), values)
    wide = result.replicates.pivot(index=["shop", "replicate"], columns="statistic", values="value")
    pd.testing.assert_frame_equal(result.cov(), wide.groupby("shop").cov())


def test_cov_pairs_the_levels_of_between_even_where_one_is_lacking():
    values = np.random.default_rng(0).normal(size=(3, 30))
    keys = {"site": ["x", "x", None], "arm": ["b", "c", "c"]}
    cov = make_result(keys, values=values, between="arm").cov()
    assert (cov.index.names, list(cov.columns)) == (["site", "arm"], ["b", "c"])
    np.testing.assert_allclose(cov.loc["x"], np.cov(values[:2]))
    np.testing.assert_allclose(cov.iloc[2], [np.nan, values[2].var(ddof=1)])


def test_cov_blanks_the_lone_row_even_in_a_sorted_summary():
    with pytest.warns(db.DaskbootWarning, match="only one row"):
        result = db.bootstrap({"k": list("abbbb"), "x": [1, 2, 3, 5, 9]}, by="k", seed=1)
    variances = result.summary["std_error"] ** 2
    result.summary = result.summary.sort_values("estimate", ascending=False)
    np.testing.assert_allclose(result.cov()["mean"], variances)


def test_replicates_are_drawn_again_only_on_demand_and_once(tmp_path):
    eager, calls = make_result(numbered(2)), []
    result = drawn_again(eager, lambda: calls.append(1) or eager._table())
    assert repr(result) == repr(eager)
    result.save(tmp_path / "a.csv")
    assert not calls
    pd.testing.assert_frame_equal(result.replicates, eager.replicates)
    result.cov()
    assert calls == [1]


def test_save_writes_either_table_with_its_record(tmp_path):
    result = make_result(numbered(1500))
    result.save(tmp_path / "a.json")
    saved = json.loads((tmp_path / "a.json").read_text())
    assert (saved["seed"], saved["options"]) == (7, result.options)
    assert saved["summary"] == result.summary.to_dict("records")
    assert len(list(result._table().long_parts())) > 1
    result.save(tmp_path / "a.parquet", "replicates")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), result.replicates)


def test_save_never_overwrites_the_data(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("x\n1\n2\n4\n")
    for data in (path, tmp_path / "*.csv", db.read(path)):
        with pytest.raises(DaskbootError, match="is an input"):
            db.bootstrap(data, seed=1).save(path)


def test_a_large_result_of_a_lambda_pickles_and_agrees_with_its_summary():
    with dask.config.set({"daskboot.keep-replicates": 0}):
        result = db.bootstrap(np.arange(30.0), statistic=["mean", lambda x: x.std()], seed=1)
    assert callable(result._replicates)
    cov = pickle.loads(pickle.dumps(result)).cov()
    np.testing.assert_allclose(np.diag(cov), result.summary["std_error"] ** 2)


def test_a_jackknife_says_that_it_keeps_no_replicates():
    result = db.jackknife([1, 2, 3, 4, 20])
    for use in (lambda: result.replicates, result.cov, lambda: result.plot("histogram")):
        with pytest.raises(DaskbootError, match="keeps no replicates"):
            use()
