"""Compiled kernels are cached on disk, and on a cluster that disk is read-only or shared."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import daskboot as db
from tests.clusters.support import DASKBOOT, OPTIONS, assert_same, finish

pytestmark = pytest.mark.slow


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "DASK_CONFIG"):
        monkeypatch.delenv(name, raising=False)
    (folder := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(folder))
    return folder


def test_a_read_only_install_home_and_working_folder(spawn, home, prices, laptop):
    package = home / "site" / "daskboot"
    shutil.copytree(Path(db.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    before = sorted(home.rglob("*"))
    # Root writes anywhere until it gives up the right to.
    user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    place = {"cwd": home, "env": {"PYTHONPATH": package.parent}}
    for path in [home, *before]:
        path.chmod(0o555)
    try:
        probe = "import daskboot; open(daskboot.__file__, 'a')"
        _, errors = finish(spawn(*user, sys.executable, "-c", probe, **place), status=1)
        assert f"Permission denied: '{package}" in errors
        command = [*DASKBOOT, "run", prices, *OPTIONS, "--format=csv", "--cluster=local"]
        output, errors = finish(spawn(*user, *command, "--workers=2", **place))
    finally:
        for path in [home, *before]:
            path.chmod(0o755)
    assert_same(output, laptop)
    # Only a slow start, and the skew of these prices, may be remarked on.
    remarks = ("Waiting up to", "Warning: 1 of 6 rows of the summary have a note")
    assert all(line.startswith(remarks) for line in errors.splitlines()), errors
    assert sorted(home.rglob("*")) == before


def test_processes_that_share_a_home_fill_its_cache_together(spawn, home, prices, laptop):
    command = [*DASKBOOT, "run", prices, *OPTIONS, "--format=csv"]
    runs = [spawn(*command, "--cluster=local", "--workers=2"), spawn(*command)]
    for run in runs:
        assert_same(finish(run)[0], laptop)
    cached = {path: path.stat().st_mtime_ns for path in home.rglob("*.nbc")}
    assert cached
    assert_same(finish(spawn(*command))[0], laptop)
    assert cached == {path: path.stat().st_mtime_ns for path in home.rglob("*.nbc")}


def test_a_cache_that_a_crash_damaged_is_no_harm(spawn, home, prices, laptop):
    command = [*DASKBOOT, "run", prices, *OPTIONS, "--format=csv"]
    finish(spawn(*command))
    cached = [*home.rglob("*.nbi"), *home.rglob("*.nbc")]
    assert cached
    for path in cached:
        os.truncate(path, path.stat().st_size // 2)
    assert_same(finish(spawn(*command))[0], laptop)
