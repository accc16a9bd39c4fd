"""Every metric's estimates, replicates and jackknife, for all of a task's strata at once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.copying import copy_replicates
from daskboot.inference.diagnostics import evidence, findings
from daskboot.inference.diagnostics.findings import noted, weightless
from daskboot.inference.jackknife import in_sets, influence
from daskboot.inference.left_out import is_called
from daskboot.inference.outcome import Found, Outcome, Raised, add_note
from daskboot.inference.route import Route, choose_route
from daskboot.request import Request
from daskboot.samples.features import Features, kish_size
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.bands import OutsideBandError
from daskboot.statistics.derivation import DerivedEstimator
from daskboot.statistics.statistic import Context, Estimator

_SUMS_AT_ONCE = 2**23
_PICKED_HITS_AT_ONCE = 2**26


@np.errstate(all="ignore")
def evaluate(
    rows: Rows,
    strata: Strata,
    request: Request,
    replicates: range,
    auxiliary: Sequence[Auxiliary] = (),
    sample: Sample | None = None,
) -> list[Outcome]:
    """An outcome for each metric. The run that has the first replicate also does the jackknife."""
    sample = sample or request.scheme.sample(rows, strata, request)
    given, strata = strata, request.scheme.arms(strata, request)
    extra = [data.sample(strata, request, number) for number, data in enumerate(auxiliary)]
    others = [own for own, _ in extra]
    sample = replace(sample, baseline=strata.baseline, stratum=strata.stratum, auxiliary=others)
    found = _by_route(sample, _without_idle_masks(request, strata), replicates)
    if sample.of_units:  # Distributed units are counted on the way.
        sample = found[0].estimator.sample
    _blank_empty_arms(found, strata, request)
    if sample.arrangements is not None and sample.arrangements.any():
        last = np.where(sample.arrangements, sample.arrangements, replicates.stop)
        beyond = np.array(replicates) >= last[:, None, None]
        for own in found:
            np.copyto(own.values[..., 1:], np.nan, where=beyond)
    if replicates.start == 0 and (balance := evidence.balance(rows, given, request, sample)):
        place = np.searchsorted(given.arm_id, strata.arm_id)
        for own in found:
            for text, where in findings.of_balance(balance, own.estimator.metric):
                own.estimator.notes[text] = where[place]
    missing = strata.per_arm(strata.missing) + sum(own for _, own in extra)
    return [
        _outcome(place, own, sample, strata, missing, request) for place, own in enumerate(found)
    ]


def _counted_rows(strata: Strata, metric: Metric) -> Array:
    """The rows, or aggregated units, that have the metric's values in each arm."""
    lacking = strata.counts.get(("units", metric.mask), strata.count(metric.mask))
    rows: Array = strata.per_arm(strata.size) - lacking
    return rows


def _blank_empty_arms(found: Sequence[Found], strata: Strata, request: Request) -> None:
    """A sum of no rows is not 0 but unknown, and so is whatever is derived from it."""
    blanked = False
    for own, metric in zip(found, request.metrics, strict=True):
        if blanked and isinstance(own.estimator, DerivedEstimator):
            own.values[:] = own.estimator.complete([each.values for each in found])
        if (empty := _counted_rows(strata, metric) <= weightless(strata, metric)).any():
            own.values[empty], blanked = np.nan, True


def _without_idle_masks(request: Request, strata: Strata) -> Request:
    """A mask that leaves out no row would only double a metric's sums."""
    metrics = [
        replace(own, mask=None)
        if own.mask and own.statistic.reads == "sums" and not strata.count(own.mask).any()
        else own
        for own in request.metrics
    ]
    return replace(request, metrics=tuple(metrics))


def _by_route(sample: Sample, request: Request, replicates: range) -> list[Found]:
    """Arms with few distinct rows get their replicates by that shortcut, and the rest as usual."""
    route = choose_route(sample, request, replicates)

    def is_first(own: Sample) -> bool:
        """Whether this run goes over the items too."""
        # Distributed units have not been counted yet, so they may prove to be few.
        few = evidence.examines(request) and (
            own.of_units or evidence.affordable(own, request).any()
        )
        return replicates.start == 0 and bool(request.leaves_out or few)

    if route.distinct is None:
        return _on_route(sample, request, route, replicates, is_first(sample))
    shortcut = _on_route(route.distinct, request, Route(()), replicates, False)
    taken = route.distinct.size > 0
    sampler = replace(sample.sampler, draws=sample.sampler.draws * ~taken[sample.arm])
    rest = replace(sample, sampler=sampler)
    if not (is_first(rest) or sample.size[~taken].any()):
        return shortcut
    found = _on_route(rest, request, route, replicates, is_first(rest))
    for own, other in zip(found, shortcut, strict=True):
        own.values[taken] = other.values[taken]
        seen = other.estimator.failures.items()
        own.estimator.failures = {
            k: v for k, v in own.estimator.failures.items() if not taken[k[0]]
        }
        own.estimator.failures |= dict(seen)
        if own.errors is not None and other.errors is not None:
            own.errors[taken] = other.errors[taken]
    return found


