"""Order statistics of resamples, without sorting or even holding them.

A resample's quantile comes from a narrow band of the sorted data. So the rows between the bands
are only counted, as one more sum, and only the rows inside need their own hits.

The ends of the bands cut the values into classes. Class 2j lies just below end j, and class
2j + 1 is equal to it. So 0, 4, 8, ... lie outside the bands, and 2, 6, 10, ... inside.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from daskboot.arrays import Array, offsets_by, slices
from daskboot.kernels.cumulative import accumulate
from daskboot.samples.features import Items
from daskboot.samples.resamples import Resamples
from daskboot.samples.rows import Batch, Columns
from daskboot.statistics.narrowing import BINS, Counted, HeldBands, Selected, pairs
from daskboot.statistics.sorted import Weighted, Without
from daskboot.statistics.statistic import Context, weight_of

_DEVIATIONS = 5.5
"""Half a band's width, in standard errors. Too narrow a band is widened, so results stay exact."""
_FEW_ROWS = 512
_MASSES_AT_ONCE = 2**17


class OutsideBandError(Exception):
    """A rank fell among the rows that were only counted."""


@dataclass(frozen=True)
class _Classes:
    column: int
    weights: tuple[Hashable, ...]
    ends: Array
    """The ends of each arm's bands, in ascending order."""
    counted: Array
    """The classes that are only counted. The topmost is left out, since no rank needs it."""
    trimmed: Array
    """Those of them whose values a trimmed mean adds."""

    def of(self, values: Array, ends: Array) -> Array:
        """The class of each value, from its own line of `ends`, or one line for all."""
        above, equal = np.zeros(len(values), np.int16), np.zeros(len(values), bool)
        for end in ends.T:
            above += values > end
            equal |= values == end
        return 2 * above + equal

    def _of_batch(self, batch: Batch) -> Array:
        return self.of(batch.columns[self.column], batch.per_row(self.ends[batch.arm]))

    def inputs(self, batch: Batch) -> list[Array]:
        classes, weight = self._of_batch(batch), weight_of(self.weights, batch.columns)
        inputs = [classes == own for own in self.counted]
        if len(self.trimmed):
            added = np.isin(classes, self.trimmed, kind="table")
            inputs.append(np.where(added, batch.columns[self.column], 0))
        return inputs if weight is None else [*(own * weight for own in inputs), weight]

    def picks(self, batch: Batch) -> Array:
        return self.inside(self._of_batch(batch), weight_of(self.weights, batch.columns))

    def inside(self, classes: Array, weight: Array | None) -> Array:
        table = np.arange(2 * self.ends.shape[1] + 1) % 4 > 0
        table[self.counted] = False
        inside: Array = table.take(classes)
        return inside if weight is None else inside & (weight > 0)

    def picked(self, rows: dict[Hashable, Array], arm: Array) -> tuple[Array, ...]:
        """The place, class, value and weight of the picked rows that lie in these bands."""
        values, weight = rows[self.column].astype(np.float64), weight_of(self.weights, rows)
        classes = self.of(values, self.ends[arm])
        own = np.flatnonzero(self.inside(classes, weight))
        return own, classes[own], values[own], np.ones(len(own)) if weight is None else weight[own]

    def of_picks(self, rows: Columns) -> tuple[Array, Array, Array]:
        own, _, values, weights = self.picked(rows, rows["arm"])
        return own, values, weights

    @property
    def values(self) -> Array:
        """The value of each counted class in each arm, or NaN if it has many."""
        return np.where(self.counted % 2, self.ends[:, self.counted // 2], np.nan)


class Bands:
    """The bands of one column around some levels, in every arm."""

    def __init__(
        self,
        context: Context,
        column: int,
        weights: tuple[Hashable, ...],
        levels: Sequence[float],
        trims: Sequence[float],
        draws: bool,
        at_shares: Callable[[Array, Array], Array],
    ) -> None:
        sample, features = context.sample, context.features
        size = sample.effective_size(partial(weight_of, weights) if weights else None)
        if draws:
            size = size * np.where(sample.draws, np.minimum(sample.draws / sample.size, 1), 1)
        level, z = np.repeat(sorted(levels), 2), _DEVIATIONS * context.widening
        size = np.fmax(size, 1)[:, None]
        reach = z * np.sqrt(level * (1 - level) / size) + z * z / 2 / size
        slack = reach.min(axis=1) / 8
        reach[:, ::2] *= -1
        shares, few = level + reach, sample.row_count <= _FEW_ROWS
        shares[few] = np.where(np.arange(len(level)), 1, 0)
        ends = outer = shares
        if not few.all():
            wanted = np.clip(np.hstack([shares, shares + reach]), 0, 1)
            ends, outer = np.split(at_shares(wanted, np.where(few, 1, slack)), 2, axis=1)
        bounded = (shares > 0) & (shares < 1)
        # An end whose value goes on far beyond it is tied with too many rows to pick them all.
        arm, end = np.nonzero(bounded & (ends == outer))
        tied = ends[arm, end]
        ends = np.maximum.accumulate(
            np.where(bounded, ends, np.where(shares > 0, np.inf, -np.inf)), 1
        )
        ties = 2 * (ends[arm] < tied[:, None]).sum(axis=1) + 1
        below = np.column_stack([np.full(len(ends), -np.inf), ends[:, 1:-1:2]])
        gaps = 4 * np.flatnonzero((ends[:, ::2] > below).any(axis=0))
        first, last = (4 * sorted(levels).index(trim) for trim in trims) if trims else (0, 0)
        trimmed = gaps[(gaps > first) & (gaps <= last)]
        self._classes = classes = _Classes(column, weights, ends, np.union1d(gaps, ties), trimmed)
        self.partial = bool(bounded.any())

        count = len(classes.counted) + bool(len(trimmed)) + bool(weights)
        inputs = features.inputs(
            (Bands, column, weights), classes.inputs, [np.zeros(sample.arms)] * count
        )
        numbers = [features.add((own,)) for own in inputs]
        self.mass = (
            numbers.pop() if weights else None if sample.has_fixed_size else features.add(())
        )
        self._hidden = numbers.pop() if len(trimmed) else None
        self._counted = numbers
        features.pickers.append(classes.picks)
        widths = np.diff(np.clip(shares, 0, 1))[:, ::2].sum(axis=1)
        self._picks = float(np.minimum(widths, 1) @ sample.row_count)
        context.picks += self._picks
        context.bins += 2 * BINS * ends.size
        self._observed: _Observed | None = None

    def observed(self, context: Context) -> "_Observed":
        if self._observed is None:
            next(self.read(context.resamples(range(0))))
        assert self._observed is not None
        return self._observed

    def size(self, resamples: Resamples) -> Array:
        """The rows of the data and of each replicate, or their weight."""
        size = resamples.counts if self.mass is None else resamples.sums[..., self.mass]
        return np.broadcast_to(size, resamples.sums.shape[:2])

    def select(self, resamples: Resamples, asked: Sequence[tuple[slice, Array]]) -> list[Selected]:
        """For some places among the data and its replicates, these ranks. No band is fetched."""
        classes, sums, size = self._classes, resamples.sums, self.size(resamples)
        arm, replicate = np.broadcast_arrays(*np.indices(size.shape, sparse=True))
        ends = pairs(np.broadcast_to(arm[:, :1], classes.ends.shape), classes.ends)
        counted = Counted(
            ends[:, classes.counted // 2].ravel(),
            np.tile(classes.counted % 2, len(ends)),
            sums[..., self._counted].swapaxes(1, 2).reshape(-1, size.shape[1]),
        )
        wanted = [np.broadcast_arrays(arm[:, these], replicate[:, these], k) for these, k in asked]
        arms, replicates, ranks = (np.concatenate(own, None) for own in zip(*wanted, strict=True))
        held = HeldBands(resamples, classes.of_picks, ends, counted)
        values = held.values_at(arms, replicates, ranks, self._picks)
        parts = np.split(values, np.cumsum([ranks.size for _, ranks in asked])[:-1])
        hidden = 0 * size if self._hidden is None else sums[..., self._hidden]
        return [
            Selected(
                size[:, these],
                hidden[:, these],
                part.reshape(ranks.shape),
                partial(held.between, arm[:, these], replicate[:, these]),
            )
            for (these, ranks), part in zip(asked, parts, strict=True)
        ]

    def read(self, resamples: Resamples) -> Iterator[Weighted]:
        """The sample itself, and then its replicates, some at a time."""
        classes, (rows, hits) = self._classes, resamples.picked
        own, kind, value, weight = classes.picked(rows, rows["arm"])
        arms, counted = len(classes.ends), len(classes.counted) + 1
        # Each arm ends with the class above its last band, whose mass nothing needs.
        arm = np.append(np.repeat(np.arange(arms), counted), rows["arm"][own])
        kind = np.append(np.tile([*classes.counted, 2 * classes.ends.shape[1]], arms), kind)
        value = np.append(np.column_stack([classes.values, np.full(arms, np.nan)]), value)
        order = np.lexsort((value, arm * (kind.max() + 1) + kind))
        source = np.append(~np.arange(arms * counted), own)[order]
        weight, drawn = (
            np.append(
                np.zeros(arms * counted), weight * rows[name][own] if name in rows else weight
            )[order]
            for name in ("count", "factor")
        )
        offsets, value, sums = offsets_by(arm, arms), value[order], resamples.sums
        size, width = self.size(resamples), max(4, _MASSES_AT_ONCE // len(order))
        for some in [range(1), *slices(range(1, sums.shape[1]), width)]:
            these = slice(some.start, some.stop)
            masses: Array = np.zeros((arms, counted, len(some)))
            masses[:, :-1] = sums[:, these, self._counted].swapaxes(1, 2)
            masses = masses.reshape(-1, len(some))
            if some.start:
                reached = accumulate(offsets, source, drawn, hits, some.start - 1, masses)
            else:
                reached = accumulate(
                    offsets, source, weight, np.ones((len(hits), 1), np.uint8), 0, masses
                )
            hidden = 0.0 if self._hidden is None else sums[:, these, self._hidden]
            samples = Weighted(value, reached, offsets, size[:, these], hidden)
            if not some.start:
                features = self._counted, self.mass, self._hidden
                self._observed = _Observed(classes, samples, source, *features)
            yield samples


@dataclass(frozen=True)
class _Observed:
    """The data's own bands, and the numbers of their features."""

    classes: _Classes
    full: Weighted
    source: Array
    counted: Sequence[int]
    size: int | None
    hidden: int | None

    def without(self, items: Items, limits: Callable[[Array], Array]) -> Without:
        full, arm, arms = self.full, items.arm, len(self.full.size)
        begins = np.append(0, full.reached[:-1, 0])
        begins[full.offsets[:-1]] = 0
        of_class, values = begins[self.source < 0].reshape(arms, -1), self.classes.values
        common = [
            (of_class[arm, k], items.feature(feature), np.where(np.isnan(own), 0, own)[arm])
            for k, (feature, own) in enumerate(zip(self.counted, values.T, strict=True))
        ]
        own, _, value, weight = self.classes.picked(items.picks, arm[items.picked])
        owner, picked = items.picked[own], np.flatnonzero(self.source >= 0)
        known = pairs(np.searchsorted(full.offsets, picked, "right") - 1, full.values[picked])
        start = begins[picked[np.searchsorted(known, pairs(arm[owner], value))]]
        size = full.size[arm] - (1 if self.size is None else items.feature(self.size)[:, None])
        size[size < 1e-12 * full.size[arm]] = 0
        hidden = 0.0 if self.hidden is None else items.feature(self.hidden)[:, None]
        return Without(full, arm, size, common, owner, (start, weight, value), hidden, limits)
