"""A run that saves its work as it goes, and makes only what its checkpoint lacks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import slices
from daskboot.checkpoint import Checkpoint
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.graphs.lengths import MOST_PIECES, PIECE, SHORTEST_TASK, piece_length
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import Costs, check_whole
from daskboot.engine.plan.work import (
    Shard,
    bundle,
    choose_distributed,
    make_cuts,
    pack_shards,
    runs_of,
    split,
    split_replicates,
)
from daskboot.engine.sameness import agrees_with, levels_hash
from daskboot.engine.saved import Saved, names_by_set
from daskboot.engine.saved_passes import ReducedOnce, SavingPasses
from daskboot.engine.table.counted import Table
from daskboot.engine.table.scan import Scan
from daskboot.engine.whole.auxiliary import auxiliary_reading
from daskboot.engine.whole.shards import Finish, add_shards
from daskboot.engine.whole.timing import calls_functions, timed_costs, try_function
from daskboot.inference.evaluate import evaluate
from daskboot.inference.left_out import SHARES, is_called
from daskboot.inference.outcome import Outcome
from daskboot.samples.rows import chain

Observe = Callable[[Job, int], list[list[Outcome]]]

_ROUNDS = 6
"""Enough to find damaged pieces, make them again, and finish a jackknife from its shares."""


def resume(
    job: Job, checkpoint: Checkpoint, costs: Costs, finish: Finish, observe: Observe
) -> list[Any]:
    costs, cores = _begin(job, checkpoint, costs, observe), job.executor.cores
    target = piece_length(costs.time.sum(), cores)
    waiting, results = _sets(job, checkpoint, costs, target), []
    for _ in range(_ROUNDS):
        lacking = [own for own in _listed(checkpoint, waiting) if not own.is_complete]
        if whole := [own for own in lacking if not own.distributed]:
            _make_shards(job, whole, costs, target)
        for own in lacking:
            if own.distributed:
                _make_distributed(job, own, costs, target)
        sets, waiting = _listed(checkpoint, waiting), []
        for own in sets:
            if own.is_complete and (outcomes := own.read()) is not None:
                results.append(finish(outcomes))
            else:
                waiting.append(own)
        if not waiting:
            return results
    raise checkpoint.unreadable()


def _listed(checkpoint: Checkpoint, sets: Sequence[Saved]) -> list[Saved]:
    names = names_by_set(checkpoint)
    return [replace(own, names=names[own.key]) for own in sets]


def _begin(job: Job, checkpoint: Checkpoint, costs: Costs, observe: Observe) -> Costs:
    """Check the data and the function against the manifest, or write one."""
    if (stored := checkpoint.manifest) and stored["in_turns"]:
        job.request = job.request.in_turns()
    request, tables = job.request, [job.counted]
    for source in job.auxiliary:
        scan = Scan(source, auxiliary_reading(source, request), job.executor, checkpoint)
        tables.append(Table(scan, 0))
    data = [{"rows": own.content.rows, "hash": f"{own.content.total:016x}"} for own in tables]
    if stored and stored["data"] != data:
        checkpoint.roll_back()
        raise checkpoint.refusal("was made from other data, or from these rows in another order")
    trials = try_function(job, request, costs, not stored) if calls_functions(request) else []
    values = trials[-1].values.ravel() if trials else np.empty(0)
    if stored and not _acts_alike(stored, values, checkpoint.function_state):
        checkpoint.roll_back()
        raise checkpoint.refusal("was made when the function, or something that it uses, differed")
    if stored and not _has_same_levels(job, checkpoint, stored, observe):
        checkpoint.roll_back()
        raise checkpoint.refusal(
            "was made when the levels of a column had another order, or its survey had other "
            "units, or it holds a result that has since been corrected (see docs/upgrading.md)"
        )
    checkpoint.begin(
        {
            "levels": levels_hash(job),
            "data": data,
            "in_turns": any(getattr(own.statistic, "turn", "") for own in request.metrics),
            "values": list(map(str, values.tolist())) if trials and trials[-1].repeats else None,
            "state": checkpoint.function_state,
            "times": [own.times for own in trials],
        }
    )
    times = stored["times"] if stored else [own.times for own in trials]
    return timed_costs(costs, request, times) if times else costs


def _has_same_levels(
    job: Job, checkpoint: Checkpoint, stored: dict[str, Any], observe: Observe
) -> bool:
    if "levels" in stored:
        return bool(stored["levels"] == levels_hash(job))
    request, repeats = job.request, stored["values"] is not None
    metrics = [place for place, own in enumerate(request.metrics) if repeats or not is_called(own)]
    # These draws depend on how many there are.
    count = 0 if request.scheme.sequential or request.scheme.tests else min(request.n_resamples, 1)
    return agrees_with(checkpoint, chain(observe(job, count)), metrics)


def _acts_alike(stored: dict[str, Any], values: Any, state: str) -> bool:
    """By the function's values if those can be had again, and else by the objects that it uses."""
    if stored["values"] is None:
        return bool(stored["state"] == state)
    before = np.array(stored["values"], np.float64)
    return before.shape == values.shape and np.allclose(before, values, 1e-9, 0, equal_nan=True)


