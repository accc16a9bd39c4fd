"""A call for each kind of source, scheme and statistic, and the script that pickled their results.

`data/results-0.1.zip` was written by running this file with daskboot 0.1 first on the path.
"""

import io
import os
import pickle
import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path
from unittest import mock
from zipfile import ZIP_DEFLATED, ZipFile

import dask.array as da
import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat

import daskboot as db
from tests.helpers import DATA, engine

ARCHIVE = DATA / "results-0.1.zip"
_ROW = np.arange(24)
FRAME = pd.DataFrame(
    {
        "shop": ["a", "b", "it's"] * 8,
        "arm": _ROW // 12,
        "site": _ROW // 6 % 2,
        "user": _ROW // 2,
        "day": _ROW * 7 % 24,
        "x": _ROW * 11 % 17 / 4 + 1,
        "y": _ROW * 5 % 13 / 2 + 2,
    }
)
FRAME["fit"] = FRAME["x"] + np.tile([0.5, -1, 2, -1.5], 6)  # The residuals' mean is 0.
X, XY = FRAME["x"].to_numpy(), ["x", "y"]
WHERE = (
    "(shop in ('a', \"it's\") or not y >= 4.5) and x != y and `day` is not null "
    "and user between 1 and 1e999"
)


def write_files():
    """Into the working folder, and into fsspec's memory."""
    FRAME.to_csv("a.csv", index=False)
    with open("odd.txt", "w", encoding="cp1250") as file:
        file.write("Shop;Cena ł\n" + "".join(f"a;{x}\n".replace(".", ",") for x in [*X, -9]))
    FRAME["y"].to_csv("y.csv", index=False)
    FRAME.to_parquet("a.parquet")
    FRAME.to_parquet("hive", partition_cols=["arm"], basename_template="{i}.parquet")
    for arm, rows in FRAME.groupby("arm"):
        os.makedirs(f"deep/arm={arm}/raw")
        rows.drop(columns="arm").to_csv(f"deep/arm={arm}/raw/a.csv", index=False)
    FRAME.to_feather("a.feather")
    FRAME.to_excel("a.xlsx", sheet_name="Sales", index=False, startrow=2)
    pyreadstat.write_sas7bdat(FRAME, "a.sas7bdat")
    pyreadstat.write_xport(FRAME, "a.xpt")
    pyreadstat.write_dta(FRAME, "a.dta")
    pyreadstat.write_sav(FRAME, "a.sav")
    for name in ("1.zip", "2.zip"):
        with ZipFile(name, "w") as archive:
            archive.write("a.csv")
    fsspec.filesystem("memory").pipe("/pickled/a.csv", Path("a.csv").read_bytes())


def call(data=FRAME, columns="x", statistic="mean", method="bootstrap", **options):
    """`data` may be a function that makes it, since files must exist and a stream is used up."""

    def run():
        table = data() if callable(data) else data
        return getattr(db, method)(table, columns, statistic, n_resamples=40, seed=3, **options)

    return run


EXTENSIONS = ["csv", "parquet", "feather", "xlsx", "sas7bdat", "xpt", "dta", "sav"]
BLOCKS = {
    "stationary": db.Stationary(2.5, "day"),
    "stationary cut": db.Stationary(3, wrap=False),
    "automatic length": db.Stationary(),
    "moving": db.MovingBlock(3),
    "circular": db.CircularBlock(3),
    "simple": db.SimpleBlock(3),
}
CALLS = {
    # Sources
    "frame": call(by="shop"),
    "frame, where": call(where=WHERE),
    "series": call(FRAME["x"]),
    "array": call(X, None),
    "matrix, where": call(FRAME[XY].to_numpy(), [0, 1], where="`1` > 3"),
    "list": call(X.tolist(), None),
    "dict": call({"x": X.tolist(), "ok": X > 2}, where="ok = true"),
    "arrow table": call(pa.table({"x": X})),
    "polars": call(pl.DataFrame({"x": X})),
    "dask frame": call(dd.from_pandas(FRAME[XY], 2)),
    "dask array": call(da.from_array(X, 10), None),
    "prices": call(db.datasets.prices(2, 20), "price", by="segment"),
    **{
        name: call(name, by="arm")
        for name in [*(f"a.{extension}" for extension in EXTENSIONS), "hive", "deep"]
    },
    "glob": call("hive/*/*.parquet", by="arm", where="arm = 1"),
    "csv, options": call(
        partial(db.read, "odd.txt", encoding="cp1250", decimal=",", missing_values=-9), "Cena ł"
    ),
    "csv, two conditions": call(partial(db.read, "a.csv", where=WHERE), where="x > 1.5"),
    "workbook, options": call(
        partial(db.read, "a.xlsx", sheet="Sales", header_row=3, where=WHERE), by="shop"
    ),
    "stream": call(lambda: io.StringIO(FRAME.to_csv(index=False))),
    "url": call("memory://pickled/a.csv"),
    "archive": call("zip://a.csv::1.zip"),
    "archives": call(["zip://a.csv::1.zip", "zip://a.csv::2.zip"]),
    # Schemes
    "balanced": call(scheme="balanced"),
    "permutation": call(FRAME, XY, "corr", scheme="permutation"),
    "units": call(scheme=db.Units("user"), interval="bca"),
    **{name: call(scheme=scheme) for name, scheme in BLOCKS.items()},
    **{
        f"residuals, {name}": call(scheme=db.Residuals("fit", scheme))
        for name, scheme in {"iid": "iid", "balanced": "balanced", "wild": "wild"}.items()
    },
    "residuals, moving": call(scheme=db.Residuals("fit", db.MovingBlock(3, "day"))),
    # Statistics
    "sums": call(
        FRAME, XY, ["corr", "sum", "var", "std", "ratio", "weighted_mean", "cov", "slope"]
    ),
    "quantiles": call(statistic=["p12.5", "median", "iqr", "min", "max"]),
    "trimmed mean": call(statistic="trimmed_mean"),
    "functions": call(
        statistic=[np.mean, "mean", partial(np.quantile, q=[0.2, 0.7]), partial(np.mean, axis=0)]
    ),
    "auxiliary": call(statistic=np.dot, auxiliary=[FRAME["y"].to_numpy()]),
    "auxiliary file": call(statistic=np.dot, auxiliary="y.csv"),
    # Other arguments
    "groups": call(by="shop", between="arm", within="site", baseline=1, contrast="relative"),
    "sizes": call(statistic="sum", sample_size=9, rescale=True, algorithm="a48"),
    "intervals": call(
        interval=["studentized", "basic"],
        confidence_level=0.8,
        alternative="less",
        percentile_method="lower",
        missing="raise",
    ),
    "written out": call(algorithm="pss"),
    "test": call(method="permutation_test", between="arm", within="site", alternative="greater"),
    "exact test": call(FRAME[:4], XY, "slope", method="permutation_test"),
}


if __name__ == "__main__":
    warnings.simplefilter("ignore", db.DaskbootWarning)
    # Paths stay relative, so that the tests can put the files in a folder of their own.
    with (
        ZipFile(ARCHIVE, "x", ZIP_DEFLATED) as stored,
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        mock.patch("os.path.abspath", os.path.normpath),
        mock.patch("os.getcwd", return_value="."),
        engine(keep_replicates=0),
    ):
        write_files()
        for name, run in CALLS.items():
            stored.writestr(f"{name}.pickle", pickle.dumps(run()))
