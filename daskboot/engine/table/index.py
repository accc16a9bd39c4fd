"""The partitions' counts, joined into the strata, arms and groups of the whole table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, offsets_of, ranges, run_starts
from daskboot.engine.table.keys import KeyColumn
from daskboot.engine.table.partitions import Count
from daskboot.errors import DaskbootError, unknown
from daskboot.io import Source
from daskboot.kernels.streams import GOLDEN, derive, seed_key
from daskboot.request import Request
from daskboot.samples.strata import Strata
from daskboot.schemes.scheme import draws_of

_MOST_ARMS = 10**8


@dataclass(frozen=True)
class Runs:
    """Each partition's rows of each group, sorted by group and then by partition."""

    partition: Array
    place: Array
    """Its place in the partition's own list."""
    group: Array
    length: Array
    valid: Array
    position: Array
    """The rows of its group that come before it."""
    typical: Array
    varied: Array


@dataclass(frozen=True)
class Index:
    strata: Strata
    runs: Runs
    arm_keys: Sequence[pd.Series]
    """Each arm's value of the `by` columns and of `between`."""
    baseline: Any
    arm_hash: Array
    """Of those values."""

    @property
    def run_strata(self) -> Array:
        strata: Array = self.strata.stratum[self.strata.arm[self.runs.group]]
        return strata


def join_keys(counts: Sequence[Count], untyped: bool) -> tuple[list[KeyColumn], list[Array]]:
    """The table's keys, and every run's code in each."""
    keys = [KeyColumn([c.levels[k] for c in counts], untyped) for k in range(len(counts[0].levels))]
    codes = [
        np.concatenate([key.recode[p][count.codes[:, k]] for p, count in enumerate(counts)])
        for k, key in enumerate(keys)
    ]
    return keys, codes


def combine_hashes(keys: Sequence[KeyColumn], codes: Sequence[Array], count: int) -> Array:
    """One hash for each of `count` combinations of key values."""
    hashes = np.full(count, GOLDEN)
    for key, own in zip(keys, codes, strict=True):
        hashes = derive(hashes, key.distinct_hashes[own])
    return hashes


def _combine(
    keys: Sequence[KeyColumn], codes: Sequence[Array], count: int
) -> tuple[Array, list[Array]]:
    """Number the combinations of codes in sorted order, and give the codes of each."""
    labels = np.zeros(count, np.int64)
    first = labels[:1]
    for key, own in zip(keys, codes, strict=True):
        combined = labels * (len(key.levels) + 1) + own
        _, first, labels = np.unique(combined, return_index=True, return_inverse=True)
    return labels, [own[first] for own in codes]


