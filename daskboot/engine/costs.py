"""Rough costs of each stratum, for balancing tasks and for refusing what cannot be done."""

from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array
from daskboot.engine.executor import Executor
from daskboot.errors import TooLargeError, TooSlowError, format_bytes
from daskboot.estimation.features import Features
from daskboot.estimation.inner import NESTED_RESAMPLES
from daskboot.estimation.layout import Layout, pool
from daskboot.request import Request
from daskboot.settings import setting
from daskboot.statistics import Function, OrderStatistic

_MOST_WRITTEN = 1e11
_BYTES_PER_REPLICATE = 64
"""Of one output: the sums, the value, its sorted copy and the temporaries between."""


@dataclass(frozen=True)
class Costs:
    """One entry for each stratum. Times are in nanoseconds of one core."""

    rows: Array
    setup: Array
    """What every task that holds the stratum spends before its first replicate."""
    replicates: Array
    values: Array
    """How many replicate values it has."""
    memory: Array
    """The bytes that a task needs to hold it whole."""

    @property
    def time(self) -> Array:
        total: Array = self.setup + self.replicates
        return total


def estimate_costs(layout: Layout, request: Request) -> Costs:
    def per_stratum(per_group: Array) -> Array:
        return pool(layout.per_arm(per_group.astype(np.float64)), layout.stratum_offsets)

    rows = per_stratum(layout.size if request.folds else layout.size + layout.missing)
    draws, groups = per_stratum(layout.draws), per_stratum(np.ones(len(layout.size)))
    arms = np.diff(layout.stratum_offsets)
    features, columns = len(Features(request)), len(request.columns)
    hands_over_rows = request.has(Function) or request.has(OrderStatistic) or not request.outputs
    if request.draws_ranks:
        each = 150.0 * arms
    elif hands_over_rows:
        each = 4.0 * columns * draws + 1000.0 * groups
        each *= NESTED_RESAMPLES if request.studentizes else 1
    else:
        per_draw = {"iid": 0.2, "balanced": 1.5}.get(request.scheme.name, 1.0)
        each = (per_draw + 0.1 * features) * draws + 60.0 * groups
    if request.algorithm == "a48":
        each = each + 10.0 * rows
    if request.folds:
        setup = (12.0 if request.has(OrderStatistic) else 4.0) * columns * rows
        width = 2 * columns + (features if request.algorithm == "opdy" else 1)
        memory = 8 * width * rows
    else:
        setup = 40.0 * rows + 3e5 * groups
        memory = 8 * ((4 * columns + features + 6) * rows + (2 * columns + 1) * draws)
    values = arms * float(request.n_resamples * max(len(request.outputs), 1))
    return Costs(rows, setup, each * request.n_resamples, values, memory)


def check_replicates(request: Request, executor: Executor, arms: int = 1) -> None:
    """Refuse more replicates than a task can hold for one stratum."""
    size = _BYTES_PER_REPLICATE * request.n_resamples * len(request.outputs) * arms
    if not executor.fits(size):
        raise TooLargeError(
            f"{request.n_resamples:,} resamples need about {format_bytes(size)} for each stratum, "
            f"and a worker has {format_bytes(executor.memory)}. Lower n_resamples: a few thousand "
            "are enough for most intervals."
        )


def check_whole(costs: Costs, whole: Array, request: Request, executor: Executor) -> None:
    """Refuse a stratum that a task would have to hold, and cannot."""
    largest = int(np.argmax(costs.memory * whole))
    size = costs.memory[largest] * whole[largest]
    if executor.fits(size):
        return
    if request.folds:
        fix = '"opdy" holds a whole stratum: use "auto" or "a48", which do not'
    else:
        fix = (
            "This statistic, scheme or interval needs a whole stratum in one task: use a named "
            "statistic with independent draws, smaller strata"
            + (" or a smaller sample_size" if request.sample_size else "")
        )
    raise TooLargeError(
        f"A stratum of {int(costs.rows[largest]):,} rows will not fit in memory: it needs about "
        f"{format_bytes(size)}, and a worker has {format_bytes(executor.memory)}. {fix}, or give "
        "the workers more memory."
    )


def check_time(costs: Costs, executor: Executor) -> None:
    """Refuse what is far more likely a slip of the finger than a plan."""
    hours = costs.time.sum() / executor.cores / 3.6e12
    if hours > setting("longest-hours"):
        raise TooSlowError(
            f"This request is too large: it would take roughly {hours:,.0f} hours on "
            f"{executor.cores} cores. Lower n_resamples or sample_size, use more workers, or "
            "raise daskboot.longest-hours in Dask's config."
        )


def check_written_out(layout: Layout, request: Request, executor: Executor) -> None:
    """Refuse more draws than an algorithm that writes them all out can plan or gather."""
    draws = layout.draws.sum(dtype=float) * request.n_resamples
    resample = 32.0 * len(request.columns) * layout.per_arm(layout.draws).max()
    gathered = _BYTES_PER_REPLICATE * len(layout.size) * request.n_resamples * len(request.outputs)
    if draws > _MOST_WRITTEN or not executor.fits(max(resample, gathered)):
        raise TooLargeError(
            f'The algorithm "{request.algorithm}" would write out {draws:.3g} draws, which is too '
            'large to hold. Use "auto", which stores none, or lower n_resamples or sample_size.'
        )
