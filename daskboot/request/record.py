"""What a call asks for, once it has been checked."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from daskboot.schemes import Scheme
from daskboot.statistics import Function, OrderStatistic, Statistic, SumStatistic

Method = Literal["bootstrap", "permutation_test", "jackknife", "resamples"]
KERNELS = ("auto", "opdy", "a48")
ALGORITHMS = (*KERNELS, "da", "pss", "out_sm", "htps", "hthi")


class Output(NamedTuple):
    """One statistic of some of the columns."""

    statistic: Statistic
    columns: tuple[int, ...]
    """Positions in `Request.columns`."""
    name: Hashable
    """What the summary's `column` shows."""

    @property
    def extensive(self) -> bool:
        return isinstance(self.statistic, SumStatistic) and self.statistic.extensive


@dataclass(frozen=True)
class Request:
    method: Method
    columns: tuple[Hashable, ...]
    outputs: tuple[Output, ...]
    by: tuple[Hashable, ...]
    within: tuple[Hashable, ...]
    between: Hashable | None
    baseline: Any
    contrast: str
    has_auxiliary: bool
    n_resamples: int
    sample_size: int | None
    rescale: bool
    scheme: Scheme
    intervals: tuple[str, ...]
    confidence_level: float
    alternative: str
    percentile_method: str
    algorithm: str
    missing: str
    seed: int

    @property
    def arm_keys(self) -> tuple[Hashable, ...]:
        """The columns that identify a row of the summary."""
        return self.by if self.between is None else (*self.by, self.between)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (*self.arm_keys, *self.within)

    @property
    def leaves_out(self) -> bool:
        return self.method == "jackknife" or "bca" in self.intervals

    @property
    def studentizes(self) -> bool:
        return "studentized" in self.intervals

    @property
    def deals(self) -> bool:
        """Whether the labels of `between` are permuted."""
        return self.scheme.name == "permutation" and self.between is not None

    def has(self, kind: type) -> bool:
        return any(isinstance(output.statistic, kind) for output in self.outputs)

    @cached_property
    def folds(self) -> bool:
        """Whether the work can be done on runs of rows apart, without a whole stratum at hand."""
        if self.method == "resamples" or self.has(Function):
            return False
        if self.has(OrderStatistic):
            return self.scheme.name == "iid" and not self.studentizes
        return self.scheme.name in ("iid", "balanced")

    @cached_property
    def draws_ranks(self) -> bool:
        """Whether the order-statistic shortcut gives every output, jointly."""
        return (
            self.folds
            and self.algorithm == "auto"
            and len(self.columns) == 1
            and not self.within
            and all(
                isinstance(output.statistic, OrderStatistic) and output.statistic.combine
                for output in self.outputs
            )
        )
