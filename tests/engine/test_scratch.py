import subprocess
import sys
from pathlib import Path

import dask

from daskboot.engine.graphs.scratch import Scratch

KILLED = """
import os, pathlib, sys, dask
from daskboot.engine.graphs.scratch import Scratch
dask.config.set({"temporary-directory": sys.argv[1]})
folder = Scratch()
pathlib.Path(folder.name, "rows").write_text("1")
os.kill(os.getpid(), 9)
"""


def test_a_killed_runs_folder_is_removed_and_no_other(tmp_path):
    (tmp_path / "daskboot-of-the-user").mkdir()
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        alive = Scratch()
        Path(alive.name, "rows").write_text("1")
        killed = subprocess.run([sys.executable, "-c", KILLED, str(tmp_path)], check=False)
        assert killed.returncode == -9
        assert len(list(tmp_path.glob("*/rows"))) == 2
        later = Scratch()
        assert list(tmp_path.glob("*/rows")) == alive.files()
        del alive, later
    assert [path.name for path in tmp_path.iterdir()] == ["daskboot-of-the-user"]
