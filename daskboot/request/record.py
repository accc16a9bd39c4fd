"""What a call asks for, once it has been checked."""

import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.meaning import Coding, Meaning
from daskboot.samples.rows import Columns
from daskboot.schemes import Design, Scheme
from daskboot.statistics import Function, Metric

KERNELS = ("auto", "opdy", "a48")
ALGORITHMS = (*KERNELS, "da", "pss", "out_sm", "htps", "hthi")


@dataclass(frozen=True)
class Request(Design):
    metrics: tuple[Metric, ...]
    baseline: Any
    contrast: str
    has_auxiliary: bool
    rescale: bool
    scheme: Scheme
    intervals: tuple[str, ...]
    confidence_level: float
    alternative: str
    percentile_method: str
    missing: str
    null: float | None
    codings: tuple[Coding, ...] = ()
    """How each of the columns is read."""
    meanings: Mapping[Hashable, Meaning] = field(default_factory=dict)
    """Of the columns whose meaning matters. Those of ranks have the whole table's levels."""
    doubtful_labels: tuple[str, ...] = ()
    """Labels that may have been meant as missing values."""

    @property
    def leaves_out(self) -> bool:
        return self.method == "jackknife" or "bca" in self.intervals

    @property
    def studentizes(self) -> bool:
        return "studentized" in self.intervals

    @property
    def divides(self) -> bool:
        """Whether an arm is divided by its baseline."""
        return self.contrast != "difference"

    @property
    def permutes_arms(self) -> bool:
        return self.scheme.tests and self.between is not None

    @property
    def draws_items(self) -> bool:
        """Whether it is a bootstrap that draws its rows or units one by one."""
        return self.method == "bootstrap" and "bca" in self.scheme.intervals

    def in_turns(self) -> "Request":
        """The same, with its functions called one at a time in each process."""
        turn, metrics = uuid.uuid4().hex, list(self.metrics)
        for place, metric in enumerate(metrics):
            if isinstance(metric.statistic, Function):
                metrics[place] = replace(metric, statistic=replace(metric.statistic, turn=turn))
        return replace(self, metrics=tuple(metrics))

    def series(self, columns: Columns) -> Iterator[tuple[Array, Callable[[], bool]]]:
        for metric in self.metrics:
            numbers = [columns[column] for column in metric.columns if column in columns]
            if numbers and (len(numbers) == len(metric.columns) or metric.statistic.arity is None):
                unused = cache(partial(metric.statistic.sees_only_levels, metric, numbers))
                yield from ((one, unused) for one in metric.statistic.series(metric, numbers))

    @cached_property
    def reads(self) -> set[str]:
        """The forms of a resample that its statistics want."""
        return {metric.statistic.reads for metric in self.metrics} or {"rows"}

    @property
    def copies_rows(self) -> bool:
        """Whether a function, or a nested bootstrap, gets rows."""
        return "rows" in self.reads or (self.studentizes and self.reads != {"sums"})

    @cached_property
    def mergeable(self) -> bool:
        """Whether tasks can work on parts of a stratum, and their results be merged."""
        leaves_out_copies = self.leaves_out and "passes" in self.reads
        needs_all = self.copies_rows or "hits" in self.reads or leaves_out_copies
        return self.scheme.mergeable and not needs_all
