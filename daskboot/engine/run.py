"""One request from start to end: count, plan, move, resample, summarise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property


from daskboot.engine.apart import RowsApart
from daskboot.engine.auxiliary import read_auxiliary
from daskboot.engine.census import Census, take_census
from daskboot.engine.chunks import Recipe
from daskboot.engine.costs import check_replicates, check_time, check_whole, estimate_costs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.move import gather_bundles
from daskboot.engine.plan import Plan, make_plan
from daskboot.engine.table import Table
from daskboot.estimation.auxiliary import Auxiliary
from daskboot.estimation.folded import evaluate_folded
from daskboot.estimation.layout import Batch, Layout, RowsAtHand
from daskboot.estimation.outcome import Outcome, join
from daskboot.estimation.summary import Report, summarise
from daskboot.estimation.whole import evaluate_whole
from daskboot.io import Source
from daskboot.request import Request


@dataclass
class Job:
    """A request, its data, and where it runs."""

    source: Source
    auxiliary: Sequence[Source]
    request: Request
    executor: Executor

    @cached_property
    def table(self) -> Table:
        check_replicates(self.request, self.executor)
        return Table(self.source, Recipe.of(self.request), self.executor)

    @cached_property
    def census(self) -> Census:
        census = take_census(self.table.counts, self.request, self.source)
        check_replicates(self.request, self.executor, int(census.layout.stratum_offsets[1]))
        return census

    @property
    def replicate_count(self) -> int:
        """Of all the strata together, if no function returns several values."""
        request = self.request
        return len(self.census.layout.arm_id) * len(request.outputs) * request.n_resamples


def evaluate(
    batch: Batch, layout: Layout, request: Request, replicates: range, *auxiliary: Auxiliary
) -> list[Outcome]:
    """Whole strata's outcomes. The run that has the first replicate also does the jackknife."""
    leave_out = request.leaves_out and replicates.start == 0
    if request.folds:
        return evaluate_folded(RowsAtHand(batch, layout), layout, request, replicates, leave_out)
    return evaluate_whole(batch, layout, request, replicates, leave_out, auxiliary)


def _summarise(layout: Layout, request: Request, keep: bool, *runs: list[Outcome]) -> Report:
    return summarise(join(runs), layout, request, keep)


def _evaluate_and_summarise(
    batch: Batch, layout: Layout, request: Request, keep: bool, *auxiliary: Auxiliary
) -> Report:
    outcomes = evaluate(batch, layout, request, range(request.n_resamples), *auxiliary)
    return summarise(outcomes, layout, request, keep)


def run_kernels(job: Job, keep_replicates: bool) -> list[Report]:
    """The summary's lines under `auto`, `opdy` or `a48`."""
    request, executor = job.request, job.executor
    costs = estimate_costs(job.census.layout, request)
    plan = make_plan(job.census, request, costs, executor.cores)
    check_whole(costs, ~plan.apart, request, executor)
    check_time(costs, executor)
    reports = []
    if plan.bundles:
        reports += _run_bundles(job, plan, keep_replicates, costs.memory[~plan.apart].max())
    if plan.apart.any():
        rows = RowsApart(job.table, job.census, plan, executor)
        replicates = range(request.n_resamples)
        outcomes = evaluate_folded(rows, rows.layout, request, replicates, request.leaves_out)
        reports.append(summarise(outcomes, rows.layout, request, keep_replicates))
    return reports


def _run_bundles(job: Job, plan: Plan, keep: bool, task_bytes: float) -> list[Report]:
    graph = Graph()
    request = graph.share("request", job.request)
    auxiliary = read_auxiliary(graph, job.auxiliary, job.request)
    packed = [(bundle.strata, bundle.pieces) for bundle in plan.bundles]
    batches = gather_bundles(graph, job.table, job.census, packed, job.executor)
    reports, counted = [], []
    for bundle, (layout, batch) in zip(plan.bundles, batches, strict=True):
        if len(bundle.runs) == 1:
            task = graph.add(
                "resample", _evaluate_and_summarise, batch, layout, request, keep, *auxiliary
            )
            counted.append(task)
        else:
            runs = [
                graph.add("resample", evaluate, batch, layout, request, r, *auxiliary)
                for r in bundle.runs
            ]
            task = graph.add("summarise", _summarise, layout, request, keep, *runs)
            counted += runs
        reports.append(task)
    return job.executor.run(graph, reports, "Resampling", counted=counted, task_bytes=task_bytes)[0]
