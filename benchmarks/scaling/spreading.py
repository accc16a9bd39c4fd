"""How the work is cut up, on real runs: tasks, passes, slow functions, and interleaved strata."""

import logging
import multiprocessing
import resource
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from distributed import Client, LocalCluster

import daskboot as db

FILE_ROWS = 10**6


def _table(folder: Path, files: int, rows: int, strata: int) -> Path:
    """Copies of a few files, whose keys are in random order."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(files):
        path = folder / f"{number}.parquet"
        if number < 4:
            generator = np.random.default_rng(number)
            keys = generator.integers(strata, size=rows)
            pd.DataFrame({"key": keys, "price": generator.lognormal(size=rows)}).to_parquet(path)
        elif not path.exists():
            shutil.copyfile(folder / f"{number % 4}.parquet", path)
    return folder


def _timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    began = time.perf_counter()
    call(*arguments, **options)
    return time.perf_counter() - began


def passes(folder: Path, small: bool) -> pd.DataFrame:
    """10⁸ rows in 100 files on two threads: from footers, counted, and with a checkpoint."""
    table, lines = _table(folder / "rows", 100, FILE_ROWS // (100 if small else 1), 1), []
    options = {"n_resamples": 200, "seed": 1, "progress": False}
    db.bootstrap(table / "0.parquet", "price", where="price > 0", **options)
    shutil.rmtree(folder / "kept", ignore_errors=True)
    ways = {"footers": {}, "counted": {"where": "price > 0"}, "checkpoint": {}}
    for way, more in ways.items():
        tasks: list[Any] = []
        kept = folder / "kept" if way == "checkpoint" else None
        with dask.config.set(num_workers=2), Callback(pretask=lambda *_, t=tasks: t.append(1)):
            seconds = _timed(db.bootstrap, table, "price", checkpoint=kept, **options, **more)
        lines.append({"way": way, "tasks": len(tasks), "wall_seconds": seconds})
        print(lines[-1], flush=True)
    return pd.DataFrame(lines)


def slow_mean(x: Any, seconds: float) -> Any:
    """Workers import it, as they would a user's module, so threads of one process share it."""
    time.sleep(seconds)
    return x.mean()


@contextmanager
def _sixteen_threads(workers: int) -> Iterator[None]:
    """On so many worker processes or, for none, on Dask's own threads."""
    if not workers:
        with dask.config.set(num_workers=16):
            yield
        return
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    shape = {"n_workers": workers, "threads_per_worker": 16 // workers}
    with (
        LocalCluster(silence_logs=logging.ERROR, memory_limit=0, **shape, **local) as cluster,
        Client(cluster),
    ):
        yield


def functions(folder: Path, small: bool) -> pd.DataFrame:
    """A function that sleeps, on 16 threads, against its calls in a row."""
    warnings.simplefilter("ignore", db.DaskbootWarning)
    x, scale = np.random.default_rng(0).lognormal(size=100 if small else 2000), 10 if small else 1
    nested = {"n_resamples": 48, "interval": "studentized"}
    cases = [
        *(("replicates", own, 0.25 / scale, 200, {"n_resamples": 200}) for own in (0, 4)),
        ("replicates", 4, 0.02, len(x), {"n_resamples": len(x)}),
        ("jackknife", 4, 0.02, len(x), {}),
        ("nested", 4, 0.02 / scale, 48 * 101, nested),
    ]
    lines = []
    for work, workers, pause, count, options in cases:
        method, slow = db.bootstrap if options else db.jackknife, partial(slow_mean, seconds=pause)
        with _sixteen_threads(workers):
            method(x, statistic=partial(slow_mean, seconds=1e-3), progress=False, **options)
            seconds = _timed(method, x, statistic=slow, progress=False, **options)
        lines.append({"work": work, "workers": workers, "calls": count, "call_seconds": pause})
        lines[-1] |= {"serial_seconds": count * _timed(slow, x), "wall_seconds": seconds}
        print(lines[-1], flush=True)
    return pd.DataFrame(lines)


def _peak(table: Path) -> dict[str, float]:
    warnings.simplefilter("ignore", db.DaskbootWarning)
    with dask.config.set(num_workers=2):
        seconds = _timed(db.bootstrap, table, "price", by="key", n_resamples=100, progress=False)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"wall_seconds": seconds, "peak_memory": peak}


def interleaved(folder: Path, small: bool) -> pd.DataFrame:
    """500,000 strata in random order, on two threads of a fresh process."""
    lines, scale = [], 100 if small else 1
    for files in (50, 500):
        table = _table(folder / str(files), files, FILE_ROWS // scale, 500_000 // scale)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            lines.append({"rows": files * FILE_ROWS // scale, **pool.submit(_peak, table).result()})
        print(lines[-1], flush=True)
    return pd.DataFrame(lines)
