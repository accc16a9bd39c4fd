"""A request as plain data, which can be run, or printed as a call to paste."""

from dataclasses import dataclass, field
from functools import lru_cache

import daskboot as db
from tests.brute_force import functions
from tests.brute_force.definitions import DERIVED, STATISTICS
from tests.brute_force.routes import ROUTES, call
from tests.brute_force.tables import awkward_table

IMPORTS = """\
import daskboot as db
from tests.brute_force import functions
from tests.brute_force.routes import call
from tests.brute_force.tables import awkward_table
"""

_cached_table = lru_cache(1)(awkward_table)


class Scheme:
    """Stands for one of daskboot's classes of schemes, called with these options."""

    def __init__(self, name, **options):
        self.name, self.options = name, options

    def __repr__(self):
        return f"db.{self.name}({', '.join(_keywords(self.options))})"

    def build(self):
        return getattr(db, self.name)(**built(self.options))


@dataclass(frozen=True)
class Function:
    """Stands for a name in `functions`."""

    name: str

    def __repr__(self):
        text = f"functions.{self.name}"
        return f"db.derived({text})" if self.name in DERIVED else text

    def build(self):
        function = getattr(functions, self.name)
        return db.derived(function) if self.name in DERIVED else function


def built(argument):
    """The argument, with real schemes and functions in place of what stands for them."""
    if isinstance(argument, dict):
        return {key: built(value) for key, value in argument.items()}
    if isinstance(argument, list | tuple):
        return type(argument)(map(built, argument))
    return argument.build() if isinstance(argument, Scheme | Function) else argument


def listed(names):
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _keywords(options):
    return [f"{name}={value!r}" for name, value in options.items()]


@dataclass(frozen=True)
class Metric:
    name: str
    columns: tuple[str, ...] = ()
    """Empty if it is derived."""
    key: str | None = None

    @property
    def statistic(self):
        return STATISTICS[self.name]

    @property
    def argument(self):
        return Function(self.name) if hasattr(functions, self.name) else self.name


@dataclass
class Request:
    method: str
    table_seed: int
    route: str
    metrics: list[Metric] = field(default_factory=list)
    options: dict = field(default_factory=dict)
    """The arguments but for the data, `columns` and `statistic`."""
    features: set[str] = field(default_factory=set)
    """The names of the entries that were chosen for it."""

    @property
    def scheme(self):
        scheme = self.options.get("scheme", "iid")
        return scheme if isinstance(scheme, Scheme) else Scheme(scheme)

    @property
    def inputs(self):
        """The metrics that are not derived."""
        return [metric for metric in self.metrics if metric.columns]

    def sources(self, metric):
        """The metrics that a derived one reads, or else the metric itself."""
        return [metric] if metric.columns else [m for m in self.metrics if m.key in ("a", "b")]

    @property
    def columns(self):
        return list(dict.fromkeys(name for metric in self.metrics for name in metric.columns))

    @property
    def is_dict(self):
        return self.metrics[0].key is not None

    @property
    def is_weighted(self):
        return "weights" in self.options or self.scheme.name == "Survey"

    @property
    def permutes(self):
        return self.method == "permutation_test" or self.scheme.name == "permutation"

    @property
    def moves_first_column(self):
        return self.scheme.name == "Residuals" or (self.permutes and "between" not in self.options)

    @property
    def keeps_categories(self):
        return ROUTES[self.route].keeps_categories

    def table(self):
        return _cached_table(self.table_seed, self.keeps_categories).copy()

    def arguments(self):
        if self.is_dict:
            statistic = {
                metric.key: (list(metric.columns), metric.argument)
                if metric.columns
                else metric.argument
                for metric in self.metrics
            }
            return {"statistic": statistic} | self.options
        statistic = list(dict.fromkeys(metric.argument for metric in self.metrics))
        return {"columns": self.columns, "statistic": statistic} | self.options

    def run(self):
        return call(getattr(db, self.method), self.table(), self.route, **built(self.arguments()))

    def __str__(self):
        table = f"awkward_table({self.table_seed}, categories={self.keeps_categories})"
        parts = [f"db.{self.method}", table, repr(self.route), *_keywords(self.arguments())]
        return f"{IMPORTS}result = call({', '.join(parts)})"
