"""A real Slurm. Run with: .ci/slurm pytest -m slurm"""

import io
import logging
import os
import shlex
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import dask
import pytest

import daskboot as db
from daskboot.study.design import make_design
from daskboot.study.runner import run_study
from daskboot.study.shapes import make_shapes
from tests.clusters.support import (
    DASKBOOT,
    OPTIONS,
    PATIENCE,
    REQUEST,
    assert_compares,
    assert_outlasts_its_jobs,
    assert_same,
    finish,
    python_without,
    stalling_statistic,
    stamped,
    until,
)

pytestmark = pytest.mark.slurm
SLURM = ["--cluster=slurm", "--interface=lo"]
STUDY = {"rows": 2000, "n_strata": 2, "n_resamples": 100, "algorithm": ["opdy", "htps"]}
SBATCH = Path(__file__).parents[2] / "deploy" / "slurm.sbatch"


def queue(fields="%i"):
    return subprocess.check_output(["squeue", "--noheader", f"--format={fields}"], text=True)


@pytest.fixture(autouse=True)
def shared(tmp_path, monkeypatch):
    """The folder for keys and logs. Every test must leave it, and the queue, empty."""
    # These tests cancel jobs, so they must not meet a Slurm that people use.
    assert os.environ.get("DASKBOOT_TEST_SLURM"), "Run these tests under .ci/slurm"
    folder = tmp_path / "shared"
    folder.mkdir()
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SHARED_TEMP_DIRECTORY", str(folder))
    with dask.config.set({"jobqueue.slurm.shared-temp-directory": str(folder)}):
        yield folder
    until(lambda: not queue())
    assert not list(folder.iterdir())


@pytest.fixture
def notices():
    """What daskboot logs. pytest puts caplog's handler on Dask's logger too, which silences it."""
    logger, handler = logging.getLogger("daskboot"), logging.StreamHandler(io.StringIO())
    logger.addHandler(handler)
    yield handler.stream
    logger.removeHandler(handler)


def job_of(client, worker):
    return client.run(os.getenv, "SLURM_JOB_ID", workers=[worker])[worker]


def refusal(**options):
    with pytest.raises(db.DaskbootError) as caught, db.cluster("slurm", interface="lo", **options):
        pass
    return str(caught.value)


def test_the_command_gives_the_laptops_numbers(spawn, prices, laptop):
    run = spawn(*DASKBOOT, "run", prices, *OPTIONS, "--format=csv", *SLURM, "--workers=2")
    output, errors = finish(run)
    assert_same(output, laptop)
    assert "Traceback" not in errors


def test_compare(spawn):
    assert_compares(spawn, *SLURM, "--workers=2")


def test_a_study_restarts_a_worker_that_is_busy_past_the_limit(tmp_path):
    # One compiled loop of a48 lasts far longer than the limit.
    sizes = {"rows": 10**6, "n_strata": 1, "n_resamples": 200_000, "sample_size": 10}
    design = make_design(**sizes, algorithm=["a48", "opdy"], time_limit=10, repeats=1)
    shapes = make_shapes(cluster={"kind": "slurm", "interface": "lo", "workers": 1})
    with dask.config.set({"jobqueue.slurm.log-directory": str(tmp_path / "logs")}):
        frame = run_study(design, shapes, tmp_path / "study")
    assert frame["outcome"].tolist() == ["time", "ok"]
    (log,) = tmp_path.glob("logs/*/*.err")
    assert log.read_text().count("Start worker at") == 2


def test_a_study_whose_folder_the_workers_cannot_see_makes_its_rows(tmp_path, notices):
    (private := tmp_path / "private").mkdir()
    cluster = {"kind": "slurm", "interface": "lo", "workers": 1}
    with dask.config.set({"jobqueue.slurm.python": shlex.join(python_without(private))}):
        frame = db.compare(**STUDY, cluster=cluster, folder=private / "study")
    assert frame["outcome"].tolist() == ["ok", "ok"]
    assert frame["note"].str.contains("cannot see the study's folder").all()
    assert "times will include that" in notices.getvalue()


def test_a_study_goes_on_when_its_job_is_replaced(tmp_path):
    cancelled = []

    def cancel(frame):
        if not cancelled:
            cancelled.append(queue().strip())
            subprocess.run(["scancel", *cancelled], check=True)
            until(lambda: cancelled[0] not in queue().split())

    shapes = make_shapes(cluster={"kind": "slurm", "interface": "lo", "workers": 1})
    frame = run_study(make_design(**STUDY, repeats=1), shapes, tmp_path / "study", on_result=cancel)
    assert cancelled
    assert frame["outcome"].tolist() == ["ok", "ok"]


