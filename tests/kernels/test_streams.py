import numpy as np
import pytest

from daskboot.kernels.streams import GOLDEN, derive
from daskboot.schemes.independent import WithReplacement
from tests.helpers import assert_frequencies


def test_streams_do_not_overlap_even_where_their_states_do():
    # Under plain SplitMix, key + k·GOLDEN is the same stream k words further on.
    keys = np.arange(1000, dtype=np.uint64) * GOLDEN + np.uint64(12345)
    words = derive(keys[:, None], np.arange(2000))
    assert len(np.unique(words)) == words.size


def test_neighbouring_streams_are_uncorrelated():
    words = derive(derive(np.uint64(7), np.arange(200))[:, None], np.arange(20_000))
    correlations = np.corrcoef(words / 2.0**64)[np.triu_indices(200, 1)] * np.sqrt(20_000)
    assert abs(correlations).max() < 5.5
    assert correlations.std() == pytest.approx(1, abs=0.03)


def draws(size, count):
    sampler = WithReplacement(np.uint64([9]), np.array([size]), np.array([count]), "opdy")
    return next(sampler.rows(0, range(1), 1))[0]


@pytest.mark.parametrize("size", [2, 3, 100, 2048, 2049])
def test_rows_are_uniform_and_pairs_independent(size):
    rows = draws(size, 10**6)
    assert_frequencies(np.bincount(rows, minlength=size), np.full(size, 1 / size))
    bins = min(size, 16)
    shares = np.bincount(np.arange(size) % bins) / size
    # Draws 1 and 1,024 apart come from the same random word.
    for first, second in (
        rows.reshape(-1, 2).T,
        rows[: 488 * 2048].reshape(-1, 2, 1024).swapaxes(0, 1),
    ):
        pairs = (first % bins * bins + second % bins).ravel()
        assert_frequencies(np.bincount(pairs), np.outer(shares, shares).ravel())


def test_no_row_is_favoured_where_multiplying_alone_would():
    # Of 2³² words, two rows in three would get three and the third two.
    assert_frequencies(np.bincount(draws(3 * 2**29, 10**5) % 3), np.full(3, 1 / 3))
