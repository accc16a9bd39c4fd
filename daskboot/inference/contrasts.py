"""From the outcomes of arms to those of a summary's rows: sample sizes and contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.diagnostics import findings
from daskboot.inference.outcome import Outcome, add_note, first_cause
from daskboot.request import Request


def compare_arms(outcome: Outcome, request: Request) -> Outcome:
    """The lines of each stratum or, with `between`, of each arm but the baseline."""
    if request.sample_size is not None:
        outcome = _resized(outcome, request)
    if request.between is None:
        return outcome
    own = np.flatnonzero(outcome.baseline != np.arange(len(outcome.arm)))
    arm, baseline = outcome.take(own), outcome.take(outcome.baseline[own])
    contrast = _contrast(arm, baseline, request.contrast)
    found = findings.of_contrast(arm, baseline, request)
    return replace(contrast, notes=findings.noted(contrast.notes, found))


def _resized(outcome: Outcome, request: Request) -> Outcome:
    """Put estimate and replicates on one footing, when resample and data differ in size."""
    ratio = outcome.ratio
    growth = ratio if request.metrics[outcome.metric].statistic.extensive else np.ones(len(ratio))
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


def _facts(arm: Outcome, baseline: Outcome) -> dict[str, Array]:
    facts = dict(arm.facts)
    if "block_length" in facts:
        facts["block_length"] = (facts["block_length"] + baseline.facts["block_length"]) / 2
    if "n_units" in facts:
        facts["n_units"] = facts["n_units"] + baseline.facts["n_units"] - arm.common
    return facts | {"arm_estimate": arm.estimate, "baseline_estimate": baseline.estimate}


def _contrast(arm: Outcome, baseline: Outcome, kind: str) -> Outcome:
    """Standard errors and influence values follow by the delta method."""
    divides = kind != "difference"

    def value(a: Array, b: Array) -> Array:
        contrasted: Array = a / b - (kind == "relative") if divides else a - b
        return contrasted

    def error(a: Array, b: Array, a_error: Any, b_error: Any, these: int | slice) -> Array | None:
        if a_error is None:
            return None
        own, other = (a_error / b, b_error * a / b**2) if divides else (a_error, b_error)
        if arm.correlation is None:
            return np.asarray(np.hypot(own, other))
        correlation = np.clip(np.nan_to_num(arm.correlation[:, these], posinf=0, neginf=0), -1, 1)
        rest = np.sqrt(1 - correlation * correlation) * other
        return np.asarray(np.hypot(own - correlation * other, rest))

    influence = lean = projection = None
    ones = np.ones(len(arm.estimate))
    if arm.influence is not None and baseline.influence is not None:
        # For a ratio, the baseline's sums are already those of its reciprocal.
        slopes = (1 / baseline.estimate, arm.estimate) if divides else (ones, -ones)
        influence = arm.influence * _powers(slopes[0]) + baseline.influence * _powers(slopes[1])
        share = np.where(arm.shares, 1, baseline.items / (arm.items + baseline.items))
        lean = (
            np.sign(slopes[0]) * share * arm.lean + np.sign(slopes[1]) * (1 - share) * baseline.lean
        )
    if arm.projection is not None and baseline.projection is not None:
        scale, weight = (
            (baseline.estimate, arm.estimate / baseline.estimate) if divides else (ones, ones)
        )
        projection = np.full(len(ones), None, object)
        for line, (own, other) in enumerate(zip(arm.projection, baseline.projection, strict=True)):
            if own is not None and other is not None:
                parts = own / scale[line], -weight[line] * other / scale[line]
                projection[line] = sum(parts) if arm.shares[line] else np.concatenate(parts)
    reach = np.fmax(np.abs(arm.estimate), np.abs(baseline.estimate))
    carriers = None
    if arm.carriers is not None and baseline.carriers is not None:
        carriers = np.fmin(arm.carriers, baseline.carriers)
    return replace(
        arm,
        carriers=carriers,
        cause=first_cause(arm.cause, baseline.cause),
        estimate=value(arm.estimate, baseline.estimate),
        values=value(arm.values, baseline.values),
        rows=arm.rows + baseline.rows,
        missing=arm.missing + baseline.missing,
        items=np.minimum(arm.items, baseline.items),
        draws=arm.draws + baseline.draws * ~arm.shares,
        magnitude=np.fmax(arm.magnitude, baseline.magnitude),
        reach=reach / np.abs(baseline.estimate) if divides else reach,
        notes=add_note(arm.notes, baseline.notes != "", baseline.notes),
        support=np.fmin(arm.support, baseline.support),
        ratio=np.fmin(arm.ratio, baseline.ratio),
        facts=_facts(arm, baseline),
        se=error(arm.estimate, baseline.estimate, arm.se, baseline.se, 0),
        replicate_se=error(
            arm.values, baseline.values, arm.replicate_se, baseline.replicate_se, slice(1, None)
        ),
        influence=influence,
        lean=lean,
        projection=projection,
    )
