"""The two tables that these algorithms bring together: the numbered data, and the draws.

Both have a column `row`, which numbers the valid rows group by group. The draws also have
`resample`, which is group × n_resamples + replicate, and `draw` if their order matters. The
data's values are in the columns "0", "1", ...
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of, ranges, run_starts, slices
from daskboot.caching import cached_property
from daskboot.engine.graphs.dask_frames import frame_of_tasks, tasks_of_frame
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.table.partitions import Partition
from daskboot.request import Request
from daskboot.samples.rows import value_columns
from daskboot.samples.strata import Strata
from daskboot.schemes.independent import WithReplacement, with_replacement
from daskboot.settings import setting


def keeps_order(request: Request) -> bool:
    """Whether a function or a nested bootstrap will see the order of a resample's rows."""
    return not request.mergeable


@dataclass(frozen=True)
class Draws:
    """Some whole resamples: these replicates of some arms."""

    strata: Strata
    groups: Array
    """The number of each of its groups in the whole table."""
    first_rows: Array
    """The number of each group's first row."""
    replicates: range

    def frame(self, request: Request) -> pd.DataFrame:
        rows, resamples, places = [], [], []
        lines, sampler = len(self.replicates), sampler_of(self.strata, "opdy")
        for group in np.flatnonzero(self.strata.size).tolist():
            drawn = next(sampler.rows(group, self.replicates, lines))
            rows.append(drawn.ravel() + self.first_rows[group])
            numbers = self.groups[group] * request.n_resamples + np.asarray(self.replicates)
            resamples.append(np.repeat(numbers, drawn.shape[1]))
            if keeps_order(request):
                places.append(np.tile(np.arange(drawn.shape[1]), lines))
        columns = {"row": rows, "resample": resamples} | ({"draw": places} if places else {})
        return pd.DataFrame({name: np.concatenate(c) for name, c in columns.items()}, copy=False)


def sampler_of(strata: Strata, algorithm: str) -> WithReplacement:
    return with_replacement(strata.key, strata.size, strata.draws, algorithm)


def values_of(partition: Partition, places: Array) -> list[Array]:
    return value_columns(partition.runs(places))


def value_frame(
    leading: dict[str, Array], columns: Sequence[Array], dtypes: Sequence[np.dtype[Any]]
) -> pd.DataFrame:
    values = {
        str(c): pd.Series(column.astype(dtype, copy=False), dtype=dtype, copy=False)
        for c, (column, dtype) in enumerate(zip(columns, dtypes, strict=True))
    }
    return pd.DataFrame({**leading, **values}, copy=False)


def _numbered(
    partition: Partition, places: Array, first_rows: Array, dtypes: Sequence[np.dtype[Any]]
) -> pd.DataFrame:
    rows = ranges(first_rows, partition.count.valid[places])
    return value_frame({"row": rows}, values_of(partition, places), dtypes)


class Tables:
    """Adds the tables of one job to its graph."""

    def __init__(self, job: Job) -> None:
        self.job, self.graph = job, Graph()
        self.request = self.graph.share("request", job.request)
        self.run_rows = offsets_of(job.index.runs.valid)
        """The number of each run's first row, and after them the number of all rows."""
        self.group_rows = offsets_of(job.index.strata.size)
        self.dtypes = job.table.dtypes
        self.shuffle_method = job.executor.shuffle_method
        self.partition_rows = max(1, setting("task-rows") // 4)

    @cached_property
    def sources(self) -> dict[int, tuple[TaskRef, Array]]:
        """For each partition with valid rows, its partition and its runs."""
        runs = self.job.index.runs
        filled = np.flatnonzero(runs.valid)
        filled = filled[np.argsort(runs.partition[filled], kind="stable")]
        parts = np.split(filled, run_starts(runs.partition[filled])[1:])
        own = {int(runs.partition[part[0]]): part for part in parts}
        partitions = self.job.table.partitions(self.graph, own)
        return {p: (partitions[p], part) for p, part in own.items()}

    def draw_plan(self) -> Iterator[Draws]:
        """Every resample once, in parts of about `partition_rows` draws."""
        every, m = self.job.index.strata, self.job.request.n_resamples
        draws = np.bincount(every.stratum[every.arm], every.draws)
        strata = np.flatnonzero(draws)
        filled = np.cumsum(draws[strata] * m) // self.partition_rows
        for some in np.split(strata, run_starts(filled)[1:]):
            own, groups = every.select(some)
            runs = max(1, round(draws[some].sum() * m / self.partition_rows))
            for replicates in slices(range(m), -(-m // runs)):
                yield Draws(own, groups, self.group_rows[groups], replicates)

    def empty(self, *leading: str, values: bool = True) -> pd.DataFrame:
        """The columns of a frame with these whole-number columns, and perhaps the values."""
        names = [n for n in leading if n != "draw" or keeps_order(self.job.request)]
        dtypes = self.dtypes if values else []
        return value_frame(
            dict.fromkeys(names, np.empty(0, np.int64)), [np.empty(0)] * len(dtypes), dtypes
        )

    def frames(self) -> tuple[Any, Any]:
        """The draws and the data, as Dask frames."""
        place = self.job.index.runs.place
        draws = [self.graph.add("draw", part.frame, self.request) for part in self.draw_plan()]
        data = [
            self.graph.add(
                "number", _numbered, partition, place[own], self.run_rows[own], self.dtypes
            )
            for partition, own in self.sources.values()
        ]
        return (
            frame_of_tasks(self.graph, draws, self.empty("row", "resample", "draw", values=False)),
            frame_of_tasks(self.graph, data, self.empty("row")),
        )

    def hashed_by_row(self) -> list[tuple[TaskRef, TaskRef]]:
        """Pairs of a draws and a data partition with the same rows: the shuffle of a hash join."""
        frames = self.frames()
        count = max(2, *(frame.npartitions for frame in frames))
        draws, data = (
            tasks_of_frame(
                self.graph,
                frame.shuffle("row", npartitions=count, shuffle_method=self.shuffle_method),
            )
            for frame in frames
        )
        return list(zip(draws, data, strict=True))
