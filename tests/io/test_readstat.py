"""SAS, Stata and SPSS files."""

import io
from datetime import date, datetime, time, timedelta
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source, read
from tests.io.support import columns, parts, prices, values

ROWS = [(["007", "NA", None, "b"][i % 4], None if i % 5 == 0 else i / 4) for i in range(200)]
FRAME = pd.DataFrame(
    {
        "REGION": [region or "" for region, _ in ROWS],
        "PRICE": [price for _, price in ROWS],
        "YEAR": [2023, 2024] * 100,
        "DAY": date(2024, 1, 2),
    }
)
WRITERS = {
    "a.sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path),
    "packed.sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path, compress=True),
    "v5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "v8.xpt": lambda frame, path: pyreadstat.write_xport(frame, path),
    "a.dta": lambda frame, path: pyreadstat.write_dta(frame, path),
    "old.dta": lambda frame, path: pyreadstat.write_dta(frame, path, version=10),
    "a.sav": lambda frame, path: pyreadstat.write_sav(frame, path, row_compress=True),
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "a.por": lambda frame, path: pyreadstat.write_por(frame, path),
}

pytestmark = pytest.mark.usefixtures("save")


@pytest.fixture(params=WRITERS)
def path(request, save):
    WRITERS[request.param](FRAME, request.param)
    return request.param


def test_rows_come_in_order_and_in_pieces(path):
    with dask.config.set({"daskboot.partition-rows": 30}):
        assert prices(path) == ROWS
        assert len(parts(path, ["price"])) == (1 if path.endswith("por") else 7)


def test_types(path):
    source = open_source(path, "year > 2023 and day = '2024-01-02'")
    assert source.numeric == ["PRICE", "YEAR"]
    assert source.untyped
    found = columns(source, keys=["year"], others=["day"])
    assert found == {"year": ["2024"] * 100, "day": [date(2024, 1, 2)] * 100}
    with pytest.raises(DaskbootError, match="holds text"):
        columns(path, ["region"])


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_truncated_files_are_named(path, share):
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(DaskbootError, match=f"{path}: it seems truncated"):
        prices(path)


def test_a_stream_is_known_by_its_signature():
    pyreadstat.write_dta(FRAME, "a.dta")
    assert prices(io.BytesIO(Path("a.dta").read_bytes())) == ROWS


@pytest.mark.parametrize("rows", [1, 3, 10, 11])
def test_the_padding_of_a_transport_file_is_not_rows(rows):
    pyreadstat.write_xport(pd.DataFrame({"price": range(rows)}), "a.xpt")
    assert values("a.xpt") == list(range(rows))


def test_a_transport_file_with_two_data_sets():
    pyreadstat.write_xport(FRAME, "a.xpt", file_format_version=5)
    content = Path("a.xpt").read_bytes()
    Path("a.xpt").write_bytes(content + content[240:])
    with pytest.raises(DaskbootError, match="several data sets"):
        values("a.xpt")


@pytest.mark.parametrize(
    ("write", "format"),
    [
        *(
            (pyreadstat.write_sas7bdat, format)
            for format in ("MONYY7.", "YYQ6.", "WORDDATE18.", "YYMMDD10.")
        ),
        (pyreadstat.write_xport, "MONYY7."),
        (pyreadstat.write_dta, "%tdDD/NN/CCYY"),
        (pyreadstat.write_dta, "%td"),
    ],
)
def test_each_date_format_gives_dates(write, format):
    write(pd.DataFrame({"day": [0, None, 366]}), "a", variable_format={"day": format})
    assert columns("a", keys=["day"]) == {"day": [date(1960, 1, 1), None, date(1961, 1, 1)]}


def test_declared_missing_values():
    frame = pd.DataFrame({"price": [1.0, 99.0]})
    pyreadstat.write_sav(frame, "a.sav", missing_ranges={"price": [99]})
    special = pd.DataFrame({"price": [1.0, "a"]})
    pyreadstat.write_dta(special, "a.dta", missing_user_values={"price": ["a"]})
    assert values("a.sav") == values("a.dta") == [1, None]


@pytest.mark.parametrize("name", ["a.sav", "a.dta"])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({1: "placebo", 2: "active"}, ["active", "placebo"]),
        ({1: "placebo"}, ["2", "1"]),
        ({1: "same", 2: "same"}, ["2", "1"]),
    ],
)
def test_value_labels_name_the_groups_if_they_name_each(name, labels, expected):
    write = pyreadstat.write_sav if name == "a.sav" else pyreadstat.write_dta
    write(
        pd.DataFrame({"arm": [2, 1], "price": [5, 6]}), name, variable_value_labels={"arm": labels}
    )
    assert columns(name, keys=["arm"]) == {"arm": expected}
    assert columns(name, ["arm"]) == {"arm": [2, 1]}
    assert values(name, "arm = 1") == [6]


def test_value_labels_keep_the_order_of_their_codes():
    frame = pd.DataFrame({"arm": [2, 1] * 200 + [3], "price": range(401)})
    pyreadstat.write_sav(frame, "a.sav", variable_value_labels={"arm": {2: "active", 1: "placebo"}})
    (part,) = parts("a.sav", keys=["arm"])
    assert part["arm"].type.ordered
    assert part["arm"].chunk(0).dictionary.to_pylist() == ["placebo", "active", "3"]
    assert values("a.sav", "arm in ('placebo') and price < 4") == [1, 3]


