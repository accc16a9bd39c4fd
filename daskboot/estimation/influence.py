"""The jackknife's sums, from each leave-one-out value's deviation from the estimate."""

import numpy as np

from daskboot.arrays import Array
from daskboot.estimation.layout import pool
from daskboot.statistics.sums import ROUNDING


def reciprocal(deviations: Array, estimate: Array) -> Array:
    """The deviations of 1 / estimate, which is how a baseline enters a ratio."""
    inverted: Array = -deviations / (estimate * (estimate + deviations))
    return inverted


def power_sums(deviations: Array, starts: Array) -> Array:
    """Σd, Σd² and Σd³ over the runs that begin at `starts`. They add up across tasks."""
    squares = deviations * deviations
    powers = (deviations, squares, squares * deviations)
    return np.column_stack([np.add.reduceat(power, starts) for power in powers])


def influence(powers: Array, counts: Array, arm_offsets: Array) -> Array:
    """Σu², Σu³, the jackknife variance and its bias for each arm, from each group's power sums.

    u = (the group's mean deviation − a deviation) × (n − 1)/n.
    """
    n = np.maximum(counts, 1)
    first, second, third = np.where(counts[:, None] > 0, powers, 0).T
    mean = first / n
    squares = second - first * mean
    cubes = third - 3 * mean * second + 2 * first * mean * mean
    shrink = (n - 1) / n
    per_group = np.column_stack([squares * shrink**2, -cubes * shrink**3, squares / shrink])
    per_group[(squares <= ROUNDING * second) | (counts < 2)] = 0
    # A row is left out of a pooled statistic of all N rows, not out of its group's alone. With
    # one group these are the usual formulas; with several, a mean still gets its exact variance.
    sums = pool(per_group, arm_offsets)
    rows = pool(counts, arm_offsets)
    pooled = (rows - 1) / rows
    return np.column_stack([sums[:, :2], sums[:, 2] * pooled**2, pool(first, arm_offsets) * pooled])
