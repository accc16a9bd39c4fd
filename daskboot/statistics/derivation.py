"""A metric that is worked out from others, replicate by replicate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, get_args

import numpy as np

from daskboot.arrays import Array
from daskboot.errors import DaskbootError, unknown
from daskboot.samples.features import Items, Term
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Weights
from daskboot.statistics.formulas import Formula, require_function
from daskboot.statistics.leaving_out import leave_out_of_copies
from daskboot.statistics.statistic import (
    Context,
    Cost,
    Deviations,
    Estimator,
    Form,
    Metric,
    OnCopies,
    Statistic,
)
from daskboot.statistics.summing import NUDGE, DeltaMethod


def derived(function: Callable[..., Any]) -> Statistic:
    """An entry for a dict of metrics, worked out from those before it.

    `function` gets a mapping from the names in the summary's `statistic` to their values, and
    returns a number or a dict of numbers. It is applied to the estimates and to each replicate,
    before any contrast, and has every interval that those metrics have.

    Examples
    --------
    >>> metrics = {
    ...     "new": (["label", "new_score"], "auc"),
    ...     "old": (["label", "old_score"], "auc"),
    ...     "gain": derived(lambda v: v["new"] - v["old"]),
    ... }
    """
    require_function("derived", function)
    return Derived(function)


@dataclass(frozen=True)
class Derived(Statistic):
    call: Callable[..., Any]
    formula: Formula | None = None
    sources: tuple[Statistic, ...] = ()
    """The statistics of its inputs."""
    names: frozenset[str] | None = None
    """The values that it reads, if a trial could show them all."""
    reads: Form = "sums"
    """The most demanding form that those read."""

    name, arity, cost = "derived", None, Cost(0, 0, 0)
    undefined, takes = "its formula has no value", Weights.SIGNED

    def public_call(self) -> tuple[str, tuple[Any, ...]]:
        return "derived", (self.call,)

    @property
    def tail(self) -> float:
        return min(source.tail for source in self.sources)

    def caution(self, method: str) -> str:
        return next(filter(None, (source.caution(method) for source in self.sources)), "")

    def permutation_cautions(self) -> Iterator[tuple[str, str | None]]:
        for source in self.sources:
            for text, label in source.permutation_cautions():
                if None in (label, self.names) or any(
                    n.endswith(f".{label}") for n in self.names or ()
                ):
                    yield text, None

    def series(self, metric: Metric, columns: Sequence[Array]) -> Iterator[Array]:
        yield from ()  # It averages only what its inputs do.

    def after(self, key: str, earlier: Sequence[Metric]) -> Metric:
        """The metric, once a trial has shown which of the earlier ones it uses."""
        if not earlier:
            raise DaskbootError(
                f'"{key}" is derived from the metrics before it, and there are none. Put it last.'
            )
        used: dict[str, list[int]] = {}
        formula = Formula.of(self.name, self.call, partial(_Trial, key, earlier, used))
        if not used:
            raise DaskbootError(
                f'"{key}" is derived from no other metric. Have it read one, as in '
                f'lambda v: 2 * v["{earlier[0].key}"].'
            )
        # With single numbers it may branch, and read others than it did in the trial.
        places = (
            sorted({p for own in used.values() for p in own})
            if formula.on_arrays
            else range(len(earlier))
        )
        inputs = [earlier[place] for place in places]
        sources = tuple(metric.statistic for metric in inputs)
        reads = max((source.reads for source in sources), key=get_args(Form).index)
        masks = {metric.mask for metric in inputs}
        return replace(
            inputs[0],
            statistic=Derived(
                self.call, formula, sources, frozenset(used) if formula.on_arrays else None, reads
            ),
            columns=tuple(dict.fromkeys(c for metric in inputs for c in metric.columns)),
            mask=masks.pop() if len(masks) == 1 else None,
            key=key,
            inputs=tuple(places),
        )

    def estimator(self, metric: Metric, context: Context) -> Estimator:
        assert self.formula is not None
        return DerivedEstimator(metric, context, self.formula)


@dataclass(frozen=True)
class _Trial(Mapping[str, Any]):
    """Makes up values for the earlier metrics, and notes which are read."""

    key: str
    earlier: Sequence[Metric]
    used: dict[str, list[int]]
    near: Callable[[float], Any]

    def __getitem__(self, name: str) -> Any:
        keys = [str(metric.key) for metric in self.earlier]
        # The labels of a statistic with several values are not known yet.
        places = [p for p, key in enumerate(keys) if key == name] or [
            p for p, key in enumerate(keys) if str(name).startswith((f"{key}.", f"{key}["))
        ]
        if not places:
            raise unknown("earlier metric", name, keys, f'the dict before "{self.key}"')
        self.used[name] = places
        return self.near(0.0)

    def __iter__(self) -> Iterator[str]:
        return (str(metric.key) for metric in self.earlier)

    def __len__(self) -> int:
        return len(self.earlier)


@dataclass(frozen=True)
class _Combination:
    """The formula, on the inputs' values with their labels laid end to end."""

    formula: Formula
    slots: dict[str, Array]
    """Where each name is in each arm, or −1."""

    def __call__(self, values: Array, arm: Array) -> Array:
        """From shape (the inputs' labels, lines, ...) to (labels, lines, ...)."""
        lines, padded = np.arange(len(arm)), np.concatenate([values, np.nan * values[:1]])
        return self.formula({name: padded[at[arm], lines] for name, at in self.slots.items()})

    def moved(self, estimates: Array, parts: Sequence[Deviations], items: Items) -> Array:
        whole = self(estimates, np.arange(estimates.shape[1]))
        values = estimates[:, items.arm] + np.concatenate([part(items) for part in parts])
        deviations: Array = self(values, items.arm) - whole[:, items.arm]
        return deviations


