"""Real MPI launches. Run with: pytest -m mpi"""

import json
import signal
import sys
from pathlib import Path

import pytest

from tests.clusters.support import (
    DASKBOOT,
    OPTIONS,
    alive,
    assert_compares,
    assert_same,
    family,
    finish,
    stalling_statistic,
    until,
)

pytestmark = pytest.mark.mpi
LAUNCH = Path(__file__).parents[2] / "deploy" / "mpi.sh"

SCRIPT = """
import json
import daskboot as db

def facts(dask_worker):
    limit = dask_worker.memory_manager.memory_limit
    return dask_worker.state.nthreads, limit, dask_worker.http_server.address

with db.cluster("mpi", workers=2, threads=3, memory="1GB") as client:
    web = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.http_server.address)
    print(json.dumps([client.scheduler.address, web, client.run(facts)]))
    client.close()
with db.cluster("mpi"):
    pass
"""


@pytest.fixture(autouse=True)
def shared_memory_only(monkeypatch):
    """Keep MPI's own messages off the network."""
    monkeypatch.setenv("UCX_TLS", "self,sm")


def test_the_launch_script_gives_the_laptops_numbers_once(spawn, prices, laptop):
    output, errors = finish(spawn(LAUNCH, 2, prices, *OPTIONS, "--format=csv"))
    assert_same(output, laptop)
    assert "Traceback" not in errors
    assert "ERROR" not in errors


def test_compare(spawn):
    assert_compares(spawn, "--cluster=mpi", launcher=["mpiexec", "-n", 4])


def test_ranks_on_one_host_speak_tls_on_loopback_and_serve_one_block(spawn):
    output, errors = finish(spawn("mpiexec", "-n", 4, sys.executable, "-c", SCRIPT), status=1)
    scheduler, web, workers = json.loads(output)
    assert web == "127.0.0.1"
    assert all(address.startswith("tls://127.0.0.1:") for address in [scheduler, *workers])
    assert list(workers.values()) == [[3, 10**9, "127.0.0.1"]] * 2
    assert "inside one `with` block" in errors


@pytest.mark.parametrize(
    ("ranks", "options", "words"),
    [
        (None, ["--workers=6"], "mpiexec -n 8 "),
        (2, [], "at least 3 ranks"),
        (3, ["--workers=4"], "needs 6 MPI ranks"),
        (3, ["--interface=ib9"], 'No network interface "ib9"'),
        (3, ["--column=cost"], 'No column "cost"'),
    ],
)
def test_a_mistake_is_told_once_and_ends_every_rank(spawn, prices, ranks, options, words):
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    run = spawn(*launcher, *DASKBOOT, "run", prices, *OPTIONS, "--cluster=mpi", *options)
    _, errors = finish(run, status=2)
    assert errors.count(words) == 1
    assert "Traceback" not in errors


def test_standard_input_is_refused(spawn):
    _, errors = finish(spawn(LAUNCH, 1, "-"), status=2)
    assert "cannot read standard input" in errors


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_rank(spawn, prices, tmp_path, number):
    statistic, begun = stalling_statistic(tmp_path)
    run = spawn(LAUNCH, 1, prices, *OPTIONS, *statistic, "--output=summary.csv")
    until(begun.exists)
    ranks = family(run.pid)
    run.send_signal(number)
    # Dask would give a running task 30 s to finish.
    _, errors = finish(run, status=128 + number, seconds=25)
    assert "Traceback" not in errors
    until(lambda: not alive(ranks))
    assert not list(tmp_path.glob("*summary*"))
