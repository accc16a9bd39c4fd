"""The cells of the diagnostics' study: data with a known truth, and the call that estimates it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import stats
from scipy.signal import lfilter

import daskboot as db

SETS = 1000
PLAIN = ["percentile", "basic", "normal", "bc"]
WITH_BCA = [*PLAIN, "bca"]
ALL = [*WITH_BCA, "studentized"]


@dataclass
class Family:
    """Laws and sizes. The thresholds are chosen on one family and reported on the other."""

    laws: dict
    rates: tuple
    sizes: tuple
    memory: tuple
    """Coefficients of AR(1) series."""
    grouped: int
    """The rows that are cut into groups of `within`."""


TUNING = Family(
    {
        "normal": stats.norm(5),
        "exponential": stats.expon(),
        "t(5)": stats.t(5, 8),
        "Poisson(3)": stats.poisson(3),
        "lognormal(1)": stats.lognorm(1),
        "lognormal(1.5)": stats.lognorm(1.5),
        "Pareto(1.5)": stats.pareto(1.5),
    },
    (0.01, 0.05, 0.4),
    (10, 20, 30, 50, 100, 300, 1000),
    (0, 0.6, 0.9),
    120,
)
HELD_OUT = Family(
    {
        "uniform": stats.uniform(1),
        "gamma(2)": stats.gamma(2),
        "Laplace": stats.laplace(8),
        "geometric(0.3)": stats.geom(0.3),
        "Weibull(0.7)": stats.weibull_min(0.7),
        "lognormal(1.25)": stats.lognorm(1.25),
        "Pareto(1.3)": stats.pareto(1.3),
    },
    (0.02, 0.1, 0.25),
    (8, 25, 60, 150, 800),
    (0.2, 0.5, 0.8),
    60,
)


@dataclass
class Design:
    """One call. Each of its statistics and intervals is a cell."""

    kind: str
    law: str
    items: int
    make: Callable
    """From a generator, columns with a line for each data set, or one line for all."""
    truths: dict
    intervals: list
    options: dict = field(default_factory=dict)
    statistic: str | None = None
    """Given if the truths are of its labels."""


def _rows(law, n, generator, sets=SETS, **labels):
    return {"x": law.rvs((sets, n), random_state=generator) + 0.0, **labels}


def _pairs(law, n, generator):
    """x = y + noise of the same law: the ratio is 2, the slope 1 and the correlation √½."""
    y, noise = law.rvs((2, SETS, n), random_state=generator) + 0.0
    return {"x": y + noise, "y": y}


def _units(law, sizes, generator):
    unit = np.repeat(np.arange(len(sizes)), sizes)
    effects = _rows(law, len(sizes), generator)["x"][:, unit]
    noise = generator.normal(0, law.ppf(0.75) - law.ppf(0.25), effects.shape)
    return {"x": effects + noise / 2, "unit": unit}


def _weighted(law, n, generator):
    return _rows(law, n, generator, w=generator.lognormal(size=(SETS, n)))


def _series(memory, n, generator):
    return {"x": lfilter([1], [1, -memory], generator.normal(size=(SETS, n + 100)))[:, 100:]}


def _of_rows(name, law, n):
    rows, mean = partial(_rows, law, n), {"mean": law.mean()}
    yield Design("Mean", name, n, rows, mean, ALL)
    quantiles = {"median": law.ppf(0.5), "p90": law.ppf(0.9), "p99": law.ppf(0.99)}
    yield Design("Quantile", name, n, rows, quantiles, PLAIN if n > 300 else WITH_BCA)
    if np.isfinite(law.var()):
        yield Design("Variance", name, n, rows, {"var": law.var(), "std": law.std()}, ALL)
    if n <= 300:
        truths = {"ratio": 2} | ({"corr": 0.5**0.5, "slope": 1} if np.isfinite(law.var()) else {})
        pairs, options = partial(_pairs, law, n), {"columns": ["x", "y"]}
        yield Design("Ratio, correlation, slope", name, n, pairs, truths, ALL, options)


def _of_arms(kind, name, law, n):
    for title, other in (("", n), (" against 500", 500)):
        rows = partial(_rows, law, n + other, arm=np.arange(n + other) < n)
        yield Design(kind, name + title, n, rows, {"mean": 0}, ALL, {"between": "arm"})
    rows = partial(_rows, law, 2 * n, arm=np.arange(2 * n) < n)
    options = {"between": "arm", "contrast": "ratio"}
    yield Design(kind, f"{name}, ratio", n, rows, {"mean": 1}, ALL, options)


def _of_designs(name, law, sizes, grouped):
    mean, two = {"mean": law.mean()}, ["percentile", "studentized"]
    for n in sizes[::2][:3]:
        yield from _of_arms("Two arms", name, law, n)
        yield Design("Weights", name, n, partial(_weighted, law, n), mean, two, {"weights": "w"})
    for n in (3, *sizes[::2][:3]):
        uneven = np.ceil(2 * stats.lognorm(1).ppf((np.arange(n) + 0.5) / n)).astype(int)
        for title, rows in ((name, np.full(n, 3)), (f"{name}, uneven", uneven)):
            make, options = partial(_units, law, rows), {"scheme": db.Units("unit")}
            yield Design("Units", title, n, make, mean, two, options)
    for size in (2, 4, 30):
        rows = partial(_rows, law, grouped, group=np.arange(grouped) // size)
        title = f"{name}, groups of {size}"
        yield Design("`within`", title, grouped, rows, mean, two, {"within": "group"})
    if np.isfinite(law.var()):
        n = sizes[3]
        yield Design(
            "Function", name, n, partial(_rows, law, n, sets=500), {np.std: law.std()}, two[:1]
        )
    yield Design("Mean", name, 6000, partial(_rows, law, 6000, sets=500), mean, two[:1])


def _regression(law, treated, size, generator):
    """200 rows or units, of which some are treated. No predictor has an effect."""
    unit = np.repeat(np.arange(200), size)
    made = _units(law, np.full(200, size), generator)
    return made | {"treated": unit < treated, "z": generator.normal(size=made["x"].shape)}


def _of_regressions(name, law):
    options = {"columns": ["x", "treated", "z"], "scheme": db.Units("unit")}
    for treated in (4, 8, 15, 30, 100):
        make, title = partial(_regression, law, treated, 2), f"{name}, {treated} treated"
        kinds = ["percentile", "studentized"]
        yield Design("`ols`", title, 200, make, {"treated": 0, "z": 0}, kinds, options, "ols")


def designs(family):
    for name, law in family.laws.items():
        for n in family.sizes:
            yield from _of_rows(name, law, n)
        yield from _of_designs(name, law, family.sizes, family.grouped)
    for rate in family.rates:
        name, law = f"Bernoulli({rate})", stats.bernoulli(rate)
        for n in family.sizes:
            yield Design("Proportion", name, n, partial(_rows, law, n), {"mean": rate}, ALL)
        for n in family.sizes[1::2]:
            yield from _of_arms("Two proportions", name, law, n)
    for memory in family.memory:
        for n in family.sizes[2:]:
            make, options = partial(_series, memory, n), {"scheme": db.Stationary()}
            yield Design("Blocks", f"AR({memory})", n, make, {"mean": 0}, PLAIN[:1], options)
    for name, law in family.laws.items():
        yield from _of_regressions(name, law)
