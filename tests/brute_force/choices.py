"""Random requests. Each is valid by the docs, so a refusal can only be due to its data."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace

from tests.brute_force.definitions import DERIVED, STATISTICS
from tests.brute_force.draws import SAME_ROWS_AS
from tests.brute_force.intervals import INTERVALS
from tests.brute_force.requests import Metric, Request, Scheme
from tests.brute_force.routes import ROUTES

METHODS = {"bootstrap": 0.66, "jackknife": 0.18, "permutation_test": 0.16}
ALL_METHODS = tuple(METHODS)
BOOTSTRAP = ("bootstrap",)
WITHOUT_JACKKNIFE = ("percentile", "basic", "normal", "bc")
AGGREGATES = ["sum", "mean", "min", "max", "count", "first"]
NOT_NUMBERS = {"grade", "dose", "date"}
LABELS = {
    "yes": {"label": "answer", "guess": "guessed_answer"},
    "no": {"label": "answer", "guess": "guessed_answer"},
    1: {"label": "sign", "guess": "guessed_sign"},
    -1: {"label": "sign", "guess": "guessed_sign"},
}
"""For each value of `positive`, the columns that take the place of those of 0 and 1."""


# Schemes


@dataclass(frozen=True)
class SchemeChoice:
    make: Callable
    """From a random generator to the argument `scheme`."""
    share: float = 1
    methods: tuple[str, ...] = BOOTSTRAP
    intervals: tuple[str, ...] = tuple(INTERVALS)
    refuses: tuple[str, ...] = ()
    """Names in `OPTIONS`."""


def _blocks(name, rng):
    options = {"block_length": rng.choice([1, 2, 3])}
    if rng.random() < 0.5:
        options["order_by"] = "time"
    if name == "Stationary":
        options["wrap"] = rng.random() < 0.5
    return Scheme(name, **options)


def _block_choice(name):
    return SchemeChoice(lambda rng: _blocks(name, rng), 0.5, intervals=WITHOUT_JACKKNIFE)


def _survey_choice(share, *designs):
    return SchemeChoice(
        lambda rng: Scheme("Survey", **rng.choice(designs)),
        share,
        ("bootstrap", "jackknife"),
        (*WITHOUT_JACKKNIFE, "bca"),
        ("within", "sample_size", "where"),
    )


def _residuals_choice(inner, *refuses):
    return SchemeChoice(
        lambda rng: Scheme("Residuals", fitted="fitted", scheme=inner(rng)),
        0.6,
        intervals=WITHOUT_JACKKNIFE,
        refuses=("sample_size", *refuses),
    )


SCHEMES = {
    "iid": SchemeChoice(lambda rng: "iid", 7, ALL_METHODS),
    "balanced": SchemeChoice(lambda rng: "balanced", 1.5, refuses=("sample_size",)),
    "Units": SchemeChoice(lambda rng: Scheme("Units", column="user"), 4, ALL_METHODS),
    "Units of two columns": SchemeChoice(
        lambda rng: Scheme("Units", column=["household", "member"]), 1, ALL_METHODS
    ),
    "Units with aggregate": SchemeChoice(
        lambda rng: Scheme("Units", column="user", aggregate=rng.choice(AGGREGATES)), 2, ALL_METHODS
    ),
    "Survey": _survey_choice(
        3, {"psu": "psu", "strata": "zone"}, {"psu": "psu"}, {"strata": "zone"}
    ),
    "Survey of two columns": _survey_choice(
        1, {"psu": ["psu", "side"], "strata": "zone"}, {"psu": "psu", "strata": ["zone", "wave"]}
    ),
    "Stationary": _block_choice("Stationary"),
    "MovingBlock": _block_choice("MovingBlock"),
    "CircularBlock": _block_choice("CircularBlock"),
    "SimpleBlock": _block_choice("SimpleBlock"),
    "Residuals": _residuals_choice(lambda rng: rng.choice(["iid", "balanced"])),
    "Residuals in blocks": _residuals_choice(lambda rng: _blocks("CircularBlock", rng)),
    "wild Residuals": _residuals_choice(lambda rng: "wild", "within"),
    "permutation": SchemeChoice(
        lambda rng: "permutation",
        0.6,
        intervals=("percentile",),
        refuses=("sample_size", "null", "simultaneous"),
    ),
}


# Metrics


def _suits(request, metric):
    statistic, scheme = metric.statistic, request.scheme
    if statistic.weights == ("refused" if request.is_weighted else "needed"):
        return False
    if "grade" in metric.columns and not request.keeps_categories:
        return False
    if "aggregate" in scheme.options:
        has_labels = statistic.classes or "label" in metric.columns
        if has_labels or NOT_NUMBERS & set(metric.columns):
            return False
    if scheme.name == "Residuals":  # `fitted` is that of y, which may become negative.
        return metric.columns[0] == "y" and metric.name != "of_means"
    return not request.moves_first_column or (len(metric.columns) > 1 and statistic.reads_pairs)


def _candidates(request):
    metrics = [
        Metric(name, tuple(columns))
        for name, statistic in STATISTICS.items()
        for columns in statistic.columns
    ]
    return [metric for metric in metrics if _suits(request, metric)]


def _pick(rng, candidates):
    """Each statistic is as likely as any other, however many columns suit it."""
    name = rng.choice(list(dict.fromkeys(metric.name for metric in candidates)))
    return rng.choice([metric for metric in candidates if metric.name == name])


def _list_of_metrics(rng, candidates):
    first = _pick(rng, candidates)
    alike = [metric for metric in candidates if metric.columns == first.columns]
    metrics = list(dict.fromkeys([first, *(_pick(rng, alike) for _ in range(rng.randrange(3)))]))
    columns = first.columns
    if all(metric.statistic.each_column for metric in metrics) and rng.random() < 0.3:
        columns = dict.fromkeys([*columns, rng.choice(["y", "price"])])
        if all(Metric(first.name, (name,)) in candidates for name in columns):
            return [Metric(metric.name, (name,)) for name in columns for metric in metrics]
    return metrics


def _dict_of_metrics(rng, candidates, request):
    first = _pick(rng, candidates)
    if request.moves_first_column:
        candidates = [
            metric
            for metric in candidates
            if metric.columns[0] == first.columns[0]
            and bool(metric.statistic.classes) == bool(first.statistic.classes)
        ]
    metrics = [replace(first, key="a"), replace(_pick(rng, candidates), key="b")]
    are_single = not any(metric.statistic.labels or metric.name == "ols" for metric in metrics)
    if are_single and rng.random() < 0.5:
        metrics.append(Metric(rng.choice(list(DERIVED)), key="c"))
    return metrics


def _choose_metrics(rng, request):
    candidates = _candidates(request)
    if rng.random() < 0.3:  # Often enough for `studentized` to be common.
        candidates = [metric for metric in candidates if metric.statistic.kind == "sums"]
    if rng.random() < 0.35:
        request.metrics = _dict_of_metrics(rng, candidates, request)
        request.features.add("dict")
    else:
        request.metrics = _list_of_metrics(rng, candidates)
    if _kinds(request) == {"quantile"} and request.method == "bootstrap":
        # Quantiles alone would take a shortcut, which draws other rows.
        key = "d" if request.is_dict else None
        columns = request.columns[:1] if request.is_dict else request.columns
        request.metrics += [Metric("mean", (name,), key) for name in columns]
    request.features |= {metric.name for metric in request.metrics}
    request.features |= NOT_NUMBERS & set(request.columns)


def _kinds(request):
    return {metric.statistic.kind for metric in request.inputs}


def _grows(request):
    return any(metric.statistic.grows for metric in request.inputs)


# Options


@dataclass(frozen=True)
class Option:
    chance: float | Callable
    """The chance that a request gets it, or a function from the request so far to that."""
    choose: Callable
    """From a random generator and the request so far to the argument's value."""
    methods: tuple[str, ...] = ALL_METHODS


