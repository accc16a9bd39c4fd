"""Large text files, and many of them."""

import csv
import gzip
import io
import os

import dask
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, parts, prices, values

BEYOND_SAMPLE = 24_000
PAD = "x" * 90


def blocks(size):
    return dask.config.set({"daskboot.text-block-bytes": size})


def long_file(last, delimiter=","):
    """A file whose last row lies beyond what is looked at when it is opened."""
    row = delimiter.join(["7", "1", PAD])
    return f"{delimiter.join(['region', 'price', 'note'])}\n" + f"{row}\n" * BEYOND_SAMPLE + last


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    notes=st.lists(st.text('a1,"\n ', max_size=10), min_size=1, max_size=12),
    size=st.integers(3, 60),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    name=st.sampled_from(["a.csv", "a.csv.gz"]),
)
def test_cuts_inside_quotes_lose_and_invent_no_row(save, notes, size, quoting, line_end, name):
    text = io.StringIO()
    writer = csv.writer(text, quoting=quoting, lineterminator=line_end)
    writer.writerows([("region", "price"), *((f"<{note}>", i) for i, note in enumerate(notes))])
    content = text.getvalue().encode()
    path = save(gzip.compress(content) if name.endswith("gz") else content, name)
    with blocks(size):
        assert prices(path) == [(f"<{note}>", i) for i, note in enumerate(notes)]


def test_a_cell_that_looks_like_rows(save):
    note = "\n" + "a,1\n" * 50
    path = save(f'region,price\n"{note}",5\nb,6\n')
    with blocks(30):
        assert len(parts(path, ["price"])) > 5
        assert values(path) == [5, 6]


def test_inch_marks_in_many_pieces(save):
    path = save("region,price\n" + "".join(f'{i}",{i}\n' for i in range(100)))
    with blocks(50):
        assert prices(path) == [(f'{i}"', i) for i in range(100)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_are_numbered_across_pieces(save, encoding):
    text = "Title\r\n\r\nregion,price\r\n" + '"a\r\nb",1\r\n,\r\n' * 20 + "c,oops\r\nd,1\r\n"
    with blocks(25), pytest.raises(DaskbootError, match='row 64, has the text "oops"'):
        prices(save(text, encoding=encoding), where="region != 'a'")


@pytest.mark.parametrize(("city", "encoding"), [("東京😀", "utf-16"), ("東京ソ", "cp932")])
def test_characters_of_several_bytes_survive_every_cut(save, city, encoding):
    rows = [(city * (i % 40 + 1), i) for i in range(12_000)]
    text = "region,price\n" + "".join(f"{region},{price}\n" for region, price in rows)
    with blocks(300_001):
        assert prices(read(save(text, encoding=encoding), encoding=encoding)) == rows


def test_types_that_change_deep_in_a_file(save):
    path = save(long_file("7A,2.5,x\n"))
    with blocks(500_000):
        found = parts(path, keys=["region"], others=["price"])
    assert len(found) > 3
    assert len({part.schema for part in found}) == 1
    assert found[0].slice(0, 1).to_pylist() == [{"region": "7", "price": 1.0}]
    assert found[-1].to_pylist()[-1] == {"region": "7A", "price": 2.5}


def test_a_decimal_comma_first_seen_deep_in_a_file(save):
    assert values(save(long_file("7;2,5;x\n", ";")))[-1] == 2.5


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (b"7,abc,x\n", 'has the text "abc"'),
        (b'7,"1,234",x\n', "ambiguous"),
        (b"Z\xfcrich,1,x\n", "not valid utf-8.*--encoding"),
        (b"7,1", "truncated"),
        (b'7,1,"x', "truncated"),
    ],
)
def test_faults_deep_in_a_file(save, last, message):
    source = open_source(save(long_file("").encode() + last))
    with blocks(500_000), pytest.raises(DaskbootError, match=f"ow {BEYOND_SAMPLE + 2}.*{message}"):
        prices(source)


def test_files_from_different_programs(save):
    save("region,price\na,1.5\n", "d/1.csv")
    save("Report\nPRICE;Region\n2,5;b\n", "d/2.csv")
    save("region\tprice\nc\t3\n" + "c\t3\n" * 9, "d/10.tsv", "utf-16")
    save(gzip.compress(b"region,price\n"), "d/11.csv.gz")
    with blocks(30):
        assert prices("d") == [("a", 1.5), ("b", 2.5), *[("c", 3)] * 10]


def test_a_later_file_without_percent_signs(save):
    paths = [save("region,price\na,5%\n", "1.csv"), save("region,price\na,5\n", "2.csv")]
    with pytest.raises(DaskbootError, match=r"2\.csv, row 2.*among percentages"):
        values(paths)


def test_a_later_file_in_a_code_page(save):
    paths = [save("region,price\na,1\n", "1.csv"), save("region,price\né,2\n", "2.csv", "cp1252")]
    with pytest.warns(DaskbootWarning, match=r"2\.csv is not UTF-8"):
        assert prices(paths) == [("a", 1), ("é", 2)]


def test_files_whose_columns_disagree(save):
    paths = [save("region,price\na,1\n", "1.csv"), save("region,cost\na,1\n", "2.csv")]
    with pytest.raises(DaskbootError, match=r'2\.csv differ.*it lacks "price"'):
        prices(paths)


def test_small_files_share_a_partition(save):
    for i in range(40):
        save(f"price\n{i}\n", f"d/region=r{i // 20}/{i}.csv")
    assert len(parts("d", ["price"])) == 1
    assert prices("d") == [(f"r{i // 20}", i) for i in range(40)]
    assert columns("d", keys=["region"], where="region = 'r1'") == {"region": ["r1"] * 20}


def test_limits_on_what_is_read_whole(save):
    text = "price\n" + "1\n" * 5000
    with dask.config.set({"daskboot.whole-file-bytes": 1000}):
        for data in (save(text, encoding="utf-16"), io.StringIO(text)):
            with pytest.raises(DaskbootError, match=r"too large.*whole-file-bytes"):
                read(data)
        with pytest.raises(DaskbootError, match="too large"):
            values(save(gzip.compress(text.encode()), "small.csv.gz"))
        assert len(values(save(text))) == 5000


def test_a_file_that_changes_or_goes(save):
    source = open_source(save("price\n1\n"))
    save("price\n1\n2\n")
    with pytest.raises(DaskbootError, match="has changed since"):
        values(source)
    os.remove("sales.csv")
    with pytest.raises(DaskbootError, match=r"cannot see sales\.csv.*shared file system"):
        values(source)
