"""The frame of results, and the figures that are drawn from it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from daskboot.study.trial import OK, Record

SIZES = ["rows", "n_strata", "sample_size", "n_resamples"]
BASELINE = "opdy"
# The order of the paper's Table 1, between its baseline and our own algorithm.
ORDER = ("opdy", "pss", "a48", "htps", "hthi", "da", "out_sm", "auto")

_COLUMNS = {
    "shape": "str",
    "algorithm": "str",
    **dict.fromkeys(SIZES, "int64"),
    "outcome": "str",
    **dict.fromkeys(["wall_seconds", "cpu_seconds", "wall_ratio", "cpu_ratio"], "float64"),
    **dict.fromkeys(["peak_memory", "bytes_moved", "bytes_spilled", "tasks"], "Int64"),
    "se_ratio": "float64",
    "runs": "int64",
    "time_limit": "float64",
    "cluster": "str",
    "workers": "int64",
    "threads": "int64",
    "memory_limit": "Int64",
    "data": "str",
    "note": "str",
}


def results_frame(records: Sequence[Record]) -> pd.DataFrame:
    frame = pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS)
    cells = [frame[name] for name in ("shape", *SIZES)]
    ok = frame["outcome"] == OK
    for clock in ("wall", "cpu"):
        seconds = frame[f"{clock}_seconds"].where(ok)
        baseline = seconds.where(frame["algorithm"] == BASELINE).groupby(cells).transform("max")
        frame[f"{clock}_ratio"] = seconds / baseline
    return frame


def _size(runs: pd.DataFrame) -> pd.Series:
    return runs[SIZES].astype(float).prod(axis=1)


def slopes(frame: pd.DataFrame) -> pd.DataFrame:
    """Opdyke's equation 1 for each shape and algorithm: log time against log(all rows × n × m)."""
    fits = []
    for (shape, algorithm), runs in frame.groupby(["shape", "algorithm"], sort=False):
        runs = runs[runs["outcome"] == OK]
        size = _size(runs).map(np.log10)
        if size.nunique() > 1:
            time = runs["wall_seconds"].map(np.log10)
            slope = size.cov(time) / size.var()
            fits.append((shape, algorithm, slope, size.corr(time) ** 2, len(runs)))
    return pd.DataFrame(fits, columns=["shape", "algorithm", "slope", "r_squared", "cells"])


def speed_ups(frame: pd.DataFrame) -> pd.DataFrame:
    """For clusters that differ only in size: the time on the fewest workers over that on each.

    An algorithm is judged on the largest workload that it finished on all of them.
    """
    family = frame["shape"].str.replace(r", [\d,]+ workers?", "", regex=True)
    parts = []
    for _, runs in frame.assign(family=family).groupby(["family", "algorithm"], sort=False):
        counts = runs["workers"].nunique()
        runs = runs[runs["outcome"] == OK]
        runs = runs[runs.groupby(SIZES)["workers"].transform("nunique") == counts]
        if counts > 1 and len(runs):
            largest = runs[SIZES].iloc[int(_size(runs).argmax())]
            runs = runs[(runs[SIZES] == largest).all(axis=1)].sort_values("workers")
            parts.append(runs.assign(speed_up=runs["wall_seconds"].iloc[0] / runs["wall_seconds"]))
    columns = ["family", "algorithm", *SIZES, "workers", "speed_up"]
    return pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)
