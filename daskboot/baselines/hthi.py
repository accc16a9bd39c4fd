"""HTHI: the hash join of HTPS, with running sums kept while probing. No joined table is made."""

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import slices
from daskboot.baselines.adding import Adder
from daskboot.baselines.summaries import Summary
from daskboot.baselines.tables import Tables
from daskboot.samples.rows import PartialSums

_PROBES_AT_ONCE = 2**17


def hash_join_with_running_sums(tables: Tables, summary: Summary) -> list[TaskRef]:
    pairs = tables.hashed_by_row()
    return [tables.graph.add("hash-probe", _probe, summary.worker, *pair) for pair in pairs]


@np.errstate(all="ignore")
def _probe(adder: Adder, draws: pd.DataFrame, data: pd.DataFrame) -> PartialSums:
    hashed = pd.Index(data["row"])
    values = [data[name].to_numpy() for name in data if name != "row"]
    rows, resample = draws["row"].to_numpy(), draws["resample"].to_numpy()
    slot, resamples = pd.factorize(resample)
    sums = np.zeros((len(adder.features), len(resamples)))
    for some in slices(range(len(rows)), _PROBES_AT_ONCE):
        part = slice(some.start, some.stop)
        found = hashed.get_indexer(rows[part])
        table = adder.table(resample[part], [column[found] for column in values])
        for running, line in zip(sums, table, strict=True):
            np.add.at(running, slot[part], line)
    return resamples, sums.T
