"""Whatever happens to the workers, the summary is the undisturbed one."""

import os
import signal
import threading
import time

import dask
import pytest
from distributed import SchedulerPlugin, WorkerPlugin, get_worker

import daskboot as db
from tests.clusters.support import PATIENCE, REQUEST, assert_same, until, write_prices

slow = pytest.mark.slow
SMALL_TASKS = {"daskboot.partition-rows": 4_000, "daskboot.task-rows": 8_000}
READ_TWICE = {"daskboot.keep-bytes": 0}
P2P = {"daskboot.direct-moves": 0}
# Every stratum is cut into pieces that several workers resample.
CUT_STRATA = {"daskboot.task-rows": 1_000}


def name_of(key):
    """A task's name without its token: read-again for ("read-again-5f3a...", 7)."""
    return (key[0] if isinstance(key, tuple) else key).rpartition("-")[0]


def plugins():
    """Made in a function, so that they travel by value to workers that lack the tests."""

    class Kill(WorkerPlugin):
        """Kill the first worker to start its `nth` task of this name, so it loses finished ones."""

        def __init__(self, task, nth, record):
            self.task, self.left, self.record = task, nth, str(record)

        def setup(self, worker):
            self.address = worker.address

        def transition(self, key, start, finish, **_):
            name = (key[0] if isinstance(key, tuple) else key).rpartition("-")[0]
            if finish != "executing" or name != self.task:
                return
            self.left -= 1
            if self.left == 0:
                try:
                    os.symlink(f"{name} on {self.address}", self.record)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    class History(SchedulerPlugin):
        """Which tasks finished on which workers."""

        def __init__(self):
            self.finished = []

        def transition(self, key, start, finish, *_, worker=None, **__):
            if (start, finish) == ("processing", "memory"):
                self.finished.append((name_of(key), worker))

    return Kill, History


Kill, History = plugins()


@pytest.fixture(scope="module")
def shared_client():
    with db.cluster("local", workers=2, threads=1, memory="2GB") as client:
        yield client


@pytest.fixture
def client(shared_client, monkeypatch):
    # So little work would make one task for each pass, and a killed worker would lose nothing.
    monkeypatch.setattr("daskboot.engine.graphs.lengths._LONGEST_TASK", 5e5)
    shared_client.wait_for_workers(2, timeout=PATIENCE)
    with dask.config.set(SMALL_TASKS):
        yield shared_client


@pytest.fixture
def history(client):
    plugin = History()
    client.cluster.scheduler.add_plugin(plugin, name="history")
    yield plugin.finished
    client.cluster.scheduler.remove_plugin("history")


@pytest.mark.parametrize(
    ("task", "nth", "config", "options"),
    [
        pytest.param("count-encode", 2, {}, {}, id="reading"),
        pytest.param("p2pshuffle", 1, P2P, {}, id="receiving the shuffle", marks=slow),
        pytest.param("shuffle-transfer", 2, P2P, {}, id="sending the shuffle", marks=slow),
        pytest.param("resample", 2, {}, {}, id="the kernels"),
        pytest.param("count", 2, {}, {}, id="counting", marks=slow),
        pytest.param("read-again", 2, READ_TWICE, {}, id="the second reading", marks=slow),
        pytest.param("move", 2, READ_TWICE, {}, id="direct moves", marks=slow),
        pytest.param("resample", 2, CUT_STRATA, {}, id="the kernels of cut strata", marks=slow),
        pytest.param(
            *(
                "resample",
                2,
                CUT_STRATA,
                {"statistic": ["median", "std"], "interval": "bca", "confidence_level": 0.8},
            ),
            id="quantiles and BCa",
            marks=slow,
        ),
        pytest.param(
            *("shuffle-transfer", 1, {}, {"algorithm": "out_sm", "sample_size": 100}),
            id="the shuffle of Out-SM",
            marks=slow,
        ),
    ],
)
@pytest.mark.slow
def test_a_worker_is_killed(client, history, prices, tmp_path, task, nth, config, options):
    with db.cluster("threads"):
        undisturbed = db.bootstrap(prices, **REQUEST, **options).summary
    record = tmp_path / "killed"
    client.register_plugin(Kill(task, nth, record), name="kill")
    try:
        with dask.config.set(config):
            summary = db.bootstrap(prices, **REQUEST, **options, client=client).summary
    finally:
        client.wait_for_workers(2, timeout=PATIENCE)
        client.unregister_worker_plugin("kill")
    assert record.is_symlink(), f"No {task} among {sorted({name for name, _ in history})}"
    phase, victim = os.readlink(record).split(" on ")
    assert phase == task
    assert victim not in client.nthreads()
    assert_same(summary, undisturbed)


@slow
def test_a_worker_is_added(client, history, prices, tmp_path):
    started, joined = tmp_path / "started", tmp_path / "joined"
    here, first = os.getpid(), set(client.nthreads())

    def mean(values):
        # The first workers stall until the new one has taken over some of their tasks.
        if os.getpid() != here and get_worker().get_current_task()[0].startswith("resample"):
            started.touch()
            if get_worker().address not in first:
                joined.touch()
            deadline = time.monotonic() + PATIENCE
            while not joined.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
        return values.mean()

    def add_worker():
        until(started.exists)
        client.cluster.scale(3)

    with db.cluster("threads"):
        undisturbed = db.bootstrap(prices, statistic=mean, **REQUEST).summary
    adding = threading.Thread(target=add_worker)
    adding.start()
    try:
        summary = db.bootstrap(prices, statistic=mean, **REQUEST, client=client).summary
    finally:
        adding.join()
        client.cluster.scale(2)
        until(lambda: len(client.nthreads()) == 2)
    assert {worker for name, worker in history if name == "resample"} - first
    assert_same(summary, undisturbed)


@slow
@pytest.mark.parametrize("config", [{}, P2P], ids=["direct moves", "P2P"])
def test_workers_spill_to_disk(tmp_path, config):
    prices = write_prices(tmp_path / "prices", rows=100_000)
    with db.cluster("threads"):
        undisturbed = db.bootstrap(prices, **REQUEST).summary
    # Each worker may hold 200 kB of results, and the values alone are 4.8 MB.
    config = config | {"distributed.worker.memory.target": 1e-4, "daskboot.task-rows": 200_000}
    with (
        dask.config.set(config | {"daskboot.partition-rows": 100_000}),
        db.cluster("local", workers=2, threads=1, memory="2GB") as client,
    ):
        summary = db.bootstrap(prices, **REQUEST).summary
        metrics = client.run(lambda dask_worker: dict(dask_worker.data.cumulative_metrics))
    for direction in ("disk-write", "disk-read"):
        assert sum(each.get((direction, "bytes"), 0) for each in metrics.values()) > 4.8e6
    assert_same(summary, undisturbed)