def test_encoding_of_a_file_that_does_not_declare_it():
    pyreadstat.write_xport(pd.DataFrame({"region": ["Z?rich"], "price": [1.0]}), "a.xpt")
    Path("a.xpt").write_bytes(Path("a.xpt").read_bytes().replace(b"Z?", b"Z\xfc"))
    with pytest.raises(DaskbootError, match="--encoding"):
        prices("a.xpt")
    for encoding in ("latin1", "cp1252"):
        assert prices(read("a.xpt", encoding=encoding)) == [("Zürich", 1)]


@pytest.mark.parametrize(
    ("write", "format", "stored", "expected"),
    [
        (pyreadstat.write_xport, "DATETIME20.", 90_000.5, datetime(1960, 1, 2, 1, 0, 0, 500_000)),
        (pyreadstat.write_xport, "DTDATE9.", 90_000, date(1960, 1, 2)),
        (pyreadstat.write_xport, "DATE9.", -0.5, date(1959, 12, 31)),
        (pyreadstat.write_xport, "TIME8.", 3600, time(1)),
        (pyreadstat.write_xport, "TIME8.", 90_000, timedelta(hours=25)),
        (pyreadstat.write_xport, "HHMM5.", -60, timedelta(minutes=-1)),
        (pyreadstat.write_sav, "ADATE10", 13_923_532_800, date(2024, 1, 2)),
        (pyreadstat.write_sav, "DATETIME20", 13_923_532_801, datetime(2024, 1, 2, 0, 0, 1)),
        (pyreadstat.write_sav, "DTIME12", 180_000, timedelta(hours=50)),
        (pyreadstat.write_dta, "%tc", 1500, datetime(1960, 1, 1, 0, 0, 1, 500_000)),
        (pyreadstat.write_dta, "%tcHH:MM", 60_000, time(0, 1)),
    ],
)
def test_dates_and_times(write, format, stored, expected):
    write(pd.DataFrame({"t": [None, float(stored)]}), "a", variable_format={"t": format})
    assert columns("a", keys=["t"]) == {"t": [None, expected]}


def test_one_late_time_over_a_day_makes_them_all_durations():
    frame = pd.DataFrame({"price": [3600.0] * 300 + [90_000.0]})
    pyreadstat.write_sav(frame, "a.sav", variable_format={"price": "TIME8"})
    with dask.config.set({"daskboot.partition-rows": 100}):
        keys = columns("a.sav", keys=["price"])["price"]
        assert set(keys) == {timedelta(hours=1), timedelta(hours=25)}
        assert values("a.sav", "price > '02:00'") == [90_000]


def test_columns_that_nothing_names_are_not_decoded():
    frame = pd.DataFrame({"price": [1.0, 2.0], "day": [0, 1e30], "note": ["Z?rich", "a"]})
    pyreadstat.write_xport(frame, "a.xpt", variable_format={"day": "DATE9."})
    Path("a.xpt").write_bytes(Path("a.xpt").read_bytes().replace(b"Z?", b"Z\xfc"))
    assert values("a.xpt") == [1, 2]
    assert values("a.xpt", "day > '2024-01-01'") == [2]
    with pytest.raises(DaskbootError, match="outside the years 1 to 9999"):
        columns("a.xpt", keys=["day"])


def test_a_stata_float_is_compared_in_its_own_precision():
    frame = pd.DataFrame({"price": [1, 2, 3], "dose": np.float32([0.05, 0.1, 0.2])})
    frame.to_stata("a.dta")
    frame.assign(dose=[0.05, 0.1, 0.2]).to_stata("b.dta")
    assert values("*.dta", "dose <= 0.1") == [1, 2] * 2
    assert values("*.dta", "dose in (0.1, 0.2)") == [2, 3] * 2


@pytest.mark.parametrize(
    ("second", "agrees"),
    [
        ({1: "F", 2: "M"}, False),
        ({0: "M", 1: "F"}, False),
        ({3: "M"}, False),
        ({1: "m", 2: "F", 9: "Refused"}, True),
        ({}, True),
    ],
)
def test_labels_that_disagree_are_named(second, agrees):
    frame = pd.DataFrame({"sex": [1.0, 2.0], "price": [1.0, 2.0]})
    for name, labels in (("a.sav", {1: "M", 2: "F"}), ("b.sav", second)):
        pyreadstat.write_sav(frame, name, variable_value_labels={"sex": labels} if labels else None)
    assert values("*.sav") == [1, 2, 1, 2]
    if agrees:
        assert values("*.sav", "sex = 1") == [1, 1]
    else:
        with pytest.warns(DaskbootWarning, match=r'labels of "sex" disagree.*a\.sav.*b\.sav'):
            values("*.sav", "sex = 1")


def test_the_weight_of_an_spss_file_is_named():
    frame = pd.DataFrame({"note": ["x" * 20, "y"], "price": [1.0, 2.0], "n": [9.0, 1.0], "z": 0.0})
    pyreadstat.write_sav(frame, "a.sav")
    content = bytearray(Path("a.sav").read_bytes())
    content[76] = 5  # The text fills three places in a row.
    Path("a.sav").write_bytes(content)
    with pytest.warns(DaskbootWarning, match='the weight "n"'):
        values("a.sav")
    assert columns("a.sav", ["price", "n"])["n"] == [9, 1]
