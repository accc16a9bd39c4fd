"""What one task is given does not grow with the cores, nor the moves with the square of files."""

import threading
import time
from collections import Counter

import dask
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from dask.sizeof import sizeof
from dask.utils import key_split

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

pytestmark = allow_notes


def test_units_merge_in_a_tree():
    generator, most = np.random.default_rng(0), Counter()
    data = {"x": generator.lognormal(size=256_000), "user": generator.integers(500, size=256_000)}
    asked = {"columns": "x", "scheme": db.Units("user"), "n_resamples": 20, "seed": 1}
    expected = db.bootstrap(data, **asked)

    def before(key, graph, state):
        if key_split(key) == "merge-units":
            given = sum(sizeof(state["cache"][need]) for need in state["dependencies"][key])
            most[cores] = max(most[cores], given)

    for cores in (8, 128):
        with (
            dask.config.set(num_workers=cores),
            engine(task_rows=200_000, partition_rows=2000),
            Callback(pretask=before),
        ):
            assert_same_summary(db.bootstrap(data, **asked), expected)
    assert 0 < most[128] < 1.5 * most[8]


def test_regrouping_beside_a_large_stratum_grows_with_the_files():
    parts = Counter()

    def after(key, result, *_):
        parts[files] += len(result) if key_split(key) == "shuffle-sort" else 0

    for files in (30, 120):
        generator, rows = np.random.default_rng(0), 500 * files
        key = generator.integers(300, size=rows) * (generator.random(rows) < 0.3)
        data = pd.DataFrame({"x": generator.random(rows), "k": key})
        asked = {"columns": "x", "by": "k", "n_resamples": 10, "seed": 1}
        with (
            dask.config.set(num_workers=2),
            engine(task_rows=8000, partition_rows=500),
            Callback(posttask=after),
        ):
            found = db.bootstrap(data, **asked)
        assert_same_summary(found, db.bootstrap(data, **asked))
    assert 0 < parts[120] < 8 * parts[30]


def test_a_slow_function_is_checked_without_idling_the_threads():
    running, alone, lock = [0], [], threading.Lock()

    def slow(x):
        with lock:
            running[0] += 1
        time.sleep(0.03)
        with lock:
            alone.append(running[0] == 1)
            running[0] -= 1
        return np.median(x)

    with dask.config.set(num_workers=8):
        db.bootstrap(np.arange(50.0), statistic=slow, n_resamples=240, seed=1)
    assert sum(alone) < 30


def test_a_slow_function_that_shares_a_model_is_still_noticed():
    model = {}

    def fit(x):
        model["mean"] = x.mean()
        time.sleep(0.02)
        return model["mean"]

    x = np.random.default_rng(0).normal(size=50)
    with dask.config.set(num_workers=8):
        found = db.bootstrap(x, statistic=fit, n_resamples=64, seed=1)
    expected = db.bootstrap(x, statistic=np.mean, n_resamples=64, seed=1)
    np.testing.assert_allclose(found.replicates["value"], expected.replicates["value"], rtol=1e-12)
