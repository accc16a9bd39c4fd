"""The replicates behind a summary."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from daskboot.arrays import Array, slices
from daskboot.output.report import group_codes

_VALUES_WRITTEN_AT_ONCE = 2**19


@dataclass(frozen=True)
class ReplicateTable:
    """Every replicate, with one row for each stratum, column and statistic."""

    labels: pd.DataFrame
    """The key columns, `column` and `statistic`, in the summary's order."""
    values: Array
    """Shape (rows, most replicates). A failed replicate is NaN."""
    counts: Array
    """How many leading values of each row are replicates; the rest is padding."""

    def long(self, rows: range) -> pd.DataFrame:
        """The labels, `replicate` and `value` for some consecutive rows."""
        counts = self.counts[rows.start : rows.stop]
        row, replicate = np.nonzero(np.arange(self.values.shape[1]) < counts[:, None])
        row += rows.start
        frame = self.labels.take(row).reset_index(drop=True)
        return frame.assign(replicate=replicate, value=self.values[row, replicate])

    def long_parts(self) -> Iterator[pd.DataFrame]:
        """The long frame in parts, since it takes several times the memory of `values`."""
        rows_at_once = _VALUES_WRITTEN_AT_ONCE // max(1, self.values.shape[1])
        return map(self.long, slices(range(len(self.labels)), rows_at_once))

    def places(self, rows: pd.DataFrame) -> Array:
        """Where each of some rows of the summary is in this table."""
        names = list(self.labels.columns)
        codes = group_codes(pd.concat([self.labels, rows[names]]), names)
        own, wanted = np.split(codes, [len(self.labels)])
        places: Array = np.unique(own, return_index=True)[1][wanted]
        return places

    def behind(self, rows: pd.DataFrame) -> list[Array]:
        """The replicates of each of some rows of the summary."""
        return [self.values[row, : self.counts[row]] for row in self.places(rows)]
