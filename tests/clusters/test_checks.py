"""Clusters that cannot do the work, whoever started them."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster
from distributed.deploy import ProcessInterface

import daskboot as db
from daskboot.clusters.checks import check_cluster, claim, patience, supervised
from daskboot.clusters.extras import import_launcher
from daskboot.engine.graphs.executor import Executor, Graph
from tests.clusters.support import (
    DASKBOOT,
    OPTIONS,
    PATIENCE,
    REQUEST,
    assert_same,
    finish,
    python_without,
    reserved_port,
    scheduler_command,
    stalling_statistic,
    until,
    worker_command,
)

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture
def empty():
    """A user's own client, on a scheduler without workers."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def other_version(tmp_path):
    """An environment in which daskboot is version 0.0.1."""
    (tmp_path / "old" / "daskboot").mkdir(parents=True)
    (tmp_path / "old" / "daskboot" / "__init__.py").write_text("__version__ = '0.0.1'")
    return {"PYTHONPATH": tmp_path / "old"}


@pytest.fixture
def running(spawn, prices):
    """The address and the processes of a cluster that has loaded daskboot, which takes a while."""
    address = f"tcp://127.0.0.1:{(port := reserved_port())}"
    processes = {
        "scheduler": spawn(*scheduler_command(port), **QUIET),
        "worker": spawn(*worker_command(address), **QUIET),
    }
    with db.cluster(address, timeout=PATIENCE):
        db.bootstrap(prices, statistic=lambda values: values.mean(), **REQUEST)
    return address, processes


def test_workers_without_daskboot_or_with_another_version_are_named(empty, spawn, other_version):
    address = empty.scheduler.address
    spawn(*worker_command(address), env=other_version, **QUIET)
    # Without the site module, Python finds Dask but not the editable install of daskboot.
    libraries = {"PYTHONPATH": sysconfig.get_path("purelib")}
    spawn(*worker_command(address, (sys.executable, "-S")), env=libraries, **QUIET)
    empty.wait_for_workers(2, timeout=PATIENCE)
    with pytest.raises(db.DaskbootError) as caught:
        db.bootstrap([1.0, 2.0, 3.0], client=empty)
    message = str(caught.value)
    assert "daskboot is version 0.0.1 on the worker at tcp://127.0.0.1" in message
    assert "daskboot is not installed on the worker at tcp://127.0.0.1" in message
    assert f"Install daskboot {db.__version__}" in message


def test_workers_that_never_arrive(empty):
    with dask.config.set({"daskboot.timeout": "300ms"}):
        with pytest.raises(db.DaskbootError, match=r"No worker joined .* within 0.3 s"):
            db.bootstrap([1.0, 2.0, 3.0], client=empty)
        # This limit is also for connecting, which must succeed.
        with pytest.raises(db.DaskbootError, match=r"No worker joined .* within 3 s"):
            db.cluster(empty.scheduler.address, timeout=3).__enter__()
    until(lambda: not empty.cluster.scheduler.tasks)


def test_an_adaptive_cluster_may_begin_empty(empty, prices, laptop):
    empty.cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
    assert not empty.nthreads()
    assert_same(db.bootstrap(prices, **REQUEST, client=empty).summary, laptop)


def test_a_cluster_that_passed_is_not_asked_again(empty, monkeypatch):
    empty.cluster.scale(1)
    check_cluster(empty)
    for method in ("run", "run_on_scheduler", "submit"):
        monkeypatch.setattr(empty, method, lambda *_, **__: pytest.fail("Asked again"))
    check_cluster(empty)


def test_a_closed_client_is_refused(empty):
    closed = Client(empty.cluster, set_as_default=False)
    closed.close()
    with pytest.raises(db.DaskbootError, match="client is closed"):
        check_cluster(closed)


def test_work_fails_when_no_worker_is_left_and_other_work_does_not(empty):
    with dask.config.set({"daskboot.timeout": 0.1}), supervised(empty):
        ours, others = empty.submit(sum, [3, 4]), empty.submit(sum, [1, 2])
        claim([ours])
        with pytest.raises(ConnectionError, match="has had no workers"):
            ours.result(timeout=PATIENCE)
        empty.cluster.scale(1)
        assert others.result(timeout=PATIENCE) == 3


def test_a_call_that_loses_its_workers_spares_the_clients_other_futures(empty):
    empty.cluster.scale(1)
    executor, graph = Executor(empty, False), Graph()
    empty.cluster.scale(0)
    until(lambda: not empty.nthreads())
    with dask.config.set({"daskboot.timeout": 1}), ThreadPoolExecutor() as threads:
        call = threads.submit(executor.run, graph, [graph.add("ours", int)], "")
        until(lambda: empty.cluster.scheduler.tasks)
        theirs = empty.submit(abs, -1)
        assert "has had no workers" in str(call.exception(PATIENCE))
    empty.cluster.scale(1)
    assert theirs.result(timeout=PATIENCE) == 1


def test_calls_inside_tasks_do_not_wait_for_each_others_threads(two_workers):
    def error(seed):
        return db.bootstrap(range(100), seed=seed, n_resamples=200).summary["std_error"][0]

    futures = two_workers.map(error, range(4))
    found = [future.result(timeout=PATIENCE) for future in futures]
    assert found == pytest.approx([error(seed) for seed in range(4)], rel=1e-9)


