"""A seed keeps the draws that it was released with, under every scheme, shortcut and algorithm.

The figures in `data/draws-0.1.json` and `data/draws-0.2.json` come from those releases. To pin a
new case, add it to the latest release's, and run this file as a script with that release first on
the path. A figure that is already there must never change.
"""

import json
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import ALGORITHMS, DATA, allow_notes, engine

pytestmark = allow_notes


def noise(rows, salt):
    """Numbers that look uniform, from whole-number arithmetic that no NumPy version can change."""
    prime, place = 2**31 - 1, np.arange(rows, dtype=np.int64) + 1000 * salt
    return (place * place % prime * 48271 + salt) % prime * (place + 7) % prime / prime


@cache
def table(rows):
    """Users lie in one arm and one site, and the residuals' mean is 0 in every group.

    Users lie in both regions, and a quarter of them in both phases. No row lacks both `gaps` and
    `other_gaps`.
    """
    user = (noise(rows, 1) * (rows // 5)).astype(int)
    frame = pd.DataFrame(
        {
            "user": user,
            "region": np.where(noise(rows, 2) < 0.7, "north", "south"),
            "arm": np.array(["a", "b", "c"])[user % 3],
            "site": user % 2,
            "day": np.argsort(noise(rows, 3)),
            "x": 1 + 4 * noise(rows, 4) ** 2,
            "wave": np.convolve(noise(rows + 5, 5), np.ones(6), "valid"),
            "zero": np.array([0.0, -0.0, 1, -2, 3, 4, 5, 6, 7])[np.arange(rows) * 7 % 9],
            "open": noise(rows, 6) < 0.5,
        }
    )
    frame["y"] = frame["x"] + 3 * noise(rows, 7)
    cells = (frame["y"] - frame["x"]).groupby([frame["region"], frame["arm"], frame["site"]])
    return frame.assign(
        fit=frame["x"] + cells.transform("mean"),
        gaps=frame["x"].mask(noise(rows, 8) < 0.1),
        tied_gaps=frame["zero"].mask(frame.index == 5),
        half=(frame["site"] / 2).mask(frame["arm"] == "c"),
        date=pd.Timestamp("2020-02-28") + pd.to_timedelta(frame["site"], "D"),
        **{f"of{k}": np.sqrt(frame["day"] % k) - 1.5 for k in (2, 4, 9, 256, 257)},
        other_gaps=frame["y"].mask(noise(rows, 8) > 0.8),
        weight=0.5 + 3 * noise(rows, 10),
        user_weight=1 + user % 5 / 2,
        phase=np.where(user % 4 == 0, frame["open"], user % 4 == 1).astype(int),
        psu=user // 2 % 3,
        guess=np.where(noise(rows, 11) < 0.6, frame["arm"], "b"),
    )


def ordered(*columns):
    """Changes with any row of a resample, and with their order."""
    return sum(np.cos(np.arange(len(column))) @ column for column in columns)


def batched(x, axis):
    return x @ np.cos(np.arange(x.shape[axis]))


def root_mean_square(*columns):
    return sum(np.sqrt(np.mean(column**2)) for column in columns)


def case(method, rows, columns="x", statistic=None, **options):
    named = {} if statistic is None else {"statistic": statistic}
    usual = {} if method == "jackknife" else {"n_resamples": 20, "seed": 5}
    return method, rows, {"columns": columns, **named, **usual, **options}


boot, permute, jack, drawn = (
    partial(case, method) for method in ("bootstrap", "permutation_test", "jackknife", "resamples")
)

XY, NAMED, MIXED = ["x", "y"], ["mean", "median"], ["mean", "median", ordered]
GROUPS = {"by": "region", "between": "arm", "within": "site"}
USERS = db.Units("user")
EXTRA = [table(45)["y"].to_numpy(), table(70)[["region", "wave"]]]
BLOCKS = {
    "stationary": db.Stationary,
    "stationary cut": partial(db.Stationary, wrap=False),
    "moving": db.MovingBlock,
    "circular": db.CircularBlock,
    "simple": db.SimpleBlock,
}
SCHEMES = {
    "iid": "iid",
    "balanced": "balanced",
    "units": USERS,
    **{name: block(7) for name, block in BLOCKS.items()},
}
RESIDUALS = {"iid": "iid", "balanced": "balanced", "wild": "wild"} | {
    name: block(7) for name, block in BLOCKS.items()
}

# A block is 2,048 rows, or more under a small sample_size.
CASES_0_1 = {
    **{f"{name}": boot(200, "x", MIXED, scheme=s) for name, s in SCHEMES.items()},
    **{f"{name}, mean": boot(200, scheme=s) for name, s in SCHEMES.items()},
    **{f"{name}, quantile": boot(200, "x", "p80", scheme=s) for name, s in SCHEMES.items()},
    **{f"{name}, groups": boot(400, "x", MIXED, scheme=s, **GROUPS) for name, s in SCHEMES.items()},
    **{f"{name}, blocks": boot(12_000, "x", MIXED, scheme=s) for name, s in SCHEMES.items()},
    **{f"{name}, blocks, named": boot(12_000, XY, NAMED, scheme=s) for name, s in SCHEMES.items()},
    **{f"{name}, rows": drawn(200, scheme=s, **GROUPS) for name, s in SCHEMES.items()},
    **{
        f"{name}, sample_size": boot(200, "x", MIXED, scheme=s, sample_size=31, by="region")
        for name, s in SCHEMES.items()
        if name != "balanced"
    },
    # Independent rows
    "2,048 rows": boot(2048, "x", MIXED),
    "2,049 rows": boot(2049, "x", MIXED),
    "2,049 rows, mean": boot(2049),
    "wider blocks": boot(9000, sample_size=600),
    "widest blocks": boot(70_000, "x", MIXED, sample_size=50),
    "more draws than rows": boot(3000, "x", NAMED, sample_size=40_000),
    "rescaled": boot(200, "x", ["sum", "median"], sample_size=50, rescale=True),
    "many blocks": boot(40_000, XY, ["mean", "median", "trimmed_mean", "iqr", "max"]),
    "many blocks, within": boot(40_000, "x", ["var", "p90"], within="site"),
    "sums": boot(200, XY, ["sum", "var", "std", "ratio", "weighted_mean", "corr", "cov", "slope"]),
    "batches": boot(3000, "x", batched),
    "missing values": boot(3000, ["gaps", "y"], NAMED, by="region"),
    "missing values, function": boot(200, ["gaps", "y"], ordered, within="site"),
    "where": boot(200, where="y > 3"),
    "seed 0": boot(200, seed=0),
    "long seed": boot(200, seed=3**90),
    "balanced, mean of blocks": boot(5000, scheme="balanced", within="site"),
    "hits": drawn(5000, hits=True),
    "rows of blocks": drawn(5000, sample_size=700),
    # The keys of strata
    **{f"by {key}": boot(200, by=key) for key in ("region", "site", "open", "half", "date")},
    "by two keys": boot(200, by=["site", "region"]),
    "within": boot(200, within="site"),
    "within two keys": boot(200, within=["site", "region"]),
    "between": boot(200, between="arm"),
    "between, other baseline": boot(200, between="arm", baseline="b", contrast="ratio"),
    "by, between and within": boot(400, "x", NAMED, **GROUPS),
    # The shortcut that draws only the ranks that are read, and the requests just outside it
    "ranks": boot(201, "x", "median"),
    "ranks, several": boot(200, "x", ["p90", "median", "iqr", "min", "max"]),
    "ranks, blocks": boot(40_000, "x", ["median", "p99"]),
    "ranks, by and between": boot(400, "gaps", "median", by="region", between="arm"),
    "ranks, sample_size": boot(200, "x", "median", sample_size=31),
    "ranks, bca": boot(200, "x", "median", interval="bca"),
    "ranks, few values": boot(40_000, "of256", "median"),
    "no ranks, mean": boot(200, "x", NAMED),
    "no ranks, trimmed mean": boot(200, "x", ["median", "trimmed_mean"]),
    "no ranks, function": boot(200, "x", ["median", ordered]),
    "no ranks, two columns": boot(200, XY, "median"),
    "no ranks, within": boot(200, "x", "median", within="site"),
    # The shortcut over few distinct values, and the requests just outside it
    "values, 1,024 draws": boot(1024, "of4"),
    "no values, 1,023 draws": boot(1023, "of4"),
    "values, 128 draws each": boot(1152, "of9"),
    "no values, 127 draws each": boot(1151, "of9"),
    "values, 256": boot(33_000, "of256"),
    "no values, 257": boot(33_000, "of257"),
    "values, two zeros": boot(1152, "zero"),
    "no values, two zeros": boot(1151, "zero"),
    "values, one missing": boot(1153, "tied_gaps"),
    "no values, one missing": boot(1152, "tied_gaps"),
    "values, sample_size": boot(200, "of4", sample_size=1024),
    "no values, sample_size": boot(5000, "of4", sample_size=1023),
    "values, within": boot(2304, "of9", within="site"),
    "no values, within": boot(2303, "of9", within="site"),
    "values, two columns": boot(2304, ["of9", "of2"], ["mean", "corr"]),
    "no values, two columns": boot(2303, ["of9", "of2"], ["mean", "corr"]),
    "values, one stratum of two": boot(2000, "of4", by="region"),
    "values, one arm of two": boot(2000, "of4", between="region"),
    "values, booleans": boot(2000, "open"),
    "values, quantiles": boot(33_000, "of256", ["mean", "median", "trimmed_mean"]),
    "values, trimmed mean": boot(2000, "of9", "trimmed_mean"),
    "values, studentized": boot(2000, "of9", interval=["studentized", "bca"]),
    "no values, studentized quantile": boot(2000, "of9", "trimmed_mean", interval="studentized"),
    "no values, function": boot(2000, "of4", ["mean", ordered]),
    "no values, balanced": boot(2000, "of4", scheme="balanced"),
    "no values, units": boot(6000, "of2", scheme=db.Units("day")),
    "no values, rows": drawn(2000, "of4"),
    # Algorithms
    **{f"{a}": boot(5000, "of4", algorithm=a) for a in ALGORITHMS},
    **{f"{a}, groups": boot(400, "gaps", algorithm=a, **GROUPS) for a in ALGORITHMS},
    **{f"{a}, sample_size": boot(5000, algorithm=a, sample_size=300) for a in ALGORITHMS},
    **{f"{a}, quantile": boot(3000, "x", "median", algorithm=a) for a in ALGORITHMS[:-1]},
    **{f"{a}, function": boot(3000, "x", ordered, algorithm=a) for a in ALGORITHMS[:-1]},
    **{f"{a}, units": boot(200, "x", MIXED, algorithm=a, scheme=USERS) for a in ("opdy", "a48")},
    **{f"{a}, rows": drawn(3000, algorithm=a) for a in ("opdy", "a48")},
    # Series
    **{f"{name}, automatic": boot(300, "wave", scheme=block()) for name, block in BLOCKS.items()},
    "automatic, by": boot(600, "wave", scheme=db.Stationary(), by="region"),
    "broken mean length": boot(200, scheme=db.Stationary(2.5)),
    "order_by": boot(200, "gaps", MIXED, scheme=db.MovingBlock(4, "day"), within="site"),
    # Units
    "units, text": boot(200, XY, ["ratio", "p90", "trimmed_mean"], scheme=db.Units("arm")),
    "units, missing values": boot(200, "gaps", MIXED, scheme=USERS),
    "units, between": boot(30_000, "x", ["mean", "p90"], scheme=USERS, between="site"),
    "units, hits": drawn(200, scheme=USERS, hits=True),
    # Residuals
    **{
        f"residuals, {name}": boot(
            200, ["y", "x"], ["slope", "median", ordered], scheme=db.Residuals("fit", s)
        )
        for name, s in RESIDUALS.items()
    },
    "residuals, groups": boot(400, "y", MIXED, scheme=db.Residuals("fit"), **GROUPS),
    "residuals, blocks": boot(5000, "y", MIXED, scheme=db.Residuals("fit")),
    "residuals, wild blocks": boot(5000, "y", scheme=db.Residuals("fit", "wild"), by="region"),
    "residuals, rows": drawn(200, ["y", "x"], scheme=db.Residuals("fit")),
    # Permutations
    "permuted column": permute(200, XY, ["corr", ordered]),
    "permuted column, within": permute(200, XY, "slope", within="site", by="region"),
    "permuted column, blocks": permute(5000, XY, "corr"),
    "permuted column, all ways": permute(5, XY, "cov", n_resamples=120),
    "permuted column, one way too many": permute(5, XY, "cov", n_resamples=119),
    "permuted column, rows": drawn(200, XY, scheme="permutation"),
    "permuted arms": permute(200, "x", MIXED, between="arm"),
    "permuted arms, mean": permute(200, "gaps", between="arm", baseline="c"),
    "permuted arms, groups": permute(400, "x", MIXED, **GROUPS),
    "permuted arms, blocks": permute(5000, "x", NAMED, between="region"),
    "permuted arms, all ways": permute(10, "x", NAMED, between="open", n_resamples=300),
    "permuted arms, as a scheme": boot(200, scheme="permutation", between="arm"),
    "permuted arms, rows": drawn(200, scheme="permutation", between="site"),
    # Auxiliary data
    "auxiliary": boot(200, "x", ordered, auxiliary=EXTRA[0]),
    "auxiliary, by": boot(200, "x", ordered, auxiliary=EXTRA, by="region", within="site"),
    "auxiliary, balanced": boot(200, "x", ordered, auxiliary=EXTRA[0], scheme="balanced"),
    "auxiliary, a48": boot(200, "x", ordered, auxiliary=EXTRA[0], algorithm="a48"),
    # Nested resamples
    **{
        f"nested{name}": boot(100, "x", statistic, interval="studentized", **options)
        for name, statistic, options in [
            (", median", "median", {}),
            (", trimmed mean", "trimmed_mean", {}),
            (", function", root_mean_square, {}),
            (", within", "median", {"within": "site"}),
            (", between", "median", {"between": "site"}),
            (", units", ["mean", "median"], {"scheme": USERS}),
            (", balanced", "median", {"scheme": "balanced"}),
            (", sample_size", "median", {"sample_size": 40}),
            (", auxiliary", root_mean_square, {"auxiliary": EXTRA[0]}),
        ]
    },
    "nested, blocks": boot(2100, "x", ordered, interval="studentized", n_resamples=5),
    # A function's jackknife leaves out sets beyond 5,000 rows
    "jackknife, 5,000 rows": jack(5000, "x", root_mean_square),
    "jackknife, sets": jack(5001, "x", root_mean_square),
    "jackknife, sets within": jack(6000, "x", root_mean_square, within="site"),
    "jackknife, sets of units": jack(5001, "x", root_mean_square, scheme=db.Units("day")),
}


def weighted_ordered(x, weights):
    return ordered(x * weights)


TOTALS = ["sum", "mean", "median"]
SURVEYS = {
    "survey": db.Survey(),
    "survey, strata": db.Survey(strata="site"),
    "survey, psu": db.Survey("user"),
    "survey, psu and strata": db.Survey("user", "site"),
}
DOMAINS = {
    "": {},
    ", weights": {"weights": "weight"},
    ", by": {"weights": "weight", "by": "region"},
    ", between": {"weights": "weight", "between": "arm"},
}
SURVEY = {"scheme": db.Survey("user", "site"), "weights": "weight"}
PAIRS = {"scheme": USERS, "between": "phase"}
WAYS = {way: db.Units("user", way) for way in ("sum", "mean", "min", "max", "count", "first")}
EACH_ITS_WAY = db.Units("user", {"x": "sum", "y": "max"})
MASKED = {"a": ("gaps", "mean"), "b": ("other_gaps", "sum"), "c": ("gaps", "median")}
MASKED_FUNCTION = MASKED | {"d": (["other_gaps", "x"], ordered)}

CASES_0_2 = {
    # Surveys
    **{
        f"{name}{domain}": boot(200, "x", TOTALS, scheme=survey, **options)
        for name, survey in SURVEYS.items()
        for domain, options in DOMAINS.items()
    },
    **{f"{name}, missing": boot(200, "gaps", TOTALS, scheme=s) for name, s in SURVEYS.items()},
    **{f"{name}, blocks": boot(24_000, "x", TOTALS, scheme=s) for name, s in SURVEYS.items()},
    **{f"{name}, rows": drawn(200, scheme=s, by="region") for name, s in SURVEYS.items()},
    "survey, labels that repeat": boot(200, "x", "sum", scheme=db.Survey("psu", "site")),
    "survey, strata of text": boot(200, "x", "sum", scheme=db.Survey("user", "arm")),
    "survey, all domains": boot(400, "gaps", TOTALS, by="region", between="phase", **SURVEY),
    "survey, function": boot(200, "x", weighted_ordered, by="region", **SURVEY),
    "survey, two columns": boot(200, ["gaps", "y"], ["mean", "ratio"], **SURVEY),
    "survey, few values": boot(2000, "of4", scheme=db.Survey()),
    "survey, hits": drawn(200, hits=True, **SURVEY),
    # Units in several arms, or in several groups of within
    "pairs": boot(200, "x", MIXED, **PAIRS),
    "pairs, mean": boot(200, **PAIRS),
    "pairs, by": boot(400, "x", MIXED, by="region", **PAIRS),
    "pairs, within": boot(200, "x", MIXED, within="site", **PAIRS),
    "pairs, across within": boot(200, "x", MIXED, within="region", **PAIRS),
    "pairs, three arms": boot(200, "x", NAMED, scheme=USERS, between="guess", baseline="b"),
    "pairs, in one stratum of two": boot(400, by="site", **PAIRS),
    "pairs, missing values": boot(200, "gaps", MIXED, **PAIRS),
    "pairs, weights": boot(200, "x", NAMED, weights="weight", **PAIRS),
    "pairs, sample_size": boot(200, "x", MIXED, sample_size=31, **PAIRS),
    "pairs, blocks": boot(24_000, "x", NAMED, within="site", **PAIRS),
    "pairs, nested": boot(100, "x", "median", interval="studentized", **PAIRS),
    "pairs, rows": drawn(200, within="site", **PAIRS),
    "units, across within": boot(200, "x", MIXED, scheme=USERS, within="region"),
    "units, across within, between": boot(200, scheme=USERS, within="region", between="arm"),
    # Aggregates
    **{f"aggregate {way}": boot(200, "x", MIXED, scheme=s) for way, s in WAYS.items()},
    **{f"aggregate {way}, missing": boot(200, "gaps", NAMED, scheme=s) for way, s in WAYS.items()},
    **{
        f"aggregate {way}, weights": boot(200, "x", NAMED, scheme=s, weights="user_weight")
        for way, s in WAYS.items()
    },
    "aggregate, dict": boot(200, XY, ["ratio", ordered], scheme=EACH_ITS_WAY),
    "aggregate, groups": boot(400, "x", MIXED, scheme=WAYS["sum"], **GROUPS),
    "aggregate, pairs": boot(200, "x", MIXED, scheme=WAYS["mean"], between="phase"),
    "aggregate, blocks": boot(24_000, "x", NAMED, scheme=WAYS["sum"]),
    "aggregate, few values": boot(24_000, scheme=WAYS["count"]),
    "aggregate, quantile": boot(200, "x", "median", scheme=WAYS["sum"]),
    "aggregate, rows": drawn(200, XY, scheme=EACH_ITS_WAY),
    # Permuted units
    "permuted units": permute(200, "x", MIXED, scheme=USERS, between="arm"),
    "permuted units, mean": permute(200, "gaps", scheme=USERS, between="site"),
    "permuted units, groups": permute(400, "x", MIXED, scheme=USERS, **GROUPS),
    "permuted units, across within": permute(200, scheme=USERS, between="arm", within="region"),
    "permuted units, all ways": permute(30, "x", NAMED, scheme=USERS, between="site"),
    "permuted units, blocks": permute(24_000, "x", NAMED, scheme=USERS, between="site"),
    "permuted pairs": permute(200, "x", MIXED, **PAIRS),
    "permuted pairs, within": permute(200, "x", MIXED, within="site", **PAIRS),
    "permuted aggregates": permute(200, "x", MIXED, scheme=WAYS["sum"], between="arm"),
    "permuted aggregates, pairs": permute(200, "x", MIXED, scheme=WAYS["mean"], between="phase"),
    "permuted aggregates, column": permute(200, XY, ["corr", ordered], scheme=EACH_ITS_WAY),
    # Metrics that lack different rows
    **{f"masks, {name}": boot(200, None, MASKED_FUNCTION, scheme=s) for name, s in SCHEMES.items()},
    "masks, groups": boot(400, None, MASKED_FUNCTION, **GROUPS),
    "masks, blocks": boot(12_000, None, MASKED),
    "masks, weights": boot(200, None, MASKED, weights="weight"),
    "masks, survey": boot(200, None, MASKED, by="region", **SURVEY),
    "masks, pairs": boot(200, None, MASKED, **PAIRS),
    "masks, aggregate": boot(200, None, MASKED, scheme=WAYS["mean"]),
    "masks, permuted arms": permute(200, None, MASKED, between="arm"),
    "masks, quantiles": boot(200, None, {"a": ("gaps", "median"), "b": ("x", "p90")}),
    "masks, few values": boot(4000, None, {"a": ("tied_gaps", "mean"), "b": ("of2", "mean")}),
    # Text in the shortcut over few distinct rows, and the requests just outside it
    "values, ols of text": boot(1536, ["of4", "arm"], "ols"),
    "no values, ols of text": boot(1535, ["of4", "arm"], "ols"),
    "values, ols of two texts": boot(4000, ["of4", "arm", "region"], "ols"),
    "values, ols of text, by": boot(4000, ["of2", "arm"], "ols", by="site"),
    "values, accuracy of text": boot(1024, ["arm", "guess"], "accuracy"),
    "no values, accuracy of text": boot(1023, ["arm", "guess"], "accuracy"),
    "values, accuracy of text, between": boot(4000, ["arm", "guess"], "accuracy", between="site"),
}

RELEASES = {"0.1": CASES_0_1, "0.2": CASES_0_2}
CASES = CASES_0_1 | CASES_0_2


def digest(values):
    """One figure that moves with each of the values and with their order."""
    values = np.asarray(values, float)
    return np.average(values, weights=1 + noise(len(values), 9))


def figures(method, rows, options):
    found = getattr(db, method)(table(rows), **options)
    if method == "resamples":
        frame = found.compute()
        keys = [options[name] for name in ("by", "between") if name in options]
        frame = frame.sort_values([*keys, "replicate"], kind="stable")
        return [digest(frame[name]) for name in ("row", "hits", "x", "y") if name in frame]
    if method == "jackknife":
        return found.summary["std_error"].tolist()
    replicates = found.replicates
    lines = np.split(replicates["value"].to_numpy(), np.flatnonzero(replicates["replicate"] == 0))
    pinned = [digest(line) for line in lines[1:]]
    if options.get("interval") == "studentized":  # Only the limits show the nested resamples.
        pinned += found.summary[["ci_low", "ci_high"]].to_numpy().ravel().tolist()
    return pinned


def pin_file(release):
    return DATA / f"draws-{release}.json"


@cache
def pins():
    stored = (json.loads(pin_file(release).read_text()) for release in RELEASES)
    return {name: pinned for release in stored for name, pinned in release.items()}


@pytest.mark.parametrize("name", CASES)
def test_a_seed_keeps_its_released_draws(name):
    assert figures(*CASES[name]) == pytest.approx(pins()[name], rel=1e-9, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, (_, rows, _) in CASES.items() if rows > 1000])
def test_so_does_a_stratum_that_is_too_large_for_one_task(name):
    rows = CASES[name][1]
    with engine(partition_rows=rows // 3 + 1, task_rows=rows // 5):
        assert figures(*CASES[name]) == pytest.approx(pins()[name], rel=1e-9, abs=1e-11)


if __name__ == "__main__":
    release = db.__version__.rpartition(".")[0]
    calls = RELEASES[release]
    made = {name: [float(f"{x:.12g}") for x in figures(*call)] for name, call in calls.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(x, allow_nan=False)}" for name, x in made.items())
    pin_file(release).write_text("{\n" + ",\n".join(lines) + "\n}\n")
