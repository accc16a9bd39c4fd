"""The notes of a summary: why a row should not be taken at its word, and what to do instead.

These are the notes on arms, contrasts and the jackknife. `verdict.py` has those on intervals.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.diagnostics.advice import can_permute
from daskboot.inference.diagnostics.evidence import Balance, Support
from daskboot.inference.outcome import Outcome, add_note
from daskboot.meaning import NUMBER
from daskboot.request import Request
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.adapters import FromFrame
from daskboot.statistics.statistic import Notes

TIED_TAIL = 9
"""With this many rows beyond it, a quantile whose replicates are all equal is believed."""
_MOST_CONFOUNDING = 0.5
"""A 95% interval that is off by this many standard errors covers 92%."""
_MOST_MISMATCH = 1.4
"""A 5% test whose statistic has this many times the variance that it assumes has size 10%."""
_SAFE_EXPONENT = 200
"""Within 2^±200, about 10^±60, a float still holds the fourth powers that a studentized variance
needs."""


def noted(notes: Array, found: Iterable[tuple[Any, Any]]) -> Array:
    for text, where in found:
        notes = add_note(notes, where, text)
    return notes


def of_arms(
    sample: Sample,
    strata: Strata,
    metric: Metric,
    request: Request,
    rows: Array,
    missing: Array,
    magnitude: Array,
    estimates: Array,
    items: Array,
) -> Notes:
    """What is odd about an arm's data, whatever its replicates come to."""
    statistic, scheme = metric.statistic, request.scheme
    is_baseline = strata.baseline == np.arange(sample.arms)
    for these, whose in ((~is_baseline, "this arm"), (is_baseline, "the baseline arm")):
        subject = "the stratum" if request.between is None else whose
        if (these & (items < 2)).any():
            yield f"{subject} has no rows", these & (rows == 0) & (missing == 0)
            yield f"{subject} has only missing values", these & (rows == 0) & (missing > 0)
            lone = these & (items == 1) & (not request.permutes_arms)
            yield f"{subject} has only one {scheme.item}, so its spread is unknown", lone
    if request.within and not (scheme.tests or scheme.has_domains):
        text = f"groups of within with one {scheme.item} add no spread"
        text += " (for pairs, resample their differences)"
        yield text, (sample.per_arm((sample.group_size == 1) + 0) > 0) & (items > 1)
    if request.weights is not None:
        yield (
            "every weight is 0, so nothing is estimated",
            (rows > 0) & (strata.weightless(metric.mask) >= rows),
        )
    yield (
        "the baseline is the first level in sort order, but pandas would take the first of the "
        "stored categories, which is another; pass baseline",
        strata.count("another baseline") > 0,
    )
    yield from _of_labels(strata, metric, request)
    for own in _with_inputs(metric, request):
        yield from _of_meanings(own, request)
    if len(metric.columns) == 1:
        text = (
            "rows that lack another column were left out here too; for each metric to keep its "
            'own, pass a dict such as statistic={"a": ("a", "mean")} (--metric)'
        )
        yield text, strata.count(("lost", metric.columns[0])) > 0
    if isinstance(statistic, FromFrame) and statistic.takes_all:
        text = "rows that lack any of the frame's columns were left out; name only those it needs"
        yield text, missing > 0
    yield "the data holds an infinite value", strata.infinite[:, metric.columns].any(axis=1)
    if statistic.has_powers or request.leaves_out or request.studentizes:
        exponents = np.frexp(np.column_stack([magnitude, estimates]))[1]
        text = "powers of numbers this large or small may overflow or vanish; use other units"
        yield text, (np.abs(exponents) > _SAFE_EXPONENT).any(axis=1)
    caution = statistic.caution("permutation_test" if scheme.tests else request.method)
    yield caution, bool(caution)
    if statistic.extensive and request.sample_size is not None and not request.rescale:
        text = "replicates are sums of sample_size rows, not of the stratum; see rescale"
        yield text, (sample.draws != sample.size) & (items > 0)


def _with_inputs(metric: Metric, request: Request) -> Iterator[Metric]:
    yield metric
    for place in metric.inputs:
        yield from _with_inputs(request.metrics[place], request)


def _of_meanings(metric: Metric, request: Request) -> Notes:
    """What a file leaves open about a category."""
    classes = metric.statistic.classes
    for place, column in enumerate(metric.columns if metric.statistic.reads != "rows" else ()):
        name = request.columns[column]
        meaning = request.meanings.get(name, NUMBER)
        if classes is not None and place < classes.columns:
            label = meaning.value_labels.get(1, "yes")
            yield (
                f'the positive class is "{label}", since its code is 1; name it, or the other, '
                "with positive",
                classes.positive is None and label.lower() not in ("yes", "true", "1"),
            )
        elif metric.statistic.reads == "hits":
            yield (
                f'the file does not keep the order of the categories of "{name}", so they were '
                "ranked as numbers; save it as numbers that are in that order",
                meaning.order == "lost",
            )


