"""Totals under the Rao–Wu bootstrap. In a mean, the factor n/(n − 1) would cancel."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes, assert_frequencies, matrix

pytestmark = allow_notes

TOTAL = {"columns": "x", "statistic": "sum", "weights": "w", "scheme": db.Survey("psu", "stratum")}


def survey(units_in_strata):
    """Three rows in each primary unit, and the weighted total of each unit."""
    generator = np.random.default_rng(0)
    units = [(stratum, psu) for stratum, n in enumerate(units_in_strata) for psu in range(n)]
    data = pd.DataFrame(units * 3, columns=["stratum", "psu"])
    data["x"], data["w"] = generator.normal(5, 2, len(data)), generator.uniform(1, 4, len(data))
    return data, (data["x"] * data["w"]).groupby([data["stratum"], data["psu"]]).sum()


def test_of_two_units_in_a_stratum_one_is_drawn_and_counts_twice():
    data, totals = survey([2, 2, 2])
    possible = 2 * np.sum(list(product(*totals.unstack().to_numpy())), axis=1)
    replicates = matrix(db.bootstrap(data, **TOTAL, seed=1))[0]
    matches = np.isclose(replicates[:, None], possible, rtol=1e-12)
    assert matches.any(axis=1).all()
    assert_frequencies(matches.sum(axis=0), np.full(8, 1 / 8))


def test_a_total_has_no_bias_and_the_variance_of_sampling_with_replacement():
    data, totals = survey([2, 3, 2, 5, 4, 2])
    strata = totals.groupby("stratum")
    error = np.sqrt((strata.size() * strata.var(ddof=1)).sum())
    count = 40_000
    row = db.bootstrap(data, **TOTAL, n_resamples=count, seed=1).summary.iloc[0]
    assert row.estimate == pytest.approx(totals.sum())
    # Each tolerance is four Monte Carlo errors.
    assert row.std_error == pytest.approx(error, rel=4 / np.sqrt(2 * count))
    assert row.bias == pytest.approx(0, abs=4 * error / np.sqrt(count))
