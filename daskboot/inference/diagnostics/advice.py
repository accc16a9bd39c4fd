"""Which remedies a note may name. It advises only what the call would accept."""

from dataclasses import replace

from daskboot.request import Request
from daskboot.request.combinations import accepts
from daskboot.schemes import Permutation, Survey, Units
from daskboot.schemes.independent import Independent


def can_use(request: Request, interval: str) -> bool:
    return accepts(request, intervals=(interval,))


def can_permute(request: Request) -> bool:
    scheme = request.scheme
    if not isinstance(scheme, Independent | Units) or request.sample_size is not None:
        return False
    permuted = Permutation(scheme if isinstance(scheme, Units) else None)
    return accepts(request, method="permutation_test", scheme=permuted, intervals=(), null=None)


def can_be_survey(request: Request) -> bool:
    """Whether the groups of `within` could be the strata of a survey."""
    scheme = request.scheme
    if not isinstance(scheme, Independent | Units) or scheme.aggregates(request):
        return False
    weighted = tuple(replace(metric, weighted=True) for metric in request.metrics)
    return request.between is None and accepts(request, scheme=Survey(), metrics=weighted)
