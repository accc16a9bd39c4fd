import numpy as np
import pytest

from daskboot.kernels.gather import FEWEST_DRAWN
from daskboot.kernels.indices import RUN
from daskboot.schemes.choosers import Group, Independent

COUNTS = [1, 31, *range(FEWEST_DRAWN - 2, FEWEST_DRAWN + 66), RUN, RUN + 1, 2 * RUN + FEWEST_DRAWN]


@pytest.mark.parametrize("features", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("size", [1, 64, 100, 2048, 2**16, 2**17])
def test_sums_are_of_exactly_the_rows_that_a_function_gets(size, features):
    # Whole numbers add up without rounding, so one row too many or too few would show.
    table = np.random.default_rng(0).integers(1, 10**9, (features, size)).astype(float)
    for count in COUNTS:
        chooser = Independent(Group(np.uint64(count), size, count, 3, "opdy"))
        rows = next(chooser.rows(range(1, 3), 2))
        expected = table[:, rows].sum(axis=2).T
        np.testing.assert_array_equal(chooser.sums(table, range(1, 3)), expected)
