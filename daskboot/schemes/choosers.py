"""Choosing the rows of one group: independently, balanced, or by sign."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.kernels.jit import frozen
from daskboot.kernels.rows import draw_rows, flip_rows, sum_rows
from daskboot.kernels.split import Method, block_rows, split_draws
from daskboot.kernels.streams import Key
from daskboot.kernels.sums import resample_sums

BATCH_VALUES = 2**17
"""Values in one batch of resamples: enough to hide Python's overhead, and still in the L2 cache."""


@dataclass(frozen=True)
class Group:
    """Rows, or units, that are resampled among themselves."""

    key: Key
    size: int
    draws: int
    n_resamples: int
    algorithm: str = "auto"
    series: Sequence[Array] = ()
    """The values from which a block length is estimated."""


class Chooser(ABC):
    """The rows of each replicate, as positions in a group."""

    block_length = np.nan
    note = ""

    def __init__(self, group: Group) -> None:
        self.group = group

    @abstractmethod
    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        """Arrays with one line of positions for each of up to `batch` replicates."""

    def advanced(self, replicate: int) -> "Chooser":
        """A chooser that is ready to go on from this replicate."""
        return self

    def sums(self, table: Array, replicates: range) -> Array:
        """The sum of each line of `table` over those same rows: shape (replicates, lines)."""
        table = frozen(np.ascontiguousarray(table))
        batches = self.rows(replicates, BATCH_VALUES // self.group.size)
        return np.concatenate([sum_rows(table, np.ascontiguousarray(rows)) for rows in batches])


def independent_method(algorithm: str) -> Method:
    """How an algorithm draws inside a block. Sums and rows must agree on it."""
    return Method.SEQUENTIAL if algorithm == "a48" else Method.UNIFORM


class Independent(Chooser):
    """Draws with replacement."""

    def __init__(self, group: Group) -> None:
        super().__init__(group)
        self.method = independent_method(group.algorithm)
        self.copies = 0
        self.block = int(block_rows(group.algorithm, np.array(group.size), np.array(group.draws)))

    def counts(self, replicates: range, blocks: range | None = None) -> Array:
        """How many draws fall in each of these blocks."""
        g = self.group
        if blocks is None:
            blocks = self.blocks(0, g.size)
        return split_draws(
            g.key,
            g.size,
            g.draws,
            self.block,
            blocks.start,
            blocks.stop,
            replicates.start,
            replicates.stop,
            self.copies,
        )

    def draw(
        self,
        counts: Array,
        first_replicate: int,
        first_block: int = 0,
        left: Array | None = None,
        shuffled: bool = False,
    ) -> Array:
        """The positions that `counts` stands for, one replicate after another."""
        return draw_rows(
            self.group.key,
            self.group.size,
            self.block,
            np.ascontiguousarray(counts),
            first_block,
            first_replicate,
            self.method.value,
            np.empty(0, np.uint32) if left is None else left,
            shuffled,
        )

    def blocks(self, start: int, stop: int) -> range:
        """The blocks that hold the rows `start:stop`."""
        return range(start // self.block, -(-stop // self.block))

    def between(self, start: int, stop: int, replicates: range) -> tuple[Array, Array]:
        """The draws that fall on the rows `start:stop`, and the place of each one's replicate."""
        blocks = self.blocks(start, stop)
        counts = self.counts(replicates, blocks)
        drawn = self.draw(counts, replicates.start, blocks.start)
        inside = (drawn >= start) & (drawn < stop)
        return np.repeat(np.arange(len(replicates)), counts.sum(axis=0))[inside], drawn[inside]

    def rows(self, replicates: range, batch: int, shuffled: bool = True) -> Iterator[Array]:
        # Draws come out block by block, but a function may depend on the order of its rows.
        in_order = self.group.size > self.block or self.method is not Method.UNIFORM
        for part in slices(replicates, batch):
            drawn = self.draw(self.counts(part), part.start, shuffled=shuffled and in_order)
            yield drawn.reshape(len(part), -1)

    def sums(self, table: Array, replicates: range) -> Array:
        g, lines = self.group, len(table)
        sums = resample_sums(
            frozen(np.ascontiguousarray(table)),
            np.array([[0, g.size, 0, g.size, g.draws, self.block]]),
            np.array([g.key]),
            np.zeros((1, lines)),
            np.arange(lines).reshape(-1, 1),
            self.method.value,
            replicates.start,
            replicates.stop,
            self.copies,
        )
        only: Array = sums[0, 1:]
        return only


class Balanced(Independent):
    """Deals `n_resamples` copies of every row among the replicates, holding one count a row."""

    def __init__(self, group: Group) -> None:
        super().__init__(group)
        self.method = Method.BALANCED
        self.copies = group.n_resamples
        self._dealt = 0
        self._left: Array | None = None

    @cached_property
    def _counts(self) -> Array:
        return self.counts(range(self.copies))

    def _deal(self, replicates: range, left: Array, shuffled: bool = False) -> Array:
        counts = self._counts[:, replicates.start : replicates.stop]
        return self.draw(counts, replicates.start, left=left, shuffled=shuffled)

    def _left_at(self, replicate: int) -> Array:
        size = self.group.size
        left = np.full(size, self.copies, np.uint32) if self._left is None else self._left.copy()
        for part in slices(range(self._dealt, replicate), BATCH_VALUES // size):
            self._deal(part, left)
        return left

    def advanced(self, replicate: int) -> "Balanced":
        left, later = self._left_at(replicate), copy(self)
        later._dealt, later._left = replicate, left
        return later

    def rows(self, replicates: range, batch: int, shuffled: bool = True) -> Iterator[Array]:
        left = self._left_at(replicates.start)
        for part in slices(replicates, batch):
            yield self._deal(part, left, shuffled).reshape(len(part), -1)


class Wild(Chooser):
    """Rademacher signs: for each row, itself or its negative, which lies `size` places on."""

    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        for part in slices(replicates, batch):
            yield flip_rows(self.group.key, self.group.size, part.start, part.stop)
