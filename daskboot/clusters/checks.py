"""Notice early that a cluster cannot do the work, and say why."""

import logging
import math
import pkgutil
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta

from daskboot._version import __version__
from daskboot.clusters import internals
from daskboot.errors import DaskbootError, format_bytes

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("daskboot")

# Seconds to wait for a worker: when none is known to be on its way, and when one is.
SHORT_WAIT = 30.0
LONG_WAIT = 600.0
# A scheduler says nothing while it takes in a large graph, so silence gets longer than absence.
_LONGEST_SILENCE = 300.0
_NOTICE_AFTER = 10.0

# The workers to plan for on an adaptive cluster that has no upper bound.
_UNBOUNDED = 256

# The addresses of the processes that have passed, so that each is asked once.
_passed: "WeakKeyDictionary[Client, set[str]]" = WeakKeyDictionary()
_explainers: "WeakKeyDictionary[Client, Callable[[], str]]" = WeakKeyDictionary()
_expected: "WeakKeyDictionary[Client, int]" = WeakKeyDictionary()
_claims: ContextVar[tuple[set[Any], ...]] = ContextVar("claims", default=())


def check_cluster(client: "Client") -> None:
    """Wait for a worker, and refuse a cluster that lacks this version of daskboot.

    On a cluster that has passed before, this costs one message to the scheduler.
    """
    if client.asynchronous:
        raise DaskbootError("The client is asynchronous. Give one made without asynchronous=True.")
    if client.status in ("closing", "closed"):
        raise DaskbootError(
            "The client is closed. Make a new one, or call daskboot inside the `with` block of "
            "its cluster."
        )
    _check_versions(client, wait_for_worker(client))


def explain_absence(client: "Client", explain: Callable[[], str]) -> None:
    """Have `explain` called whenever this cluster has no workers.

    It says what holds them up, for the error, or raises if they can no longer come.
    """
    _explainers[client] = explain


def expect_workers(client: "Client", count: int) -> None:
    """Note how many workers were asked for, where the cluster object does not keep count."""
    _expected[client] = count


def workers_asked_for(client: "Client") -> int:
    """Those that have come and those that may, as far as the client can tell; or else 0."""
    cluster: Any = client.cluster
    if client in _expected:
        return _expected[client]
    if (most := internals.adaptive_maximum(cluster)) is not None:
        return int(most) if most < math.inf else _UNBOUNDED
    if hasattr(cluster, "worker_spec"):
        return len(cluster.plan)
    return getattr(cluster, "n_workers", None) or 0  # as on a KubeCluster


def wait_for_worker(client: "Client") -> list[str]:
    """The workers' addresses, once there is one."""
    if workers := _workers(client):
        return workers
    address, limit, began = _address(client), patience(client), time.monotonic()
    # An adaptive cluster starts workers only while a task is waiting.
    demand = client.submit(int, pure=False)
    announced = False
    try:
        while not (workers := _workers(client)):
            reason = _why_absent(client)
            waited = time.monotonic() - began
            if waited > limit:
                raise DaskbootError(
                    f"No worker joined the scheduler at {address} within {limit:g} s. {reason} "
                    "To wait longer, raise timeout (daskboot.timeout in Dask's config)."
                )
            if waited > _NOTICE_AFTER and not announced:
                logger.warning(
                    "Waiting up to %g s for a worker to join %s. %s", limit, address, reason
                )
                announced = True
            time.sleep(0.1)
    finally:
        demand.release()
    return workers


@contextmanager
def claimed() -> Iterator[set[Any]]:
    """The keys that this thread claims inside the block. A client may have other users."""
    keys: set[Any] = set()
    token = _claims.set((*_claims.get(), keys))
    try:
        yield keys
    finally:
        _claims.reset(token)


def claim(futures: Iterable[Any]) -> None:
    """Mark futures as daskboot's own, which the enclosing blocks may therefore fail."""
    keys = {future.key for future in futures}
    for block in _claims.get():
        block.update(keys)


@contextmanager
def supervised(client: "Client", everything: bool = False) -> Iterator[None]:
    """Turn the loss of the scheduler, or of every worker, into a ConnectionError.

    Dask itself waits for ever on a silent scheduler or an empty cluster. Workers that join
    inside the block are checked for their version too. The error goes to the futures that were
    claimed in the block, or to `everything` on a client that daskboot made.
    """
    from distributed.client import ClosedClientError

    address, done = _address(client), threading.Event()
    try:
        with claimed() as keys:
            watcher = (client, None if everything else keys, patience(client), done)
            threading.Thread(None, _watch, "daskboot-supervisor", watcher, daemon=True).start()
            yield
    except (CancelledError, ClosedClientError, OSError, RuntimeError, AttributeError) as error:
        # These are the ways in which a client fails when its scheduler has gone.
        if type(error) is ConnectionError:
            raise
        if isinstance(error, OSError):
            # A broken request can arrive just before the client notices the broken connection.
            time.sleep(0.1)
        if client.status != "running" or internals.is_cut_off(error):
            raise _lost(address) from error
        raise
    finally:
        done.set()


