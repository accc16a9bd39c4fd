import gzip
import io
import json
import tracemalloc

import dask
import pyarrow as pa
import pytest

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, parts, prices, values

ROWS = [(["007", "Zü\nrich", None][i % 3], None if i % 7 == 0 else i / 4) for i in range(60)]
TEXT = "".join(
    json.dumps({"region": region, "extra": [i, {"a": "b"}] if i % 2 else "x", "Price": price})
    + "\n"
    for i, (region, price) in enumerate(ROWS)
)
FORMS = {
    "a.jsonl": TEXT,
    "a.json": TEXT.rstrip(),
    "a": "\ufeff" + TEXT.replace("\n", "\r\n\r\n"),
    "sparse.ndjson": TEXT.replace(', "Price": null', ""),
    "marks.jsonl": TEXT.replace('"Price": null', '"Price": "NA"').replace(": 0.25", ': "0.25"'),
    "a.jsonl.gz": gzip.compress(TEXT.encode()),
    "a.jsonl.zst": pa.compress(TEXT.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("block", [7, 64, 10**6])
@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_rows_in_any_pieces(save, name, block):
    with dask.config.set({"daskboot.text-block-bytes": block}):
        assert prices(save(FORMS[name], name)) == ROWS


def test_a_file_is_cut_and_a_stream_is_not(save):
    with dask.config.set({"daskboot.text-block-bytes": 1000}):
        assert len(parts(save(TEXT, "a.jsonl"), ["price"])) > 2
        assert prices(io.StringIO(TEXT)) == ROWS


def test_types(save):
    rows = [
        {"id": 2**63 - 1 - i, "ok": bool(i), "t": f"2024-01-0{i + 1}T10:00:00", "zip": "10115"}
        for i in range(2)
    ]
    source = open_source(save("\n".join(map(json.dumps, rows)), "a.jsonl"))
    assert source.numeric == ["id", "ok"]
    found = columns(source, ["ok"], ["id"], where="t > '2024-01-01 12:00' and zip = '10115'")
    assert found == {"ok": [True], "id": [str(2**63 - 2)]}


def test_what_follows_the_sample(save):
    late = '{"region": 1.5, "price": 2.5, "tip": 4}\n'
    path = save('{"region": 7, "price": 1}\n' * 50_000 + late, "a.jsonl")
    assert prices(path)[-2:] == [("7", 1), ("1.5", 2.5)]
    assert columns(path, ["tip"])["tip"][-2:] == [None, 4]
    with pytest.raises(DaskbootError, match='No column "top"'):
        columns(path, ["top"])


def test_a_folder(save):
    save("", "d/0.json")
    save('{"price": 1}', "d/1.json")
    save('{"price": -9, "new": 1}\n{"price": 2}', "d/2.json")
    assert values(read("d", missing_values=-9)) == [1, None, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"price": 1}\n\n{"price": "abc"}\n{"price": 2}', 'row 3, has the text "abc"'),
        (b'{"price": "\xfc"}', "not valid UTF-8"),
        ('{"price": 1}\n{"price": 2', "cut short: row 2"),
        ('{\n "price": 1\n}', "one object on each line"),
        ('{"price": {"0": 1, "1": 2}}', "nested"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(DaskbootError, match=message):
        values(save(text, "a.json"))


def test_utf16_is_named_as_the_cause(save):
    with pytest.raises(DaskbootError, match="is in UTF-16"):
        read(save(TEXT.encode("utf-16"), "a.jsonl"))


@pytest.mark.parametrize("block", [7, 10**6])
@pytest.mark.parametrize("key", ["PRICE", " Price ", "\\u0050rice"])
@pytest.mark.parametrize("mark", ["null", '"NA"'])
def test_a_field_in_another_letter_case(save, key, block, mark):
    save(f'{{"price": 1}}\n{{"price": {mark}}}\n', "d/a.jsonl")
    save(f'{{"{key}": 2, "Tip": 5}}\n{{"o": {{"{key}": 9}}}}\n{{"price": 3}}\n', "d/b.jsonl")
    with dask.config.set({"daskboot.text-block-bytes": block}):
        found = columns("d", ["tip", "price"])
    assert found == {"price": [1, None, 2, None, 3], "tip": [None, None, 5, None, None]}


def test_fields_that_differ_only_in_letter_case(save):
    assert values(save('{"price": 1, "Price": 2}\n{"Price": 3}', "a.jsonl")) == [1, None]
    with pytest.warns(DaskbootWarning, match='"Price" count as missing'):
        assert values(save('{"price": 1}\n{"Price": 3}', "a.jsonl")) == [1, None]
    paths = [save('{"price": 1}', "a.jsonl"), save('{"Price": 1, "PRICE": 2}', "b.jsonl")]
    with pytest.raises(DaskbootError, match=r"More than one column of b\.jsonl"):
        values(paths)


ARRAY = b"[" + b'{"price": 1.5},' * 10**6 + b"{}]"
DOCUMENTS = {
    "a.json": lambda: ARRAY,
    "marked.json": lambda: b"\xef\xbb\xbf\n " + ARRAY,
    "pretty.json": lambda: ARRAY.replace(b",", b",\n"),
    "a.json.zst": lambda: pa.compress(ARRAY, "zstd", asbytes=True),
    "a.gz": lambda: gzip.compress(ARRAY, 1),
    "wrapped.json": lambda: b'{"rows": %b}\n' % ARRAY,
    "d/b.json": lambda: ARRAY,
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_other_json_is_refused_without_being_parsed(save, name):
    assert values(save('{"price": 1}', "d/a.json")) == [1]
    path = save(DOCUMENTS[name](), name).partition("/")[0]
    tracemalloc.start()
    try:
        with (
            dask.config.set({"daskboot.text-block-bytes": 2**20}),
            pytest.raises(DaskbootError, match="one object on each line"),
        ):
            values(path)
        assert tracemalloc.get_traced_memory()[1] < len(ARRAY) / 2
    finally:
        tracemalloc.stop()


def test_a_long_first_line(save):
    text = f'{{"price": 1, "note": "{"x" * 2**21}"}}\n{{"price": 2}}'
    assert values(save(text, "a.jsonl")) == [1, 2]
