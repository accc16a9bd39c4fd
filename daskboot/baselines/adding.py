"""A baseline as a supplier of sums, added up where the resampled rows lie, as a groupby would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array
from daskboot.baselines.tables import Tables
from daskboot.engine.distributed.rows import Distributed
from daskboot.samples.features import Features
from daskboot.samples.resamples import Drawing, Drawn, merge_drawn
from daskboot.samples.rows import Batch, PartialSums, add_up, spread_out
from daskboot.samples.sample import Sample


@dataclass(frozen=True)
class Adder:
    """Adds up the features of resampled rows."""

    features: Features
    arm: Array
    """For each group."""
    n_resamples: int

    def table(self, resample: Array, columns: Sequence[Array]) -> Array:
        group = resample // self.n_resamples
        rows = Batch(
            dict(enumerate(columns)), np.arange(len(group) + 1), group, self.arm[group], group
        )
        return self.features.of_rows(rows).table()

    @np.errstate(all="ignore")
    def group_and_sum(self, frame: pd.DataFrame) -> PartialSums:
        resample = frame["resample"].to_numpy()
        table = self.table(resample, [frame[name].to_numpy() for name in frame if name.isdigit()])
        table *= frame["hits"].to_numpy() if "hits" in frame else 1
        sums = pd.DataFrame(table.T, copy=False).groupby(resample).sum(skipna=False)
        return sums.index.to_numpy(), sums.to_numpy()


def written_out_sums(
    tables: Tables, leaves_of: Callable[[Adder], list[TaskRef]], sample: Sample, features: Features
) -> Drawn:
    """The sums of every replicate. Those of the data itself share the algorithm's own pass."""
    graph, rows, m = tables.graph, sample.rows, tables.job.request.n_resamples
    assert isinstance(rows, Distributed)
    leaves = leaves_of(Adder(features, sample.layout.arm, m))
    observe = Drawing(sample.sampler, range(0))
    partitions = {p: partition for p, (partition, _) in tables.sources.items()}
    parts = rows.add_steps(graph, lambda batch: observe(features.of_rows(batch)), partitions)
    wanted = [graph.merge_all(merge_drawn, parts), graph.merge_all(add_up, leaves)]
    ((own, picks), drawn), _ = rows.executor.run(graph, wanted, "Resampling", counted=leaves)
    groups = len(sample.layout.arm)
    sums = [
        spread_out((own[0] % groups, own[1]), groups),
        spread_out(drawn, groups * m).reshape(groups, m, -1),
    ]
    return (sample.layout.arm * groups + np.arange(groups), np.hstack(sums)), picks
