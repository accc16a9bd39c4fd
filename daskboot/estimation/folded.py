"""Named statistics on rows that need not be in one place: every step is a fold over batches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from daskboot.arrays import Array, run_starts, slices
from daskboot.estimation.distinct import find_tallies
from daskboot.estimation.features import Features
from daskboot.estimation.folded_order import OrderEstimates
from daskboot.estimation.folded_sums import SumEstimates
from daskboot.estimation.influence import influence, power_sums, reciprocal
from daskboot.estimation.layout import Batch, Layout, Rows, Shares, add_shares, spread_shares
from daskboot.estimation.outcome import Outcome, no_notes
from daskboot.request import Request
from daskboot.statistics import OrderStatistic

_ROWS_AT_ONCE = 2**15

Deviations = Callable[[Sequence[Array], Array], Array]
"""From some rows and their arms, how far the estimate moves when each is left out."""


@np.errstate(all="ignore")
def evaluate_folded(
    rows: Rows, layout: Layout, request: Request, replicates: range, leave_out: bool
) -> list[Outcome]:
    """Each output's estimates, these replicates, and with `leave_out` the jackknife."""
    plain = request.algorithm == "auto" and request.scheme.name == "iid"
    tallies = find_tallies(rows, layout) if plain and replicates and not request.draws_ranks else {}
    sums = SumEstimates(rows, layout, request, replicates, tallies)
    order = OrderEstimates(rows, layout, request, replicates, tallies)
    sizes = layout.per_arm(layout.size)
    arms = len(sizes)
    outcomes = []
    for place, output in enumerate(request.outputs):
        if place in sums.estimates:
            (estimate, se), (values, replicate_se) = sums.estimates[place], sums.replicates[place]
        else:
            estimate, values, se, replicate_se = (
                order.estimates[place],
                order.values[place],
                None,
                None,
            )
        estimate = np.where(sizes > 0, estimate, np.nan)
        values[sizes == 0] = np.nan
        outcomes.append(
            Outcome(
                output=place,
                label=output.statistic.name,
                arm=np.arange(arms),
                place=np.zeros(arms, np.int64),
                estimate=estimate,
                values=values,
                rows=sizes,
                missing=layout.per_arm(layout.missing),
                items=sizes,
                draws=layout.per_arm(layout.draws),
                magnitude=np.abs(rows.centres[:, output.columns[0]]),
                notes=no_notes(arms),
                count=np.full(arms, request.n_resamples),
                exact=np.zeros(arms, bool),
                block_length=np.full(arms, np.nan),
                se=se,
                replicate_se=replicate_se,
            )
        )
    return _with_jackknife(outcomes, rows, layout, request, sums, order) if leave_out else outcomes


def _with_jackknife(
    outcomes: list[Outcome],
    rows: Rows,
    layout: Layout,
    request: Request,
    sums: SumEstimates,
    order: OrderEstimates,
) -> list[Outcome]:
    sizes = layout.per_arm(layout.size)
    deviations: list[Deviations] = []
    for place, outcome in enumerate(outcomes):
        if place in sums.estimates:
            moved = partial(_sum_deviations, sums.features, place, sums.totals, sizes, rows.centres)
        else:
            column, statistic = order.statistics[place]
            known = statistic.prepare_without_one(order.sorted[column], order.sizes)
            moved = partial(_order_deviations, statistic, column, known, sizes, outcome.estimate)
        deviations.append(moved)
    inverted = divides_by(layout, request)
    estimates = [outcome.estimate for outcome in outcomes]
    step = partial(_power_sums, layout.arm, deviations, inverted, estimates)
    powers = spread_shares(rows.fold(step, add_shares), len(layout.size))
    return [
        replace(
            outcome,
            influence=influence(powers[:, place], layout.size, layout.arm_offsets),
        )
        for place, outcome in enumerate(outcomes)
    ]


def divides_by(layout: Layout, request: Request) -> Array:
    """The arms that are the denominator of a contrast."""
    is_baseline: Array = layout.baseline == np.arange(len(layout.baseline))
    return is_baseline & (request.contrast != "difference")


def _sum_deviations(
    features: Features,
    place: int,
    totals: Array,
    sizes: Array,
    centres: Array,
    columns: Sequence[Array],
    arm: Array,
) -> Array:
    table = features.table(columns, centres[arm].T, first_order=True)
    return features.deviations(place, table, totals[arm], sizes[arm], centres[arm])


def _order_deviations(
    statistic: OrderStatistic,
    column: int,
    known: Array,
    sizes: Array,
    estimate: Array,
    columns: Sequence[Array],
    arm: Array,
) -> Array:
    moved: Array = statistic.without_one(columns[column], known[arm], sizes[arm]) - estimate[arm]
    return moved


@np.errstate(all="ignore")
def _power_sums(
    arm_of: Array,
    deviations: Sequence[Deviations],
    inverted: Array,
    estimates: Sequence[Array],
    batch: Batch,
) -> Shares:
    parts = [(np.empty(0, np.int64), np.empty((0, len(deviations), 3)))]
    for rows in slices(range(batch.offsets[-1]), _ROWS_AT_ONCE):
        counts = np.diff(np.clip(batch.offsets, rows.start, rows.stop))
        groups = batch.group[counts > 0]
        # Inside one group, its arm's constants broadcast and need no copy for each row.
        group = groups if len(groups) == 1 else np.repeat(batch.group, counts)
        arm = arm_of[group]
        columns = [column[rows.start : rows.stop] for column in batch.columns]
        powers = []
        for deviate, estimate in zip(deviations, estimates, strict=True):
            moved = deviate(columns, arm)
            if inverted[arm].any():
                moved = np.where(inverted[arm], reciprocal(moved, estimate[arm]), moved)
            powers.append(power_sums(moved, run_starts(group)))
        parts.append((groups, np.stack(powers, axis=1)))
    return add_shares(parts)
