"""The ordinary bootstrap: independent draws with replacement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.caching import cached_property
from daskboot.kernels.hits import count_hits, resample_hits
from daskboot.kernels.rows import draw_rows
from daskboot.kernels.split import Draw, Method, block_rows, split_draws
from daskboot.kernels.sums import resample_sums
from daskboot.samples.features import Items
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, Rows
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import HITS_AT_ONCE, Sampler
from daskboot.samples.strata import Strata
from daskboot.schemes.scheme import Design, Scheme

_WIDE = 8
"""With more features than this, it pays to count the hits before adding."""


@dataclass(frozen=True)
class Independent(Scheme):
    name = "iid"
    any_size = independent = mergeable = True
    draw_cost = 0.2

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        sampler = with_replacement(strata.key, strata.size, strata.draws, design.algorithm)
        return Sample(rows, sampler, Layout.of(strata.arm))


def with_replacement(key: Array, size: Array, draws: Array, algorithm: str) -> "WithReplacement":
    """The sampler of an algorithm. Rows, units, surveys and nested draws all get theirs here."""
    return WithReplacement(key, size, draws, algorithm)


@dataclass(frozen=True)
class WithReplacement(Sampler):
    """Draws with replacement, in a way that lets any run of items find its own draws alone."""

    algorithm: str = "auto"
    copies: int = 0
    """If the draws are balanced, how often each item is drawn over all the replicates."""

    @cached_property
    def block(self) -> Array:
        return block_rows(self.algorithm, self.size, self.draws)

    @property
    def method(self) -> Method:
        if self.copies:
            return Draw.BALANCED.value
        return Draw.SEQUENTIAL.value if self.algorithm == "a48" else None

    def split(self, group: int, replicates: range, start: int, stop: int) -> Array:
        """How many draws fall in each of the blocks that hold the items `start:stop`."""
        size, draws, block = (int(own[group]) for own in (self.size, self.draws, self.block))
        blocks = start // block, -(-stop // block)
        ends = replicates.start, replicates.stop
        return split_draws(
            self.method, self.key[group], size, draws, block, *blocks, *ends, self.copies
        )

    def place(
        self,
        group: int,
        counts: Array,
        first_replicate: int,
        start: int = 0,
        shuffled: bool = False,
        left: Array | None = None,
    ) -> Array:
        """The positions that `counts` stands for, one replicate after another."""
        block = int(self.block[group])
        return draw_rows(
            self.key[group],
            int(self.size[group]),
            block,
            np.ascontiguousarray(counts),
            start // block,
            first_replicate,
            self.method,
            np.empty(0, np.uint32) if left is None else left,
            shuffled,
        )

    def between(self, group: int, start: int, stop: int, replicates: range) -> tuple[Array, Array]:
        """The draws that fall on the items `start:stop`, and the place of each one's replicate."""
        counts = self.split(group, replicates, start, stop)
        drawn = self.place(group, counts, replicates.start, start)
        inside = (drawn >= start) & (drawn < stop)
        return np.repeat(np.arange(len(replicates)), counts.sum(axis=0))[inside], drawn[inside]

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        # Draws come out block by block, but a function may depend on the order of its rows.
        size = int(self.size[group])
        in_order = bool(size > self.block[group]) or self.method is not None
        for part in slices(replicates, batch):
            counts = self.split(group, part, 0, size)
            yield self.place(group, counts, part.start, 0, in_order).reshape(len(part), -1)

    def hits(self, runs: Batch, replicates: range) -> Iterator[Array]:
        count = int(self.offsets[-1])
        lanes = 16 * int(np.clip(HITS_AT_ONCE // (16 * max(count, 1)), 1, 4))
        groups = np.column_stack([self.size, self.draws, self.block])
        space = np.empty(count * min(lanes, len(replicates)), self.hit_type)
        # Balanced replicates draw from what the earlier ones left, so those are made too.
        left = np.full(count if self.copies else 0, self.copies, np.uint32)
        earlier = range(replicates.start if self.copies and replicates else 0)
        most = min(lanes, len(replicates))
        for some in (*slices(earlier, most), *slices(replicates, most)):
            hits = space[: count * len(some)].reshape(count, len(some))
            count_hits(groups, self.key, self.method, some.start, self.copies, left, hits)
            if some.start >= replicates.start:
                yield hits

    def draw(self, items: Items, replicates: range) -> tuple[Array, Array]:
        runs, features = items.runs, len(items.factors)
        size, draws, block = (own[runs.group] for own in (self.size, self.draws, self.block))
        shapes = [runs.offsets[:-1], runs.offsets[1:], runs.position, size, draws, block]
        data = items.values, np.column_stack(shapes), self.key[runs.group], items.centres
        how = self.method, replicates.start, replicates.stop, self.copies
        hits = np.empty((len(items.picked), len(replicates)), self.hit_type)
        # Sums of hits cost time for each item, and sums of draws for each draw.
        by_hits = (len(hits) or features > _WIDE) and 2 * draws.sum() > size.sum()
        if by_hits or len(hits) or not features:
            factors = items.factors if by_hits else items.factors[:0]
            sums = resample_hits(*data, factors, *how, items.picked, hits)
            if len(factors) == features and np.isfinite(sums[:, 0]).all():
                return sums, hits
        return resample_sums(*data, items.factors, *how), hits
