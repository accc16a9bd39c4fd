"""Statistics of the order of the rows: sorted once, then scanned for each batch of hits."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from daskboot.arrays import Array, offsets_of, ranges, slices
from daskboot.caching import cached_property
from daskboot.errors import TooLargeError
from daskboot.kernels.jit import frozen
from daskboot.kernels.leave_out import leave_out_pairs, leave_out_precision, leave_out_ranks
from daskboot.kernels.scans import LAST, RANKED, mark_ties, scan_ranks, scan_values
from daskboot.meaning import Coding, MeaningOf
from daskboot.samples.features import Items
from daskboot.samples.sample import Sample
from daskboot.statistics.classes import ONE_CLASS, Classes
from daskboot.statistics.hits import HitEstimator
from daskboot.statistics.predictions import few_positives
from daskboot.statistics.statistic import (
    NO_SPREAD,
    Context,
    Cost,
    Deviations,
    Metric,
    Notes,
    Statistic,
)
from daskboot.statistics.summing import ROUNDING, difference

SCANNED_JACKKNIFE = 2000
"""Up to this many items are each left out by a scan of their own, where no formula is exact."""
_RANK_BYTES = 2**26
_NO_ITEMS, _NO_WEIGHTS = frozen(np.empty(0, np.int64)), frozen(np.empty(0))
_APPROXIMATE = "the jackknife took each row's effect on the others' ranks to first order"


@dataclass(frozen=True)
class Ranked:
    """A metric's rows, in the form that the scans take."""

    orders: list[Array]
    bounds: Array
    item: Array
    weight: Array
    values: Array
    """The first column."""
    centres: Array

    def in_order(self, kind: Any) -> Array:
        """The values in the first order."""
        found = np.empty(len(self.orders[0]), kind)
        for some in slices(range(len(found)), 2**16):
            found[some.start : some.stop] = self.values[
                self.orders[0][some.start : some.stop] % LAST
            ]
        return found


class RankStatistic(Statistic):
    """A scan gives three totals for each arm and replicate, and `finish` the value from those."""

    reads, arity = "hits", 2
    sorted_by: tuple[int, ...] = (1,)
    descending = False
    exact_for_units = exact_for_weights = True
    """Whether `leave_out` is exact for those, and not only right to first order."""

    @property
    def cost(self) -> Cost:
        orders = len(self.sorted_by)
        return Cost(120.0 * orders, 1.5 * orders**2, 8)

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> Sequence[Coding]:
        classes = [] if self.classes is None else self.classes.codings(columns, meaning)
        return [*classes, *(meaning(column).as_score for column in columns[len(classes) :])]

    def estimator(self, metric: Metric, context: Context) -> HitEstimator:
        return _RankEstimator(metric, context, self)

    def scanner(self, rows: Ranked, lanes: int) -> Callable[[Array], Array]:
        """What takes hits to totals, for about so many replicates at a time."""
        shape = rows.orders[0], rows.bounds, rows.item, rows.weight
        values = rows.in_order(np.float64 if self.classes is None else np.uint8)
        return lambda hits: scan_values(*shape, values, rows.centres, hits, self.descending)

    def leave_out(self, rows: Ranked, totals: Array, taken: Array) -> None:
        """Add what each item takes from the totals to its line of `taken`."""
        shape = rows.orders[0], rows.bounds, rows.item, rows.weight
        leave_out_pairs(*shape, rows.values, rows.centres, totals.T.copy(), taken)

    @abstractmethod
    def finish(self, totals: Array, centre: Array) -> Array: ...

    def notes(self, totals: Array, rows: Ranked) -> Notes:
        if self.classes is not None:
            yield ONE_CLASS, (totals[1] == 0) | (totals[1] == totals[2])


def _up_to_one(share: Array) -> Array:
    """A perfect order gives exactly 1 or −1, however sums of weights were rounded."""
    return np.where(np.abs(share) > 1 - ROUNDING, np.sign(share), share)


