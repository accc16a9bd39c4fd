"""Where finished work goes: nowhere but to the summary, or to a checkpoint's folder too."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from daskboot.checkpoint import Checkpoint
from daskboot.checkpoint.sets import SavedSet, names_by_set
from daskboot.engine.plan.work import Missing
from daskboot.inference.outcome import Outcome


class Store:
    """It keeps nothing, so all the work is missing, and is summarised where it is done."""

    saves = False

    def begun(self) -> list[Missing]:
        """The sets of strata that it has work of, with what each still lacks."""
        return []

    def saved(self, missing: Missing) -> SavedSet | None:
        return None

    def receiver(self, missing: Missing, kind: str, run: range) -> Callable[[Any], None]:
        """What takes a result of this kind, for these replicates or this share."""
        return lambda result: None

    def read(self, missing: Missing) -> list[Outcome] | None:
        """A set's whole outcomes. None if some prove to be missing after all."""
        return None

    def read_shares(self, missing: Missing) -> Sequence[Any] | None:
        return None

    def tidy(self) -> None:
        """Drop what only led to work that is now finished."""


class FolderStore(Store):
    saves = True

    def __init__(self, checkpoint: Checkpoint, n_resamples: int) -> None:
        self._checkpoint, self._n_resamples = checkpoint, n_resamples
        self._sets: dict[str, SavedSet] = {}
        self._names: dict[str, list[str]] = {}

    def begun(self) -> list[Missing]:
        """Strata that have pieces stay in their sets, whatever the cluster."""
        self._names, taken, found = names_by_set(self._checkpoint), set[int](), []
        for key, names in self._names.items():
            if key not in self._sets:
                if not (piece := next(filter(None, map(self._checkpoint.load, names)), None)):
                    continue
                self._sets[key] = self._set(piece["strata"], piece["distributed"])
            saved = replace(self._sets[key], names=names)
            if saved.key == key and taken.isdisjoint(strata := saved.strata.tolist()):
                taken.update(strata)
                shares = None if saved.first is not None else saved.shares[1]
                found.append(Missing(saved.strata, saved.distributed, saved.replicates[1], shares))
        return found

    def _set(self, strata: Any, distributed: bool) -> SavedSet:
        return SavedSet(self._checkpoint, np.sort(strata), distributed, self._n_resamples)

    def saved(self, missing: Missing) -> SavedSet:
        saved = self._set(missing.strata, missing.distributed)
        return replace(saved, names=self._names.get(saved.key, ()))

    def receiver(self, missing: Missing, kind: str, run: range) -> Callable[[Any], None]:
        return partial(self.saved(missing).save, kind, run)

    def read(self, missing: Missing) -> list[Outcome] | None:
        return self.saved(missing).read()

    def read_shares(self, missing: Missing) -> Sequence[Any] | None:
        return self.saved(missing).read_shares()

    def tidy(self) -> None:
        for name in self._checkpoint.names():
            if name.split("-")[1] in ("share", "pass"):
                self._checkpoint.remove(name)
