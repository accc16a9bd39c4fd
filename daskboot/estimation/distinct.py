"""Arms with few distinct rows, whose replicates cost values rather than rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.layout import Batch, Layout, Rows
from daskboot.kernels.distinct import MOST_DISTINCT, count_distinct, draw_hits

_LEAST_DRAWS = 1024
_DRAWS_PER_VALUE = 128
"""About how many plain draws one binomial costs."""


class Tally(NamedTuple):
    """A group's distinct rows, in an order that no partitioning changes."""

    bits: Array
    counts: Array

    @property
    def columns(self) -> list[Array]:
        return list(self.bits.view(np.float64).T)

    def hits(self, layout: Layout, group: int, replicates: range) -> Array:
        draws = int(layout.draws[group])
        return draw_hits(layout.key[group], self.counts, draws, replicates.start, replicates.stop)


Tallies = dict[int, Tally | None]


def varied_segments(batch: Batch) -> Array:
    """The segments whose first rows alone are too varied for the shortcut."""
    varied = np.zeros(len(batch.group), bool)
    for s in np.flatnonzero(np.diff(batch.offsets) > 4 * MOST_DISTINCT).tolist():
        head = slice(batch.offsets[s], batch.offsets[s] + 4 * MOST_DISTINCT)
        varied[s] = any(len(np.unique(column[head])) > MOST_DISTINCT for column in batch.columns)
    return varied


def find_tallies(rows: Rows, layout: Layout) -> dict[int, dict[int, Tally]]:
    """For each arm that gains by the shortcut, the tally of each of its groups."""
    draws = layout.per_arm(layout.draws)
    hopeful = (draws >= _LEAST_DRAWS) & (layout.per_arm(rows.varied.astype(np.int64)) == 0)
    if not hopeful.any():
        return {}
    tallies = rows.fold(partial(_tally, hopeful[layout.arm]), _merge)
    found = {}
    for arm in np.flatnonzero(hopeful).tolist():
        groups = [group for group in layout.groups_of(arm) if layout.size[group]]
        own = {group: tally for group in groups if (tally := tallies[group]) is not None}
        values = sum(len(tally.counts) for tally in own.values())
        if len(own) == len(groups) and values * _DRAWS_PER_VALUE <= draws[arm]:
            found[arm] = own
    return found


def _tally(wanted: Array, batch: Batch) -> Tallies:
    bits = batch.matrix.view(np.uint64)
    tallies: Tallies = {}
    for group, _, rows in batch.segments():
        if wanted[group]:
            places, counts = count_distinct(bits, rows.start, rows.stop)
            tallies[group] = Tally(bits[:, places].T, counts) if len(counts) else None
    return tallies


def _merge(parts: list[Tallies]) -> Tallies:
    merged: Tallies = {}
    for group in {group for part in parts for group in part}:
        given = [part[group] for part in parts if group in part]
        tallies = [tally for tally in given if tally is not None]
        merged[group] = None
        if len(tallies) == len(given):
            bits, inverse = np.unique(
                np.concatenate([tally.bits for tally in tallies]), axis=0, return_inverse=True
            )
            counts = np.bincount(inverse.ravel(), np.concatenate([t.counts for t in tallies]))
            if len(bits) <= MOST_DISTINCT:
                merged[group] = Tally(np.ascontiguousarray(bits), counts.astype(np.int64))
    return merged
