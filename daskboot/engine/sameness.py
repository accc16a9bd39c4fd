"""Whether the numbers in a checkpoint's pieces mean what they would mean in this call.

Pieces know strata, arms and levels by their places. The same rows can give those another order, as
when a category is reordered, and the hash of the rows does not show that.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from daskboot.checkpoint import Checkpoint
from daskboot.checkpoint.folder import digest
from daskboot.engine.job import Job
from daskboot.engine.saved import names_by_set
from daskboot.inference.outcome import Outcome


def levels_hash(job: Job) -> str:
    strata = job.index.strata
    parts = [job.index.arm_hash, strata.baseline, strata.level_hash, strata.sampled_units]
    levels = [metric.statistic.known_levels() for metric in job.request.metrics]
    return digest(
        b"".join([*(part.astype("<u8").tobytes() for part in parts), repr(levels).encode()])
    )


def _saved_outcomes(checkpoint: Checkpoint) -> Iterator[tuple[bool, Outcome]]:
    """Those of one piece of each set, and whether it begins with the first replicate."""
    for names in names_by_set(checkpoint).values():
        runs = [name for name in names if name.split("-")[1] in ("first", "replicates")]
        pieces = map(checkpoint.load, sorted(runs, key=lambda name: int(name.split("-")[2])))
        if piece := next(filter(None, pieces), None):
            is_first = piece["name"].split("-")[2] == "0"
            yield from ((is_first, Outcome(**fields)) for fields in piece["value"])


def agrees_with(checkpoint: Checkpoint, fresh: Sequence[Outcome], metrics: Sequence[int]) -> bool:
    """For a checkpoint with no `levels_hash`: whether these metrics come out as it has them.

    The `fresh` outcomes may have the first replicate, which then must agree too.
    """

    def figures(outcome: Outcome, with_replicate: bool) -> pd.DataFrame:
        has_one = with_replicate and outcome.values.shape[1]
        table = pd.DataFrame({"estimate": outcome.estimate, "rows": outcome.rows})
        table = table.assign(first=outcome.values[:, 0]) if has_one else table
        lines = [outcome.arm, outcome.arm[outcome.baseline], outcome.label]
        return table.set_axis(pd.MultiIndex.from_arrays(lines))

    now = {
        metric: pd.concat([figures(own, True) for own in fresh if own.metric == metric])
        for metric in metrics
    }
    for is_first, outcome in _saved_outcomes(checkpoint):
        if outcome.metric not in now:
            continue
        then, table = figures(outcome, is_first), now[outcome.metric]
        names = then.columns.intersection(table.columns)
        # A permutation test lists a baseline once for each arm.
        then, table = (own[~own.index.duplicated()] for own in (then, table))
        noise = 1e-9 * np.nan_to_num(then[names].abs().max(), posinf=0)
        if not np.allclose(table.reindex(then.index)[names], then[names], 0, noise, equal_nan=True):
            return False
    return True
