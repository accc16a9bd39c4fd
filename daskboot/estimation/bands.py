"""Order statistics of large resamples, without sorting or even holding them.

A resample's k-th value comes from a narrow band of the sorted data. So each task keeps only the
drawn values inside the bands, and counts the others. These are the same draws that the sums
use, which keeps the joint distribution of all the statistics and columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.estimation.layout import Batch, Layout, Rows
from daskboot.estimation.sorted import SortedHits
from daskboot.statistics import OrderStatistic

_MISS = 1e-20
"""The chance that a rank falls beyond one end of its band. That would raise, not mislead."""
_KEPT_VALUES = 2**23


def band_ranks(ranks: Array, draws: Array, sizes: Array) -> Array:
    """The data's ranks that enclose each rank of a resample: shape (arms, ranks, 2)."""
    from scipy.special import betaincinv  # A slow import, which most calls do not need.

    before, after = ranks + 1, draws[:, None] - ranks
    shares = np.stack([betaincinv(before, after, _MISS), 1 - betaincinv(after, before, _MISS)], -1)
    last = sizes[:, None, None] - 1
    bounds: Array = np.clip((shares * (last + 1)).astype(np.int64) + np.array([-1, 1]), 0, last)
    return bounds


@dataclass(frozen=True)
class Sieve:
    """The ends of one arm's bands in one column. Gap i lies between edges i and i + 1."""

    edges: Array
    keeps: Array
    """The gaps inside a band."""
    adds: bool
    """Whether the other gaps' sums are needed, for a trimmed mean."""

    @classmethod
    def of(cls, bands: Array, adds: bool) -> "Sieve":
        edges = np.unique(bands)
        covered = (bands[:, :1] <= edges[:-1]) & (edges[1:] <= bands[:, 1:])
        return cls(edges, covered.sum(axis=0) > 0, adds)

    def sift(self, values: Array) -> "Sifted":
        below = [side(values, edge) for edge in self.edges for side in (np.less, np.less_equal)]
        kept, sums = [np.empty(0)], np.zeros(len(self.keeps))
        for gap, keeps in enumerate(self.keeps):
            if keeps:
                kept.append(values[below[2 * gap + 2] ^ below[2 * gap + 1]])
            elif self.adds:
                sums[gap] = values.sum(where=below[2 * gap + 2] ^ below[2 * gap + 1])
        return Sifted(np.array([np.count_nonzero(b) for b in below]), sums, np.concatenate(kept))

    def sample(self, sifted: "Sifted", ranks: Array) -> SortedHits:
        """A sample that equals the resample at `ranks`, and in its sum between two of them."""
        reached, kept = sifted.below, np.sort(sifted.kept)
        counts = np.diff(reached)
        classes = np.searchsorted(reached, ranks, side="right")
        known = np.zeros(len(reached) + 1, bool)
        known[1::2], known[2:-1:2] = True, self.keeps
        if not known[classes].all():
            raise RuntimeError("A replicate's quantile fell outside its band. Use another seed.")
        values, hits = [self.edges[:1]], [reached[1:2]]
        for gap, keeps in enumerate(self.keeps):
            count = counts[2 * gap + 1]
            values.append(kept[:count] if keeps else sifted.sums[gap : gap + 1] / max(count, 1))
            hits.append(np.ones(count, np.int64) if keeps else np.array([count]))
            kept = kept[count:] if keeps else kept
            values.append(self.edges[gap + 1 : gap + 2])
            hits.append(counts[2 * gap + 2 : 2 * gap + 3])
        return SortedHits(np.concatenate(values), np.concatenate(hits)[None, :])


@dataclass(frozen=True)
class Sifted:
    below: Array
    """How many drawn values are below each edge, and how many are not above it, in turn."""
    sums: Array
    kept: Array


Siftings = dict[tuple[int, int, int], Sifted]
"""By arm, column and replicate."""


def _merge(parts: list[Siftings]) -> Siftings:
    gathered: dict[tuple[int, int, int], list[Sifted]] = {}
    for part in parts:
        for place, sifted in part.items():
            gathered.setdefault(place, []).append(sifted)
    return {
        place: Sifted(
            np.sum([s.below for s in same], axis=0),
            np.sum([s.sums for s in same], axis=0),
            np.concatenate([s.kept for s in same]),
        )
        for place, same in gathered.items()
    }


def _sift(
    layout: Layout,
    algorithm: str,
    sieves: dict[int, dict[int, Sieve]],
    replicates: range,
    batch: Batch,
) -> Siftings:
    parts = []
    for group, position, rows in batch.segments():
        arm = int(layout.arm[group])
        if arm not in sieves:
            continue
        chooser = layout.chooser(group, algorithm)
        length = rows.stop - rows.start
        blocks = chooser.blocks(position, position + length)
        part: Siftings = {}
        for some in slices(replicates, 256):
            for replicate, counts in zip(some, chooser.counts(some, blocks).T, strict=True):
                drawn = chooser.draw(counts[:, None], replicate, blocks.start)
                if length < layout.size[group]:  # The end blocks reach into other segments.
                    drawn = drawn[(drawn >= position) & (drawn < position + length)] - position
                for column, sieve in sieves[arm].items():
                    part[arm, column, replicate] = sieve.sift(batch.columns[column][rows][drawn])
        parts.append(part)
    return _merge(parts)


def sift_replicates(
    rows: Rows,
    layout: Layout,
    algorithm: str,
    sieves: dict[int, dict[int, Sieve]],
    outputs: Sequence[tuple[int, OrderStatistic, Array]],
    replicates: range,
) -> None:
    """Fill in these arms' replicates, for each (column, statistic, values by arm and replicate)."""
    draws = layout.per_arm(layout.draws)
    # A band is some nine standard deviations wide each way, so it catches about 9√n draws.
    kept = sum(
        10 * draws[a] ** 0.5 * len(s.keeps) + 200 for a in sieves for s in sieves[a].values()
    )
    for part in slices(replicates, int(_KEPT_VALUES / (1 + kept))):
        siftings = rows.fold(partial(_sift, layout, algorithm, sieves, part), _merge)
        for (arm, column, replicate), sifted in siftings.items():
            size = draws[arm : arm + 1]
            own = [(statistic, values) for c, statistic, values in outputs if c == column]
            ranks = np.concatenate([statistic.ranks(size)[0] for statistic, _ in own])
            sample = sieves[arm][column].sample(sifted, ranks)
            for statistic, values in own:
                values[arm, replicate - replicates.start] = statistic.of(sample, size)[0]
