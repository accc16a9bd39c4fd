"""The job that every kind of cluster runs, and real processes to run it on."""

import atexit
import io
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import get_worker

import daskboot as db

REQUEST = {"columns": "price", "by": ["geography", "segment"], "n_resamples": 200, "seed": 1}
OPTIONS = ["--column=price", "--by=geography", "--by=segment", "--resamples=200", "--seed=1"]
DASKBOOT = [sys.executable, "-m", "daskboot"]
NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "boot_mean", "boot_min", "boot_max"]
# Seconds after which a wait counts as a hang. A busy machine may be compiling every kernel, and a
# task that a test has stalled sleeps for twice as long.
PATIENCE = 300


def write_prices(folder, files=6, rows=4_000):
    """Six strata, with rows of each in every file."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    for number in range(files):
        frame = {
            "geography": rng.choice(["north", "south", "west"], rows),
            "segment": rng.choice(["home", "trade"], rows),
            "price": rng.lognormal(number / 10, 1, rows),
        }
        pd.DataFrame(frame).to_parquet(folder / f"part-{number:02}.parquet")
    return folder


@pytest.fixture(scope="session")
def prices(tmp_path_factory):
    return write_prices(tmp_path_factory.mktemp("prices"))


@pytest.fixture(scope="session")
def laptop(prices):
    """The summary that every cluster must reproduce."""
    with db.cluster("threads"):
        return db.bootstrap(prices, **REQUEST).summary


def assert_same(summary, expected):
    """`summary` is a frame or CSV text. The one-seed guarantee is to 1e-9."""
    if isinstance(summary, str):
        summary = pd.read_csv(io.StringIO(summary))
    for name in ("geography", "segment", "statistic", "n_rows", "n_resamples"):
        assert summary[name].tolist() == expected[name].tolist()
    np.testing.assert_allclose(summary[NUMBERS], expected[NUMBERS], rtol=1e-9, equal_nan=False)


def assert_outlasts_its_jobs(seconds, folder, **cluster):
    """Sleep for so long on each thread of a cluster, in tasks of 2 s, and do next to none twice."""
    strata, calls, pause = seconds * cluster["workers"] * cluster.get("threads", 1) // 2, 40, 0.05
    rng = np.random.default_rng(0)
    table = {"key": np.arange(strata).repeat(50), "x": rng.lognormal(size=50 * strata)}
    request = {"by": "key", "n_resamples": calls, "seed": 1, "confidence_level": 0.8}
    log = folder / "calls"

    def mean(values):
        time.sleep(pause)
        with open(log, "a") as file:
            file.write(f"{os.environ.get('SLURM_JOB_ID') or os.environ.get('JOB_ID', '')}\n")
        return values.mean()

    with db.cluster("threads"):
        expected = db.bootstrap(table, statistic=lambda values: values.mean(), **request).summary
    # Tasks of the usual ten seconds would be too long a share of a walltime this short.
    short_tasks = patch("daskboot.engine.graphs.lengths._LONGEST_TASK", 2e9)
    with short_tasks, db.cluster(interface="lo", **cluster):
        began = time.monotonic()
        summary = db.bootstrap(table, statistic=mean, **request).summary
        assert time.monotonic() - began > seconds
    np.testing.assert_allclose(summary[NUMBERS], expected[NUMBERS], rtol=1e-9, equal_nan=False)
    jobs = log.read_text().split()
    assert len(set(jobs)) >= 3 * cluster["workers"]
    # Each stratum has its estimate too. To lose one job's results would cost over 15%.
    assert len(jobs) < 1.1 * strata * (calls + 1)


def stamped(client):
    """A future with the address of the one worker that made it, so that doing it again shows."""
    future = client.submit(lambda: get_worker().address, pure=False)
    return future, future.result(timeout=PATIENCE)


def assert_compares(spawn, *options, launcher=()):
    """A small study, whose every answer the command checks against theory."""
    study = ["--rows=2000", "--strata=2", "--resamples=100", "--algorithms=opdy,out_sm"]
    run = spawn(*launcher, *DASKBOOT, "compare", *study, "--repeats=1", "--format=csv", *options)
    timings = pd.read_csv(io.StringIO(finish(run)[0]))
    assert timings["algorithm"].tolist() == ["opdy", "out_sm"]
    assert timings["outcome"].tolist() == ["ok", "ok"]
    assert (timings["tasks"] > 0).all()


@pytest.fixture(autouse=True)
def own_dask_config(tmp_path_factory, monkeypatch):
    """dask-jobqueue and dask-kubernetes write into the config folder when they are imported."""
    folder = tmp_path_factory.getbasetemp() / "dask-config"
    monkeypatch.setattr(dask.config, "PATH", str(folder))
    monkeypatch.setenv("DASK_CONFIG", str(folder))
    # As in an activated environment, for scripts that call `dask`, `daskboot` or `mpiexec`.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.fixture
def spawn(tmp_path):
    """Start processes that are killed, with their children, when the test ends."""
    started = []

    def start(*command, env=None, **options):
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        process = subprocess.Popen(
            [str(word) for word in command],
            env=os.environ | {name: str(value) for name, value in (env or {}).items()},
            stdin=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
            **options,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            for member in family(process.pid):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        with process:
            pass


def finish(process, status=0, seconds=PATIENCE):
    """The output and errors of a process, which must end with this status."""
    output, errors = process.communicate(timeout=seconds)
    assert process.returncode == status, errors
    return output, errors


def family(pid):
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def listening(processes):
    """The local addresses on which these processes accept connections."""
    return [
        connection.laddr
        for process in processes
        for connection in process.net_connections("inet")
        if connection.status == psutil.CONN_LISTEN
    ]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "Waited in vain"
        time.sleep(0.05)
    return value


def reserved_port():
    """Linux gives a bound port to nobody else, yet lets a server that asks for it listen there."""
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def scheduler_command(port):
    dashboard = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return ["dask", "scheduler", "--host=127.0.0.1", f"--port={port}", *dashboard]


def worker_command(address, python=(sys.executable,)):
    options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
    options.append("--dashboard-address=127.0.0.1:0")
    return [*python, "-m", "distributed.cli.dask_worker", address, *options]


def python_without(folder):
    """A Python that finds this folder empty, in a mount namespace of its own."""
    script = 'mount -t tmpfs none "$0" && exec "$@"'
    return [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        script,
        str(folder),
        sys.executable,
    ]


def stalling_statistic(folder):
    """Options for a statistic that stalls on a worker, and the file that says it has begun."""
    begun = folder / "begun"
    (folder / "stall.py").write_text(
        "import pathlib, time\n"
        "def stall(values):\n"
        "    import distributed\n"
        "    try:\n"
        "        distributed.get_worker()\n"
        "    except ValueError:\n"
        "        return values.mean()\n"
        f"    pathlib.Path({str(begun)!r}).touch()\n"
        f"    time.sleep({2 * PATIENCE})\n"
    )
    return [f"--statistic={folder / 'stall.py'}:stall"], begun
