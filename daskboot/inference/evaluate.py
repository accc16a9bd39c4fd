"""Every metric's estimates, replicates and jackknife, for all of a task's strata at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.copying import copied_replicates
from daskboot.inference.jackknife import in_sets, influence
from daskboot.inference.notes import arm_notes
from daskboot.inference.outcome import Outcome, Raised, add_note
from daskboot.inference.route import Route, choose_route
from daskboot.request import Request
from daskboot.samples.features import Features
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.bands import OutsideBandError
from daskboot.statistics.statistic import Context, Estimator

_SUMS_AT_ONCE = 2**23
_HITS_AT_ONCE = 2**26


@dataclass
class _Found:
    """One metric's values and standard errors, of shape (arms, labels, 1 + replicates)."""

    estimator: Estimator
    values: Array
    errors: Array | None
    influence: Array | None = None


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
    strata = request.scheme.arms(strata, request)
    extra = [data.sample(strata, request, number) for number, data in enumerate(auxiliary)]
    sample = replace(sample, stratum=strata.stratum, auxiliary=[own for own, _ in extra])
    is_baseline = strata.baseline == np.arange(sample.arms)
    leave_out = request.leaves_out and replicates.start == 0
    inverted = is_baseline & (request.contrast != "difference") if leave_out else None
    found = _by_route(sample, request, replicates, inverted)
    if sample.arrangements is not None and sample.arrangements.any():
        last = np.where(sample.arrangements, sample.arrangements, replicates.stop)
        for own in found:
            np.copyto(
                own.values[..., 1:], np.nan, where=np.array(replicates) >= last[:, None, None]
            )
    missing = strata.per_arm(strata.missing) + sum(own for _, own in extra)
    return [
        _outcome(place, own, sample, strata, missing, request) for place, own in enumerate(found)
    ]


def _by_route(
    sample: Sample, request: Request, replicates: range, inverted: Array | None
) -> list[_Found]:
    route = choose_route(sample, request, replicates)
    if route.distinct is None:
        return _widening(sample, request, route, replicates, inverted)
    shortcut, taken = (
        _widening(route.distinct, request, Route(()), replicates, None),
        route.distinct.size > 0,
    )
    if inverted is None and not sample.size[~taken].any():
        return shortcut
    sampler = replace(sample.sampler, draws=sample.sampler.draws * ~taken[sample.arm])
    found = _widening(replace(sample, sampler=sampler), request, route, replicates, inverted)
    for own, other in zip(found, shortcut, strict=True):
        own.values[taken] = other.values[taken]
        if own.errors is not None and other.errors is not None:
            own.errors[taken] = other.errors[taken]
    return found


def _widening(
    sample: Sample, request: Request, route: Route, replicates: range, inverted: Array | None
) -> list[_Found]:
    drawn = [metric for metric in request.metrics if metric not in route.copied]
    options = drawn, inverted is not None, request.studentizes, route.by_ranks
    context = Context(sample, request.metrics, *options)
    while True:
        try:
            found = _estimates(context, replicates)
            if inverted is not None:
                _add_jackknife(found, context, inverted)
            return found
        except OutsideBandError:
            context = Context(sample, request.metrics, *options, widening=4 * context.widening)