class _Pauses:
    """A worker that nears its memory limit stops taking tasks, and may never go on."""

    def __init__(self, client: "Client", limit: float) -> None:
        self._client, self._limit = client, limit
        self._asked = self._last_fine = time.monotonic()
        self._is_announced = False

    def check(self) -> None:
        """The answer is long on a large cluster, so it is asked for only now and then."""
        if (now := time.monotonic()) - self._asked < min(_NOTICE_AFTER, self._limit) / 2:
            return
        with _asking(self._client):
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        self._asked = now
        if not workers or not all(map(internals.is_paused_and_idle, workers)):
            self._last_fine = now
            return
        used = max(worker["metrics"]["memory"] for worker in workers)
        allowed = min(worker["memory_limit"] or math.inf for worker in workers)
        message = (
            f"Every worker has paused for lack of memory: one uses {format_bytes(used)} of its "
            f"{format_bytes(allowed)}, and Dask cannot spill that. Give the workers more memory "
            "(--memory) or fewer threads, or restart them if other work has filled them."
        )
        if now - self._last_fine > self._limit:
            raise DaskbootError(message)
        if now - self._last_fine >= _NOTICE_AFTER and not self._is_announced:
            logger.warning("%s Waiting up to %g s for one to go on.", message, self._limit)
            self._is_announced = True


def _watch(client: "Client", keys: set[Any] | None, limit: float, done: threading.Event) -> None:
    def waiting() -> set[Any]:
        found = internals.waiting_futures(client)
        return found if keys is None else found & keys

    last_fine = time.monotonic()
    pauses = _Pauses(client, limit)
    while not done.wait(1):
        try:
            if not waiting():
                last_fine = time.monotonic()
            elif workers := _workers(client):
                _check_versions(client, workers)
                pauses.check()
                last_fine = time.monotonic()
            else:
                reason = _why_absent(client)
                if time.monotonic() - last_fine > limit:
                    raise ConnectionError(
                        f"The scheduler at {_address(client)} has had no workers for "
                        f"{limit:g} s. {reason}"
                    )
        except (DaskbootError, ConnectionError) as error:
            internals.fail_futures(client, waiting(), error)


def _why_absent(client: "Client") -> str:
    from distributed.core import Status

    if explain := _explainers.get(client):
        return explain()
    started = list(getattr(client.cluster, "workers", {}).values())
    closed = [own for own in started if getattr(own, "status", None) == Status.closed]
    if closed and closed == started and internals.adaptive_maximum(client.cluster) is None:
        raise DaskbootError(
            "Every worker of this cluster has closed; interrupting a notebook does that to a "
            "LocalCluster. Close the cluster and start a new one."
        )
    return "Start workers, or see their logs for what failed."


def patience(client: "Client") -> float:
    """How many seconds to wait for a worker."""
    cluster = client.cluster
    # Objects without a list of their workers, such as Gateway's, may always have some on the way.
    expected = cluster is not None and (
        getattr(cluster, "worker_spec", True) or internals.adaptive_maximum(cluster)
    )
    return _seconds("daskboot.timeout", LONG_WAIT if expected else SHORT_WAIT)


def _seconds(key: str, default: float) -> float:
    return float(parse_timedelta(dask.config.get(key, None) or default))


def _address(client: "Client") -> str:
    return str(getattr(client.scheduler, "address", "its address"))


def _lost(address: str) -> ConnectionError:
    return ConnectionError(
        f"Lost the scheduler at {address}: it stopped, or the network to it failed. "
        "See its log, then run again; the same seed gives the same result."
    )


def _workers(client: "Client") -> list[str]:
    with _asking(client):
        limit = _seconds("daskboot.scheduler-ttl", _LONGEST_SILENCE)
        return list(client.nthreads(callback_timeout=limit))


@contextmanager
def _asking(client: "Client") -> Iterator[None]:
    address = _address(client)
    if client.status != "running":
        raise _lost(address)
    try:
        yield
    except Exception as error:
        # A client that closes during a call fails in many ways.
        if isinstance(error, OSError) or client.status != "running":
            raise _lost(address) from error
        raise


def _check_versions(client: "Client", workers: list[str]) -> None:
    passed = _passed.setdefault(client, set())
    # A function of the standard library, since the other side may be unable to load one of ours.
    ask = (pkgutil.resolve_name, "daskboot:__version__")
    answers: dict[str, Any] = {}
    scheduler = _address(client)
    with _asking(client):
        if new := [worker for worker in workers if worker not in passed]:
            answers = client.run(*ask, workers=new, on_error="return")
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
