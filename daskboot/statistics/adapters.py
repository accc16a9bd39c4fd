"""Functions that take a frame, or the original rows with weights, in place of resampled arrays."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.errors import DaskbootError
from daskboot.kernels.jit import frozen
from daskboot.samples.copies import Arm, as_arms
from daskboot.statistics.formulas import require_function
from daskboot.statistics.functions import Function, FunctionEstimator
from daskboot.statistics.hits import HitEstimator
from daskboot.statistics.statistic import (
    ColumnType,
    Context,
    Estimator,
    Metric,
    Statistic,
)


def from_frame(function: Callable[..., Any]) -> Statistic:
    """A statistic whose function gets each resample as a pandas frame.

    The frame has the `columns` of the call, or by default all but those of `by` and `between`,
    with their types and categories. The function returns what any other may.

    Examples
    --------
    >>> margin = from_frame(lambda frame: frame["profit"].sum() / frame["revenue"].sum())
    """
    require_function("from_frame", function)
    plain = Function.wrap(function)
    return FromFrame(plain.name, function, False, weights=plain.weights)


def from_weights(function: Callable[..., Any]) -> Statistic:
    """A statistic whose function gets the original rows, and how much each counts.

    It is called as `function(*columns, weights=...)`, or with `sample_weight`, as scikit-learn's
    metrics and `fit` are. A weight is the row's hits in this replicate, times any sampling
    weight. No row is copied, so the arrays are read-only.

    Examples
    --------
    >>> mean = from_weights(np.average)
    """
    require_function("from_weights", function)
    plain = Function.wrap(function)
    if plain.weights is None:
        raise DaskbootError(
            f'from_weights passes each row\'s weight by name, and "{plain.name}" would not take '
            "it. Give it a parameter named weights or sample_weight."
        )
    return FromWeights(plain.name, function, False, weights=plain.weights)


@dataclass(frozen=True)
class FromFrame(Function):
    types: tuple[ColumnType, ...] = ()
    takes_all: bool = False
    """Whether it gets every column because none was named."""

    needs_dtypes = True

    def public_call(self) -> tuple[str, tuple[Any, ...]]:
        return "from_frame", (self.call,)

    def with_types(self, types: Sequence[ColumnType]) -> "FromFrame":
        return replace(self, types=tuple(types))

    def known_levels(self) -> object:
        categories = (getattr(own.dtype, "categories", None) for own in self.types)
        return [list(map(str, own)) for own in categories if own is not None]

    def apply(self, columns: Sequence[Array], weighted: bool, **options: Any) -> Any:
        typed = {}
        for (name, dtype, *_), values in zip(self.types, columns, strict=False):
            typed[name] = pd.Series(values, copy=False)
            if dtype is not None and dtype != typed[name].dtype:
                with suppress(TypeError, ValueError):  # Such as decimals, which became floats.
                    typed[name] = typed[name].astype(dtype)
        frame: Any = pd.DataFrame(typed, copy=False)
        return super().apply([frame, *columns[len(self.types) :]], weighted)


@dataclass(frozen=True)
class FromWeights(Function):
    takes_hits = True

    def public_call(self) -> tuple[str, tuple[Any, ...]]:
        return "from_weights", (self.call,)

    def estimator(self, metric: Metric, context: Context) -> Estimator:
        return _WeightsEstimator(metric, context, self)

    def apply(self, columns: Sequence[Array], weighted: bool, **options: Any) -> Any:
        weights = columns[-1] if weighted else np.ones(len(columns[0]))
        return super().apply([*map(frozen, columns[: len(columns) - weighted]), weights], True)


class _WeightsEstimator(HitEstimator, FunctionEstimator):
    def estimates(self) -> Array:
        return self.observed[:, :, None]

    def _of_arm(self, number: int, factor: Array | None) -> Callable[[Array], Array]:
        metric, arm, function = self.metric, Arm(self.sample, number), self.metric.statistic
        assert isinstance(function, Function)
        rows = arm.order
        rows = rows if metric.mask is None else rows[arm.columns[metric.mask][rows]]
        weight = arm.columns["weights"][rows] if metric.weighted else 1.0
        weight = weight if factor is None else weight * factor[arm.span][rows]
        items = arm.first + (rows if arm.item is None else arm.item[rows])
        call = partial(function.call, *(frozen(arm.columns[c][rows]) for c in metric.columns))
        # What is left is a function of the weights alone.
        bound = Function(function.name, call, False, weights=function.weights, turn=function.turn)
        compute = self.calling(bound, Metric(bound, (), "", True), number)
        size = np.array([len(rows)])
        return lambda hits: np.hstack(
            [compute([as_arms({"weights": own[items] * weight}, size)]) for own in hits.T]
        )

    def reader(self) -> Callable[[Array], Array]:
        factor, numbers = self.sample.row_factor, range(self.sample.arms)
        arms = {n: self._of_arm(n, factor) for n in numbers if self.own_labels(n)}

        def read(hits: Array) -> Array:
            values = np.full((*self.labels.shape, hits.shape[1]), np.nan)
            for number, of_hits in arms.items():
                values[number] = of_hits(hits)
            return values

        return read
