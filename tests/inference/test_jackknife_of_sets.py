"""A function's jackknife of many rows, which leaves out sets of unequal sizes."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes


@allow_notes
def test_each_set_gives_an_unbiased_estimate_of_its_groups_variance():
    rows, sets = 5500, []
    site = np.arange(rows) % 2
    x = np.random.default_rng(0).normal(size=rows) + 5 * site

    def mean(x, row):
        if len(row) < rows:
            sets.append(np.flatnonzero(np.bincount(row, minlength=rows) == 0))
        return x.mean()

    data = pd.DataFrame({"x": x, "row": range(rows), "site": site})
    found = db.jackknife(data, ["x", "row"], mean, within="site").summary["std_error"].item()

    # The total of m rows of n, drawn without replacement, has a variance of m(1 − m/n)s².
    centred, n = x - data.groupby("site")["x"].transform("mean").to_numpy(), rows / 2
    variances = [centred[own].sum() ** 2 / (len(own) * (1 - len(own) / n)) for own in sets]
    assert {len(own) for own in sets} == {5, 6}
    # The two differ by terms of the order of a set's share of the rows.
    assert found == pytest.approx(np.sqrt(np.mean(variances) / rows), rel=1 / len(sets))
