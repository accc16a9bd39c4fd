"""What every statistic has. A statistic is a record, and an estimator applies it to a sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import combinations_with_replacement
from operator import mul
from typing import Any, Literal, NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.meaning import Coding, MeaningOf
from daskboot.samples.copies import sample_of
from daskboot.samples.features import Features, Items, Term, kish_size
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, Columns, Parts
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Weights
from daskboot.statistics.classes import Classes

Form = Literal["sums", "ranks", "passes", "hits", "rows"]
"""From the least demanding. The first three can be merged from many tasks."""
Labels = tuple[str, ...]
Notes = Iterator[tuple[Any, Any]]
"""Pairs of a text, or a text for each line, and a mask of the lines that it applies to."""
OnCopies = Callable[[Sequence[Batch]], Array]
"""From copied resamples of the data and of any auxiliary data to values: (labels, resamples)."""
Deviations = Callable[[Items], Array]
"""How far the estimate moves when each item is left out: shape (labels, items)."""

NO_SPREAD = "a column has only one value in a resample"


class Cost(NamedTuple):
    """Rough nanoseconds of one core, and bytes."""

    per_row: float
    per_draw: float
    bytes_per_row: float


class Statistic(ABC):
    name: str
    arity: int | None
    """How many columns it takes; None for all that are given."""
    usage = "[a, b]"
    reads: Form
    """The form of a resample that it wants."""
    extensive = False
    """Whether it grows with the number of rows, as a sum does."""
    has_powers = False
    """Whether it multiplies values together, which may overflow."""
    symmetric = False
    """Whether it stays the same when one of its columns is permuted."""
    by_ranks = False
    """Whether it is made of a few order statistics."""
    needs_dtypes = False
    """Whether `with_types` must be told the type that pandas would give each column."""
    takes_hits = False
    """Whether it is a function that gets the original rows and their hits, if there are hits."""
    gains_from_studentizing = False
    """Whether the study of the notes shows that interval to cover better, where one advises it."""
    undefined = ""
    """What is the case when a resample with rows has no value of it."""
    classes: Classes | None = None
    """Given if some of its columns hold one of two classes."""

    @property
    def tail(self) -> float:
        """The share of rows beyond the most extreme quantile that it reads; infinite for none."""
        return np.inf

    @property
    def quick_jackknife(self) -> bool:
        """Whether its leave-one-out values are smooth, and cheap enough for every diagnosis."""
        return self.reads in ("sums", "hits")

    @property
    def leaves_out_copies(self) -> bool:
        """Whether its jackknife computes it afresh for each item, for want of a formula."""
        return self.reads in ("passes", "rows")

    @property
    def takes(self) -> Weights:
        """What a resample may give each item."""
        if self.reads == "sums":
            return Weights.SIGNED
        needs_rows = self.reads == "rows" and not self.takes_hits
        return Weights.COUNTS if needs_rows else Weights.FRACTIONS

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def estimator(self, metric: "Metric", context: "Context") -> "Estimator": ...

    def on_copies(self, metric: "Metric", labels: Labels) -> OnCopies:
        """What computes it on copied resamples. By default, each is a sample of its own."""

        def estimates(batches: Sequence[Batch]) -> Array:
            estimator, resamples = on_its_own(metric, batches[0])
            return estimator.values(resamples)[:, :, 0].T

        return estimates

    def series(self, metric: "Metric", columns: Sequence[Array]) -> Iterator[Array]:
        """What it averages besides the columns themselves, for the choice of a block length."""
        centred = [column - column.mean() for column in columns]
        yield from (a * b for a, b in combinations_with_replacement(centred, 2))

    def sees_only_levels(self, metric: "Metric", columns: Sequence[Array]) -> bool:
        """Whether it turns out, on this data, to average none of those `series` after all."""
        return False

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> Sequence[Coding]:
        """How it reads each of its columns."""
        return ["value"] * len(columns)

    def needs_levels(self, codings: Sequence[Coding]) -> Sequence[int]:
        """Those of its columns whose levels it must be told before it begins."""
        return range(0 if self.classes is None else self.classes.columns)

    def with_types(self, types: Sequence["ColumnType"]) -> "Statistic":
        """The statistic, once it knows what its columns hold in the whole table."""
        if self.classes is None:
            return self
        found = [(own.name, own.levels) for own in types[: self.classes.columns]]
        return self.with_classes(self.classes.settled(self.name, self.usage, found))

    def known_levels(self) -> object:
        """What `with_types` told it of levels, as plain values that a checkpoint can compare."""
        return None

    def with_classes(self, classes: Classes) -> "Statistic":
        other = copy(self)
        object.__setattr__(other, "classes", classes)
        return other

    def public_call(self) -> tuple[str, tuple[Any, ...]] | None:
        """The name and the arguments of the public function that made it."""
        return None

    def caution(self, method: str) -> str:
        """A note for all its rows under this method."""
        return ""

    def permutation_cautions(self) -> Iterator[tuple[str, str | None]]:
        """Notes for a test that permutes its first column, each for one label or for all."""
        yield from ()

    def interval_conflict(self, kind: str) -> str:
        """Why it has no interval of this kind; empty if it has."""
        return ""

    def conflict(self, columns: int, weighted: bool) -> str:
        """Why it cannot take this many columns, or weights; empty if it can."""
        if self.arity in (None, 1, columns):
            return ""
        return (
            f'"{self.name}" is a statistic of two columns, but {columns} '
            f"{'is' if columns == 1 else 'are'} given. Pass columns={self.usage}."
        )


class ColumnType(NamedTuple):
    """What a column is in the whole table."""

    name: Hashable
    dtype: Any = None
    """As pandas has it."""
    levels: dict[float, str] | None = None
    """If the statistic `needs_levels`, the code and text of each value that occurs, in order."""
    rounding: float = 0.0


class Mask(frozenset[int]):
    """Names the column of a batch that marks the rows with a value in all of these columns."""


@dataclass(frozen=True)
class Metric:
    """One statistic of some of a request's columns."""

    statistic: Statistic
    columns: tuple[int, ...]
    name: Hashable
    """What the summary's `column` shows."""
    weighted: bool = False
    """Whether its rows have sampling weights."""
    mask: Mask | None = None
    """Given if the rows that lack its values stay in the sample, where they do not count."""
    key: str | None = None
    """Its name in a dict of metrics."""
    inputs: tuple[int, ...] = ()
    """If it is derived from other metrics, their places among the request's."""

    def shown(self, label: str) -> str:
        """What the summary's `statistic` shows for one of its labels."""
        if self.key is None:
            return label
        name = self.statistic.name
        if label == name or label.startswith(f"{name}["):
            return self.key + label.removeprefix(name)
        return f"{self.key}.{label}"

    @property
    def weights(self) -> tuple[Hashable, ...]:
        """The columns of a batch whose product is how much a row counts."""
        return ("weights",) * self.weighted + (self.mask,) * (self.mask is not None)


