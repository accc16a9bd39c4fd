"""What many tests of the statistics share."""

from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from dask.utils import key_split
from scipy import stats

DATA = Path(__file__).parent / "data"
INTERVALS = ["percentile", "basic", "normal", "bc", "bca", "studentized"]
ALGORITHMS = ["auto", "opdy", "a48", "da", "pss", "out_sm", "htps", "hthi"]
SIGNIFICANCE = 1e-4
"""Small, because many checks use it and correct code should pass them all on nearly any seed."""

allow_notes = pytest.mark.filterwarnings("ignore::daskboot.DaskbootWarning")


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def assert_reference(case, summary):
    """Check every figure that R's boot gives for a case."""
    expected = reference("expected").query("case == @case")
    assert len(expected)
    for row in expected.itertuples():
        kind, _, side = row.figure.rpartition("_")
        if side in ("low", "high"):
            found = summary.set_index("interval").loc[kind, f"ci_{side}"]
        else:
            found = summary[row.figure].iloc[0]
        assert found == pytest.approx(row.value, abs=row.tolerance), row.figure


def assert_frequencies(observed, probabilities):
    """Chi-square, with the rare outcomes pooled."""
    observed = np.asarray(observed, float)
    expected = np.asarray(probabilities) * observed.sum()
    assert observed[expected == 0].sum() == 0
    rare = expected < 10
    observed = np.append(observed[~rare], observed[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > SIGNIFICANCE


def assert_same_law(first, second):
    assert stats.ks_2samp(first, second, method="asymp").pvalue > SIGNIFICANCE


def assert_same_summary(found, expected):
    pd.testing.assert_frame_equal(found.summary, expected.summary, rtol=1e-9, atol=1e-11)


def matrix(result):
    """The replicates, with one line for each stratum, column and statistic."""
    return result.replicates["value"].to_numpy().reshape(-1, result.summary["n_resamples"].max())


def engine(**settings):
    """Engine settings, such as tiny partitions, that make small data behave like large."""
    return dask.config.set({f"daskboot.{k.replace('_', '-')}": v for k, v in settings.items()})


@contextmanager
def task_names():
    """The name of every task that Dask's local schedulers run inside the block."""
    names = []
    with Callback(posttask=lambda key, *_: names.append(key_split(key))):
        yield names


def study_frame(rows=600, seed=0):
    """A small table with every kind of column that a request can name."""
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "region": generator.choice(["north", "south", "west"], rows, p=[0.7, 0.2, 0.1]),
            "arm": generator.choice(["control", "treated"], rows),
            "site": generator.integers(3, size=rows),
            "user": generator.integers(rows // 8, size=rows),
            "day": generator.permutation(rows),
            "x": generator.normal(5, 1, rows),
            "fit": generator.normal(5, 0.1, rows),
        }
    )
    frame["user"] = frame["user"] * 2 + (frame["arm"] == "treated")
    return frame.assign(y=frame["x"] + generator.lognormal(size=rows))
