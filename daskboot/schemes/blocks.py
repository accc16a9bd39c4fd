"""Block schemes for time series, and the automatic block length."""

import math
from collections.abc import Iterator

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.kernels.series import Blocks, draw_blocks, sum_blocks
from daskboot.schemes.choosers import Chooser, Group


class Series(Chooser):
    """Joins blocks of consecutive rows."""

    def __init__(self, group: Group, kind: Blocks, length: float | None) -> None:
        super().__init__(group)
        self._kind = kind.value
        geometric = kind >= Blocks.STATIONARY
        if length is None:
            lengths = [optimal_length(values, geometric) for values in group.series]
            length = max([1.0, *lengths])
            length = length if geometric else float(math.ceil(length))
        elif length >= group.size > 1:
            self.note = (
                "the block length is not shorter than the series, so the spread is understated; "
                "use a shorter one"
            )
        self.block_length = length if geometric else min(length, float(group.size))

    def rows(self, replicates: range, batch: int) -> Iterator[Array]:
        g = self.group
        for part in slices(replicates, batch):
            yield draw_blocks(
                self._kind, g.key, g.size, g.draws, self.block_length, part.start, part.stop
            )

    def sums(self, table: Array, replicates: range) -> Array:
        g = self.group
        running = np.zeros((g.size + 1, len(table)))
        np.cumsum(table.T, axis=0, out=running[1:])
        return sum_blocks(
            self._kind,
            g.key,
            running,
            g.draws,
            self.block_length,
            replicates.start,
            replicates.stop,
        )


def optimal_length(values: Array, geometric: bool) -> float:
    """Politis and White (2004), with the correction of Patton, Politis and White (2009).

    The tuning constants are those of the `arch` package, so that the two agree. A series too
    short or too flat to tell gets 1.
    """
    size = len(values)
    centred = values - values.mean()
    if size < 4 or not 0 < centred @ centred < np.inf:
        return 1.0
    quiet_run = max(5, int(math.log10(size)))
    last_lag = math.ceil(math.sqrt(size)) + quiet_run
    threshold = 2 * math.sqrt(math.log10(size) / size)
    energy = np.concatenate([[0.0], np.cumsum(centred * centred)])

    def product(lag: int) -> float:
        return float(centred[lag:] @ centred[: size - lag]) if lag < size else 0.0

    # The window is twice the lag at which the first run of negligible correlations begins.
    window, quiet = last_lag, 0
    for lag in range(last_lag):
        rest = max(size - lag - 1, 0)
        norm = math.sqrt(energy[rest] * max(energy[size] - energy[size - rest], 0))
        quiet = quiet + 1 if abs(product(lag)) < threshold * norm else 0
        if quiet == quiet_run:
            window = min(2 * max(lag + 1 - quiet_run, 1), last_lag)
            break

    lags = np.arange(1, window + 1)
    flat_top = np.minimum(1, 2 - 2 * lags / window)
    weighted = flat_top * [product(lag) for lag in range(1, window + 1)]
    spectrum, curvature = energy[size] + 2 * weighted.sum(), 2 * lags @ weighted
    longest = math.ceil(min(3 * math.sqrt(size), size / 3))
    if spectrum == 0:
        return float(longest)
    cube = (curvature / spectrum) ** 2 * size * (1.0 if geometric else 1.5)
    return float(min(cube ** (1 / 3), longest))
