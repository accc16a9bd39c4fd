"""Data that is not in files."""

from decimal import Decimal

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from daskboot.errors import DaskbootError
from daskboot.io import Needs, open_source
from tests.io.support import columns, parts, prices

COLUMNS = {"region": ["a", "b", "a", "c"], "price": [1.0, 2.0, 3.0, 4.0]}
FRAME = pd.DataFrame(COLUMNS)

TABLES = {
    "dict": COLUMNS,
    "records": FRAME.to_dict("records"),
    "structured array": FRAME.to_records(index=False),
    "pandas": FRAME.set_axis([5, 5, 1, 0]),
    "index": FRAME.set_index("region"),
    "levels": FRAME.assign(n=1).set_index(["n", "region"]),
    "series": FRAME.set_index("region")["price"],
    "dask": dd.from_pandas(FRAME, 3),
    "dask index": dd.from_pandas(FRAME.set_index("region"), 2, sort=False)["price"],
    "arrow": pa.table(COLUMNS),
    "batch": pa.record_batch(COLUMNS),
    "views": pa.table(COLUMNS, pa.schema({"region": pa.string_view(), "price": pa.float64()})),
    "polars": pl.DataFrame(COLUMNS, schema_overrides={"region": pl.Categorical}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(kind):
    source = cloudpickle.loads(cloudpickle.dumps(open_source(TABLES[kind])))
    assert source.numeric == ["price"]
    with dask.config.set({"daskboot.partition-rows": 2}):
        assert prices(source) == list(zip(*COLUMNS.values(), strict=True))
        assert prices(source, "region = 'a'") == [("a", 1), ("a", 3)]
    with pytest.raises(DaskbootError, match='Did you mean "price"'):
        columns(source, ["Price"])


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 3],
        (1.0, float("nan"), 3),
        [Decimal(1), None, 3.0],
        np.array([1, np.nan, 3], ">f8"),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        np.ma.array([1.0, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, pd.NA, 3], dtype=object),
        pd.array([1, None, 3], "Int64"),
        pa.array([1, None, 3]),
        pl.Series([1, None, 3]),
        da.ma.masked_equal(da.from_array(np.array([1, 2, 3]), 2), 2),
    ],
    ids=lambda data: type(data).__name__,
)
def test_one_dimension_is_the_column_value(data):
    assert open_source(data).numeric == ["value"]
    assert columns(data, ["value"]) == {"value": [1, None, 3]}


@pytest.mark.parametrize("make", [list, np.array, lambda x: da.from_array(np.array(x), (2, 1))])
def test_two_dimensions_have_numbered_columns(make):
    assert columns(make([[1, 2], [3, 4], [5, 6]]), [1], [0]) == {1: [2, 4, 6], 0: [1, 3, 5]}


@pytest.mark.parametrize("make", [np.asarray, lambda x: pd.DataFrame({"value": x}, copy=False)])
def test_partitions_are_views(make):
    array = np.arange(100.0)
    with dask.config.set({"daskboot.partition-rows": 25}):
        found = parts(make(array), ["value"])
    assert len(found) == 4
    assert all(np.shares_memory(part["value"].to_numpy(), array) for part in found)


def test_categories_serve_as_numbers_only_when_named():
    data = pd.Series([1, None, 3], dtype="category")
    assert open_source(data).numeric == []
    assert columns(data, ["value"]) == {"value": [1, None, 3]}


def test_keys_of_two_calls_never_meet():
    one, other = (open_source([x]).partitions(Needs(("value",))) for x in (1, 2))
    assert not one.graph.keys() & other.graph.keys()


def test_object_keys_are_left_alone():
    (part,) = parts({"region": [1, "1"], "price": [1, 2]}, ["price"], ["region"])
    assert list(part["region"]) == [1, "1"]


@pytest.mark.parametrize(
    "odd",
    [
        pl.Series([1], dtype=pl.Int128),
        pl.Series([[1]], dtype=pl.List(pl.Int128)),
        pl.Series([object()], dtype=pl.Object),
    ],
    ids=lambda series: str(series.dtype),
)
def test_a_polars_type_that_arrow_lacks_matters_only_if_it_is_needed(odd):
    frame = pl.DataFrame({"region": odd, "price": [2]})
    assert columns(frame, ["price"]) == {"price": [2]}
    with pytest.raises(DaskbootError, match=r'"region".*Arrow cannot hold'):
        prices(frame)


@pytest.mark.parametrize(
    "region", [pa.array([b"a", b"b"], pa.binary_view()), pc.run_end_encode([b"a", b"b"])]
)
def test_rare_arrow_layouts_can_be_filtered(region):
    assert prices(pa.table({"region": region, "price": [1, 2]}), "price > 1") == [(b"b", 2)]


def test_a_dask_frame_whose_partitions_fuse(tmp_path):
    wide = pd.DataFrame({name: np.arange(160.0) for name in "abcdefgh"})
    dd.from_pandas(wide, 16).to_parquet(tmp_path)
    assert columns(dd.read_parquet(tmp_path), ["a"]) == {"a": list(range(160))}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"price": [1, 2.5, "abc"]}, 'row 2 has "abc"'),
        (pd.Series(["1", "abc"], ["x", "y"], name="price"), 'row y has "abc"'),
        ({"price": ["1", "2"]}, "holds text.*to_numeric"),
        ({"price": pd.to_datetime(["2024-01-02"])}, "datetime64.* not numbers"),
        ({"price": [1j]}, "complex128 values, not numbers"),
        (pa.table({"price": ["a"]}), "holds text"),
        (dd.from_pandas(pd.DataFrame({"price": ["a"]})), "holds text"),
        (pd.DataFrame([[1, 2]], columns=["price", "price"]), "More than one column"),
        ({"price": [1], "region": [1, 2]}, "of one length"),
        ({"price": 1}, "must be a list"),
        ({"price": pd.Series([1], [0]), "n": pd.Series([1], [1])}, "different indexes"),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (FRAME.groupby("region"), "`by`"),
        (None, "Cannot use None"),
        ({1, 2}, "type set"),
    ],
)
def test_wrong_data(data, message):
    with pytest.raises(DaskbootError, match=message):
        columns(data, ["price"])
