import datetime
import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from daskboot import DaskbootError
from daskboot.output.partitioned import write_partitioned

FRAME = pd.DataFrame({"key": ["a", "b,c"] * 60, "x": np.random.default_rng(0).normal(size=120)})


@pytest.mark.parametrize("name", ["out", "out.parquet", "out.csv", "out.csv.gz"])
def test_rows_keep_their_order_and_precision(tmp_path, name):
    path = tmp_path / name
    assert write_partitioned(dd.from_pandas(FRAME, npartitions=12), path, {}, dask.compute) == 120
    back = pd.read_csv(path, engine="pyarrow") if ".csv" in name else pd.read_parquet(path)
    pd.testing.assert_frame_equal(back, FRAME, check_exact=True, check_dtype=False)
    assert os.listdir(tmp_path) == [name]
    assert path.is_dir() == (name == "out")


@pytest.mark.parametrize("name", ["out", "out.csv"])
def test_a_failing_partition_leaves_nothing(tmp_path, name):
    def fail_late(part):
        return part if part.index[0] < 100 else 1 / 0

    frame = dd.from_pandas(FRAME, npartitions=12).map_partitions(fail_late, meta=FRAME[:0])
    with pytest.raises(ZeroDivisionError):
        write_partitioned(frame, tmp_path / name, {}, dask.compute)
    assert os.listdir(tmp_path) == []


def test_only_a_folder_of_our_own_is_replaced(tmp_path):
    folder = tmp_path / "out"
    write_partitioned(dd.from_pandas(FRAME, npartitions=12), folder, {}, dask.compute)
    write_partitioned(dd.from_pandas(FRAME[:5], npartitions=1), folder, {}, dask.compute)
    assert len(pd.read_parquet(folder)) == 5
    FRAME.to_parquet(folder / "part-00001.parquet")
    with pytest.raises(DaskbootError, match="daskboot did not write"):
        write_partitioned(dd.from_pandas(FRAME, npartitions=1), folder, {}, dask.compute)
    assert len(os.listdir(folder)) == 2


@pytest.mark.parametrize("name", ["out", "out.parquet"])
def test_a_partition_of_missing_keys_takes_the_type_of_the_others(tmp_path, name):
    days = [None, datetime.date(2024, 1, 2)]
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(pd.DataFrame({"day": days}), npartitions=2)
        write_partitioned(frame, tmp_path / name, {}, dask.compute)
    assert pd.read_parquet(tmp_path / name)["day"].tolist() == days
