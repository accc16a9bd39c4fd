"""One request from start to end: plan what is missing, run it, store it, and summarise."""

import math
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import slices
from daskboot.checkpoint import Checkpoint
from daskboot.checkpoint.sets import all_pieces
from daskboot.engine.collect import function_error
from daskboot.engine.distributed.rows import Distributed
from daskboot.engine.distributed.units import DistributedUnits
from daskboot.engine.graphs.lengths import PIECE
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import Costs, check_time, check_whole, estimate_costs
from daskboot.engine.plan.work import Cut, Missing, choose_distributed, make_plan, strata_in
from daskboot.engine.sameness import begin, remove_disturbed
from daskboot.engine.store import FolderStore, Store
from daskboot.engine.table.outlined import WrongOutlineError
from daskboot.engine.whole.shards import Finish, run_shards
from daskboot.engine.whole.timing import (
    calls_functions,
    timed_costs,
    try_function,
    without_jackknife,
)
from daskboot.inference.assess import assess
from daskboot.inference.outcome import Outcome, join
from daskboot.inference.summary import SummaryPart, summarise
from daskboot.inference.warned import warnings_once
from daskboot.request import Request
from daskboot.samples.rows import chain
from daskboot.statistics.threads import SharedStateError

_PLENTY = 1e9
"""With so much known work for each core, the tasks are many enough without timing a function."""

_ROUNDS = 7
"""Enough to find damaged pieces, make them again, finish a jackknife from its shares, and read."""


def run_kernels(job: Job, keep_replicates: bool) -> list[SummaryPart]:
    """The summary's rows under `auto`, `opdy` or `a48`."""
    finish = partial(summarise, request=job.request, keep_replicates=keep_replicates)
    with warnings_once() if calls_functions(job.request) else nullcontext():
        if job.checkpoint is not None:
            parts = _run_saved(job, job.checkpoint, finish)
            if function_error(parts) is None:
                return parts
            if not _has_worked(job.checkpoint, parts):  # The function must be mended.
                job.checkpoint.clear()
            # Its own error, which no piece can hold, says what is wrong.
        with suppress(WrongOutlineError):
            return _run_unsaved(job, job.request, finish)
        job.count_again()
        return _run_unsaved(job, job.request, finish)


def _has_worked(checkpoint: Checkpoint, parts: Sequence[SummaryPart]) -> bool:
    """Whether each function that now raises gave some estimate before, as in an outage."""
    failing = {metric for part in parts for metric, error in part.errors.items() if error}
    outcomes = (own for piece in all_pieces(checkpoint) for own in piece.outcomes)
    return failing <= {own.metric for own in outcomes if np.isfinite(own.estimate).any()}


def observe(job: Job) -> list[list[Outcome]]:
    """Outcomes with no replicates: the estimates, and the jackknife if it is needed."""
    return _run_unsaved(job, replace(job.request, algorithm="auto", n_resamples=0), list)


def _checked_costs(job: Job, request: Request) -> Costs:
    executor = job.executor
    costs = estimate_costs(job.index.strata, request, job.table.read_cost)
    whole = ~choose_distributed(job.index, request, costs, executor.cores, costs.room(executor))
    check_whole(costs, whole, request, executor)
    check_time(costs, executor)
    return costs


def _run_unsaved(job: Job, request: Request, finish: Finish) -> list[Any]:
    executor, costs = job.executor, _checked_costs(job, request)
    unknown = request.leaves_out or costs.time.sum() < _PLENTY * executor.cores
    # Even a lone worker needs short tasks, since a batch job may end at any time.
    if calls_functions(request) and (executor.cores > 1 or executor.client is not None) and unknown:
        times = [trial.times for trial in try_function(job, request, costs)]
        costs = timed_costs(costs, request, times, executor.threads)
    return _run(job, request, costs, Store(), finish)


def _run_saved(job: Job, checkpoint: Checkpoint, finish: Finish) -> list[Any]:
    def estimate(replicates: int) -> list[Outcome]:
        request = replace(without_jackknife(job.request).in_turns(), n_resamples=replicates)
        return chain(_run(job, request, _checked_costs(job, request), Store(), list, "check"))

    costs = begin(job, checkpoint, _checked_costs(job, job.request), estimate)
    try:
        return _run(
            job, job.request, costs, FolderStore(checkpoint, job.request.n_resamples), finish
        )
    except SharedStateError:
        remove_disturbed(checkpoint)
        raise


def _run(
    job: Job, request: Request, costs: Costs, store: Store, finish: Finish, name: str = "resample"
) -> list[Any]:
    """The loop. Without a checkpoint, nothing is begun and its first round finishes everything."""
    executor, finished = job.executor, list[tuple[Missing, Any]]()
    is_done = np.zeros(len(costs.rows), bool)
    for _ in range(_ROUNDS):
        begun = [own for own in store.begun() if not is_done[own.strata].any()]
        begun += [Missing(own.strata, own.distributed, (), None) for own, _ in finished]
        room = costs.room(executor)
        plan = make_plan(job.index, request, costs, executor.cores, room, begun, store.saves)
        stays = strata_in((missing for missing, _ in plan.distributed), len(is_done))
        if stays.any():
            job.examine(stays)

        if plan.shards:
            whole = strata_in((shard.missing for shard in plan.shards), len(is_done))
            check_whole(costs, whole, request, executor)
            finished += run_shards(
                job, request, plan, store, finish, costs.memory[whole].max(), name
            )
        for missing, cuts in plan.distributed:
            parts = _run_distributed(job, request, costs, missing, cuts, store, plan.target)
            if missing.is_everything(request.n_resamples):
                finished.append((missing, finish(join(parts))))
        for missing in (own for own in begun if own.is_nothing and not is_done[own.strata].any()):
            if (outcomes := store.read(missing)) is not None:
                finished.append((missing, finish(outcomes)))

        is_done = strata_in((missing for missing, _ in finished), len(is_done))
        if is_done.all():
            store.tidy()
            return [result for _, result in sorted(finished, key=lambda own: own[0].strata[0])]
    assert job.checkpoint is not None
    raise job.checkpoint.unreadable()


def _run_distributed(
    job: Job,
    request: Request,
    costs: Costs,
    missing: Missing,
    cuts: list[Cut],
    store: Store,
    target: float,
) -> list[list[Outcome]]:
    """Drawing a few replicates at a time would read all the rows each time, so passes are saved."""
    chosen, saved = strata_in([missing], len(costs.rows)), store.saved(missing)
    work = costs.time[chosen].sum()
    rows = Distributed(job.table, job.index, chosen, cuts, job.executor, work, saved)
    sample, runs = None, list(missing.replicates)
    if missing.shares is not None and not (runs and runs[0].start == 0):
        runs.insert(0, range(0))
    if request.scheme.item == "unit":
        sample = DistributedUnits.of(rows, request, saved.checkpoint if saved else None)
    if sample is not None and store.saves:  # A pass over the units is short, so it is made often.
        drawing = (costs.setup + costs.replicates)[chosen].sum() / job.executor.cores
        drawing *= sample.draws.sum() / max(rows.strata.draws.sum(), 1)
        most = request.n_resamples // (math.ceil(drawing / max(target, PIECE)) or 1)
        runs = [part for run in runs for part in slices(run, most) or [run]]
    parts = []
    for run in runs:
        parts.append(assess(rows, rows.strata, request, run, sample=sample))
        store.receiver(missing, "replicates" if run.start else "first", run)(parts[-1])
    return parts
