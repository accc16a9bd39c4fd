"""Worker processes on this machine, listening on loopback only."""

import logging
from contextlib import ExitStack

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.core import Status
from distributed.deploy.utils import nprocesses_nthreads
from distributed.system import MEMORY_LIMIT

from daskboot.clusters import clients, network
from daskboot.clusters.checks import LONG_WAIT
from daskboot.clusters.settings import Settings
from daskboot.errors import DaskbootError, format_bytes


def start(settings: Settings, stack: ExitStack) -> Client:
    most, threads, memory = _shape(settings)
    timeout = clients.use_timeout(settings, stack, LONG_WAIT)
    clients.allow_slow_restarts(stack)
    # Workers are added afterwards, so that a Ctrl-C while they start finds a cluster to close.
    cluster = LocalCluster(
        n_workers=0,
        threads_per_worker=threads,
        memory_limit=memory,
        host="127.0.0.1",
        dashboard_address=network.LOOPBACK_DASHBOARD,
        silence_logs=logging.ERROR,
    )
    stack.enter_context(cluster)
    client = clients.open_client(cluster, stack)
    if settings.adapt:
        cluster.adapt(minimum=settings.adapt[0], maximum=most)
    else:
        cluster.scale(most)

    def explain() -> str:
        if any(nanny.status == Status.failed for nanny in list(cluster.workers.values())):
            raise DaskbootError(
                "A worker process failed to start. Each worker imports the main script, so a "
                'script must start its cluster under `if __name__ == "__main__":`.'
            )
        return "The machine may be too busy to start one."

    clients.await_workers(
        client, settings.adapt[0] if settings.adapt else most, explain, grace=timeout
    )
    return client


def describe(settings: Settings) -> str:
    most, threads, memory = _shape(settings)
    workers = f"{settings.adapt[0]} to {most}" if settings.adapt else most
    return (
        "A LocalCluster would start on 127.0.0.1. "
        f"Workers: {workers}. Threads each: {threads}. Memory each: {format_bytes(memory)}."
    )


def _shape(settings: Settings) -> tuple[int, int, int]:
    """The most workers, and each one's threads and bytes: by default they share the machine."""
    workers = settings.adapt[1] if settings.adapt else settings.workers
    if workers is None:
        workers = (
            max(1, CPU_COUNT // settings.threads) if settings.threads else nprocesses_nthreads()[0]
        )
    threads = settings.threads or max(1, CPU_COUNT // workers)
    return workers, threads, settings.memory or MEMORY_LIMIT // workers
