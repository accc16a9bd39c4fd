"""One table, in every format and partitioned by any column, with each column in each role."""

import os
from functools import cache, partial
from pathlib import Path

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyreadstat
import pytest
from deltalake import write_deltalake

import daskboot as db
from tests.helpers import allow_notes
from tests.io.support import columns

pytestmark = allow_notes

ROWS = 120


def table():
    generator = np.random.default_rng(0)
    pick = partial(generator.choice, size=ROWS)
    return pd.DataFrame(
        {
            "id": np.arange(ROWS),
            "y": generator.integers(1, 8000, ROWS) / 4,
            "won": pick([0, 1]),
            "dose": pick([1, 2, 10]),
            "share": pick([0.5, 1, 2.25]),
            "flag": pick([False, True]),
            "day": pd.to_datetime(pick(["2023-12-30", "2024-01-02", "2024-03-01"])),
            "kind": pick(["b", "a", "c d"]),
            "sick": pick(["yes", "no"]),
            "team": pd.Series(pick([3, 7, 11, 20]), dtype="Int64").mask(pick(10) == 0),
        }
    )


FRAME = table()
NUMBERS = ["dose", "share", "flag", "team"]
COLUMNS = [*NUMBERS, "day", "kind", "sick"]


def position_of_values(values, y):
    """Needs the order of the values, and tells numbers from their text."""
    return y @ np.unique(values, return_inverse=True)[1]


def roles(column):
    """Each request in which the column has a meaning, and whether the draws follow its text."""
    yield "by", {"columns": "y", "by": column}, True
    yield "within", {"columns": "y", "within": column}, True
    yield "between", {"columns": "y", "between": column}, True
    yield "unit", {"columns": "y", "scheme": db.Units(column)}, False
    yield "half a unit", {"columns": "y", "scheme": db.Units([column, "won"])}, False
    yield "predictor", {"columns": ["y", column], "statistic": "ols"}, False
    yield "function", {"columns": [column, "y"], "statistic": position_of_values}, False
    yield "time", {"columns": "y", "scheme": db.MovingBlock(3, column)}, False
    yield "answer", {"statistic": {"a": ([column, "won"], "accuracy")}}, False
    yield "both", {"columns": ["y", column], "statistic": "ols", "within": column}, True
    if column != "team":
        yield "survey", {"columns": "y", "scheme": db.Survey(strata=column)}, True
    if column in NUMBERS:
        yield "value", {"columns": column}, False
        yield "weights", {"columns": "y", "weights": column}, False
    if column in [*NUMBERS, "day"]:
        yield "score", {"columns": ["won", column], "statistic": "auc"}, False
    if column in ("flag", "sick"):
        positive = "yes" if column == "sick" else None
        yield "label", {"columns": [column, "y"], "statistic": "auc", "positive": positive}, False


def saved(write, name):
    def save():
        write(name)
        return name

    return save


def delta(name, by=None):
    write_deltalake(name, FRAME, partition_by=by)


def iceberg(name, by=None):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog, rows = SqlCatalog("test", uri="sqlite:///:memory:"), pa.table(FRAME)
    catalog.create_namespace("shop")
    lake = catalog.create_table("shop.sales", rows.schema, f"file://{os.path.abspath(name)}")
    lake.append(rows)


def text_folders(name, by):
    for value, rows in FRAME.groupby(by, dropna=False):
        spelt = "__HIVE_DEFAULT_PARTITION__" if pd.isna(value) else value
        spelt = spelt.date() if by == "day" else spelt
        (folder := Path(name, f"{by}={spelt}")).mkdir(parents=True)
        rows.drop(columns=by).to_csv(folder / "part.csv", index=False)


def without_booleans():
    """SAS, Stata and SPSS have none."""
    return FRAME.astype({"flag": float, "team": float})


FORMATS = {
    "arrow": lambda: pa.table(FRAME),
    "polars": lambda: pl.from_pandas(FRAME).lazy(),
    "dask": lambda: dd.from_pandas(FRAME, 3),
    "duckdb": lambda: duckdb.from_df(FRAME),
    "records": lambda: pa.table(FRAME).to_pylist(),
    "dataset": lambda: ds.dataset(saved(FRAME.to_parquet, "a.parquet")()),
    "csv": saved(partial(FRAME.to_csv, index=False), "a.csv"),
    "capitals": saved(partial(FRAME.rename(columns=str.upper).to_csv, index=False), "a.csv"),
    "semicolons": saved(partial(FRAME.to_csv, index=False, sep=";", decimal=","), "a.csv"),
    "jsonl": saved(
        partial(FRAME.to_json, orient="records", lines=True, date_format="iso"), "a.jsonl"
    ),
    "parquet": saved(partial(FRAME.to_parquet, row_group_size=11), "a.parquet"),
    "feather": saved(FRAME.to_feather, "a.feather"),
    "excel": saved(partial(FRAME.to_excel, index=False), "a.xlsx"),
    "stata": saved(partial(without_booleans().to_stata, write_index=False), "a.dta"),
    "spss": saved(partial(pyreadstat.write_sav, without_booleans()), "a.sav"),
    "sas": saved(partial(pyreadstat.write_xport, without_booleans()), "a.xpt"),
    "delta": saved(delta, "t"),
    "iceberg": saved(iceberg, "t"),
}
PARTITIONED = {
    "hive": lambda name, by: FRAME.to_parquet(name, partition_cols=[by]),
    "text": text_folders,
    "delta": delta,
}
OWN_SPELLING = {
    "flag": ("jsonl", "excel", "stata", "spss", "sas", "hive"),
    "day": ("jsonl", "hive"),
    "share": ("semicolons",),
}
"""Where a key is written in other letters than pandas', and so has other draws."""


def summary(data, request):
    found = db.bootstrap(data, **request, n_resamples=40, seed=1).summary
    return found.loc[:, "statistic":].drop(columns="note")


@cache
def expected(column, role, order):
    request = next(request for name, request, _ in roles(column) if name == role)
    return summary(FRAME.iloc[list(order)], request)


def check(data, kind, column, order):
    for role, request, follows_text in roles(column):
        found, wanted = summary(data, request), expected(column, role, order)
        if follows_text and kind in OWN_SPELLING.get(column, ()):
            found, wanted = (own[["statistic", "estimate", "n_rows"]] for own in (found, wanted))
        pd.testing.assert_frame_equal(found, wanted, rtol=1e-9, atol=1e-9, obj=f"{column}, {role}")


def pairs(kinds):
    """Each kind with each column. The quick tests take one column of each kind, in turn."""
    return [
        pytest.param(kind, column, marks=[] if place == turn % len(COLUMNS) else pytest.mark.slow)
        for turn, kind in enumerate(kinds)
        for place, column in enumerate(COLUMNS)
    ]


@pytest.mark.parametrize(("kind", "column"), pairs(FORMATS))
def test_every_format_gives_the_summary_of_the_frame(save, kind, column):
    check(FORMATS[kind](), kind, column, tuple(range(ROWS)))


@pytest.mark.parametrize(("kind", "column"), pairs(PARTITIONED))
def test_a_column_means_the_same_when_it_partitions_the_table(save, kind, column):
    PARTITIONED[kind]("t", column)
    check("t", kind, column, tuple(map(int, columns("t", ["id"])["id"])))
