"""Permutations: drawn at random, or all of them in turn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.kernels.rows import permute_rows
from daskboot.schemes.choosers import Chooser, Group


class Permutations(Chooser):
    """The first `draws` of a group's rows in random order: all of them, or one arm's hand."""

    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        g = self.group
        for part in slices(replicates, batch):
            yield permute_rows(g.key, g.size, g.draws, part.start, part.stop)[:, : g.draws]


class Deal(Chooser):
    """One hand, when a group's rows are dealt to two arms. Both hands share the group's key."""

    def __init__(self, group: Group, first: bool) -> None:
        super().__init__(group)
        self._hand = slice(group.draws) if first else slice(group.size - group.draws, None)
        self._first = first

    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        everyone = Permutations(replace(self.group, draws=self.group.size))
        return (rows[:, self._hand] for rows in everyone.rows(replicates, batch))

    def sums(self, table: Array, replicates: range) -> Array:
        # A sum ignores order, so the shuffle can stop once the first hand is dealt.
        g = self.group
        dealt = g.draws if self._first else g.size - g.draws
        hand = Permutations(replace(g, draws=dealt)).sums(table, replicates)
        if self._first:
            return hand
        # A hand of zeros must sum to 0, not to the rounding error of this difference.
        rest = table.sum(axis=1) - hand
        return np.where(np.abs(rest) < 1e-14 * np.abs(table).sum(axis=1), 0, rest)


class Enumeration(Chooser):
    """Goes through a group's arrangements, moving on to the next every `stride` replicates."""

    def __init__(self, group: Group, arrangements: Array, stride: int) -> None:
        super().__init__(group)
        self._arrangements = arrangements
        self._stride = stride

    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        for part in slices(replicates, batch):
            numbers = np.arange(part.start, part.stop) // self._stride
            yield self._arrangements[numbers % len(self._arrangements)]


def count_arrangements(groups: Sequence[Group], dealt: bool, most: int) -> int | None:
    """The ways to order each group, or to deal `draws` of its rows; None if more than `most`."""
    total = 1
    for group in groups:
        smaller = min(group.draws, group.size - group.draws) if dealt else group.size
        if smaller > 64:  # Over 2⁶⁴ ways, and slow to count.
            return None
        total *= math.comb(group.size, smaller) if dealt else math.factorial(smaller)
        if total > most:
            return None
    return total


def enumerate_groups(groups: Sequence[Group], first_hand: bool | None) -> list[Chooser]:
    """Choosers that together give every arrangement once: orderings, or one hand of each deal."""
    choosers: list[Chooser] = []
    stride = 1
    for group in groups:
        rows = range(group.size)
        if first_hand is None:
            listed = list(permutations(rows))
        else:
            listed = list(combinations(rows, group.draws))
            if not first_hand:  # Complements come in the opposite lexicographic order.
                listed.reverse()
        arrangements = np.array(listed, np.int64).reshape(len(listed), group.draws)
        choosers.append(Enumeration(group, arrangements, stride))
        stride *= len(listed)
    return choosers
