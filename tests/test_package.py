"""The public surface, and what a release stored."""

import importlib
import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import daskboot as db
from tests.helpers import DATA, matrix


def test_importing_loads_nothing_heavy():
    code = "import sys, daskboot; print({'numpy', 'pandas', 'dask', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", [name for name in db.__all__ if name != "__version__"])
def test_every_public_name_is_documented(name):
    assert inspect.getdoc(getattr(db, name))
    assert f"`{name}" in (Path(__file__).parent.parent / "docs" / "reference.md").read_text("utf-8")


@pytest.mark.parametrize("name", ["kept", "redrawn"])
def test_results_pickled_by_version_0_1_open_whole(name):
    stored = pickle.loads((DATA / f"result-0.1-{name}.pickle").read_bytes())
    fresh = db.bootstrap(
        {"key": list("ababab"), "x": [1, 4, 2, 8, 5, 7]}, by="key", n_resamples=50, seed=1
    )
    np.testing.assert_allclose(stored.summary["ci_low"], fresh.summary["ci_low"])
    np.testing.assert_allclose(matrix(stored), matrix(fresh))


@pytest.mark.parametrize("name", ["coverage", "diagnostics", "families"])
def test_the_studies_of_coverage_fit_the_package(name):
    """They reach into private modules, so a move there must not go unnoticed."""
    assert callable(importlib.import_module(f"benchmarks.{name}").main)
