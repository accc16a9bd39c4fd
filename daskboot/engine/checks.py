"""Notice early that a cluster cannot do the work, and say why."""

import logging
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta

from daskboot._version import __version__
from daskboot.errors import DaskbootError

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("daskboot")

# Seconds to wait for a worker: when none is known to be on its way, and when one is.
SHORT_WAIT = 30.0
LONG_WAIT = 600.0
# A scheduler says nothing while it takes in a large graph, so silence gets longer than absence.
_LONGEST_SILENCE = 300.0
_NOTICE_AFTER = 10.0

# The addresses of the processes that have passed, so that each is asked once.
_passed: "WeakKeyDictionary[Client, set[str]]" = WeakKeyDictionary()


def check_cluster(client: "Client") -> None:
    """Wait for a worker, and refuse a cluster that lacks this version of daskboot.

    On a cluster that has passed before, this costs one message to the scheduler.
    """
    if client.status != "running":
        raise DaskbootError(
            f"The client is {client.status}. Make a new one, or call daskboot inside the "
            "`with` block of its cluster."
        )
    _check_versions(client, wait_for_worker(client))


def wait_for_worker(client: "Client", explain: Callable[[], str] | None = None) -> list[str]:
    """The workers' addresses, once there is one.

    `explain` is called while waiting. It says what holds the workers up, for the error, or
    raises if they can no longer come.
    """
    if workers := _workers(client):
        return workers
    address, limit, began = _address(client), _patience(client), time.monotonic()
    # An adaptive cluster starts workers only while a task is waiting.
    demand = client.submit(int, pure=False)
    announced = False
    try:
        while not (workers := _workers(client)):
            reason = explain() if explain else "Start workers, or see their logs for what failed."
            waited = time.monotonic() - began
            if waited > limit:
                raise DaskbootError(
                    f"No worker joined the scheduler at {address} within {limit:g} s. {reason} "
                    "To wait longer, raise timeout (daskboot.timeout in Dask's config)."
                )
            if waited > _NOTICE_AFTER and not announced:
                logger.warning("Waiting up to %g s for a worker to join %s.", limit, address)
                announced = True
            time.sleep(0.1)
    finally:
        demand.release()
    return workers


@contextmanager
def supervised(client: "Client") -> Iterator[None]:
    """Turn the loss of the scheduler, or of every worker, into a ConnectionError.

    Dask itself waits for ever on a silent scheduler or an empty cluster. Workers that join
    inside the block are checked for their version too.
    """
    address, earlier = _address(client), set(client.futures)
    done = threading.Event()
    trouble: list[Exception] = []

    def cancel() -> None:
        # `Client.cancel` needs the scheduler's help, so wake the waiting thread directly.
        for key, state in list(client.futures.items()):
            if key not in earlier:
                state.cancel()

    def watch() -> None:
        try:
            _watch(client, done)
        except (ConnectionError, DaskbootError) as error:
            trouble.append(error)
            while not done.wait(0.1):
                with suppress(RuntimeError):  # the client's event loop has closed
                    client.loop.add_callback(cancel)

    threading.Thread(target=watch, name="daskboot-supervisor", daemon=True).start()
    try:
        yield
    except (Exception, CancelledError) as error:
        if trouble:
            raise trouble[0] from None
        if client.status != "running":
            raise _lost(address) from error
        raise
    finally:
        done.set()


def _watch(client: "Client", done: threading.Event) -> None:
    address, limit, last_seen = _address(client), _patience(client), time.monotonic()
    while not done.wait(1):
        if workers := _workers(client):
            _check_versions(client, workers)
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > limit:
            raise ConnectionError(
                f"Every worker left the scheduler at {address}, and none joined within "
                f"{limit:g} s. They may have run out of walltime or memory: see their logs."
            )


def _patience(client: "Client") -> float:
    cluster = client.cluster
    expected = getattr(cluster, "worker_spec", None) or getattr(cluster, "_adaptive", None)
    return _timeout(LONG_WAIT if expected else SHORT_WAIT)


def _timeout(default: float) -> float:
    return float(parse_timedelta(dask.config.get("daskboot.timeout", None) or default))


def _address(client: "Client") -> str:
    return str(getattr(client.scheduler, "address", "its address"))


def _lost(address: str) -> ConnectionError:
    return ConnectionError(
        f"Lost the scheduler at {address}: it stopped, or the network to it failed. "
        "See its log, then run again; the same seed gives the same result."
    )


def _workers(client: "Client") -> list[str]:
    address = _address(client)
    if client.status != "running":
        raise _lost(address)
    try:
        return list(client.nthreads(callback_timeout=_timeout(_LONGEST_SILENCE)))
    except (OSError, RuntimeError, AttributeError, CancelledError) as error:
        # The last three are how a client fails when it closes during the call.
        raise _lost(address) from error


def _check_versions(client: "Client", workers: list[str]) -> None:
    passed = _passed.setdefault(client, set())
    # A function of the standard library, since the other side may be unable to load one of ours.
    ask = (pkgutil.resolve_name, "daskboot:__version__")
    answers: dict[str, Any] = {}
    if new := [worker for worker in workers if worker not in passed]:
        with suppress(OSError, KeyError):
            answers = client.run(*ask, workers=new, on_error="return")
    scheduler = _address(client)
    if scheduler not in passed:
        # The scheduler unpickles every graph, so it needs daskboot as well.
        try:
            answers[scheduler] = client.run_on_scheduler(*ask)
        except (ImportError, AttributeError) as error:
            answers[scheduler] = error
    passed.update(address for address, answer in answers.items() if answer == __version__)
    # A worker that cannot be reached is on its way out, and Dask will do without it.
    wrong = {
        address: answer
        for address, answer in answers.items()
        if answer != __version__ and not isinstance(answer, OSError)
    }
    if wrong:
        raise _mismatch(wrong, scheduler)


def _mismatch(answers: Mapping[str, object], scheduler: str) -> DaskbootError:
    faults: dict[str, list[str]] = {}
    for address, answer in answers.items():
        if isinstance(answer, str):
            fault = f"daskboot is version {answer}"
        elif isinstance(answer, ModuleNotFoundError) and answer.name == "daskboot":
            fault = "daskboot is not installed"
        else:
            fault = f"daskboot cannot be imported ({answer})"
        role = "the scheduler" if address == scheduler else "the worker"
        faults.setdefault(fault, []).append(f"{role} at {address}")
    found = " ".join(
        f"{fault} on {places[0]}" + (f" and on {len(places) - 1} more." if places[1:] else ".")
        for fault, places in faults.items()
    )
    return DaskbootError(
        f"{found} Install daskboot {__version__}, as here, wherever the scheduler and the "
        "workers run, and restart them."
    )
