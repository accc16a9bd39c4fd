"""How long a task should be, given the work and the cores."""

import math

TASK_OVERHEAD = 1e6
"""What the scheduler spends on a task. Like every time in the engine, it is in nanoseconds."""
READ_ROW = 20.0
_MOST_WAVES = 4
SHORTEST_TASK = 1e7
_LONGEST_TASK = 1e10
PIECE = 2e9
"""How long a task should last if its result is saved. Estimates may be several times too low."""
MOST_PIECES = 64
"""For each core. In a long run, a piece is this share of it instead."""


def task_length(work: float, cores: int) -> float:
    """Up to four tasks for each core, which evens out their ends, if the scheduler keeps up.

    Where it could not hand even one to each core in time, K tasks take K × overhead + work / K,
    which is least when a task lasts √(work × overhead).
    """
    share = work / cores
    waves = min(max(share // (2 * TASK_OVERHEAD * cores), 1), _MOST_WAVES)
    length = max(share / waves, math.sqrt(work * TASK_OVERHEAD))
    return min(max(length, SHORTEST_TASK), _LONGEST_TASK)


def piece_length(work: float, cores: int) -> float:
    """The same under a checkpoint, where a stop costs each worker the task that it has."""
    return max(min(task_length(work, cores), PIECE), work / cores / MOST_PIECES)


def task_count(work: float, cores: int) -> int:
    return max(round(work / task_length(work, cores)), 1)
