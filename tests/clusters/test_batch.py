"""Job scripts as text. test_slurm.py runs the same code on a real batch system."""

import subprocess
import sys

import dask
import pytest
import yaml

import daskboot as db
from daskboot.clusters import describe
from daskboot.clusters.batch import _time_limit
from daskboot.clusters.jobs import REPORT_END, JobMonitor
from daskboot.clusters.settings import BATCH_SYSTEMS, parse
from tests.clusters.support import DASKBOOT, finish

JOB = {"threads": 4, "memory": "8GiB", "queue": "short", "account": "lab", "walltime": "90m"}
HEADERS = {
    "slurm": ("#SBATCH", ["-p short", "-A lab", "--cpus-per-task=4", "--mem=8G", "-t 01:30:00"]),
    "pbs": (
        "#PBS",
        ["-q short", "-A lab", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=01:30:00"],
    ),
    "sge": ("#$", ["-q short", "-P lab", "-l h_rt=01:30:00"]),
    "lsf": ("#BSUB", ["-q short", '-P "lab"', "-n 4", "-M 8590", "-W 01:30"]),
}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("kind", BATCH_SYSTEMS)
def test_the_script_holds_every_option(kind, home):
    with dask.config.set({"jobqueue.lsf.lsf-units": "mb"}):
        script = describe(kind, workers=5, interface="ib0", **JOB)
    lines = script.splitlines()
    mark, directives = HEADERS[kind]
    assert {f"{mark} {directive}" for directive in directives} <= set(lines)
    # A batch system stops reading directives at the first command.
    first_command = next(n for n, line in enumerate(lines) if line and line[0] != "#")
    assert not any(line.startswith(mark) for line in lines[first_command:])
    (worker,) = [line for line in lines if line.startswith(sys.executable)]
    for words in (
        " tls://",
        "--nthreads 4 --memory-limit 8.00GiB",
        "--interface ib0",
        "--dashboard-address 127.0.0.1:0",
        f"--tls-key {home}/.cache/daskboot/",
    ):
        assert words in worker
    assert lines[-1].endswith(": 5")
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert not list(home.iterdir())


def test_site_settings_come_from_dasks_config_and_options_win(tmp_path):
    site = {
        "cores": 8,
        "processes": 2,
        "memory": "32GiB",
        "queue": "long",
        "account": "site",
        "job-script-prologue": ["module load python"],
        "worker-extra-args": ["--lifetime", "55m"],
        "log-directory": str(tmp_path / "logs"),
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        plain = describe("slurm", workers=4)
        changed = describe("slurm", threads=1, memory="1GiB", queue="short")
    for words in (
        "-p long",
        "--cpus-per-task=8",
        "--mem=32G",
        "--nthreads 4 --memory-limit 16.00GiB --nworkers 2",
        "\nmodule load python\n",
        "--lifetime 55m",
        f"-e {tmp_path}/logs/daskboot-",
        "sbatch: 2",
    ):
        assert words in plain
    for words in ("-p short", "-A site", "--cpus-per-task=2", "--mem=2G", "--nthreads 1 "):
        assert words in changed


@pytest.mark.parametrize(
    ("kind", "site", "options", "words"),
    [
        ("sge", {}, {"memory": "8GB"}, "jobqueue.sge.resource-spec"),
        ("pbs", {"resource-spec": "nodes=1"}, {"threads": 8}, "decides what each job reserves"),
        ("slurm", {"processes": 4}, {"workers": 5}, "so 8 will start"),
        ("slurm", yaml.safe_load("walltime: 12:00:00"), {}, "43200 minutes"),
    ],
)
def test_an_option_that_cannot_be_followed_exactly_says_so(caplog, kind, site, options, words):
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        describe(kind, **options)
    assert words in caplog.text


@pytest.mark.filterwarnings("ignore:.*has been renamed:FutureWarning")
def test_the_old_names_of_site_settings_apply_unless_the_new_are_given():
    old = {"jobqueue.pbs.env-extra": ["module load old"], "jobqueue.pbs.extra": ["--lifetime 5m"]}
    with dask.config.set(old):
        assert "\nmodule load old\n" in describe("pbs")
        assert "--lifetime 5m" in describe("pbs")
        with dask.config.set({"jobqueue.pbs.job-script-prologue": ["module load new"]}):
            assert "module load old" not in describe("pbs")


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", 90, 5400),
        ("slurm", "10:30", 660),
        ("slurm", "01:30:00", 5400),
        ("slurm", "2-12", 216_000),
        ("slurm", "1-00:30", 88_200),
        ("slurm", "UNLIMITED", None),
        ("slurm", "0", None),
        ("pbs", "10:30", 630),
        ("sge", 43_200, 43_200),
        ("lsf", "10:30", 37_800),
        ("lsf", "45", 2700),
    ],
)
def test_a_sites_walltime_is_read_as_its_batch_system_reads_it(kind, walltime, seconds):
    with dask.config.set({f"jobqueue.{kind}.walltime": walltime}):
        assert _time_limit(parse(kind, {})) == seconds
        assert _time_limit(parse(kind, {"walltime": "2h"})) == 7200


@pytest.mark.parametrize(("kind", "name"), [("pbs", "17.head.ER"), ("lsf", "dask-worker-17.err")])
def test_without_a_queue_to_ask_a_jobs_log_tells_of_its_end(tmp_path, kind, name):
    with open(tmp_path / name, "w") as log:
        subprocess.run(["bash", "-c", f"{REPORT_END}; echo no python >&2"], stderr=log, check=True)
    monitor = JobMonitor(kind, tmp_path, adaptive=False)
    monitor.update(["1", "17"])
    assert monitor.ended == {"17"}
    assert "no python" in monitor.last_words("17")


def test_the_sites_certificates_are_used():
    tls = {"distributed.comm.tls.ca-file": "/site/ca.pem"}
    with dask.config.set(tls), pytest.raises(db.DaskbootError, match=r"tls\.scheduler\.cert"):
        describe("pbs")
    for role in ("scheduler", "worker", "client"):
        tls[f"distributed.comm.tls.{role}.cert"] = f"/site/{role}.pem"
        tls[f"distributed.comm.tls.{role}.key"] = f"/site/{role}.key"
    with dask.config.set(tls):
        assert "--tls-ca-file /site/ca.pem --tls-cert /site/worker.pem" in describe("pbs")


@pytest.mark.parametrize(("kind", "command"), [("slurm", "sbatch"), ("lsf", "bsub")])
def test_a_machine_without_the_batch_system_is_told_so(monkeypatch, tmp_path, kind, command):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(db.DaskbootError, match=f"no {command} command"), db.cluster(kind):
        pass


def test_the_command_prints_the_script_and_needs_no_data(spawn):
    run = spawn(*DASKBOOT, "run", "absent.csv", "--cluster=pbs", "--partition=short", "--dry-run")
    script, _ = finish(run)
    assert script.startswith("#!/usr/bin/env bash")
    assert "#PBS -q short" in script


def test_loading_dask_jobqueue_leaves_ctrl_c_and_the_config_whole(spawn):
    code = (
        "import dask, signal\n"
        "from daskboot.clusters import describe\n"
        "with dask.config.set({'jobqueue.pbs.queue': 'first'}):\n"
        "    describe('pbs')\n"
        "assert 'first' not in describe('pbs')\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler\n"
    )
    finish(spawn(sys.executable, "-c", code))
