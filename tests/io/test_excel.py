from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest

from daskboot.errors import DaskbootError
from daskboot.io import open_source, read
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
        open_source([paths[0], workbook([["cost"], [1]], name="b.xlsx")])


def test_truncated_and_empty_workbooks():
    with pytest.raises(DaskbootError, match="is empty"):
        open_source(workbook([]))
    Path("a.xlsx").write_bytes(Path(workbook(TABLE)).read_bytes()[:-300])
    with pytest.raises(DaskbootError, match=r"a\.xlsx: it seems truncated"):
        open_source("a.xlsx")


def test_a_sheet_too_large_to_hold_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD100000"] = 1
    book.save("a.xlsx")
    with pytest.raises(DaskbootError, match="reaches to XFD100000"):
        open_source("a.xlsx")