def _of_labels(strata: Strata, metric: Metric, request: Request) -> Notes:
    """Units that dropped out, and labels that may stand for nothing."""
    if ways := request.scheme.aggregates(request):
        counts = (strata.count(("units", own.mask)) for own in _with_inputs(metric, request))
        lost = strata.count("lost units") + sum(counts)
        adds = any(ways[column] in ("sum", "count") for column in metric.columns)
        yield (
            "units whose values are all missing were left out"
            + "; if they should count as 0, as users who never paid do, fill those cells with 0"
            * adds,
            lost > 0,
        )
    own = [request.columns[c] for c in metric.columns if request.codings[c] != "value"]
    for name in (*own, *request.scheme.unit_columns, *request.within):
        yield (
            f'"{name}" holds a text such as NA or NULL, which was taken as a label; if it means '
            "a missing value, name it in missing_values (--missing-value), and if not, give that "
            "an empty text",
            strata.count(("doubtful", name)) > 0,
        )


def of_balance(balance: Balance, metric: Metric) -> Notes:
    """How an arm differs from its baseline in ways that a contrast should not depend on."""
    shifted = (balance.confounding[:, metric.columns] > _MOST_CONFOUNDING).any(axis=1)
    yield (
        "some groups of within lack one arm, as broken pairs do, and that shifts the estimate; "
        "leave those groups out",
        shifted & balance.broken,
    )
    yield (
        "the arms are spread unevenly over the groups of within, so the estimate mixes in "
        "differences between groups; compare inside each with by, or weight the rows",
        shifted & ~balance.broken,
    )
    if len(metric.columns) == 1 and not metric.statistic.has_powers:
        mismatch = balance.mismatch[:, metric.columns[0]]
        for word, where in (("small", mismatch > _MOST_MISMATCH), ("large", mismatch < 0.5)):
            yield (
                f"the arms differ in both size and spread, so as a test of their centres the "
                f"p-value is too {word}; use bootstrap with between",
                where,
            )


def of_contrast(arm: Outcome, baseline: Outcome, request: Request) -> Notes:
    if request.divides:
        crosses = (baseline.replicates.values < 0).any(axis=1) & (
            baseline.replicates.values > 0
        ).any(axis=1)
        yield (
            "the baseline's replicates cross 0, so a ratio is unstable; use the difference",
            crosses,
        )
        yield (
            "the baseline is negative, so a rise shows as a fall; use the difference",
            (baseline.estimate < 0) & ~crosses,
        )
    if request.method == "bootstrap" and not request.scheme.tests:
        own, other = _is_flat(arm), _is_flat(baseline)
        instead = "permutation_test, or " * can_permute(request)
        for whose, where in (("this arm", own & ~other), ("the baseline arm", other & ~own)):
            yield (
                f"{whose} has no spread (no events, say), so the interval ignores its "
                f"uncertainty; use {instead}an exact interval for counts",
                where,
            )


def _is_flat(outcome: Outcome) -> Array:
    values = outcome.replicates.values
    flat: Array = (values[:, :8] == values[:, :1]).all(axis=1) & (outcome.lines.items > 1)
    flat[flat] = (values[flat] == values[flat, :1]).all(axis=1)
    flat &= ~is_tied_quantile(outcome) & (values.shape[1] > 8)
    return flat


def is_tied_quantile(outcome: Outcome) -> Array:
    """Whether a line is a quantile with so many rows that, if it is tied, the true one is too."""
    tail = Support(*outcome.evidence.support.T).tail
    tied: Array = np.isfinite(tail) & (tail >= TIED_TAIL)
    return tied


def of_estimate(outcome: Outcome) -> Array:
    """The outcome's own notes, and one for an estimate that lacks both a value and a reason."""
    unexplained = ~np.isfinite(outcome.estimate) & (outcome.evidence.notes == "")
    return add_note(
        outcome.evidence.notes, unexplained, "the statistic has no finite value on this data"
    )


def counted(count: Array, where: Array, what: str) -> tuple[Array | str, Array | bool]:
    """A note that says how many replicates of each line this happened to."""
    if not count.any():
        return "", False
    where = where & (count > 0)
    text = np.empty(len(count), object)
    text[where] = [f"{own:,} of the replicates {what}" for own in count[where].tolist()]
    return text, where


def of_failures(outcome: Outcome, count: Array, where: Array, request: Request) -> Notes:
    """A note that says how many replicates of each line failed, and why."""
    if not (where := where & (count > 0)).any():
        return
    statistic = request.metrics[outcome.metric].statistic
    of_contrast = "both arms come to 0" if request.divides else "both arms are infinite"
    usual = of_contrast if request.between is not None else statistic.undefined
    text = np.empty(len(count), object)
    for line in np.flatnonzero(where).tolist():
        cause = (outcome.replicates.cause is not None and outcome.replicates.cause[line]) or usual
        text[line] = f"{count[line]:,} of the replicates failed and were left out"
        text[line] += f", as when {cause}" * bool(cause)
    yield text, where


def of_jackknife(outcome: Outcome, enough: Array, usable: Array) -> Notes:
    assert outcome.influence is not None
    squares, _, variance, bias = outcome.influence.T
    yield "a leave-one-out value is not finite", enough & ~usable
    text = "the leave-one-out values do not vary, so the acceleration was taken as 0"
    yield text, usable & (squares == 0)
    yield (
        "the bias exceeds the standard error, as when a statistic is not smooth; bootstrap it "
        "rather than trust bias_corrected",
        usable & (squares > 0) & (bias * bias > variance),
    )
