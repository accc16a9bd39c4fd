"""An interval covers or carries a note, and sound data earns none."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats
from scipy.signal import lfilter

import daskboot as db
from daskboot.inference.diagnostics.coverage import THRESHOLDS
from tests.helpers import allow_notes, assert_same_summary, engine

pytestmark = allow_notes
SETS = 300


def quantiles(law, rows):
    """A sample without chance, in mixed order."""
    return np.random.default_rng(0).permutation(law.ppf((np.arange(rows) + 0.5) / rows))


NORMAL = quantiles(stats.norm(10), 200)


def note(data, *arguments, method=db.bootstrap, **options):
    return method(data, *arguments, seed=1, **options).summary["note"][0]


def study(law, rows, statistic, **options):
    x = law.rvs(SETS * rows, random_state=np.random.default_rng(1))
    frame = {"set": np.arange(len(x)) // rows, "x": x}
    return db.bootstrap(frame, "x", statistic, by="set", n_resamples=999, seed=1, **options).summary


@pytest.mark.parametrize(
    ("law", "rows", "statistic", "truth"),
    [
        (stats.expon(), 50, "p99", np.log(100)),
        (stats.lognorm(1), 30, "var", stats.lognorm(1).var()),
        (stats.lognorm(1), 30, np.std, stats.lognorm(1).std()),
        (stats.pareto(1.3), 150, "mean", 1.3 / 0.3),
        (stats.bernoulli(0.02), 100, "mean", 0.02),
        (stats.norm(), 3, "mean", 0),
    ],
)
def test_where_the_bootstrap_fails_few_intervals_miss_in_silence(law, rows, statistic, truth):
    summary = study(law, rows, statistic)
    missed = (summary["ci_low"] > truth) | (summary["ci_high"] < truth)
    assert missed.mean() > 0.1
    assert (missed & (summary["note"] == "")).mean() <= 0.1


@pytest.mark.parametrize(
    ("law", "rows", "statistic", "interval"),
    [
        (stats.norm(), 50, "mean", "percentile"),
        (stats.expon(), 200, "mean", "bca"),
        (stats.norm(), 400, "var", "studentized"),
        (stats.bernoulli(0.3), 100, "mean", "percentile"),
        (stats.poisson(3), 200, "median", "bca"),
        (stats.lognorm(1), 200, "p90", "percentile"),
        (stats.norm(), 60, np.mean, "percentile"),
    ],
)
def test_where_it_works_few_carry_a_note(law, rows, statistic, interval):
    assert (study(law, rows, statistic, interval=interval)["note"] != "").mean() <= 0.05


def test_curvature_is_not_taken_for_skew():
    x, noise = np.random.default_rng(0).normal(size=(2, 80))
    frame = {"x": x, "y": x + noise / 5}
    result = db.bootstrap(frame, ["x", "y"], ["corr", lambda x, y: np.corrcoef(x, y)[0, 1]], seed=1)
    assert stats.skew(result.replicates["value"]) < -THRESHOLDS["percentile"].skewness
    assert (result.summary["note"] == "").all()


@pytest.mark.parametrize("rows", [100, 6000])
@pytest.mark.parametrize("statistic", ["mean", "std", np.mean])
def test_one_row_that_carries_the_estimate(rows, statistic):
    x = quantiles(stats.norm(10), rows)
    assert note(x, None, statistic) == ""
    assert "too skewed" in note(np.r_[x, 1e6], None, statistic)


@pytest.mark.parametrize("statistic", ["slope", "ols"])
def test_or_a_slope(statistic):
    x, noise = NORMAL - 10, NORMAL[::-1]
    for outlier, expected in ((0, False), (1000, True)):
        frame = {"y": np.r_[x + noise, 11 + outlier], "x": np.r_[x, 1]}
        notes = db.bootstrap(frame, ["y", "x"], statistic, seed=1).summary["note"]
        assert ("too skewed" in notes.iloc[-1]) == expected


def test_few_events_are_called_so():
    assert "too few events" in note(np.arange(400) < 3)
    assert "rare events" in note(np.arange(10**5) < 3)
    assert note(np.arange(10**5) < 100) == ""


def test_items_count_by_their_weight():
    frame = pd.DataFrame({"x": NORMAL, "w": 1.0, "unit": np.arange(200)})
    assert note(frame, "x", "median", weights="w") == ""
    frame.loc[:3, "w"] = 1000
    assert "rows that carry weight" in note(frame, "x", "median", weights="w")
    frame.loc[:139, "unit"] = np.arange(140) // 70
    assert "units that carry weight" in note(frame, "x", "median", scheme=db.Units("unit"))
    assert "too few units" in note(frame.assign(unit=frame.index % 3), "x", scheme=db.Units("unit"))


def test_quantiles():
    assert "beyond this quantile" in note(NORMAL, None, "p1")
    assert "covers poorly" in note(NORMAL, None, "median", interval="basic")
    assert note(NORMAL, None, "iqr") == ""
    tied = quantiles(stats.geom(0.3), 800)
    assert "covers poorly" in note(tied, None, "median", interval="normal")
    assert note(tied, None, "median", interval="bca") == ""


def test_an_arm_or_auxiliary_set_without_spread():
    frame = pd.DataFrame({"arm": [0] * 1000 + [1] * 60, "x": [1] * 200 + [0] * 860})
    assert "this arm has no spread" in note(frame, "x", between="arm")
    assert "baseline arm has no spread" in note(frame, "x", between="arm", baseline=1)

    def gap(a, b):
        return a.mean() - b.mean()

    assert "auxiliary data set has no spread" in note(NORMAL, None, gap, auxiliary=np.zeros(60))
    assert "too few rows" in note(NORMAL, None, gap, auxiliary=NORMAL[:4])
    assert note(NORMAL, None, gap, auxiliary=NORMAL[:100]) == ""


def test_small_groups_of_within():
    def of_groups(size, **options):
        return note({"x": NORMAL, "w": np.arange(200) // size}, "x", within="w", **options)

    assert "so small" in of_groups(2)
    assert of_groups(2, interval="studentized") == of_groups(20) == ""


@pytest.mark.parametrize("method", [db.bootstrap, db.permutation_test])
def test_arms_that_are_unbalanced_across_groups(method):
    def frame(sizes, gap):
        w, arm = np.repeat([0, 0, 1, 1], sizes), np.repeat([0, 1, 0, 1], sizes)
        return {"w": w, "arm": arm, "x": NORMAL + arm + gap * w}

    options = {"method": method, "between": "arm", "within": "w"}
    assert "spread unevenly" in note(frame([80, 20, 20, 80], 10), "x", **options)
    assert note(frame([80, 80, 20, 20], 10), "x", **options) == ""
    assert note(frame([52, 48, 48, 52], 0), "x", **options) == ""


def test_a_broken_pair():
    frame = pd.DataFrame({"pair": np.tile(np.arange(8), 2), "arm": np.repeat([0, 1], 8)})
    frame["x"] = 10 * frame["pair"] + NORMAL[:16]
    options = {"method": db.permutation_test, "between": "arm", "within": "pair"}
    assert note(frame, "x", **options) == ""
    for lost in (0, 15):
        assert "broken pairs" in note(frame.drop(lost), "x", **options)


@pytest.mark.parametrize(
    ("rows", "spread", "expected"),
    [(30, 3, "too small"), (30, 0.3, "too large"), (30, 1, ""), (200, 3, "")],
)
def test_a_permutation_test_of_unequal_arms_and_spreads(rows, spread, expected):
    x = np.r_[NORMAL, quantiles(stats.norm(10, spread), rows)]
    frame = {"x": x, "arm": np.arange(len(x)) >= 200}
    found = note(frame, "x", method=db.permutation_test, between="arm")
    assert expected in found
    assert bool(found) == bool(expected)


def test_denominators_and_baselines():
    near_zero = {"a": NORMAL, "b": NORMAL[::-1] - 9.9}
    for statistic in ("ratio", lambda a, b: a.sum() / b.sum()):
        assert "denominator" in note(near_zero, ["a", "b"], statistic)
        assert note({"a": NORMAL, "b": NORMAL[::-1]}, ["a", "b"], statistic) == ""
    assert "denominator is negative" in note({"a": NORMAL, "b": -NORMAL[::-1]}, ["a", "b"], "ratio")
    losses = {"x": -NORMAL, "arm": np.arange(200) % 2}
    assert "baseline is negative" in note(losses, "x", between="arm", contrast="relative")
    assert note(losses, "x", between="arm") == ""


def test_blocks_that_are_long_for_the_series():
    assert "blocks are too long" in note(NORMAL, scheme=db.MovingBlock(80))
    assert note(NORMAL, scheme=db.MovingBlock(3)) == ""
    wandering = lfilter([1], [1, -0.95], NORMAL - 10)
    assert "blocks are too long" in note(wandering, scheme=db.Stationary())
    short = {"x": np.tile(NORMAL, 5), "w": np.arange(1000) // 10}
    assert "blocks are too long" in note(short, "x", within="w", scheme=db.MovingBlock(5))


def test_rescaling_keeps_the_small_samples_skew():
    x = quantiles(stats.lognorm(1), 20_000)
    assert "lopsided" in note(x, sample_size=50, rescale=True)
    assert note(x, sample_size=50, rescale=True, interval="normal") == ""
    assert note(x, sample_size=5000, rescale=True) == ""


@pytest.mark.parametrize("kind", ["parquet", "feather", "table"])
def test_a_file_whose_categories_give_pandas_another_baseline(kind, tmp_path):
    def stored(*levels):
        frame = pd.DataFrame(
            {"arm": pd.Categorical(["drug", "placebo"] * 100, levels), "x": NORMAL}
        )
        frame, path = frame.sort_values("arm", key=lambda c: c.astype(str)), tmp_path / f"a.{kind}"
        if kind == "table":
            return pa.Table.from_pandas(frame)
        frame.to_parquet(path, row_group_size=30) if kind == "parquet" else frame.to_feather(path)
        return path

    summary = db.bootstrap(stored("placebo", "drug"), "x", between="arm", seed=1).summary
    assert summary["arm"].tolist() == ["placebo"]
    assert "pass baseline" in summary["note"][0]
    assert note(stored("placebo", "drug"), "x", between="arm", baseline="drug") == ""
    assert note(stored("unused", "drug", "placebo"), "x", between="arm") == ""


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": ["mean", "var", "p99"]},
        {"statistic": np.std},
        {"between": "arm", "within": "site"},
        {"scheme": db.Units("unit"), "between": "arm"},
        {"weights": "w", "statistic": ["mean", "median"]},
    ],
)
def test_notes_do_not_depend_on_partitions(options):
    generator = np.random.default_rng(2)
    key = generator.permutation(np.repeat(np.arange(5), [12, 40, 300, 900, 5500]))
    x, w = generator.lognormal(size=(2, len(key)))
    site = generator.integers(3, size=len(key))
    frame = pd.DataFrame({"key": key, "x": x + site, "w": w, "site": site})
    frame["arm"] = generator.random(len(key)) < 0.3 + 0.02 * site
    frame["unit"] = generator.integers(400, size=len(key))
    options = {"by": "key", "n_resamples": 400, "seed": 1} | options
    whole = db.bootstrap(frame, "x", **options)
    assert whole.summary["note"].nunique() > 1
    with engine(partition_rows=1500, task_rows=200):
        assert_same_summary(db.bootstrap(frame, "x", **options), whole)