def _one_of(*values):
    return lambda rng, request: rng.choice(values)


def _given(name, chance):
    return lambda request: chance * (name in request.options)


def _chance_of_between(request):
    if request.permutes and request.scheme.name == "Units":
        return 0.7 if "aggregate" in request.scheme.options else 1
    return 0.65 if request.permutes else 0.4


def _weights(rng, request):
    return "user_weight" if "aggregate" in request.scheme.options else "weight"


def _chance_of_sample_size(request):
    derived_from_a_sum = _grows(request) and request.inputs != request.metrics
    return 0.25 * ("within" not in request.options and not derived_from_a_sum)


def _has_exact_formula(request):
    """For se and se*. Nested resamples cannot be had from `resamples`.

    `from_means` is differentiated numerically. Its slope in the total weight is right only to about
    1e-8, so that total must not vary.
    """
    total_varies = request.is_weighted or request.is_dict or request.scheme.name == "Units"
    return _kinds(request) == {"sums"} and not ("of_means" in request.features and total_varies)


def _intervals(rng, request):
    options = request.options
    if _grows(request) and "sample_size" in options and "rescale" not in options:
        return ["percentile"]
    kinds = list(_scheme_choice(request).intervals)
    if not _has_exact_formula(request):
        kinds = [kind for kind in kinds if kind != "studentized"]
    if "simultaneous" in options:
        kinds = [kind for kind in kinds if kind not in ("bc", "bca")]
    return [kind for kind in kinds if rng.random() < 0.6] or kinds[:1]


