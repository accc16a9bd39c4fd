"""Any statistic, on a frame that holds whole resamples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from daskboot.arrays import Array, offsets_of, run_starts, slices
from daskboot.estimation.features import Features
from daskboot.estimation.inner import nested_errors
from daskboot.estimation.layout import Layout
from daskboot.estimation.measures import FunctionMeasure, Measure, OrderMeasure, centres_of
from daskboot.estimation.outcome import Outcome
from daskboot.estimation.samples import Sample
from daskboot.request import Request
from daskboot.schemes.choosers import BATCH_VALUES
from daskboot.statistics import Function, OrderStatistic

Measured = dict[tuple[int, str], tuple[Array, Array | None]]
"""By output and label: the replicates of every arm, and their standard errors if any."""
Line = tuple[int, str, int, Array, Array, Array | None]
"""Output, label, arm, and some replicates' numbers, values and standard errors."""


@dataclass(frozen=True)
class Measurer:
    layout: Layout
    request: Request
    labels: dict[tuple[int, int], list[str]]
    """By output and arm, as the original data gave them."""

    @classmethod
    def of(
        cls, layout: Layout, request: Request, observed: Sequence[tuple[Layout, Sequence[Outcome]]]
    ) -> "Measurer":
        found = sorted(
            (outcome.output, int(own.arm_id[arm]), int(place), outcome.label)
            for own, outcomes in observed
            for outcome in outcomes
            for arm, place in zip(outcome.arm, outcome.place, strict=True)
        )
        labels: dict[tuple[int, int], list[str]] = {}
        for output, arm, _, label in found:
            labels.setdefault((output, arm), []).append(label)
        return cls(layout, request, labels)

    @np.errstate(all="ignore")
    def measure(self, frame: pd.DataFrame) -> list[Line]:
        m, layout = self.request.n_resamples, self.layout
        rows = np.repeat(np.arange(len(frame)), frame.get("hits", 1))
        resample = frame["resample"].to_numpy()[rows]
        group = resample // m
        owner = layout.arm[group] * m + resample % m
        order = np.lexsort(
            [frame[c].to_numpy()[rows] for c in ("draw",) if c in frame] + [group, owner]
        )
        owner, rows = owner[order], rows[order]
        columns = [frame[str(c)].to_numpy()[rows] for c in range(len(self.request.columns))]
        draws = layout.per_arm(layout.draws)
        bounds = np.append(run_starts(owner // m), len(owner))
        lines: list[Line] = []
        for start, stop in pairwise(bounds):
            arm = int(owner[start] // m)
            replicates = owner[start : stop : draws[arm]] % m
            shaped = [column[start:stop].reshape(len(replicates), -1) for column in columns]
            for some in slices(range(len(replicates)), BATCH_VALUES // draws[arm]):
                part = slice(some.start, some.stop)
                lines += self._lines(arm, replicates[part], [column[part] for column in shaped])
        return lines

    def _lines(self, arm: int, replicates: Array, columns: Sequence[Array]) -> Iterator[Line]:
        layout, request = self.layout, self.request
        groups = [group for group in layout.groups_of(arm) if layout.size[group]]
        offsets = offsets_of(layout.draws[groups])
        features = Features(request)
        if features.statistics:
            centres = centres_of([column[0] for column in columns])
            sums = np.add.reduceat(features.table(columns, centres), offsets[:-1], axis=2).T
        for place, output in enumerate(request.outputs):
            labels, statistic = self.labels[place, arm], output.statistic
            measure: Measure
            if isinstance(statistic, Function):
                own = tuple(label.removeprefix(f"{statistic.name}.") for label in labels)
                measure = FunctionMeasure(statistic, own)
            elif isinstance(statistic, OrderStatistic):
                measure = OrderMeasure(statistic, output.columns[0])
            else:
                one_arm = np.array([0, len(groups)])
                value, error = features.evaluate(
                    place, sums, np.diff(offsets), one_arm, centres[None, :], request.studentizes
                )
                yield (
                    place,
                    labels[0],
                    arm,
                    replicates,
                    value[0],
                    None if error is None else error[0],
                )
                continue
            values, errors = measure.of(columns), None
            if request.studentizes:
                members = np.split(np.arange(offsets[-1]), offsets[1:-1])
                choosers = [layout.chooser(group, "opdy") for group in groups]
                samples = (
                    Sample([c[i] for c in columns], members, choosers) for i in range(len(values))
                )
                everything = [np.arange(offsets[-1])[None, :]]
                pairs = zip(samples, replicates, strict=True)
                errors = np.vstack([nested_errors(measure, [s], everything, r) for s, r in pairs])
            for k, label in enumerate(labels):
                yield (
                    place,
                    label,
                    arm,
                    replicates,
                    values[:, k],
                    None if errors is None else errors[:, k],
                )

    @staticmethod
    def join(parts: Sequence[Sequence[Line]], arms: int, request: Request) -> Measured:
        measured: Measured = {}
        for output, label, arm, replicates, values, errors in (line for p in parts for line in p):
            if (output, label) not in measured:
                empty = np.full((arms, request.n_resamples), np.nan)
                measured[output, label] = empty, empty.copy() if request.studentizes else None
            all_values, all_errors = measured[output, label]
            all_values[arm, replicates] = values
            if all_errors is not None:
                all_errors[arm, replicates] = errors
        return measured
