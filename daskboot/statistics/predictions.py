"""Scores of predictions that are made of sums. The definitions are scikit-learn's."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.meaning import Coding, Meaning, MeaningOf
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch
from daskboot.statistics.classes import ONE_CLASS, Classes
from daskboot.statistics.statistic import Context, Cost, Metric, Notes, Statistic
from daskboot.statistics.summing import Inputs, N, SumEstimator, Sums

_FEW = 8
"""A replicate misses all of 8 given rows with a chance of e⁻⁸, or 1 in 3,000."""


def _no_notes(totals: Sums, rows: Array) -> Notes:
    yield from ()


@dataclass(frozen=True)
class Score(Statistic):
    name: str
    inputs: Callable[[Metric, Batch], Sequence[Array]]
    count: int
    """How many inputs those are."""
    finish: Callable[[Sums], Any]
    notes: Callable[[Sums, Array], Notes] = _no_notes
    """Gives the notes from the data's totals and its number of rows."""
    classes: Classes | None = None
    has_powers: bool = False

    reads, arity, usage, cost = "sums", 2, "[label, prediction]", Cost(12.0, 0.2, 0)

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> Sequence[Coding]:
        if self.classes is not None:
            return self.classes.codings(columns, meaning)
        if self.inputs is not _matches:
            return super().codings(columns, meaning)
        return [_comparable(list(map(meaning, columns)))] * 2

    def estimator(self, metric: Metric, context: Context) -> SumEstimator:
        centres = [np.zeros(context.sample.arms)] * self.count
        if self.count == 1:  # Errors may all be far from 0.
            typical = context.sample.rows.centres[:, metric.columns].T
            rows = Batch.of_groups(dict(enumerate(typical)), np.ones(1, int), np.zeros(1, int))
            centres = [np.nan_to_num(own, posinf=0) for own in self.inputs(metric, rows)]
        inputs = Inputs((self.inputs, self.classes), partial(self.inputs, metric), centres)
        terms = [(i,) for i in range(self.count)]
        return _ScoreEstimator(metric, context, terms, self.finish, worked_out=inputs)


class _ScoreEstimator(SumEstimator):
    def values(self, resamples: Resamples) -> Array:
        values, score, sample = super().values(resamples), self.metric.statistic, self.sample
        assert isinstance(score, Score)
        rows = sample.row_count if sample.of_units else sample.size
        for text, arms in score.notes(self.totals, rows):
            self.notes[text] = arms & (self.totals.of[N] > 0)
        return values


def _comparable(meanings: Sequence[Meaning]) -> Coding:
    """The coding in which equal values of these columns are equal numbers."""
    if all(own.value_labels for own in meanings):  # Each may give a label another code.
        return "answer"
    if all(own.is_numeric and (own.kind == "number" or own.value_labels) for own in meanings):
        return "value"
    return "code" if all(own.is_numeric or own.kind == "date" for own in meanings) else "answer"


def _matches(metric: Metric, batch: Batch) -> list[Array]:
    label, prediction = batch.columns[0], batch.columns[1]
    return [label == prediction, label != np.floor(label), prediction != np.floor(prediction)]


def _scores_as_labels(totals: Sums, rows: Array) -> Notes:
    text = "fractions are compared with whole numbers; if they are scores, apply a threshold first"
    yield text, (totals.of[1,] > 0) != (totals.of[2,] > 0)


def _errors(power: int, metric: Metric, batch: Batch) -> list[Array]:
    return [np.abs(batch.columns[1] - batch.columns[0]) ** power]


def _mean(s: Sums) -> Any:
    return s.total(0) / s.of[N]


def _root_mean(s: Sums) -> Any:
    mean = _mean(s)
    return np.sqrt(np.where(mean.real <= 0, 0, mean))


def _confusion(metric: Metric, batch: Batch) -> list[Array]:
    name, classes = metric.statistic.name, metric.statistic.classes
    assert classes is not None
    counted = batch.columns["weights"] > 0 if metric.weighted else None
    label, prediction = (classes.is_positive(name, batch.columns[c], counted) for c in (0, 1))
    return [label * prediction, label, prediction]


def _divisor(of_labels: float, s: Sums) -> Any:
    return of_labels * s.of[1,] + (1 - of_labels) * s.of[2,]


def _share(of_labels: float, s: Sums) -> Any:
    """The true positives, over a mean of the actual and the predicted positives."""
    divisor = _divisor(of_labels, s)
    return np.where(divisor.real > 1e-13 * s.of[N].real, s.of[0,] / divisor, 0 / s.of[N])


def _of_classes(of_labels: float, totals: Sums, rows: Array) -> Notes:
    positives, count = totals.of[1,], _divisor(of_labels, totals) / totals.of[N] * rows
    which = {0.0: "predicted positives", 1.0: "positive labels"}.get(of_labels, "positives")
    yield ONE_CLASS, (positives == 0) | (positives >= (1 - 1e-13) * totals.of[N])
    yield from few_positives(which, count)


def few_positives(which: str, count: Array) -> Notes:
    yield f"there are no {which}, so 0/0 was taken as 0", count == 0
    yield f"a resample may have no {which}, and then counts as 0", (count > 0) & (count < _FEW)


def _of_positives(name: str, of_labels: float) -> Score:
    finish, notes = partial(_share, of_labels), partial(_of_classes, of_labels)
    return Score(name, _confusion, 3, finish, notes, Classes(2))


SCORES = (
    Score("accuracy", _matches, 3, _mean, _scores_as_labels),
    _of_positives("precision", 0),
    _of_positives("recall", 1),
    _of_positives("f1", 0.5),
    Score("rmse", partial(_errors, 2), 1, _root_mean, has_powers=True),
    Score("mae", partial(_errors, 1), 1, _mean),
)
