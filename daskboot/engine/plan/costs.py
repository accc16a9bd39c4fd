"""Rough costs of each stratum, for balancing tasks and for refusing what cannot be done."""

import math
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, add_runs
from daskboot.caching import cached_property
from daskboot.engine.graphs.executor import Executor
from daskboot.errors import TooLargeError, TooSlowError, format_bytes
from daskboot.inference.copying import NESTED_RESAMPLES
from daskboot.inference.route import draws_ranks
from daskboot.request import Request
from daskboot.samples.strata import Strata
from daskboot.settings import setting
from daskboot.statistics import Function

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
    reading: Array
    left_out: Array
    """The calls of a function's jackknife, once it has been timed."""

    @cached_property
    def time(self) -> Array:
        total: Array = self.reading + self.setup + self.replicates + self.left_out
        return total

    def room(self, executor: Executor) -> float:
        """The bytes that one task may take."""
        roomy = executor.fits(self.memory.max() * executor.threads, share=0.5)
        return math.inf if roomy else 0.5 * executor.memory / executor.threads


def estimate_costs(strata: Strata, request: Request, read_row: float = 0.0) -> Costs:
    def per_stratum(per_group: Array) -> Array:
        return add_runs(strata.per_arm(per_group.astype(np.float64)), strata.stratum_offsets)

    scheme, columns, arms = request.scheme, len(request.columns), np.diff(strata.stratum_offsets)
    rows = per_stratum(strata.size + strata.missing * (scheme.sees_gaps or not request.metrics))
    draws, groups = per_stratum(strata.draws), per_stratum(np.ones(len(strata.size)))
    own = [metric.statistic.cost for metric in request.metrics] or [Function.cost]
    per_row, per_draw, bytes_per_row = np.sum(own, axis=0)
    plain = scheme.mergeable and not request.copies_rows and scheme.item == "row"
    nested = request.studentizes and request.reads != {"sums"}
    if copies := request.copies_rows or scheme.recombines(request):
        each = (max(per_draw, 4.0 * columns) * draws + 1000.0 * groups) * (
            NESTED_RESAMPLES if nested else 1
        )
    else:
        each = (
            150.0 * arms
            if draws_ranks(request)
            else (scheme.draw_cost + per_draw) * draws + 60.0 * groups
        )
    if request.algorithm == "a48":
        each = each + 10.0 * rows
    setup = per_row * rows + (0 if plain else 40.0 * rows) + 3e5 * groups * copies
    width = 2 * columns + (1 if plain else 2 * columns + 7)
    memory = (8 * width + bytes_per_row) * rows + 8 * (2 * columns + 1) * draws * copies
    if scheme.has_domains:  # One task holds them all.
        memory = np.full(len(memory), memory.sum())
    values = arms * float(request.n_resamples * max(len(request.metrics), 1))
    return Costs(rows, setup, each * request.n_resamples, values, memory, read_row * rows, 0 * rows)


def check_replicates(request: Request, executor: Executor, arms: int = 1) -> None:
    """Refuse more replicates than a task can hold for one stratum."""
    size = _BYTES_PER_REPLICATE * request.n_resamples * len(request.metrics) * arms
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
    if request.mergeable:
        fix = '"opdy" holds a whole stratum: use "auto" or "a48", which do not'
    else:
        fix = (
            "This statistic, scheme or interval needs a whole stratum in one task: use a named "
            "statistic made of sums or quantiles with independent rows or units, Units with "
            "aggregate, smaller strata"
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


def check_written_out(strata: Strata, request: Request, executor: Executor) -> None:
    """Refuse more draws than an algorithm that writes them all out can plan or gather."""
    draws = strata.draws.sum(dtype=float) * request.n_resamples
    resample = 32.0 * len(request.columns) * strata.per_arm(strata.draws).max()
    collected = _BYTES_PER_REPLICATE * len(strata.size) * request.n_resamples * len(request.metrics)
    if draws > _MOST_WRITTEN or not executor.fits(max(resample, collected)):
        raise TooLargeError(
            f'The algorithm "{request.algorithm}" would write out {draws:.3g} draws, which is too '
            'large to hold. Use "auto", which stores none, or lower n_resamples or sample_size.'
        )
