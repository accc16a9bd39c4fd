"""Statistics made of sums, added up where the resampled rows lie, as a groupby would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.algorithms.tables import Tables
from daskboot.arrays import Array
from daskboot.engine.apart import add_steps
from daskboot.engine.plan import Span
from daskboot.estimation.features import Features
from daskboot.estimation.layout import Batch, Shares, add_shares

T = TypeVar("T")


@dataclass(frozen=True)
class Adder:
    """Adds up the features of resampled rows."""

    features: Features
    centres: Array
    """For each group."""
    n_resamples: int

    def table(self, resample: Array, columns: Sequence[Array]) -> Array:
        group = resample // self.n_resamples
        return self.features.table(columns, [centres[group] for centres in self.centres.T])

    def group_and_sum(self, frame: pd.DataFrame) -> Shares:
        resample = frame["resample"].to_numpy()
        columns = [frame[str(c)].to_numpy() for c in range(self.centres.shape[1])]
        with np.errstate(all="ignore"):
            table = self.table(resample, columns)
            table *= frame["hits"].to_numpy() if "hits" in frame else 1
        sums = pd.DataFrame(table.T, copy=False).groupby(resample).sum(skipna=False)
        return sums.index.to_numpy(), sums.to_numpy()


class RowsInPassing:
    """The data's rows, for the estimates. The first fold shares the algorithm's own pass."""

    whole = None

    def __init__(self, tables: Tables, centres: Array, leaves: Sequence[TaskRef]) -> None:
        self._tables, self._leaves = tables, leaves
        self.centres = centres
        self.varied = np.ones(len(tables.job.census.layout.size), bool)
        self.shares: list[Shares] = []
        """After the first fold, the algorithm's sums for each resample."""

    def fold(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        graph, job = self._tables.graph, self._tables.job
        pieces, sources = job.census.pieces, self._tables.sources.items()
        spans = [Span(p, own, np.zeros_like(own), pieces.length[own]) for p, (_, own) in sources]
        parts = add_steps(graph, step, spans, {p: chunk for p, (chunk, _) in sources}, pieces)
        wanted = [graph.merge_all(merge, parts)]
        if not self.shares:
            wanted.append(graph.merge_all(add_shares, self._leaves))
        counted = parts if self.shares else self._leaves
        results, _ = job.executor.run(graph, wanted, "Resampling", counted=counted)
        self.shares += results[1:]
        merged: T = results[0]
        return merged