def test_a_study_does_not_start_while_a_worker_is_in_the_queue(tmp_path):
    # Of the default two jobs, the node has room for one.
    cluster = {"kind": "slurm", "interface": "lo", "threads": 3, "timeout": 30}
    with pytest.raises(ConnectionError, match="only 1 of its 2 workers"):
        db.compare(**STUDY, cluster=cluster, folder=tmp_path / "study")


def test_jobs_have_the_shape_asked_for_and_speak_tls(prices, laptop, shared):
    shape = {"workers": 2, "threads": 2, "memory": "1GiB", "walltime": "7m", "queue": "main"}
    with db.cluster("slurm", interface="lo", account="lab", **shape) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        assert queue("%T %c %m %l %P %a").splitlines() == ["RUNNING 2 1G 7:00 main lab"] * 2
        assert list(client.nthreads().values()) == [2, 2]
        assert all(
            name.startswith("tls://") for name in [client.scheduler.address, *client.nthreads()]
        )
        servers = client.run(lambda dask_worker: dask_worker.http_server.address)
        assert {*servers.values(), client.cluster.scheduler.http_server.address} == {"127.0.0.1"}
        (key,) = shared.glob("*/key.pem")
        assert key.stat().st_mode & 0o077 == key.parent.stat().st_mode & 0o077 == 0
        assert_same(db.bootstrap(prices, **REQUEST).summary, laptop)


def test_a_job_cancelled_during_the_run_changes_nothing(prices, tmp_path):
    cancelled = tmp_path / "cancelled"

    def mean(values):
        if job := os.environ.get("SLURM_JOB_ID"):
            with suppress(FileExistsError):  # so only the first job to get here
                cancelled.touch(exist_ok=False)
                subprocess.run(["scancel", job], check=True)
                time.sleep(PATIENCE)
        return values.mean()

    with db.cluster("threads"):
        expected = db.bootstrap(prices, statistic=mean, **REQUEST).summary
    with db.cluster("slurm", interface="lo", workers=2) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        summary = db.bootstrap(prices, statistic=mean, **REQUEST).summary
        assert cancelled.exists()
        until(lambda: len(client.nthreads()) == len(queue().split()) == 2)
    assert_same(summary, expected)


def test_a_run_three_times_as_long_as_the_walltime(tmp_path):
    # The two jobs fill the node, so a successor starts only when one has made room.
    shape = {"kind": "slurm", "workers": 2, "threads": 2, "walltime": "1m"}
    assert_outlasts_its_jobs(180, tmp_path, **shape)


def test_a_cancelled_job_hands_over_and_a_requeued_one_is_waited_for(monkeypatch):
    def control(*words):
        subprocess.run(["scontrol", *words], check=True)

    with db.cluster("slurm", interface="lo", workers=2) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        future, maker = stamped(client)
        subprocess.run(["scancel", job_of(client, maker)], check=True)
        until(lambda: maker not in client.nthreads() and len(client.nthreads()) == 2)
        assert future.result(timeout=PATIENCE) == maker

        until(lambda: len(queue().split()) == 2)
        jobs = set(queue().split())
        with monkeypatch.context() as patch:
            patch.setenv("SQUEUE_PARTITION", "stalled")  # would hide both jobs
            control("requeuehold", held := min(jobs))
            until(lambda: len(client.nthreads()) == 1)
            time.sleep(7)  # two looks at the queue
        assert set(queue().split()) == jobs
        control("release", held)
        control("update", f"JobId={held}", "StartTime=now")
        client.wait_for_workers(2, timeout=PATIENCE)
        assert set(queue().split()) == jobs


def test_adaptive_jobs_of_several_workers_stay_in_the_queue_and_are_replaced():
    # Thirty looks, after which a job is given back, then take 3 s.
    config = {"jobqueue.slurm.processes": 2, "distributed.adaptive.interval": "100ms"}
    with dask.config.set(config):
        # Slurm numbers its jobs in order, so this one tells how many follow it.
        first = int(subprocess.check_output(["sbatch", "--parsable", "-o/dev/null", "--wrap=:"]))
        assert "No worker joined" in refusal(adapt=(0, 4), queue="stalled", timeout=7)
        with db.cluster("slurm", interface="lo", adapt=(1, 2)) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            assert queue().split() == [str(first + 2)]
            lost = set(client.nthreads())
            subprocess.run(["scancel", str(first + 2)], check=True)
            until(lambda: len(client.nthreads().keys() - lost) == 2)


