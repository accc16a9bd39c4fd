"""Out-SM: write out every draw, sort draws and data by row, merge, summarise."""

import numpy as np
from dask.task_spec import TaskRef

from daskboot.baselines.summaries import Summary
from daskboot.baselines.tables import Tables


def output_sort_merge(tables: Tables, summary: Summary) -> list[TaskRef]:
    draws, data = tables.frames()
    strata, m = tables.job.index.strata, tables.job.request.n_resamples
    # The index says how rows and draws are spread, so no pass is needed to find even divisions.
    load = np.append(0, np.cumsum(strata.size + strata.draws * float(m)))
    count = max(draws.npartitions, data.npartitions, 2)
    cuts = np.interp(np.linspace(0, load[-1], count + 1), load, tables.group_rows)
    divisions = np.unique(np.round(cuts).astype(np.int64)).tolist()
    draws, data = (
        side.set_index("row", divisions=divisions, shuffle_method=tables.shuffle_method)
        for side in (draws, data)
    )
    # Both sides are now in order, so pandas merges each pair of partitions in one sweep.
    return summary.of_frame(draws.merge(data, left_index=True, right_index=True))
