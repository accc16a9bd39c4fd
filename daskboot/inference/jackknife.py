"""The jackknife's sums, from each leave-one-out value's deviation from the estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from daskboot.arrays import Array, add_runs, offsets_of, run_starts
from daskboot.inference.left_out import as_asked
from daskboot.inference.outcome import Found
from daskboot.kernels.rows import permute_rows
from daskboot.samples.features import Items
from daskboot.samples.rows import PartialSums, Parts, spread_out
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.samples.shared import Sharing, find_lines
from daskboot.statistics.statistic import Deviations

EXACT_JACKKNIFE = 5000
"""Beyond this many rows or units, a function's jackknife leaves out sets of them."""
JACKKNIFE_SETS = 1000
_EXACT_GROUP = 10
"""A group with no more items than this is not cut into sets."""
_ITEMS_AT_ONCE = 2**15


def in_sets(sample: Sample) -> Sample:
    """The sample with sets of items as its units. They are mixed, but the same for every seed."""
    sampler, large = sample.sampler, (sample.size > EXACT_JACKKNIFE)[sample.layout.arm]
    if not large.any():
        return sample
    share = JACKKNIFE_SETS * sampler.size // np.maximum(sample.size[sample.layout.arm], 1)
    large = large & (sampler.size > _EXACT_GROUP)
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
    sizes = np.bincount(item)
    item = item if sample.item is None else item[sample.item]
    sampler = Sampler(sampler.key, counts, counts, factor=sampler.factor)
    return replace(sample, sampler=sampler, item=item, members=sizes)


def _evened(moved: Array, items: Items, members: Array, sets_in: Array) -> Array:
    """The deviations as if a group's sets were of one size.

    If a group lies far from the others, a set with one more item moves the estimate further for
    that reason alone, and this must not count as spread. Where it is negligible, nothing changes.
    Nor does it where an arm lacks some of the sets, since that makes far more of a difference.
    """
    offsets, sets = items.runs.offsets, np.diff(items.runs.offsets)
    own = items.first + np.arange(len(items)) if items.sharing is None else items.sharing.unit
    size = members[own]

    def mean(values: Array) -> Array:
        return np.repeat(np.add.reduceat(values, offsets[:-1], axis=-1) / sets, sets, axis=-1)

    count, relative = np.repeat(sets, sets), size / mean(size)
    rest = moved - relative * mean(moved)
    matters = mean(moved) ** 2 * mean((relative - 1) ** 2) > 1e-3 * mean(rest * rest)
    scale = np.sqrt((count - 1) / (relative * (count - relative)))
    return np.where(
        matters & (count > 1) & (count == sets_in[items.group]), mean(moved) + rest * scale, moved
    )


