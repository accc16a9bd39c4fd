"""From the rows of some strata to their outcomes: sample, evaluate, examine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.diagnostics import evidence, findings
from daskboot.inference.diagnostics.examination import Examined, examine
from daskboot.inference.diagnostics.findings import noted
from daskboot.inference.evaluate import evaluate
from daskboot.inference.outcome import Evidence, Found, Lines, Outcome, Raised, Replicates, add_note
from daskboot.request import Request
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.statistic import Estimator


@np.errstate(all="ignore")
def assess(
    rows: Rows,
    strata: Strata,
    request: Request,
    replicates: range,
    auxiliary: Sequence[Auxiliary] = (),
    sample: Sample | None = None,
) -> list[Outcome]:
    """An outcome for each metric. Only the run that has the first replicate is examined."""
    sample = sample or request.scheme.sample(rows, strata, request)
    given, strata = strata, request.scheme.arms(strata, request)
    extra = [data.sample(strata, request, number) for number, data in enumerate(auxiliary)]
    others = [own for own, _ in extra]
    sample = replace(sample, layout=sample.layout.in_strata_of(strata), auxiliary=others)

    found, drawn = evaluation = evaluate(sample, strata, request, replicates)
    sample = drawn if sample.of_units else sample  # Distributed units are counted on the way.

    examined = [Examined()] * len(found)
    if replicates.start == 0:
        examined = examine(evaluation, request)
        if balance := evidence.balance(rows, given, request, sample):
            place = np.searchsorted(given.arm_id, strata.arm_id)
            for own in found:
                for text, where in findings.of_balance(balance, own.estimator.metric):
                    own.estimator.notes[text] = where[place]
    missing = strata.per_arm(strata.missing) + sum(own for _, own in extra)
    return [
        _outcome(place, found[place], examined[place], sample, strata, missing, request)
        for place in range(len(found))
    ]


def _magnitude(sample: Sample, metric: Metric, request: Request) -> Array:
    """The size of each arm's values: a typical one or, where rows are in memory, the largest."""
    if request.codings[metric.columns[0]] in ("code", "answer"):  # Labels have no size.
        return np.ones(sample.arms)
    if request.mergeable or metric.statistic.reads == "hits":
        return np.abs(sample.rows.centres[:, metric.columns[0]])
    values, sizes = sample.whole.columns[metric.columns[0]], np.zeros(sample.arms)
    filled = sample.row_count > 0
    if values.dtype.kind in "biuf" and filled.any():
        values = np.where(np.isfinite(values), np.abs(values, dtype=np.float64), 0)
        sizes[filled] = np.maximum.reduceat(values, sample.row_offsets[:-1][filled])
    return sizes


def _causes(estimator: Estimator, arm: Array, slot: Array, values: Array) -> Array | None:
    failed = np.isnan(values[:, 1:])
    if not len(lines := np.flatnonzero(failed.any(axis=1) & ~np.isnan(values[:, 0]))):
        return None
    causes = np.full(len(arm), "", object)
    for line, first in zip(lines.tolist(), failed[lines].argmax(axis=1).tolist(), strict=True):
        causes[line] = estimator.cause(int(arm[line]), int(slot[line]), first)
    return causes


def _outcome(
    place: int,
    found: Found,
    examined: Examined,
    sample: Sample,
    strata: Strata,
    missing: Array,
    request: Request,
) -> Outcome:
    estimator, metric = found.estimator, request.metrics[place]
    arm, slot = np.nonzero(estimator.labels != "")

    def by_line(values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        return flat if len(flat) == len(arm) else values[arm, slot]

    lacking, rows = strata.count(metric.mask), strata.counted(metric.mask)
    missing, items = missing + lacking, np.minimum(sample.own_size, rows)
    if examined.effective is not None:  # One item may have all the weight.
        items = np.where(examined.effective < 1 + 1e-12, np.minimum(items, 1), items)
    arrangements, common = sample.sampler.arrangements, sample.remarks.common
    enumerated = 0 * arm if arrangements is None else arrangements[arm]
    lines = Lines(
        label=estimator.labels[arm, slot],
        place=slot,
        arm=strata.arm_id[arm],
        baseline=np.searchsorted(arm, strata.baseline[arm]) + slot,
        rows=(strata.per_arm(strata.size) + strata.count("merged") - lacking)[arm],
        missing=missing[arm],
        items=items[arm],
        draws=sample.draws[arm],
        ratio=(sample.size / sample.draws)[arm],
        shares=sample.layout.with_baseline[arm],
        common=0 * arm if common is None else common[arm],
        count=np.where(enumerated, enumerated, request.n_resamples),
        exact=enumerated > 0,
        facts={name: own[arm] for name, own in sample.remarks.facts.items()},
    )

    values = by_line(found.values)
    errors = None if found.errors is None else by_line(found.errors)
    replicates = Replicates(
        values=values[:, 1:],
        errors=None if errors is None else errors[:, 1:],
        correlation=None if found.correlations is None else by_line(found.correlations),
        projection=None if found.projection is None else found.projection[arm, slot],
        cause=_causes(estimator, arm, slot, values),
        may_recover=estimator.may_recover,
        incomplete=None if found.incomplete is None else by_line(found.incomplete)[:, 1:],
    )

    magnitude, notes = _magnitude(sample, metric, request), np.full(sample.arms, "", object)
    for own in (estimator.notes, *(data.remarks.notes for data in (sample, *sample.auxiliary))):
        notes = noted(notes, own.items())
    counts = rows, missing, magnitude, found.values[:, :, 0], items
    notes = noted(notes, findings.of_arms(sample, strata, metric, request, *counts))[arm]
    if request.scheme.tests and request.between is None:
        for text, label in metric.statistic.permutation_cautions():
            notes = add_note(notes, label is None or lines.label == label, text)
    sums = None if examined.influence is None else by_line(examined.influence)
    grounds = Evidence(
        notes=notes,
        support=evidence.support(sample, metric, rows, examined.effective)[arm],
        magnitude=magnitude[arm],
        lean=None if sums is None else sums[:, 4] / sample.own_size[arm],
        carriers=None if examined.carriers is None else examined.carriers[arm, slot],
    )

    raised = estimator.raised
    return Outcome(
        place,
        lines,
        values[:, 0],
        replicates,
        grounds,
        se=None if errors is None else errors[:, 0],
        influence=None if sums is None else sums[:, :4],
        error=Raised(raised[min(raised)]) if len(raised) == np.count_nonzero(rows) > 0 else None,
    )
