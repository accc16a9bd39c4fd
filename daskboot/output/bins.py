"""Histogram bins for replicates, which may be constant, few-valued or heavy-tailed."""

import numpy as np

from daskboot.arrays import Array


def bin_edges(values: Array, bins: int) -> Array:
    """At most `bins` equal bins for finite `values`. Far outliers lie beyond them."""
    low, high = _bulk(values)
    if high - low <= 4 * bins * np.spacing(max(abs(low), abs(high))):
        half = abs(low) / 100 or 0.5
        return np.array([low - half, high + half])
    distinct = np.unique(values[(values >= low) & (values <= high)])
    steps = np.diff(distinct)
    # Values on a lattice (sums of counts, shares) differ by multiples of one step, give or
    # take rounding. Bins that held now two and now three of its points would show a false comb.
    step = steps[steps > (high - low) * 1e-9].min(initial=high - low)
    points = round((high - low) / step) + 1
    if points <= 20 * bins and np.allclose(steps / step, np.round(steps / step), atol=1e-3):
        per_bin = -(-points // bins)
        edges: Array = distinct[0] + step * (per_bin * np.arange(-(-points // per_bin) + 1) - 0.5)
        return edges
    return np.linspace(low, high, bins + 1)


def _bulk(values: Array) -> tuple[float, float]:
    """The range, without values so far out that the rest would share one bin."""
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    if high > low:
        values = values[(values >= low - (high - low)) & (values <= high + (high - low))]
    return float(values.min()), float(values.max())
