"""A real Grid Engine. Run with: .ci/sge pytest -m sge"""

import os
import subprocess
import time

import dask
import pytest

import daskboot as db
from tests.clusters.support import (
    DASKBOOT,
    OPTIONS,
    PATIENCE,
    assert_outlasts_its_jobs,
    assert_same,
    finish,
    until,
)

pytestmark = pytest.mark.sge


def queue():
    return subprocess.check_output(["qstat"], text=True)


@pytest.fixture(autouse=True)
def shared(tmp_path, monkeypatch):
    """The folder for keys and logs. Every test must leave it, and the queue, empty."""
    assert os.environ.get("DASKBOOT_TEST_SGE"), "Run these tests under .ci/sge"
    (folder := tmp_path / "shared").mkdir()
    monkeypatch.setenv("DASK_JOBQUEUE__SGE__SHARED_TEMP_DIRECTORY", str(folder))
    with dask.config.set({"jobqueue.sge.shared-temp-directory": str(folder)}):
        yield
    until(lambda: not queue())
    assert not list(folder.iterdir())


def test_the_command_gives_the_laptops_numbers(spawn, prices, laptop):
    cluster = ["--cluster=sge", "--interface=lo", "--workers=2"]
    output, errors = finish(spawn(*DASKBOOT, "run", prices, *OPTIONS, "--format=csv", *cluster))
    assert_same(output, laptop)
    assert "Traceback" not in errors


def test_a_refused_job_is_reported_in_grid_engines_words():
    with pytest.raises(db.DaskbootError, match='unknown queue "absent"'):
        db.cluster("sge", interface="lo", queue="absent").__enter__()


def test_a_lone_worker_hands_over_before_each_walltime(tmp_path):
    # Grid Engine kills without warning, so only a successor that came in time saves the results.
    assert_outlasts_its_jobs(85, tmp_path, kind="sge", workers=1, walltime="45s")


def test_a_task_longer_than_the_walltime_ends_in_an_error_that_says_so():
    with (
        db.cluster("sge", interface="lo", workers=1, walltime="24s") as client,
        pytest.raises(ConnectionError, match="raise walltime") as caught,
    ):
        client.submit(time.sleep, PATIENCE).result(timeout=PATIENCE)
    assert "interface" not in str(caught.value)
