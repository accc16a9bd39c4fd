"""The jackknife's sums, from each leave-one-out value's deviation from the estimate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_of, run_starts
from daskboot.kernels.rows import permute_rows
from daskboot.samples.features import Items
from daskboot.samples.rows import PartialSums, Parts, spread_out
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.statistics.statistic import Deviations

EXACT_JACKKNIFE = 5000
"""Beyond this many rows or units, a function's jackknife leaves out sets of them."""
JACKKNIFE_SETS = 1000
_ITEMS_AT_ONCE = 2**15


def in_sets(sample: Sample) -> Sample:
    """The sample with sets of items as its units. They are mixed, but the same for every seed."""
    sampler, large = sample.sampler, (sample.size > EXACT_JACKKNIFE)[sample.arm]
    if not large.any():
        return sample
    share = JACKKNIFE_SETS * sampler.size // np.maximum(sample.size[sample.arm], 1)
    counts = np.where(large, np.minimum(sampler.size, np.maximum(2, share)), sampler.size)
    sets = []
    for size, count, first in zip(
        sampler.size.tolist(), counts.tolist(), offsets_of(counts), strict=False
    ):
        own = np.arange(size)
        if count < size:
            mixed = permute_rows(np.uint64(size), size, size, 0, 1)[0]
            own[mixed] = np.repeat(
                np.arange(count), size // count + (np.arange(count) < size % count)
            )
        sets.append(first + own)
    item = np.concatenate(sets)
    item = item if sample.item is None else item[sample.item]
    return replace(sample, sampler=Sampler(sampler.key, counts, counts), item=item)


def influence(
    sample: Sample,
    items: Parts[Items],
    deviations: Sequence[Deviations],
    estimates: Array,
    inverted: Array,
) -> Array:
    """Σu², Σu³, the jackknife variance and its bias: shape (arms, all the labels, 4).

    u = (the group's mean deviation − a deviation) × (n − 1)/n. For the `inverted` arms they
    are those of 1 / estimate, which is how a baseline enters a ratio.
    """
    step = partial(_moments, deviations, estimates, inverted)
    moments = spread_out(items.reduce(step, _merge_moments), len(sample.arm))
    n, mean, squares, cubes = np.moveaxis(moments, -1, 0)
    shrink = (n - 1) / n
    per_group = np.stack([squares * shrink**2, -cubes * shrink**3, squares / shrink, n * mean], -1)
    per_group[(squares <= 1e-24 * n * mean * mean) | (n < 2), :3] = 0
    # A row is left out of a pooled statistic of all N rows, not out of its group's alone. With
    # one group these are the usual formulas; with several, a mean still gets its exact variance.
    pooled = (sample.size - 1) / sample.size
    sums: Array = sample.per_arm(per_group) * pooled[:, None, None] ** np.array([0, 0, 2, 1])
    return sums


@np.errstate(all="ignore")
def _moments(
    deviations: Sequence[Deviations], estimates: Array, inverted: Array, items: Items
) -> PartialSums:
    """The count, the mean and the second and third central sums of each group's deviations."""
    parts = [(np.empty(0, np.int64), np.empty((0, estimates.shape[1], 4)))]
    for part in items.parts(_ITEMS_AT_ONCE):
        runs, moved = part.runs, np.concatenate([deviate(part) for deviate in deviations])
        if inverted[runs.arm].any():
            whole = estimates[part.arm].T
            moved = np.where(inverted[part.arm], -moved / (whole * (whole + moved)), moved)
        total, counts = (
            partial(np.add.reduceat, indices=runs.offsets[:-1], axis=1),
            np.diff(runs.offsets),
        )
        mean = total(moved) / counts
        centred = moved - runs.per_row(mean.T).T
        squares = centred * centred
        sums = np.broadcast_arrays(counts, mean, total(squares), total(squares * centred))
        parts.append((runs.group, np.array(sums).T))
    return _merge_moments(parts)


@np.errstate(all="ignore")
def _merge_moments(parts: list[PartialSums]) -> PartialSums:
    """Pébay's (2008) formulas, which keep their digits when the mean is far from 0."""
    groups, moments = (np.concatenate(own) for own in zip(*parts, strict=True))
    order = np.argsort(groups, kind="stable")
    offsets = np.append(run_starts(groups[order]), len(order))
    n, mean, squares, cubes = np.moveaxis(moments[order], -1, 0)
    count = add_runs(n, offsets)
    centre = add_runs(n * mean, offsets) / count
    shift = mean - np.repeat(centre, np.diff(offsets), axis=0)
    second, third = squares + n * shift**2, cubes + 3 * shift * squares + n * shift**3
    sums = [count, centre, add_runs(second, offsets), add_runs(third, offsets)]
    return groups[order][offsets[:-1]], np.stack(sums, axis=-1)
