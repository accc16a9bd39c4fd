"""The columns of a summary, for each of the three methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.contrasts import compare_arms
from daskboot.inference.diagnostics import findings
from daskboot.inference.diagnostics.findings import noted
from daskboot.inference.diagnostics.verdict import Verdict
from daskboot.inference.intervals import Distribution, Ordered, interval
from daskboot.inference.outcome import Outcome, Raised, add_note
from daskboot.inference.p_values import p_value
from daskboot.inference.simultaneous import Maxima, join_family
from daskboot.request import Request

Fields = dict[str, Array]
_EPSILON = np.finfo(np.float64).eps


@dataclass(frozen=True)
class SummaryPart:
    """What a task sends to the client. Rows carry "arm", "metric" and "place" to be sorted by."""

    rows: list[Fields]
    replicates: list[Fields]
    errors: dict[int, Raised | None]
    """For each metric that met rows, a function's error if it raised on all of them."""
    maxima: Maxima = field(default_factory=dict)


@np.errstate(all="ignore")
def summarise(outcomes: Sequence[Outcome], request: Request, keep_replicates: bool) -> SummaryPart:
    part = SummaryPart([], [], {o.metric: o.error for o in outcomes if o.lines.rows.any()})
    taken: set[tuple[int, object, str]] = set()
    may_clash = len(outcomes) > 1 and not all(m.statistic.arity or m.key for m in request.metrics)
    for by_arm in outcomes:
        outcome, metric = compare_arms(by_arm, request), request.metrics[by_arm.metric]
        count, labels = len(outcome.lines.arm), outcome.lines.label.copy()
        for label in dict.fromkeys(labels) if metric.key is not None else ():
            labels[outcome.lines.label == label] = metric.shown(label)
        # A function's label may be that of another statistic of the same columns.
        for line, arm in enumerate(outcome.lines.arm if may_clash else ()):
            if (own := (arm, metric.name, labels[line])) in taken:
                labels[line] = f"{metric.statistic.name}.{labels[line]}"
            taken.add(own)
        names = _lines(
            count,
            arm=outcome.lines.arm,
            metric=outcome.metric,
            place=outcome.lines.place,
            statistic=labels,
        )
        for columns in _METHODS[request.method](outcome, request):
            tested = {"p_value": columns.pop("p_value")} if request.null is not None else {}
            if request.simultaneous:
                tested |= join_family(part.maxima, outcome, columns, request)
            part.rows.append(names | _lines(count, **columns, **outcome.lines.facts, **tested))
        if keep_replicates:
            values = outcome.replicates.values.copy()
            part.replicates.append(names | {"values": values, "count": outcome.lines.count})
    return part


def _lines(count: int, **columns: Any) -> Fields:
    return {
        name: value
        if np.ndim(value)
        else np.full(count, value, object if isinstance(value, str) else None)
        for name, value in columns.items()
    }


def _tolerance(outcome: Outcome, replicates: Ordered, least: float = 0) -> Array:
    """How far apart two values can be through rounding alone.

    A function may subtract numbers as large as the data's, and inherit their rounding error. But it
    may also return other units, so that error counts only up to `least`, or to a tiny share of the
    replicates' spread.
    """
    replicates = replicates.finite
    last = replicates.count - 1
    low, high = replicates.at(0.05 * last), replicates.at(0.95 * last)
    spread = np.nan_to_num(high - low)
    size = np.abs(outcome.estimate) if outcome.evidence.reach is None else outcome.evidence.reach
    of_data = np.minimum(
        16 * _EPSILON * outcome.evidence.magnitude, np.maximum(1e-5 * spread, least)
    )
    # Replicates that are enormous on one side say nothing of the rounding near the estimate.
    nearer = np.fmin(np.abs(high - outcome.estimate), np.abs(outcome.estimate - low))
    spread = np.fmin(spread, 1e3 * np.fmax(nearer, size))
    tolerance: Array = 4 * _EPSILON * size + np.maximum(of_data, 1e-11 * spread)
    return tolerance


def _acceleration(influence: Array) -> Array:
    acceleration = influence[:, 1] / (6 * influence[:, 0] ** 1.5)
    return np.where(np.isfinite(acceleration), acceleration, 0.0)


