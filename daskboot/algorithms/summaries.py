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

from daskboot.algorithms.adding import Adder, RowsInPassing
from daskboot.algorithms.measuring import Measured, Measurer
from daskboot.algorithms.tables import Tables
from daskboot.arrays import Array
from daskboot.engine.costs import check_written_out
from daskboot.engine.frames import tasks_of_frame
from daskboot.engine.run import Job, observe
from daskboot.estimation.features import Features
from daskboot.estimation.folded import evaluate_folded
from daskboot.estimation.layout import Layout, arm_centres, spread_shares
from daskboot.estimation.outcome import Outcome
from daskboot.estimation.summary import Report, summarise
from daskboot.statistics import Function, OrderStatistic


class Summary:
    """The last stage of an algorithm. Each method returns the tasks whose results are wanted."""

    def __init__(self, tables: Tables, worker: Adder | Measurer) -> None:
        self._tables, self._adds = tables, isinstance(worker, Adder)
        self.worker = tables.graph.share("summary", worker)

    def of_frame(self, frame: Any) -> list[TaskRef]:
        """For a Dask frame in which a resample's rows may lie anywhere."""
        if not self._adds:
            job = self._tables.job
            owner = partial(_with_owner, job.census.layout.arm, job.request.n_resamples)
            frame = frame.map_partitions(owner, meta=owner(frame._meta), enforce_metadata=False)
            frame = frame.shuffle("owner", shuffle_method=self._tables.shuffle_method)
        return self.of_partitions(tasks_of_frame(self._tables.graph, frame))

    def of_partitions(self, partitions: Sequence[TaskRef]) -> list[TaskRef]:
        """For frames that each hold whole resamples."""
        step = Adder.group_and_sum if self._adds else Measurer.measure
        return [self._tables.graph.add("summarise", step, self.worker, p) for p in partitions]


Algorithm = Callable[[Tables, Summary], list[TaskRef]]


def _with_owner(arm: Array, m: int, frame: pd.DataFrame) -> pd.DataFrame:
    """Groups of one arm and replicate must meet."""
    group, replicate = np.divmod(frame["resample"].to_numpy(), m)
    return frame.assign(owner=arm[group] * m + replicate)


Observed = list[tuple[Layout, list[Outcome]]]


def _by_measuring(algorithm: Algorithm, job: Job) -> tuple[Observed, Measured]:
    layout, tables = job.census.layout, Tables(job)
    observed = observe(job)
    leaves = algorithm(tables, Summary(tables, Measurer.of(layout, job.request, observed)))
    parts, _ = job.executor.run(tables.graph, leaves, "Resampling")
    return observed, Measurer.join(parts, len(layout.arm_id), job.request)


@np.errstate(all="ignore")
def _by_adding(algorithm: Algorithm, job: Job) -> tuple[Observed, Measured]:
    request, layout, pieces = job.request, job.census.layout, job.census.pieces
    tables, features = Tables(job), Features(request)
    arm = layout.arm[pieces.group]
    centres = arm_centres(pieces.typical, pieces.length, arm, len(layout.arm_id))
    adder = Adder(features, centres[layout.arm], request.n_resamples)
    rows = RowsInPassing(tables, centres, algorithm(tables, Summary(tables, adder)))
    plain = replace(request, algorithm="auto")
    outcomes = evaluate_folded(rows, layout, plain, range(0), request.leaves_out)
    sums = spread_shares(rows.shares[0], len(layout.size) * request.n_resamples)
    sums = sums.reshape(len(layout.size), request.n_resamples, -1)
    return [(layout, outcomes)], {
        (place, statistic.name): features.evaluate(
            place, sums, layout.draws, layout.arm_offsets, centres, request.studentizes
        )
        for place, statistic in features.statistics.items()
    }


def summarise_with(algorithm: Algorithm, job: Job, keep_replicates: bool) -> list[Report]:
    """The engine gives the estimates and the jackknife, and the algorithm the replicates."""
    request = job.request
    check_written_out(job.census.layout, request, job.executor)
    measured: Measured = {}
    if not job.census.layout.size.any():
        observed = observe(job)
    elif request.has(Function) or request.has(OrderStatistic):
        observed, measured = _by_measuring(algorithm, job)
    else:
        observed, measured = _by_adding(algorithm, job)

    def completed(outcome: Outcome, arms: Array) -> Outcome:
        nothing = np.full((len(arms), request.n_resamples), np.nan)
        values, errors = measured.get((outcome.output, outcome.label), (None, None))
        values = (
            nothing if values is None else np.where(outcome.rows[:, None], values[arms], np.nan)
        )
        errors = nothing if errors is None else errors[arms]
        return replace(
            outcome,
            values=values,
            replicate_se=errors if request.studentizes else None,
            count=np.full(len(arms), request.n_resamples),
        )

    return [
        summarise(
            [completed(o, own.arm_id[o.arm]) for o in outcomes], own, request, keep_replicates
        )
        for own, outcomes in observed
    ]
