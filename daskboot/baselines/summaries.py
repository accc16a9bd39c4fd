"""From resampled rows, wherever an algorithm leaves them, to the summary.

Statistics made of sums are added up where the rows lie, as a groupby would. Any other needs
each resample in one place, which takes a shuffle by resample.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array
from daskboot.baselines.adding import Adder, written_out_sums
from daskboot.baselines.applying import Applier, completed
from daskboot.baselines.tables import Tables
from daskboot.engine.distributed.rows import Distributed
from daskboot.engine.graphs.dask_frames import tasks_of_frame
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import check_written_out
from daskboot.engine.run import observe
from daskboot.inference.assess import assess
from daskboot.inference.summary import SummaryPart, summarise
from daskboot.samples.rows import chain


class Summary:
    """The last stage of an algorithm. Each method returns the tasks whose results are wanted."""

    def __init__(self, tables: Tables, worker: Adder | Applier) -> None:
        self._tables, self._adds = tables, isinstance(worker, Adder)
        self.worker = tables.graph.share("summary", worker)

    def of_frame(self, frame: Any) -> list[TaskRef]:
        """For a Dask frame in which a resample's rows may lie anywhere."""
        if not self._adds:
            job = self._tables.job
            owner = partial(_with_owner, job.index.strata.arm, job.request.n_resamples)
            frame = frame.map_partitions(owner, meta=owner(frame._meta), enforce_metadata=False)
            frame = frame.shuffle("owner", shuffle_method=self._tables.shuffle_method)
        return self.of_partitions(tasks_of_frame(self._tables.graph, frame))

    def of_partitions(self, partitions: Sequence[TaskRef]) -> list[TaskRef]:
        """For frames that each hold whole resamples."""
        step = Adder.group_and_sum if self._adds else Applier.apply
        return [self._tables.graph.add("summarise", step, self.worker, p) for p in partitions]


Algorithm = Callable[[Tables, Summary], list[TaskRef]]


def _with_owner(arm: Array, m: int, frame: pd.DataFrame) -> pd.DataFrame:
    """Groups of one arm and replicate must meet."""
    group, replicate = np.divmod(frame["resample"].to_numpy(), m)
    return frame.assign(owner=arm[group] * m + replicate)


def summarise_with(algorithm: Algorithm, job: Job, keep_replicates: bool) -> list[SummaryPart]:
    """The algorithm supplies the replicates' sums or rows, and the evaluator does the rest."""
    request, strata = job.request, job.index.strata
    check_written_out(strata, request, job.executor)
    tables = Tables(job)

    def leaves_of(worker: Adder | Applier) -> list[TaskRef]:
        return algorithm(tables, Summary(tables, worker))

    if request.reads == {"sums"} and strata.size.any():
        rows = Distributed.of_everything(job.table, job.index, job.executor)
        sample = request.scheme.sample(rows, strata, request)
        sample = replace(sample, supplier=partial(written_out_sums, tables, leaves_of))
        parts = [assess(rows, strata, request, range(request.n_resamples), sample=sample)]
    else:
        observed, applied = observe(job), []
        if strata.size.any():
            leaves = leaves_of(Applier.of(strata, request, chain(observed)))
            applied = chain(job.executor.run(tables.graph, leaves, "Resampling")[0])
        parts = [[completed(own, applied, request) for own in part] for part in observed]
    return [summarise(outcomes, request, keep_replicates) for outcomes in parts]
