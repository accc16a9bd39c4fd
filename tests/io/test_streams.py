"""Lazy tables and Arrow streams, and durations from every kind of data."""

from datetime import timedelta

import dask
import dask.array as da
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import daskboot as db
from daskboot.errors import DaskbootError
from tests.io.support import parts, values

TABLE = pa.table(
    {"region": ["a", "b"] * 20, 'unit "price"': np.arange(40.0) ** 2, "note": ["x"] * 40}
)

pytestmark = pytest.mark.usefixtures("save")


class Stream:
    def __init__(self, data):
        self.data = data

    def __arrow_c_stream__(self, requested_schema=None):
        return self.data.__arrow_c_stream__(requested_schema)


def dataset(format="parquet"):
    options = {"partitioning": ["region"], "partitioning_flavor": "hive", "preserve_order": True}
    ds.write_dataset(TABLE, "d", format=format, max_rows_per_group=5, **options)
    return ds.dataset("d", format=format, partitioning="hive")


LAZY = {
    "polars": lambda: pl.from_arrow(TABLE).lazy(),
    "duckdb": lambda: duckdb.from_arrow(TABLE),
    "reader": lambda: TABLE.to_reader(7),
    "capsule": lambda: Stream(TABLE),
    "dataset": dataset,
    "dataset of csv": lambda: dataset("csv"),
    "dataset in memory": lambda: ds.dataset(TABLE),
    "dataset with a filter": lambda: dataset().filter(ds.field("note") == "x"),
    "scanner": lambda: dataset().scanner(),
}


@pytest.mark.parametrize("kind", LAZY)
def test_the_result_is_that_of_the_table(kind):
    options = {"by": "region", "where": '`unit "price"` > 4', "n_resamples": 50, "seed": 1}
    # Replicates that are not kept are drawn again, which needs the rows a second time.
    with dask.config.set({"daskboot.keep-replicates": 0, "daskboot.partition-rows": 8}):
        found, expected = (db.bootstrap(data, **options) for data in (LAZY[kind](), TABLE))
        pd.testing.assert_frame_equal(found.summary, expected.summary)
        pd.testing.assert_frame_equal(found.replicates, expected.replicates)


def test_only_the_needed_columns_are_computed():
    failing = pl.col("note").cast(pl.Int64)
    assert values(pl.LazyFrame({"price": [1], "note": ["x"]}).with_columns(failing)) == [1]
    assert values(duckdb.sql("select i as price, error('no ' || i) from range(2) t(i)")) == [0, 1]


def test_the_workers_read_a_dataset_by_row_groups():
    with dask.config.set({"daskboot.partition-rows": 7}):
        assert [len(part) for part in parts(dataset(), keys=["region"])] == [10] * 4


def test_a_filter_on_a_dataset_holds():
    kept = dataset().filter(ds.field("region") == "a")
    assert sum(map(len, parts(kept, keys=["note"]))) == 20


def test_a_dataset_of_buffers():
    pq.write_table(table := pa.table({"price": [1]}), content := pa.BufferOutputStream())
    fragment = ds.ParquetFileFormat().make_fragment(content.getvalue())
    data = ds.FileSystemDataset([fragment], table.schema, fragment.format)
    assert values(data) == values(data.scanner()) == [1]


def test_a_stream_of_one_column():
    assert db.bootstrap(Stream(pa.chunked_array([[1, 2], [6]])), seed=1).summary["estimate"][0] == 3


def test_a_stream_that_was_read_before():
    reader = pa.table({"price": [1]}).to_reader()
    assert values(reader) == [1]
    with pytest.raises(DaskbootError, match="only once"):
        values(reader)


SECONDS = [1.5, None, 90_000, -60]
FRAME = pd.DataFrame({"price": pd.to_timedelta([s and timedelta(seconds=s) for s in SECONDS])})


def saved(name, write):
    write(name)
    return name


DURATIONS = {
    "pandas": lambda: FRAME,
    "objects": lambda: {"price": [s and timedelta(seconds=s) for s in SECONDS]},
    "pandas on arrow": lambda: FRAME.astype("duration[ms][pyarrow]"),
    "dask": lambda: dd.from_pandas(FRAME, 2),
    "dask array": lambda: da.from_array(FRAME.to_records(index=False).view(np.ndarray), 2),
    "arrow": lambda: pa.table(FRAME),
    "polars": lambda: pl.from_pandas(FRAME).lazy(),
    "duckdb": lambda: duckdb.from_df(FRAME),
    "parquet": lambda: saved("a.parquet", lambda name: pq.write_table(pa.table(FRAME), name)),
    "feather": lambda: saved("a.feather", FRAME.to_feather),
    "csv": lambda: saved("a.csv", lambda name: FRAME.to_csv(name, index=False)),
}


@pytest.mark.parametrize("kind", DURATIONS)
def test_durations_are_values_in_seconds(kind):
    data = DURATIONS[kind]()
    line = db.bootstrap(data, seed=1).summary.iloc[0]
    assert (line["estimate"], line["n_missing"]) == (pytest.approx(89_941.5 / 3), 1)
    for where in ("price > '1 min'", "price = '25:00:00'", "price > 60"):
        assert values(data, where) == [90_000]


def test_numbers_are_chosen_before_durations():
    assert db.bootstrap(FRAME.assign(n=[1, 2, 3, 6]), seed=1).summary["estimate"][0] == 3


def test_durations_that_have_no_one_length(save):
    with pytest.raises(DaskbootError, match="months"):
        values(duckdb.sql("select interval 1 month as price"))
    with pytest.raises(DaskbootError, match="hours or minutes"):
        values(save("price\n1:30\n2:45\n"))
