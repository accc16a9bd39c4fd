"""A user's function as the statistic."""

import inspect
import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.errors import DaskbootError
from daskboot.samples.copies import Arm, as_arms
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, take, value_columns
from daskboot.samples.sample import Sample
from daskboot.statistics.leaving_out import (
    background_of_copies,
    for_bias_of_copies,
    leave_out_of_copies,
)
from daskboot.statistics.returned import as_numbers, is_complex, labelled
from daskboot.statistics.statistic import (
    Context,
    Cost,
    Deviations,
    Estimator,
    Labels,
    Metric,
    OnCopies,
    Statistic,
    aligned,
)
from daskboot.statistics.threads import CallWatch, SharedStateError

before_each_call: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)
"""Raises if the replicates are no longer wanted."""
_WANTS_FRAME = r"positional argument|^only integers, slices|^'numpy.ndarray' object has no attr"
_GAVE_NAN = "the function gives NaN"
_OF_THE_DATA = (ArithmeticError, AssertionError, LookupError, TypeError, ValueError, Warning)
"""Errors that the same resample would bring again."""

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
    """The name of its parameter for weights, if it has one."""
    turn: str = ""
    """If given, the functions that share it are called one at a time in each process."""

    reads, arity, cost = "rows", None, Cost(0, 4.0, 0)
    undefined = "the function raises an error or gives NaN"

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

    def on_copies(self, metric: Metric, labels: Labels) -> OnCopies:
        return _Calls(self, metric, labels)

    def sees_only_levels(self, metric: Metric, columns: Sequence[Array]) -> bool:
        """Whether it gives the same on columns that hold just their mean, or just their median."""
        compute, size = _Calls(self, metric, ()), np.array([len(columns[0])])

        def value(own: Sequence[Array]) -> Array:
            rows = dict(zip(metric.columns, own, strict=True))
            return compute.of_data([as_arms(rows, size)])[1]  # type: ignore[arg-type]

        try:
            whole = value(columns)
            return any(
                np.allclose(value([np.full(size, centre(c)) for c in columns]), whole, 1e-9, 0)
                for centre in (np.mean, np.median)
            )
        except SharedStateError:
            raise
        except Exception:
            return False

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
        names, parts = labelled(result)
        try:
            if parts is None or is_complex(parts) or isinstance(parts, str):
                raise TypeError
            values = as_numbers(parts)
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

    def __init__(
        self,
        function: Function,
        metric: Metric,
        labels: Labels,
        failed: Callable[[str, str], object] = lambda label, cause: None,
    ) -> None:
        self._failed = failed
        self._function, self._metric, self._labels = function, metric, labels
        self._batches: bool | None = None if function.takes_axis else False
        """Whether batches give what single calls do; None until that has been tried."""
        self._given: list[Array] = []
        self._watch = CallWatch(function.call, function.turn)

    def of_data(self, batches: Sequence[Batch]) -> tuple[Labels, Array]:
        """The labels and values for an arm's own rows, or else the function's error."""
        columns = [column for column, _ in _arguments(self._metric, batches)]
        found: list[Labels | Exception] = []

        def call() -> Array:
            try:
                labels, values = self._function.of_sample(
                    [column.copy() for column in columns], self._metric.weighted
                )
            except Exception as error:
                found.append(error)
                return np.full((1, 1), np.nan)
            found.append(labels)
            return values[None]

        values = self._watch(call, is_estimate=True)[0]
        if isinstance(found[0], Exception):
            raise found[0]
        return found[0], values

    def __call__(self, batches: Sequence[Batch]) -> Array:
        arguments, lines = _arguments(self._metric, batches), len(batches[0].arm)
        values = None
        # With as many resamples as labels, a result with its axes swapped would go unnoticed.
        usable = self._batches is not False and lines not in (1, len(self._labels))
        if usable and not any(np.ptp(np.diff(offsets)) for _, offsets in arguments):
            columns = [column.reshape(lines, -1) for column, _ in arguments]
            values = self._watch(partial(self._in_one_call, columns))
            values = values if len(values) else None
        if values is not None and self._batches is None:
            # Some functions take `axis` but also reduce over the whole array somewhere.
            noise = 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0)
            single = self._singly(arguments, 2)
            self._batches = bool(np.allclose(single, values[:2], 0, noise, equal_nan=True))
        if values is None or not self._batches:
            return self._singly(arguments, lines).T
        self._tell(np.isnan(values).any(axis=0), _GAVE_NAN)
        return values.T

    def _tell(self, have_failed: Any, cause: str) -> None:
        for label in compress(self._labels, have_failed):
            self._failed(label, cause)

    def _singly(self, arguments: Sequence[tuple[Array, Array]], lines: int) -> Array:
        """The values for the first resamples, NaN where it fails: shape (lines, labels)."""
        function, labels, check = self._function, self._labels, before_each_call.get()
        values = np.full((lines, len(labels)), np.nan)
        columns = [(column, offsets.tolist()) for column, offsets in arguments]

        def call(line: int) -> Array:
            check()
            try:
                found, row = function.of_sample(
                    [c[at[line] : at[line + 1]].copy() for c, at in columns], self._metric.weighted
                )
            except MemoryError:
                raise
            except Exception as error:  # Counted as a failed replicate.
                causes[line] = _raised(error)
                return failed
            if found == labels:
                return row[None]
            causes[line] = "the function gives other labels than on the data"
            if found[0].startswith(f"{function.name}["):
                return failed
            by_label = dict(zip(found, row, strict=True))
            return np.array([[by_label.get(label, np.nan) for label in labels]])

        failed, causes = np.full((1, len(labels)), np.nan), dict[int, str]()
        for line in range(lines):
            values[line] = self._watch(partial(call, line))
        for line in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            self._tell(np.isnan(values[line]), causes.get(line, _GAVE_NAN))
        return values

    def _in_one_call(self, columns: Sequence[Array]) -> Array:
        """The values for a whole batch, or none if the function cannot give them."""
        lines, labels = len(columns[0]), self._labels
        before_each_call.get()()
        try:
            # Each copy lives until the next, so that the allocator reuses its pages. Otherwise it
            # returns them to the system after every batch, and they fault in again.
            self._given = given = [column.copy() for column in columns]
            names, parts = labelled(self._function.apply(given, self._metric.weighted, axis=-1))
            values = as_numbers(parts)
        except MemoryError:
            raise
        except Exception:  # One bad replicate must not fail the rest of its batch.
            return np.empty(0)
        fits = values.shape[-1:] == (lines,) and values.size == lines * len(labels)
        return values.reshape(-1, lines).T if fits and names in (None, labels) else np.empty(0)


