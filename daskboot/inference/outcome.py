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
    effective: Array | None = None
    """Kish's number of items in each arm, if they differ in weight."""
    carriers: Array | None = None


@dataclass(frozen=True)
class Outcome:
    """Every array has one line for each arm and label."""

    metric: int
    """Its place in `Request.metrics`."""
    label: Array
    place: Array
    """The label's place among the statistic's."""
    arm: Array
    """The arm's number in the whole table."""
    baseline: Array
    """The line that this one is contrasted with, or else itself."""
    estimate: Array
    values: Array
    """The replicates."""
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
    magnitude: Array
    """The size of the data's values, which sets the rounding error of a difference."""
    notes: Array
    support: Array
    """The fields of `evidence.Support`."""
    count: Array
    """How many replicates there are in all; fewer than asked if they were enumerated."""
    exact: Array
    facts: dict[str, Array]
    """Further columns of the summary."""
    reach: Array | None = None
    """For a contrast, the size of the two estimates, on the contrast's scale."""
    se: Array | None = None
    """The estimate's standard error in closed form, or NaN."""
    replicate_se: Array | None = None
    correlation: Array | None = None
    """The correlation with the baseline: of the estimates, and then of each replicate."""
    influence: Array | None = None
    """From the jackknife: Σu², Σu³, variance and bias. NaN if not asked for and too slow."""
    lean: Array | None = None
    """The share of the items that pull the estimate up, less the share that pull it down."""
    projection: Array | None = None
    """For a function: None, or for each item Σ (t* − t) × (its hits − their mean)."""
    carriers: Array | None = None
    """For a coefficient, the effective number of the items that carry it."""
    cause: Array | None = None
    """Why its first failed replicate did so; empty if none has."""
    may_recover: bool = False
    """Whether a function raised an error that need not lie in the data, as a timeout does not."""
    error: Raised | None = None
    """What a function raised, if it did so on the original data of every arm here with rows."""

    def of_replicates(self, run: range, with_evidence: bool) -> "Outcome":
        """A run of its replicates. The `projection` cannot be cut, and stays with one run."""
        some = slice(run.start, run.stop)
        return replace(
            self,
            values=self.values[:, some],
            replicate_se=None if self.replicate_se is None else self.replicate_se[:, some],
            correlation=None
            if self.correlation is None
            else self.correlation[:, [0, *range(1 + run.start, 1 + run.stop)]],
            projection=self.projection if with_evidence else None,
        )

    def take(self, lines: Array) -> "Outcome":
        arrays = {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        taken: dict[str, Any] = {name: own[lines] for name, own in arrays.items()}
        return replace(self, **taken, facts={name: own[lines] for name, own in self.facts.items()})


def join(parts: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Whole outcomes from those of consecutive runs of replicates. The first has the jackknife."""
    if len(parts) == 1:
        return list(parts[0])
    joined = []
    for same in zip(*parts, strict=True):
        errors = [part.replicate_se for part in same if part.replicate_se is not None]
        later = [part.correlation[:, 1:] for part in same[1:] if part.correlation is not None]
        joined.append(
            replace(
                same[0],
                values=np.hstack([part.values for part in same]),
                replicate_se=np.hstack(errors) if errors else None,
                correlation=np.hstack([same[0].correlation, *later]) if later else None,
                cause=reduce(first_cause, [part.cause for part in same]),
                projection=_added([part.projection for part in same]),
            )
        )
    return joined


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
