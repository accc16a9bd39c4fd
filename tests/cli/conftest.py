import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from daskboot.cli import app


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """A small table, saved as trial.csv in the current folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "site": np.repeat(["north", "south"], 40),
            "arm": np.tile([1, 2], 40),
            "patient": np.arange(80) // 4,
            "day": rng.permutation(80),
            "dose": rng.integers(1, 40, 80) / 4,
            "score": rng.integers(100, 900, 80) / 8,
        }
    )
    frame["usual"] = frame.groupby("site")["score"].transform("median")
    frame.to_csv("trial.csv", index=False)
    return frame


@pytest.fixture
def daskboot(trial):
    """Run a command in this process, and check its exit status."""

    def run(line, status=0, stdin=None):
        outcome = CliRunner().invoke(app, shlex.split(line), stdin, catch_exceptions=False)
        assert outcome.exit_code == status, outcome.stderr
        return outcome

    return run
