"""A checkpoint of a function follows its settings, and keeps none of its passing faults."""

import json
import resource
import time
import zipfile
from contextlib import suppress
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.checkpoint.pieces import read_piece
from tests.checkpoint.released import CALLS, shops
from tests.checkpoint.support import assert_same, stopped_after
from tests.helpers import DATA, allow_notes

pytestmark = allow_notes

X = np.random.default_rng(0).lognormal(size=60)
TWO = pd.DataFrame({"g": [0] * 60 + [1] * 30, "x": np.r_[np.linspace(0, 10, 60), X[:30] * 30]})


class Settings:
    def __init__(self):
        self.cap = 80


HOLDERS = {
    "dict": (lambda: {"cap": 80}, lambda own: own["cap"], lambda own, to: own.update(cap=to)),
    "list": (lambda: [80], lambda own: own[0], lambda own, to: own.insert(0, to)),
    "array": (lambda: np.array([80]), lambda own: own[0], np.ndarray.fill),
    "object": (Settings, lambda own: own.cap, lambda own, to: setattr(own, "cap", to)),
    "nested": (
        lambda: SimpleNamespace(limits={"cap": 80}),
        lambda own: own.limits["cap"],
        lambda own, to: own.limits.update(cap=to),
    ),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_setting_that_changes_another_stratums_estimate_is_refused(holder, tmp_path):
    make, get, put = HOLDERS[holder]
    settings = make()

    def run():
        capped = lambda x: np.minimum(x, get(settings)).mean()  # noqa: E731
        return db.bootstrap(TWO, "x", capped, by="g", n_resamples=20, checkpoint=tmp_path)

    run()
    put(settings, 20)
    with pytest.raises(db.DaskbootError, match="something that it uses"):
        run()


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_setting_that_changes_only_some_replicates_gets_work_of_its_own(holder, tmp_path, caplog):
    make, get, put = HOLDERS[holder]
    settings = make()

    def capped(x):
        return min(x.mean(), get(settings))

    def run(**more):
        return db.bootstrap(TWO, "x", capped, by="g", n_resamples=60, seed=1, **more)

    first = run(checkpoint=tmp_path)
    put(settings, int(first.summary["estimate"].max()) + 1)
    assert not run().summary.equals(first.summary)
    assert_same(run(checkpoint=tmp_path), run())
    assert "is not as it was" in caplog.text


@pytest.mark.parametrize("interval", ["percentile", "bca"])
@pytest.mark.parametrize("error", [OSError, TimeoutError, RuntimeError])
def test_what_an_outage_cost_is_made_again_and_nothing_else(error, interval, tmp_path):
    calls, mended = [], tmp_path / "mended"

    def fit(x):
        calls.append(1)
        if not mended.exists() and (30 <= len(calls) < 60 or 230 <= len(calls) < 240):
            raise error("down")
        return x.mean()

    asked = {"statistic": fit, "n_resamples": 200, "interval": interval, "seed": 1}
    with dask.config.set(scheduler="synchronous"):
        assert db.bootstrap(X, checkpoint=tmp_path, **asked).summary["n_failed"].item() == 30
        mended.touch(), calls.clear()
        found = db.bootstrap(X, checkpoint=tmp_path, **asked)
        assert 30 <= len(calls) < 50 + len(X) * (interval == "bca")
        expected = db.bootstrap(X, **asked)
    assert_same(found, expected)


@pytest.mark.parametrize(
    ("method", "asked"),
    [
        (db.bootstrap, {"interval": "studentized", "n_resamples": 8, "seed": 1}),
        (db.bootstrap, {"interval": "bca", "n_resamples": 8, "seed": 1}),
        (db.jackknife, {}),
    ],
)
def test_an_outage_in_nested_resamples_or_a_shared_jackknife_is_mended(
    method, asked, tmp_path, short_pieces
):
    mended = tmp_path / "mended"

    def fit(x):
        """It fails only where a row is left out, or in resamples of resamples."""
        distinct = len(set(x))
        if not mended.exists() and (distinct < 27 or (distinct == 59 and x[0] != X[0])):
            raise OSError("down")
        time.sleep(1e-3 * (distinct == 59))
        return x.mean()

    asked = asked | {"statistic": fit}
    with dask.config.set(scheduler="synchronous"):
        spoilt = method(X, checkpoint=tmp_path, **asked).summary.drop(columns="note")
        mended.touch()
        found = method(X, checkpoint=tmp_path, **asked).summary.drop(columns="note")
        expected = method(X, **asked).summary.drop(columns="note")
    assert not spoilt.equals(expected)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_an_outage_that_reaches_the_estimate_keeps_the_earlier_work(tmp_path, short_pieces):
    calls, mended = [], tmp_path / "mended"

    def fit(x):
        calls.append(1)
        if not mended.exists() and len(calls) > 150:
            raise OSError("down")
        return x.mean()

    asked = {"statistic": fit, "n_resamples": 200, "seed": 1}
    with dask.config.set(scheduler="synchronous"):
        with suppress(OSError):
            db.bootstrap(X, checkpoint=tmp_path, **asked)
        mended.touch(), calls.clear()
        found = db.bootstrap(X, checkpoint=tmp_path, **asked)
    assert len(calls) < 120
    assert_same(found, db.bootstrap(X, **asked))


def test_a_replicate_that_fails_by_its_rows_is_not_tried_again(tmp_path):
    calls = []

    def needs_the_largest(x):
        calls.append(1)
        return 1 / int(x.max() == X.max())

    asked = {"statistic": needs_the_largest, "n_resamples": 200, "checkpoint": tmp_path}
    first = db.bootstrap(X, **asked)
    assert first.summary["n_failed"].item() > 50
    calls.clear()
    assert_same(db.bootstrap(X, **asked), first)
    assert len(calls) < 10


def test_work_from_one_thread_outlives_calls_that_disturb_each_other(tmp_path):
    model, calls = {}, []

    def fit(x):
        calls.append(1)
        model["mean"] = x.mean()
        time.sleep(0.002)
        return model["mean"]

    with dask.config.set(scheduler="synchronous"):
        db.bootstrap(X, statistic=fit, seed=1, n_resamples=400, checkpoint=tmp_path)
    calls.clear()
    with dask.config.set(num_workers=4):
        found = db.bootstrap(X, statistic=fit, seed=1, n_resamples=500, checkpoint=tmp_path)
    assert len(calls) < 400
    expected = db.bootstrap(X, statistic=np.mean, seed=1, n_resamples=500)
    np.testing.assert_allclose(found.replicates["value"], expected.replicates["value"], rtol=1e-12)


@pytest.mark.parametrize("statistic", ["mean", np.median])
def test_finished_work_is_read_when_nothing_can_be_written(statistic, tmp_path):
    first = db.bootstrap(X, statistic=statistic, n_resamples=50, checkpoint=tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        again = db.bootstrap(X, statistic=statistic, n_resamples=50, checkpoint=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(again, first)


def test_a_folder_of_format_1_goes_on_twice_with_pieces_of_both_formats(tmp_path):
    zipfile.ZipFile(DATA / "checkpoints-0.2.zip").extractall(tmp_path)
    folder, asked = tmp_path / "strata", CALLS["strata"]
    db.bootstrap(shops(), **asked | {"n_resamples": 90}, checkpoint=folder)
    assert json.loads((folder / "daskboot-checkpoint.json").read_text())["format"] == 2
    pieces = [read_piece(path) for path in folder.glob("*.npz") if "-scan-" not in path.name]
    assert {piece["manifest"]["format"] for piece in pieces} == {1, 2}
    with stopped_after(0, "replicates"):
        db.bootstrap(shops(), **asked | {"n_resamples": 120}, checkpoint=folder)
    found = db.bootstrap(shops(), **asked | {"n_resamples": 120}, checkpoint=folder)
    expected = db.bootstrap(shops(), **asked | {"n_resamples": 120}, seed=1)
    pd.testing.assert_frame_equal(found.replicates, expected.replicates, rtol=1e-9)
