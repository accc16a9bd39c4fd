"""What runs inside a batch job: it tells its age, and on SIGTERM hands its results to others.

These plugins travel by value and import nothing of daskboot, so that a node with the wrong
version still joins, and is named by the check of versions.
"""

import asyncio
import os
import signal
import time
from contextlib import suppress
from typing import Any

import psutil
from distributed import NannyPlugin, WorkerPlugin

AGE = "job-age"
"""The metric with the seconds since the job began, on the node's own clock."""
_BEGAN = "DASKBOOT_JOB_BEGAN"

# Lines of the job script. Under csh they fail, but the script goes on.
NOTE_START = f"export {_BEGAN}=`date +%s`"
OUTLIVE_SIGTERM = "trap : TERM"

# Slurm's default is to kill a job 30 seconds after SIGTERM.
_HANDOVER_SECONDS = 20.0


class WorkerSide(WorkerPlugin):
    name = "daskboot-worker"

    def setup(self, worker: Any) -> None:
        began = float(os.environ.get(_BEGAN) or psutil.Process().parent().create_time())
        worker.metrics[AGE] = lambda _: time.time() - began
        if worker.nanny:
            # Every process of the job gets the signal. A nanny follows its own with SIGKILL.
            signal.signal(signal.SIGTERM, lambda *_: None)


class NannySide(NannyPlugin):
    name = "daskboot-nanny"

    def setup(self, nanny: Any) -> None:
        # The nannies of a job share one process, and so one handler.
        handler: Any = signal.getsignal(signal.SIGTERM)
        if not hasattr(handler, "nannies"):
            signal.signal(signal.SIGTERM, handler := _Handover(handler))
        handler.nannies.append(nanny)


class _Handover:
    """Retires the job's workers, then passes the signal on to Dask, which closes them."""

    def __init__(self, usual: Any) -> None:
        self.nannies: list[Any] = []
        self._usual, self._loop = usual, asyncio.get_running_loop()

    def __call__(self, *_: object) -> None:
        signal.signal(signal.SIGTERM, self._usual)
        self._task = asyncio.run_coroutine_threadsafe(self._retire(), self._loop)

    async def _retire(self) -> None:
        workers = [nanny.worker_address for nanny in self.nannies]
        try:
            with suppress(OSError):  # The scheduler has gone, or the time is up.
                async with asyncio.timeout(_HANDOVER_SECONDS):
                    await self.nannies[0].scheduler.retire_workers(workers=workers)
        finally:
            signal.raise_signal(signal.SIGTERM)
