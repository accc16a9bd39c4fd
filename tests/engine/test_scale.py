"""Tasks follow the work and the cores, and nothing piles up in the client."""

import os
import threading
import time
from collections import Counter

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.api import check
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.engine.graphs.lengths import task_count
from daskboot.engine.plan import work as plan
from daskboot.engine.whole import timing
from tests.helpers import allow_notes, assert_same_summary, engine, study_frame, task_names

pytestmark = allow_notes
X = np.random.default_rng(0).lognormal(size=320)


def test_tasks_are_as_many_as_the_scheduler_can_hand_out():
    assert task_count(1e6, 8) == 1
    assert task_count(20e9, 2) == 8
    assert task_count(5000e9, 1000) == 2000
    assert task_count(200e9, 300) == 300
    assert task_count(10e9, 1000) == 100


def lazy(keys, reads, rows=2000):
    def part(number):
        reads[number] += 1
        x = np.random.default_rng(number).normal(size=rows)
        return pd.DataFrame({"key": keys(number * rows + np.arange(rows)), "x": x})

    meta = pd.DataFrame({"key": [0], "x": [0.0]})[:0]
    return dd.from_map(part, range(100), meta=meta)


@pytest.mark.parametrize("keep_bytes", [0, 2**29])
@pytest.mark.parametrize("stratum_rows", [10**6, 2000, 70])
@pytest.mark.slow
def test_a_hundred_partitions_need_no_hundred_tasks(stratum_rows, keep_bytes):
    frame = lazy(lambda row: row // stratum_rows, reads := Counter())
    options = {"by": "key", "n_resamples": 300, "seed": 1}
    with engine(keep_bytes=keep_bytes), dask.config.set(num_workers=2), task_names() as names:
        found = db.bootstrap(frame, **options)
    assert len(names) < 60
    assert set(reads.values()) == {1 if keep_bytes else 2}
    assert_same_summary(found, db.bootstrap(frame.compute(), **options))


def test_one_task_evaluates_many_shards(monkeypatch):
    frame, options = study_frame(2000), {"by": "user", "n_resamples": 50, "seed": 1}
    expected = db.bootstrap(frame, "x", **options)
    monkeypatch.setattr(plan, "_VALUES_AT_ONCE", 500)
    with task_names() as names:
        assert_same_summary(db.bootstrap(frame, "x", **options), expected)
    assert names.count("resample") < 5


@pytest.mark.parametrize(
    "call",
    [
        lambda f: db.bootstrap(X, statistic=f, n_resamples=320, seed=1),
        lambda f: db.jackknife(X, statistic=f),
        lambda f: db.bootstrap(X, statistic=f, n_resamples=16, interval="bca", seed=1),
        lambda f: db.bootstrap(X, statistic=f, n_resamples=8, interval="studentized", seed=1),
    ],
    ids=["replicates", "jackknife", "bca", "nested"],
)
def test_a_slow_functions_calls_are_spread(call):
    calls, pause = Counter(), 0.005

    def slow(x):
        calls[threading.get_ident()] += 1
        time.sleep(pause)
        return x.mean()

    with dask.config.set(num_workers=8):
        found = call(slow)
    assert max(calls.values()) < calls.total() / 3
    pause = 0
    with dask.config.set(scheduler="synchronous"):
        assert_same_summary(found, call(slow))


@pytest.mark.parametrize(
    "options",
    [
        {"between": "arm", "within": "site", "contrast": "ratio"},
        {"scheme": db.Units("week"), "between": "arm"},
        {"scheme": db.Survey("user"), "by": "region"},
        {"auxiliary": [np.arange(30.0)]},
    ],
    ids=["arms", "pairs", "survey", "auxiliary"],
)
def test_a_shared_out_jackknife_is_the_same(options, monkeypatch):
    def both(x, extra=(0,), weights=None):
        return [np.average(x, weights=weights) + np.mean(extra), x.std()]

    frame = study_frame(300).eval("week = day // 7")
    statistics = [both] if "auxiliary" in options else ["mean", both]
    with dask.config.set(scheduler="synchronous"):
        expected = db.jackknife(frame, "y", statistics, **options)
    monkeypatch.setattr(timing.Trial, "times", [300, 1, 1e8])
    with dask.config.set(num_workers=5), task_names() as names:
        found = db.jackknife(frame, "y", statistics, **options)
    assert names.count("resample") >= 5
    assert_same_summary(found, expected)


@pytest.mark.parametrize("scheme", ["iid", db.Units("user")])
def test_a_shared_out_jackknife_of_a_derived_metric(scheme, monkeypatch):
    metrics = {
        "top": (["y"], lambda y: (y**2).mean()),
        "mean": (["x"], "mean"),
        "weighed": (["x"], db.from_weights(lambda x, weights: np.average(x, weights=weights))),
        "ratio": db.derived(lambda v: v["top"] / v["mean"] + v["weighed"]),
    }
    options = {"statistic": metrics, "scheme": scheme}
    with dask.config.set(scheduler="synchronous"):
        expected = db.jackknife(study_frame(200), **options)
    monkeypatch.setattr(timing.Trial, "times", [200, 1, 1e8])
    with dask.config.set(num_workers=5):
        assert_same_summary(db.jackknife(study_frame(200), **options), expected)


def test_a_clusters_workers_share_a_slow_function(two_workers):
    def worker(x):
        time.sleep(0.005)
        return os.getpid()

    result = db.bootstrap(X, statistic=worker, n_resamples=200, client=two_workers)
    assert result.replicates["value"].nunique() == 2


def test_a_graph_is_not_hashed_on_its_way_to_a_cluster(two_workers):
    hashed = []

    class Watched:
        def __dask_tokenize__(self):
            return hashed.append(self)

    graph = Graph()
    task = graph.add("true", bool, Watched())
    assert Executor(two_workers, False).run(graph, [task], "")[0] == [True]
    assert not hashed


def mixed_frame():
    frame = study_frame(6000)
    frame.loc[::11, "x"], frame.loc[5, "y"] = np.nan, np.inf
    key = np.where(frame["day"] % 4, frame["day"] % 90, -1)
    frame.loc[key == 3, "x"] = np.nan
    return frame.assign(key=key, name=pd.Series(key).astype(str).mask(key == 7))


@pytest.mark.parametrize(
    "options",
    [
        {"columns": ["x", "y"], "by": "key", "interval": "bca"},
        {"columns": "x", "by": "name", "between": "arm", "statistic": "median"},
        {"columns": "x", "within": "key", "statistic": lambda x: x[0] - x[-1]},
        {"columns": "x", "by": "key", "scheme": db.Units("user"), "weights": "site"},
        {"columns": "x", "by": "key", "scheme": db.Units("user", aggregate="first")},
        {"columns": "x", "by": "key", "scheme": db.MovingBlock(2)},
        {"columns": "x", "by": "key", "algorithm": "pss"},
    ],
    ids=["sums", "arms", "function", "units", "aggregate", "blocks", "pss"],
)
def test_interleaved_strata_are_regrouped_with_the_same_draws(options):
    frame, options = mixed_frame(), options | {"n_resamples": 20, "seed": 1}
    with engine(partition_rows=500, task_rows=1000), task_names() as names:
        found = db.bootstrap(frame, **options)
    assert "regroup" in names
    assert_same_summary(found, db.bootstrap(frame, **options))


@pytest.mark.parametrize("where", ["disk", "cluster"])
def test_the_index_does_not_grow_with_the_partitions(where, two_workers):
    frame, client = mixed_frame(), two_workers if where == "cluster" else None
    limits = {"direct_moves": 0} if client else {"memory_limit": "60kB"}
    with engine(partition_rows=250, task_rows=1600, **limits):
        options = {"columns": "x", "by": "key", "n_resamples": 20, "seed": 1}
        job = check("bootstrap", frame, **options).job(client, False)
        assert len(job.index.runs.group) == len(job.counted.counts[0].lengths) == 91
        found = db.bootstrap(frame, client=client, **options)
    assert_same_summary(found, db.bootstrap(frame, **options))


def test_keys_with_one_spelling_stay_apart():
    frame = pd.DataFrame({"key": [1, "1", 2, 3] * 200, "x": np.arange(800.0)})
    with engine(partition_rows=40, task_rows=64):
        found = db.bootstrap(frame, by="key", n_resamples=20, seed=1)
    assert_same_summary(found, db.bootstrap(frame, by="key", n_resamples=20, seed=1))
