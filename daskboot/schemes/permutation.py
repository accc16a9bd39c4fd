"""Permutations: drawn at random, or all of them in turn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, permutations

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_by, ranges, slices
from daskboot.kernels.rows import permute_rows, sum_permuted
from daskboot.samples.features import Items
from daskboot.samples.rows import Batch, InMemory, Rows, take
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.samples.strata import Strata
from daskboot.schemes.scheme import Design, Scheme


@dataclass(frozen=True)
class Permutation(Scheme):
    """With `between`, the labels of two arms are permuted. Without, the first column is."""

    name = "permutation"
    intervals = ("percentile",)
    tests = rearranges = True

    def recombines(self, design: Design) -> bool:
        return design.between is None

    def arms(self, strata: Strata, design: Design) -> Strata:
        """Each arm is followed by a baseline of its own, with which it pools its rows."""
        if design.between is None:
            return strata
        own = np.flatnonzero(strata.baseline != np.arange(len(strata.baseline)))
        arms = np.column_stack([own, strata.baseline[own]]).ravel()
        return strata.of_arms(arms, np.arange(len(arms)) | 1)[0]

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        assert rows.whole is not None
        if design.between is None:
            batch = replace(
                rows.whole, columns=rows.whole.columns | {"moved": rows.whole.columns[0]}
            )
            arm, keys, draws, counts = strata.arm, strata.key, strata.size, None
            partner = np.arange(len(arm))
        else:
            batch, keys, counts, partner = _pooled(rows.whole, strata)
            arm, draws = batch.arm, add_runs(counts, batch.offsets)
        size, arms = np.diff(batch.offsets), int(arm[-1]) + 1
        stride, arrangements = np.zeros_like(size), np.zeros(arms, np.int64)
        if design.method == "permutation_test":
            chosen = None if counts is None else draws.tolist()
            _enumerate(size.tolist(), chosen, arm, design.n_resamples, stride, arrangements)
        sampler = _Permuted(keys, size, draws, partner, stride)
        return Sample(InMemory(batch, arms), sampler, arm, None, counts, arrangements)


def _pooled(batch: Batch, strata: Strata) -> tuple[Batch, Array, Array, Array]:
    """Each arm's rows pooled with its baseline's, once for each of the two.

    Also each group's key, whether each row is the arm's own, and each group's twin.
    """
    own = np.flatnonzero(strata.baseline != np.arange(len(strata.baseline)))
    sides = np.column_stack([own, strata.baseline[own]] * 2).ravel()
    both, source = strata.of_arms(sides, sides)
    arm, is_own = both.arm // 2, np.isin(both.arm % 4, (0, 3))
    levels = int(strata.level.max()) + 1
    labels, group = np.unique(arm * levels + both.level, return_inverse=True)
    # From both arms' keys, so that each pair of arms has streams of its own.
    keys = np.zeros(len(labels), np.uint64)
    np.bitwise_xor.at(keys, group[both.size > 0], both.key[both.size > 0])
    rows, row_group = ranges(batch.offsets[source], both.size), np.repeat(group, both.size)
    order = np.lexsort((batch.columns["place"][rows], row_group))
    sizes = np.bincount(row_group, minlength=len(labels))
    pooled = Batch.of_groups(take(batch.columns, rows[order]), sizes, labels // levels)
    partner = np.searchsorted(labels, (pooled.arm ^ 1) * levels + labels % levels)
    return pooled, keys, np.repeat(is_own, both.size)[order].astype(np.int64), partner


def _enumerate(
    size: list[int], chosen: list[int] | None, arm: Array, most: int, stride: Array, counts: Array
) -> None:
    """Fill in the strides and the count of each arm that has at most `most` arrangements."""
    for number, groups in enumerate(pairwise(offsets_by(arm, len(counts)).tolist())):
        strides = [1]
        for g in range(*groups):
            smaller = size[g] if chosen is None else min(chosen[g], size[g] - chosen[g])
            if smaller > 64:  # Over 2⁶⁴ ways, and slow to count.
                break
            ways = math.factorial(smaller) if chosen is None else math.comb(size[g], smaller)
            strides.append(strides[-1] * ways)
            if strides[-1] > most:
                break
        else:
            stride[slice(*groups)], counts[number] = strides[:-1], strides[-1]


@dataclass(frozen=True)
class _Permuted(Sampler):
    """A group takes the first of its permuted items, and a later `partner` takes the rest."""

    partner: Array
    """The group with the same items in the other arm, or else itself."""
    stride: Array
    """If arrangements are enumerated, the replicates after which a group goes on to its next."""

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        size, draws = int(self.size[group]), int(self.draws[group])
        second = self.partner[group] < group
        if self.stride[group]:
            alone = self.partner[group] == group
            listed = list(permutations(range(size)) if alone else combinations(range(size), draws))
            # Complements come in the opposite lexicographic order.
            ways = np.array(listed[::-1] if second else listed, np.int64).reshape(
                len(listed), draws
            )
        for part in slices(replicates, batch):
            if self.stride[group]:
                yield ways[np.arange(part.start, part.stop) // self.stride[group] % len(ways)]
            else:
                rows = permute_rows(self.key[group], size, size, part.start, part.stop)
                yield rows[:, size - draws :] if second else rows[:, :draws]

    def sums(self, items: Items, table: Array, replicates: range) -> Array:
        # A sum ignores order, so the shuffle can stop once the first arm has its items.
        first = self.partner >= np.arange(len(self.size))
        dealt = np.where(first, self.draws, self.size - self.draws)
        runs, ends = (
            np.column_stack([self.offsets[:-1], self.size, dealt]),
            (replicates.start, replicates.stop),
        )
        sums = np.empty((len(first), len(replicates), len(table)))
        sums[first] = before = sum_permuted(table, runs[first], self.key[first], *ends)
        in_first = np.repeat(first, self.size)
        if not np.array_equal(table[:, in_first], table[:, ~in_first]):
            before = sum_permuted(table, runs[~first], self.key[~first], *ends)
        totals, sizes = (add_runs(t.T, self.offsets)[~first, None] for t in (table, np.abs(table)))
        rest = totals - before
        # Zeros must sum to 0, not to the rounding error of this difference.
        rest[np.abs(rest) < 1e-14 * sizes] = 0
        sums[~first] = rest
        for group in np.flatnonzero(self.stride * self.size).tolist():
            own = table[:, self.offsets[group] : self.offsets[group + 1]]
            batches = self.rows(group, replicates, 2**17 // own.shape[1])
            sums[group] = np.concatenate([own[:, rows].sum(axis=2).T for rows in batches])
        return sums