def _on_route(
    sample: Sample, request: Request, route: Route, replicates: range, first: bool
) -> list[Found]:
    """Every metric's results, with the bands of quantiles widened until all ranks fall in them.

    The `first` run also goes over the items, for the jackknife and the diagnostics.
    """
    examines, widening = evidence.examines(request), 1.0
    quick = any(metric.statistic.quick_jackknife for metric in request.metrics)
    unequal = [m for m in request.metrics if first and examines and (m.weights or sample.of_units)]
    while True:
        context = Context(
            sample,
            request.metrics,
            drawn=[metric for metric in request.metrics if metric not in route.copied],
            leave_out=first and (request.leaves_out or quick),
            studentizes=request.studentizes,
            by_ranks=route.by_ranks,
            roughly=not request.leaves_out,
            widening=widening,
        )
        weights = {m.weights: context.features.add(context.weight(m)) for m in unequal}
        try:
            found = _estimates(context, replicates, examines and request.sample_size is None)
            if first and request.leaves_out:
                _add_jackknife(found, context, request)
            if first and examines:
                _examine(found, context, weights, request)
            for own in found if replicates.start == 0 and evidence.weighs_design(request) else ():
                own.carriers = own.estimator.carriers()
            return found
        except OutsideBandError:
            widening *= 4
        finally:
            context.estimators.clear()  # A cycle would keep the sample, and its files, alive.


def _examine(
    found: Sequence[Found], context: Context, weights: dict[Any, int], request: Request
) -> None:
    """Add the effective size and the influence values of the arms that have few items."""
    sample = context.sample
    if not (wanted := evidence.affordable(sample, request)).any():
        return
    if weights:
        kish = kish_size(context.items, list(weights.values()), sample.arms)
        sizes = dict(zip(weights, np.where(wanted, kish, np.nan), strict=True))
        for own in found:
            metric = own.estimator.metric
            known = [
                sizes.get(metric.weights),
                *(found[place].effective for place in metric.inputs),
            ]
            if given := [size for size in known if size is not None]:
                own.effective = np.fmin.reduce(given)
    quick = [own for own in found if own.estimator.metric.statistic.quick_jackknife]
    if quick and quick[0].influence is None:
        parts = influence(sample, context.items, quick, 0, request.divides, wanted)
        for own, part in zip(quick, parts, strict=True):
            own.influence = part


