import re
from datetime import date, datetime
from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pytest
import xlsxwriter

from daskboot.errors import DaskbootError
from daskboot.io import open_source, read
from daskboot.io.excel.workbook import load_sheet
from daskboot.io.listing import list_files
from daskboot.io.options import Options
from tests.io.support import columns, prices, values

TABLE = [["region", "price"], ["007", 1.234], [7, -2], ["NA", None], ["a", 1e-20]]
ROWS = [("007", 1.234), ("7", -2), ("NA", None), ("a", 1e-20)]

pytestmark = pytest.mark.usefixtures("save")


def workbook(*sheets, name="a.xlsx", merge=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for i, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"S{i}")
        for row in rows:
            sheet.append(row)
    if merge:
        book.worksheets[0].merge_cells(merge)
    book.save(name)
    return name


@pytest.mark.parametrize(
    "sheets",
    [
        [TABLE],
        [[["Sales"], [], *TABLE]],
        [[[], *([None, *row] for row in TABLE)]],
        [[[" Region", "PRICE "], TABLE[1], [], [" ", None], *TABLE[2:]]],
        [[*TABLE[:2], [" 7 ", " -2,0"], ["NA", "."], TABLE[4]]],
        [[["Notes"], ["Version", 3]], TABLE],
        [TABLE, [["code", "rate"], ["a", 1], ["b", 2]], []],
    ],
    ids=["clean", "title", "offset", "padded", "numbers as text", "notes first", "other table"],
)
def test_each_form_gives_the_clean_rows(sheets):
    source = open_source(workbook(*sheets))
    assert prices(source) == ROWS
    assert len(source.columns) == 2


@pytest.mark.parametrize("name", ["sales.ods", "sales.xls", "sales.xlsb"])
def test_other_workbook_formats(save, name):
    path = Path(__file__).parent / "data" / name
    assert prices(path) == ROWS
    assert columns(path, others=["day"])["day"] == [datetime(2024, 1, day) for day in (1, 2, 3, 4)]
    with pytest.raises(DaskbootError, match="truncated"):
        prices(save(path.read_bytes()[:1500], name))


def test_like_sheets_need_a_choice():
    path = workbook(TABLE, [TABLE[0], ["x", 1], ["y", 2]])
    with pytest.raises(DaskbootError, match=r"S1, S2.*--sheet"):
        open_source(path)
    for sheet in ("S2", "s2", 2, "2"):
        assert values(read(path, sheet=sheet)) == [1, 2]
    with pytest.raises(DaskbootError, match='No sheet "3"'):
        read(path, sheet=3)


def test_a_merged_label_covers_its_rows():
    path = workbook([TABLE[0], ["a", 1], [None, 2], ["b", 3]], merge="A2:A3")
    assert prices(path) == [("a", 1), ("a", 2), ("b", 3)]


def test_a_merged_number_chooses_all_its_rows_but_is_one_value():
    path = workbook([["year", "price"], [2023, 1], [None, 2], [2024, 3]], merge="A2:A3")
    assert values(path, "year = 2023") == [1, 2]
    assert columns(path, ["year"]) == {"year": [2023, None, 2024]}


def test_a_condition_does_not_let_totals_in():
    with pytest.raises(DaskbootError, match="totals"):
        values(workbook([*TABLE, ["Total", 5]]), "region != 'a'")


def test_dates_and_booleans():
    path = workbook([["day", "ok", "n"], [date(2024, 1, 2), True, 10], ["2024-01-03", False, 9]])
    assert columns(path, ["ok"], ["day"], ["n"]) == {
        "ok": [True, False],
        "day": ["2024-01-02", "2024-01-03"],
        "n": [10, 9],
    }
    assert columns(path, others=["day"])["day"] == [datetime(2024, 1, 2), datetime(2024, 1, 3)]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (["b", "abc"], r'a.xlsx \(sheet "S1"\), row 7, has the text "abc"'),
        (["b", "1,234"], "row 7.*ambiguous"),
        (["b", "#DIV/0!"], 'row 7, has the text "#DIV/0!"'),
        (["b", "=B2+B3"], "row 7.*formula never calculated"),
        (["Total", 5], "Row 7.*totals"),
    ],
)
def test_faults_are_named(last, message):
    with pytest.raises(DaskbootError, match=message):
        prices(workbook([*TABLE, [], last]))


def test_several_workbooks():
    paths = [workbook(TABLE), workbook([row[::-1] for row in TABLE], name="b.xlsx")]
    assert prices(paths, "price < 0") == [("7", -2)] * 2
    with pytest.raises(DaskbootError, match=r"b\.xlsx.*differ"):
        values([paths[0], workbook([["cost"], [1]], name="b.xlsx")])
    wider = workbook([["note", "price"], ["x", 9]], name="b.xlsx")
    assert values([paths[0], wider, workbook([], name="c.xlsx")], "price > 1") == [1.234, 9]


