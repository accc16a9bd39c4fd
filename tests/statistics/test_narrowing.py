"""Quantiles of distributed units, whose bands stay where they are."""

import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from dask.sizeof import sizeof
from dask.utils import key_split

import daskboot as db
from daskboot.statistics import bands, narrowing, selection
from tests.designs import events
from tests.helpers import allow_notes, assert_same_summary, engine, matrix

pytestmark = allow_notes

STATISTICS = ["median", "p90", "iqr", "trimmed_mean", "min", "max", "mean"]
COLUMNS = {
    "smooth": lambda data: data["y"],
    "tied": lambda data: data["tied"],
    "zeros": lambda data: data["y"] * (data["day"] == 0),
    "offset": lambda data: data["y"].round(2) + 1e6,
    "infinite": lambda data: data["y"].mask(data["x"] > 6.9, np.inf).mask(data["x"] < 2, -np.inf),
}
DESIGNS = {
    "units": {"scheme": db.Units("user"), "by": "region"},
    "pairs": {"scheme": db.Units("user"), "between": "arm", "weights": "w", "interval": "bca"},
    "survey": {"scheme": db.Survey("user", "site"), "by": "day", "weights": "w"},
}


@pytest.fixture
def narrowed(monkeypatch):
    """Counts the calls, and makes the classes so many that they take several passes."""
    calls = []
    monkeypatch.setattr(narrowing, "_ROWS_PER_CLASS", 3)
    monkeypatch.setattr(
        bands, "HeldBands", lambda *given: calls.append(1) or narrowing.HeldBands(*given)
    )
    return calls


def assert_same_when_distributed(data, statistics, **asked):
    asked |= {"n_resamples": 60, "seed": 1}
    expected = db.bootstrap(data, "value", statistics, **asked)
    with engine(partition_rows=1500, task_rows=1000):
        found = db.bootstrap(data, "value", statistics, **asked)
    np.testing.assert_allclose(matrix(found), matrix(expected), rtol=1e-12, atol=1e-8)
    return found, expected


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("design", DESIGNS)
def test_it_gives_the_replicates_of_one_task(column, design, narrowed):
    data = events(8000, 700, crossing=0.4).assign(value=COLUMNS[column])
    found, expected = assert_same_when_distributed(data, STATISTICS, **DESIGNS[design])
    assert narrowed
    if column != "offset":
        assert_same_summary(found, expected)


def test_vast_values_that_are_trimmed_leave_no_trace(narrowed):
    data = events(500, 250).assign(value=lambda own: own["y"].mask(own.index % 100 == 0, -1e18))
    asked = {"statistic": "trimmed_mean", "scheme": db.Units("user"), "seed": 1}
    with engine(partition_rows=200, task_rows=100):
        found = db.bootstrap(data, "value", **asked, n_resamples=100)
    assert narrowed
    assert_same_summary(found, db.bootstrap(data, "value", **asked, n_resamples=100))


@pytest.mark.parametrize("vast", ["value", "w"])
def test_a_stratum_of_vast_numbers_leaves_the_next_alone(vast, narrowed):
    data = events(8000, 700).assign(value=COLUMNS["smooth"])
    data[vast] *= np.where(data["region"] == "north", 1e15, 1)
    asked = {"scheme": db.Units("user"), "by": "region", "weights": "w"}
    assert_same_summary(*assert_same_when_distributed(data, STATISTICS, **asked))
    assert narrowed


@pytest.mark.parametrize("statistic", ["median", "p90", "trimmed_mean"])
def test_a_rank_outside_the_band_widens_it(statistic, narrowed, monkeypatch):
    monkeypatch.setattr(bands, "_DEVIATIONS", 0.3)
    data = events(20_000, 150).assign(value=COLUMNS["smooth"])
    assert_same_when_distributed(data, statistic, scheme=db.Units("user"))
    assert len(narrowed) > 1


def test_more_rows_of_the_same_units_send_the_client_little_more(monkeypatch):
    monkeypatch.setattr(selection, "FETCHED_ROWS", 1000)

    def received(rows):
        generator, sizes = np.random.default_rng(0), []
        data = {"x": generator.lognormal(size=rows), "user": generator.integers(200, size=rows)}

        def after(key, result, graph, state, *_):
            is_root = key_split(key) == "merge" and not state["dependents"][key]
            sizes.append(sizeof(result) * is_root)

        with engine(task_rows=10_000), Callback(posttask=after):
            db.bootstrap(
                pd.DataFrame(data), "x", "median", scheme=db.Units("user"), n_resamples=400
            )
        return sum(sizes)

    assert 0 < received(160_000) < 2 * received(20_000)
