"""A run that is stopped while it reads does not read the same files again."""

import datetime
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.checkpoint import UnstorableError
from daskboot.checkpoint.pieces import read_piece, write_piece
from daskboot.engine.table.content import content_of
from tests.checkpoint.support import assert_same, stopped_after
from tests.helpers import allow_notes, engine, study_frame, task_names

pytestmark = allow_notes
FILES = 20
OPTIONS = {"n_resamples": 30, "seed": 1, "progress": False}


@pytest.fixture
def table(tmp_path):
    frame, folder = study_frame(4000), tmp_path / "table"
    frame["user"] %= 50
    folder.mkdir()
    for number, rows in enumerate(np.array_split(frame.index, FILES)):
        frame.loc[rows].to_parquet(folder / f"{number}.parquet", compression=None, index=False)
    with engine(partition_rows=200):
        yield folder


def resumed(table, **options):
    with task_names() as names:
        found = db.bootstrap(table, checkpoint=table.parent / "kept", **options | OPTIONS)
    assert_same(found, db.bootstrap(table, **options | OPTIONS))
    return names


def stop(pieces, table, kind="", **options):
    with stopped_after(pieces, kind):
        db.bootstrap(table, checkpoint=table.parent / "kept", **options | OPTIONS)


@pytest.mark.parametrize("by", ["region", "day"])
def test_counting_goes_on_where_it_stopped(table, by, monkeypatch):
    stop(3, table, columns="x", by=by)
    hashed = []
    monkeypatch.setattr(
        "daskboot.engine.table.counted.content_of",
        lambda *own: hashed.append(1) or content_of(*own),
    )
    resumed(table, columns="x", by=by)
    assert len(hashed) == FILES // 4
    assert resumed(table, columns="x", by=by) == []


def test_merged_counts_are_kept_once(table):
    with engine(task_rows=200):
        resumed(table, columns="x", by="user")
        assert len(list(table.parent.glob("kept/*-scan-*"))) == 1
        assert "count-encode" not in resumed(table, columns="x", by="user")


def test_the_levels_of_a_regression_are_found_once(table):
    options = {"columns": ["y", "x", "region"], "statistic": "ols"}
    assert "levels" in resumed(table, **options)
    assert "levels" not in resumed(table, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "mean", "scheme": db.Units("user"), "between": "arm"},
        {"statistic": "p90", "scheme": db.Units("user"), "interval": "bca"},
        {"statistic": "median", "scheme": db.Units("user", aggregate="first")},
    ],
    ids=["mean", "quantile", "aggregate"],
)
def test_units_are_reduced_in_rounds(table, options, short_pieces):
    options = options | {"columns": "y"}
    with engine(task_rows=80, keep_bytes=0):
        whole = resumed(table, **options).count("reduce-units")
        tables = {path.stem.rpartition("_")[2] for path in table.parent.glob("kept/*-units-*")}
        assert len(tables) <= 2  # One for each reduction, and none of an earlier round.
        for path in table.parent.glob("kept/*"):
            path.unlink()
        stop(13, table, "units", **options)
        assert 0 < resumed(table, **options).count("reduce-units") < whole - 4
        assert "reduce-units" not in resumed(table, **options)


@pytest.mark.slow
def test_a_cluster_takes_over_the_units(table, short_pieces, two_workers):
    options = {"columns": "y", "scheme": db.Units("user"), "interval": "bca"}
    with engine(task_rows=80):
        stop(7, table, "units", **options)
        resumed(table, client=two_workers, **options)


def test_damaged_counts_and_units_are_made_again(table, short_pieces):
    options = {"columns": "y", "scheme": db.Units("user", aggregate="sum")}
    with engine(task_rows=400):
        resumed(table, **options)
        for kind, task in (("rows", "count-encode"), ("units", "reduce-units")):
            path = min(table.parent.glob(f"kept/*-scan-{kind}-*"))
            path.write_bytes(path.read_bytes()[:-40])
            assert task in resumed(table, **options)


def test_a_file_that_keeps_its_size_and_date_is_still_seen_to_change(table):
    resumed(table, columns="x")
    kept, path = sorted(table.parent.glob("kept/*")), table / "7.parquet"
    before, value = path.stat(), pd.read_parquet(path)["x"][100]
    path.write_bytes(path.read_bytes().replace(value.tobytes(), np.float64(5).tobytes()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(db.DaskbootError, match="other data"):
        resumed(table, columns="x")
    assert sorted(table.parent.glob("kept/*")) == kept


def test_another_filter_is_other_data(table):
    resumed(table, columns="x", where="x > 4")
    with pytest.raises(db.DaskbootError, match="other data"):
        resumed(table, columns="x", where="x > 4.5")


@pytest.mark.parametrize(
    "levels",
    [
        pd.Index([3, 1]),
        pd.Index([0.5, np.inf]),
        pd.Index([True, False]),
        pd.Index(["b", "a"]),
        pd.Index([], dtype=object),
        pd.Index([f"é{n}" for n in range(40)]),
        pd.Index([datetime.date(2024, 2, 29)]),
        pd.Index([Decimal("1.50")]),
        pd.date_range("2024-03-31", periods=2, tz="Europe/Paris")[[1, 0, 1]],
        pd.CategoricalIndex(["low", "high"], ["low", "high"], ordered=True),
    ],
    ids=lambda levels: str(levels.dtype),
)
def test_levels_come_back_as_they_were(levels, tmp_path):
    with (tmp_path / "piece").open("wb") as file:
        write_piece(file, [levels, levels.dtype])
    found, dtype = read_piece(tmp_path / "piece")
    pd.testing.assert_index_equal(found, levels, exact=True)
    assert dtype == levels.dtype


def test_levels_that_would_not_come_back_are_not_stored(tmp_path):
    with (tmp_path / "piece").open("wb") as file, pytest.raises(UnstorableError):
        write_piece(file, pd.Index([1, "1"]))
