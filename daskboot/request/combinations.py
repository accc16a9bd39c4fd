"""Options that cannot be honoured together. None is ever ignored."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from daskboot.errors import DaskbootError
from daskboot.request.record import KERNELS, Request
from daskboot.samples.sampler import Weights


def check_combination(request: Request) -> None:
    """Raise the first conflict among the options."""
    for message in _conflicts(request):
        raise DaskbootError(message)


def accepts(request: Request, **changes: Any) -> bool:
    """Whether the call would be accepted with these changes, which a note may then advise."""
    return next(_conflicts(replace(request, **changes)), None) is None


def _conflicts(request: Request) -> Iterator[str]:
    for conflicts in (_groups, _statistics, _sizes, _scheme, _tests, _algorithm):
        yield from conflicts(request)


def _statistics(r: Request) -> Iterator[str]:
    for metric in r.metrics:
        statistic = metric.statistic
        columns = len(metric.columns) + (r.has_auxiliary and statistic.reads == "rows")
        if conflict := statistic.conflict(columns, metric.weighted):
            yield conflict
        yield from filter(None, map(statistic.interval_conflict, r.intervals))
        if r.scheme.gives > statistic.takes:
            yield (
                f'"{statistic.name}" cannot take the weights that {r.scheme.name} gives the rows. '
                "Use a statistic made of sums, or another scheme."
            )
        if statistic.takes_hits and r.has_auxiliary:
            yield "from_weights weighs the rows of one table, and not those of auxiliary data."
        if statistic.takes_hits and r.scheme.relabels(r) is not None:
            yield "from_weights makes no copies of a unit to relabel. Leave out relabel."
        if statistic.classes is not None and "fitted" in r.scheme.roles:
            yield f'Residuals would not keep the two classes of "{statistic.name}". Use "iid".'
        grows = any(r.metrics[place].statistic.extensive for place in metric.inputs)
        if grows and r.sample_size is not None:
            yield (
                f'"{metric.key}" is derived from a sum, which sample_size would change. '
                "Derive it from means, or leave out sample_size."
            )
        follows = metric.key is None or metric.columns[0] == 0
        if r.scheme.recombines(r) and not (follows and r.columns.count(r.columns[0]) == 1):
            yield (
                f'Only one column moves under {r.scheme.name}, here "{r.columns[0]}". '
                "Let every metric have it first and read it alike, or make a call for each."
            )
        if r.scheme.tests and r.between is None and statistic.symmetric:
            yield (
                f'Permuting a column does not change its "{statistic.name}". Name the groups with '
                'between, or use a statistic of two columns such as "corr".'
            )


def _groups(r: Request) -> Iterator[str]:
    if r.between is None and (r.baseline is not None or r.contrast != "difference"):
        yield "baseline and contrast compare the levels of a column. Name it with between."
    if not r.has_auxiliary:
        return
    if r.reads != {"rows"}:
        yield (
            "auxiliary data goes to a function, and a named statistic would not use it. "
            "Pass a function that takes its columns too, or compare groups with between."
        )
    if r.between is not None:
        yield "auxiliary cannot be combined with between. Use by for the levels, or drop one."
    if r.scheme.name not in ("iid", "balanced"):
        yield f'auxiliary data cannot be resampled by {r.scheme.name}. Use "iid" or "balanced".'
    if r.sample_size is not None:
        yield "Each auxiliary data set keeps its own size. Leave out sample_size."


def _sizes(r: Request) -> Iterator[str]:
    if r.sample_size is None:
        if r.rescale:
            yield "rescale adjusts for a smaller or larger resample. Give sample_size too."
        return
    if not r.scheme.any_size:
        yield (
            f"The scheme {r.scheme.name} keeps each stratum's size. Leave out sample_size, "
            'or use scheme="iid".'
        )
    if r.within:
        yield "Groups of within each keep their own size. Leave out sample_size, or use by."
    extensive = any(metric.statistic.extensive for metric in r.metrics)
    if extensive and not r.rescale and r.intervals != ("percentile",):
        yield (
            "A sum of sample_size rows is not on the scale of the whole stratum's sum. "
            'Pass rescale=True, or use the "percentile" interval.'
        )


def _scheme(r: Request) -> Iterator[str]:
    scheme = r.scheme
    if r.method == "jackknife" and not scheme.independent:
        yield (
            'The jackknife leaves out rows or units. Use "iid", Units or Survey, '
            f"not {scheme.name}."
        )
    for kind in r.intervals:
        if kind not in scheme.intervals:
            yield (
                f'The interval "{kind}" does not suit the scheme {scheme.name}. '
                f"Use {_either(scheme.intervals)}."
            )
    if scheme.gives > Weights.COUNTS and (r.method == "resamples" or r.studentizes):
        yield (
            f"The scheme {scheme.name} weighs the rows and makes no copies of them, which "
            'resamples and the "studentized" interval need. Use another scheme.'
        )
    yield from scheme.conflicts(r)
    if r.percentile_method != "linear" and r.intervals == ("normal",):
        yield 'The "normal" interval reads no percentiles. Leave out percentile_method.'


def _tests(r: Request) -> Iterator[str]:
    if r.method == "bootstrap" and r.scheme.tests and (r.null is not None or r.simultaneous):
        yield (
            "The interval of permutations is that of the null distribution. For p-values, and "
            "for simultaneous ones, use permutation_test."
        )
    if r.simultaneous and {"bc", "bca"} & set(r.intervals):
        yield (
            'Simultaneous limits lie a number of standard errors from the estimate, so "bc" and '
            '"bca" have none. Use the default'
            + ', or "studentized", which allows for skew' * ("studentized" in r.scheme.intervals)
            + "."
        )
    if r.simultaneous and r.percentile_method != "linear":
        yield "Simultaneous limits read no percentiles of a row. Leave out percentile_method."


def _algorithm(r: Request) -> Iterator[str]:
    if r.algorithm == "auto":
        return
    if not (r.scheme.takes_kernels if r.algorithm in KERNELS else r.scheme.name == "iid"):
        yield (
            f'The algorithm "{r.algorithm}" draws independent rows, and does not suit the scheme '
            f'{r.scheme.name}. Use algorithm="auto".'
        )
    if r.algorithm in KERNELS:
        return
    if r.method == "resamples":
        yield f'"{r.algorithm}" only writes out the draws of a kernel. Use "auto", "opdy" or "a48".'
    if any(metric.weighted for metric in r.metrics):
        yield f'"{r.algorithm}" joins the draws to values alone, not to weights. Use "auto".'
    derives = r.reads != {"sums"} and any(metric.inputs for metric in r.metrics)
    if derives or any(metric.mask for metric in r.metrics):
        yield f'"{r.algorithm}" cannot keep the metrics of this dict apart. Use "auto".'
    if r.has_auxiliary:
        yield f'"{r.algorithm}" joins the draws to one table, not to auxiliary data. Use "auto".'
    if r.within and "rows" in r.reads:
        yield (
            f'"{r.algorithm}" cannot keep the groups of within in their places for a function. '
            'Use "auto" or "opdy".'
        )
    if r.algorithm == "hthi" and r.reads != {"sums"}:
        yield (
            '"hthi" keeps only running sums, so it cannot sort the rows or call a function. '
            'Use "htps" or "auto".'
        )


def _either(choices: tuple[str, ...]) -> str:
    quoted = [f'"{choice}"' for choice in choices]
    return " or ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
