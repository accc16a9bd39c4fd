"""Every metric's estimates, replicates and jackknife, for all of a task's strata at once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from daskboot.arrays import slices
from daskboot.inference.copying import copy_replicates
from daskboot.inference.jackknife import in_sets, influence
from daskboot.inference.left_out import is_called
from daskboot.inference.outcome import Found
from daskboot.inference.route import Route, choose_route
from daskboot.request import Request
from daskboot.samples.features import Features
from daskboot.samples.resamples import Resamples
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics.bands import OutsideBandError
from daskboot.statistics.derivation import DerivedEstimator
from daskboot.statistics.statistic import Context

_SUMS_AT_ONCE = 2**23
_PICKED_HITS_AT_ONCE = 2**26


class Evaluation(NamedTuple):
    found: list[Found]
    drawn: Sample
    """The sample, with its units counted, and with no draws in the arms that took a shortcut."""

    def on_items(self, request: Request) -> list[Found]:
        """Estimators that have seen the rows one by one. Those of the shortcut have not."""
        if self.found[0].estimator.sample is self.drawn:
            return self.found
        request = replace(request, metrics=tuple(own.estimator.metric for own in self.found))
        return _on_route(self.drawn, request, Route(()), range(0))


def evaluate(sample: Sample, strata: Strata, request: Request, replicates: range) -> Evaluation:
    """The run that has the first replicate also does any jackknife."""
    evaluation = _by_route(sample, _without_idle_masks(request, strata), replicates)
    _blank_empty_arms(evaluation.found, strata, request)
    if (counts := sample.sampler.arrangements) is not None and counts.any():
        beyond = np.array(replicates) >= np.where(counts, counts, replicates.stop)[:, None, None]
        for own in evaluation.found:
            np.copyto(own.values[..., 1:], np.nan, where=beyond)
    return evaluation


def _blank_empty_arms(found: Sequence[Found], strata: Strata, request: Request) -> None:
    """A sum of no rows is not 0 but unknown, and so is whatever is derived from it."""
    blanked = False
    for own, metric in zip(found, request.metrics, strict=True):
        if blanked and isinstance(own.estimator, DerivedEstimator):
            own.values[:] = own.estimator.complete([each.values for each in found])
        if (empty := strata.counted(metric.mask) <= strata.weightless(metric.mask)).any():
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


def _by_route(sample: Sample, request: Request, replicates: range) -> Evaluation:
    """Arms with few distinct rows get their replicates by that shortcut, and the rest as usual."""
    route = choose_route(sample, request, replicates)
    leaves_out = request.leaves_out and replicates.start == 0
    if route.distinct is None:
        found = _on_route(sample, request, route, replicates, leaves_out)
        return Evaluation(found, found[0].estimator.sample)
    shortcut = _on_route(route.distinct, request, Route(()), replicates)
    taken = route.distinct.size > 0
    sampler = replace(sample.sampler, draws=sample.sampler.draws * ~taken[sample.layout.arm])
    rest = replace(sample, sampler=sampler)
    if not (leaves_out or sample.size[~taken].any()):
        return Evaluation(shortcut, rest)
    found = _on_route(rest, request, route, replicates, leaves_out)
    for own, other in zip(found, shortcut, strict=True):
        own.values[taken] = other.values[taken]
        seen = other.estimator.failures.items()
        own.estimator.failures = {
            k: v for k, v in own.estimator.failures.items() if not taken[k[0]]
        }
        own.estimator.failures |= dict(seen)
        if own.errors is not None and other.errors is not None:
            own.errors[taken] = other.errors[taken]
    return Evaluation(found, rest)


def _on_route(
    sample: Sample, request: Request, route: Route, replicates: range, leaves_out: bool = False
) -> list[Found]:
    """Every metric's results, with the bands of quantiles widened until all ranks fall in them."""
    widening = 1.0
    while True:
        context = Context(
            sample,
            request.metrics,
            drawn=[metric for metric in request.metrics if metric not in route.copied],
            leave_out=leaves_out,
            studentizes=request.studentizes,
            by_ranks=route.by_ranks,
            widening=widening,
        )
        try:
            found = _estimates(context, replicates, request.draws_items and not request.sample_size)
            if leaves_out:
                _add_jackknife(found, context, request)
            return found
        except OutsideBandError:
            widening *= 4
        finally:
            context.estimators.clear()  # A cycle would keep the sample, and its files, alive.


def _estimates(context: Context, replicates: range, projects: bool) -> list[Found]:
    """The estimates and replicates: from sums and hits, then from copies, then derived ones."""
    for metric in context.metrics:
        context.estimators.append(metric.statistic.estimator(metric, context))
    sample = context.sample = context.sample.settled(context.features)
    correlates = context.correlates and bool(sample.layout.with_baseline.any())
    found = []
    for estimator in context.estimators:
        own = Found(estimator, np.full((*estimator.labels.shape, 1 + len(replicates)), np.nan))
        own.errors = own.values.copy() if context.studentizes else None
        own.correlations = own.values.copy() if correlates else None
        if projects and is_called(estimator.metric):
            own.projection = np.full(estimator.labels.shape, None, object)
        found.append(own)
    cells = max(len(sample.layout.arm), sample.arms) * (1 + correlates)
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
