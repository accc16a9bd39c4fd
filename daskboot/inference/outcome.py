"""One metric's estimates and replicates, for many arms at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import cloudpickle
import numpy as np

from daskboot.arrays import Array
from daskboot.statistics.statistic import Estimator


@dataclass
class Raised:
    """An error of a user's function, on its way to the client even if it does not pickle."""

    error: Exception

    def __getstate__(self) -> dict[str, Exception]:
        try:
            cloudpickle.loads(cloudpickle.dumps(self.error))
        except Exception:
            return {"error": RuntimeError(f"The function raised {self.error!r}")}
        return {"error": self.error}


@dataclass
class Found:
    """An estimator's results. The first three have the shape (arms, labels, 1 + replicates)."""

    estimator: Estimator
    values: Array
    errors: Array | None = None
    correlations: Array | None = None
    influence: Array | None = None
    projection: Array | None = None
    incomplete: Array | None = None
    """For each replicate, whether some of its nested resamples failed."""


@dataclass(frozen=True)
class Lines:
    """Which arm and label each line of an outcome is, and how many rows and draws it has."""

    label: Array
    place: Array
    """The label's place among the statistic's."""
    arm: Array
    """The arm's number in the whole table."""
    baseline: Array
    """The line that this one is contrasted with, or else itself."""
    rows: Array
    missing: Array
    items: Array
    """The rows, or units, that are resampled."""
    draws: Array
    ratio: Array
    """N/n: the items that are drawn from, over the number of draws."""
    shares: Array
    """Whether it reads the same draws as its baseline."""
    common: Array
    """The units that lie in its baseline too."""
    count: Array
    """How many replicates there are in all; fewer than asked if they were enumerated."""
    exact: Array
    facts: dict[str, Array]
    """Further columns of the summary."""


@dataclass(frozen=True)
class Replicates:
    """A run of them. This is all that differs between the tasks that share some strata."""

    values: Array
    errors: Array | None = None
    """Their standard errors."""
    correlation: Array | None = None
    """The correlation with the baseline: of the estimates, and then of each replicate."""
    projection: Array | None = None
    """For a function: None, or for each item Σ (t* − t) × (its hits − their mean)."""
    cause: Array | None = None
    """Why the first that failed did so; empty if none has."""
    may_recover: bool = False
    """Whether a function raised an error that need not lie in the data, as a timeout does not."""
    incomplete: Array | None = None
    """Whether some of each one's nested resamples failed."""

    def part(self, run: range, stands_for: int) -> "Replicates":
        """The `projection` cannot be cut, so it is scaled to stand for so many replicates."""
        projection = None
        if self.projection is not None and stands_for:
            shares = stands_for / np.maximum(np.isfinite(self.values).sum(axis=1), 1)
            pairs = zip(self.projection, shares, strict=True)
            projection = np.fromiter((p if p is None else p * share for p, share in pairs), object)
        some, correlated = slice(run.start, run.stop), [0, *range(1 + run.start, 1 + run.stop)]
        return replace(
            self,
            values=self.values[:, some],
            errors=None if self.errors is None else self.errors[:, some],
            correlation=None if self.correlation is None else self.correlation[:, correlated],
            projection=projection,
            incomplete=None if self.incomplete is None else self.incomplete[:, some],
        )

    @classmethod
    def joined(cls, parts: Sequence["Replicates"]) -> "Replicates":
        errors = [own.errors for own in parts if own.errors is not None]
        known = [own.correlation for own in parts if own.correlation is not None]
        return cls(
            np.hstack([own.values for own in parts]),
            np.hstack(errors) if errors else None,
            np.hstack([known[0], *(own[:, 1:] for own in known[1:])]) if known else None,
            _added([own.projection for own in parts]),
            reduce(first_cause, [own.cause for own in parts]),
        )


@dataclass(frozen=True)
class Evidence:
    """What the notes go by, beyond the figures themselves."""

    notes: Array
    support: Array
    """The fields of `Support`."""
    magnitude: Array
    """The size of the data's values, which sets the rounding error of a difference."""
    lean: Array | None = None
    """The share of the items that pull the estimate up, less the share that pull it down."""
    carriers: Array | None = None
    """For a coefficient, the effective number of the items that carry it."""
    reach: Array | None = None
    """For a contrast, the size of the two estimates, on the contrast's scale."""


@dataclass(frozen=True)
class Outcome:
    """Every array in it has one line for each arm and label."""

    metric: int
    """Its place in `Request.metrics`."""
    lines: Lines
    estimate: Array
    replicates: Replicates
    evidence: Evidence
    se: Array | None = None
    """The estimate's standard error in closed form, or NaN."""
    influence: Array | None = None
    """From the jackknife: Σu², Σu³, variance and bias. NaN if not asked for and too slow."""
    error: Raised | None = None
    """What a function raised, if it did so on the original data of every arm here with rows."""

    def take(self, lines: Array) -> "Outcome":
        taken: Outcome = _taken(self, lines)
        return taken

    def with_count(self, count: Array) -> "Outcome":
        return replace(self, lines=replace(self.lines, count=count))


def _taken(value: Any, lines: Array) -> Any:
    if isinstance(value, dict):
        return {name: _taken(own, lines) for name, own in value.items()}
    if isinstance(value, Outcome | Lines | Replicates | Evidence):
        return type(value)(**_taken(vars(value), lines))
    return value[lines] if isinstance(value, np.ndarray) else value


def join(parts: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Whole outcomes from those of consecutive runs of replicates. The first has the jackknife."""
    if len(parts) == 1:
        return list(parts[0])
    return [
        replace(same[0], replicates=Replicates.joined([own.replicates for own in same]))
        for same in zip(*parts, strict=True)
    ]


def first_cause(earlier: Array | None, later: Array | None) -> Array | None:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    return np.where(earlier != "", earlier, later)


def _added(projections: Sequence[Array | None]) -> Array | None:
    known = [own for own in projections if own is not None]
    if not known:
        return None
    total = known[0].copy()
    for line, parts in enumerate(zip(*known, strict=True)):
        if some := [own for own in parts if own is not None]:
            total[line] = sum(some)
    return total


def add_note(notes: Array, where: Array | bool, text: Array | str) -> Array:
    """`notes` with `text` added to some lines."""
    if not np.count_nonzero(where):
        return notes
    added = notes.copy()
    for line in np.flatnonzero(np.broadcast_to(where, notes.shape)).tolist():
        new = text if isinstance(text, str) else text[line]
        if new not in added[line]:
            added[line] = f"{added[line]}; {new}" if added[line] else new
    return added
