"""Permutation tests in which whole units change arms."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.designs import PLAIN, events
from tests.helpers import allow_notes, matrix

USERS = db.Units("user")


@allow_notes
@pytest.mark.parametrize("name", [*PLAIN, "function"])
def test_every_allocation_of_few_units_is_gone_through(name):
    data, statistic = events(1500, 8), PLAIN.get(name, np.std)
    given = name if name in PLAIN else statistic
    result = db.permutation_test(data, "x", given, between="arm", scheme=USERS)
    treated = [data["user"].isin(own).to_numpy() for own in combinations(data["user"].unique(), 4)]
    x = data["x"].to_numpy()
    values = np.array([statistic(x[own]) - statistic(x[~own]) for own in treated])
    np.testing.assert_allclose(np.sort(matrix(result)[0]), np.sort(values), atol=1e-9)
    row = result.summary.iloc[0]
    assert row.estimate == pytest.approx(
        statistic(x[data["arm"] == 1]) - statistic(x[data["arm"] == 0])
    )
    tail = min(np.mean(values >= row.estimate - 1e-9), np.mean(values <= row.estimate + 1e-9))
    assert (row.exact, row.n_resamples, row.n_units) == (True, 70, 8)
    assert row.p_value == pytest.approx(min(1, 2 * tail))


@allow_notes
def test_the_two_parts_of_a_paired_unit_change_places():
    x = np.random.default_rng(0).normal(size=16)
    data = pd.DataFrame({"user": np.arange(16) // 2, "arm": np.arange(16) % 2, "x": x})
    found = db.permutation_test(data, "x", between="arm", scheme=USERS)
    expected = db.permutation_test(data, "x", between="arm", within="user")
    np.testing.assert_allclose(np.sort(matrix(found)), np.sort(matrix(expected)), atol=1e-12)
    assert found.summary[["n_units", "paired"]].iloc[0].tolist() == [8, True]


@allow_notes
@pytest.mark.parametrize("within", [None, "site", "day"])
def test_named_statistics_and_functions_see_the_same_units(within):
    options = {"between": "arm", "within": within, "scheme": USERS, "n_resamples": 40, "seed": 1}
    data = events(2000, 90, crossing=0.2)
    named = db.permutation_test(data, "x", ["mean", "p90"], **options)
    own = db.permutation_test(data, "x", [np.mean, PLAIN["p90"]], **options)
    np.testing.assert_allclose(matrix(named), matrix(own), atol=1e-9)
    assert ("several groups of within" in named.summary["note"][0]) == (within == "day")


@allow_notes
def test_a_true_null_is_rejected_at_its_level_on_clustered_data():
    generator, sets, users = np.random.default_rng(0), 2000, 24
    user = np.repeat(np.arange(sets * users), generator.integers(2, 14, sets * users))
    x = generator.normal(size=sets * users)[user] + generator.normal(size=len(user))
    data = {"set": user // users, "user": user, "arm": user % 2, "x": x}
    options = {"by": "set", "between": "arm", "n_resamples": 199, "seed": 1}
    size = (
        db.permutation_test(data, "x", scheme=USERS, **options).summary["p_value"] <= 0.05
    ).mean()
    assert size == pytest.approx(0.05, abs=0.015)
    assert (db.permutation_test(data, "x", **options).summary["p_value"] <= 0.05).mean() > 0.25


def test_what_cannot_be_permuted_is_refused():
    with pytest.raises(db.DaskbootError, match="Name those with between"):
        db.permutation_test(events(), ["x", "y"], "corr", scheme=USERS)
    with pytest.raises(db.DaskbootError, match="rows or units"):
        db.permutation_test(events(), "x", between="arm", scheme=db.Survey("user"))
