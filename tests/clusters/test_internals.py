"""Each test names one thing that daskboot/clusters/internals.py takes from inside Dask.

If one fails after an upgrade of Dask, that thing has moved: mend that module.
"""

import os

import dask.dataframe as dd
import pytest
from dask.task_spec import Task
from distributed import Client, Event, LocalCluster
from distributed.client import AllExit, FutureCancelledError
from distributed.shuffle._core import ShuffleRun

from daskboot.clusters import internals
from tests.clusters.support import PATIENCE, until


@pytest.fixture
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_scheduler_queues_a_roaming_task(client):
    graph = {"roams": internals.roaming_task("roams", int), "stays": Task("stays", int)}
    futures = client.get(graph, list(graph), sync=False)
    client.gather(futures)
    scheduler = client.cluster.scheduler
    assert [scheduler.is_rootish(scheduler.tasks[key]) for key in graph] == [True, False]


def test_a_clients_futures_can_be_listed_and_failed(client):
    done, stuck = client.submit(int), client.submit(float, resources={"absent": 1})
    done.result(timeout=PATIENCE)
    assert internals.waiting_futures(client) == {stuck.key}
    until(lambda: stuck.key in client.run_on_scheduler(internals.known_tasks, [stuck.key]))
    assert not client.run_on_scheduler(internals.known_tasks, ["absent"])
    internals.fail_futures(client, [done.key, stuck.key], ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        stuck.result(timeout=PATIENCE)
    assert done.result() == 0


def test_a_future_says_that_its_scheduler_was_lost(client):
    stuck = client.submit(float, resources={"absent": 1})
    client.sync(client.scheduler_comm.comm.close)
    with pytest.raises(FutureCancelledError) as caught:
        stuck.result(timeout=PATIENCE)
    assert internals.is_cut_off(caught.value)
    assert internals.is_left_by_gather(AllExit())


def test_a_cluster_object_keeps_its_adaptive_bounds(client):
    assert internals.adaptive_maximum(client.cluster) is None
    adaptive = client.cluster.adapt(maximum=7, interval="1h")
    assert internals.adaptive_maximum(client.cluster) == 7
    adaptive.stop()
    assert internals.adaptive_maximum(client.cluster) is None


def test_a_task_learns_that_it_was_released(client):
    def wait_for_release():
        released = internals.release_check()
        assert not released()
        Event("begun").set()
        until(released)

    def running():
        return set().union(*client.run(internals.running_tasks).values())

    assert internals.release_check() is None
    future = client.submit(wait_for_release)
    assert Event("begun").wait(30), future.exception(timeout=1)
    assert running() == {future.key}
    future.release()
    until(lambda: not running())


def test_the_scheduler_can_dismiss_its_workers(client):
    client.run_on_scheduler(internals.dismiss_workers, PATIENCE)
    assert not client.nthreads()


def test_a_death_names_its_tasks_and_they_can_be_pardoned(client):
    scheduler = client.cluster.scheduler
    scheduler.allowed_failures = 1
    future = client.submit(lambda: Event("over").wait(PATIENCE))
    for _ in range(2):
        (victim,) = until(lambda: [worker for worker, keys in client.processing().items() if keys])
        client.sync(scheduler.remove_worker, victim, close=False, stimulus_id="test")
        assert {victim: {future.key}} in [
            internals.blamed_tasks(e) for _, e in client.get_events("all")
        ]
        client.run_on_scheduler(internals.pardon_tasks, [future.key])
    Event("over").set()
    assert scheduler.tasks[future.key].state != "erred"


def test_a_nanny_remembers_whom_it_killed(two_workers):
    assert set(two_workers.run(internals.killed_for_memory, nanny=True).values()) == {-1}


def test_a_shuffle_is_counted_and_the_workers_are_left_as_they_were(client):
    workers, send = list(client.cluster.workers.values()), ShuffleRun.send
    logs, costs = [worker.transfer_incoming_log for worker in workers], [{}, {}]
    frame = dd.from_dict({"key": range(100_000)}, npartitions=4)
    with (
        internals.counting_work(workers[0], costs[0]),
        internals.counting_work(workers[1], costs[1]),
    ):
        frame.shuffle("key", shuffle_method="p2p").map_partitions(len).compute()
    total = {name: costs[0][name] + costs[1][name] for name in costs[0]}
    assert total["tasks"] >= 8
    # The keys alone are 800 kB. All are written down, and half belong on the other worker.
    assert total["bytes_spilled"] >= 800_000
    assert total["bytes_moved"] >= 350_000
    assert ShuffleRun.send is send
    assert all(w.transfer_incoming_log is log for w, log in zip(workers, logs, strict=True))


def test_what_a_worker_fetches_and_spills_is_counted(client):
    (giver, taker), costs = client.cluster.workers.values(), {}
    given = client.submit(bytes, 10**6, workers=giver.address)
    with internals.counting_work(taker, costs):
        copy = client.submit(lambda data: data + os.urandom(10**6), given, workers=taker.address)
        copy.result(timeout=PATIENCE)
        while taker.data.fast:
            taker.data.evict()
    assert costs["tasks"] == 1
    assert costs["bytes_moved"] == pytest.approx(10**6, rel=0.01)
    assert costs["bytes_spilled"] >= 10**6
