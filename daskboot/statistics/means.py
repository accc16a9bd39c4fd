"""A user's statistic that is a function of means, and so runs on the compiled kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.errors import DaskbootError, brief
from daskboot.samples.rows import Batch
from daskboot.statistics.formulas import Formula, formula_of, require_function
from daskboot.statistics.statistic import Context, Cost, Metric, Statistic
from daskboot.statistics.summing import Inputs, N, SumEstimator, Sums


def from_means(features: Callable[..., Any], finish: Callable[..., Any]) -> Statistic:
    """A statistic that is a function of some means. It runs compiled, on data of any size.

    Parameters
    ----------
    features
        Gets one float array for each column, holding some of the rows, and returns a dict with
        one array for each feature. A row's features must depend on that row alone.
    finish
        Gets a dict of the features' means, each an array over replicates, and returns such an
        array or a dict of them. With `weights` the means are weighted.

    Examples
    --------
    >>> geometric_mean = from_means(lambda x: {"log": np.log(x)}, lambda m: np.exp(m["log"]))
    """
    require_function("from_means", features)
    require_function("from_means", finish)
    name = getattr(finish, "__name__", "<lambda>")
    return FromMeans("from_means" if name == "<lambda>" else name, features, finish)


@dataclass(frozen=True)
class FromMeans(Statistic):
    name: str
    features: Callable[..., Any]
    finish: Callable[..., Any]

    reads, arity, cost = "sums", None, Cost(30.0, 0.3, 32)
    undefined = "finish has no value for its means"

    def public_call(self) -> tuple[str, tuple[Any, ...]]:
        return "from_means", (self.features, self.finish)

    def _of(self, columns: Sequence[Array]) -> dict[str, Array]:
        try:
            found = self.features(*(column.copy() for column in columns))
        except (TypeError, IndexError) as error:
            raise DaskbootError(
                f"The features of from_means raised {type(error).__name__}: {error}. They get an "
                f"array of floats for each column, here {len(columns)}. For booleans, use x == 1."
            ) from error
        shapes = {np.shape(own) for own in found.values()} if isinstance(found, Mapping) else set()
        if not shapes or shapes - {(), columns[0].shape}:
            raise DaskbootError(
                "The features of from_means must be a dict of arrays with a value for each row, "
                f"not {brief(found)}."
            )
        full = partial(np.broadcast_to, shape=columns[0].shape)
        return {name: full(np.asarray(own, np.float64)) for name, own in found.items()}

    def _make(self, names: Sequence[str], count: int, batch: Batch) -> list[Array]:
        columns = [batch.columns[place] for place in range(count)]
        if not len(columns[0]):
            return [columns[0]] * len(names)
        found = self._of(columns)
        for row in (slice(1), slice(-1, None)):
            alone = self._of([column[row] for column in columns])
            if set(found) != set(names) or not all(
                np.allclose(alone[name], found[name][row], equal_nan=True) for name in names
            ):
                raise DaskbootError(
                    "The features of from_means must depend on each row alone, since they are "
                    "worked out for a part of the data at a time. Move what uses other rows, such "
                    "as a mean, to finish, or use a plain function."
                )
        return [found[name] for name in names]

    def estimator(self, metric: Metric, context: Context) -> SumEstimator:
        typical = self._of([context.sample.rows.centres[:, column] for column in metric.columns])
        centres = [np.where(np.isfinite(own), own, 0) for own in typical.values()]
        names = list(typical)
        formula = formula_of(
            self.name, self.finish, dict(zip(names, map(max, centres), strict=True))
        )
        inputs = Inputs(self, partial(self._make, names, len(metric.columns)), centres)
        terms, finish = [(i,) for i in range(len(names))], partial(_finish, formula, names)
        estimator = SumEstimator(metric, context, terms, finish, worked_out=inputs, analytic=False)
        estimator.labels = np.tile(np.array(formula.labels, object), (context.sample.arms, 1))
        return estimator


def _finish(formula: Formula, names: Sequence[str], sums: Sums) -> list[Array]:
    return list(formula({name: sums.total(i) / sums.of[N] for i, name in enumerate(names)}))