class FunctionEstimator(Estimator):
    """Calls the function on each arm's own data, which also shows its labels."""

    def __init__(self, metric: Metric, context: Context, function: Function) -> None:
        super().__init__(metric, context)
        self._function, samples = function, [self.sample, *self.sample.auxiliary]
        self._watch = CallWatch(function.call, function.turn)
        """Held only so that the function's count of checks lives on from arm to arm."""
        found: dict[int, dict[str, float]] = {}
        for arm in np.flatnonzero(np.min([sample.own_size for sample in samples], axis=0)).tolist():
            before_each_call.get()()
            arms = [Arm(sample, arm) for sample in samples]
            batches = [own.observed(own.own) for own in arms]
            if (arguments := _arguments(metric, batches))[0][1][-1] == 0:
                continue
            try:
                calls = _Calls(function, metric, ())
                found[arm] = dict(zip(*calls.of_data(batches), strict=True))
            except (MemoryError, SharedStateError):
                raise
            except Exception as error:  # Trouble in one stratum is a note.
                note = str(_raised(error))
                self.notes.setdefault(note, np.zeros(self.sample.arms, bool))[arm] = True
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
        strata = self.sample.layout.stratum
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

    def calling(self, function: Function, metric: Metric, arm: int) -> OnCopies:
        """What calls a function for an arm, and keeps the cause of its first failure."""

        def failed(label: str, cause: str) -> None:
            self.failures.setdefault((arm, label), str(cause))
            self.may_recover |= isinstance(cause, _Fault)

        own = self.own_labels(arm)
        return aligned(_Calls(function, metric, own, failed), own, self.labels[arm])

    def on_copies(self, arm: int) -> OnCopies:
        return self.calling(self._function, self.metric, arm)

    def background(self, sample: Sample, estimates: Array) -> Array:
        return background_of_copies(self, estimates, sample)

    def values(self, resamples: Resamples) -> Array:
        return self.observed[:, :, None]

    def for_bias(self) -> Estimator | None:
        return for_bias_of_copies(self)

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        return leave_out_of_copies(self, self.observed, sample, data_set)


class _Fault(str):
    """The cause of a failure that may pass."""


def _raised(error: Exception) -> str:
    text = " ".join(f"the function raised {type(error).__name__}: {error}".split())[:200]
    return text if isinstance(error, _OF_THE_DATA) else _Fault(text)
