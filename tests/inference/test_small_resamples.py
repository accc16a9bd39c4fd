"""Resamples that are much smaller than their distributed strata are fetched and sorted."""

import numpy as np
from scipy import stats

import daskboot as db
from tests.helpers import allow_notes, engine, matrix


@allow_notes
def test_strata_that_share_partitions_each_get_their_own_rows():
    data = {"site": np.arange(6000) % 5 < 2, "x": np.random.default_rng(0).normal(size=6000)}
    options = {"by": "site", "sample_size": 20, "n_resamples": 30, "seed": 1}
    rows = db.resamples(data, "x", **options).compute()
    expected = rows.groupby(["site", "replicate"])["x"].agg(stats.trim_mean, 0.1)
    with engine(partition_rows=2500, task_rows=500):
        found = db.bootstrap(data, "x", "trimmed_mean", **options)
    np.testing.assert_allclose(matrix(found).ravel(), expected)
