"""A user's function as the statistic."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.errors import DaskbootError
from daskboot.samples.copies import Arm
from daskboot.samples.features import Items
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, take, value_columns
from daskboot.samples.sample import Sample
from daskboot.statistics.statistic import (
    Context,
    Cost,
    Deviations,
    Estimator,
    Labels,
    Measure,
    Metric,
    Statistic,
)

before_each_call: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)
"""Raises if the replicates are no longer wanted."""
_WANTS_FRAME = r"positional argument|^only integers, slices|^'numpy.ndarray' object has no attr"
_SAME_LABELS = (
    "the copies of a unit share its label, so a function that groups by it would merge them; "
    "pass Units(..., relabel=True), or relabel=False if that is meant"
)


@dataclass(frozen=True)
class Function(Statistic):
    name: str
    call: Callable[..., Any]
    takes_axis: bool
    needs_axis: bool = False
    before_axis: int | None = None
    """How many columns it can take before one would land on `axis`."""
    weights: str | None = None
    """The name under which it takes them."""

    reads, arity, cost = "rows", None, Cost(0, 4.0, 0)

    @classmethod
    def wrap(cls, call: Callable[..., Any]) -> "Function":
        inner, bound = call, set()
        while isinstance(inner, partial):
            bound |= set(inner.keywords)
            inner = inner.func
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            parameters = inspect.signature(call).parameters
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            return cls(name, call, False)
        weights = next(
            (n for n in ("weights", "sample_weight") if n in parameters and n not in bound), None
        )
        if "axis" not in parameters or "axis" in bound:
            return cls(name, call, False, weights=weights)
        axis = parameters["axis"]
        place = list(parameters).index("axis") if axis.kind is axis.POSITIONAL_OR_KEYWORD else None
        return cls(name, call, True, axis.default is axis.empty, place, weights)

    def estimator(self, metric: Metric, context: Context) -> Estimator:
        return FunctionEstimator(metric, context, self)

    def measure(self, metric: Metric, labels: Labels) -> Measure:
        return _Calls(self, metric, labels)

    def conflict(self, columns: int, weighted: bool) -> str:
        if weighted and self.weights is None:
            return (
                f'The rows have weights, and the function "{self.name}" would not see them. '
                "Give it a parameter named weights or sample_weight."
            )
        if self.before_axis is None or columns <= self.before_axis:
            return ""
        return (
            f'A function gets all the columns at once, but "{self.name}" takes {self.before_axis}. '
            "Use a named statistic, which is applied to each column, or one call for each."
        )

    def apply(self, columns: Sequence[Array], weighted: bool, **options: Any) -> Any:
        """Call it. If `weighted`, the last of the columns is the weights."""
        if weighted:
            return self.call(*columns[:-1], **{str(self.weights): columns[-1]}, **options)
        return self.call(*columns, **options)

    def of_sample(self, columns: Sequence[Array], weighted: bool) -> tuple[Labels, Array]:
        """The labels and values for one sample. The function may change the arrays."""
        result = self.apply(columns, weighted, **({"axis": -1} if self.needs_axis else {}))
        if isinstance(result, float):
            return (self.name,), np.array([result])
        names, parts = _labelled(result)
        try:
            if parts is None or np.iscomplexobj(parts) or isinstance(parts, str):
                raise TypeError
            values = np.asarray(parts, np.float64)
            if values.size == 0 or (names is not None and values.size != len(set(names))):
                raise ValueError
        except (TypeError, ValueError):
            raise DaskbootError(
                f'The function "{self.name}" returned {result!r:.80}. It must return a number, '
                "a sequence of numbers, or a dict of numbers with distinct labels."
            ) from None
        if names is None and values.ndim:
            places = (", ".join(map(str, place)) for place in np.ndindex(values.shape))
            names = tuple(f"{self.name}[{place}]" for place in places)
        return names or (self.name,), values.ravel()


def _arguments(metric: Metric, batches: Sequence[Batch]) -> list[tuple[Array, Array]]:
    """The function's columns and then any weights, each with the offsets of the resamples in it."""
    columns, offsets = batches[0].columns, batches[0].offsets
    if metric.mask is not None and not (counted := columns[metric.mask]).all():
        columns, offsets = take(columns, counted), offsets_of(counted)[offsets]
    own = [(columns.get(("fresh", column), columns[column]), offsets) for column in metric.columns]
    own += [(c, batch.offsets) for batch in batches[1:] for c in value_columns(batch.columns)]
    return [*own, (columns["weights"], offsets)] if metric.weighted else own