def test_the_plan_is_for_the_workers_that_were_asked_for(empty):
    class Queued(ProcessInterface):
        """A job that never starts."""

    empty.cluster.scale(1)
    assert Executor(empty, False).cores == 1
    empty.cluster.new_spec = {"cls": Queued, "group": ["-0", "-1"]}
    empty.cluster.scale(51)
    assert Executor(empty, False).cores == 101
    empty.cluster.adapt(maximum=1000, interval="1h")
    assert Executor(empty, False).cores == 1000


def test_any_cluster_object_that_may_have_workers_coming_gets_the_long_wait(empty):
    class Foreign(import_launcher("dask_kubernetes.operator").KubeCluster):
        def __init__(self):
            """With no API server to ask. Gateway's object has no list of its workers either."""

        def __del__(self):
            pass

    assert patience(empty) == patience(SimpleNamespace(cluster=None)) == 30
    assert patience(SimpleNamespace(cluster=Foreign())) == 600
    empty.cluster.adapt(maximum=1, interval="1h")
    assert patience(empty) == 600


@pytest.mark.slow
def test_a_worker_that_joins_late_is_checked_too(empty, spawn, other_version):
    with dask.config.set({"daskboot.timeout": PATIENCE}), supervised(empty):
        claim([waiting := empty.submit(time.sleep, 2 * PATIENCE)])
        spawn(*worker_command(empty.scheduler.address), env=other_version, **QUIET)
        with pytest.raises(db.DaskbootError, match=r"version 0\.0\.1"):
            waiting.result(timeout=PATIENCE)


@pytest.mark.slow
def test_the_scheduler_needs_the_same_version(spawn, other_version):
    address = f"tcp://127.0.0.1:{(port := reserved_port())}"
    spawn(*scheduler_command(port), env=other_version, **QUIET)
    spawn(*worker_command(address), **QUIET)
    with pytest.raises(db.DaskbootError, match=r"0\.0\.1 on the scheduler"):
        db.cluster(address, timeout=PATIENCE).__enter__()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "blow", "limit", "words"),
    [
        ("scheduler", signal.SIGKILL, {}, "Lost the scheduler at"),
        ("scheduler", signal.SIGTERM, {}, "Lost the scheduler at"),
        (
            "scheduler",
            signal.SIGSTOP,
            {"DASK_DASKBOOT__SCHEDULER_TTL": 10},
            "Lost the scheduler at",
        ),
        ("worker", signal.SIGKILL, {"DASK_DASKBOOT__TIMEOUT": 10}, "has had no workers"),
    ],
    ids=["killed", "terminated", "frozen", "no worker"],
)
def test_a_lost_cluster_gives_an_error_and_no_file(
    running, spawn, prices, tmp_path, victim, blow, limit, words
):
    address, processes = running
    statistic, begun = stalling_statistic(tmp_path)
    (results := tmp_path / "results").mkdir()
    (results / "summary.csv").write_text("the last run's")
    outputs = [f"--output={results}/summary.csv", f"--replicates={results}/replicates.parquet"]
    command = [*DASKBOOT, "run", prices, *OPTIONS, *statistic, *outputs, f"--cluster={address}"]
    run = spawn(*command, env={"DASK_DASKBOOT__TIMEOUT": PATIENCE} | limit)
    until(begun.exists)
    processes[victim].send_signal(blow)
    output, errors = finish(run, status=1, seconds=PATIENCE / 2)
    assert words in errors
    assert "Traceback" not in errors
    assert not output
    assert {path.name: path.read_text() for path in results.iterdir()} == {
        "summary.csv": "the last run's"
    }


@pytest.mark.slow
def test_a_users_own_client_hears_of_a_lost_scheduler(running):
    address, processes = running
    here, victim = os.getpid(), processes["scheduler"].pid

    def fatal(values):
        if os.getpid() != here:
            os.kill(victim, signal.SIGKILL)
            time.sleep(60)
        return values.mean()

    with Client(address) as client, pytest.raises(ConnectionError, match="Lost the scheduler"):
        db.bootstrap([1.0, 2.0, 3.0], statistic=fatal, client=client)


@pytest.mark.slow
def test_a_file_that_a_worker_cannot_see_is_named(empty, spawn, prices):
    spawn(*worker_command(empty.scheduler.address, python_without(prices)), **QUIET)
    empty.wait_for_workers(1, timeout=PATIENCE)
    run = spawn(*DASKBOOT, "run", prices, *OPTIONS, f"--cluster={empty.scheduler.address}")
    _, errors = finish(run, status=2)
    assert str(prices) in errors
    assert "worker" in errors
    assert "Traceback" not in errors


def test_a_cluster_whose_workers_have_all_closed_is_not_waited_for():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster) as client:
        cluster.sync(cluster.workers[0].close)
        until(lambda: not client.nthreads())
        with pytest.raises(db.DaskbootError, match="Every worker of this cluster has closed"):
            db.bootstrap([1.0, 2, 3])


@pytest.mark.slow
def test_workers_that_have_all_paused_for_memory_are_reported():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        dask.config.set({"daskboot.timeout": 2}),
        LocalCluster(n_workers=1, processes=False, memory_limit="50MB", **local) as cluster,
        Client(cluster),
    ):
        until(lambda: all(w.status.name == "paused" for w in cluster.scheduler.workers.values()))
        with pytest.raises(db.DaskbootError, match=r"paused for lack of memory.* \(--memory\)"):
            db.bootstrap([1.0, 2, 3])
