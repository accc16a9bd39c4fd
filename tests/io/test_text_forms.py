"""A text file as people really save it reads the same as a clean one."""

import bz2
import gzip
import io
import lzma
import sys
import unicodedata
import zipfile

import pyarrow as pa
import pytest

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, prices, values

CLEAN = "region,price,note\nZürich,1234.5,a\nNA,-2.25,b\n007,3,c\nZürich,,d\n"
ROWS = [("Zürich", 1234.5), ("NA", -2.25), ("007", 3.0), ("Zürich", None)]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "byte-order mark": "\ufeff" + CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "accents apart": CLEAN.replace("Zürich", unicodedata.normalize("NFD", "Zürich"), 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": 'region  price note\n Zürich 1234.5  a \nNA\t-2.25 "b c"\n007 3 c\nZürich * d\n',
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-2.25", '"-2,25"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "plus sign": CLEAN.replace(",3,", ",+3,"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Sales in 2024\n\n" + CLEAN,
    "title with a comma": "Sales, by region\n" + CLEAN,
    "title from a spreadsheet": "Sales,,\n,,\n" + CLEAN,
    "title above semicolons": "Umsatz, netto\n" + GERMAN,
    "comments": "# from: north,south,east\n# rows: 4\n" + CLEAN,
    "export details": "Exported,2024-01-02\nRows,4\n\n" + CLEAN,
    "group names above": "Where,Values,\n" + CLEAN,
    "markdown fence": "```csv\n" + CLEAN + "```\n",
    "blank rows": "\n" + CLEAN.replace("b\n", 'b\n\n   \n,,\n"","",""\n') + ",,\n\n",
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace(",3,c", ', "3" , "c, d"'),
    "no-break padding": CLEAN.replace("007,3", "007\xa0,\xa03"),
    "header case": " REGION ,Price,Note\n" + BODY,
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "line break in quotes": CLEAN.replace(",b", ',"b\nx,9,y\n"'),
    "line break in the header": CLEAN.replace("note", '"a\nnote"'),
    "inch mark": CLEAN.replace(",b", ',5" pipe'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiter in header": HEADER + ",\n" + BODY,
    "row numbers from pandas": f",{HEADER}\n"
    + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.splitlines())),
    "row numbers from R": f"{HEADER}\n"
    + "".join(f'"{i}",{line}\n' for i, line in enumerate(BODY.splitlines(), 1)),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "lz4": pa.compress(CLEAN.encode(), "lz4", asbytes=True),
    **{f"missing as {m}": CLEAN.replace(",,", f",{m},") for m in ("NA", ".", ".A", " n/a ", "*")},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_rows(save, form):
    assert prices(save(FORMS[form])) == ROWS


@pytest.mark.parametrize("name", ["sales.CSV", "sales", "sales.xls", "a [1] (é)/sales.txt"])
def test_the_name_does_not_matter(save, name):
    assert prices(save(CLEAN, name)) == ROWS


def test_zip_of_one_file(save):
    with zipfile.ZipFile("sales.zip", "w") as archive:
        archive.writestr("sales.csv", CLEAN)
    assert prices("sales.zip") == ROWS
    with zipfile.ZipFile("sales.zip", "a") as archive:
        archive.writestr("more.csv", CLEAN)
    with pytest.raises(DaskbootError, match="holds 2 files"):
        open_source("sales.zip")


@pytest.mark.parametrize("form", ["title", "gzip", "utf-16"])
def test_standard_input(monkeypatch, form):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    source = open_source("-")
    assert (source.name, source.paths, source.in_memory) == ("standard input", [], True)
    assert prices(source) == prices(source) == ROWS


def test_open_file():
    assert prices(io.StringIO(CLEAN)) == ROWS


def test_western_code_page_is_presumed_aloud(save):
    path = save(CLEAN, encoding="cp1252")
    with pytest.warns(DaskbootWarning, match='cp1252.*"Zürich".*--encoding'):
        assert prices(path) == ROWS
    assert prices(read(path, encoding="windows-1252")) == ROWS
    assert values(path) == [price for _, price in ROWS]


@pytest.mark.parametrize(
    ("city", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京ソ", "cp932")]
)
def test_other_code_pages_must_be_named(save, city, encoding):
    path = save(f"region,price\n{city},1\n", encoding=encoding)
    with pytest.raises(DaskbootError, match=r"not UTF-8 \(see row 2\).*--encoding"):
        open_source(path)
    assert prices(read(path, encoding=encoding)) == [(city, 1)]


def test_an_invalid_character_in_utf16(save):
    content = CLEAN.encode("utf-16").replace(b"N\0", b"\0\xdc")
    with pytest.raises(DaskbootError, match=r"not valid utf-16.*--encoding"):
        open_source(save(content))


def test_mixed_encodings(save):
    with pytest.raises(DaskbootError, match=r"row 6.*mixes two encodings"):
        open_source(save(CLEAN.encode() + "Genève,1,e\n".encode("cp1252")))


def test_keys_stay_as_written(save):
    keys = ["007", "7", "7.0", "NA", "null", ".", "a b", "a\nb", "TRUE", "9007199254740993"]
    path = save("region,price\n" + "".join(f'" {key} ",1\n' for key in keys) + ",1\n")
    assert [key for key, _ in prices(path)] == [*keys, None]
    assert open_source(path).untyped


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("price\n1\n2.5\n", [1, 2.5]),
        ("price\n1,5\n2,25\n3\n", [1.5, 2.25, 3]),
        ("Prices, net\n\nprice\n1\n2\n3\n", [1, 2, 3]),
        ('price\n1\n""\nNA\n\n2\n', [1, None, None, 2]),
        ("Prices\nin euros\n\nprice\n1,5\n2,5\n3\n4\n", [1.5, 2.5, 3, 4]),
        ("region,price\na;b,1\nc;d,2\n", [1, 2]),
        ('"n" "price"\n"1" 4 5\n"2" 4 6\n', [5, 6]),
        ("id,price\n1,5\n2,6\n", [5, 6]),
        ("id price\n1 500\n2 600\n", [500, 600]),
        (",price\n0,1.5\n1,2.5\n", [1.5, 2.5]),
        ("region,price\na,NA\nb,NA\nc,1\n", [None, None, 1]),
        ("Source,survey\n\nregion,price\na,1\nb,2\nc,3\n", [1, 2, 3]),
        ("region,price\n", []),
        ("price\n", []),
    ],
)
def test_narrow_tables(save, text, expected):
    assert values(save(text)) == expected


