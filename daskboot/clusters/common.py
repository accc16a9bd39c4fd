"""The steps that the kinds of cluster share: extras, networks and the wait for workers."""

import asyncio
import ipaddress
import logging
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from typing import Any, cast

import dask
import psutil
from dask.utils import parse_timedelta
from distributed import Client
from distributed.client import AllExit
from distributed.security import Security

from daskboot.clusters.settings import Settings
from daskboot.engine import checks
from daskboot.errors import DaskbootError, unknown

logger = logging.getLogger("daskboot")

# Dashboards have no login, and Dask would serve them on every interface.
LOOPBACK_DASHBOARD = "127.0.0.1:0"

ROLES = ("scheduler", "worker", "client")

# The shape of a cluster on other machines, when neither options nor config give one.
DEFAULT_WORKERS = 2
DEFAULT_MEMORY_PER_THREAD = 2 * 2**30

# Seconds that the first worker waits for the others. Those that come later join the running job.
_GRACE = 20.0


def require(extra: str, *modules: str) -> None:
    """Refuse to go on without the packages of one of daskboot's extras."""
    if missing := [name.replace("_", "-") for name in modules if find_spec(name) is None]:
        raise DaskbootError(
            f"This kind of cluster needs {' and '.join(missing)}. "
            f'To install what is missing, run: pip install "daskboot[{extra}]"'
        )


def import_launcher(name: str) -> Any:
    """Import dask-jobqueue or dask-kubernetes, and mend what the import upsets.

    It also writes a file into the user's config folder, so it is put off until it is needed.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        module = import_module(name)
    except ValueError as error:
        if in_main_thread:
            raise
        raise DaskbootError(
            f"{name} loads only in the main thread. Put `import {name}` at the top of the program."
        ) from error
    # dask-jobqueue makes Ctrl-C exit with the status of success.
    if in_main_thread and on_interrupt is not None:
        signal.signal(signal.SIGINT, on_interrupt)
    # Defaults that arrived inside a `dask.config.set` block were dropped at the end of it.
    dask.config.update(dask.config.config, dask.config.merge(*dask.config.defaults), priority="old")
    return module


def use_timeout(settings: Settings, stack: ExitStack, default: float) -> float:
    """Settle how long to wait, and make that hold for the engine's checks inside the block."""
    seconds = settings.timeout or dask.config.get("daskboot.timeout", None) or default
    stack.enter_context(dask.config.set({"daskboot.timeout": seconds}))
    return float(parse_timedelta(seconds))


def allow_slow_restarts(stack: ExitStack) -> None:
    """Dask would give up for good on a worker that is absent 15 s after it died.

    A restart on a busy machine or from a shared disk can take longer than that.
    """
    stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}))


def open_client(target: Any, stack: ExitStack, **options: Any) -> Client:
    """A client of a cluster or an address, which the stack closes without a fuss."""
    dask_logger = logging.getLogger("distributed.client")

    def is_news(record: logging.LogRecord) -> bool:
        # Closing cancels an attempt to reconnect, which Dask logs as an error with a traceback.
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    dask_logger.addFilter(is_news)
    stack.callback(dask_logger.removeFilter, is_news)
    client: Any = stack.enter_context(Client(target, **options))
    client.loop.asyncio_loop.set_exception_handler(_report_in_loop)
    return cast(Client, client)


def _report_in_loop(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # An interrupted `gather` leaves one of these behind for each future that it waited on.
    if not isinstance(context.get("exception"), AllExit):
        loop.default_exception_handler(context)


def await_workers(
    client: Client, count: int, explain: Callable[[], str] | None = None, grace: float = _GRACE
) -> None:
    """Wait for one worker, then a little for the rest of `count`, and check them."""
    if explain:
        checks.explain_absence(client, explain)
    arrived = len(checks.wait_for_worker(client))
    deadline = time.monotonic() + min(grace, checks.patience(client))
    while arrived < count and time.monotonic() < deadline:
        time.sleep(0.1)
        arrived = len(client.nthreads())
    if arrived < count:
        logger.warning("Starting with %d of %d workers. The rest may join later.", arrived, count)
    checks.check_cluster(client)


def site_security() -> Security | None:
    """The site's own certificates, if Dask's config names some."""
    if not dask.config.get("distributed.comm.tls.ca-file", None):
        return None
    security = Security(require_encryption=True)
    for role in ROLES:
        if not security.get_tls_config_for_role(role)["cert"]:
            raise DaskbootError(
                f"Dask's config names a certificate authority but no certificate for the {role}. "
                f"Set distributed.comm.tls.{role}.cert and .key, or remove "
                "distributed.comm.tls.ca-file to have a key made for each run."
            )
    return security


def check_interface(name: str) -> None:
    if name not in (known := _interfaces()):
        raise unknown("network interface", name, known, f"the host {socket.gethostname()}")


def loopback_interface() -> str:
    """The name differs between systems: lo on Linux, lo0 on macOS."""
    return next(name for name, ip in _interfaces().items() if ipaddress.ip_address(ip).is_loopback)


def _interfaces() -> dict[str, str]:
    """Those that Dask can use, which are the ones with an IPv4 address."""
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET
    }
