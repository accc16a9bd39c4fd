"""The table of units under a checkpoint.

What one task makes of its rows can be nearly as large as they are. So the rows are reduced in
rounds, each into the table that the last one left, and only the latest table is kept.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.task_spec import DataNode

from daskboot.checkpoint import Checkpoint, SavedPass
from daskboot.engine.distributed.rows import Distributed, pickled
from daskboot.engine.graphs.executor import own_memory
from daskboot.engine.graphs.lengths import PIECE, READ_ROW
from daskboot.io.graphs import fresh_name
from daskboot.samples.unit_lines import UnitLines

_REDUCE_ROW = 4 * READ_ROW
_MOST_ROUNDS = 16
_ROWS_PER_UNIT = 4
"""The fewest in a round. Merging and saving the table would cost more than reading fewer."""


@dataclass(frozen=True)
class SavedUnits:
    """A piece holds one shard of the table. It is named by that, and by the cuts that are in it."""

    pieces: SavedPass
    stops: list[int]
    """How many cuts are done after each round."""
    is_local: bool

    @classmethod
    def of(
        cls, checkpoint: Checkpoint, rows: Distributed, reducer: Any, units: float, width: int
    ) -> "SavedUnits | None":
        """None if the reduction is short, or its table could not pass through this process."""
        total, cuts, executor = rows.strata.size.sum(), len(rows.cuts), rows.executor
        pieces, is_local = total * _REDUCE_ROW / executor.cores / PIECE, executor.client is None
        known = pickled((reducer.lines_of, reducer.shards))
        if pieces < 1 or known is None or not (is_local or units * width < own_memory() / 4):
            return None
        most = min(pieces, _MOST_ROUNDS, total / units / _ROWS_PER_UNIT, cuts / executor.cores)
        rounds, name = max(int(most), 1), f"{checkpoint.key(known, rows.identity)}-scan-units"
        stops = [cuts * (done + 1) // rounds for done in range(rounds)]
        return cls(SavedPass(checkpoint, name), stops, is_local)

    def save(self, stop: int, shard: int, lines: UnitLines) -> None:
        self.pieces.save(range(shard, stop), (lines.columns, lines.picks))

    def remove_before(self, stop: int) -> None:
        self.pieces.remove(run for run in self.pieces.runs() if run.stop < stop)

    def _load(self, stop: int, shard: int) -> UnitLines:
        if (stored := self.pieces.load(range(shard, stop))) is None:
            raise self.pieces.checkpoint.unreadable()
        return UnitLines(*stored)

    def latest(self, shards: int) -> tuple[int, list[DataNode]]:
        """The cuts in the last table that is whole, and its shards, to be opened with `loaded`."""
        for stop in sorted({run.stop for run in self.pieces.runs()}, reverse=True):
            if all(self.pieces.load(range(shard, stop)) for shard in range(shards)):
                name = fresh_name("units")
                readers = [partial(self._load, stop, shard) for shard in range(shards)]
                return stop, [
                    DataNode((name, shard), read if self.is_local else read())
                    for shard, read in enumerate(readers)
                ]
        return 0, []
