import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import SIGNIFICANCE


@pytest.mark.parametrize(("strata", "shape"), [(2, (1, 2)), (6, (3, 2)), (12, (4, 3)), (5, (2, 3))])
def test_strata_are_laid_out_as_in_the_paper(strata, shape):
    frame = db.datasets.prices(strata, 10).compute()
    assert list(frame.columns) == ["geography", "segment", "price"]
    assert (frame["geography"].nunique(), frame["segment"].nunique()) == shape
    assert frame.groupby(["geography", "segment"]).size().tolist() == [10] * strata


def test_prices_are_a_trend_times_a_variate():
    rows = 2**20 + 5000
    frame = db.datasets.prices(3, rows).compute()
    variates = frame["price"].to_numpy().reshape(3, rows) / (10 * np.arange(1, rows + 1))
    for own, law in zip(variates, [stats.uniform, stats.norm, stats.lognorm(1)], strict=True):
        assert stats.kstest(own[-10_000:], law.cdf).pvalue > SIGNIFICANCE


def test_the_seed_decides():
    first, again, other = (db.datasets.prices(2, 50, seed).compute() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not np.isin(first["price"], other["price"]).any()
