"""What the first pass sends to the client, kept small however the strata are mixed.

A count has an entry for each group in its partition. Where many groups lie thinly in every
partition, those entries would rival the rows, so the tasks merge them into one for each group.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.engine.table.content import Content
from daskboot.engine.table.keys import unite_levels
from daskboot.engine.table.partitions import Count
from daskboot.kernels.split import BLOCK_ROWS


class AlikeKeysError(Exception):
    """Two groups have one hash, as the keys 1 and "1" do, so their counts cannot be merged."""


@dataclass(frozen=True)
class Tally:
    """Of some consecutive partitions."""

    counts: list[Count]
    """One for each partition, or one for all if they are `merged`."""
    digests: list[bytes]
    content: Content
    merged: bool = False

    def fields(self) -> tuple[Any, ...]:
        """As a checkpoint stores it."""
        return list(map(vars, self.counts)), self.digests, tuple(self.content), self.merged

    @classmethod
    def of_fields(cls, fields: tuple[Any, ...]) -> "Tally":
        counts, digests, content, merged = fields
        return cls([Count(**own) for own in counts], digests, Content(*content), merged)


def join_tallies(most: float, parts: Sequence[Tally]) -> Tally:
    """Counts of more than `most` entries are merged, if that at least halves them."""
    counts = [count for part in parts for count in part.counts]
    digests = [digest for part in parts for digest in part.digests]
    joined = Tally(counts, digests, reduce(Content.then, [part.content for part in parts]))
    if any(part.merged for part in parts) or _are_interleaved(counts, most):
        return replace(joined, counts=[reduce(_merge, counts)], merged=True)
    return joined


def _are_interleaved(counts: Sequence[Count], most: float) -> bool:
    runs = sum(len(count.lengths) for count in counts)
    if runs <= most or sum(count.lengths.sum() for count in counts) > runs * BLOCK_ROWS:
        return False
    return 2 * len(pd.unique(np.concatenate([count.hashes for count in counts]))) <= runs


def _merge(one: Count, other: Count) -> Count:
    pair = [count for count in (one, other) if len(count.lengths)] or [one]
    hashes, first, group = np.unique(
        np.concatenate([count.hashes for count in pair]), return_index=True, return_inverse=True
    )
    levels, codes = [], np.empty((len(hashes), len(one.levels)), np.int64)
    for k in range(len(one.levels)):
        names, recode = unite_levels([count.levels[k] for count in pair])
        own = np.concatenate(
            [np.append(new, -1)[count.codes[:, k]] for new, count in zip(recode, pair, strict=True)]
        )
        if (own[first][group] != own).any():
            raise AlikeKeysError
        levels.append(names)
        codes[:, k] = own[first]

    def added(parts: Sequence[Array]) -> Array:
        return np.bincount(group, np.concatenate(parts), len(hashes)).astype(np.int64)

    infinite = np.zeros((len(hashes), one.infinite.shape[1]), bool)
    run, column = np.nonzero(np.concatenate([count.infinite for count in pair]))
    infinite[group[run], column] = True
    sketches = [count.sketch for count in pair if count.sketch is not None]
    return Count(
        levels,
        codes,
        added([count.lengths for count in pair]),
        added([count.valid for count in pair]),
        added([count.missing for count in pair]),
        infinite,
        np.empty((len(hashes), 0)),
        np.zeros(len(hashes), bool),
        [np.result_type(*own) for own in zip(*(count.dtypes for count in pair), strict=True)],
        one.size + other.size,
        b"",
        {
            name: added([count.others.get(name, 0 * count.lengths) for count in pair])
            for name in dict.fromkeys([*one.others, *other.others])
        },
        reduce(np.minimum, sketches) if sketches else None,
        hashes,
    )
