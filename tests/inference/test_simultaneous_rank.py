"""Which of the m largest t statistics sets the simultaneous limits."""

import numpy as np
import pytest

import daskboot as db
from tests.helpers import allow_notes, matrix, study_frame

pytestmark = allow_notes


# One more draw falls at or below the k-th of m with a chance of k/(m + 1). Each rank is the least k
# for which that reaches the level: 95/101 is under 0.95, and 96/101 is not.
@pytest.mark.parametrize(
    ("count", "level", "rank"), [(100, 0.95, 96), (99, 0.95, 95), (200, 0.9, 181), (58, 0.8, 48)]
)
def test_limits_are_read_at_the_least_rank_that_reaches_the_level(count, level, rank):
    options = {"interval": "basic", "confidence_level": level, "n_resamples": count, "seed": 1}
    result = db.bootstrap(study_frame(), ["x", "y"], simultaneous=True, **options)
    replicates, estimate = matrix(result).T, result.summary["estimate"].to_numpy()
    error = replicates.std(axis=0, ddof=1)
    largest = np.sort(np.abs((replicates - estimate) / error).max(axis=1))
    np.testing.assert_allclose(result.summary["ci_low"], estimate - largest[rank - 1] * error)
    np.testing.assert_allclose(result.summary["ci_high"], estimate + largest[rank - 1] * error)
