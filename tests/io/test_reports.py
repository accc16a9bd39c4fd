"""Rows that are not data: totals, further headers and notes."""

import csv
import gzip
import io
import warnings

import dask
import numpy as np
import openpyxl
import pytest

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, values

A, B = [["a", 10], ["a", 25]], [["b", 31], ["b", 7]]
PRICES = [10, 25, 31, 7]
REPORTS = {
    "total": [*A, *B, ["Total", 73]],
    "total above notes": [*A, *B, ["TOTAL:", 73], ["", ""], ["Source: survey", ""]],
    "rate above notes": [*A, *B, ["Total", 20], ["Source: survey", ""], ["Year", 2024]],
    "rate first": [["Total", 20], *A, *B],
    "total first": [["Total", 73], *A, *B],
    "longer label": [*A, *B, ["Total (all regions)", 73]],
    "no label": [*A, *B, ["", 73]],
    "no label, first": [["", 73], *A, *B],
    "subtotals": [*A, ["a Total", 35], *B, ["b Total", 38], ["Grand Total", 73]],
    "subtotals alone": [*A, ["Subtotal", 35], *B, ["Subtotal", 38]],
    "subtotals above": [["Total a", 35], *A, ["Total b", 38], *B],
    "subtotals with no label": [*A, ["", 35], *B, ["", 38], ["", 73]],
    "counts": [*A, ["a Count", 2], *B, ["b Count", 2], ["Grand Count", 4]],
    "German": [*A, ["a Ergebnis", 35], *B, ["b Ergebnis", 38], ["Gesamtergebnis", 73]],
    "margins of pandas": [*A, *B, ["All", 18.25]],
    "total and average": [*A, *B, ["Total", 73], ["Average", 18.25]],
}


@pytest.fixture(params=["csv", "xlsx"])
def report(request, save):
    def write(rows, header=("region", "price")):
        if request.param == "csv":
            csv.writer(text := io.StringIO()).writerows([header, *rows])
            return save(text.getvalue())
        book = openpyxl.Workbook()
        for row in [header, *rows]:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save("a.xlsx")
        return "a.xlsx"

    return write


@pytest.mark.parametrize("kind", REPORTS)
def test_totals_are_named_unless_an_option_settles_them(report, kind):
    path = report(REPORTS[kind])
    with pytest.raises((DaskbootError, DaskbootWarning), match=r"totals.*--totals \"drop\""):
        values(path)
    with dask.config.set({"daskboot.text-block-bytes": 10}):
        assert values(read(path, totals="drop")) == PRICES
    assert len(values(read(path, totals="keep"))) > len(PRICES)


def test_leaving_out_the_grand_total_does_not_hide_subtotals(report):
    path = report(REPORTS["subtotals"])
    with pytest.warns(DaskbootWarning, match=r'Row 4 .*"a Total".*1 more'):
        values(path, "region != 'Grand Total'")
    assert values(path, "region in ('a', 'b')") == PRICES


def test_subtotals_on_two_levels(report):
    rows = [
        *(["north", *row] for row in (*A, ["a Total", 35], *B, ["b Total", 38])),
        ["north Total", "", 73],
        ["south", "Total Wine", 5],
        ["south", "Total Wine Total", 5],
        ["south Total", "", 5],
        ["Grand Total", "", 78],
    ]
    assert values(read(report(rows, ["zone", "firm", "price"]), totals="drop")) == [*PRICES, 5]


