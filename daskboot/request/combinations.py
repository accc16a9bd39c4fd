"""Options that cannot be honoured together. None is ever ignored."""

from collections.abc import Iterator

from daskboot.errors import DaskbootError
from daskboot.request.record import KERNELS, Request
from daskboot.schemes.choosers import Independent
from daskboot.statistics import Function, OrderStatistic, SumStatistic


def check_combination(request: Request) -> None:
    """Raise the first conflict among the options."""
    for conflicts in (_functions, _groups, _sizes, _scheme, _permutation, _algorithm):
        for message in conflicts(request):
            raise DaskbootError(message)


def _functions(r: Request) -> Iterator[str]:
    for function in (output.statistic for output in r.outputs):
        most = function.before_axis if isinstance(function, Function) else None
        if most is not None and len(r.columns) + r.has_auxiliary > most:
            yield (
                f'A function gets all the columns at once, but "{function.name}" takes {most}. '
                "Use a named statistic, which is applied to each column, or one call for each."
            )


def _groups(r: Request) -> Iterator[str]:
    if r.between is None and (r.baseline is not None or r.contrast != "difference"):
        yield "baseline and contrast compare the levels of a column. Name it with between."
    if not r.has_auxiliary:
        return
    if r.has(SumStatistic) or r.has(OrderStatistic):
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
    if any(o.extensive for o in r.outputs) and not r.rescale and r.intervals != ("percentile",):
        yield (
            "A sum of sample_size rows is not on the scale of the whole stratum's sum. "
            'Pass rescale=True, or use the "percentile" interval.'
        )


def _scheme(r: Request) -> Iterator[str]:
    scheme = r.scheme
    if r.method == "jackknife" and scheme.name != "iid" and scheme.units is None:
        yield f'The jackknife leaves out rows or units. Use "iid" or Units, not {scheme.name}.'
    for kind in r.intervals:
        if kind not in scheme.intervals:
            yield (
                f'The interval "{kind}" does not suit the scheme {scheme.name}. '
                f"Use {_either(scheme.intervals)}."
            )
    if scheme.mirrors and r.within:
        yield "Wild residuals stay in their rows, so within would change nothing. Leave it out."
    if scheme.units is not None and scheme.units in r.keys:
        yield (
            f'"{scheme.units}" names both the units and the groups, so each group would be one '
            "unit. Remove it from by, between or within."
        )
    if scheme.fitted is not None and scheme.fitted == r.columns[0]:
        yield "The first column is the response, and must differ from fitted. Put it first."
    if r.percentile_method != "linear" and r.intervals == ("normal",):
        yield 'The "normal" interval reads no percentiles. Leave out percentile_method.'


def _permutation(r: Request) -> Iterator[str]:
    if r.scheme.name != "permutation" or r.between is not None:
        return
    for output in r.outputs:
        statistic = output.statistic
        if not isinstance(statistic, Function) and (
            statistic.arity == 1 or statistic.name == "ratio"
        ):
            yield (
                f'Permuting a column does not change its "{statistic.name}". Name the groups with '
                'between, or use a statistic of two columns such as "corr".'
            )


def _algorithm(r: Request) -> Iterator[str]:
    if r.algorithm == "auto":
        return
    if not (r.scheme.chooser is Independent if r.algorithm in KERNELS else r.scheme.name == "iid"):
        yield (
            f'The algorithm "{r.algorithm}" draws independent rows, and does not suit the scheme '
            f'{r.scheme.name}. Use algorithm="auto".'
        )
    if r.algorithm not in KERNELS and r.method == "resamples":
        yield f'"{r.algorithm}" draws the same rows as "opdy". Use that, "a48" or "auto".'
    if r.algorithm not in KERNELS and r.has_auxiliary:
        yield f'"{r.algorithm}" joins the draws to one table, not to auxiliary data. Use "auto".'
    if r.algorithm not in KERNELS and r.within and r.has(Function):
        yield (
            f'"{r.algorithm}" cannot keep the groups of within in their places for a function. '
            'Use "auto" or "opdy".'
        )
    if r.algorithm == "hthi" and (r.has(Function) or r.has(OrderStatistic)):
        yield (
            '"hthi" keeps only running sums, so it cannot give quantiles or call a function. '
            'Use "htps" or "auto".'
        )


def _either(choices: tuple[str, ...]) -> str:
    quoted = [f'"{choice}"' for choice in choices]
    return " or ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
