"""From the outcomes of arms to the rows of a summary: sizes, notes and contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.layout import Layout
from daskboot.estimation.outcome import Outcome, add_note
from daskboot.request import Request
from daskboot.statistics import OrderStatistic, SumStatistic

_SAFE_EXPONENT = 200
"""Within 2^±200, about 10^±60, a float still holds the fourth powers that a studentized variance
needs."""


def compare_arms(outcome: Outcome, layout: Layout, request: Request) -> Outcome:
    """One line for each stratum or, with `between`, for each arm but the baseline."""
    outcome = _annotated(outcome, layout, request)
    if request.sample_size is not None:
        outcome = _resized(outcome, request)
    if request.between is None:
        return outcome
    arms = len(layout.arm_id)
    line_of = np.full(2 * arms, -1)
    line_of[outcome.arm] = np.arange(len(outcome.arm))
    own = outcome.arm[outcome.arm < arms]
    own = own[layout.baseline[own] != own]
    baseline = own + arms if request.deals else layout.baseline[own]
    return _contrast(outcome.take(line_of[own]), outcome.take(line_of[baseline]), request.contrast)


def _annotated(outcome: Outcome, layout: Layout, request: Request) -> Outcome:
    output = request.outputs[outcome.output]
    arms = len(layout.arm_id)
    arm = np.where(outcome.arm < arms, outcome.arm, layout.baseline[outcome.arm % arms])
    is_baseline = layout.baseline[arm] == arm
    item = "row" if request.scheme.units is None else "unit"
    notes = outcome.notes
    for these, whose in ((~is_baseline, "this arm"), (is_baseline, "the baseline arm")):
        subject = "the stratum" if request.between is None else whose
        empty = these & (outcome.rows == 0)
        notes = add_note(notes, empty & (outcome.missing == 0), f"{subject} has no rows")
        notes = add_note(notes, empty & (outcome.missing > 0), f"{subject} has only missing values")
        lone = these & (outcome.items == 1) & (not request.deals)
        notes = add_note(notes, lone, f"{subject} has only one {item}, so its spread is unknown")
    if request.within and request.scheme.name != "permutation":
        lone = (layout.per_arm((layout.size == 1).astype(np.int64))[arm] > 0) & (outcome.items > 1)
        text = "groups of within with one row add no spread (for pairs, resample their differences)"
        notes = add_note(notes, lone, text)
    infinite = layout.infinite[arm][:, list(output.columns)].sum(axis=1) > 0
    notes = add_note(notes, infinite, "the data holds an infinite value")
    statistic = output.statistic
    squares = isinstance(statistic, SumStatistic) and max(map(len, statistic.terms)) > 1
    if squares or request.leaves_out or request.studentizes:
        extreme = _is_extreme(outcome.magnitude) | _is_extreme(outcome.estimate)
        text = "powers of numbers this large or small may overflow or vanish; use other units"
        notes = add_note(notes, extreme, text)
    if isinstance(statistic, OrderStatistic):
        if request.method == "jackknife" and statistic.combine is not None:
            notes = add_note(
                notes, True, "the jackknife is unreliable for quantiles; bootstrap them"
            )
        elif statistic.extreme and request.scheme.name != "permutation":
            notes = add_note(notes, True, "extremes bootstrap badly, so do not trust the interval")
    if output.extensive and not request.rescale:
        other_size = (outcome.draws != outcome.items) & (outcome.rows > 0)
        text = "replicates are sums of sample_size rows, not of the stratum; see rescale"
        notes = add_note(notes, other_size, text)
    return replace(outcome, notes=notes)


def _is_extreme(values: Array) -> Array:
    extreme: Array = np.abs(np.frexp(values)[1]) > _SAFE_EXPONENT
    return extreme


def _resized(outcome: Outcome, request: Request) -> Outcome:
    """Put estimate and replicates on one footing, when resample and data differ in size."""
    ratio = outcome.items / outcome.draws
    growth = ratio if request.outputs[outcome.output].extensive else np.ones(len(ratio))
    changes: dict[str, Any] = {}
    # The mean of n draws has N/n times the variance of N draws, and (N/n)² the third cumulant.
    spread = np.sqrt(ratio) / growth
    if request.rescale:
        centre = outcome.estimate[:, None]
        changes["values"] = (
            centre + (outcome.values * growth[:, None] - centre) / np.sqrt(ratio)[:, None]
        )
        if outcome.replicate_se is not None:
            changes["replicate_se"] = outcome.replicate_se / spread[:, None]
        spread = np.ones(len(ratio))
    if outcome.se is not None:
        changes["se"] = outcome.se * spread
    if outcome.influence is not None:
        changes["influence"] = outcome.influence * _powers(spread)
        changes["influence"][:, 1] *= np.sqrt(ratio)
    return replace(outcome, **changes)


def _powers(factor: Array) -> Array:
    """What multiplying a statistic does to its Σu², Σu³, variance and bias."""
    powers: Array = factor[:, None] ** np.array([2, 3, 2, 1])
    return powers


def _contrast(arm: Outcome, baseline: Outcome, kind: str) -> Outcome:
    divides = kind != "difference"

    def value(a: Array, b: Array) -> Array:
        contrasted: Array = a / b - (kind == "relative") if divides else a - b
        return contrasted

    def error(a: Array, b: Array, a_error: Array | None, b_error: Array | None) -> Array | None:
        if a_error is None or b_error is None:
            return None
        return np.hypot(a_error / b, b_error * a / b**2) if divides else np.hypot(a_error, b_error)

    influence = None
    if arm.influence is not None and baseline.influence is not None:
        # For a ratio, the baseline's sums are already those of its reciprocal.
        ones = np.ones(len(arm.estimate))
        slopes = (1 / baseline.estimate, arm.estimate) if divides else (ones, -ones)
        influence = arm.influence * _powers(slopes[0]) + baseline.influence * _powers(slopes[1])
    notes = add_note(arm.notes, baseline.notes != "", baseline.notes)
    if divides:
        crosses = (baseline.values < 0).sum(axis=1) * (baseline.values > 0).sum(axis=1) > 0
        notes = add_note(
            notes, crosses, "the baseline's replicates cross 0, so a ratio is unstable"
        )
    reach = np.fmax(np.abs(arm.estimate), np.abs(baseline.estimate))
    return replace(
        arm,
        estimate=value(arm.estimate, baseline.estimate),
        values=value(arm.values, baseline.values),
        rows=arm.rows + baseline.rows,
        missing=arm.missing + baseline.missing,
        items=np.minimum(arm.items, baseline.items),
        draws=arm.draws + baseline.draws,
        magnitude=np.fmax(arm.magnitude, baseline.magnitude),
        reach=reach / np.abs(baseline.estimate) if divides else reach,
        notes=notes,
        block_length=(arm.block_length + baseline.block_length) / 2,
        se=error(arm.estimate, baseline.estimate, arm.se, baseline.se),
        replicate_se=error(arm.values, baseline.values, arm.replicate_se, baseline.replicate_se),
        influence=influence,
    )
