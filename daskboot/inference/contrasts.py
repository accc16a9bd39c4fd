"""From the outcomes of arms to those of a summary's rows: sample sizes and contrasts."""

from dataclasses import replace
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.diagnostics import findings
from daskboot.inference.outcome import Evidence, Lines, Outcome, Replicates, add_note, first_cause
from daskboot.request import Request


def compare_arms(outcome: Outcome, request: Request) -> Outcome:
    """The lines of each stratum or, with `between`, of each arm but the baseline."""
    if request.sample_size is not None:
        outcome = _resized(outcome, request)
    if request.between is None:
        return outcome
    own = np.flatnonzero(outcome.lines.baseline != np.arange(len(outcome.lines.arm)))
    arm, baseline = outcome.take(own), outcome.take(outcome.lines.baseline[own])
    contrast = _contrast(arm, baseline, request.contrast)
    found = findings.of_contrast(arm, baseline, request)
    notes = findings.noted(contrast.evidence.notes, found)
    return replace(contrast, evidence=replace(contrast.evidence, notes=notes))


def _resized(outcome: Outcome, request: Request) -> Outcome:
    """Put estimate and replicates on one footing, when resample and data differ in size."""
    ratio = outcome.lines.ratio
    growth = ratio if request.metrics[outcome.metric].statistic.extensive else np.ones(len(ratio))
    changes: dict[str, Any] = {}
    # The mean of n draws has N/n times the variance of N draws, and (N/n)² the third cumulant.
    spread = np.sqrt(ratio) / growth
    if request.rescale:
        centre = outcome.estimate[:, None]
        values, errors = outcome.replicates.values, outcome.replicates.errors
        changes["replicates"] = replace(
            outcome.replicates,
            values=centre + (values * growth[:, None] - centre) / np.sqrt(ratio)[:, None],
            errors=None if errors is None else errors / spread[:, None],
        )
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


def _lines(arm: Outcome, baseline: Outcome) -> Lines:
    own, other, facts = arm.lines, baseline.lines, dict(arm.lines.facts)
    if "block_length" in facts:
        facts["block_length"] = (facts["block_length"] + other.facts["block_length"]) / 2
    if "n_units" in facts:
        facts["n_units"] = facts["n_units"] + other.facts["n_units"] - own.common
    return replace(
        own,
        rows=own.rows + other.rows,
        missing=own.missing + other.missing,
        items=np.minimum(own.items, other.items),
        draws=own.draws + other.draws * ~own.shares,
        ratio=np.fmin(own.ratio, other.ratio),
        facts=facts | {"arm_estimate": arm.estimate, "baseline_estimate": baseline.estimate},
    )


def _projection(arm: Outcome, baseline: Outcome, divides: bool) -> Array | None:
    own, other = arm.replicates.projection, baseline.replicates.projection
    if own is None or other is None:
        return None
    ones, joint = np.ones(len(own)), np.full(len(own), None, object)
    scale = baseline.estimate if divides else ones
    weight = arm.estimate / baseline.estimate if divides else ones
    for line, (first, second) in enumerate(zip(own, other, strict=True)):
        if first is not None and second is not None:
            parts = first / scale[line], -weight[line] * second / scale[line]
            joint[line] = sum(parts) if arm.lines.shares[line] else np.concatenate(parts)
    return joint


def _evidence(
    arm: Outcome, baseline: Outcome, slopes: tuple[Array, Array], divides: bool
) -> Evidence:
    own, other, lean, carriers = arm.evidence, baseline.evidence, None, None
    if own.lean is not None and other.lean is not None:
        items = arm.lines.items + baseline.lines.items
        share = np.where(arm.lines.shares, 1, baseline.lines.items / items)
        lean = np.sign(slopes[0]) * share * own.lean + np.sign(slopes[1]) * (1 - share) * other.lean
    if own.carriers is not None and other.carriers is not None:
        carriers = np.fmin(own.carriers, other.carriers)
    reach = np.fmax(np.abs(arm.estimate), np.abs(baseline.estimate))
    return Evidence(
        notes=add_note(own.notes, other.notes != "", other.notes),
        support=np.fmin(own.support, other.support),
        magnitude=np.fmax(own.magnitude, other.magnitude),
        lean=lean,
        carriers=carriers,
        reach=reach / np.abs(baseline.estimate) if divides else reach,
    )


def _contrast(arm: Outcome, baseline: Outcome, kind: str) -> Outcome:
    """Standard errors and influence values follow by the delta method."""
    divides, own, other = kind != "difference", arm.replicates, baseline.replicates

    def value(a: Array, b: Array) -> Array:
        contrasted: Array = a / b - (kind == "relative") if divides else a - b
        return contrasted

    def error(a: Array, b: Array, a_error: Any, b_error: Any, these: int | slice) -> Array | None:
        if a_error is None:
            return None
        of_a, of_b = (a_error / b, b_error * a / b**2) if divides else (a_error, b_error)
        if own.correlation is None:
            return np.asarray(np.hypot(of_a, of_b))
        correlation = np.clip(np.nan_to_num(own.correlation[:, these], posinf=0, neginf=0), -1, 1)
        rest = np.sqrt(1 - correlation * correlation) * of_b
        return np.asarray(np.hypot(of_a - correlation * of_b, rest))

    # For a ratio, the baseline's influence is already that of its reciprocal.
    ones, influence = np.ones(len(arm.estimate)), None
    slopes = (1 / baseline.estimate, arm.estimate) if divides else (ones, -ones)
    if arm.influence is not None and baseline.influence is not None:
        influence = arm.influence * _powers(slopes[0]) + baseline.influence * _powers(slopes[1])
    replicates = Replicates(
        value(own.values, other.values),
        error(own.values, other.values, own.errors, other.errors, slice(1, None)),
        projection=_projection(arm, baseline, divides),
        cause=first_cause(own.cause, other.cause),
    )
    return Outcome(
        arm.metric,
        _lines(arm, baseline),
        value(arm.estimate, baseline.estimate),
        replicates,
        _evidence(arm, baseline, slopes, divides),
        error(arm.estimate, baseline.estimate, arm.se, baseline.se, 0),
        influence,
    )