def weight_of(weights: Sequence[Hashable], columns: Columns) -> Array | None:
    if not weights:
        return None
    return np.asarray(reduce(mul, [columns[name] for name in weights]), np.float64)


def _weight(metric: Metric, positive: bool, batch: Batch) -> list[Array]:
    weight = weight_of(metric.weights, batch.columns)
    assert weight is not None
    return [weight > 0 if positive else weight]


@dataclass
class Context:
    """What the estimators of one sample share."""

    sample: Sample
    metrics: Sequence[Metric]
    drawn: Sequence[Metric] = ()
    """Those whose replicates will be read from sums and hits."""
    leave_out: bool = False
    """Whether `deviations` are wanted. If not, only quick ones are given, and may be rough."""
    studentizes: bool = False
    by_ranks: bool = False
    """Whether the order-statistic shortcut applies."""
    widening: float = 1.0
    """The factor on the usual width of the bands of quantiles."""
    picks: float = 0.0
    """About how many rows the features pick."""
    bins: int = 0
    """If those are held, how many sums for each replicate stand in for them."""
    shared: dict[Hashable, Any] = field(default_factory=dict)
    estimators: list["Estimator"] = field(default_factory=list)
    """Those that have been made so far, in the order of the metrics."""

    @property
    def correlates(self) -> bool:
        """Whether the standard error of a contrast may need the covariance of its arms."""
        baseline = self.sample.layout.baseline
        contrasts = (baseline != np.arange(len(baseline))).any()
        return self.studentizes and self.sample.of_units and bool(contrasts)

    @cached_property
    def features(self) -> Features:
        return Features(self.sample.of_units, self.sample.sampler.columns)

    @cached_property
    def items(self) -> Parts[Items]:
        """To be read only when every estimator has asked for its features."""
        return self.sample.items(self.features)

    def weight(self, metric: Metric, positive: bool = False) -> Term:
        """The term for how much each row counts, or for whether it counts at all."""
        if not metric.weights:
            return ()
        make, zero = partial(_weight, metric, positive), np.zeros(self.sample.arms)
        return tuple(self.features.inputs((metric.weights, positive), make, [zero]))

    def resamples(self, replicates: range) -> Resamples:
        return Resamples(self.sample, self.features, lambda: self.items, replicates)


