"""From a caller's arguments to a request."""

import secrets
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from daskboot.errors import DaskbootError, brief, unknown, whole_number
from daskboot.request.combinations import check_combination
from daskboot.request.metrics import MetricSpec, of_every_column, with_metrics, with_positive
from daskboot.request.names import Names, Schema, distinct, listed
from daskboot.request.record import ALGORITHMS, Request
from daskboot.schemes import Method, Permutation, Units, find_scheme
from daskboot.schemes.scheme import INTERVALS
from daskboot.statistics import NAMED_STATISTICS, Function, Statistic, find_statistic
from daskboot.statistics.adapters import FromFrame
from daskboot.statistics.derivation import Derived


def make_request(
    method: Method,
    table: Schema,
    columns: Any = None,
    statistic: Any = "mean",
    *,
    by: Any = None,
    within: Any = None,
    between: Any = None,
    baseline: Any = None,
    contrast: str = "difference",
    weights: Any = None,
    positive: Any = None,
    auxiliary: Sequence[Any] = (),
    n_resamples: Any = 2000,
    sample_size: Any = None,
    rescale: Any = False,
    scheme: Any = "iid",
    interval: Any = "percentile",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    null: Any = None,
    simultaneous: Any = False,
    percentile_method: str = "linear",
    algorithm: str = "auto",
    missing: str = "drop",
    seed: Any = None,
) -> Request:
    """Check each argument, then their combination."""
    names = Names(table)
    by, within, arms = names("by", by), names("within", within), names("between", between)
    wanted = _named_metrics(statistic, columns, names) if isinstance(statistic, Mapping) else []
    chosen = _columns(columns, names) or tuple(dict.fromkeys(c for w in wanted for c in w.columns))
    weighing, rules = names("weights", weights), find_scheme(scheme).resolved(names)
    if method == "permutation_test":
        if rules.name != "iid" and not isinstance(rules, Units):
            raise DaskbootError(
                f'A permutation test permutes rows or units. Use "iid" or Units, not {rules.name}.'
            )
        rules = Permutation(rules if isinstance(rules, Units) else None)
    if len(arms) > 1:
        raise DaskbootError("between takes one column. Join the columns into one, or use by.")
    distinct("by, between and within", [*by, *arms, *within])
    if len(weighing) > 1:
        raise DaskbootError(
            "weights takes one column. If these are the factors of one weight, multiply them "
            "first. If they are replicate weights, name only the full weight, and give the design "
            "as scheme=Survey(psu, strata)."
        )
    keys, within = [*by, *arms, *within], rules.within(within)
    named = [*by, *arms, *within, *rules.unit_columns, *rules.roles.values(), *weighing]
    found = [] if wanted or method == "resamples" else _statistics(statistic)
    if not chosen and found and all(isinstance(own, FromFrame) for own in found):
        chosen = tuple(column for column in names.of(table.columns) if column not in (*by, *arms))
        found = [replace(own, takes_all=True) for own in found if isinstance(own, FromFrame)]
    if not chosen and method == "resamples" and not rules.rearranges:
        chosen = tuple(column for column in names.of(table.columns) if column not in keys)
    if not (chosen or wanted):
        chosen = _only_numeric(names, named, any(type(own) is Function for own in found))
    if method == "resamples":  # The weights travel with their rows.
        chosen += tuple(name for name in weighing if name not in chosen)
    if isinstance(confidence_level, bool) or not (
        isinstance(confidence_level, Real) and 0 < float(confidence_level) < 1
    ):
        raise DaskbootError(
            f"confidence_level must lie between 0 and 1, such as 0.95, not {confidence_level!r}."
        )
    for option, value in (("rescale", rescale), ("simultaneous", simultaneous)):
        if not isinstance(value, bool | np.bool_):
            raise DaskbootError(f"{option} must be True or False, not {value!r}.")
    kinds = tuple(_choice("interval", kind, INTERVALS) for kind in listed("interval", interval))
    distinct("interval", kinds)
    request = Request(
        method=method,
        columns=chosen,
        codings=tuple("value" for _ in chosen),
        metrics=(),
        weights=weighing[0] if weighing else None,
        by=by,
        within=within,
        between=arms[0] if arms else None,
        baseline=baseline,
        contrast=_choice("contrast", contrast, ("difference", "ratio", "relative")),
        has_auxiliary=bool(auxiliary),
        n_resamples=0 if method == "jackknife" else whole_number("n_resamples", n_resamples),
        sample_size=None if sample_size is None else whole_number("sample_size", sample_size),
        rescale=bool(rescale),
        scheme=rules,
        intervals=kinds if method == "bootstrap" else (),
        confidence_level=float(confidence_level),
        alternative=_choice("alternative", alternative, ("two-sided", "less", "greater")),
        null=_null(null),
        simultaneous=bool(simultaneous),
        percentile_method=_percentile_method(percentile_method),
        algorithm=_choice("algorithm", algorithm, ALGORITHMS),
        missing=_choice("missing option", missing, ("drop", "raise")),
        # 48 bits, so that a spreadsheet or JSON reader keeps every digit.
        seed=secrets.randbits(48) if seed is None else whole_number("seed", seed, 0, None),
    )
    if method != "resamples":
        wanted = with_positive(wanted or of_every_column(found, chosen), positive)
        request = with_metrics(request, wanted, table)
    check_combination(request)
    return request


