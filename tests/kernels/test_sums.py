import numpy as np
import pytest

from daskboot.kernels.gather import FEWEST_DRAWN
from daskboot.kernels.indices import RUN
from daskboot.kernels.jit import frozen
from daskboot.samples.features import Items
from daskboot.samples.rows import Batch
from daskboot.schemes.independent import WithReplacement

COUNTS = [1, 31, *range(FEWEST_DRAWN - 2, FEWEST_DRAWN + 66), RUN, RUN + 1, 2 * RUN + FEWEST_DRAWN]


@pytest.mark.parametrize(
    ("features", "picks"), [(1, 0), (2, 0), (3, 0), (4, 0), (7, 0), (9, 0), (0, 5), (3, 5)]
)
@pytest.mark.parametrize("size", [1, 64, 100, 2048, 2**16, 2**17])
def test_sums_and_hits_are_of_exactly_the_rows_that_a_function_gets(size, features, picks):
    # Whole numbers add up without rounding, so one row too many or too few would show.
    table = np.random.default_rng(0).integers(1, 10**9, (features, size)).astype(float)
    picked = np.linspace(0, size - 1, picks).astype(np.int64)
    runs = Batch.of_groups({}, np.array([size]), np.array([0]))
    factors = np.arange(features).reshape(-1, 1)
    items = Items(runs, frozen(table), np.zeros((1, features)), factors, picked, {})
    for count in COUNTS:
        sampler = WithReplacement(np.uint64([count]), np.array([size]), np.array([count]), "opdy")
        rows = next(sampler.rows(0, range(1, 7), 6))
        sums, hits = sampler.draw(items, range(1, 7))
        np.testing.assert_array_equal(sums[0, 1:], table[:, rows].sum(axis=2).T)
        np.testing.assert_array_equal(hits, (rows == picked[:, None, None]).sum(axis=2))