def test_truncated_and_empty_workbooks():
    with pytest.raises(DaskbootError, match="is empty"):
        open_source(workbook([]))
    Path("a.xlsx").write_bytes(Path(workbook(TABLE)).read_bytes()[:-300])
    with pytest.raises(DaskbootError, match=r"a\.xlsx: it seems truncated"):
        open_source("a.xlsx")


def edited(path, edit, part="xl/worksheets/sheet1.xml"):
    with ZipFile(path) as old, ZipFile("edited.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name == part else old.read(name))
    return "edited.xlsx"


def with_prefix(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


SPELLINGS = {
    "plain": lambda xml: xml,
    "prefix": with_prefix,
    "type first": lambda xml: re.sub(rb'<c (r="\w+") (t="\w+")', rb"<c \2 \1", xml),
    "no places": lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
    "indented": lambda xml: xml.replace(b"><v", b">\n  <v"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("cell", "text"), [("#DIV/0!", "#DIV/0!"), ("=B2", "never calculated")])
def test_failed_formulas_are_seen_in_any_spelling_of_the_xml(spelling, cell, text):
    path = edited(workbook([TABLE[0], ["a", 1], ["b", 2], ["c", cell]]), SPELLINGS[spelling])
    with pytest.raises(DaskbootError, match=f"row 4.*{text}"):
        values(path)


def test_the_zeros_that_xlsxwriter_stores_for_formulas_are_not_data():
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["region", "price", "given", "label"])
        for i in range(1, 4):
            sheet.write_row(i, 0, ["a", "=1+1" if i > 1 else 5])
            sheet.write_formula(i, 2, f"={i}-1", value=i - 1)
            sheet.write_formula(i, 3, '="x"')
    with pytest.raises(DaskbootError, match=r"row 3.*never calculated.*--missing-value"):
        values("a.xlsx")
    with pytest.raises(DaskbootError, match=r'"label".*row 2.*never calculated'):
        columns("a.xlsx", keys=["label"])
    assert values(read("a.xlsx", missing_values="#formula never calculated")) == [5, None, None]
    assert columns("a.xlsx", ["given"]) == {"given": [0, 1, 2]}


@pytest.mark.parametrize("spelling", ["plain", "prefix"])
@pytest.mark.parametrize("place", ["A1048576", "BA1048576", "XFD1048576"])
def test_a_stray_note_far_away_costs_no_rectangle(place, spelling):
    book = openpyxl.load_workbook(
        workbook([TABLE[0], ["a", 1], [None, 2], ["b", 4]], merge="A2:A3")
    )
    book.active[place] = "checked"
    book.active["C900000"].number_format = "0.00"
    book.save("a.xlsx")
    path = edited("a.xlsx", SPELLINGS[spelling])
    assert len(load_sheet(*list_files([path], None), Options()).rows) < 300
    assert values(path) == [1, 2, 4, None]
    assert prices(read(path, footer_rows=1)) == [("a", 1), ("a", 2), ("b", 4)]


def test_rows_far_down_keep_their_numbers():
    book = openpyxl.Workbook()
    for i, row in enumerate([*TABLE, ["b", "see above"]]):
        for j, cell in enumerate(row):
            book.active.cell(500_000 + i * 1000, 700 + j, cell)
    book.save("a.xlsx")
    with pytest.raises(DaskbootError, match=r"row 505000.*see above.*--footer-rows 1"):
        values(read("a.xlsx", header_row=500_000))
    assert prices(read("a.xlsx", header_row=500_000, footer_rows=1)) == ROWS


def test_a_sheet_too_large_to_hold_is_refused():
    book = openpyxl.Workbook()
    for i in range(1, 8000):
        book.active.cell(i * 100, i, 1)
    book.save("a.xlsx")
    with pytest.raises(DaskbootError, match="over 50,000,000 cells"):
        open_source("a.xlsx")


@pytest.mark.parametrize("format", ["[h]:mm:ss", "h:mm"])
def test_times_over_a_day(format):
    book = openpyxl.load_workbook(workbook([["price"], [1 / 24], [25 / 24], [2], [100.5]]))
    for (cell,) in book.active["A2:A5"]:
        cell.number_format = format
    book.save("a.xlsx")
    assert values("a.xlsx") == [3600, 90_000, 172_800, 100.5 * 86_400]
    assert values("a.xlsx", "price = '25:00'") == [90_000]
