"""Statistics made of order statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from daskboot.arrays import Array


class Sorted(Protocol):
    """Several samples, each in ascending order. Ranks count from 0; sample i is line i."""

    def at(self, ranks: Array) -> Array:
        """The values at these ranks."""

    def total(self, low: Array, high: Array) -> Array:
        """The sum of the values from rank `low` to rank `high`, both included."""


@dataclass(frozen=True)
class OrderStatistic:
    name: str
    ranks: Callable[[Array], Array]
    """For samples of these sizes, the ranks that it reads, along a new last axis."""
    combine: Callable[[Array, Array], Array] | None
    """Its value from the values at those ranks and the sizes; None for the mean between two."""
    extreme: bool = False
    arity: int = 1

    def of(self, samples: Sorted, sizes: Array) -> Array:
        """Its value for each sample. No size may be 0."""
        ranks = self.ranks(sizes)
        if self.combine is not None:
            return self.combine(samples.at(ranks), sizes)
        low, high = ranks[:, 0], ranks[:, 1]
        mean: Array = samples.total(low, high) / (high - low + 1)
        return mean

    def ranks_without_one(self, sizes: Array) -> Array:
        """The ranks that `without_one` needs: those of a sample one shorter, then each plus 1."""
        ranks = self.ranks(np.maximum(sizes - 1, 1))
        return np.concatenate([ranks, np.minimum(ranks + 1, sizes[:, None] - 1)], axis=1)

    def prepare_without_one(self, samples: Sorted, sizes: Array) -> Array:
        """What `without_one` needs to know of each sample."""
        ranks = self.ranks_without_one(sizes)
        known = samples.at(ranks)
        if self.combine is not None:
            return known
        mean = samples.total(ranks[:, 0], ranks[:, 3]) / np.maximum(ranks[:, 3] - ranks[:, 0], 1)
        return np.column_stack([known, mean, ranks[:, 3] - ranks[:, 0]])

    def without_one(self, left_out: Array, known: Array, sizes: Array) -> Array:
        """Its value with one row left out, for each such value and its sample's line of `known`."""
        if self.combine is None:
            rest: Array = known[:, 4] - np.clip(left_out, known[:, 0], known[:, 3]) / known[:, 5]
            return rest
        own, following = np.split(known, 2, axis=1)
        # Leaving out a row at or below a rank moves the next value into its place.
        return self.combine(np.where(left_out[:, None] <= own, following, own), sizes - 1)


def _quantile_ranks(level: float, sizes: Array) -> Array:
    place = (sizes - 1) * level
    return np.stack([np.floor(place), np.ceil(place)], axis=-1).astype(np.int64)


def _interpolate(level: float, values: Array, sizes: Array) -> Array:
    low, high = values[..., 0], values[..., 1]
    return np.where(low == high, low, low + (sizes - 1) * level % 1 * (high - low))


def quantile(name: str, level: float) -> OrderStatistic:
    """A quantile with linear interpolation, as NumPy's and R's default."""
    return OrderStatistic(
        name, partial(_quantile_ranks, level), partial(_interpolate, level), level in (0, 1)
    )


def _quartile_ranks(sizes: Array) -> Array:
    return np.concatenate([_quantile_ranks(0.25, sizes), _quantile_ranks(0.75, sizes)], axis=-1)


def _quartile_range(values: Array, sizes: Array) -> Array:
    spread: Array = _interpolate(0.75, values[..., 2:], sizes) - _interpolate(0.25, values, sizes)
    return spread


def _trimmed_ranks(sizes: Array) -> Array:
    return np.stack([sizes // 10, sizes - 1 - sizes // 10], axis=-1)


ORDER_STATISTICS = (
    quantile("median", 0.5),
    OrderStatistic("iqr", _quartile_ranks, _quartile_range),
    OrderStatistic("trimmed_mean", _trimmed_ranks, None),
    quantile("min", 0.0),
    quantile("max", 1.0),
)
