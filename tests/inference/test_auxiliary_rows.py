"""Which rows of auxiliary data each stratum gets."""

import numpy as np
import pandas as pd

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes

SITES = pd.DataFrame({"site": np.arange(20) % 2, "x": np.arange(20.0)})


def gap(x, y):
    return x.mean() - y.mean()


def test_without_the_keys_every_stratum_gets_all_the_rows():
    result = db.jackknife(SITES, "x", gap, by="site", auxiliary=np.array([1.0, 2, 6]))
    np.testing.assert_allclose(result.summary["estimate"], [9 - 3, 10 - 3])
    assert result.summary["n_missing"].tolist() == [0, 0]


def test_each_stratum_counts_the_missing_values_of_its_own_auxiliary_rows():
    other = pd.DataFrame({"site": [0, 0, 0, 1, 1, 1, 1], "y": [1, 2, np.nan, 3, 4, np.nan, np.nan]})
    result = db.jackknife(SITES, "x", gap, by="site", auxiliary=other)
    assert result.summary["n_missing"].tolist() == [1, 2]
    np.testing.assert_allclose(result.summary["estimate"], [9 - 1.5, 10 - 3.5])