def _columns(columns: Any, names: Names) -> tuple[Hashable, ...]:
    try:
        return names("columns", columns)
    except DaskbootError as error:
        named = isinstance(columns, str) and columns in NAMED_STATISTICS
        if named or callable(columns) or isinstance(columns, Mapping | Statistic):
            hint = "The second argument names the columns: pass a statistic as statistic=."
            raise DaskbootError(f"{error} {hint}") from None
        raise


def _only_numeric(names: Names, named: Sequence[Hashable], function: bool) -> tuple[Hashable, ...]:
    table = names.table
    others = [column for column in names.of(table.columns) if column not in named]
    free = [column for column in others if column in table.numeric]
    if len(free) == 1 or len(others) == 1:  # Reading a lone column will say what is wrong with it.
        return tuple(free or others)
    if free:
        raise DaskbootError(
            f"There are {len(free)} numeric columns in {table.name}: "
            f"{', '.join(map(str, free[:30]))}. Name the ones to use, with columns (--column)."
            + " A function gets them as arrays; for a frame, wrap it in from_frame."
            * function
        )
    raise DaskbootError(
        f"There is no numeric column to resample in {table.name}. Name one with columns "
        f"(--column). Columns: {', '.join(map(str, table.columns[:30]))}."
    )


def _statistics(statistic: Any) -> list[Statistic]:
    given = [statistic] if callable(statistic) else listed("statistic", statistic)
    distinct("statistic", given)
    return [find_statistic(item) for item in given]


def _named_metrics(metrics: Mapping[Any, Any], columns: Any, names: Names) -> list[MetricSpec]:
    if not metrics:
        raise DaskbootError("statistic is an empty dict. Give at least one metric.")
    distinct("statistic", [str(key) for key in metrics])
    wanted = []
    for key, entry in metrics.items():
        if isinstance(entry, Derived):
            wanted.append(MetricSpec(entry, (), str(key)))
            continue
        if not isinstance(entry, tuple | list) or len(entry) != 2 or entry[0] is None:
            raise DaskbootError(
                f'The metric "{key}" must be a pair of columns and a statistic, such as '
                f'("price", "mean"), or come from derived. It is {brief(entry)}.'
            )
        own, statistic = names("columns", entry[0]), find_statistic(entry[1])
        if isinstance(statistic, Derived):
            raise DaskbootError(f'derived takes no columns. Write "{key}": derived(...) alone.')
        if statistic.arity == 1 and len(own) > 1:
            raise DaskbootError(
                f'"{statistic.name}" is a statistic of one column, and the metric "{key}" names '
                f"{len(own)}. Give each column a metric of its own."
            )
        wanted.append(MetricSpec(statistic, own, str(key)))
    if columns is not None:
        raise DaskbootError("Each metric of a dict names its own columns. Leave out columns.")
    return wanted


def _null(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise DaskbootError(f"null is the value to test, such as 0, not {brief(value)}.")
    return float(value)


def _choice(kind: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise unknown(kind, value, choices)
    return value.lower()


def _percentile_method(method: Any) -> str:
    try:
        if method != "linear":  # Asking NumPy is a twentieth of a small call's time.
            np.quantile([0.0], 0.5, method=method)
    except (TypeError, ValueError, KeyError):
        raise DaskbootError(
            f"No percentile_method {method!r}. Use a method of numpy.quantile, such as "
            '"linear" or "averaged_inverted_cdf" (the default of SAS).'
        ) from None
    return str(method)