def _estimates(context: Context, replicates: range) -> list[_Found]:
    sample, studentizes = context.sample, context.studentizes
    estimators = [metric.statistic.estimator(metric, context) for metric in context.metrics]
    most = (
        len(replicates)
        if sample.supplier
        else min(
            _SUMS_AT_ONCE // max(len(sample.arm) * len(context.features), 1),
            int(_HITS_AT_ONCE // max(context.picks, 1)),
        )
    )
    parts: list[list[tuple[Array, Array | None]]] = []
    for some in slices(replicates if context.drawn else range(0), most) or [range(0)]:
        resamples = context.resamples(some)
        parts.append(
            [
                (
                    e.values(resamples),
                    e.errors(resamples) if studentizes and e.metric in context.drawn else None,
                )
                for e in estimators
            ]
        )
    copied = [own for own in estimators if own.metric not in context.drawn]
    from_copies = iter(copied_replicates(sample, copied, replicates, studentizes) if copied else ())
    found = []
    for estimator, (first, *later) in zip(estimators, zip(*parts, strict=True), strict=True):
        rest = [(v[..., 1:], None if e is None else e[..., 1:]) for v, e in later]
        if estimator in copied:
            first, rest = (first[0][..., :1], np.nan * first[0][..., :1]), [next(from_copies)]
        values, errors = zip(first, *rest, strict=True)
        found.append(_Found(estimator, _joined(values), _joined(errors) if studentizes else None))
    return found


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _add_jackknife(found: Sequence[_Found], context: Context, inverted: Array) -> None:
    """Named statistics share a pass over the items. A function is called for each item or set."""
    sample = context.sample
    called = [own for own in found if own.estimator.metric.statistic.reads == "rows"]
    named = [own for own in found if own.estimator.metric.statistic.reads != "rows"]
    passes = [(named, 0, sample, context.items)] if named else []
    for number, data in enumerate([sample, *sample.auxiliary] if called else ()):
        sets = in_sets(data)
        passes.append((called, number, sets, sets.items(Features(sets.of_units))))
        text = "the jackknife left out sets of rows in turn, not single ones"
        for own in called:
            own.estimator.notes[text] = own.estimator.notes.get(text, False) | (
                sets.size < data.size
            )
    for these, number, data, items in passes:
        deviations = [own.estimator.deviations(data, number) for own in these]
        estimates = np.hstack([own.values[:, :, 0] for own in these])
        sums = influence(data, items, deviations, estimates, inverted)
        cuts = np.cumsum([own.values.shape[1] for own in these])[:-1]
        for own, part in zip(these, np.split(sums, cuts, axis=1), strict=True):
            own.influence = part if own.influence is None else own.influence + part


def _magnitude(sample: Sample, metric: Metric, request: Request) -> Array:
    if request.mergeable:
        return np.abs(sample.rows.centres[:, metric.columns[0]])
    values, sizes = sample.whole.columns[metric.columns[0]], np.zeros(sample.arms)
    filled = sample.row_count > 0
    if values.dtype.kind in "biuf" and filled.any():
        values = np.where(np.isfinite(values), np.abs(values, dtype=np.float64), 0)
        sizes[filled] = np.maximum.reduceat(values, sample.row_offsets[:-1][filled])
    return sizes


def _outcome(
    place: int, found: _Found, sample: Sample, strata: Strata, missing: Array, request: Request
) -> Outcome:
    estimator, metric = found.estimator, request.metrics[place]
    arm, slot = np.nonzero(estimator.labels != "")
    rows, magnitude = strata.per_arm(strata.size), _magnitude(sample, metric, request)
    enumerated = (
        np.zeros(sample.arms, np.int64) if sample.arrangements is None else sample.arrangements
    )

    def lines(values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1])
        return flat if len(flat) == len(arm) else values[arm, slot]

    values = lines(found.values)
    values[rows[arm] == 0] = np.nan
    notes = np.full(sample.arms, "", object)
    for own in (estimator.notes, *(data.notes for data in (sample, *sample.auxiliary))):
        for text, where in own.items():
            notes = add_note(notes, where, text)
    for text, where in arm_notes(
        sample, strata, metric, request, missing, magnitude, found.values[:, :, 0]
    ):
        notes = add_note(notes, where, text)
    errors = None if found.errors is None else lines(found.errors)
    raised = estimator.raised
    return Outcome(
        metric=place,
        label=estimator.labels[arm, slot],
        place=slot,
        arm=strata.arm_id[arm],
        baseline=np.searchsorted(arm, strata.baseline[arm]) + slot,
        estimate=values[:, 0],
        values=values[:, 1:],
        rows=rows[arm],
        missing=missing[arm],
        items=sample.size[arm],
        draws=sample.draws[arm],
        magnitude=magnitude[arm],
        notes=notes[arm],
        count=np.where(enumerated, enumerated, request.n_resamples)[arm],
        exact=enumerated[arm] > 0,
        facts={name: own[arm] for name, own in sample.facts.items()},
        se=None if errors is None else errors[:, 0],
        replicate_se=None if errors is None else errors[:, 1:],
        influence=None if found.influence is None else lines(found.influence),
        error=Raised(raised[min(raised)]) if len(raised) == np.count_nonzero(rows) > 0 else None,
    )
