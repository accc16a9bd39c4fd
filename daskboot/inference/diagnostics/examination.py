"""What the diagnostics ask of the estimators once those have made the replicates."""

from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.copying import FEW_ITEMS
from daskboot.inference.evaluate import Evaluation
from daskboot.inference.jackknife import influence
from daskboot.request import Request
from daskboot.samples.sample import Sample
from daskboot.schemes import Residuals

_ITEMS_PER_RESAMPLE = 25


class Examined(NamedTuple):
    """Of one metric, with a line for each arm. None, or NaN, where it was not looked at."""

    influence: Array | None = None
    effective: Array | None = None
    """Kish's number of items, if they differ in weight."""
    carriers: Array | None = None


def _affordable(sample: Sample, request: Request) -> Array:
    """The arms in which a pass over the items is quick, or small beside the cost of the draws."""
    most = max(FEW_ITEMS, _ITEMS_PER_RESAMPLE * request.n_resamples)
    arms: Array = sample.size <= np.where(2 * sample.draws >= sample.size, most, FEW_ITEMS)
    return arms


def _weighs_design(request: Request) -> bool:
    """Whether a coefficient's spread comes from its own items alone, so that they must be many."""
    scheme = request.scheme
    shares_residuals = isinstance(scheme, Residuals) and scheme.scheme != "wild"
    return request.method == "bootstrap" and not (scheme.tests or shares_residuals)


def examine(evaluation: Evaluation, request: Request) -> list[Examined]:
    carriers = [
        own.estimator.carriers() if _weighs_design(request) else None for own in evaluation.found
    ]
    sample, influences = evaluation.drawn, [own.influence for own in evaluation.found]
    if not (request.draws_items and (wanted := _affordable(sample, request)).any()):
        return [Examined(own, None, count) for own, count in zip(influences, carriers, strict=True)]
    found = evaluation.on_items(request)
    quick = [p for p, metric in enumerate(request.metrics) if metric.statistic.quick_jackknife]
    if quick and not request.leaves_out:
        items = found[0].estimator.context.items
        sums = influence(sample, items, [found[p] for p in quick], 0, request.divides, wanted)
        for place, own in zip(quick, sums, strict=True):
            influences[place] = own
    sizes = [own.estimator.effective_size() for own in found]
    sizes = [None if own is None else np.where(wanted, own, np.nan) for own in sizes]
    return list(map(Examined, influences, sizes, carriers))