def test_years_as_column_names(save):
    source = open_source(save("Report\ncountry,2023,2024\nDE,1.5,2\nFR,3,4\n"))
    assert source.columns == ["country", "2023", "2024"]
    assert columns(source, ["2024"]) == {"2024": [2, 4]}
    with pytest.raises(DaskbootError, match='write "2024"'):
        columns(source, [2024])


@pytest.mark.parametrize(
    "text", ["1\n2\n3\n", "1.5,2\n3,4\n", "a,1\nb,2\nc,3\n", "a,2020\nb,2021\n"]
)
def test_a_missing_header_costs_no_row(save, text):
    with pytest.raises(DaskbootError, match=r"no header.*--header-row 0"):
        open_source(save(text))
    source = read(save(text), header_row=0)
    last = source.columns[-1]
    assert len(columns(source, [last])[last]) == text.count("\n")


def test_a_header_that_is_passed_over_is_pointed_out(save):
    path = save("Place,Money\nregion,price\na,1\nb,2\n")
    with pytest.raises(DaskbootError, match="If row 2 is the header, give --header-row 2"):
        prices(path)
    assert prices(read(path, header_row=2)) == [("a", 1), ("b", 2)]


def test_names_that_differ_only_in_case(save):
    path = save("Price,PRICE\n1,2\n")
    assert columns(path, ["PRICE"]) == {"PRICE": [2]}
    with pytest.raises(DaskbootError, match="More than one column"):
        values(path)


def test_numeric_columns(save):
    path = save(",zip,price,ok,day,town\n0,01067,1,true,2024-01-02,a\n1,80331,oops,FALSE,,b\n")
    assert open_source(path).numeric == ["price", "ok"]


def test_totals_do_not_pass_for_data(save):
    path = save("region,price\na,1\nb,2\nTotal,3\n\n")
    with pytest.raises(DaskbootError, match=r"Row 4.*totals.*region != 'Total'"):
        values(path)
    for where in ("region != 'a'", "price > 0", "region > 5"):
        with pytest.raises(DaskbootError, match="totals"):
            values(path, where)
    for where in ("region != 'Total'", "region in ('a', 'b')", "price < 3"):
        assert values(path, where) == [1, 2]
    assert values(path, "region != 'Total' or region = 'Total'") == [1, 2, 3]
    assert values(save("region,price\nTotal,1\nb,2\nTotal,3\n")) == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("region,price,n\na,1,2\nb,2,3\nc,3", "Row 4 of sales.csv has 2 cells.*truncated"),
        ("region,price\na,1\nb\nc,3\n", "Row 3 of sales.csv has 1 cell,"),
        ("region,price\na,1,5\nb,2,5\n", "Row 2 of sales.csv has 3 cells.*double quotes"),
        ('region,price\na,1\nb,"2', "Row 3 .* quote.*truncated"),
        ('region,price\n"a,1\n"b,2\nc,3\n', "Row 2 .* opens a quote"),
        ('region,price\n"a\nb",1\n\nc,abc\n', '"price" of sales.csv, row 5, has the text "abc"'),
        ("region,price\na,abc\nb,1\nc,2\n", 'row 2, has the text "abc"'),
        ("region,price\na,1\nb,\x1b[2J\n", r'"\\x1b\[2J"'),
        (gzip.compress(CLEAN.encode())[:-12], "sales.csv: it seems truncated"),
        (bz2.compress(CLEAN.encode())[:-12], "sales.csv: it seems truncated"),
        (FORMS["zstd"][:-5], "sales.csv: it seems truncated"),
        (CLEAN.encode("utf-16")[:-1], "sales.csv: it seems truncated"),
        (bytes(range(256)) * 4, "not a text file"),
        ('[{"price": 1}]', "is JSON"),
        ("<!DOCTYPE html><p>Sign in", "is HTML"),
    ],
    # Compressed bytes hold the time, and parallel workers must agree on every test's name.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_faults_are_named(save, content, message):
    with pytest.raises(DaskbootError, match=message):
        prices(save(content))


def test_an_endless_row_is_refused(save):
    with pytest.raises(DaskbootError, match="row longer than"):
        open_source(save("x" * 3_000_000))