class DerivedEstimator(DeltaMethod):
    """Its values are filled in by `complete`, once all of its inputs' are known."""

    def __init__(self, metric: Metric, context: Context, formula: Formula) -> None:
        super().__init__(metric, context)
        self._inputs = [context.estimators[place] for place in metric.inputs]
        self._arms, self._estimates = np.arange(self.sample.arms), np.empty((0, 0))
        self.labels = np.tile(np.array(formula.labels, object), (len(self._arms), 1))
        slots: dict[str, Array] = {}
        columns = [(own.metric, column) for own in self._inputs for column in own.labels.T]
        for slot, (source, column) in enumerate(columns):
            for label in filter(None, dict.fromkeys(column)):
                slots.setdefault(source.shown(label), self._arms * 0 - 1)[column == label] = slot
        known = all(own.own_labels(arm) for own in self._inputs for arm in self._arms.tolist())
        names = metric.statistic.names if isinstance(metric.statistic, Derived) else None
        self._is_read = np.zeros((len(self._arms), len(columns)), bool)
        for at in (at for name, at in slots.items() if names is None or name in names):
            self._is_read[self._arms[at >= 0], at[at >= 0]] = True
        self._failed = np.empty((0, 0, 0), bool)
        self._combine = _Combination(replace(formula, strict=known), slots)
        if metric.statistic.reads == "sums" and context.studentizes:
            self.add_terms([term for own in self._linear for term in own.terms])

    @property
    def _linear(self) -> list[DeltaMethod]:
        return [own for own in self._inputs if isinstance(own, DeltaMethod)]

    def own_labels(self, arm: int) -> tuple[str, ...]:
        return super().own_labels(arm) * all(own.own_labels(arm) for own in self._inputs)

    def complete(self, values: Sequence[Array]) -> Array:
        """Its values, from those of every metric."""
        inputs = np.hstack([values[place] for place in self.metric.inputs]).swapaxes(0, 1)
        self._estimates, self._failed = inputs[:, :, 0].copy(), np.isnan(inputs[:, :, 1:])
        for own in self._inputs:
            self.notes.update({k: v | self.notes.get(k, False) for k, v in own.notes.items()})
        return self._combine(inputs, self._arms).swapaxes(0, 1)

    def cause(self, arm: int, slot: int, replicate: int) -> str:
        slots = [(own, at) for own in self._inputs for at in range(own.labels.shape[1])]
        for own, at in compress(slots, self._failed[:, arm, replicate] & self._is_read[arm]):
            return own.cause(arm, at, replicate)
        return self.metric.statistic.undefined

    def effective_size(self) -> Array | None:
        sizes = [size for own in self._inputs if (size := own.effective_size()) is not None]
        return np.fmin.reduce(sizes) if sizes else None

    def carriers(self) -> Array | None:
        found = [own.carriers() for own in self._inputs]
        if all(own is None for own in found):
            return None
        pairs = zip(self._inputs, found, strict=True)
        counts = np.hstack(
            [np.full(own.labels.shape, np.inf) if c is None else c for own, c in pairs]
        )
        least = np.where(self._is_read, counts, np.inf).min(axis=1, keepdims=True)
        return np.broadcast_to(least, self.labels.shape)

    def values(self, resamples: Resamples) -> Array:
        if not (self.metric.statistic.reads == "sums" and self.context.studentizes):
            return np.full((*self.labels.shape, 1), np.nan)
        return self._combine(self._stacked("values", resamples), self._arms).swapaxes(0, 1)

    def _stacked(self, step: str, resamples: Resamples) -> Array:
        return np.hstack([getattr(own, step)(resamples) for own in self._inputs]).swapaxes(0, 1)

    def gradient(self, resamples: Resamples) -> dict[Term, Array]:
        """The chain rule, with the formula's own slopes by central differences."""
        values, errors = (self._stacked(step, resamples) for step in ("values", "errors"))
        gradient, slot = dict[Term, Array](), 0
        for own in self._linear:
            inner = own.gradient(resamples)
            for label in range(own.labels.shape[1]):
                step = np.zeros_like(values)
                step[slot] = np.fmax(NUDGE * errors[slot], 1e-9 * np.abs(values[slot]))
                rise = self._combine(values + step, self._arms)
                rise -= self._combine(values - step, self._arms)
                slope = np.where(step[slot] > 0, rise / (2 * step[slot]), 0)
                for term, slopes in inner.items():
                    gradient[term] = gradient.get(term, 0) + slope * slopes[label]
                slot += 1
        return gradient

    def on_copies(self, arm: int) -> OnCopies:
        parts, combine = [own.on_copies(arm) for own in self._inputs], self._combine

        def compute(batches: Sequence[Batch]) -> Array:
            values = np.concatenate([part(batches) for part in parts])
            return combine(values[:, None], np.array([arm]))[:, 0]

        return compute

    def _with_estimates(self) -> Iterator[tuple[Estimator, Array]]:
        """Each input with its estimates, of shape (arms, labels)."""
        cuts = np.cumsum([own.labels.shape[1] for own in self._inputs])[:-1]
        return zip(self._inputs, np.split(self._estimates.T, cuts, axis=1), strict=True)

    def background(self, sample: Sample, estimates: Array) -> Array:
        moved = np.hstack([own.background(sample, part) for own, part in self._with_estimates()]).T
        background: Array = self._combine(self._estimates + moved, self._arms).T - estimates
        return background

    def for_bias(self) -> Estimator | None:
        other = copy(self)
        other._inputs = [own.for_bias() or own for own in self._inputs]
        return None if other._inputs == self._inputs else other

    def deviations(self, sample: Sample, data_set: int, copies: bool = False) -> Deviations:
        """If any input is a function, all read `copies`, so that they leave out the same sets."""
        copies, parts = copies or self.metric.statistic.leaves_out_copies, []
        for own, estimates in self._with_estimates():
            if isinstance(own, DerivedEstimator):
                parts.append(own.deviations(sample, data_set, copies))
            elif copies:
                parts.append(leave_out_of_copies(own, estimates, sample, data_set))
            else:
                parts.append(own.deviations(sample, data_set))
        return partial(self._combine.moved, self._estimates, parts)
