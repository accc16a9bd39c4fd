"""Sorted samples in memory, in the forms that order statistics read."""

from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array


@dataclass(frozen=True)
class SortedRuns:
    """Samples laid end to end, each ascending from its place in `starts`."""

    values: Array
    starts: Array

    @classmethod
    def of_runs(cls, values: Array, offsets: Array) -> "SortedRuns":
        # The spare places give an empty run something to read.
        ordered = np.concatenate([values, [np.nan, np.nan]])
        for start, stop in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True):
            ordered[start:stop].sort()
        return cls(ordered, offsets[:-1])

    @classmethod
    def of_lines(cls, lines: Array) -> "SortedRuns":
        ordered = np.sort(np.asarray(lines, np.float64), axis=1)
        return cls(ordered.ravel(), np.arange(len(lines)) * lines.shape[1])

    def at(self, ranks: Array) -> Array:
        values: Array = self.values[self.starts.reshape(-1, *[1] * (ranks.ndim - 1)) + ranks]
        return values

    def total(self, low: Array, high: Array) -> Array:
        bounds = np.column_stack([self.starts + low, self.starts + high + 1]).ravel()
        sums: Array = np.add.reduceat(self.values, bounds[bounds < len(self.values)])[::2]
        return sums


@dataclass(frozen=True)
class SortedHits:
    """Samples that repeat the same ascending values, each as often as its line of `hits` says."""

    values: Array
    hits: Array

    def at(self, ranks: Array) -> Array:
        reached = np.cumsum(self.hits, axis=1)
        places = [(reached <= rank[:, None]).sum(axis=1) for rank in ranks.T]
        values: Array = self.values[np.column_stack(places)]
        return values

    def total(self, low: Array, high: Array) -> Array:
        reached = np.cumsum(self.hits, axis=1)
        inside = np.minimum(reached, high[:, None] + 1) - np.maximum(
            reached - self.hits, low[:, None]
        )
        sums: Array = np.where(inside > 0, inside * self.values, 0).sum(axis=1)
        return sums
