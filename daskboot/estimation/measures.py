"""Any statistic as a function of resampled columns, for the schemes that hand over rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.features import Features
from daskboot.estimation.layout import Batch
from daskboot.estimation.sorted import SortedRuns
from daskboot.request import Request
from daskboot.statistics import Function, OrderStatistic


class Measure(ABC):
    """One output of a request."""

    labels: tuple[str, ...]

    @abstractmethod
    def of(self, columns: Sequence[Array]) -> Array:
        """Its values for columns with one line for each resample: shape (lines, labels)."""


class FunctionMeasure(Measure):
    def __init__(self, function: Function, labels: tuple[str, ...]) -> None:
        self._function, self.labels = function, labels
        self._batches: bool | None = None if function.takes_axis else False
        """Whether batches give what single calls do; None until that has been tried."""

    def of(self, columns: Sequence[Array]) -> Array:
        function, values = self._function, None
        # As many lines as labels would hide a result with its axes the wrong way round.
        if self._batches is not False and len(columns[0]) not in (1, len(self.labels)):
            values = function.in_one_call(columns, self.labels)
        if values is not None and self._batches is None:
            # Some functions take `axis` but also reduce over the whole array somewhere.
            single = function.line_by_line([column[:2] for column in columns], self.labels)
            noise = 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0)
            self._batches = bool(np.allclose(single, values[:2], 0, noise, equal_nan=True))
        if values is None or not self._batches:
            return function.line_by_line(columns, self.labels)
        return values


class OrderMeasure(Measure):
    def __init__(self, statistic: OrderStatistic, column: int) -> None:
        self.statistic, self.column, self.labels = statistic, column, (statistic.name,)

    def of(self, columns: Sequence[Array]) -> Array:
        lines = columns[self.column]
        sizes = np.full(len(lines), lines.shape[1])
        return self.statistic.of(SortedRuns.of_lines(lines), sizes)[:, None]


class SumMeasure(Measure):
    def __init__(self, features: Features, place: int, centres: Array) -> None:
        self._features, self._place, self._centres = features, place, centres
        self.labels = (features.statistics[place].name,)

    def of(self, columns: Sequence[Array]) -> Array:
        sums = self._features.table(columns, self._centres, first_order=True).sum(axis=-1).T
        count = np.array(float(columns[0].shape[1]))
        return self._features.value(self._place, sums, count, self._centres)[:, None]


def centres_of(columns: Sequence[Array]) -> Array:
    """A typical value of each numeric column."""
    only = np.zeros(1, np.int64)
    typical: Array = Batch(columns, np.array([0, len(columns[0])]), only, only).typical()[0]
    return typical


def make_measure(
    request: Request, features: Features, place: int, observed: Sequence[Array]
) -> tuple[Measure, Array]:
    """The measure for one output, and its estimates. A user's function is called, and may raise."""
    output = request.outputs[place]
    if isinstance(output.statistic, Function):
        try:
            labels, estimate = output.statistic.of_sample([column.copy() for column in observed])
        except TypeError as error:
            if "positional argument" in str(error):
                error.add_note(
                    f"A function gets one NumPy array for each column, here {len(observed)}, "
                    "and not a frame."
                )
            raise
        return FunctionMeasure(output.statistic, labels), estimate
    measure: Measure
    if isinstance(output.statistic, OrderStatistic):
        measure = OrderMeasure(output.statistic, output.columns[0])
    else:
        measure = SumMeasure(features, place, centres_of(observed))
    return measure, measure.of([column[None, :] for column in observed])[0]
