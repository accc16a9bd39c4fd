"""Passes over the rows whose results are saved as they come, so that none starts again."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from daskboot.checkpoint.folder import Checkpoint

T = TypeVar("T")
_MERGED_AT_ONCE = 8
_ATTEMPTS = 3


def cover(whole: range, runs: Iterable[range]) -> tuple[list[range], list[range]]:
    """Runs that lie in `whole` and do not overlap, and the gaps that they leave."""
    used, gaps, done = [], [], whole.start
    for run in sorted(runs, key=lambda run: (run.start, -run.stop)):
        if done <= run.start and run.stop <= whole.stop:
            gaps += [range(done, run.start)] * (done < run.start)
            used.append(run)
            done = run.stop
    return used, gaps + [range(done, whole.stop)] * (done < whole.stop)


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class SavedPass:
    """A pass in numbered steps, with a piece for each run of steps that one task made."""

    checkpoint: Checkpoint
    name: str
    """It has a hash of all that decides the results."""
    facts: Mapping[str, Any] = field(default_factory=lambda: {"manifest": None})
    """What each piece holds besides. A pass may come before there is a manifest."""
    encode: Callable[[Any], Any] = _same
    decode: Callable[[Any], Any] = _same
    """From what `encode` has made of plain values."""

    def _piece(self, run: range) -> str:
        return f"{self.name}-{run.start}_{run.stop}"

    def runs(self) -> list[range]:
        names = (own.rpartition("-") for own in self.checkpoint.names())
        return [range(*map(int, ends.split("_"))) for name, _, ends in names if name == self.name]

    def save(self, run: range, value: Any) -> None:
        self.checkpoint.save(self._piece(run), {**self.facts, "value": self.encode(value)})

    def load(self, run: range) -> Any:
        """None if the piece was damaged. It is then gone."""
        piece = self.checkpoint.load(self._piece(run))
        return piece and self.decode(piece["value"])

    def remove(self, runs: Iterable[range]) -> None:
        for run in runs:
            self.checkpoint.remove(self._piece(run))

    def complete(
        self,
        steps: int,
        make: Callable[[list[range]], None],
        merge: Callable[[list[T]], T],
    ) -> T:
        """Have `make` save the runs that are lacking, and merge them all in order."""
        for _ in range(_ATTEMPTS):
            if gaps := cover(range(steps), self.runs())[1]:
                make(gaps)
            (used, gaps), results = cover(range(steps), self.runs()), list[T]()
            for run in used:
                if (value := self.load(run)) is None:
                    gaps.append(run)
                elif not gaps:
                    results = [merge(results)] if len(results) == _MERGED_AT_ONCE else results
                    results.append(value)
            if not gaps:
                return merge(results)
        raise self.checkpoint.unreadable()
