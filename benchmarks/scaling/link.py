"""Two workers in network namespaces of their own, joined by a link of 1 Gbit/s each way.

The client, the scheduler and one worker are on the near side. This imitates bandwidth only.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import psutil

import daskboot as db
from benchmarks.scaling.studies import on_workers
from daskboot.clusters.lifetime import cleanup_stack

NEAR, FAR = "10.77.0.1", "10.77.0.2"
SCHEDULER = f"tcp://{NEAR}:8786"
DEVICE = "link0"
_NO_DASHBOARD = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]


def measure(folder: Path, small: bool) -> pd.DataFrame:
    result = folder.with_suffix(".csv")
    with cleanup_stack() as stack:
        near, far = _network(stack)
        dask = [sys.executable, "-m", "dask"]
        scheduler = [*dask, "scheduler", f"--host={NEAR}", *_NO_DASHBOARD]
        stack.enter_context(_running([*near, *scheduler]))
        for inside, host in ((near, NEAR), (far, FAR)):
            shape = [f"--host={host}", "--nthreads=1", "--memory-limit=4GB", *_NO_DASHBOARD]
            stack.enter_context(_running([*inside, *dask, "worker", SCHEDULER, *shape]))
        client = [sys.executable, "-m", __name__, folder, result, *(["small"] if small else [])]
        subprocess.run([*near, *client], check=True)
    return pd.read_csv(result)


def _network(stack: ExitStack) -> list[list[str]]:
    """For each side, the words that run a command there."""
    names = [f"daskboot-{side}-{os.getpid()}" for side in ("near", "far")]
    for name in names:
        _run(f"ip netns add {name}")
        stack.callback(_run, f"ip netns delete {name}")
    _run(f"ip link add {DEVICE} netns {names[0]} type veth peer name {DEVICE} netns {names[1]}")
    for name, host in zip(names, (NEAR, FAR), strict=True):
        _run(f"ip -n {name} address add {host}/30 dev {DEVICE}")
        _run(f"ip -n {name} link set lo up")
        _run(f"ip -n {name} link set {DEVICE} up")
        _run(f"tc -n {name} qdisc add dev {DEVICE} root tbf rate 1gbit burst 512kb latency 50ms")
    return [["ip", "netns", "exec", name] for name in names]


def _run(command: str) -> None:
    subprocess.run(command.split(), check=True)


@contextmanager
def _running(command: list[str]) -> Iterator[None]:
    quiet = os.environ | {"DASK_LOGGING__DISTRIBUTED": "error"}
    with subprocess.Popen(command, env=quiet) as process:
        try:
            yield
        finally:
            process.terminate()


def _on_the_wire() -> int:
    counters = psutil.net_io_counters(pernic=True)[DEVICE]
    return counters.bytes_sent + counters.bytes_recv


def _study(folder: Path, small: bool) -> pd.DataFrame:
    """The runs, the link's speed, and all that the device carried, as a check on bytes_moved."""
    with db.cluster(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(2, timeout=120)
        sender, receiver = client.nthreads()
        block = client.submit(os.urandom, 10**8, workers=sender)
        client.submit(len, block, workers=sender, pure=False).result()
        began = time.perf_counter()
        size = client.submit(len, block, workers=receiver, pure=False).result()
        rate = 8 * size / (time.perf_counter() - began)
        del block
        before = _on_the_wire()
        frame = on_workers(folder, small, client=client)
        wire = _on_the_wire() - before
    return frame.assign(shape="2 workers, 1 Gbit link", bits_per_second=round(rate), wire=wire)


if __name__ == "__main__":
    _study(Path(sys.argv[1]), "small" in sys.argv[3:]).to_csv(sys.argv[2], index=False)
