"""The inner loops around a measure: the nested bootstrap and the jackknife."""

from collections.abc import Iterator, Sequence

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.estimation.folded_order import rank_positions
from daskboot.estimation.influence import influence, power_sums, reciprocal
from daskboot.estimation.measures import Measure, OrderMeasure
from daskboot.estimation.samples import Sample
from daskboot.estimation.sorted import SortedRuns
from daskboot.kernels.rows import permute_rows
from daskboot.kernels.streams import Purpose, derive
from daskboot.schemes.choosers import BATCH_VALUES, Group, Independent

NESTED_RESAMPLES = 100
"""The noise of an inner standard error widens an interval by about 1% at this many."""
EXACT_JACKKNIFE = 5000
"""Beyond this many rows or units, a function's jackknife leaves out sets of them."""
JACKKNIFE_SETS = 1000


def batch_lines(samples: Sequence[Sample]) -> int:
    """How many resamples to make at once."""
    if any(sample.unit_of is not None for sample in samples):
        return 1
    return max(1, BATCH_VALUES // sum(max(s.draws, len(s.columns[0])) for s in samples))


def take_all(samples: Sequence[Sample], items: Sequence[Array]) -> list[Array]:
    return [c for sample, own in zip(samples, items, strict=True) for c in sample.take(own)]


def _spread(values: Array, axis: int) -> Array:
    """The standard deviation of the finite values; exactly 0 if they are all the same."""
    finite = np.isfinite(values)
    count = finite.sum(axis=axis, keepdims=True)
    largest = np.max(values, axis=axis, keepdims=True, where=finite, initial=-np.inf)
    shifted = np.where(finite, values - largest, 0)
    centred = np.where(finite, shifted - shifted.sum(axis=axis, keepdims=True) / count, 0)
    spread: Array = np.sqrt((centred * centred).sum(axis=axis) / (count.squeeze(axis) - 1))
    return spread


def nested_errors(
    measure: Measure, samples: Sequence[Sample], items: Sequence[Array], first_replicate: int
) -> Array:
    """The bootstrap standard error inside each of a batch of resamples: shape (lines, labels)."""
    replicates = first_replicate + np.arange(len(items[0]))
    keys = [
        [derive(derive(c.group.key, Purpose.NESTED), replicates) for c in sample.choosers]
        for sample in samples
    ]
    inner = range(NESTED_RESAMPLES)
    main = samples[0]
    plain = len(main.choosers) == 1 and main.unit_of is None
    if isinstance(measure, OrderMeasure) and measure.statistic.combine is not None and plain:
        sizes = np.full(len(replicates), main.draws)
        positions = rank_positions(keys[0][0], sizes, sizes, measure.statistic.ranks(sizes), inner)
        ordered = SortedRuns.of_lines(main.columns[measure.column][items[0]])
        return _spread(measure.statistic.combine(ordered.at(positions), sizes[:, None]), 1)[:, None]

    def redrawn(s: int, line: int) -> Iterator[Array]:
        members = [items[s][line][slots] for slots in samples[s].slots]
        groups = [Group(k[line], len(m), len(m), 0) for k, m in zip(keys[s], members, strict=True)]
        chosen = (Independent(group).rows(inner, batch_lines(samples)) for group in groups)
        return (samples[s].compose(members, parts) for parts in zip(*chosen, strict=True))

    errors = []
    for line in range(len(replicates)):
        batches = zip(*(redrawn(s, line) for s in range(len(samples))), strict=True)
        errors.append(_spread(np.vstack([measure.of(take_all(samples, b)) for b in batches]), 0))
    return np.array(errors)


def item_influence(deviations: Array, sample: Sample, estimate: Array, inverted: bool) -> Array:
    """The jackknife's sums, from the deviation that leaving out each item causes."""
    return _influence([deviations[own] for own in sample.members], estimate, inverted)


def _influence(deviations: Sequence[Array], estimate: Array, inverted: bool) -> Array:
    counts = np.array([len(own) for own in deviations])
    moved = np.concatenate(deviations)
    powers = power_sums(reciprocal(moved, estimate) if inverted else moved, offsets_of(counts)[:-1])
    only: Array = influence(powers, counts, np.array([0, len(counts)]))[0]
    return only


def jackknife(
    measure: Measure, estimates: Array, samples: Sequence[Sample], inverted: bool
) -> tuple[Array, bool]:
    """The jackknife's sums for each label, and whether single items were left out."""
    main = samples[0]
    if isinstance(measure, OrderMeasure) and main.unit_of is None:
        values = main.columns[measure.column].astype(np.float64)
        size = np.array([len(values)])
        known = measure.statistic.prepare_without_one(SortedRuns.of_lines(values[None, :]), size)
        moved = measure.statistic.without_one(values, known, size) - estimates
        return item_influence(moved, main, estimates, inverted)[None, :], True
    sums = np.zeros((len(measure.labels), 4))
    everything = [np.arange(sample.items)[None, :] for sample in samples]
    for s, sample in enumerate(samples):
        deviations = []
        for members in sample.members:
            lines = []
            for left_out in _sets(members, sample.items):
                items = [
                    *everything[:s],
                    np.delete(everything[s], left_out, 1),
                    *everything[s + 1 :],
                ]
                lines.append(
                    measure.of(take_all(samples, items))[0] if sample.items > 1 else estimates
                )
            deviations.append(np.array(lines) - estimates)
        for label, estimate in enumerate(estimates):
            sums[label] += _influence([own[:, label] for own in deviations], estimate, inverted)
    return sums, all(sample.items <= EXACT_JACKKNIFE for sample in samples)


def _sets(members: Array, items: int) -> list[Array]:
    """What to leave out of a group in turn. The sets are mixed, but the same for every seed."""
    if items <= EXACT_JACKKNIFE:
        return list(members[:, None])
    size = len(members)
    count = min(size, max(2, JACKKNIFE_SETS * size // items))
    mixed = permute_rows(np.uint64(size), size, size, 0, 1)[0]
    return np.array_split(members[mixed], count)
