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


def influence(powers: Array, counts: Array, arm_offsets: Array, extensive: bool = False) -> Array:
    """Σu², Σu³, the jackknife variance and its bias for each arm, from each group's power sums.

    u = (the group's mean deviation − a deviation) × (n − 1)/n. A total is compared with the
    total of the other rows scaled up by n/(n − 1), and has no bias.
    """
    n = np.maximum(counts, 1)
    first, second, third = np.where(counts[:, None] > 0, powers, 0).T
    mean = first / n
    squares = second - first * mean
    cubes = third - 3 * mean * second + 2 * first * mean * mean
    flat = (squares <= ROUNDING * second) | (counts < 2)
    shrink = np.ones(len(n)) if extensive else (n - 1) / n
    per_group = np.column_stack(
        [squares * shrink**2, -cubes * shrink**3, squares * shrink**2 * n / np.maximum(n - 1, 1)]
    )
    per_group[flat] = 0
    # Taken over the whole arm: group by group, even a mean would seem biased.
    rows = pool(counts, arm_offsets)
    bias = pool(first, arm_offsets) * (rows - 1) / rows
    return np.column_stack(
        [pool(per_group, arm_offsets), np.zeros(len(rows)) if extensive else bias]
    )
