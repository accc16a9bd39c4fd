"""Exact permutation tests of units, against all their arrangements."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import daskboot as db
from tests.designs import events
from tests.helpers import allow_notes, matrix

pytestmark = allow_notes


def test_the_correlation_of_units_means_has_scipys_exact_p_value():
    data = events(60, 6)
    x, w = data.groupby("user")[["x", "w"]].mean().to_numpy().T
    expected = stats.permutation_test(
        (x,), lambda moved: np.corrcoef(moved, w)[0, 1], permutation_type="pairings"
    )
    found = db.permutation_test(data, ["x", "w"], "corr", scheme=db.Units("user", "mean"))
    row = found.summary.iloc[0]
    assert (row.exact, row.n_resamples) == (True, 720)
    assert (row.estimate, row.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_paired_units_swap_their_parts_while_the_others_change_arms():
    x = np.random.default_rng(0).normal(size=8)
    data = {"user": [0, 0, 1, 1, 2, 3, 4, 5], "arm": [0, 1] * 4, "x": x}
    treated = [
        np.isin(range(8), [first, second, *unpaired])
        for first, second, unpaired in product((0, 1), (2, 3), combinations(range(4, 8), 2))
    ]
    expected = [x[rows].mean() - x[~rows].mean() for rows in treated]
    found = db.permutation_test(data, "x", between="arm", scheme=db.Units("user"))
    np.testing.assert_allclose(np.sort(matrix(found)[0]), np.sort(expected))
