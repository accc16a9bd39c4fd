import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import assert_frequencies, assert_reference, matrix, reference, study_frame

ALTERNATIVES = ["two-sided", "less", "greater"]


def arms(treated, baseline):
    return pd.DataFrame(
        {"arm": ["b"] * len(treated) + ["a"] * len(baseline), "x": [*treated, *baseline]}
    )


def test_p_is_never_zero():
    frame = arms(range(1, 16), range(101, 116))
    row = db.permutation_test(
        frame, between="arm", n_resamples=99, alternative="less"
    ).summary.iloc[0]
    assert (row.estimate, row.p_value, row.exact) == (-100, 0.01, False)


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("statistic", ["mean", np.mean])
def test_ties_count_despite_rounding(statistic, offset):
    frame = arms(np.array([0.1, 0.2, 0.3]) + offset, np.array([0.3, 0.2, 0.1]) + offset)
    row = db.permutation_test(
        frame, "x", statistic, between="arm", alternative="greater"
    ).summary.iloc[0]
    assert (row.p_value, row.n_resamples, row.exact) == (0.7, 20, True)


def test_ties_in_a_functions_own_difference():
    result = db.permutation_test(
        [0.1, 0.2, 0.3, 0.3, 0.2, 0.1],
        statistic=lambda x: x[:3].mean() - x[3:].mean(),
        alternative="greater",
    )
    assert result.summary["p_value"][0] == pytest.approx(0.7)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(
    ("name", "function"), [("mean", np.mean), ("median", np.median), (np.std, np.std)]
)
def test_exact_p_values_are_scipys(name, function, alternative):
    a, b = np.split(np.random.default_rng(0).lognormal(size=11), [4])
    ours = db.permutation_test(arms(a, b), "x", name, between="arm", alternative=alternative)
    theirs = stats.permutation_test(
        (a, b), lambda a, b: function(a) - function(b), alternative=alternative
    )
    assert ours.summary["p_value"][0] == pytest.approx(theirs.pvalue)
    np.testing.assert_allclose(
        np.sort(ours.replicates["value"]), np.sort(theirs.null_distribution), atol=1e-12
    )


@pytest.mark.parametrize("statistic", ["mean", np.mean])
def test_pairs_as_blocks_are_scipys_paired_test(statistic):
    a, b = np.random.default_rng(0).normal(size=(2, 8)) + [[0.5], [0]] + np.arange(8) * 10
    frame = arms(a, b).assign(pair=np.tile(range(8), 2))
    row = db.permutation_test(frame, "x", statistic, between="arm", within="pair").summary.iloc[0]
    theirs = stats.permutation_test((a, b), lambda a, b: np.mean(a - b), permutation_type="samples")
    assert (row.n_resamples, row.p_value) == (256, pytest.approx(theirs.pvalue))


def test_an_exact_test_of_correlation():
    a, b = np.random.default_rng(0).normal(size=(2, 6))
    row = db.permutation_test({"a": a, "b": b}, ["a", "b"], "corr").summary.iloc[0]
    theirs = stats.permutation_test(
        (a,), lambda a: np.corrcoef(a, b)[0, 1], permutation_type="pairings"
    )
    assert (row.n_resamples, row.p_value) == (720, pytest.approx(theirs.pvalue))


def test_random_deals_are_uniform_and_the_same_for_sums_and_functions():
    frame = arms([1, 2], [4, 8, 16])
    values = matrix(
        db.bootstrap(
            frame,
            "x",
            ["sum", np.sum],
            between="arm",
            scheme="permutation",
            n_resamples=20_000,
            seed=1,
        )
    )
    np.testing.assert_array_equal(*values)
    assert_frequencies(np.unique(values[0], return_counts=True)[1], np.full(10, 0.1))


def test_orderings_are_uniform_inside_their_blocks():
    frame = pd.DataFrame({"block": list("ababa"), "x": range(5), "stay": range(5)})
    drawn = db.resamples(
        frame, ["x", "stay"], within="block", scheme="permutation", n_resamples=6000, seed=1
    ).compute()
    assert drawn["stay"].tolist() == list(range(5)) * 6000
    orders, counts = np.unique(drawn["x"].to_numpy().reshape(-1, 5), axis=0, return_counts=True)
    assert (orders % 2 == [0, 1, 0, 1, 0]).all()
    assert_frequencies(counts, np.full(12, 1 / 12))


def test_p_values_are_uniform_under_the_null():
    frame = study_frame(30_000).assign(key=np.arange(30_000) // 30)
    p = db.permutation_test(
        frame, "y", by="key", between="arm", n_resamples=19, alternative="less", seed=1
    ).summary["p_value"]
    assert_frequencies(np.bincount(np.rint(p * 20).astype(int))[1:], np.full(20, 0.05))


def test_each_arm_is_tested_against_the_baseline_alone():
    frame = study_frame()
    three, two = (
        db.permutation_test(f, "x", between="site", seed=1)
        for f in (frame, frame[frame["site"] != 1])
    )
    np.testing.assert_array_equal(matrix(three)[1], matrix(two)[0])


def test_wine_f_ratio():
    def f_ratio(alcohol, wine):
        means = np.bincount(np.unique(wine, return_inverse=True)[1], alcohol) / 3
        between = 3 * np.sum((means - alcohol.mean()) ** 2)
        return (between / 4) / ((alcohol.var() * 15 - between) / 10)

    options = {"n_resamples": 20_000, "alternative": "greater", "seed": 1}
    result = db.permutation_test(reference("wine"), ["alcohol", "wine"], f_ratio, **options)
    assert_reference("wine_f_permutation", result.summary)
