"""If no permutation changes the statistic, every one ties with it and the p-value is 1."""

import numpy as np
import pytest

import daskboot as db
from tests.helpers import allow_notes


@allow_notes
@pytest.mark.parametrize("alternative", ["less", "greater"])
@pytest.mark.parametrize(("value", "contrast"), [(0.0, "difference"), (-1 / 64, "ratio")])
def test_constant_data_is_no_evidence_in_either_direction(value, contrast, alternative):
    data = {"arm": np.arange(8) % 2, "x": np.full(8, value)}
    options = {"between": "arm", "contrast": contrast, "alternative": alternative}
    assert db.permutation_test(data, "x", **options).summary["p_value"].item() == 1
