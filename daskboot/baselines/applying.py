"""A baseline as a supplier of rows: any statistic, on a frame that holds whole resamples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from daskboot.arrays import Array, run_starts, slices
from daskboot.inference.copying import values_and_errors
from daskboot.inference.outcome import Outcome, Replicates
from daskboot.request import Request
from daskboot.samples.rows import Batch, Columns, take
from daskboot.samples.sampler import BATCH_VALUES
from daskboot.samples.strata import Strata

Applied = tuple[int, int, Array, Array, Array | None]
"""Metric, arm, and some replicates' numbers, values and standard errors."""


@dataclass(frozen=True)
class Applier:
    strata: Strata
    request: Request
    labels: dict[tuple[int, int], list[str]]
    """By metric and arm, as the original data gave them."""

    @classmethod
    def of(cls, strata: Strata, request: Request, observed: Sequence[Outcome]) -> "Applier":
        labels: dict[tuple[int, int], list[str]] = {}
        for outcome in observed:
            for arm, label in zip(outcome.lines.arm.tolist(), outcome.lines.label, strict=True):
                labels.setdefault((outcome.metric, arm), []).append(label)
        return cls(strata, request, labels)

    @np.errstate(all="ignore")
    def apply(self, frame: pd.DataFrame) -> list[Applied]:
        m, strata = self.request.n_resamples, self.strata
        rows = np.repeat(np.arange(len(frame)), frame.get("hits", 1))
        resample = frame["resample"].to_numpy()[rows]
        group = resample // m
        owner = strata.arm[group] * m + resample % m
        order = np.lexsort(
            [frame[c].to_numpy()[rows] for c in ("draw",) if c in frame] + [group, owner]
        )
        owner, rows = owner[order], rows[order]
        columns: Columns = {int(c): frame[c].to_numpy()[rows] for c in frame if c.isdigit()}
        draws = strata.per_arm(strata.draws)
        found: list[Applied] = []
        for start, stop in pairwise(np.append(run_starts(owner // m), len(owner))):
            arm = int(owner[start] // m)
            for some in slices(range(start, stop), max(1, BATCH_VALUES // draws[arm]) * draws[arm]):
                replicates = owner[some.start : some.stop : draws[arm]] % m
                found += self._of_arm(arm, replicates, take(columns, slice(some.start, some.stop)))
        return found

    def _of_arm(self, arm: int, replicates: Array, columns: Columns) -> Iterator[Applied]:
        groups = np.tile(np.arange(*self.strata.arm_offsets[arm : arm + 2]), len(replicates))
        lines = np.repeat(np.arange(len(replicates)), len(groups) // len(replicates))
        batch = Batch.of_groups(columns, self.strata.draws[groups], lines)
        keys = self.strata.key[groups]
        for place, metric in enumerate(self.request.metrics):
            labels = tuple(self.labels[place, arm])
            found = values_and_errors(
                metric, labels, batch, keys, replicates, self.request.studentizes
            )
            yield place, arm, replicates, *found


def completed(outcome: Outcome, applied: Sequence[Applied], request: Request) -> Outcome:
    """An outcome of the original data, with its replicates."""
    values = np.full((len(outcome.lines.arm), request.n_resamples), np.nan)
    errors = values.copy() if request.studentizes else None
    for metric, arm, replicates, own, own_errors in applied:
        lines = slice(*np.searchsorted(outcome.lines.arm, [arm, arm + 1]))
        if metric == outcome.metric and lines.stop > lines.start:
            values[lines, replicates] = own
            if errors is not None:
                errors[lines, replicates] = own_errors
    count = np.full(len(values), request.n_resamples)
    cause = np.full(len(values), "", object)
    cause[np.isnan(values).any(axis=1)] = request.metrics[outcome.metric].statistic.undefined
    return replace(outcome.with_count(count), replicates=Replicates(values, errors, cause=cause))