class _Auc(RankStatistic):
    name, usage, classes = "auc", "[label, score]", Classes(1)
    undefined = "a resample holds only one class"

    def finish(self, totals: Array, centre: Array) -> Array:
        pairs, positive, mass = totals
        every = positive * difference(mass, positive)
        pairs = np.where(np.abs(pairs) > (1 - ROUNDING) * every, np.sign(pairs) * every, pairs)
        return np.where(every > 0, (every + pairs) / (2 * every), np.nan)


class _Gini(RankStatistic):
    name, arity, sorted_by, symmetric = "gini", 1, (0,), True
    undefined = "the values of a resample add up to 0"

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> Sequence[Coding]:
        return ["value"]

    def finish(self, totals: Array, centre: Array) -> Array:
        pairs, total, mass = totals
        gini: Array = pairs / (mass * difference(total, -mass * centre))
        return gini

    def notes(self, totals: Array, rows: Ranked) -> Notes:
        least = np.append(rows.values[rows.orders[0][rows.bounds[:-1][totals[2] > 0]] % LAST], 0)
        text = "some values are negative, so the coefficient need not lie between 0 and 1"
        yield text, least[np.cumsum(totals[2] > 0) - 1] < 0


class _AveragePrecision(RankStatistic):
    name, usage, classes, descending = "average_precision", "[label, score]", Classes(1), True
    exact_for_units = exact_for_weights = False

    def leave_out(self, rows: Ranked, totals: Array, taken: Array) -> None:
        leave_out_precision(rows.orders[0], rows.bounds, rows.item, rows.weight, rows.values, taken)

    def finish(self, totals: Array, centre: Array) -> Array:
        precision, positive, mass = totals
        mean: Array = np.where(positive > 0, _up_to_one(precision / positive), 0 / mass)
        return mean

    def notes(self, totals: Array, rows: Ranked) -> Notes:
        yield from super().notes(totals, rows)
        yield from few_positives("positive labels", totals[1] / totals[2] * np.diff(rows.bounds))


