from itertools import permutations

import numpy as np
import pytest

import daskboot as db
from tests.helpers import assert_frequencies, engine, matrix, study_frame


@pytest.mark.parametrize(("rows", "m"), [(2, 1), (7, 300), (2048, 9), (5000, 40)])
def test_every_row_appears_exactly_m_times(rows, m):
    drawn = db.resamples(np.arange(rows), scheme="balanced", n_resamples=m, seed=1).compute()
    assert np.bincount(drawn["row"]).tolist() == [m] * rows
    assert np.bincount(drawn["replicate"]).tolist() == [rows] * m


@pytest.mark.parametrize(
    "options", [{}, {"within": "site"}, {"between": "arm"}, {"statistic": np.mean}]
)
def test_the_mean_has_no_bias(options):
    with engine(partition_rows=2000, task_rows=1500):
        summary = db.bootstrap(
            study_frame(9000), "y", scheme="balanced", n_resamples=200, **options
        ).summary
    assert abs(summary["bias"][0]) < 1e-13


def test_auxiliary_data_is_balanced_too():
    options = {"statistic": lambda a, b: [a.mean(), b.mean()], "auxiliary": [[1, 5, 20]]}
    summary = db.bootstrap([3, 4, 9, 1], scheme="balanced", **options).summary
    np.testing.assert_allclose(summary["bias"], 0, atol=1e-13)


def test_the_deal_is_a_uniform_shuffle_of_all_copies():
    strata = 9000
    frame = {"key": np.repeat(range(strata), 3), "x": np.tile([0, 1, 2], strata)}
    drawn = db.resamples(frame, by="key", scheme="balanced", n_resamples=2, seed=1).compute()
    codes = drawn["x"].to_numpy().reshape(strata, 6) @ 3 ** np.arange(6)
    possible = np.array(list(set(permutations([0, 0, 1, 1, 2, 2])))) @ 3 ** np.arange(6)
    assert_frequencies([np.sum(codes == code) for code in possible], np.full(90, 1 / 90))


def test_the_standard_error_across_blocks():
    x = np.arange(7000.0)
    result = db.bootstrap(x, scheme="balanced", n_resamples=4000, seed=1)
    for part in np.split(matrix(result)[0], 2):
        assert part.std() == pytest.approx(x.std() / np.sqrt(7000), rel=0.07)