def _sets(job: Job, checkpoint: Checkpoint, costs: Costs, target: float) -> list[Saved]:
    """Strata that have pieces stay in their sets, whatever the cluster. The others are planned."""
    request, executor, sets = job.request, job.executor, []
    free = np.ones(len(costs.rows), bool)
    for names in names_by_set(checkpoint).values():
        piece = next(filter(None, map(checkpoint.load, names)), None)
        if piece and free[piece["strata"]].all():
            free[piece["strata"]] = False
            sets.append((piece["strata"], piece["distributed"]))
    stays = choose_distributed(job.index, request, costs, executor.cores, costs.room(executor))
    shards = pack_shards(job.index, np.flatnonzero(free & ~stays), request, costs, target)
    sets += [(strata, False) for strata, _ in shards]
    sets += [(np.flatnonzero(free & stays), True)] * bool((free & stays).any())
    return [Saved(checkpoint, np.sort(strata), own, request.n_resamples) for strata, own in sets]


def _lacking(job: Job, saved: Saved, runs: Any, costs: Costs, target: float) -> Shard:
    request, strata, cores = job.request, saved.strata, job.executor.cores
    drawn = [
        run
        for gap in saved.replicates[1]
        for run in split_replicates(request, costs, strata, gap, target, cores, patience=2)
    ]
    shard = Shard(strata, runs, costs.time[strata].sum(), drawn)
    if saved.first is not None:  # It may have no replicates, and then none may bring a jackknife.
        return shard if saved.first else replace(shard, left_out=[])
    work, setup = costs.left_out[strata].sum() / SHARES, costs.setup[strata].sum()
    shares = [
        share
        for gap in saved.shares[1]
        for share in split(gap, work * len(gap), setup, target, cores, patience=2)
    ]
    begun = saved.runs("share") or any(run.start == 0 for run in saved.runs("replicates"))
    if begun or len(shares) > 1:
        return replace(shard, left_out=shares)
    return replace(shard, replicates=drawn or [range(0)])


def _save_run(saved: Saved, shard: Shard, run: range, outcomes: Any) -> None:
    first = run.start == 0 and shard.left_out is None
    saved.save("first" if first else "replicates", run, outcomes)


def _save_each(savers: Sequence[Callable[[Any], None]], results: Sequence[Any]) -> None:
    for save, result in zip(savers, results, strict=True):
        save(result)


def _make_shards(job: Job, sets: Sequence[Saved], costs: Costs, target: float) -> None:
    whole = np.zeros(len(costs.rows), bool)
    whole[np.concatenate([own.strata for own in sets])] = True
    check_whole(costs, whole, job.request, job.executor)
    runs = runs_of(job.index, [own.strata for own in sets])
    shards = [_lacking(job, *own, costs, target) for own in zip(sets, runs, strict=True)]
    shards.sort(key=lambda shard: job.index.runs.partition[shard.runs].min())
    graph, saved = Graph(), {own.strata[0]: own for own in sets}

    def saver(shard: Shard, run: range) -> Callable[[Any], None]:
        return partial(_save_run, saved[shard.strata[0]], replace(shard, runs=shard.runs[:0]), run)

    bundles = bundle(shards, job.index, job.table, target)
    light, heavy = add_shards(graph, job, job.request, bundles, list)
    tasks: list[tuple[TaskRef, Callable[[Any], None]]] = [
        (task, partial(_save_each, [saver(shard, shard.replicates[0]) for shard in own]))
        for own, task in light
    ]
    for work in heavy:
        shard, own = work.shard, saved[work.shard.strata[0]]
        for task, run in zip(work.replicates, shard.replicates, strict=True):
            tasks.append((task, saver(shard, run)))
        for task, run in zip(work.left_out, shard.left_out or (), strict=True):
            tasks.append((task, partial(own.save, "share", run)))
        if own.first is None and shard.left_out == [] and (shares := own.read_shares()):
            tasks.append((work.jackknife(graph, shares), partial(own.save, "first", range(0))))
    job.executor.deliver(graph, tasks, "Resampling", costs.memory[whole].max())


def _make_distributed(job: Job, saved: Saved, costs: Costs, target: float) -> None:
    request, chosen = job.request, np.isin(np.arange(len(costs.rows)), saved.strata)
    # The cuts must be the same on any cluster, and whatever stays in its memory.
    drawing = (costs.setup + costs.replicates)[chosen].sum()
    length = min(max(drawing / MOST_PIECES, SHORTEST_TASK), PIECE)
    cuts = make_cuts(job.index, request, chosen, costs, length)
    rows = SavingPasses(job.table, job.index, chosen, cuts, job.executor, costs.time[chosen].sum())
    rows.saved, rows.target = saved, target
    sample, gaps = None, saved.replicates[1] or [range(0)]
    if request.scheme.item == "unit":  # A pass over the units is short, so it is made often.
        sample = ReducedOnce.of(rows, request, saved.checkpoint)
        drawing *= sample.draws.sum() / max(rows.strata.draws.sum(), 1)
        count = math.ceil(drawing / job.executor.cores / max(target, PIECE)) or 1
        gaps = [run for gap in gaps for run in slices(gap, request.n_resamples // count) or [gap]]
    for run in gaps:
        outcomes = evaluate(rows, rows.strata, request, run, sample=sample)
        saved.save("replicates" if run.start else "first", run, outcomes)
