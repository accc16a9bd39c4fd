from datetime import date
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from daskboot.errors import DaskbootError
from daskboot.io import open_source, read
from tests.io.support import columns, values

FRAME = pd.DataFrame(
    {
        "price": [0, 1, 2, 3],
        "region": ["north", "O'Hare", "NA", None],
        "unit cost": [0.1, -2.0, None, 10.0],
        "day": pd.to_datetime(["2024-01-02", "2024-01-31", "2024-02-01", None]),
        "ok": [True, False, True, False],
    }
)

CONDITIONS = {
    "price > 1": [2, 3],
    "1 < price": [2, 3],
    "0<price<=2": [1, 2],
    "price = 1 or price == 2 and ok": [1, 2],
    "(price eq 1 OR price EQ 2) & ok": [2],
    "price ^= 1 and price <> 2 && price ne 3": [0],
    "price between 1 and 2": [1, 2],
    "price not between 1 and 2": [0, 3],
    "price in (0, 3.0, 1e30)": [0, 3],
    "price in (1 2)": [1, 2],
    "price > `unit cost`": [1],
    'region == "north"': [0],
    '"north" == region': [0],
    "region = 'O''Hare'": [1],
    "region in ['NA', 'x']": [2],
    "region != 'north'": [1, 2, 3],
    "region not in ('north', 'NA')": [1, 3],
    "region is null": [3],
    "region = ''": [3],
    "`unit cost` = 0.1": [0],
    '"unit cost" >= -2': [0, 1, 3],
    "'unit cost'n = .": [2],
    "`unit cost` is not missing": [0, 1, 3],
    "not `unit cost` < 5": [2, 3],
    "day >= '2024-01-31'": [1, 2],
    "day = 2024-01-02": [0],
    "day < '2024-01-31 00:01'": [0, 1],
    "day is null": [3],
    "!ok": [1, 3],
    "ok = TRUE": [0, 2],
    "price > 9": [],
    "price": [1, 2, 3],
    "`unit cost` and not price": [0],
    ". < `unit cost` < 5": [0, 1],
    "not missing(region) and MISSING('unit cost'n)": [2],
    "day = '31JAN2024'd": [1],
    'day < "31jan2024:00:01"DT': [0, 1],
}


@pytest.fixture(scope="module", params=["pandas", "dask", "arrow", "parquet", "csv", "xlsx"])
def data(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("where") / f"a.{request.param}"
    match request.param:
        case "pandas":
            return FRAME
        case "dask":
            return dd.from_pandas(FRAME, 2)
        case "arrow":
            return pa.table(FRAME)
        case "parquet":
            FRAME.to_parquet(path)
        case "csv":
            FRAME.to_csv(path, index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
        case "xlsx":
            FRAME.to_excel(path, index=False)
    return open_source(path)


def test_every_kind_of_data_keeps_the_same_rows(data):
    assert {where: columns(data, ["price"], where=where) for where in CONDITIONS} == {
        where: {"price": kept} for where, kept in CONDITIONS.items()
    }


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("price > '1'", "without quotes"),
        ("day > '31/01/2024'", "Write a date as"),
        ("region > day", "values of one kind"),
        ("region > 1", "text"),
    ],
)
def test_unlike_things_are_not_compared(data, where, message):
    with pytest.raises(DaskbootError, match=message):
        values(data, where)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("", "must be a condition"),
        (FRAME.ok, "must be a condition"),
        ("prize > 1", 'Did you mean "price"'),
        ("region = north", "put it in quotes: 'north'"),
        ("price >", "it ends where a column or a value should be"),
        ("price * 2 > 1", "without arithmetic"),
        ("price -1 > 1", "without arithmetic"),
        ("(price > 1", r'"\)" should be'),
        ("price in (1, 2", "it ends"),
        ("region = 'north", "Cannot read"),
        ("price > 1; price", "it has ;"),
        ("1 = 1", "names no column"),
        ("price < null", "is not null"),
        ("price ne .A", "is missing"),
        ("day > '31JAN24'd", "is not a date like"),
        ("print('x')", r"calls print\(\)"),
        ("price.real > 0", "No column"),
        ("(" * 2000, "nested too deeply"),
    ],
)
def test_wrong_conditions(where, message):
    with pytest.raises(DaskbootError, match=message):
        open_source(FRAME, where)


@pytest.mark.parametrize(
    ("cells", "where"),
    [
        (pa.array([0.2, 0.1], pa.float32()), "x = 0.1"),
        (pa.array([Decimal("0.20"), Decimal("1.15")]), "x = 1.15"),
        (pa.array([2**53, 2**53 + 1]), f"x = {2**53 + 1}"),
        (pa.array([200, 1], pa.uint8()), "x > -1 and x < 2"),
        (pa.array([1.0, float("nan")]), "x is null"),
        (pa.array([date(2024, 1, 1), date(2024, 1, 2)]), "x > '2024-01-01 12:00'"),
        (pa.array([0, 3600], pa.timestamp("s", "Europe/Berlin")), "x = '1970-01-01 02:00'"),
        (pa.array(["a", "b"]).dictionary_encode(), "x > 'a'"),
    ],
)
def test_types(cells, where):
    assert values(pa.table({"price": [0, 1], "x": cells}), where) == [1]


def test_ordered_categories_are_not_compared_by_the_alphabet():
    size = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    with pytest.raises(DaskbootError, match="alphabet"):
        values(pd.DataFrame({"price": [0, 1], "size": size}), "size > 'low'")


def test_bins_can_be_tested_only_for_missing_values():
    frame = pd.DataFrame({"price": [0, 1], "bin": pd.cut([1, 9], [0, 5])})
    assert values(frame, "bin is null") == [1]
    with pytest.raises(DaskbootError, match="Convert the column"):
        values(frame, "bin = '(0, 5]'")


def test_columns_of_an_array():
    assert columns(np.array([[1, 2], [3, 4]]), [1], where="`0` > 1") == {1: [4]}


def test_text_keys_and_numbers_in_one_column(save):
    path = save("code,price\n007,1\n7,2\n10,3\nx,none\n")
    assert values(path, "code = '007'") == [1]
    assert columns(path, ["price"], ["code"], where="code != 'x' and code < 8") == {
        "price": [1, 2],
        "code": ["007", "7"],
    }


def test_conditions_add_up_and_leave_their_source_alone(save):
    source = read(save("price\n1\n2\n3\n"), where="price > 1")
    assert values(source, "price < 3") == [2]
    assert values(source) == [2, 3]
