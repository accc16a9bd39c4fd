"""Trials through a client in this process, where a run is stopped by cancelling its tasks."""

import threading
import time
from typing import Any

from daskboot.engine.checks import LONG_WAIT, patience, supervised
from daskboot.errors import format_bytes
from daskboot.study.meters import process_name, tidy
from daskboot.study.trial import FAILED, MEMORY, OK, Record, Trial, attempt, warm_up

_POLL_SECONDS = 0.25
_STUCK_SECONDS = 5.0
"""A worker that has paused for want of memory, with nothing running, gets this long to recover."""
_GRACE_SECONDS = 3.0
_NEARLY_FULL = 0.6
"""The share of its memory at which a worker starts to spill."""


class Attached:
    """Only a cluster that is `ours` has its workers restarted. Others' tasks are left alone."""

    def __init__(self, client: Any, ours: bool, workers: int | None = None) -> None:
        self.client, self._ours = client, ours
        self._size = workers or len(_workers(client))
        self._warm: set[str] = set()

    def describe(self) -> Record:
        workers = self._all_workers().values()
        return {
            "workers": len(workers),
            "threads": max(worker["nthreads"] for worker in workers),
            "memory_limit": min(worker["memory_limit"] for worker in workers) or None,
        }

    def run(self, trial: Trial) -> Record:
        self.prepare()
        record = self.watched(trial)
        if record["outcome"] != OK:
            self._drain()
        return record

    def prepare(self) -> None:
        """Warm any new worker, and clear away what the last run left."""
        client, workers = self.client, self._all_workers()
        if cold := [address for address in workers if address not in self._warm]:
            warm_up()
            homes = {
                name: address for address, name in client.run(process_name, workers=cold).items()
            }
            homes.pop(process_name(), None)
            with supervised(client):
                client.gather(
                    [client.submit(warm_up, workers=a, pure=False) for a in homes.values()]
                )
            warm_up(client)
            self._warm.update(cold)
        tidy()
        client.run(tidy)

    def watched(self, trial: Trial) -> Record:
        """Run a trial, and cancel it if it breaks a limit. Tasks that have begun still finish."""
        watch = _Watch(self.client, trial)
        watch.start()
        try:
            record = attempt(trial, self.client)
        finally:
            watch.done.set()
            watch.join()
        late = record.get("wall_seconds", 0) > trial.time_limit
        if record["outcome"] == OK:
            return trial.out_of_time() if late else watch.verdict or record
        return watch.verdict or record

    def _all_workers(self) -> dict[str, Any]:
        limit = patience(self.client)
        deadline = time.monotonic() + limit
        while len(workers := _workers(self.client)) < self._size:
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"The cluster has had only {len(workers)} of its {self._size} workers for "
                    f"{limit:g} s, so its times would not be comparable. Run again to resume."
                )
            time.sleep(0.1)
        return workers

    def _drain(self) -> None:
        """Wait for cancelled tasks, since nothing can interrupt a compiled loop but its death."""
        began = time.monotonic()
        while True:
            time.sleep(_POLL_SECONDS)
            answers = self.client.run(_is_tied_up, on_error="ignore")
            if not (busy := [address for address, tied_up in answers.items() if tied_up]):
                return
            waited, workers = time.monotonic() - began, _workers(self.client)
            with_nanny = [address for address in busy if workers.get(address, {}).get("nanny")]
            if self._ours and with_nanny and waited > _GRACE_SECONDS:
                self.client.restart_workers(with_nanny, raise_for_error=False)
            elif waited > LONG_WAIT:
                raise ConnectionError(
                    f"The worker at {busy[0]} is still busy or out of memory {LONG_WAIT:g} s after "
                    "a run was stopped. Restart it, then run again to resume."
                )


def _workers(client: Any) -> dict[str, Any]:
    with supervised(client):
        return dict(client.scheduler_info(n_workers=-1)["workers"])


def _is_tied_up(dask_worker: Any) -> bool:
    tidy()
    cancelled = any(task.state == "cancelled" for task in dask_worker.state.all_running_tasks)
    return cancelled or dask_worker.status.name == "paused"


class _Watch(threading.Thread):
    def __init__(self, client: Any, trial: Trial) -> None:
        super().__init__(name="daskboot-limits", daemon=True)
        self._client, self._trial = client, trial
        self._earlier, self._seen = set(client.futures), _workers(client)
        self._began = self._last_moving = time.monotonic()
        self.done = threading.Event()
        self.verdict: Record | None = None

    def run(self) -> None:
        from distributed import Future

        # A call has several rounds, so one cancellation may not end it.
        while not self.done.wait(_POLL_SECONDS / 5 if self.verdict else _POLL_SECONDS):
            try:
                self.verdict = self.verdict or self._look()
                if self.verdict:
                    keys = set(self._client.futures.copy()) - self._earlier
                    self._client.cancel([Future(key, self._client) for key in keys])
            except OSError:
                return  # The call itself reports a lost scheduler.

    def _look(self) -> Record | None:
        workers, now = _workers(self._client), time.monotonic()
        for address in self._seen.keys() - workers.keys():
            return _death(self._seen[address])
        self._seen = workers
        paused = [worker for worker in workers.values() if worker["status"] == "paused"]
        running = any(w["metrics"]["task_counts"].get("executing") for w in workers.values())
        if running or not paused:
            self._last_moving = now
        elif now - self._last_moving > _STUCK_SECONDS:
            return {"outcome": MEMORY, "note": f"a worker paused for good at {_use(paused[0])}"}
        return self._trial.out_of_time() if now - self._began > self._trial.time_limit else None


def _death(worker: dict[str, Any]) -> Record:
    full = 0 < _NEARLY_FULL * worker["memory_limit"] <= worker["metrics"]["memory"]
    return {
        "outcome": MEMORY if full else FAILED,
        "note": f"a worker died, last seen at {_use(worker)}",
    }


def _use(worker: dict[str, Any]) -> str:
    limit = f" of {format_bytes(worker['memory_limit'])}" if worker["memory_limit"] else ""
    return format_bytes(worker["metrics"]["memory"]) + limit