@pytest.mark.parametrize("size", [3, 2000])
def test_subtotals_in_a_long_file(save, size):
    groups = np.random.default_rng(0).integers(1, 99, (6000 // size, size))
    text = "".join(
        "".join(f"g{i},{x}\n" for x in group) + f"g{i} Total,{group.sum()}\n"
        for i, group in enumerate(groups)
    )
    with pytest.warns(DaskbootWarning, match=f"Row {size + 2} .*g0 Total"):
        values(save("region,price\n" + text))
    assert values(read("sales.csv", totals="drop")) == groups.ravel().tolist()


def test_a_sum_below_a_column_of_numbers(report):
    with pytest.warns(DaskbootWarning, match="Row 8 .* totals"):
        values(report([[x] for x in (3, 1, 4, 1, 5, 9, 23)], ["price"]))


@pytest.mark.parametrize(
    "rows",
    [
        [["BP", 10], ["Total", 25], ["Shell", 31]],
        [["Total Wine", 10], ["Bilirubin", 4], ["Bilirubin Total", 25], ["b", 31]],
        [["a", 1], ["b", 2], ["", 3]],
        [["all", 1], ["a", 1], ["b", 1], ["all", 1], ["b", 1]],
        [["a", 0], ["a", 0], ["b", 0], ["", 0]],
    ],
)
def test_data_that_only_looks_like_totals(report, rows):
    assert values(report(rows)) == values(read(report(rows), totals="drop")) == [x for _, x in rows]


def test_groups_with_such_names_seldom_add_up_by_chance(save):
    rng, named = np.random.default_rng(0), 0
    for _ in range(20):
        groups = rng.choice(["a", "b", "c", "All", "Total", ""], 40)
        rows = (f"{g},{x:.1f}\n" for g, x in zip(groups, rng.normal(50, 10, 40), strict=True))
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            values(save("region,price\n" + "".join(rows) + "a,1\n"))
        named += bool(told)
    assert named == 0


def test_further_header_rows(report):
    path = report([["Where?", "How much,\nin euros?"], ["QID1", "QID2"], *A, *B])
    row = 5 if path.endswith("csv") else 4
    with pytest.raises(DaskbootError, match=f"further header row, give --data-row {row}"):
        values(path)
    assert values(read(path, data_row=row)) == PRICES
    assert columns(read(path, header_row=0, data_row=row), ["column2"]) == {"column2": PRICES}


def test_years_in_a_second_header_row(report):
    path = report([["", 2023, 2024], ["a", 1, 5], ["b", 2, 9]], ["region", "price", "cost"])
    with pytest.warns(DaskbootWarning, match=r"further header row.*--data-row 3"):
        values(path)
    assert values(read(path, data_row=3)) == [1, 2]


def test_a_header_that_may_be_data(report):
    path = report([["b", 2400], ["c", 3100], ["d", 1200]], ["a", 1950])
    with pytest.warns(DaskbootWarning, match="1950 may be data"):
        open_source(path)
    assert read(path, header_row=1).columns == ["a", "1950"]


def test_a_repeated_header(report):
    path = report([*A, ["region", "price"], *B])
    with pytest.raises(DaskbootError, match=r"header is repeated.*price != 'price'"):
        values(path)
    assert values(path, "price != 'price'") == PRICES


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("block", [3, 11, 1000])
def test_notes_at_the_end(save, pack, block):
    path = save(pack(b"region,price\na,1\nb,2\nc,4\n\n(3 rows)\nby Ann, Bo, Cy\n\n"))
    with pytest.raises(DaskbootError, match="--footer-rows 2"):
        values(path)
    with dask.config.set({"daskboot.text-block-bytes": block}):
        assert values(read(path, footer_rows=2)) == [1, 2, 4]


@pytest.mark.parametrize(
    "text",
    [
        '"price" "n"\n"Fiat 128" 21 6\n"Ford" 22 4\n',
        '"price";"n"\n"7";21;6,5\n"3";22;4\n',
        "price\tn\nFiat 128\t21\t6\nFord\t22\t4\n",
        '"price"\n"Fiat" 21\n"Ford" 22\n',
    ],
)
def test_row_names_from_r(save, text):
    assert values(save(text)) == [21, 22]


def test_row_names_that_cannot_be_told(save):
    path = save("price\tnote\n2\t22\t\n1\t20\t\n")
    with pytest.warns(DaskbootWarning, match="row names"):
        values(path)
    assert values(read(path, row_names=True)) == [22, 20]
    assert values(read(path, row_names=False)) == [2, 1]
    assert values(read(save("price n\nFiat 21 6\nFord 22 4\n"), row_names=True)) == [21, 22]
