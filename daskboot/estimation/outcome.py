"""One statistic's estimates and replicates, for many arms at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import cloudpickle
import numpy as np

from daskboot.arrays import Array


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


@dataclass(frozen=True)
class Outcome:
    """Every array has one line for each arm."""

    output: int
    """Its place in `Request.outputs`."""
    label: str
    arm: Array
    place: Array
    """The label's place among those that the function returned."""
    estimate: Array
    values: Array
    """The replicates."""
    rows: Array
    missing: Array
    items: Array
    """The rows, or units, that are resampled."""
    draws: Array
    magnitude: Array
    """The size of the data's values, which sets the rounding error of a difference."""
    notes: Array
    count: Array
    """How many replicates there are in all; fewer than asked if they were enumerated."""
    exact: Array
    block_length: Array
    reach: Array | None = None
    """For a contrast, the size of the two estimates, on the contrast's scale."""
    se: Array | None = None
    """The estimate's standard error in closed form, or NaN."""
    replicate_se: Array | None = None
    influence: Array | None = None
    """From the jackknife: Σu², Σu³, variance and bias."""
    error: Raised | None = None
    """What a function raised, if it did so on the original data of every arm here with rows."""

    def _arrays(self) -> dict[str, Array]:
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in named.items() if isinstance(value, np.ndarray)}

    def take(self, lines: Array) -> "Outcome":
        taken: dict[str, Any] = {name: value[lines] for name, value in self._arrays().items()}
        return replace(self, **taken)


def stack(outcomes: Sequence[Outcome]) -> Outcome:
    """One outcome from those of different arms."""
    stacked: dict[str, Any] = {
        name: np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name in outcomes[0]._arrays()
    }
    errors = [outcome.error for outcome in outcomes if outcome.rows.any()]
    failed = bool(errors) and all(error is not None for error in errors)
    return replace(outcomes[0], **stacked, error=errors[0] if failed else None)


def join(parts: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Whole outcomes from those of consecutive runs of replicates. The first has the jackknife."""
    if len(parts) == 1:
        return list(parts[0])
    joined = []
    for same in zip(*parts, strict=True):
        errors = [part.replicate_se for part in same if part.replicate_se is not None]
        joined.append(
            replace(
                same[0],
                values=np.hstack([part.values for part in same]),
                replicate_se=np.hstack(errors) if errors else None,
            )
        )
    return joined


def no_notes(lines: int) -> Array:
    return np.full(lines, "", object)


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