def test_adaptive_scaling_submits_jobs_as_they_are_needed(prices, laptop):
    with db.cluster("slurm", interface="lo", adapt=(0, 2)) as client:
        assert len(queue().split()) == 1
        assert_same(db.bootstrap(prices, **REQUEST).summary, laptop)
        backlog = client.map(time.sleep, [0.2] * 5 * PATIENCE, pure=False)
        until(lambda: len(client.nthreads()) == 2)
        client.cancel(backlog)


def test_the_run_starts_when_only_some_jobs_fit(notices, prices, laptop):
    with db.cluster("slurm", interface="lo", workers=2, threads=3) as client:
        assert len(client.nthreads()) == 1
        assert_same(db.bootstrap(prices, **REQUEST).summary, laptop)
    assert "Starting with 1 of 2 workers" in notices.getvalue()


def test_a_refused_job_is_reported_in_slurms_words():
    assert "Invalid partition name" in refusal(queue="absent")
    assert "Memory specification can not be satisfied" in refusal(memory="1TB")


def test_jobs_that_stay_in_the_queue_are_reported_and_cancelled():
    message = refusal(queue="stalled", timeout=12)
    assert "No worker joined" in message
    assert "PENDING (PartitionDown)" in message


def test_jobs_that_no_node_can_run_are_warned_of_once(notices):
    refusal(threads=16, memory="1GB", timeout=12)
    assert notices.getvalue().count("ask for more than it allows (PartitionConfig)") == 1


def test_jobs_that_fail_are_reported_with_their_log_before_the_timeout():
    with dask.config.set({"jobqueue.slurm.python": "/absent/python"}):
        message = refusal(timeout=PATIENCE)
    assert "The jobs ended before their workers joined" in message
    assert "/absent/python: No such file" in message


def test_an_unknown_interface_is_refused():
    with pytest.raises(db.DaskbootError, match=r'No network interface "ib9".* lo'):
        db.cluster("slurm", interface="ib9").__enter__()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("state", ["PENDING", "RUNNING"])
def test_a_signal_cancels_the_jobs(spawn, prices, tmp_path, number, state):
    statistic, begun = stalling_statistic(tmp_path)
    partition = "--queue=stalled" if state == "PENDING" else "--queue=main"
    run = spawn(*DASKBOOT, "run", prices, *OPTIONS, *statistic, *SLURM, "--workers=1", partition)
    until(lambda: queue("%T").split() == [state] and (state == "PENDING" or begun.exists()))
    run.send_signal(number)
    _, errors = finish(run, status=128 + number)
    assert "Traceback" not in errors
    assert set(queue("%T").split()) <= {"COMPLETING"}


def test_jobs_that_keep_failing_end_the_run(spawn, prices, tmp_path):
    # The first job works until it meets the statistic, and the others fail before they join.
    statistic, begun = stalling_statistic(tmp_path)
    (script := tmp_path / "prologue").write_text(
        f"if [ -e {begun} ]; then echo no licence | tee -a {tmp_path}/tries >&2; exit 1; fi\n"
    )
    env = {"DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": [f". {script}"]}
    run = spawn(*DASKBOOT, "run", prices, *OPTIONS, *statistic, *SLURM, "--workers=1", env=env)
    until(begun.exists)
    subprocess.run(["scancel", queue().strip()], check=True)
    _, errors = finish(run, status=1)
    assert "3 in a row finished no task" in errors
    assert "no licence" in errors
    assert len((tmp_path / "tries").read_text().splitlines()) == 3


def test_jobs_end_by_themselves_after_sigkill(spawn, prices, tmp_path, shared):
    statistic, begun = stalling_statistic(tmp_path)
    run = spawn(*DASKBOOT, "run", prices, *OPTIONS, *statistic, *SLURM, "--workers=1")
    until(begun.exists)
    run.kill()
    until(lambda: not queue())
    (left_behind,) = shared.iterdir()
    shutil.rmtree(left_behind)


def test_the_sbatch_script(spawn, prices, laptop, tmp_path):
    options = [*OPTIONS, "--output=summary.csv", "--interface=lo", "--workers=1"]
    finish(spawn("sbatch", "--wait", SBATCH, prices, *options))
    assert list(tmp_path.glob("daskboot-*.checkpoint/*.npz"))
    assert_same((tmp_path / "summary.csv").read_text(), laptop)
