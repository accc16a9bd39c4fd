"""Which form of a resample each metric reads. Only the two shortcuts change the draws."""

from dataclasses import dataclass

from daskboot.request import Request
from daskboot.samples.sample import Sample
from daskboot.schemes.distinct import of_distinct_rows
from daskboot.statistics import Metric


@dataclass(frozen=True)
class Route:
    copied: tuple[Metric, ...]
    """These get copies of the drawn rows. The others read sums, ranks or hits."""
    by_ranks: bool = False
    """The shortcut for a few order statistics."""
    distinct: Sample | None = None
    """The shortcut for few distinct rows, which gives the replicates of this sample's arms."""


def draws_ranks(request: Request) -> bool:
    by_ranks = all(metric.statistic.by_ranks and not metric.weights for metric in request.metrics)
    return (
        _takes_shortcuts(request) and len(request.columns) == 1 and not request.within and by_ranks
    )


def _takes_shortcuts(request: Request) -> bool:
    return request.mergeable and request.scheme.name == "iid" and request.algorithm == "auto"


def choose_route(sample: Sample, request: Request, replicates: range) -> Route:
    if draws_ranks(request):
        return Route((), by_ranks=True)
    # A band has some N/√n rows, so a resample that is much smaller than the data is best sorted.
    size, draws = sample.size + 0.0, sample.draws + 0.0
    small = sample.has_fixed_size and (2 * draws**1.5).sum() < size.sum()

    def is_copied(metric: Metric) -> bool:
        reads = metric.statistic.reads
        nested = request.studentizes and reads != "sums"
        recombined = request.scheme.recombines(request)
        called = reads == "rows" and not metric.statistic.takes_hits
        return called or nested or recombined or (reads == "ranks" and small)

    distinct = of_distinct_rows(sample) if replicates and _takes_shortcuts(request) else None
    return Route(tuple(filter(is_copied, request.metrics)), distinct=distinct)
