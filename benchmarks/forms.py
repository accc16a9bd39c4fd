"""Time other statistics and schemes as multiples of the plain mean on the same rows.

python -m benchmarks.forms          rewrites its table in docs/performance.md
python -m benchmarks.forms --cpu    processor time, for tuning on a busy machine; writes nothing
"""

import argparse
import statistics
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import daskboot as db
from benchmarks.report import DOCS, figure, markdown, replace_section

ROUNDS = 7


def workloads():
    """Each title, the plain mean of its rows, and the work itself."""
    generator = np.random.default_rng(0)
    large = pd.DataFrame(generator.lognormal(size=(10**6, 2)), columns=["x", "y"])
    large["user"] = generator.integers(10**5, size=len(large))
    small = large.head(500_000).assign(key=np.arange(500_000) // 100, arm=np.arange(500_000) % 2)
    small["user"] = np.arange(500_000) // 5
    options = {"n_resamples": 1000, "seed": 1, "progress": False}
    one, many = (
        partial(db.bootstrap, large, **options),
        partial(db.bootstrap, small, "x", by="key", **options),
    )
    mean = partial(one, "x")
    yield "Mean and median together, 10⁶ rows", mean, partial(mean, ["mean", "median"])
    yield "Trimmed mean", mean, partial(mean, "trimmed_mean")
    yield "Medians of two columns", mean, partial(one, ["x", "y"], "median")
    yield "p90 under `Units`, 10⁵ units", mean, partial(mean, "p90", scheme=db.Units("user"))
    yield (
        "5,000 strata of 100 rows: `Units`, 20 in each",
        many,
        partial(many, scheme=db.Units("user")),
    )
    yield (
        "The same: stationary blocks of automatic length",
        many,
        partial(many, scheme=db.Stationary()),
    )
    test = partial(db.permutation_test, small, "x", by="key", between="arm", **options)
    yield "The same: a permutation test of two means", many, test


def medians(calls, clock):
    """The calls take turns, so that a noisy spell hits them all. The first round warms up."""
    times = [[] for _ in calls]
    for _ in range(1 + ROUNDS):
        for call, own in zip(calls, times, strict=True):
            began = clock()
            call()
            own.append(clock() - began)
    return [statistics.median(own[1:]) for own in times]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true")
    cpu = parser.parse_args().cpu
    warnings.simplefilter("ignore", db.DaskbootWarning)
    rows = []
    for title, *calls in workloads():
        mean, own = medians(calls, time.process_time if cpu else time.perf_counter)
        rows.append({"Work": title, "Time, s": figure(own), "Times the mean's": figure(own / mean)})
        print(*rows[-1].values(), sep="  ", flush=True)
    if not cpu:
        replace_section(DOCS / "performance.md", "forms", markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
