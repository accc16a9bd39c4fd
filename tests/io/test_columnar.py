"""Parquet and Arrow files."""

import os
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import dask
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import daskboot as db
from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, parts, prices, values

ROWS = [(["007", "NA", None][i % 3], float(i)) for i in range(100)]
TABLE = pa.table({"region": [r for r, _ in ROWS], "Price": range(100), "note": ["x"] * 100})

pytestmark = [
    pytest.mark.usefixtures("save"),
    pytest.mark.filterwarnings("ignore:Feather V1 files are deprecated"),
]


@pytest.fixture
def trusting(monkeypatch):
    """Take keys from the footers of small files too."""
    monkeypatch.setattr("daskboot.io.typed.parquet._FEW_ROWS", 0)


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
def test_keys_are_taken_from_the_footer_only_where_it_settles_them(kind, statistics, trusting):
    keys = CONSTANT_KEYS[kind]
    nested = pa.array([{"region": "other"}] * 8)
    table = pa.table({"address": nested, "region": keys, "price": range(8)})
    pq.write_table(table, "sales.parquet", row_group_size=4, write_statistics=statistics)
    assert prices("sales.parquet") == list(zip(keys.to_pylist(), range(8), strict=True))
    assert columns("sales.parquet", keys=["region"]) == {"region": keys.to_pylist()}


def test_a_constant_key_is_not_decoded():
    write("sales.parquet", region=["a"] * 20_000, price=range(20_000))
    chunk = pq.read_metadata("sales.parquet").row_group(0).column(0)
    with open("sales.parquet", "r+b") as file:
        file.seek(chunk.dictionary_page_offset)
        file.write(bytes(chunk.total_compressed_size))
    assert prices("sales.parquet") == [("a", i) for i in range(20_000)]


def edit_footer(name, old, new):
    data = Path(name).read_bytes()
    size = int.from_bytes(data[-8:-4], "little")
    footer = data[-8 - size : -8]
    assert old in footer
    footer = footer.replace(old, new, 1)
    Path(name).write_bytes(data[: -8 - size] + footer + len(footer).to_bytes(4, "little") + b"PAR1")


@pytest.mark.parametrize("flags", [b"\x12\x12", b"\x11\x12", b"\x12\x11"])
def test_bounds_that_are_marked_as_inexact_settle_no_key(flags, trusting):
    write("a.parquet", region=["lot", "lot 2"], price=[1, 2])
    edit_footer("a.parquet", b"\x05lot 2\x18\x03lot\x11\x11", b"\x03lot\x18\x03lot" + flags)
    assert prices("a.parquet") == [("lot", 1), ("lot 2", 2)]


def test_the_row_groups_count_the_rows():
    write("a.parquet", price=[1, 2, 3])
    edit_footer("a.parquet", b"\x16\x06\x19\x1c", b"\x16\x00\x19\x1c")
    assert pq.read_metadata("a.parquet").num_rows == 0
    assert values("a.parquet") == [1, 2, 3]


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(
    "encodings",
    [
        {"region": "DELTA_LENGTH_BYTE_ARRAY", "Price": "DELTA_BINARY_PACKED"},
        {"region": "DELTA_BYTE_ARRAY", "Price": "BYTE_STREAM_SPLIT"},
    ],
)
@pytest.mark.parametrize("coded", [False, True])
def test_every_encoding(encodings, version, coded):
    options = {"column_encoding": encodings, "data_page_version": version}
    table = TABLE.set_column(0, "region", TABLE["region"].dictionary_encode()) if coded else TABLE
    pq.write_table(table, "a.parquet", use_dictionary=False, **options)
    assert prices("a.parquet") == ROWS


