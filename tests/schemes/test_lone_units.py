"""Designs in which a single unit makes the difference."""

import numpy as np
import pytest

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes

USERS = db.Units("user")


def test_one_unit_that_lies_in_two_groups_stays_whole():
    data = {"user": np.arange(20) // 2, "site": np.arange(20) > 8, "x": np.arange(20.0)}
    rows = db.resamples(data, "x", within="site", scheme=USERS, n_resamples=50, seed=1).compute()
    hits = np.bincount(20 * rows["replicate"] + rows["row"], minlength=50 * 20)
    np.testing.assert_array_equal(hits[::2], hits[1::2])


def test_the_only_unit_is_drawn_sample_size_times():
    data = {"user": [7, 7], "x": [1.0, 2.0]}
    result = db.bootstrap(data, "x", "sum", scheme=USERS, sample_size=4, n_resamples=5, seed=1)
    assert result.replicates["value"].tolist() == [12] * 5


@pytest.mark.parametrize(("strata", "ending"), [(10, '"9" has'), (11, '"9", ... has')])
def test_a_survey_names_up_to_ten_strata_of_one_unit(strata, ending):
    data = {"stratum": np.arange(strata), "x": np.ones(strata)}
    with pytest.raises(db.DaskbootError) as error:
        db.bootstrap(data, "x", scheme=db.Survey(strata="stratum"))
    assert f"{ending} only one primary unit" in str(error.value)