def _bootstrap(outcome: Outcome, request: Request) -> Iterator[dict[str, Any]]:
    estimate, method = outcome.estimate, request.percentile_method
    replicates = Ordered(outcome.replicates.values, method)
    tolerance = _tolerance(outcome, replicates)
    least, most = replicates.values[:, 0], replicates.at(replicates.count - 1.0)
    enough = np.isfinite(estimate) & ((outcome.lines.items > 1) | request.permutes_arms)
    failed = np.where(outcome.lines.items > 0, request.n_resamples - replicates.count, 0)

    acceleration = pivots = None
    if outcome.influence is not None and request.leaves_out:
        acceleration = _acceleration(outcome.influence)
    if outcome.replicates.errors is not None:
        shift = outcome.replicates.values - estimate[:, None]
        tied = np.abs(shift) <= tolerance[:, None]
        ratios = np.where(np.isinf(shift), shift, shift / outcome.replicates.errors)
        pivots = Ordered(np.where(tied, 0.0, ratios), method)
    d = Distribution(estimate, replicates, tolerance, acceleration, pivots, outcome.se)
    bias = d.mean - estimate
    verdict = Verdict(outcome, request, d, enough, failed)
    usable, flat = verdict.usable, verdict.flat

    for kind in request.intervals:
        limits = interval(kind, d, request.confidence_level, request.alternative)
        count = (pivots if kind == "studentized" and pivots is not None else replicates).count
        shown = usable & (count > 1)
        tested = {}
        if request.null is not None:
            p = p_value(kind, d, count, request.null, request.alternative)
            tested["p_value"] = np.where(shown, p, np.nan)
        if request.simultaneous:
            tested |= verdict.grounds._asdict()
        yield tested | {
            "interval": kind,
            "estimate": estimate,
            "std_error": np.where(usable, d.std_error, np.nan),
            "ci_low": np.where(shown, limits.low, np.nan),
            "ci_high": np.where(shown, limits.high, np.nan),
            "boot_mean": np.where(np.isfinite(estimate), d.mean, np.nan),
            "bias": np.where(np.isfinite(estimate), bias, np.nan),
            "bias_corrected": np.where(np.isfinite(estimate), estimate - bias, np.nan),
            "boot_min": np.where(np.isfinite(estimate), least, np.nan),
            "boot_max": np.where(np.isfinite(estimate), most, np.nan),
            "mc_error": np.where(shown, np.where(flat, 0.0, limits.error), np.nan),
            "confidence_level": request.confidence_level,
            "n_rows": outcome.lines.rows,
            "n_missing": outcome.lines.missing,
            "sample_size": request.sample_size or outcome.lines.draws,
            "n_resamples": request.n_resamples,
            "n_failed": failed,
            "note": verdict.of_interval(kind, count, limits.tail),
        }


def _permutation_test(outcome: Outcome, request: Request) -> Iterator[dict[str, Any]]:
    tolerance = _tolerance(outcome, Ordered(outcome.replicates.values, "linear"), least=1e-12)
    # An infinite value, such as a ratio to an arm without events, belongs to its tail.
    count = (~np.isnan(outcome.replicates.values)).sum(axis=1)
    below = (outcome.replicates.values <= (outcome.estimate + tolerance)[:, None]).sum(axis=1)
    above = (outcome.replicates.values >= (outcome.estimate - tolerance)[:, None]).sum(axis=1)
    # A random sample of arrangements is joined by the observed one; an enumeration has it already.
    observed = ~outcome.lines.exact
    less, greater = ((tail + observed) / (count + observed) for tail in (below, above))
    p = {
        "less": less,
        "greater": greater,
        "two-sided": np.minimum(1, 2 * np.minimum(less, greater)),
    }
    defined = np.isfinite(outcome.estimate) & (count > 0)
    failed = np.where(outcome.lines.items > 0, outcome.lines.count - count, 0)
    failures = findings.of_failures(outcome, failed, defined, request)
    notes = noted(findings.of_estimate(outcome), failures)
    flat = defined & (below == count) & (above == count)
    yield {
        "estimate": outcome.estimate,
        "p_value": np.where(defined, p[request.alternative], np.nan),
        "alternative": request.alternative,
        "exact": outcome.lines.exact,
        "n_rows": outcome.lines.rows,
        "n_missing": outcome.lines.missing,
        "n_resamples": outcome.lines.count,
        "n_failed": failed,
        "note": add_note(
            notes, flat, "no permutation changes the statistic, so this tests nothing"
        ),
    }


def _jackknife(outcome: Outcome, request: Request) -> Iterator[dict[str, Any]]:
    assert outcome.influence is not None
    enough = np.isfinite(outcome.estimate) & (outcome.lines.items > 1)
    usable = enough & np.isfinite(outcome.influence).all(axis=1)
    bias = np.where(usable, outcome.influence[:, 3], np.nan)
    yield {
        "estimate": outcome.estimate,
        "std_error": np.where(usable, np.sqrt(outcome.influence[:, 2]), np.nan),
        "bias": bias,
        "bias_corrected": outcome.estimate - bias,
        "acceleration": np.where(usable, _acceleration(outcome.influence), np.nan),
        "n_rows": outcome.lines.rows,
        "n_missing": outcome.lines.missing,
        "note": noted(
            findings.of_estimate(outcome), findings.of_jackknife(outcome, enough, usable)
        ),
    }


_METHODS = {"bootstrap": _bootstrap, "permutation_test": _permutation_test, "jackknife": _jackknife}