class Estimator(ABC):
    """A metric on all the arms of one sample. Values always have an axis of labels."""

    only_bias = False
    """Whether it comes from `for_bias`."""

    def __init__(self, metric: Metric, context: Context) -> None:
        self.metric, self.context = metric, context
        self.labels = np.full((self.sample.arms, 1), metric.statistic.name, object)
        """A line for each arm, padded with "" where it has fewer labels than another."""
        self.notes: dict[str, Array] = {}
        self.raised: dict[int, Exception] = {}
        """What a user's function raised on an arm's own data."""
        self.failures: dict[tuple[int, str], str] = {}
        """By arm and label, why the first replicate that failed did so, if that was seen."""
        self.may_recover = False
        self.mass: int | None = None
        """The feature that is each item's weight, if it has asked for that."""

    @property
    def sample(self) -> Sample:
        return self.context.sample

    def own_labels(self, arm: int) -> Labels:
        """The labels that the arm's own data gave, in their order; none if it gave no value."""
        return tuple(label for label in self.labels[arm] if label)

    def on_copies(self, arm: int) -> OnCopies:
        own = self.own_labels(arm)
        return aligned(self.metric.statistic.on_copies(self.metric, own), own, self.labels[arm])

    def cause(self, arm: int, slot: int, replicate: int) -> str:
        """Why this replicate, which is the first that failed for its label, did so."""
        if seen := self.failures.get((arm, self.labels[arm, slot])):
            return seen
        may_be_empty = bool(self.metric.weights) or self.sample.layout.lead is not None
        causes = [
            self.metric.statistic.undefined,
            "a resample has no row that counts" * may_be_empty,
        ]
        return " or ".join(filter(None, causes)) or "infinite values cancel"

    def effective_size(self) -> Array | None:
        """Kish's number of items in each arm, if they may differ in weight."""
        sample, weights, shared = self.sample, self.metric.weights, self.context.shared
        if not (weights or sample.of_units):
            return None
        if (name := (kish_size, weights)) not in shared:
            shared[name] = (
                sample.effective_size(partial(weight_of, weights) if weights else None)
                if self.mass is None
                else kish_size(self.context.items, [self.mass], sample.arms)[0]
            )
        size: Array = shared[name]
        return size

    def carriers(self) -> Array | None:
        """If items pull on it unequally by design, how many carry each label: (arms, labels)."""
        return None

    @abstractmethod
    def values(self, resamples: Resamples) -> Array:
        """The estimate and the replicates: shape (arms, labels, 1 + replicates)."""

    def errors(self, resamples: Resamples) -> Array:
        """The standard errors of those values, for a statistic that reads sums."""
        raise NotImplementedError

    def correlations(self, resamples: Resamples) -> Array:
        """The correlation of each value with the baseline's, where the two share their draws."""
        raise NotImplementedError

    def background(self, sample: Sample, estimates: Array) -> Array:
        """The deviation when an item of `sample` with no rows in the arm is left out."""
        return np.zeros_like(estimates)

    def for_bias(self) -> "Estimator | None":
        """An estimator whose `deviations` give the jackknife's bias, if this one's do not."""
        return None

    @abstractmethod
    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        """What leaves out items of `sample`, which is the data (0) or an auxiliary data set."""


def aligned(compute: OnCopies, own: Labels, labels: Array) -> OnCopies:
    """What computes an arm's `own` labels, with those laid out as `labels`."""
    if list(own) == list(labels):
        return compute
    places = [own.index(label) if label in own else -1 for label in labels]

    def padded(batches: Sequence[Batch]) -> Array:
        return np.vstack([compute(batches), np.full(len(batches[0].arm), np.nan)])[places]

    return padded


def on_its_own(
    metric: Metric,
    batch: Batch,
    keys: Array | None = None,
    nested: range = range(0),
    **options: Any,
) -> tuple[Estimator, Resamples]:
    """The estimator for a batch of copied resamples, each of which is an arm."""
    context = Context(sample_of(batch, keys), [metric], **options)
    return metric.statistic.estimator(metric, context), context.resamples(nested)