def _estimates(context: Context, replicates: range, projects: bool) -> list[Found]:
    """The estimates and replicates: from sums and hits, then from copies, then derived ones."""
    for metric in context.metrics:
        context.estimators.append(metric.statistic.estimator(metric, context))
    sample = context.sample = context.sample.settled(context.features)
    correlates = context.correlates and bool(sample.with_baseline.any())
    found = []
    for estimator in context.estimators:
        own = Found(estimator, np.full((*estimator.labels.shape, 1 + len(replicates)), np.nan))
        own.errors = own.values.copy() if context.studentizes else None
        own.correlations = own.values.copy() if correlates else None
        if projects and is_called(estimator.metric):
            own.projection = np.full(estimator.labels.shape, None, object)
        found.append(own)
    cells = max(len(sample.arm), sample.arms) * (1 + correlates)
    features = context.features
    features.holds_picks |= sample.should_hold(context.picks)
    picked_bytes = 8 * context.bins if features.holds_picks else context.picks
    most = min(
        _SUMS_AT_ONCE // max(cells * len(features), 1),
        int(_PICKED_HITS_AT_ONCE // max(picked_bytes, 1)),
    )
    drawn = replicates if context.drawn else range(0)
    for some in slices(drawn, len(drawn) if sample.supplier else most) or [replicates[:0]]:
        resamples = context.resamples(some)
        for own in found:
            _read(own, resamples, 1 + some.start - replicates.start)
    copied = [own for own in found if own.estimator.metric not in context.drawn]
    # A derived metric needs copies of its own only for the nested bootstrap.
    if copied := [own for own in copied if context.studentizes or not own.estimator.metric.inputs]:
        copy_replicates(sample, copied, replicates)
    for own in found:
        if isinstance(own.estimator, DerivedEstimator):
            own.values[:] = own.estimator.complete([each.values for each in found])
    return found


def _read(found: Found, resamples: Resamples, first: int) -> None:
    """Fill in the estimate and, from place `first` on, the replicates that sums and hits give."""
    estimator = found.estimator
    steps = [
        (found.values, estimator.values),
        (found.errors, estimator.errors),
        (found.correlations, estimator.correlations),
    ]
    for array, step in steps if estimator.metric in estimator.context.drawn else steps[:1]:
        if array is not None:
            values = step(resamples)
            array[..., 0] = values[..., 0]
            array[..., first : first + values.shape[-1] - 1] = values[..., 1:]


def _add_jackknife(found: Sequence[Found], context: Context, request: Request) -> None:
    """Named statistics share a pass over the items. A function is called for each item or set."""
    sample, shows_bias = context.sample, request.method == "jackknife"
    called = [own for own in found if own.estimator.metric.statistic.leaves_out_copies]
    named = [own for own in found if not own.estimator.metric.statistic.leaves_out_copies]
    passes = [(named, 0, sample, context.items)] if named else []
    for number, data in enumerate([sample, *sample.auxiliary] if called else ()):
        sets = in_sets(data)
        passes.append((called, number, sets, sets.items(Features(sets.of_units))))
        text = "the jackknife left out sets of rows in turn, not single ones"
        for notes in (own.estimator.notes for own in called):
            notes[text] = notes.get(text, False) | (sets.size < data.size)
    for these, number, data, items in passes:
        sums_of = partial(influence, data, items, data_set=number, divides=request.divides)
        for own, part in zip(these, sums_of(these), strict=True):
            if shows_bias and number == 0 and (other := own.estimator.for_bias()) is not None:
                variance, usual = part[..., 2], part[..., 3]
                bias = sums_of([replace(own, estimator=other)])[0][..., 3]
                # A trimmed mean keeps the usual bias if that is within a quarter of its error.
                near = (bias - usual) ** 2 < variance / 16
                near &= own.estimator.metric.statistic.reads == "ranks"
                part[..., 3] = np.where(near, usual, bias)
            own.influence = part if own.influence is None else own.influence + part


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
    place: int, found: Found, sample: Sample, strata: Strata, missing: Array, request: Request
) -> Outcome:
    estimator, metric = found.estimator, request.metrics[place]
    arm, slot = np.nonzero(estimator.labels != "")
    lacking, magnitude = strata.count(metric.mask), _magnitude(sample, metric, request)
    size, missing = strata.per_arm(strata.size), missing + lacking
    rows = _counted_rows(strata, metric)
    items = np.minimum(sample.own_size, rows)
    if found.effective is not None:  # One item may have all the weight.
        items = np.where(found.effective < 1 + 1e-12, np.minimum(items, 1), items)
    enumerated = (
        np.zeros(sample.arms, np.int64) if sample.arrangements is None else sample.arrangements
    )

    def lines(values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        return flat if len(flat) == len(arm) else values[arm, slot]

    values = lines(found.values)
    notes = np.full(sample.arms, "", object)
    for own in (estimator.notes, *(data.notes for data in (sample, *sample.auxiliary))):
        notes = noted(notes, own.items())
    estimates = found.values[:, :, 0]
    notes = noted(
        notes,
        findings.of_arms(
            sample, strata, metric, request, rows, missing, magnitude, estimates, items
        ),
    )
    labels, notes = estimator.labels[arm, slot], notes[arm]
    if request.scheme.tests and request.between is None:
        for text, label in metric.statistic.permutation_cautions():
            notes = add_note(notes, label is None or labels == label, text)
    errors = None if found.errors is None else lines(found.errors)
    sums = None if found.influence is None else lines(found.influence)
    raised = estimator.raised
    return Outcome(
        metric=place,
        label=labels,
        place=slot,
        arm=strata.arm_id[arm],
        baseline=np.searchsorted(arm, strata.baseline[arm]) + slot,
        estimate=values[:, 0],
        values=values[:, 1:],
        rows=(size + strata.count("merged") - lacking)[arm],
        missing=missing[arm],
        items=items[arm],
        ratio=(sample.size / sample.draws)[arm],
        shares=sample.with_baseline[arm],
        common=0 * arm if sample.common is None else sample.common[arm],
        draws=sample.draws[arm],
        magnitude=magnitude[arm],
        notes=notes,
        support=evidence.support(sample, metric, rows, found.effective)[arm],
        count=np.where(enumerated, enumerated, request.n_resamples)[arm],
        exact=enumerated[arm] > 0,
        facts={name: own[arm] for name, own in sample.facts.items()},
        se=None if errors is None else errors[:, 0],
        replicate_se=None if errors is None else errors[:, 1:],
        correlation=None if found.correlations is None else lines(found.correlations),
        influence=None if sums is None else sums[:, :4],
        lean=None if sums is None else sums[:, 4] / sample.own_size[arm],
        projection=None if found.projection is None else found.projection[arm, slot],
        carriers=None if found.carriers is None else found.carriers[arm, slot],
        cause=_causes(estimator, arm, slot, values),
        may_recover=estimator.may_recover,
        error=Raised(raised[min(raised)]) if len(raised) == np.count_nonzero(rows) > 0 else None,
    )
