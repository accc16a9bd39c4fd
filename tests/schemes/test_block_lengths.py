"""The block length that a summary reports."""

import numpy as np
import pytest

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes


def block_length(*arguments, **options):
    result = db.bootstrap(*arguments, n_resamples=20, seed=1, **options)
    return result.summary["block_length"].item()


def test_a_group_without_values_has_no_part_in_the_mean_length():
    site, x = np.arange(300) // 100, np.random.default_rng(0).normal(size=300)
    data = {"site": site, "x": np.where(site == 1, np.nan, x)}
    assert block_length(data, "x", within="site", scheme=db.MovingBlock(5)) == 5


def test_a_variance_of_returns_gets_the_length_of_their_squares():
    volatility = np.tile(np.repeat([1, 4], 50), 10)
    returns = volatility * np.random.default_rng(0).normal(size=len(volatility))
    of_squares = block_length((returns - returns.mean()) ** 2, scheme=db.Stationary())
    assert block_length(returns, None, "var", scheme=db.Stationary()) == pytest.approx(of_squares)