def test_duckdb_parquet_2():
    rows = "select 'r' || i as region, i / 4 as price from range(500) t(i)"
    duckdb.sql(f"copy ({rows}) to 'a.parquet' (parquet_version v2)")
    assert (
        "DELTA_LENGTH_BYTE_ARRAY" in pq.read_metadata("a.parquet").row_group(0).column(0).encodings
    )
    assert prices("a.parquet") == [(f"r{i}", i / 4) for i in range(500)]


def test_a_failed_checksum_is_damage():
    options = {"compression": "none", "write_page_checksum": True, "write_statistics": False}
    pq.write_table(pa.table({"price": [77, 1]}), "a.parquet", **options)
    content = Path("a.parquet").read_bytes()
    Path("a.parquet").write_bytes(content.replace(b"M" + bytes(7), b"N" + bytes(7)))
    with pytest.raises(DaskbootError, match="damaged"):
        values("a.parquet")


def test_a_type_that_arrow_lacks_is_not_damage():
    wide = pl.Series([1, 2], dtype=pl.Int128)
    frame = pl.DataFrame({"id": wide, "region": ["a", "b"], "price": [1.5, 2.0], "n": [1, 2]})
    frame.write_parquet("a.parquet")
    assert prices("a.parquet") == [("a", 1.5), ("b", 2)]
    with pytest.warns(DaskbootWarning, match='Int128.*"n"'):
        columns("a.parquet", ["n"])
    frame.write_ipc("a.arrow")
    with pytest.raises(DaskbootError, match="a feature that its reader lacks"):
        prices("a.arrow")


def test_a_column_that_nothing_names_may_differ_between_files():
    write("d/1.parquet", price=[1], note=["a"])
    write("d/2.parquet", price=[2], note=[[1]], new=[7])
    write("d/3.parquet", price=[3])
    assert values("d") == [1, 2, 3]
    assert open_source("d").numeric == ["price"]
    with pytest.raises(DaskbootError, match=r'1\.parquet differ.*lacks "new"'):
        columns("d", ["new"])


def test_a_condition_passes_over_files_that_would_stop_the_run(save):
    save(b"PAR1\x15 cut short", "d/year=1/a.parquet")
    write("d/year=2/a.parquet", price=["text"])
    write("d/year=3/a.parquet", price=[1], new=[5])
    assert columns("d", ["price", "new"], where="year = 3") == {"price": [1], "new": [5]}
    with pytest.raises(DaskbootError, match="truncated"):
        values("d", "year != 2")


def test_files_with_no_rows_say_nothing_of_types():
    pd.DataFrame().to_parquet("0.parquet")
    pd.DataFrame({"region": [], "price": []}).to_parquet("1.parquet")
    write("2.parquet", region=["a"], price=[1])
    assert prices("*.parquet") == [("a", 1)]


def test_int96_keeps_far_dates_and_its_zone():
    times = [datetime(1, 1, 2), datetime(2024, 2, 1, 3), datetime(9999, 12, 31)]
    table = pa.table({"t": times, "price": range(3)})
    zoned = table["t"].cast(pa.timestamp("us", "America/New_York"))
    pq.write_table(
        table.append_column("z", zoned), "a.parquet", use_deprecated_int96_timestamps=True
    )
    assert columns("a.parquet", others=["t"]) == {"t": times}
    assert values("a.parquet", "t < '2024-02-01'") == [0]
    assert values("a.parquet", "z < '2024-02-01'") == [0, 1]


def test_the_intervals_and_periods_of_pandas_are_keys():
    bins = pd.cut([1, 2, 3, 5], [0, 2, 10]).astype("interval")
    months = pd.PeriodIndex(["2024-01"] * 2 + ["2024-02"] * 2, freq="M")
    frame = pd.DataFrame({"bin": bins, "month": months, "price": [1, 2, 3, 5]})
    frame.to_parquet("a.parquet")
    found, expected = (
        db.bootstrap(data, "price", by=["bin", "month"], seed=1).summary
        for data in ("a.parquet", frame)
    )
    pd.testing.assert_frame_equal(found, expected)
