"""Statistics made of order statistics."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from operator import sub
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.ranks import draw_ranks
from daskboot.samples.features import Items
from daskboot.samples.resamples import Resamples
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Weights
from daskboot.statistics.bands import Bands, OutsideBandError
from daskboot.statistics.selection import select
from daskboot.statistics.sorted import Sorted, sort_samples
from daskboot.statistics.statistic import (
    Context,
    Cost,
    Deviations,
    Estimator,
    Metric,
    Statistic,
    weight_of,
)

_MARGIN = 1e-12
"""Weights that add up to a level exactly reach it, however their sum was rounded."""


@dataclass(frozen=True)
class OrderStatistic(Statistic):
    name: str
    levels: tuple[float, ...]
    combine: Callable[..., Any] | None
    """Its value from the quantiles at those levels; None for the mean between the two."""

    reads, arity, symmetric, cost = "ranks", 1, True, Cost(15.0, 0.4, 24)

    @property
    def by_ranks(self) -> bool:  # type: ignore[override]
        return self.combine is not None

    @property
    def tail(self) -> float:
        return min(min(q, 1 - q) for q in self.levels) if self.by_ranks else np.inf

    def estimator(self, metric: Metric, context: Context) -> Estimator:
        return _OrderEstimator(metric, context)

    def series(self, metric: Metric, columns: Sequence[Array]) -> Iterator[Array]:
        if self.combine is not None:
            below = [columns[0] <= end for end in np.quantile(columns[0], self.levels)]
            yield np.asarray(self.combine(*(own + 0.0 for own in below)))

    def caution(self, method: str) -> str:
        if method == "jackknife":
            return "the jackknife is unreliable for quantiles; bootstrap them" * self.by_ranks
        extreme = method == "bootstrap" and self.levels in ((0,), (1,))
        return "extremes bootstrap badly, so do not trust the interval" * extreme

    def limits(self, weighted: bool, size: Array) -> Array:
        """The ranks between which a trimmed mean lies."""
        low = size * self.levels[0] if weighted else np.floor(size * self.levels[0] + 1e-9)
        return np.array([low, size - low])

    def ranks(self, weighted: bool, size: Array) -> Array:
        """For each level, the two ranks that its quantile lies between."""
        if weighted:
            return np.repeat([max(q - _MARGIN, _MARGIN) * size for q in self.levels], 2, axis=0)
        if self.combine is None:
            low, high = self.limits(False, size)
            return np.array([low, high - 1])
        return np.array([side((size - 1) * q) for q in self.levels for side in (np.floor, np.ceil)])

    def of_values(self, values: Array, size: Array) -> Array:
        """Its value from those at `ranks`, by linear interpolation as NumPy's and R's default."""
        assert self.combine is not None
        quantiles = [
            np.where(low == high, low, low + (size - 1) * level % 1 * (high - low))
            for level, low, high in zip(self.levels, values[::2], values[1::2], strict=True)
        ]
        return np.where(size > 0, self.combine(*quantiles), np.nan)

    def of(self, samples: Sorted, weighted: bool, checked: bool = False) -> Array:
        size = samples.size
        values = samples.at(self.ranks(weighted, size))
        if checked and (np.isnan(values) & (size > 0)).any():
            raise OutsideBandError
        if self.combine is not None:
            return self.of_values(values, size)
        low, high = self.limits(weighted, size)
        return np.where(size > 0, samples.total(low, high) / (high - low), np.nan)


def quantile(name: str, level: float) -> OrderStatistic:
    return OrderStatistic(name, (level,), np.asarray)


ORDER_STATISTICS = (
    quantile("median", 0.5),
    OrderStatistic("iqr", (0.75, 0.25), sub),
    OrderStatistic("trimmed_mean", (0.1, 0.9), None),
    quantile("min", 0.0),
    quantile("max", 1.0),
)


class _Column:
    """What all the order statistics of one column share."""

    def __init__(self, metric: Metric, context: Context) -> None:
        self._sample, self._column, self._weights = context.sample, *metric.columns, metric.weights
        self.weighted = metric.weighted
        self._replicates_weighted = metric.weighted or context.sample.sampler.gives > Weights.COUNTS
        metrics = [
            other
            for other in context.metrics
            if (other.columns, other.weights, other.statistic.reads)
            == (metric.columns, metric.weights, "ranks")
        ]
        self.statistics = [m.statistic for m in metrics if isinstance(m.statistic, OrderStatistic)]
        self._by_ranks, self._draws = context.by_ranks, any(m in context.drawn for m in metrics)
        self._draws &= not context.by_ranks
        in_memory = self._sample.rows.whole is not None
        self._sorted = self._sort(self._sample.counts) if in_memory else None
        self.bands = None
        if self._draws or context.leave_out or not (in_memory or context.by_ranks):
            levels = {level for statistic in self.statistics for level in statistic.levels}
            trims = next((s.levels for s in self.statistics if s.combine is None), ())
            shape = self._column, self._weights, list(levels), trims
            self.bands = Bands(context, *shape, self._draws, self._at_shares)

    def _sort(self, counts: Array | None) -> Sorted:
        sample = self._sample
        weight = weight_of(self._weights, sample.whole.columns)
        if counts is not None:
            counts = counts if sample.item is None else counts[sample.item]
            weight = counts if weight is None else weight * counts
        return sort_samples(sample.whole.columns[self._column], weight, sample.row_offsets)

    def _at(self, ranks: Array, slack: Array | None = None) -> Array:
        if self._sorted is not None:
            return self._sorted.at(ranks)
        lines = ranks.swapaxes(0, 1)
        found = select(
            self._sample, self._column, self._weights, lines.reshape(len(lines), -1), slack
        )
        return found.reshape(lines.shape).swapaxes(0, 1)

    def _at_shares(self, shares: Array, slack: Array) -> Array:
        shares = np.ascontiguousarray(np.minimum(shares, 1 - _MARGIN).T[:, :, None])
        if self._sorted is None:
            return self._at(shares, slack)[:, :, 0].T
        # Permuted arms draw from the pooled rows, and not from their own.
        pooled = self._sorted if self._sample.counts is None else self._sort(None)
        return pooled.at(shares * pooled.size)[:, :, 0].T

    def values(self, resamples: Resamples) -> list[Array]:
        """Each statistic's estimate and replicates."""
        if self._by_ranks:
            return self._from_ranks(resamples.replicates)
        if self._sorted is not None and not self._draws:
            return [own.of(self._sorted, self.weighted) for own in self.statistics]
        assert self.bands is not None
        if resamples.features.holds_picks:
            drawn = resamples if self._draws else replace(resamples, replicates=range(0))
            return self._from_held_bands(self.bands, drawn)
        parts, checked = self.bands.read(resamples), self.bands.partial
        observed = next(parts)
        own, is_band = (observed, checked) if self._sorted is None else (self._sorted, False)
        values = [[statistic.of(own, self.weighted, is_band)] for statistic in self.statistics]
        for samples in parts if self._draws else ():
            for statistic, found in zip(self.statistics, values, strict=True):
                found.append(statistic.of(samples, self._replicates_weighted, checked))
        return [np.hstack(found) for found in values]

    def _from_held_bands(self, bands: Bands, resamples: Resamples) -> list[Array]:
        size = bands.size(resamples)
        halves = (slice(0, 1), self.weighted), (slice(1, None), self._replicates_weighted)
        asked = [(own, these, weighted) for own in self.statistics for these, weighted in halves]
        ranks = [(these, own.ranks(weighted, size[:, these])) for own, these, weighted in asked]
        values = [
            own.of(samples, weighted, bands.partial)
            for (own, _, weighted), samples in zip(
                asked, bands.select(resamples, ranks), strict=True
            )
        ]
        return [np.hstack(both) for both in zip(values[::2], values[1::2], strict=True)]

    def _from_ranks(self, replicates: range) -> list[Array]:
        """The shortcut: draw only which rows of the sorted data land at the ranks that are read."""
        sampler = self._sample.sampler
        size, draws = (own[:, None] + 0.0 for own in (sampler.size, sampler.draws))
        own, wanted = (
            np.concatenate([s.ranks(False, np.maximum(n, 1)) for s in self.statistics]).astype(
                np.int64
            )
            for n in (size, draws)
        )
        order = np.argsort(wanted[:, :, 0].T, axis=1)
        ascending = np.ascontiguousarray(np.take_along_axis(wanted[:, :, 0].T, order, axis=1))
        ends = replicates.start, replicates.stop
        drawn = draw_ranks(sampler.key, sampler.size, sampler.draws, ascending, *ends)
        drawn = drawn[np.arange(len(order)), :, np.argsort(order, axis=1).T]
        values = self._at(np.concatenate([own, drawn], axis=2))
        sizes = np.where(np.arange(1 + len(replicates)), draws, size)
        parts = np.split(values, np.cumsum([2 * len(s.levels) for s in self.statistics])[:-1])
        return [s.of_values(part, sizes) for s, part in zip(self.statistics, parts, strict=True)]


