import sys

import dask
import pytest

import daskboot as db
from daskboot.clusters import describe
from daskboot.clusters.settings import parse
from tests.clusters.support import finish


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("slrum", {}, 'Did you mean "slurm"'),
        ("", {}, "tcp://host:8786"),
        (None, {}, "not None"),
        ("tcp://host", {}, "the port is usually 8786"),
        ("http://host:8787", {}, "tcp://host:port"),
        ("host:99999", {}, "not a scheduler's address"),
        ("threads", {"workers": 2}, 'workers does not apply when the cluster is "threads"'),
        ("threads", {"memory": "1GB"}, 'takes it: "local"'),
        ("local", {"queue": "short"}, '"slurm", "pbs", "sge", "lsf"'),
        ("local", {"tls_ca": "ca.pem"}, "a scheduler's address"),
        ("slurm", {"image": "x"}, '"kubernetes"'),
        ("mpi", {"adapt": "1:2"}, "adapt does not apply"),
        ("host:8786", {"workers": 2}, "workers does not apply"),
        ("local", {"workers": 2, "adapt": (1, 4)}, "only one"),
        ("local", {"workers": 0}, "at least 1"),
        ("local", {"workers": True}, "whole number"),
        ("local", {"threads": 1.5}, "whole number"),
        ("local", {"memory": "lots"}, "a size such as"),
        ("local", {"memory": "GB"}, "a size such as"),
        ("local", {"memory": "-1GB"}, "a size such as"),
        ("local", {"memory": "4"}, "with its unit"),
        ("local", {"adapt": "4:1"}, "fewest and the most"),
        ("local", {"adapt": "0:0"}, "fewest and the most"),
        ("local", {"adapt": True}, "fewest and the most"),
        ("local", {"timeout": "soon"}, "10m"),
        ("local", {"timeout": "3 parsecs"}, "10m"),
        ("local", {"timeout": float("nan")}, "10m"),
        ("slurm", {"walltime": "01:30"}, "disagree"),
        ("slurm", {"walltime": 90}, "have a unit"),
        ("slurm", {"walltime": "00:00:00"}, "hours:minutes:seconds"),
        ("slurm", {"queue": "a\nb"}, "without spaces"),
        ("slurm", {"account": "my lab"}, "without spaces"),
        ("kubernetes", {"namespace": "Team_A"}, "lower-case"),
        ("kubernetes", {"volume": "claim:data"}, "where to mount"),
        ("host:8786", {"tls_ca": "missing.pem"}, "Cannot read missing.pem"),
    ],
)
def test_a_wrong_option_is_refused_with_its_fix(kind, options, words):
    with pytest.raises(db.DaskbootError) as caught:
        describe(kind, **options)
    assert words in str(caught.value)


def test_cluster_refuses_before_it_starts_anything():
    with pytest.raises(db.DaskbootError, match="does not apply"), db.cluster("local", queue="a"):
        pytest.fail("The block ran")


@pytest.mark.parametrize(
    ("option", "given", "meant"),
    [
        ("memory", "4GB", 4 * 10**9),
        ("memory", "1.5 GiB", 3 * 2**29),
        ("memory", 10**9, 10**9),
        ("adapt", "0:20", (0, 20)),
        ("adapt", [1, 3], (1, 3)),
        ("walltime", "90m", 5400),
        ("walltime", "100:00:30", 360_030),
        ("walltime", "1-02:00:00", 93_600),
        ("timeout", "90", 90),
        ("timeout", "10m", 600),
    ],
)
def test_quantities_are_read_as_people_write_them(option, given, meant):
    assert getattr(parse("slurm", {option: given}), option) == meant


@pytest.mark.parametrize("address", ["tcp://10.0.0.1:8786", "node-1.lab:8786", "tls://[::1]:1"])
def test_addresses_are_recognised(address):
    assert parse(address, {}).address == address


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [
        ("slurm", "dask_jobqueue", "jobqueue"),
        ("lsf", "cryptography", "jobqueue"),
        ("mpi", "dask_mpi", "mpi"),
        ("kubernetes", "dask_kubernetes", "kubernetes"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, kind, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(db.DaskbootError) as caught, db.cluster(kind):
        pass
    assert module.replace("_", "-") in str(caught.value)
    assert f'pip install "daskboot[{extra}]"' in str(caught.value)


def test_threads_size_the_pool_inside_the_block_only():
    with db.cluster("threads", threads=3) as client:
        assert client is None
        assert dask.config.get("num_workers") == 3
    assert dask.config.get("num_workers", None) is None


def test_threads_do_without_distributed(spawn):
    code = "import daskboot, sys\nwith daskboot.cluster('threads'): print(*sys.modules)"
    modules = finish(spawn(sys.executable, "-c", code))[0].split()
    assert "daskboot.clusters" in modules
    assert "distributed" not in modules


def test_dry_runs_show_the_shape():
    text = describe("local", adapt=(1, 3), threads=2, memory="1GB")
    assert "Workers: 1 to 3. Threads each: 2. Memory each: 1 GB." in text
    assert "mpiexec -n 10 " in describe("mpi", workers=8)
    assert "tcp://host:8786" in describe("host:8786")


def test_a_cluster_outside_a_with_block_says_that_it_does_nothing():
    with pytest.warns(db.DaskbootWarning, match="starts nothing by itself"):
        db.cluster("local")
