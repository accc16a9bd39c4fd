"""Ways to make the same call, none of which may change a number."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.dataframe as dd

from tests.helpers import engine


def _in_memory(method, table, folder, arguments):
    return method(table, **arguments)


def _tiny_partitions(method, table, folder, arguments):
    with engine(partition_rows=13, task_rows=8):
        return method(table, **arguments)


def _dask_frame(method, table, folder, arguments):
    return method(dd.from_pandas(table, npartitions=3), **arguments)


def _parquet(method, table, folder, arguments):
    table.to_parquet(folder / "table.parquet", row_group_size=20)
    with engine(partition_rows=20):
        return method(folder / "table.parquet", **arguments)


def _csv(method, table, folder, arguments):
    table.to_csv(folder / "table.csv", index=False)
    return method(folder / "table.csv", **arguments)


def _resumed(method, table, folder, arguments):
    """A first call with fewer resamples leaves a checkpoint, and the second goes on from it."""
    fewer = dict(arguments)
    if "n_resamples" in fewer and "balanced" not in repr(fewer.get("scheme")):
        fewer["n_resamples"] //= 2
    method(table, checkpoint=folder / "checkpoint", **fewer)
    return method(table, checkpoint=folder / "checkpoint", **arguments)


@dataclass(frozen=True)
class Route:
    run: Callable
    share: float
    keeps_categories: bool = True


ROUTES = {
    "memory": Route(_in_memory, 0.6),
    "tiny partitions": Route(_tiny_partitions, 0.16),
    "dask frame": Route(_dask_frame, 0.05),
    "parquet": Route(_parquet, 0.05, keeps_categories=False),
    "csv": Route(_csv, 0.05, keeps_categories=False),
    "resumed": Route(_resumed, 0.09),
}


def call(method, table, route, **arguments):
    with TemporaryDirectory() as folder:
        return ROUTES[route].run(method, table, Path(folder), arguments)
