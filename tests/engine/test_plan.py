"""Where the work goes: no needless moves, no idle cores, no rows on the client."""

import pickle
import threading

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.api import check
from daskboot.engine.plan.costs import estimate_costs
from daskboot.engine.plan.work import make_plan
from daskboot.schemes.independent import WithReplacement
from tests.helpers import allow_notes, assert_same_summary, engine, matrix, task_names


def planned(data, cores=8, **options):
    job = check("bootstrap", data, **options).job(None, False)
    costs = estimate_costs(job.index.strata, job.request)
    return job, make_plan(job.index, job.request, costs, cores)


def cuts_of(plan):
    return [cut for _, cuts in plan.distributed for cut in cuts]


def frame_of(keys):
    return pd.DataFrame({"key": keys, "x": np.random.default_rng(0).normal(size=len(keys))})


def shuffles(data, **options):
    with task_names() as names:
        db.bootstrap(data, by="key", n_resamples=100, seed=1, **options)
    return any("shuffle" in name for name in names)


def test_sorted_strata_stay_in_their_partition():
    with engine(partition_rows=5000):
        job, plan = planned(frame_of(np.repeat(np.arange(400), 100)), by="key")
    assert len(plan.shards) >= 8
    assert all(len(set(job.index.runs.partition[b.runs])) == 1 for b in plan.shards)


def test_only_thinly_interleaved_strata_are_shuffled():
    with engine(partition_rows=10_000, task_rows=10_000, direct_moves=20):
        assert shuffles(frame_of(np.arange(100_000) % 500))
        assert not shuffles(frame_of(np.arange(100_000) // 230))
        assert not shuffles(frame_of(np.arange(100_000) % 2))


@pytest.mark.parametrize("options", [{}, {"algorithm": "opdy"}, {"statistic": np.std}])
def test_one_stratum_has_work_for_every_core(options):
    _, plan = planned(frame_of(np.zeros(400_000)), by="key", **options)
    assert len(cuts_of(plan)) + sum(len(shard.replicates) for shard in plan.shards) >= 8


def test_a_dominant_stratum_is_cut_and_the_rest_packed():
    keys = np.where(np.arange(500_000) % 100, -1, np.arange(500_000) // 1000)
    _, plan = planned(frame_of(keys), by="key")
    assert [own.strata.tolist() for own, _ in plan.distributed] == [[0]]
    assert len(plan.shards) <= 8
    lengths = [cut.length.sum() for cut in cuts_of(plan)]
    assert sum(lengths) == 495_000
    assert max(lengths) < 495_000 / 8


def test_functions_run_on_several_threads():
    threads = set()
    with dask.config.set(num_workers=2):
        db.bootstrap(
            np.arange(20_000.0), statistic=lambda x: threads.add(threading.get_ident()) or x.mean()
        )
    assert len(threads - {threading.get_ident()}) == 2


def test_a_hundred_thousand_strata():
    frame = frame_of(np.random.default_rng(1).permutation(np.arange(800_000) % 100_000))
    with task_names() as names:
        result = db.bootstrap(frame, by="key", n_resamples=100, seed=1)
    assert len(names) < 300
    groups = frame.groupby("key")["x"]
    np.testing.assert_allclose(result.summary["estimate"], groups.mean(), atol=1e-12)
    ratio = result.summary["std_error"] ** 2 / (groups.var(ddof=0) / 8)
    assert ratio.mean() == pytest.approx(1, abs=0.002)


def test_many_replicates_are_made_again_on_demand(tmp_path):
    path = tmp_path / "data.parquet"
    frame_of(np.arange(1000) % 20).to_parquet(path)
    kept = db.bootstrap(path, by="key", seed=1)
    with engine(keep_replicates=1000):
        lazy, stale = (
            db.bootstrap(path, statistic=lambda x: x.mean(), by="key", seed=1) for _ in "ab"
        )
    stored = pickle.dumps(lazy)
    assert len(stored) < 8 * 20 * 2000 / 10
    np.testing.assert_allclose(matrix(pickle.loads(stored)), matrix(kept), atol=1e-14)
    frame_of(np.arange(1000) % 20).assign(x=1.0).to_parquet(path)
    with pytest.raises(db.DaskbootError, match="changed"):
        stale.replicates  # noqa: B018


def test_rows_never_reach_the_client(two_workers, monkeypatch):
    received = []
    gather = two_workers.gather

    def measured(futures):
        results = gather(futures)
        received.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(two_workers, "gather", measured)
    prices = db.datasets.prices(3, 400_000)
    db.bootstrap(
        prices, "price", ["mean", "std"], by="segment", n_resamples=100, client=two_workers
    )
    assert 0 < sum(received) < 50_000


@pytest.mark.parametrize("options", [{"algorithm": "opdy"}, {"statistic": np.mean}])
def test_a_stratum_that_will_not_fit_is_refused_beforehand(options):
    refused = pytest.raises(db.DaskbootError, match=r"100,000 rows will not fit.*(auto|named)")
    with engine(memory_limit="1MB"), task_names() as names, refused:
        db.bootstrap(np.arange(100_000.0), **options)
    assert "resample" not in names


@pytest.mark.parametrize("options", [{}, {"algorithm": "a48"}, {"statistic": ["median", "mean"]}])
def test_a_stratum_larger_than_memory_streams(options):
    prices = db.datasets.prices(1, 100_000).repartition(npartitions=10)
    options |= {"n_resamples": 100, "sample_size": 1000, "seed": 1}
    with engine(memory_limit="500kB"), task_names() as names:
        found = db.bootstrap(prices, **options)
    assert names.count("read-again") >= 10
    assert "assemble" not in names
    assert_same_summary(found, db.bootstrap(prices, **options))


def test_a_frame_that_does_not_repeat_is_noticed():
    frame = dd.from_pandas(frame_of(np.arange(1000) % 3), 4)
    unstable = frame.map_partitions(lambda part: part.sample(frac=0.5))
    with engine(keep_bytes=0), pytest.raises(db.DaskbootError, match=r"other rows.*persist"):
        db.bootstrap(unstable, by="key")


def test_a_frame_that_only_reorders_its_rows_works():
    frame = frame_of(np.arange(1000) % 7)
    reordered = dd.from_pandas(frame, 4).map_partitions(lambda part: part.sample(frac=1))
    with engine(keep_bytes=0):
        summary = db.bootstrap(reordered, by="key").summary
    np.testing.assert_allclose(summary["estimate"], frame.groupby("key")["x"].mean())


def test_progress_goes_to_standard_error(capsys, two_workers):
    for client in (None, two_workers):
        db.bootstrap([1.0, 2, 3], progress=True, client=client)
        output = capsys.readouterr()
        assert "Counting" in output.err
        assert output.out == ""
    db.bootstrap([1.0, 2, 3])
    assert capsys.readouterr().err == ""


@allow_notes
def test_tasks_draw_at_the_same_time(monkeypatch):
    both, draw = threading.Barrier(2, timeout=60), WithReplacement.draw
    met = []

    def meeting(self, items, replicates):
        if not met:
            met.append(both.wait())
        return draw(self, items, replicates)

    monkeypatch.setattr(WithReplacement, "draw", meeting)
    with dask.config.set(num_workers=2):
        db.bootstrap(frame_of(np.arange(400_000) // 200), by="key", n_resamples=500, seed=1)
    assert sorted(met) == [0, 1]
