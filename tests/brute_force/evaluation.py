"""A request's metrics on any rows: resamples, rows with an item left out, or nudged weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.brute_force.definitions import DERIVED, Weighing
from tests.brute_force.draws import Resample, rao_wu_factors

AGGREGATES = {
    "sum": np.sum,
    "mean": np.mean,
    "min": np.min,
    "max": np.max,
    "count": len,
    "first": lambda values: values[0],
}
CONTRASTS = {
    "difference": lambda arm, baseline: arm - baseline,
    "ratio": lambda arm, baseline: arm / baseline,
    "relative": lambda arm, baseline: arm / baseline - 1,
}
NUDGE = 1e-40j
"""The imaginary part of f(x + NUDGE) is |NUDGE| f′(x), with no cancellation."""


@dataclass(frozen=True)
class Output:
    """One value of a metric, and so one row of the summary for each interval."""

    metric: object
    label: str


class Reader:
    """One metric's columns, as the numbers that its definition takes."""

    def __init__(self, layout, metric):
        self.layout, self.metric = layout, metric
        self.usable = layout.usable[metric]
        self.labels = list(metric.statistic.labels)
        named = {}
        for place, name in enumerate(metric.columns):
            named |= self._numbers(place, layout.table[name])
        self.columns = list(named.values())
        if metric.name == "ols":
            self.labels = ["intercept", *list(named)[1:]]
        if layout.aggregate:
            self._aggregate()
        if layout.scheme.name == "Residuals":
            self.fitted = layout.table[layout.scheme.options["fitted"]].to_numpy()
            self.residuals = self._residuals()

    def _numbers(self, place, column):
        positive = self.layout.options.get("positive")
        if place < self.metric.statistic.classes and positive is not None:
            return {column.name: (column == positive).to_numpy(float)}
        if pd.api.types.is_numeric_dtype(column):
            return {column.name: column.to_numpy(float)}
        if pd.api.types.is_datetime64_dtype(column):
            return {column.name: ((column - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()}
        if self.metric.name != "ols":
            return {column.name: column.cat.codes.to_numpy(float)}
        levels = column[self.usable].sort_values().unique()
        return {
            f"{column.name}[{level}]": (column == level).to_numpy(float) for level in levels[1:]
        }

    def _aggregate(self):
        combine = AGGREGATES[self.layout.aggregate]
        combined = np.full((len(self.columns), self.layout.size), np.nan)
        for first, rows in self.layout.stands_for.items():
            if len(rows := rows[self.usable[rows]]):
                combined[:, first] = [combine(column[rows]) for column in self.columns]
        self.columns, self.usable = list(combined), ~np.isnan(combined[0])

    def _residuals(self):
        residuals = self.columns[0] - self.fitted
        if self.layout.scheme.options["scheme"] != "wild":
            for arms in self.layout.arms.values():
                for group in (group for arm in arms.values() for group in arm.pool.groups):
                    rows = np.concatenate(group)
                    residuals[rows] -= residuals[rows].mean()
        return residuals

    def outputs(self):
        key = self.metric.key
        if not self.labels:
            return [Output(self.metric, key or self.metric.name)]
        return [Output(self.metric, f"{key}.{label}" if key else label) for label in self.labels]

    def _columns_of(self, resample):
        columns = [column[resample.rows] for column in self.columns]
        if resample.first is None:
            return columns
        if self.layout.scheme.name == "Residuals":
            first = self.fitted[resample.rows] + self.residuals[resample.first] * resample.signs
        else:
            first = self.columns[0][resample.first]
        return [first, *columns[1:]]

    def values(self, resample, copies, factors):
        """Each row counts `copies` times, and `factors` multiply its weight."""
        rows, statistic = resample.rows, self.metric.statistic
        shape = (len(self.labels) or 1, *copies.shape[:-1])
        weights = self.layout.weights[rows] * factors
        counts = self.usable[rows] & (weights > 0)
        if not counts.any():
            return np.full(shape, float(statistic.of_no_weight))
        copies = copies[..., counts]
        weighing = Weighing(
            copies * weights[counts], copies.sum(-1), self.layout.request.is_weighted
        )
        columns = [column[counts] for column in self._columns_of(resample)]
        return np.broadcast_to(statistic.definition(*columns, weighing), shape)


class Evaluator:
    """Gives arrays whose first axis is that of `outputs`."""

    def __init__(self, layout):
        self.layout, self.options = layout, layout.options
        request = layout.request
        self.readers = [Reader(layout, metric) for metric in request.inputs]
        self.derived = [metric for metric in request.metrics if not metric.columns]
        self.inputs = [output for reader in self.readers for output in reader.outputs()]
        self.outputs = self.inputs + [Output(metric, metric.key) for metric in self.derived]
        self.grows = np.array([output.metric.statistic.grows for output in self.inputs])
        self.factors = rao_wu_factors(layout)
        values = np.concatenate([column for reader in self.readers for column in reader.columns])
        self.largest_value = np.nanmax(abs(values))
        self._estimates = {}

    def _input_values(self, resample, copies=None, factors=1.0):
        copies = np.ones(len(resample.rows)) if copies is None else copies
        return np.concatenate([reader.values(resample, copies, factors) for reader in self.readers])

    def _with_derived(self, values):
        named = {output.label: value for output, value in zip(self.inputs, values, strict=True)}
        return np.array([*values, *(DERIVED[metric.name](named) for metric in self.derived)])

    def contrast(self, values):
        """Of an arm's values and its baseline's, or just those of a stratum."""
        if len(values) == 1:
            return values[0]
        arm, baseline = values
        if not np.iscomplexobj(baseline):  # To divide by what is left of a 0 must give infinity.
            baseline = np.where((baseline != 0) & (abs(baseline) < 1e-15), 0, baseline)
        return CONTRASTS[self.options.get("contrast", "difference")](arm, baseline)

    def data(self, arm):
        return Resample(self.layout.lines(arm.rows))

    def estimates(self, arm):
        if arm not in self._estimates:
            self._estimates[arm] = self._estimate(arm)
        return self._estimates[arm]

    def _estimate(self, arm):
        values = self._input_values(self.data(arm))
        # Without any weight there is no estimate, though a resample without any has a sum of 0.
        rows = arm.rows & (self.layout.weights > 0)
        has_rows = [(rows & self.layout.usable[output.metric]).any() for output in self.inputs]
        return self._with_derived(np.where(has_rows, values, np.nan))

    def share_drawn(self, pool):
        """n/N"""
        return np.divide(self.options.get("sample_size", pool.size), pool.size)

    def variance_factor(self, pool):
        """The variance of the replicates, as a multiple of that of the estimate.

        Beyond the docs: without `rescale`, se too is that of a sample of `sample_size` items.
        """
        return 1 if self.options.get("rescale") else 1 / self.share_drawn(pool)

    def _rescaled(self, arm, values):
        """All the outputs of some replicates, from their inputs."""
        if not self.options.get("rescale"):
            return self._with_derived(values)
        share, estimates = self.share_drawn(arm.pool), self.estimates(arm)[:, None]
        values = self._with_derived(values / np.where(self.grows, share, 1)[:, None])
        return estimates + (values - estimates) * np.sqrt(share)

    def replicates(self, arm, resamples):
        """(outputs, replicates)"""
        values = [self._input_values(r, factors=self.factors[r.rows]) for r in resamples]
        return self._rescaled(arm, np.transpose(values))

    def _without(self, arm, item):
        rows = self.data(arm).rows
        rest = Resample(rows[~np.isin(rows, item)])
        scaled_up = np.divide(arm.pool.size, arm.pool.size - 1)
        if self.layout.scheme.name == "Survey":
            return self._with_derived(self._input_values(rest, factors=scaled_up))
        return self._with_derived(self._input_values(rest) * np.where(self.grows, scaled_up, 1))

    def leave_one_out(self, arms):
        """Each pool, with a list of the contrast's values (outputs, items) in each group."""

        def contrast_without(pool, item):
            values = [
                self._without(arm, item) if arm.pool is pool else self.estimates(arm)
                for arm in arms
            ]
            return np.where(np.isfinite(values).all(axis=0), self.contrast(values), np.nan)

        for pool in pools_of(arms):
            values = [[contrast_without(pool, item) for item in group] for group in pool.groups]
            yield pool, [np.transpose(group) for group in values]

    def delta_error(self, arms, resamples=None):
        """The contrast's standard error by the delta method, on the data or on a resample of it."""
        is_resample = resamples is not None
        resamples = resamples or [self.data(arm) for arm in arms]
        variance = np.zeros(len(self.outputs))
        for pool in pools_of(arms):
            items = [item for group in pool.groups for item in group]
            member = np.zeros((len(items), self.layout.size))
            for place, item in enumerate(items):
                member[place, item] = 1
            values, hits = [], np.zeros(len(items))
            for arm, resample in zip(arms, resamples, strict=True):
                rows, repeats = np.unique(resample.rows, return_counts=True)
                inside = member[:, rows] * (arm.pool is pool)
                hits = np.maximum(hits, (inside * repeats).max(axis=1, initial=0))
                nudged = self._input_values(Resample(rows), repeats + NUDGE * inside)
                values.append(
                    self._rescaled(arm, nudged) if is_resample else self._with_derived(nudged)
                )
            influence = self.contrast(values).imag / NUDGE.imag
            ends = np.cumsum([len(group) for group in pool.groups])[:-1]
            for u, counts in zip(np.split(influence, ends, 1), np.split(hits, ends), strict=True):
                size = self.options.get("sample_size", len(counts)) if is_resample else len(counts)
                part = _variance_of_total(u[:, counts > 0], counts[counts > 0], size)
                variance += part if is_resample else part * self.variance_factor(pool)
        return np.sqrt(variance)


def pools_of(arms):
    return list(dict.fromkeys(arm.pool for arm in arms if arm.pool.size))


def _variance_of_total(influence, hits, size):
    """Of `size` draws. Those beyond the `hits` fell on items that have no rows here."""
    if size < 2:
        return 0
    mean = influence @ hits / size
    squares = (influence - mean[:, None]) ** 2 @ hits + (size - hits.sum()) * mean**2
    return squares * size / (size - 1)
