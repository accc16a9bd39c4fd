import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def two_workers():
    """A client of a real two-process cluster. It is not the default, so tests must pass it."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _no_scheduler_is_left_behind():
    """A closed client that stays the default would fail every later test, far from the cause."""
    yield
    import dask
    from dask.base import get_scheduler

    try:
        get_scheduler()
    except RuntimeError:
        dask.config.config.pop("scheduler")
        raise


@pytest.fixture(autouse=True)
def _usual_signals():
    """A background job ignores SIGINT and nohup SIGHUP, and child processes would inherit that."""
    usual = dict.fromkeys([signal.SIGTERM, signal.SIGHUP], signal.SIG_DFL)
    usual[signal.SIGINT] = signal.default_int_handler
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler or signal.SIG_DFL)
