"""What a bootstrap, permutation test or jackknife returns."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array


@dataclass(frozen=True)
class ReplicateTable:
    """Every replicate, with one row for each stratum, column and statistic."""

    labels: pd.DataFrame
    """The key columns, `column` and `statistic`, in the summary's order."""
    values: Array
    """Shape (rows, most replicates). A failed replicate is NaN."""
    counts: Array
    """How many leading values of each row are replicates; the rest is padding."""


class Result:
    """A summary frame, and the replicates behind it."""

    def __init__(
        self,
        summary: pd.DataFrame,
        keys: Sequence[Hashable],
        seed: int | None,
        options: Mapping[str, Any],
        replicates: ReplicateTable | Callable[[], ReplicateTable],
    ) -> None:
        self.summary = summary
        self.seed = seed
        self.options = dict(options)
        self._keys = list(keys)
        self._replicates = replicates

    def _table(self) -> ReplicateTable:
        if callable(self._replicates):
            self._replicates = self._replicates()
        return self._replicates

    @property
    def replicates(self) -> pd.DataFrame:
        """A long frame: the identifying columns, `replicate` and `value`."""
        table = self._table()
        row, replicate = np.nonzero(np.arange(table.values.shape[1]) < table.counts[:, None])
        frame = table.labels.take(row).reset_index(drop=True)
        return frame.assign(replicate=replicate, value=table.values[row, replicate])
