"""How long a task should be, given the work and the cores."""

import math

TASK_OVERHEAD = 1e6
"""What the scheduler spends on a task. Like every time in the engine, it is in nanoseconds."""
READ_ROW = 20.0
_MOST_WAVES = 4
SHORTEST_TASK = 1e7
_LONGEST_TASK = 1e10


def task_length(work: float, cores: int) -> float:
    """Up to four tasks for each core, which evens out their ends, if the scheduler keeps up.

    Where it could not hand even one to each core in time, K tasks take K × overhead + work / K,
    which is least when a task lasts √(work × overhead).
    """
    share = work / cores
    waves = min(max(share // (2 * TASK_OVERHEAD * cores), 1), _MOST_WAVES)
    length = max(share / waves, math.sqrt(work * TASK_OVERHEAD))
    return min(max(length, SHORTEST_TASK), _LONGEST_TASK)


def task_count(work: float, cores: int) -> int:
    return max(round(work / task_length(work, cores)), 1)
