"""Pairs under `within`, against the ideal bootstrap of their differences."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes

PATIENTS, RESAMPLES = 40, 20_000
FOUR_ERRORS = 4 / np.sqrt(2 * RESAMPLES)
"""Four Monte Carlo errors of a standard error, as a share of it."""


def crossover():
    """Patients differ far more than their differences do, and those depend on the clinic."""
    generator, clinic = np.random.default_rng(0), np.arange(PATIENTS) % 2
    before = pd.DataFrame({"user": range(PATIENTS), "clinic": clinic, "arm": 0})
    before["x"] = generator.normal(0, 5, PATIENTS)
    differences = 2 * clinic + generator.normal(0, 0.5, PATIENTS)
    after = before.assign(arm=1, x=before["x"] + differences)
    return pd.concat([before, after], ignore_index=True), differences


def std_error(data):
    options = {"between": "arm", "within": "clinic", "scheme": db.Units("user")}
    result = db.bootstrap(data, "x", **options, n_resamples=RESAMPLES, seed=1)
    return result.summary["std_error"].item()


def test_pairs_that_stay_in_their_groups_are_drawn_inside_them():
    data, differences = crossover()
    variance = (differences[::2].var() + differences[1::2].var()) / 2 / PATIENTS
    assert std_error(data) == pytest.approx(np.sqrt(variance), rel=FOUR_ERRORS)


@pytest.mark.parametrize("arm", [0, 1])
def test_one_pair_that_changes_group_pools_the_groups_of_both_arms(arm):
    data, differences = crossover()
    data.loc[(data["user"] == 0) & (data["arm"] == arm), "clinic"] = 1
    assert std_error(data) == pytest.approx(np.sqrt(differences.var() / PATIENTS), rel=FOUR_ERRORS)
