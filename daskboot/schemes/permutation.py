"""Permutations: drawn at random, or all of them in turn."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, permutations

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, offsets_by, ranges, run_starts, slices
from daskboot.kernels.rows import permute_rows, sum_permuted
from daskboot.kernels.streams import derive
from daskboot.samples.features import Items
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, InMemory, Rows, take
from daskboot.samples.sample import Remarks, Sample
from daskboot.samples.sampler import BATCH_VALUES, Sampler
from daskboot.samples.strata import Strata
from daskboot.schemes.scheme import Design, Scheme
from daskboot.schemes.units import WITHIN_IGNORED, Units


@dataclass(frozen=True)
class Permutation(Scheme):
    """With `between`, the labels of two arms are permuted. Without, the first column is."""

    units: Units | None = None
    """Given if whole units change arms."""

    intervals = ("percentile",)
    tests = rearranges = True

    @property
    def name(self) -> str:
        return "permutation" if self.units is None else self.units.name

    @property
    def item(self) -> str:  # type: ignore[override]
        return "row" if self.units is None else "unit"

    @property
    def unit_columns(self) -> tuple[Hashable, ...]:
        return () if self.units is None else self.units.unit_columns

    def aggregates(self, design: Design) -> tuple[str, ...]:
        return () if self.units is None else self.units.aggregates(design)

    def relabels(self, design: Design) -> int | None:
        return None if self.units is None else self.units.relabels(design)

    def conflicts(self, design: Design) -> Iterator[str]:
        if self.units is not None:
            yield from self.units.conflicts(design)
            if design.between is None and self.units.aggregate is None:
                yield (
                    "Whole units are permuted between arms. Name those with between or, to test an "
                    "association, make each unit one row with Units(..., aggregate=)."
                )

    def recombines(self, design: Design) -> bool:
        return design.between is None

    def arms(self, strata: Strata, design: Design) -> Strata:
        """Each arm is followed by a baseline of its own, with which it pools its rows."""
        if design.between is None:
            return strata
        arms = strata.pairs.ravel()
        return strata.of_arms(arms, np.arange(len(arms)) | 1)[0]

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        assert rows.whole is not None
        if design.between is None:
            columns = rows.whole.columns | {"moved": rows.whole.columns[0]}
            own = InMemory(replace(rows.whole, columns=columns), len(strata.arm_id))
            sample = Sample(
                own, Sampler(strata.key, strata.size, strata.size), Layout.of(strata.arm)
            )
            partner = np.arange(len(strata.arm))
        else:
            sample, partner = _pooled(rows.whole, strata, self.units is not None)
        key, size, draws = sample.sampler.key, sample.sampler.size, sample.group_size
        stride, arrangements = np.zeros_like(size), np.zeros(sample.arms, np.int64)
        # Max-t needs random joint replicates, which strata that are enumerated in step do not give.
        if design.method == "permutation_test" and not design.simultaneous:
            chosen = None if design.between is None else draws.tolist()
            _enumerate(
                size.tolist(), chosen, sample.layout.arm, design.n_resamples, stride, arrangements
            )
        sampler = _Permuted(key, size, draws, partner, stride, arrangements=arrangements)
        sample = replace(sample, sampler=sampler)
        if self.units is None:
            return sample
        if design.between is None:
            text = "a unit that lies in several groups of within was permuted in its first row's"
            sample = sample.with_notes({text: strata.count("across groups") > 0})
        facts = {"n_units": sample.size} | sample.remarks.facts
        sample = replace(sample, remarks=replace(sample.remarks, facts=facts))
        return self.units.labelled(sample, self.arms(strata, design), design)


def _pooled(batch: Batch, strata: Strata, of_units: bool) -> tuple[Sample, Array]:
    """Each arm's rows pooled with its baseline's, once for each, and each group's partner."""
    # A pair makes two pooled arms of two sides each. The first and the last side are their own.
    sides = np.tile(strata.pairs, 2).ravel()
    both, source = strata.of_arms(sides, sides)
    rows = ranges(batch.offsets[source], both.size)
    origin = np.repeat(np.arange(len(source)), both.size)
    order = np.lexsort((batch.columns["place"][rows], both.arm[origin] // 2))
    rows, origin, arms = rows[order], origin[order], len(sides) // 2
    arm, level = both.arm[origin] // 2, both.level[origin]
    is_own = np.isin(both.arm % 4, (0, 3))[origin]
    levels = int(strata.level.max()) + 1
    if of_units:
        unit = pd.factorize(pd.factorize(batch.columns["unit"][rows])[0] * arms + arm)[0]
        first = run_starts(np.maximum.accumulate(unit))
        crossing = both.count("across groups").reshape(-1, 2).sum(axis=1)
        pooled = np.bincount(arm, level != level[first[unit]], arms) + crossing > 0
        # The two parts of a unit that lies in both arms are a group, and change places.
        paired = np.bincount(unit, is_own != is_own[first[unit]]) > 0
        number = np.arange(len(first)) - np.searchsorted(arm[first], arm[first])
        level = np.where(paired[unit], levels + number[unit], level * ~pooled[arm])
    width = int(level.max(initial=0)) + 1
    labels, group = np.unique(
        np.append(arm * width + level, np.arange(arms) * width), return_inverse=True
    )
    group, (group_arm, group_level) = group[: len(rows)], np.divmod(labels, width)
    # A group's key mixes those of both arms, so that each pair of arms has streams of its own.
    keys = np.zeros(len(labels), np.uint64)
    into, given = np.divmod(pd.unique(group * len(source) + origin), len(source))
    np.bitwise_xor.at(keys, into, both.key[given])
    keys = np.where(group_level < levels, keys, derive(keys, group_level - levels))
    order, size = np.argsort(group, kind="stable"), np.bincount(group, minlength=len(labels))
    joint = InMemory(Batch.of_groups(take(batch.columns, rows[order]), size, group_arm), arms)
    partner = np.searchsorted(labels, (group_arm ^ 1) * width + group_level)
    layout = Layout.of(group_arm)
    if not of_units:
        return Sample(joint, Sampler(keys, size, size), layout, counts=is_own[order] + 0), partner
    item = pd.factorize((2 * unit + is_own)[order])[0]
    heads = order[run_starts(np.maximum.accumulate(item))]
    size = np.bincount(group[heads], minlength=len(labels))
    common = np.bincount(arm[first], paired, arms)
    remarks = Remarks({WITHIN_IGNORED: pooled}, {"paired": common > 0}, common.astype(np.int64))
    sampler, counts = Sampler(keys, size, size), is_own[heads] + 0
    return Sample(joint, sampler, layout, item, counts, remarks=remarks), partner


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
            listed = listed[::-1] if second else listed
            ways = np.array(listed, np.int64).reshape(len(listed), draws)
        for part in slices(replicates, batch):
            if self.stride[group]:
                yield ways[np.arange(part.start, part.stop) // self.stride[group] % len(ways)]
            else:
                rows = permute_rows(self.key[group], size, size, part.start, part.stop)
                yield rows[:, size - draws :] if second else rows[:, :draws]

    def sums(self, items: Items, table: Array, replicates: range) -> Array:
        # A sum ignores order, so the shuffle can stop once the first arm has its items.
        first = self.partner >= np.arange(len(self.size))
        taken = np.where(first, self.draws, self.size - self.draws)
        runs = np.column_stack([self.offsets[:-1], self.size, taken])
        ends = (replicates.start, replicates.stop)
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
            batches = self.rows(group, replicates, BATCH_VALUES // own.shape[1])
            sums[group] = np.concatenate([own[:, rows].sum(axis=2).T for rows in batches])
        return sums
