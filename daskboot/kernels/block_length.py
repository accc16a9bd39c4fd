"""The automatic block length of Politis and White (2004), as Patton, Politis and White (2009)
corrected it. The tuning constants are those of the `arch` package, so that the two agree.
"""

import math

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, kernel, reordering


@reordering
def _lagged(centred: Array, lag: int) -> float:
    later, total = centred[lag:], 0.0
    for i in range(len(later)):
        total += later[i] * centred[i]
    return total


@helper
def _length(centred: Array, energy: Array, geometric: bool) -> float:
    size = len(centred)
    quiet_run = max(5, int(math.log10(size)))
    last_lag = math.ceil(math.sqrt(size)) + quiet_run
    threshold = 2 * math.sqrt(math.log10(size) / size)
    # The window is twice the lag at which the first run of negligible correlations begins.
    window, quiet = last_lag, 0
    for lag in range(last_lag):
        rest = max(size - lag - 1, 0)
        norm = math.sqrt(energy[rest] * max(energy[size] - energy[size - rest], 0.0))
        quiet = quiet + 1 if abs(_lagged(centred, lag)) < threshold * norm else 0
        if quiet == quiet_run:
            window = min(2 * max(lag + 1 - quiet_run, 1), last_lag)
            break
    spectrum, curvature = energy[size], 0.0
    for lag in range(1, window + 1):
        weighted = 2 * min(1.0, 2 - 2 * lag / window) * _lagged(centred, lag)
        spectrum, curvature = spectrum + weighted, curvature + lag * weighted
    longest = float(math.ceil(min(3 * math.sqrt(size), size / 3)))
    if spectrum == 0:
        return longest
    cube = (curvature / spectrum) ** 2 * size * (1.0 if geometric else 1.5)
    return max(1.0, min(math.pow(cube, 1 / 3), longest))


@kernel
def optimal_lengths(values: Array, offsets: Array, geometric: bool) -> Array:
    """One length for each series `offsets[g]:offsets[g + 1]`; 1 if it is too short or flat."""
    lengths = np.ones(len(offsets) - 1)
    for g in range(len(lengths)):
        series, total = values[offsets[g] : offsets[g + 1]], 0.0
        centred, energy = np.empty(len(series)), np.zeros(len(series) + 1)
        for value in series:
            total += value - series[0]
        for i in range(len(series)):
            centred[i] = series[i] - series[0] - total / len(series)
            energy[i + 1] = energy[i] + centred[i] * centred[i]
        if len(series) >= 4 and 0 < energy[-1] < np.inf:
            lengths[g] = _length(centred, energy, geometric)
    return lengths
