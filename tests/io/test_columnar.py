"""Parquet and Arrow files."""

import os
from datetime import date
from decimal import Decimal
from pathlib import Path

import dask
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from daskboot.errors import DaskbootError
from daskboot.io import open_source, read
from tests.io.support import columns, parts, prices, values

ROWS = [(["007", "NA", None][i % 3], float(i)) for i in range(100)]
TABLE = pa.table({"region": [r for r, _ in ROWS], "Price": range(100), "note": ["x"] * 100})

pytestmark = [
    pytest.mark.usefixtures("save"),
    pytest.mark.filterwarnings("ignore:Feather V1 files are deprecated"),
]


def write(name, **content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(content), name)
    return name


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


WRITERS = {
    "parquet": lambda table, path: pq.write_table(table, path, row_group_size=7),
    "feather": lambda table, path: feather.write_feather(table, path, chunksize=7),
    "stream": write_stream,
    "feather 1": lambda table, path: feather.write_feather(table, path, version=1),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_rows_come_in_order_and_in_pieces(kind):
    WRITERS[kind](TABLE, "sales")
    with dask.config.set({"daskboot.partition-rows": 25}):
        found = parts("sales", ["price"], ["region"])
        assert prices("sales") == ROWS
    assert len(found) == (4 if kind in ("parquet", "feather") else 1)
    assert all(part.column_names == ["price", "region"] for part in found)
    assert pa.types.is_dictionary(found[0]["region"].type)


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_files_are_named(kind):
    WRITERS[kind](TABLE, "whole")
    Path("cut").write_bytes(Path("whole").read_bytes()[:-200])
    with pytest.raises(DaskbootError, match="cut: it seems truncated"):
        prices(["whole", "cut"])


@pytest.mark.parametrize("kind", WRITERS)
def test_no_rows(kind):
    WRITERS[kind](TABLE.slice(0, 0), "sales")
    assert prices("sales") == []


def test_damaged_offsets_in_an_arrow_file():
    feather.write_feather(pa.table({"region": ["x" * 77], "price": [1]}), "a", "uncompressed")
    offsets = (77 << 32).to_bytes(8, "little")
    content = Path("a").read_bytes().replace(offsets, (2**30 << 32).to_bytes(8, "little"))
    Path("a").write_bytes(content)
    with pytest.raises(DaskbootError, match="damaged"):
        prices("a")


def test_many_files_are_joined_in_natural_order():
    for i in range(60):
        write(f"d/part{i}.parquet", price=[i])
    for extra in ("_SUCCESS", ".part0.parquet.crc", "README.txt", "notes.md"):
        Path("d", extra).write_text("not data")
    assert len(parts("d", ["price"])) == 1
    assert values("d") == values("d/*.parquet") == values(Path("d")) == list(range(60))
    assert open_source("d").paths == [os.path.abspath(f"d/part{i}.parquet") for i in range(60)]


def test_an_underscore_hides_folders_but_not_data_files():
    write("d/_a.parquet", price=[1])
    write("d/_temporary/b.parquet", price=[2])
    assert values("d") == [1]


def test_hive_folders():
    frame = pd.DataFrame({"year": [2024, 9, 9], "code": ["007", "a/b", None], "price": [1, 2, 3]})
    frame.to_parquet("d", partition_cols=["year", "code"])
    expected = {"price": [3, 2, 1], "year": [9, 9, 2024], "code": [None, "a/b", "007"]}
    for path in ("d", "d/", "d/*", "d/**/*.parquet"):
        assert columns(path, ["price"], ["year", "code"]) == expected
    assert open_source("d").numeric == ["price"]
    assert columns("d/year=9", keys=["year"]) == {"year": [9, 9]}


def test_where_passes_over_whole_folders():
    write("d/year=1/a.parquet", price=[1, 2])
    write("d/year=2/a.parquet", price=[3, 4])
    source = open_source("d")
    os.remove("d/year=2/a.parquet")
    assert values(source, "year < 2 and price > 1") == [2]
    assert values(source, "year = 3") == []


def test_types_are_kept():
    day = [date(2024, 1, 2)]
    write("a.parquet", price=[Decimal("1.5")], day=day, id=[2**53 + 1], **{"a.b": ["x"]})
    found = columns("a.parquet", ["price"], ["day", "id", "a.b"])
    assert found == {"price": [1.5], "day": day, "id": [2**53 + 1], "a.b": ["x"]}


def test_types_that_differ_between_files_split_no_stratum():
    write("1.parquet", region=pa.array([7], pa.int8()), price=[1])
    write("2.parquet", region=[7.0, 1000.5], price=[1.5, 2.5])
    write("3.parquet", price=[None], region=[None])
    with dask.config.set({"daskboot.partition-rows": 1}):
        assert len({part.schema for part in parts("*.parquet", ["price"], ["region"])}) == 1
    assert prices("*.parquet") == [(7, 1), (7, 1.5), (1000.5, 2.5), (None, None)]


def test_a_small_file_among_many_keeps_its_precision():
    for i in range(40):
        write(f"{i}.parquet", price=pa.array(range(100), pa.float32()))
    write("99.parquet", price=[2**24 + 1.0])
    assert values("*.parquet")[-1] == 2**24 + 1


def test_text_of_several_encodings():
    write("1.parquet", region=pa.array(["a"]).dictionary_encode(), price=[1])
    write("2.parquet", region=pa.array(["b"], pa.large_string()), price=[2])
    assert prices("*.parquet") == [("a", 1), ("b", 2)]
    assert columns("*.parquet", others=["region"]) == {"region": ["a", "b"]}


@pytest.mark.parametrize("sound", [1, 40])
def test_files_that_disagree_are_named(sound):
    for i in range(sound):
        write(f"{i}.parquet", region=["a" * 500], price=[1])
    write("99.parquet", region=[7], price=[1])
    with pytest.raises(DaskbootError, match=r'"region" holds int64 values in 99\.parquet but str'):
        prices("*.parquet")
    write("99.parquet", price=[1])
    with pytest.raises(DaskbootError, match=r'99\.parquet differ.*lacks "region"'):
        prices("*.parquet")


def test_wrong_requests_fail_before_any_row_is_read():
    source = open_source(write("a.parquet", region=["a"], price=[1]))
    os.remove("a.parquet")
    with pytest.raises(DaskbootError, match=r'"region" of a\.parquet holds text, not numbers'):
        columns(source, ["region"])
    with pytest.raises(DaskbootError, match="holds text"):
        values(source, "region > 1")
    with pytest.raises(DaskbootError, match="cannot see"):
        values(source)


def test_options_for_text_are_refused():
    with pytest.raises(DaskbootError, match=r"--decimal .* does not apply .* a Parquet file"):
        read(write("a.parquet", price=[1]), decimal=",")


CONSTANT_KEYS = {
    "text": pa.array(["007"] * 8),
    "large text": pa.array(["Zürich"] * 8, pa.large_string()),
    "empty text": pa.array([""] * 8),
    "category": pa.array(["b"] * 8).dictionary_encode(),
    "small": pa.array([-3] * 8, pa.int8()),
    "unsigned": pa.array([2**64 - 1] * 8, pa.uint64()),
    "date": pa.array([date(2024, 2, 29)] * 8),
    "two row groups": pa.array(["a"] * 4 + ["b"] * 4),
    "a gap": pa.array(["a"] * 7 + [None]),
    "only gaps": pa.array([None] * 8, pa.string()),
    "the same at both ends": pa.array([1, 1, 1, 1, 1, 2, 1, 1]),
    "too long for the footer": pa.array(["x" * 5000 + digit for digit in "11112111"]),
}


@pytest.mark.parametrize("statistics", [True, False])
@pytest.mark.parametrize("kind", CONSTANT_KEYS)
def test_keys_are_taken_from_the_footer_only_where_it_settles_them(kind, statistics):
    keys = CONSTANT_KEYS[kind]
    nested = pa.array([{"region": "other"}] * 8)
    table = pa.table({"address": nested, "region": keys, "price": range(8)})
    pq.write_table(table, "sales.parquet", row_group_size=4, write_statistics=statistics)
    assert prices("sales.parquet") == list(zip(keys.to_pylist(), range(8), strict=True))
    assert columns("sales.parquet", keys=["region"]) == {"region": keys.to_pylist()}


def test_a_constant_key_is_not_decoded():
    write("sales.parquet", region=["a"] * 100, price=range(100))
    chunk = pq.read_metadata("sales.parquet").row_group(0).column(0)
    with open("sales.parquet", "r+b") as file:
        file.seek(chunk.dictionary_page_offset)
        file.write(bytes(chunk.total_compressed_size))
    assert prices("sales.parquet") == [("a", i) for i in range(100)]