class _Calls:
    """Calls a function on copied resamples: on a whole batch through `axis`, where that works."""

    def __init__(self, function: Function, metric: Metric, labels: Labels) -> None:
        self._function, self._metric, self._labels = function, metric, labels
        self._batches: bool | None = None if function.takes_axis else False
        """Whether batches give what single calls do; None until that has been tried."""

    def __call__(self, batches: Sequence[Batch]) -> Array:
        arguments, lines = _arguments(self._metric, batches), len(batches[0].arm)
        values = None
        # As many lines as labels would hide a result with its axes the wrong way round.
        usable = self._batches is not False and lines not in (1, len(self._labels))
        if usable and not any(np.ptp(np.diff(offsets)) for _, offsets in arguments):
            values = self._in_one_call([column.reshape(lines, -1) for column, _ in arguments])
        if values is not None and self._batches is None:
            # Some functions take `axis` but also reduce over the whole array somewhere.
            noise = 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0)
            single = self._singly(arguments, 2)
            self._batches = bool(np.allclose(single, values[:2], 0, noise, equal_nan=True))
        return (
            values if values is not None and self._batches else self._singly(arguments, lines)
        ).T

    def _singly(self, arguments: Sequence[tuple[Array, Array]], lines: int) -> Array:
        """The values for the first resamples, NaN where it fails: shape (lines, labels)."""
        function, labels, check = self._function, self._labels, before_each_call.get()
        values = np.full((lines, len(labels)), np.nan)
        columns = [(column, offsets.tolist()) for column, offsets in arguments]
        for line in range(lines):
            check()
            try:
                found, row = function.of_sample(
                    [c[at[line] : at[line + 1]].copy() for c, at in columns], self._metric.weighted
                )
            except MemoryError:
                raise
            except Exception:  # Counted as a failed replicate.
                continue
            if found == labels:
                values[line] = row
            elif not found[0].startswith(f"{function.name}["):
                by_label = dict(zip(found, row, strict=True))
                values[line] = [by_label.get(label, np.nan) for label in labels]
        return values

    def _in_one_call(self, columns: Sequence[Array]) -> Array | None:
        """The values for a whole batch, or None if the function cannot give them."""
        lines, labels = len(columns[0]), self._labels
        before_each_call.get()()
        try:
            names, parts = _labelled(
                self._function.apply([c.copy() for c in columns], self._metric.weighted, axis=-1)
            )
            values = np.asarray(parts, np.float64)
        except MemoryError:
            raise
        except Exception:  # One bad replicate must not fail the rest of its batch.
            return None
        fits = values.shape[-1:] == (lines,) and values.size == lines * len(labels)
        return values.reshape(-1, lines).T if fits and names in (None, labels) else None


class FunctionEstimator(Estimator):
    """Calls the function on each arm's own data, which also shows its labels."""

    def __init__(self, metric: Metric, context: Context, function: Function) -> None:
        super().__init__(metric, context)
        samples = [self.sample, *self.sample.auxiliary]
        found: dict[int, dict[str, float]] = {}
        for arm in np.flatnonzero(np.min([sample.own_size for sample in samples], axis=0)).tolist():
            before_each_call.get()()
            arms = [Arm(sample, arm) for sample in samples]
            arguments = _arguments(metric, [own.observed(own.own) for own in arms])
            if arguments[0][1][-1] == 0:
                continue
            try:
                found[arm] = dict(
                    zip(
                        *function.of_sample([c for c, _ in arguments], metric.weighted), strict=True
                    )
                )
            except MemoryError:
                raise
            except Exception as error:  # Trouble in one stratum is a note.
                note = " ".join(f"the function raised {type(error).__name__}: {error}".split())
                self.notes.setdefault(note[:200], np.zeros(self.sample.arms, bool))[arm] = True
                if type(function) is Function and re.search(_WANTS_FRAME, str(error)):
                    error.args = (
                        f"{error}. A function gets one NumPy array for each column, here "
                        f"{len(arguments)}, and not a frame. For a frame, wrap it in from_frame.",
                    )
                self.raised[arm] = error
        labels_at = self.sample.unit_labels
        if labels_at is not None and not labels_at[1] and labels_at[0] in metric.columns:
            self.notes[_SAME_LABELS] = np.ones(self.sample.arms, bool)
        self._own = {arm: tuple(values) for arm, values in found.items()}
        # Arms are contrasted label by label, so each gets all the labels of its stratum.
        strata = np.arange(self.sample.arms) if self.sample.stratum is None else self.sample.stratum
        of_stratum: dict[int, dict[str, float]] = {}
        for arm, values in found.items():
            of_stratum.setdefault(strata[arm], {}).update(values)
        labels = [list(of_stratum.get(stratum, [function.name])) for stratum in strata.tolist()]
        width = max(map(len, labels))
        self.labels = np.array([own + [""] * (width - len(own)) for own in labels], object)
        self.observed = np.array(
            [
                [found.get(arm, {}).get(name, np.nan) for name in own]
                for arm, own in enumerate(self.labels)
            ]
        )

    def own_labels(self, arm: int) -> Labels:
        return self._own.get(arm, ())

    def values(self, resamples: Resamples) -> Array:
        return self.observed[:, :, None]

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        return leave_out_of_copies(self, self.observed, sample, data_set)


def leave_out_of_copies(
    estimator: Estimator, estimates: Array, sample: Sample, data_set: int
) -> Deviations:
    """The deviations from measuring a copy of the rows without each item in turn."""
    given = [estimator.sample, *estimator.sample.auxiliary]
    samples = [*given[:data_set], sample, *given[data_set + 1 :]]

    def moved(items: Items) -> Array:
        item = items.first + np.arange(len(items)) if items.sharing is None else items.sharing.unit
        deviations = np.zeros((estimator.labels.shape[1], len(items)))
        for number in np.unique(items.arm).tolist():
            if not estimator.own_labels(number) or sample.size[number] < 2:
                continue
            arms, measure = [Arm(own, number) for own in samples], estimator.measure(number)
            batches, arm = [own.observed(own.own) for own in arms], arms[data_set]
            rows = Arm(given[data_set], number).by_item
            owner = arm.first + (rows if arm.item is None else arm.item[rows])
            for line in np.flatnonzero(items.arm == number).tolist():
                batches[data_set] = arm.observed(rows[owner != item[line]])
                deviations[:, line] = measure(batches)[:, 0] - estimates[number]
        return deviations

    return moved


def _labelled(result: Any) -> tuple[Labels | None, Any]:
    """The labels of a dict, named tuple or labelled pandas series, and the values."""
    if isinstance(result, Mapping):
        return tuple(map(str, result)), list(result.values())
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return tuple(result._fields), list(result)
    if hasattr(result, "iloc") and np.ndim(result) == 1:
        return tuple(map(str, result.index)), list(result)
    return None, result
