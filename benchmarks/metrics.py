"""Race model scores, least squares and dicts of metrics against their fastest peers.

python -m benchmarks.metrics          rewrites its table in docs/performance.md
python -m benchmarks.metrics --cpu    processor time, for tuning on a busy machine; writes nothing
"""

import argparse
import statistics
import time
import tracemalloc
import warnings
from functools import partial

import dask
import numpy as np
import pandas as pd
import rapidstats
from arch.bootstrap import IIDBootstrap
from correlation_with_confidence._core import correlate
from scipy import stats
from sklearn.metrics import f1_score

import daskboot as db
from benchmarks.report import DOCS, figure, markdown, replace_section

ROWS, RESAMPLES, ROUNDS = 10**6, 1000, 3


def predictions(rows, metrics=0):
    generator = np.random.default_rng(0)
    label = generator.random(rows) < 0.3
    columns = {f"x{k}": generator.normal(size=rows) for k in range(max(metrics, 2))}
    new, old = label + columns["x0"], 0.8 * label + columns["x1"]
    user = generator.integers(rows // 10, size=rows)
    return pd.DataFrame(
        columns | {"label": label, "new": new, "old": old, "guess": new > 0.5}
    ).assign(user=user)


def workloads():
    """Each title, our call, the other's name, its call, and how many resamples that one makes.

    A peer's call gives a standard error.
    """
    frame = predictions(ROWS, 50)
    ours = partial(db.bootstrap, frame, n_resamples=RESAMPLES, seed=1, progress=False)
    label, new, old, guess = (frame[name].to_numpy() for name in ("label", "new", "old", "guess"))
    predictors = ["x1", "x2", "x3", "x4"]
    design = np.column_stack([np.ones(ROWS), frame[predictors]])

    def poisson(count):
        sampler = rapidstats.Bootstrap(
            count, method="standard", sampling_method="poisson", chunksize=64
        )
        low, _, high = sampler.roc_auc(label, new)
        return (high - low) / 3.92

    def normal_equations(count):
        fits = IIDBootstrap(design, new).apply(
            lambda x, y: np.linalg.solve(x.T @ x, x.T @ y), count
        )
        return fits[:, 0].std()

    def rust(count):
        return correlate(new[:, None], old[:, None], ["spearman"], count, True, 1).std()

    def scipy_f1(count):
        options = {"paired": True, "method": "percentile", "n_resamples": count}
        return stats.bootstrap((label, guess), f1_score, **options).standard_error

    auc = partial(ours, ["label", "new"], "auc")
    models = {name: (["label", name], "auc") for name in ("new", "old")}
    models["gain"] = db.derived(lambda v: v["new"] - v["old"])
    by_user = partial(ours, statistic=models, scheme=db.Units("user"))
    fifty = partial(ours, statistic={f"m{k}": (f"x{k}", "mean") for k in range(50)})
    yield "AUC", auc, "rapidstats, with Poisson counts", poisson, 64
    yield (
        "OLS, four predictors",
        partial(ours, ["new", *predictors], "ols"),
        "arch, with the normal equations",
        normal_equations,
        50,
    )
    yield (
        "Spearman",
        partial(ours, ["new", "old"], "spearman"),
        "correlation-with-confidence",
        rust,
        40,
    )
    yield "F1", partial(ours, ["label", "guess"], "f1"), "SciPy, with scikit-learn's", scipy_f1, 30
    yield "Two models' AUC and their difference, by 10⁵ users", by_user, "Our single AUC", auc, None
    yield "50 means in a dict", fifty, "Our single mean", partial(ours, "x0"), None


def timed(call, clock):
    began = clock()
    result = call()
    return clock() - began, result


def race(clock, rounds):
    rows = []
    for title, ours, name, theirs, count in workloads():
        ours()
        theirs(2) if count else theirs()
        times = []
        for _ in range(rounds):
            own, result = timed(ours, clock)
            other, error = timed(partial(theirs, count) if count else theirs, clock)
            if count:
                expected = result.summary["std_error"][0]
                if abs(np.log(error / expected)) > 5 / np.sqrt(2 * count):
                    raise SystemExit(
                        f"{title}: {name} gives the error {error}, and not {expected}."
                    )
                setup = timed(partial(theirs, 2), clock)[0]
                other = setup + (other - setup) * (RESAMPLES - 2) / (count - 2)
            times.append((own, other))
        own, other = map(statistics.median, zip(*times, strict=True))
        ratio = f"{figure(other / own)}× as fast" if count else f"{figure(own / other)}× the time"
        rows.append([title, figure(own), name, figure(other), ratio])
        print(*rows[-1], sep="  ", flush=True)
    return pd.DataFrame(rows, columns=["Work", "daskboot, s", "Against", "Its time, s", "Ratio"])


def memory():
    """What one task allocates at most, with its float64 columns."""
    frame, rows = predictions(5 * ROWS), []
    for name, columns in (
        ("auc", ["label", "new"]),
        ("average_precision", ["label", "new"]),
        ("gini", "new"),
        ("spearman", ["new", "old"]),
    ):
        rows.append([f"`{name}`"])
        for interval in ("percentile", "bca"):
            call = partial(
                db.bootstrap,
                columns=columns,
                statistic=name,
                interval=interval,
                n_resamples=16,
                progress=False,
            )
            call(frame[:5000])
            with dask.config.set(scheduler="sync"):
                tracemalloc.start()
                call(frame)
                rows[-1].append(figure(tracemalloc.get_traced_memory()[1] / len(frame)))
                tracemalloc.stop()
        print(*rows[-1], sep="  ", flush=True)
    return pd.DataFrame(rows, columns=["Statistic", "Bytes a row", "With `bca`"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", action="store_true")
    cpu = parser.parse_args().cpu
    warnings.simplefilter("ignore")
    tables = race(time.process_time, 1) if cpu else race(time.perf_counter, ROUNDS), memory()
    if not cpu:
        replace_section(DOCS / "performance.md", "metrics", "\n\n".join(map(markdown, tables)))


if __name__ == "__main__":
    main()