class _Spearman(RankStatistic):
    name, sorted_by, exact_for_units = "spearman", (0, 1), False
    undefined = NO_SPREAD

    def scanner(self, rows: Ranked, lanes: int) -> Callable[[Array], Array]:
        count, (first, second) = len(rows.values), rows.orders
        lanes = max(1, min(lanes, RANKED, _RANK_BYTES // (8 * count + 1)))
        # A row's ranks then lie in one cache line.
        space = np.empty(count * lanes + 8)
        ranks = space[-space.ctypes.data % 64 // 8 :][: count * lanes].reshape(count, lanes)
        return partial(scan_ranks, first, second, rows.bounds, rows.item, rows.weight, ranks=ranks)

    def leave_out(self, rows: Ranked, totals: Array, taken: Array) -> None:
        leave_out_ranks(rows.orders[0], rows.orders[1], rows.bounds, rows.item, rows.weight, taken)

    def finish(self, totals: Array, centre: Array) -> Array:
        spread = np.sqrt(totals[1]) * np.sqrt(totals[2])
        return np.where(spread > 0, _up_to_one(totals[0] / spread), np.nan)

    def notes(self, totals: Array, rows: Ranked) -> Notes:
        yield "a column has only one value", (totals[1] == 0) | (totals[2] == 0)


RANK_STATISTICS = (_Auc(), _AveragePrecision(), _Spearman(), _Gini())


def _sorted(values: Array, kept: Array | None, offsets: Array, descending: bool) -> Array:
    parts = []
    for start, stop in pairwise(offsets.tolist()):
        if kept is None:
            order = np.argsort(values[start:stop]).astype(np.uint32)
        else:
            order = np.flatnonzero(kept[start:stop]).astype(np.uint32)
            order = order[np.argsort(values[start:stop][order])]
        parts.append((order[::-1] if descending else order) + np.uint32(start))
        mark_ties(parts[-1], values)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _RankEstimator(HitEstimator):
    def __init__(self, metric: Metric, context: Context, statistic: RankStatistic) -> None:
        super().__init__(metric, context)
        self._statistic, sample = statistic, self.sample
        columns, offsets = sample.whole.columns, sample.row_offsets
        if offsets[-1] >= LAST:
            raise TooLargeError(f'"{statistic.name}" ranks at most {LAST:,} rows. Use by.')
        values = [frozen(np.ascontiguousarray(columns[c], np.float64)) for c in metric.columns]
        weight = frozen(columns["weights"]) if metric.weighted else _NO_WEIGHTS
        kept = None if metric.mask is None else columns[metric.mask]
        if metric.weighted:
            kept = (weight > 0) if kept is None else kept & (weight > 0)
        if statistic.classes is not None:
            values[0] = frozen(statistic.classes.is_positive(statistic.name, values[0], kept))
        centres = sample.rows.centres[:, metric.columns[0]] * (statistic.classes is None)
        bounds = offsets if kept is None else offsets_of(kept)[offsets]
        orders = [
            _sorted(values[c], kept, offsets, statistic.descending) for c in statistic.sorted_by
        ]
        item = _NO_ITEMS if sample.item is None else frozen(sample.item)
        self._rows = Ranked(orders, bounds, item, weight, values[0], centres)
        counts = np.ones(sample.sampler.offsets[-1], np.uint8)
        counts = counts if sample.counts is None else sample.counts.astype(np.uint8)
        self._totals = statistic.scanner(self._rows, 1)(counts[:, None].copy())[..., 0]
        for text, arms in statistic.notes(self._totals, self._rows):
            self.notes[text] = arms & (np.diff(bounds) > 0)

    def _finish(self, totals: Array) -> Array:
        return self._statistic.finish(totals, self._rows.centres[:, None])

    def estimates(self) -> Array:
        return self._finish(self._totals[..., None])[:, None]

    def reader(self) -> Callable[[Array], Array]:
        factor, rows = self.sample.row_factor, self._rows
        rows = rows if factor is None else replace(rows, weight=frozen(rows.weight * factor))
        scan = self._statistic.scanner(rows, RANKED)
        return lambda hits: self._finish(scan(hits))[:, None]

    @cached_property
    def _rest(self) -> Array:
        """The totals without each row or, for units, without each unit's line in an arm."""
        sample, rows, statistic = self.sample, self._rows, self._statistic
        offsets = sample.row_offsets
        if sample.of_units:
            line, runs, _ = sample.lines
            rows = replace(rows, item=frozen(line))
            offsets = runs.offsets[np.searchsorted(runs.arm, np.arange(sample.arms + 1))]
        rest, sizes = np.zeros((offsets[-1], 3)), np.diff(offsets)
        statistic.leave_out(rows, self._totals, rest)
        for some in slices(range(len(rest)), 2**16):
            arm = np.searchsorted(offsets, np.arange(some.start, some.stop), "right") - 1
            part = rest[some.start : some.stop]
            part[:] = difference(self._totals.T[arm], part)
        if not self.context.leave_out:
            return rest
        inexact = (sizes < sample.row_count) & (not statistic.exact_for_units)
        inexact |= self.metric.weighted and not statistic.exact_for_weights
        self.notes[_APPROXIMATE] = inexact & (sizes > SCANNED_JACKKNIFE)
        if len(small := np.flatnonzero(inexact & (sizes <= SCANNED_JACKKNIFE))):
            entries = ranges(rows.bounds[small], np.diff(rows.bounds)[small])
            orders = [o[entries] for o in rows.orders]
            bounds = offsets_of(np.diff(rows.bounds)[small])
            rows = replace(rows, orders=orders, bounds=bounds, centres=rows.centres[small])
            hits, scan = np.ones((len(rest), 16), np.uint8), statistic.scanner(rows, 16)
            for first in range(0, sizes[small].max(), 16):
                arm, lane = np.nonzero(first + np.arange(16) < sizes[small, None])
                lines = offsets[small[arm]] + first + lane
                hits[lines, lane] = 0
                rest[lines] = scan(hits)[:, arm, lane].T
                hits[lines, lane] = 1
        return rest

    def deviations(self, sample: Sample, data_set: int) -> Deviations:
        rest, estimates = self._rest, self.estimates()[:, 0, 0]

        def moved(items: Items) -> Array:
            totals = rest[items.first : items.first + len(items)].T
            values = self._statistic.finish(totals, self._rows.centres[items.arm])
            deviations: Array = (values - estimates[items.arm])[None]
            return deviations

        return moved
