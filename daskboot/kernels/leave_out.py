"""What the totals of a scan lose when an item is left out. Arguments are as in `scans`.

`whole` holds the totals of the data itself, with a line for each arm. Each kernel adds to the
line of `taken` that `line` gives for a row, or to the row's own if `line` is empty.
"""

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper, inlined, kernel, typed
from daskboot.kernels.scans import LAST, item_of, row_of, weight_at


@inlined
def _end_of_tie(order: Array, start: int) -> int:
    while order[start] < LAST:
        start += 1
    return start + 1


@helper
def _tie_totals(tie: Array, weight: Array, values: Array, centre: float) -> tuple[float, float]:
    total = mass = 0.0
    for entry in tie:
        w = weight_at(weight, row_of(entry))
        total, mass = total + w * (values[row_of(entry)] - centre), mass + w
    return total, mass


@kernel
def leave_out_pairs(
    order: Array,
    bounds: Array,
    line: Array,
    weight: Array,
    values: Array,
    centres: Array,
    whole: Array,
    taken: Array,
) -> None:
    """Exact for units too: a pair inside one unit is taken only once."""
    for arm in range(len(centres)):
        start, total, mass = bounds[arm], 0.0, 0.0
        while start < bounds[arm + 1]:
            tie = order[start : _end_of_tie(order, start)]
            tied_total, tied_mass = _tie_totals(tie, weight, values, centres[arm])
            lower_mass = mass - (whole[arm, 2] - mass - tied_mass)
            lower_total = total - (whole[arm, 1] - total - tied_total)
            for entry in tie:
                row = row_of(entry)
                own, value = item_of(line, row), values[row] - centres[arm]
                pairs = value * (lower_mass - taken[own, 2]) - (lower_total - taken[own, 1])
                taken[own, 0] += weight_at(weight, row) * pairs
            for entry in tie:
                row = row_of(entry)
                own, w = item_of(line, row), weight_at(weight, row)
                taken[own, 1] += w * (values[row] - centres[arm])
                taken[own, 2] += w
            start, total, mass = start + len(tie), total + tied_total, mass + tied_mass


@kernel
def leave_out_precision(
    order: Array, bounds: Array, line: Array, weight: Array, labels: Array, taken: Array
) -> None:
    """Exact for single rows of equal weight.

    A row of weight w and label y moves the precision P/T at each lower score by
    w(P/T − y)/(T − w). In that last divisor, the least weight stands for them all.
    """
    for arm in range(len(bounds) - 1):
        least = np.inf
        for entry in order[bounds[arm] : bounds[arm + 1]]:
            least = min(least, weight_at(weight, row_of(entry)))
        # The first turn adds up those moves, and the second counts down to the later ones.
        moves = shares = 0.0
        for turn in range(2):
            start, positive, mass = bounds[arm], 0.0, 0.0
            while start < bounds[arm + 1]:
                tie = order[start : _end_of_tie(order, start)]
                tied, tied_mass = _tie_totals(tie, weight, labels, 0.0)
                start, positive, mass = start + len(tie), positive + tied, mass + tied_mass
                share = (1 - 2 * turn) * tied / (mass - least) if mass > tied_mass else 0.0
                moves, shares = moves + share * positive / mass, shares + share
                for entry in tie[: len(tie) * turn]:
                    row = row_of(entry)
                    own, w, y = item_of(line, row), weight_at(weight, row), labels[row]
                    rest = (tied - w * y) * (positive - w * y) / (mass - w) if mass > w else 0.0
                    taken[own, 0] += tied * positive / mass - rest - w * (moves - y * shares)
                    taken[own, 1] += w * y
                    taken[own, 2] += w


@helper
def _mass_below(tree: Array, place: int) -> float:
    """The total of the first entries of a Fenwick tree."""
    mass = 0.0
    while place > 0:
        mass += tree[place]
        place &= place - 1
    return mass


@kernel
def leave_out_ranks(
    first: Array, second: Array, bounds: Array, line: Array, weight: Array, taken: Array
) -> None:
    """Exact for single rows. A row of weight w moves every centred midrank by w/2, up or down."""
    rows = len(line) if len(line) else len(taken)
    rank, level = np.empty(rows), np.empty(rows, np.uint32)
    for arm in range(len(bounds) - 1):
        whole, levels = _tie_totals(first[bounds[arm] : bounds[arm + 1]], weight, level, 0.0)[1], 0
        # Each order is gone through with the other's ranks in `rank`, and leaves its own there.
        for turn in range(3):
            order = second if turn == 1 else first
            start, mass, total = bounds[arm], 0.0, 0.0
            tree = np.zeros(levels + 1)
            while start < bounds[arm + 1]:
                tie = order[start : _end_of_tie(order, start)]
                tied_total, tied = _tie_totals(tie, weight, rank, 0.0)
                centred, levels = mass + (tied - whole) / 2, levels + (turn == 1)
                for inserted in range(2 if turn == 2 else 0):
                    for entry in tie[: len(tie) * inserted]:
                        place = typed(level[row_of(entry)])
                        while place <= levels:
                            tree[place] += weight_at(weight, row_of(entry))
                            place += place & -place
                    # The pairs that this row is concordant with, less the discordant ones.
                    for entry in tie:
                        row = row_of(entry)
                        place, w = typed(level[row]), weight_at(weight, row)
                        lower = _mass_below(tree, place) + _mass_below(tree, place - 1)
                        net = lower - mass - inserted * tied - rank[row]
                        taken[item_of(line, row), 0] -= w * w * net / 4
                for entry in tie:
                    row = row_of(entry)
                    own, w = item_of(line, row), weight_at(weight, row)
                    if turn:
                        taken[own, 0] += w * (centred * rank[row] - 2 * total - tied_total) / 2
                        taken[own, 3 - turn] += w * (whole - tied) * (whole + tied - w) / 4
                    rank[row] = centred
                    if turn == 1:
                        level[row] = levels
                start, mass, total = start + len(tie), mass + tied, total + tied_total