def _chance_of_percentile_method(request):
    return 0.2 * (
        "simultaneous" not in request.options and request.options["interval"] != ["normal"]
    )


def _chance_of_positive(request):
    reads_labels = [metric for metric in request.inputs if {"label", "guess"} & set(metric.columns)]
    return 0.5 * (bool(reads_labels) and all(metric.statistic.classes for metric in reads_labels))


def _positive(rng, request):
    positive = rng.choice(list(LABELS))
    request.metrics = [
        replace(metric, columns=tuple(LABELS[positive].get(name, name) for name in metric.columns))
        for metric in request.metrics
    ]
    return positive


def _algorithm(rng, request):
    """The five that write out their draws take only plain requests, and no checkpoint."""
    is_plain = not (request.is_weighted or request.is_dict or request.route == "resumed")
    if not is_plain or ("within" in request.options and "function" in _kinds(request)):
        return rng.choice(["opdy", "a48"])
    kinds = _kinds(request)
    return rng.choice([name for name in SAME_ROWS_AS if name != "hthi" or kinds == {"sums"}])


DESIGN_OPTIONS = {
    "by": Option(0.45, _one_of("region", "region", "plan", ["plan", "region"])),
    "within": Option(0.3, _one_of("site", "site", ["site", "side"])),
    "between": Option(_chance_of_between, _one_of("arm")),
    "baseline": Option(_given("between", 0.3), _one_of("old", "new")),
    "contrast": Option(_given("between", 0.5), _one_of("ratio", "relative")),
    "weights": Option(0.35, _weights),
    "where": Option(0.08, _one_of("time >= 4", "site != 7")),
}
"""These are chosen before the metrics, which must suit them."""

RANDOM = ("bootstrap", "permutation_test")
INFERENCE_OPTIONS = {
    "positive": Option(_chance_of_positive, _positive),
    "seed": Option(1, lambda rng, request: rng.randrange(1000), RANDOM),
    "n_resamples": Option(1, _one_of(19, 24, 40), RANDOM),
    "sample_size": Option(_chance_of_sample_size, _one_of(4, 11, 50), BOOTSTRAP),
    "rescale": Option(_given("sample_size", 0.6), _one_of(True), BOOTSTRAP),
    "alternative": Option(0.35, _one_of("less", "greater"), RANDOM),
    "simultaneous": Option(0.2, _one_of(True), RANDOM),
    "interval": Option(1, _intervals, BOOTSTRAP),
    "confidence_level": Option(0.7, _one_of(0.5, 0.8, 0.9), BOOTSTRAP),
    "null": Option(0.65, _one_of(0, 0, 0.5, 1, 1, 2.5), BOOTSTRAP),
    "percentile_method": Option(
        _chance_of_percentile_method,
        _one_of("averaged_inverted_cdf", "median_unbiased", "weibull", "lower"),
        BOOTSTRAP,
    ),
    "algorithm": Option(
        lambda request: 0.3 * (request.scheme.name == "iid"), _algorithm, BOOTSTRAP
    ),
}

OPTIONS = DESIGN_OPTIONS | INFERENCE_OPTIONS


def _scheme_choice(request):
    return next(SCHEMES[name] for name in SCHEMES if name in request.features)


def _choose_options(rng, request, options):
    for name, option in options.items():
        if request.method not in option.methods or name in _scheme_choice(request).refuses:
            continue
        if rng.random() < (option.chance(request) if callable(option.chance) else option.chance):
            request.options[name] = option.choose(rng, request)
            request.features.add(name)


def _by_share(rng, shares):
    return rng.choices(list(shares), list(shares.values()))[0]


def random_request(number):
    rng = random.Random(number)
    method = _by_share(rng, METHODS)
    route = _by_share(rng, {name: route.share for name, route in ROUTES.items()})
    scheme = _by_share(
        rng, {name: choice.share for name, choice in SCHEMES.items() if method in choice.methods}
    )
    request = Request(method, number, route, features={method, route, scheme})
    request.options["scheme"] = SCHEMES[scheme].make(rng)
    _choose_options(rng, request, DESIGN_OPTIONS)
    _choose_metrics(rng, request)
    _choose_options(rng, request, INFERENCE_OPTIONS)
    request.features |= set(request.options.get("interval", []))
    return request


FEATURES = {
    *METHODS,
    *ROUTES,
    *SCHEMES,
    *STATISTICS,
    *DERIVED,
    *OPTIONS,
    *INTERVALS,
    *NOT_NUMBERS,
    "dict",
}
"""What the requests of a sweep must include between them."""
