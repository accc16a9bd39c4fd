"""What a checkpoint holds of each set of strata.

A set is the strata that are evaluated together. Its pieces are named `set-kind-start-stop`:

    first       the estimates, any jackknife, and the replicates from 0 to stop
    replicates  those from start to stop
    share       a function's values with the items of that share left out
    pass        what some cuts gave in a pass over distributed strata

Pieces of the kind "scan" belong to no set. They hold the table's counts and its units.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from daskboot.arrays import Array, run_starts
from daskboot.caching import cached_property
from daskboot.checkpoint.folder import Checkpoint, digest
from daskboot.checkpoint.outcomes import decode, encode
from daskboot.checkpoint.passes import SavedPass, cover
from daskboot.inference.left_out import SHARES
from daskboot.inference.outcome import Outcome, join


def names_by_set(checkpoint: Checkpoint) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in checkpoint.names():
        key, kind, _ = name.split("-", 2)
        if kind != "scan":
            names[key].append(name)
    return names


class Piece(NamedTuple):
    """One with estimates, replicates or a share of a jackknife."""

    name: str
    stored: dict[str, Any]

    @property
    def kind(self) -> str:
        return self.name.split("-")[1]

    @property
    def run(self) -> range:
        return range(*map(int, self.name.split("-")[2:]))

    @property
    def outcomes(self) -> list[Outcome]:
        values = () if self.kind == "share" else self.stored["value"]
        return [decode(own, self.stored["manifest"]["format"]) for own in values]


def all_pieces(checkpoint: Checkpoint) -> Iterator[Piece]:
    for name in checkpoint.names():
        if name.split("-")[1] not in ("scan", "pass") and (stored := checkpoint.load(name)):
            yield Piece(name, stored)


def remove_failures(checkpoint: Checkpoint, piece: Piece, called: Collection[int]) -> None:
    """Take out what the `called` metrics lost to a fault that may have passed, as outages do."""
    outcomes, run = piece.outcomes, piece.run
    if piece.kind == "share":
        if any(np.isnan(values).all(axis=0).any() for values in piece.stored["value"]):
            checkpoint.remove(piece.name)
        return
    failed, has_jackknife = np.zeros(len(run), bool), piece.kind == "first"
    may_recover = any(own.replicates.may_recover for own in outcomes)
    for own in (own for own in outcomes if own.metric in called):
        has_estimate = np.isfinite(own.estimate)
        # The shares of a jackknife do not say why a call failed, so any failure may have passed.
        if own.influence is not None and np.isnan(own.influence[has_estimate]).any():
            has_jackknife = False
        lost = np.isnan(own.replicates.values)
        lost |= False if own.replicates.incomplete is None else own.replicates.incomplete
        # An exact test has no replicates beyond its count.
        exists = has_estimate[:, None] & (np.array(run) < own.lines.count[:, None])
        failed |= may_recover & (lost & exists).any(axis=0)
    if not failed.any() and has_jackknife == (piece.kind == "first"):
        return
    parts = [range(*ends) for ends in pairwise([*run_starts(failed).tolist(), len(run)])]
    parts = [part for part in parts if not failed[part.start]]
    parts = [range(0)] * (has_jackknife and bool(failed[0])) + parts
    for number, part in enumerate(parts):
        kind = "first" if has_jackknife and not number else "replicates"
        count = 0 if number else int((~failed).sum())
        kept = [
            encode(replace(own, replicates=own.replicates.part(part, count))) for own in outcomes
        ]
        name = f"{piece.name.split('-')[0]}-{kind}-{run.start + part.start}-{run.start + part.stop}"
        facts = {key: own for key, own in piece.stored.items() if key not in ("name", "manifest")}
        checkpoint.save(name, facts | {"value": kept})
    checkpoint.remove(piece.name)


@dataclass(frozen=True)
class SavedSet:
    checkpoint: Checkpoint
    strata: Array
    distributed: bool
    n_resamples: int
    names: Sequence[str] = ()
    """Of its pieces, when the folder was last listed."""

    @cached_property
    def key(self) -> str:
        return digest(self.strata.astype("<i8").tobytes() + self.checkpoint.variant.encode())

    def _name(self, kind: str, run: range) -> str:
        return f"{self.key}-{kind}-{run.start}-{run.stop}"

    def _runs(self, kind: str) -> list[range]:
        parts = (name.split("-") for name in self.names)
        return [range(int(start), int(stop)) for _, own, start, stop in parts if own == kind]

    @property
    def first(self) -> range | None:
        fitting = (run for run in self._runs("first") if run.stop <= self.n_resamples)
        return max(fitting, key=len, default=None)

    @property
    def replicates(self) -> tuple[list[range], list[range]]:
        """The runs that it has after the first, and those that it lacks."""
        return cover(range(len(self.first or ()), self.n_resamples), self._runs("replicates"))

    @property
    def shares(self) -> tuple[list[range], list[range]]:
        return cover(range(SHARES), self._runs("share"))

    @property
    def _facts(self) -> dict[str, Any]:
        """What each of its pieces says of it."""
        names = ("strata", "distributed", "n_resamples")
        return {name: getattr(self, name) for name in names} | {"calls": self.checkpoint.calls}

    def save(self, kind: str, run: range, result: Sequence[Any]) -> None:
        stored = result if kind == "share" else list(map(encode, result))
        self.checkpoint.save(self._name(kind, run), self._facts | {"value": stored})

    def saved_pass(self, *facts: bytes) -> SavedPass:
        """A pass is known by all that decides its results, so another version's is never used."""
        name = f"{self.key}-pass-{self.checkpoint.key(*facts)}"
        return SavedPass(self.checkpoint, name, self._facts)

    def _load(self, names: Sequence[str]) -> list[Piece] | None:
        pieces = [Piece(name, own) for name in names if (own := self.checkpoint.load(name))]
        return pieces if len(pieces) == len(names) else None

    def read_shares(self) -> list[Any] | None:
        pieces = self._load([self._name("share", run) for run in self.shares[0]])
        return pieces and [piece.stored["value"] for piece in pieces]

    def read(self) -> list[Outcome] | None:
        """The whole outcomes. None if a piece had to be removed, to be made again."""
        later = [self._name("replicates", run) for run in self.replicates[0]]
        if not (pieces := self._load([self._name("first", self.first or range(0)), *later])):
            return None
        parts = [piece.outcomes for piece in pieces]
        # A test goes through all the arrangements once n_resamples reaches their number.
        lines, count = parts[0][0].lines, self.n_resamples
        if (lines.count[lines.exact] > count).any() or any(
            not np.array_equal(part[0].lines.exact, lines.exact) for part in parts
        ):
            for piece in pieces:
                if piece.stored["n_resamples"] != count:
                    self.checkpoint.remove(piece.name)
            return None
        return [
            own.with_count(np.where(own.lines.exact, own.lines.count, count)) for own in join(parts)
        ]
