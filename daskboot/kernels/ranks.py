"""The order-statistic shortcut: which rows of the sorted data land at given ranks of a resample."""

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import kernel
from daskboot.kernels.streams import Purpose, stream, word
from daskboot.kernels.variates import gamma


@kernel
def draw_ranks(
    keys: Array, sizes: Array, draws: Array, ranks: Array, first_replicate: int, stop_replicate: int
) -> Array:
    """Positions in each sorted group, of shape (groups, replicates, ranks). Ranks must ascend.

    The gaps between n sorted uniforms are exponentials divided by their sum, so the gaps
    between chosen ranks are gammas. That gives all the ranks their exact joint distribution.
    """
    wanted = ranks.shape[1]
    positions = np.zeros((len(keys), stop_replicate - first_replicate, wanted), np.int64)
    reached = np.empty(wanted)
    for g in range(len(keys)):
        if sizes[g] == 0:
            continue
        for r in range(positions.shape[1]):
            own = stream(keys[g], Purpose.RANKS.value, first_replicate + r)
            previous, total = -1, 0.0
            for k in range(wanted):
                if ranks[g, k] > previous:
                    total += gamma(word(own, ranks[g, k]), ranks[g, k] - previous)
                    previous = ranks[g, k]
                reached[k] = total
            total += gamma(word(own, draws[g]), draws[g] - previous)
            for k in range(wanted):
                positions[g, r, k] = min(int(reached[k] / total * sizes[g]), sizes[g] - 1)
    return positions
