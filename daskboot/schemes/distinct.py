"""A shortcut of independent draws: arms with few distinct rows cost values rather than rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.kernels.distinct import MOST_DISTINCT, count_distinct, draw_hits
from daskboot.kernels.jit import frozen
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, InMemory
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import BATCH_VALUES, Sampler

_LEAST_DRAWS = 1024
_DRAWS_PER_VALUE = 128
"""About how many plain draws one binomial costs."""


class _ValueCounts(NamedTuple):
    """A group's distinct rows, in an order that no partitioning changes."""

    bits: Array
    counts: Array
    names: tuple[object, ...]


_ByGroup = dict[int, _ValueCounts | None]


def varied_runs(batch: Batch) -> Array:
    """The runs whose first rows alone are too varied for the shortcut."""
    varied = np.zeros(len(batch.group), bool)
    for run in np.flatnonzero(np.diff(batch.offsets) > 4 * MOST_DISTINCT).tolist():
        head = slice(batch.offsets[run], batch.offsets[run] + 4 * MOST_DISTINCT)
        varied[run] = any(len(np.unique(c[head])) > MOST_DISTINCT for c in batch.columns.values())
    return varied


def of_distinct_rows(sample: Sample) -> Sample | None:
    """The arms that gain by the shortcut, with the others left empty; None if none does."""
    sampler = sample.sampler
    hopeful = (sample.draws >= _LEAST_DRAWS) & (sample.per_arm(sample.rows.varied + 0) == 0)
    if not hopeful.any():
        return None
    merged = sample.rows.reduce(partial(_count, hopeful[sample.layout.arm]), _merge)
    found = {group: own for group, own in merged.items() if own is not None}
    size = np.zeros_like(sampler.size)
    size[list(found)] = [len(own.counts) for own in found.values()]
    gains = hopeful & (sample.per_arm(sampler.size * (size == 0)) == 0)
    size *= (gains & (sample.per_arm(size) * _DRAWS_PER_VALUE <= sample.draws))[sample.layout.arm]
    used = [found[group] for group in np.flatnonzero(size).tolist()]
    if not used:
        return None
    values = np.concatenate([own.bits for own in used]).view(np.float64).T
    counts = np.concatenate([own.counts for own in used])
    batch = Batch.of_groups(
        dict(zip(used[0].names, values.copy(), strict=True)), size, sample.layout.arm
    )
    rows = InMemory(batch, sample.arms, sample.rows.centres)
    drawn = _Multinomial(sampler.key, size, sampler.draws * (size > 0), counts)
    return Sample(rows, drawn, Layout.of(sample.layout.arm), counts=counts)


def _count(wanted: Array, batch: Batch) -> _ByGroup:
    varied = varied_runs(batch)
    found: _ByGroup = dict.fromkeys(batch.group[varied].tolist())
    if not wanted[batch.group[~varied]].any():
        return found
    bits = frozen(np.array(list(batch.columns.values()), np.float64).view(np.uint64))
    for run, rows in batch.runs():
        if wanted[group := int(batch.group[run])] and group not in found:
            places, counts = count_distinct(bits, rows.start, rows.stop)
            own = _ValueCounts(bits[:, places].T, counts, tuple(batch.columns))
            found[group] = own if len(counts) else None
    return found


def _merge(parts: list[_ByGroup]) -> _ByGroup:
    merged: _ByGroup = {}
    for group in {group for part in parts for group in part}:
        given = [part[group] for part in parts if group in part]
        few = [own for own in given if own is not None]
        merged[group] = None
        if len(few) == len(given):
            bits = np.concatenate([own.bits for own in few])
            bits, inverse = np.unique(bits, axis=0, return_inverse=True)
            counts = np.bincount(inverse.ravel(), np.concatenate([own.counts for own in few]))
            if len(bits) <= MOST_DISTINCT:
                merged[group] = _ValueCounts(bits.copy(), counts.astype(np.int64), few[0].names)
    return merged


@dataclass(frozen=True)
class _Multinomial(Sampler):
    """A4.8 over the distinct rows."""

    counts: Array

    def counted(self, group: int, replicates: range) -> Iterator[Array]:
        counts = self.counts[self.offsets[group] : self.offsets[group + 1]]
        for part in slices(replicates, BATCH_VALUES // len(counts)):
            yield draw_hits(
                self.key[group], counts, int(self.draws[group]), part.start, part.stop
            ).T
