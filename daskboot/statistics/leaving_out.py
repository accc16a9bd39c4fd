"""Leave-one-out values from copies of the rows, for statistics that have no quicker way."""

from copy import copy
from dataclasses import replace

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.rows import permute_rows
from daskboot.samples.copies import Arm
from daskboot.samples.features import Items
from daskboot.samples.rows import Batch
from daskboot.samples.sample import Sample
from daskboot.statistics.statistic import Deviations, Estimator


def leave_out_of_copies(
    estimator: Estimator, estimates: Array, sample: Sample, data_set: int
) -> Deviations:
    """The deviations from computing it on a copy of the rows without each item in turn."""
    given = [estimator.sample, *estimator.sample.auxiliary]
    samples = [*given[:data_set], sample, *given[data_set + 1 :]]

    def moved(items: Items) -> Array:
        item = items.first + np.arange(len(items)) if items.sharing is None else items.sharing.unit
        deviations = np.zeros((estimator.labels.shape[1], len(items)))
        for number in np.unique(items.arm).tolist():
            if not estimator.own_labels(number) or (size := sample.size[number]) < 2:
                continue
            arms, compute = [Arm(own, number) for own in samples], estimator.on_copies(number)
            batches, arm = [own.observed(own.own) for own in arms], arms[data_set]
            whole = Arm(given[data_set], number)
            rows = whole.by_item
            owner = arm.first + (rows if arm.item is None else arm.item[rows])
            replaces = data_set == 0 and _reads_places(estimator, number)
            scale = size / (size - 1) / (1 + estimator.only_bias) if replaces else 1
            for line in np.flatnonzero(items.arm == number).tolist():
                out = owner == item[line]
                batches[data_set] = (
                    _replaced(whole, rows[out], estimator.only_bias)
                    if replaces
                    else arm.observed(rows[~out])
                )
                batches[0] = _scaled_up(batches[0], sample, number)
                values = compute(batches)[:, 0]
                if estimator.metric.statistic.extensive and sample.sampler.factor is None:
                    # A total is scaled up to the full count of items.
                    left_out = 1 if sample.members is None else sample.members[item[line]]
                    values = values / (1 - left_out / estimator.sample.size[number])
                deviations[:, line] = (values - estimates[number]) * scale
        return deviations

    return moved


def _scaled_up(batch: Batch, sample: Sample, arm: int) -> Batch:
    """A survey's weights stand for the population, so those that are left must make up for it."""
    if sample.sampler.factor is None:
        return batch
    weights = batch.columns["weights"] * (sample.size[arm] / (sample.size[arm] - 1))
    return replace(batch, columns=batch.columns | {"weights": weights})


def background_of_copies(estimator: Estimator, estimates: Array, sample: Sample) -> Array:
    """The deviations when a unit with no rows in the arm is left out."""
    deviations = np.zeros_like(estimates)
    for number in range(0 if sample.sampler.factor is None else sample.arms):
        if estimator.own_labels(number) and sample.size[number] > 1:
            arm = Arm(sample, number)
            rows = _scaled_up(arm.observed(arm.own), sample, number)
            deviations[number] = estimator.on_copies(number)([rows])[:, 0] - estimates[number]
    return deviations


def for_bias_of_copies(estimator: Estimator) -> Estimator | None:
    if not any(_reads_places(estimator, arm) for arm in range(estimator.sample.arms)):
        return None
    other = copy(estimator)
    other.only_bias = True
    return other


def _reads_places(estimator: Estimator, number: int) -> bool:
    """Whether its value changes when rows move between groups of within, but not inside them."""
    sample = estimator.sample
    if sample.layout.lead is not None or not estimator.own_labels(number):
        return False
    if len((arm := Arm(sample, number)).groups) < 2 or not arm.keeps_places:
        return False
    others = [(own := Arm(data, number)).observed(own.own) for data in sample.auxiliary]
    line, compute = arm.line, estimator.on_copies(number)
    mixed = line[permute_rows(np.uint64(0), len(line), len(line), 0, 1)[0]]
    inside = arm.compose([line[slots[::-1]][None] for slots in arm.slots])[0]
    whole, *rest = (
        compute([arm.copy(own[None]), *others]) for own in (line, inside, mixed, np.roll(line, 1))
    )
    noise = np.nan_to_num(1e-9 * (np.abs(whole) + np.nan_to_num(np.abs(rest[1] - whole)))) + 1e-12
    same = [np.allclose(own, whole, 0, noise, True) for own in rest]
    return same[0] and not all(same)


def _replaced(arm: Arm, rows: Array, by_neighbours: bool) -> Batch:
    """The arm with others of their group in the places of these rows' items.

    A fixed stand-in moves the estimate as leaving the item out would, up to a constant. That gives
    the variance. If each item's neighbour stands in, the moves add up to twice the bias.
    """
    line = arm.line
    left_out = np.isin(line, rows if arm.item is None else arm.item[rows])
    for slots in arm.slots:
        own = line[slots]
        line[slots] = np.where(left_out[slots], np.roll(own, 1) if by_neighbours else own[0], own)
    return arm.copy(line[None])
