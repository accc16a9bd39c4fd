"""Events by user at large sizes, and a survey.

python -m benchmarks.units                   every part; rewrites its tables in docs/performance.md
python -m benchmarks.units duckdb survey     only these parts

The part `billion` needs 20 GB of disk space, and `survey` needs 20 GB of memory for its peer.
With `--folder`, the files are kept there for the next run.
"""

import argparse
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import daskboot as db
from benchmarks.report import DOCS, figure, markdown, replace_section
from benchmarks.resources import medians, peak_memory

FILE_ROWS = 10**6
COMMAND = [sys.executable, "-m", "daskboot", "run"]
CLUSTER = ["--cluster", "local", "--workers", "2", "--threads", "1"]


def events(folder, rows, users):
    """Parquet files of events in random order. Each user has an arm and a level of their own."""
    path = folder / f"events-{rows}-{users}"

    def write(number):
        generator = np.random.default_rng(number)
        user = generator.integers(users, size=FILE_ROWS)
        level = 1 + user * 2654435761 % 1024 / 512
        columns = {
            "user": user,
            "arm": (user & 1).astype(np.int8),
            "value": level * generator.standard_exponential(FILE_ROWS),
            "clicks": generator.integers(1, 5, FILE_ROWS, np.int8),
        }
        file = path / f"{number:04}.parquet"
        pq.write_table(pa.table(columns), file, use_dictionary=["arm", "clicks"])

    if not path.exists():
        path.mkdir(parents=True)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(write, range(rows // FILE_ROWS)))
    return path


def duckdb(folder):
    import duckdb

    path = events(folder, 4 * 10**7, 2 * 10**6)
    query = f"select user, arm, sum(value), count(*) from '{path}/*.parquet' group by user, arm"
    options = {"between": "arm", "scheme": db.Units("user"), "n_resamples": 1000, "progress": False}
    ours, theirs = medians(
        lambda: db.bootstrap(path, "value", **options),
        lambda: duckdb.sql(query).to_arrow_table(),
        rounds=5,
    )
    yield (
        "4 × 10⁷ events, 2 × 10⁶ users, mean",
        f"{figure(ours)} s, {figure(ours / theirs)}× the {figure(theirs)} s that DuckDB needs "
        "to group the files by user",
    )


def _command(path, *options):
    request = "--column value,clicks --statistic ratio,p90 --between arm --units user -m 1000"
    peak, seconds = peak_memory([*COMMAND, path, *request.split(), "--seed", "1", *options])
    return f"{figure(seconds)} s, {figure(peak / 1e9)} GB at most"


def billion(folder):
    path, title = events(folder, 10**9, 10**7), "10⁹ events, 10⁷ users, ratio and p90"
    yield f"{title}, on threads", _command(path)
    yield f"{title}, on a LocalCluster of 2 workers", _command(path, *CLUSTER)


def tenfold(folder):
    for title, rows, users in (
        ("10⁷ events, 10⁶ users", 10**7, 10**6),
        ("10⁸ events, 10⁶ users", 10**8, 10**6),
        ("10⁸ events, 10⁷ users", 10**8, 10**7),
    ):
        yield f"{title}, ratio and p90", _command(events(folder, rows, users))
    title += ", ratio and p90, on a LocalCluster of 2 workers"
    yield title, _command(events(folder, rows, users), *CLUSTER)


def survey(folder, rows=10**6):
    import polars as pl
    import svy

    generator = np.random.default_rng(0)
    psu = generator.integers(1000, size=rows)
    x = generator.normal(size=1000)[psu] + generator.normal(size=rows)
    frame = pl.DataFrame(
        {"stratum": psu // 10, "psu": psu, "w": generator.uniform(1, 9, rows), "x": x}
    )

    def with_svy():
        sample = svy.Sample(frame, svy.Design(stratum="stratum", psu="psu", wgt="w"))
        sample = sample.weighting.create_bs_wgts(1000, rstate=1)
        return sample.estimation.mean("x", method="replication").estimates[0].se

    def ours():
        options = {"weights": "w", "n_resamples": 1000, "seed": 1, "progress": False}
        return db.bootstrap(frame, "x", scheme=db.Survey("psu", "stratum"), **options).summary[
            "std_error"
        ][0]

    began = time.perf_counter()
    error = with_svy()
    theirs, (seconds,) = time.perf_counter() - began, medians(ours)
    if abs(np.log(error / ours())) > 5 * np.sqrt(1 / 1000):
        raise SystemExit(f"svy gives a standard error of {error}, and daskboot {ours()}.")
    yield (
        "A survey mean: 10⁶ rows, 1,000 primary units",
        f"{figure(seconds)} s, {figure(theirs / seconds)}× as fast as svy's {figure(theirs)} s",
    )


PARTS = {part.__name__: part for part in (duckdb, billion, tenfold, survey)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", db.DaskbootWarning)
    stored = DOCS / "data" / "units.csv"
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            rows = [(name, *row) for row in PARTS[name](arguments.folder or Path(folder))]
        print(*rows, sep="\n", flush=True)
        table = pd.DataFrame(rows, columns=["part", "Work", "Measured"])
        if stored.exists():
            table = pd.concat([pd.read_csv(stored).query("part != @name"), table])
        table = pd.concat([table[table["part"] == part] for part in PARTS])
        table.to_csv(stored, index=False)
        replace_section(DOCS / "performance.md", "units", markdown(table.drop(columns="part")))


if __name__ == "__main__":
    main()