def make_index(counts: Sequence[Count], request: Request, source: Source) -> Index:
    def joined(field: str) -> Array:
        return np.concatenate([getattr(count, field) for count in counts])

    runs = sum(len(count.lengths) for count in counts)
    if runs == 0:
        raise DaskbootError(
            f"There are no rows in {source.name}. Check the path, and any filter on the rows."
        )
    keys, codes = join_keys(counts, source.untyped)
    by, inner = len(request.by), len(request.arm_keys)
    stratum_of, stratum_codes = _combine(keys[:by], codes[:by], runs)
    side_of, side_codes = _combine(keys[by:inner], codes[by:inner], runs)
    level_of, level_codes = _combine(keys[inner:], codes[inner:], runs)
    count, sides, levels = (int(labels.max()) + 1 for labels in (stratum_of, side_of, level_of))
    if count * sides > _MOST_ARMS:
        raise DaskbootError(
            f"{count:,} strata with {sides:,} levels of between are too many comparisons. "
            "Check that between names the treatment, not an identifier."
        )
    baseline = 0 if request.between is None else _baseline(keys[by], sides, request)

    # Every stratum gets every arm, so that one that it lacks has a row for its note.
    arm_of = stratum_of * sides + side_of
    arms = np.arange(count * sides)
    lacking = arms[np.bincount(arm_of, minlength=len(arms)) == 0]
    labels, group_of = np.unique(
        np.append(arm_of * levels + level_of, lacking * levels), return_inverse=True
    )
    group_of = group_of[:runs]
    arm, level = np.divmod(labels, levels)

    def per_group(field: str) -> Array:
        return np.bincount(group_of, joined(field), len(labels)).astype(np.int64)

    def per_arm(name: Hashable) -> Array:
        own = [count.others.get(name, 0 * count.lengths) for count in counts]
        return np.bincount(arm_of, np.concatenate(own), len(arms)).astype(np.int64)

    stratum_hash = np.repeat(combine_hashes(keys[:by], stratum_codes, count), sides)
    arm_key = stratum_key = derive(seed_key(request.seed), stratum_hash)
    if request.between is not None:
        arm_key = derive(arm_key, combine_hashes(keys[by:inner], side_codes, sides)[arms % sides])
    level_hash = combine_hashes(keys[inner:], level_codes, levels)[level]
    level_name = np.empty((len(level), 0))
    if request.scheme.has_domains and request.within:
        named = zip(keys[inner:], level_codes, strict=True)
        level_name = np.column_stack([k.values(own).to_numpy(object) for k, own in named])[level]
    size = per_group("valid")
    infinite = np.zeros((len(arms), len(request.columns)), bool)
    run, column = np.nonzero(joined("infinite"))
    infinite[arm_of[run], column] = True
    strata = Strata(
        size=size,
        missing=per_group("missing"),
        draws=draws_of(size, request),
        key=derive(arm_key[arm], level_hash) if request.within else arm_key[arm],
        level=level,
        level_hash=level_hash,
        level_name=level_name,
        sampled_units=0 * size,
        arm=arm,
        arm_id=arms,
        stratum=arms // sides,
        stratum_hash=stratum_hash,
        stratum_key=stratum_key,
        arm_key=arm_key,
        baseline=arms // sides * sides + baseline,
        infinite=infinite,
        counts={name: per_arm(name) for name in dict.fromkeys(k for c in counts for k in c.others)},
    )

    arm_codes = [np.repeat(own, sides) for own in stratum_codes]
    arm_codes += [np.tile(own, count) for own in side_codes]
    arm_keys = [key.values(own) for key, own in zip(keys, arm_codes, strict=False)]
    if request.between is not None and request.baseline is None:
        stored = (keys[by].find(level) for level in source.categories(request.between))
        first = next((code for code in stored if code in side_codes[0]), side_codes[0][0])
        if first != side_codes[0][0]:
            strata.counts["another baseline"] = np.ones(len(arms), np.int64)
    return Index(
        strata,
        find_runs(counts, group_of),
        arm_keys,
        None if request.between is None else arm_keys[-1].iloc[baseline],
        combine_hashes(keys[:inner], arm_codes, len(arms)),
    )


def positions(group: Array, length: Array) -> Array:
    """For runs that are sorted by group, the rows of its group that come before each."""
    before, starts = offsets_of(length)[:-1], run_starts(group)
    position: Array = before - np.repeat(before[starts], np.diff(starts, append=len(group)))
    return position


def find_runs(counts: Sequence[Count], group: Array) -> Runs:
    """From each partition's runs, and the group of each."""
    order, per_partition = (
        np.argsort(group, kind="stable"),
        np.array([len(c.lengths) for c in counts]),
    )
    length, valid, typical, varied = (
        np.concatenate([getattr(count, field) for count in counts])[order]
        for field in ("lengths", "valid", "typical", "varied")
    )
    partition = np.repeat(np.arange(len(counts)), per_partition)[order]
    place = ranges(0 * per_partition, per_partition)[order]
    position = positions(group[order], length)
    return Runs(partition, place, group[order], length, valid, position, typical, varied)


def _baseline(key: KeyColumn, sides: int, request: Request) -> int:
    """The baseline's place among the arms."""
    if sides < 2:
        raise DaskbootError(
            f'between compares two or more levels, but "{request.between}" has only one. '
            "Check the column and any filter, or leave out between."
        )
    code = 0 if request.baseline is None else key.find(request.baseline)
    if code is None:
        raise unknown("level", request.baseline, key.levels, f'"{request.between}"')
    return code