def influence(
    sample: Sample,
    items: Parts[Items],
    found: Sequence[Found],
    data_set: int,
    divides: bool,
    wanted: Array | None = None,
) -> list[Array]:
    """Σu², Σu³, the jackknife's variance and bias, and Σ sign(u): (arms, labels, 5) for each.

    u = (the group's mean deviation − a deviation) × (n − 1)/n. If a contrast `divides`, a
    baseline's sums are those of 1 / estimate. An arm that shares its baseline's draws gets the
    sums of the whole contrast, divided by the contrast's slope in that arm's estimate, and its
    baseline gets zeros. Arms that are not `wanted` get NaN.
    """
    estimates = [own.values[:, :, 0] for own in found]
    background = [own.estimator.background(sample, own.values[:, :, 0]) for own in found]
    step = _Step(
        [as_asked(own.estimator, own.estimator.deviations(sample, data_set)) for own in found],
        np.concatenate(estimates, 1),
        np.concatenate(background, 1),
        sample.layout.baseline,
        sample.layout.with_baseline,
        divides,
        len(sample.layout.arm),
        wanted,
        sample.members if sample.layout.lead is None or sample.sampler.factor is not None else None,
        sample.sampler.size,
    )
    cells, moments = items.reduce(step, _merge_moments)
    absent = np.zeros(step.estimates.shape)
    if sample.layout.lead is not None:  # An arm need not have rows in every unit that it reads.
        absent = step.of_absent()
        lacking = sample.group_size[cells % step.groups, None] - moments[..., 0]
        rest = np.stack([lacking, absent[cells // step.groups], *[0 * lacking] * 3], axis=-1)
        cells, moments = _merge_moments([(cells, moments), (cells, rest)])
    n, mean, squares, cubes, signs = moments.transpose(2, 0, 1)
    shrink = (n - 1) / n
    terms = [squares * shrink**2, -cubes * shrink**3, squares / shrink, n * mean, -signs, n]
    per_cell = np.array(terms).transpose(1, 2, 0)
    # Equal deviations have a spread of rounding error alone.
    per_cell[(squares <= 1e-24 * n * mean * mean) | (n < 2), :3] = 0
    one_each = len(cells) == sample.arms == step.groups and sample.layout.lead is None
    sums = per_cell if one_each else spread_out((cells // step.groups, per_cell), sample.arms)
    sums[..., 3] += absent * (sample.size[:, None] - sums[..., 5])
    sums[step.baseline[step.shares]] = 0
    # A row is left out of a pooled statistic of all N rows, not out of its group's alone. With
    # one group these are the usual formulas; with several, a mean still gets its exact variance.
    pooled = (sample.size - 1) / sample.size
    scaled = sums[..., :5] * pooled[:, None, None] ** np.array([0, 0, 2, 1, 0])
    scaled = scaled if wanted is None else np.where(wanted[:, None, None], scaled, np.nan)
    ends = accumulate((own.shape[1] for own in estimates), initial=0)
    return [scaled[:, start:stop] for start, stop in pairwise(ends)]


@dataclass(frozen=True)
class _Step:
    """Finds the count, mean, central sums and sum of signs of each cell's deviations."""

    deviations: Sequence[Deviations]
    estimates: Array
    background: Array
    baseline: Array
    shares: Array
    divides: bool
    groups: int
    wanted: Array | None
    members: Array | None
    group_size: Array

    @np.errstate(all="ignore")
    def __call__(self, items: Items) -> PartialSums:
        parts: list[PartialSums] = []
        most, bounds = min(_ITEMS_AT_ONCE, 2**23 // (1 + len(items.factors))), items.runs.offsets
        is_one_part = 0 < len(items) <= most and (bounds[1:] > bounds[:-1]).all()
        for part in [items] if is_one_part else items.parts(most):
            if self.wanted is not None and not self.wanted[part.runs.arm].any():
                continue
            runs, moved = part.runs, np.concatenate([deviate(part) for deviate in self.deviations])
            if self.members is not None:
                usual = 0 if part.sharing is None else self.background[part.arm].T
                moved = usual + _evened(moved - usual, part, self.members, self.group_size)
            cells, offsets = runs.arm * self.groups + runs.group, runs.offsets
            if part.sharing is not None and self.shares.any():
                parts += self._of_baseline_alone(part, part.sharing, moved)
                partner, arm = part.sharing.partner, part.arm
                other = np.where(
                    partner < 0, self.background[self.baseline[arm]].T, moved[:, partner]
                )
                moved = np.where(self.shares[arm], self._contrast(moved, other, arm), moved)
            if self.divides:
                moved = self._inverted(moved, part.arm)
            parts.append((cells, _moments(moved, offsets)))
        none = np.empty(0, np.int64), np.empty((0, self.estimates.shape[1], 5))
        return _merge_moments(parts or [none])

    def of_absent(self) -> Array:
        """The deviation of each arm for a unit that has no line there, nor in its baseline."""
        arm, own = np.arange(len(self.shares)), self.background.T
        own = np.where(self.shares, self._contrast(own, own[:, self.baseline], arm), own)
        return (self._inverted(own, arm) if self.divides else own).T

    def _inverted(self, moved: Array, arm: Array) -> Array:
        """The deviations, with those of baselines turned into those of 1 / estimate."""
        whole = self.estimates[arm].T
        return np.where(self.baseline[arm] == arm, -moved / (whole * (whole + moved)), moved)

    def _contrast(self, own: Array, other: Array, arm: Array) -> Array:
        a, b = self.estimates[arm].T, self.estimates[self.baseline[arm]].T
        moved: Array = (own * b - a * other) / (b + other) if self.divides else own - other
        return moved

    def _of_baseline_alone(
        self, items: Items, sharing: Sharing, moved: Array
    ) -> Iterator[PartialSums]:
        """For each arm, the units that lie in its baseline and not in it."""
        arms = np.flatnonzero(self.shares)
        for distance in np.unique(arms - self.baseline[arms]).tolist():
            lines = np.flatnonzero(
                np.isin(items.arm, self.baseline[arms[arms - self.baseline[arms] == distance]])
            )
            arm = items.arm[lines] + distance
            alone = find_lines(sharing.units, sharing.unit, items.arm, sharing.unit[lines], arm) < 0
            lines, arm = lines[alone], arm[alone]
            cells = arm * self.groups + items.group[lines]
            if len(starts := run_starts(cells)):
                own = self._contrast(self.background[arm].T, moved[:, lines], arm)
                yield cells[starts], _moments(own, np.append(starts, len(cells)))


def _moments(moved: Array, offsets: Array) -> Array:
    total = partial(np.add.reduceat, indices=offsets[:-1], axis=1)
    counts = offsets[1:] - offsets[:-1]
    mean = total(moved) / counts
    centred = moved - (mean if len(counts) == 1 else np.repeat(mean, counts, axis=1))
    squares = centred * centred
    second, third = total(squares), total(squares * centred)
    noise = 1e-9 * np.sqrt(second / counts)
    noise = noise if len(counts) == 1 else np.repeat(noise, counts, axis=1)
    signs = total((moved > noise).view(np.int8) - (moved < -noise), dtype=np.int64)
    return np.array([counts + 0 * signs, mean, second, third, signs]).T


@np.errstate(all="ignore")
def _merge_moments(parts: list[PartialSums]) -> PartialSums:
    """Pébay's (2008) formulas, which keep their digits when the mean is far from 0."""
    groups, moments = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    if (groups[1:] > groups[:-1]).all():
        return groups, moments
    order = np.argsort(groups, kind="stable")
    offsets = np.append(run_starts(groups[order]), len(order))
    n, mean, squares, cubes, signs = np.moveaxis(moments[order], -1, 0)
    count = add_runs(n, offsets)
    centre = add_runs(n * mean, offsets) / count
    shift = mean - np.repeat(centre, np.diff(offsets), axis=0)
    second, third = squares + n * shift**2, cubes + 3 * shift * squares + n * shift**3
    sums = [count, centre, *(add_runs(own, offsets) for own in (second, third, signs))]
    return groups[order][offsets[:-1]], np.stack(sums, axis=-1)
