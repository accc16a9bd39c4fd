import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import daskboot as db
from daskboot.engine.distributed.unit_reduce import UnitReduction
from tests.clusters.support import until
from tests.designs import events
from tests.helpers import engine


@contextmanager
def interrupted_once(condition):
    """As Ctrl-C would, but with a signal that no test runner ignores."""

    def interrupt(*_):
        raise KeyboardInterrupt

    def send():
        until(condition)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, interrupt)
    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        sender.join()
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_an_interrupted_call_does_not_hold_up_the_next(on_cluster, two_workers, tmp_path):
    log = tmp_path / "calls"
    log.touch()

    def slow(x):
        with open(log, "a") as file:
            file.write(".")
        time.sleep(0.05)
        return x.mean()

    x, client = np.arange(10_000.0), two_workers if on_cluster else None
    # The traceback is kept, as a notebook keeps it.
    with (
        pytest.raises(KeyboardInterrupt) as _kept,
        interrupted_once(lambda: log.stat().st_size > 10),
    ):
        db.bootstrap(x, statistic=slow, n_resamples=20_000, client=client)
    many = np.random.default_rng(0).normal(size=10**6)
    assert db.bootstrap(many, n_resamples=500, client=client).summary["n_rows"][0] == 10**6
    calls = log.stat().st_size
    time.sleep(0.3)
    # Each running task had over 1,000 calls to go.
    assert log.stat().st_size <= calls + 2 < 500


def test_an_interrupted_call_leaves_nothing_on_the_workers(two_workers, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    def tasks():
        return set(two_workers.cluster.scheduler.tasks)

    before = tasks()
    monkeypatch.setattr(UnitReduction, "in_order", interrupt)
    with engine(task_rows=800, partition_rows=1000), pytest.raises(KeyboardInterrupt) as _kept:
        db.bootstrap(events(4000, 500), "x", scheme=db.Units("user"), client=two_workers)
    until(lambda: tasks() <= before)