class _OrderEstimator(Estimator):
    def __init__(self, metric: Metric, context: Context) -> None:
        super().__init__(metric, context)
        name = OrderStatistic, metric.columns, metric.weights
        if name not in context.shared:
            context.shared[name] = _Column(metric, context)
        self._column: _Column = context.shared[name]
        self._place = self._column.statistics.index(metric.statistic)
        self.mass = None if self._column.bands is None else self._column.bands.mass

    def for_bias(self) -> Estimator | None:
        """With a row fewer, whole rows trim another share. The bias must not count that change."""
        if self.metric.statistic.by_ranks or self._column.weighted:
            return None
        other = copy(self)
        other.only_bias = True
        return other

    def values(self, resamples: Resamples) -> Array:
        if self._column not in resamples.shared:
            resamples.shared[self._column] = self._column.values(resamples)
        values: Array = resamples.shared[self._column][self._place][:, None]
        return values

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        bands, weighted = self._column.bands, self._column.weighted
        assert bands is not None
        statistic = self._column.statistics[self._place]
        observed = bands.observed(self.context)
        checked = bands.partial
        estimate = statistic.of(observed.full, weighted, checked)

        def moved(items: Items) -> Array:
            rest = observed.without(items, partial(statistic.limits, weighted))
            deviations: Array = (statistic.of(rest, weighted, checked) - estimate[items.arm]).T
            return deviations

        def by_share(items: Items) -> Array:
            size = observed.full.size
            share = statistic.limits(False, size)[0] / size
            rest = observed.without(items, partial(statistic.limits, False))
            low = share[items.arm] * rest.size
            mean = rest.total(low, rest.size - low) / (rest.size - 2 * low)
            deviations: Array = (mean - estimate[items.arm]).T
            return deviations

        return by_share if self.only_bias else moved
