"""A table whose counts come from its files' footers, so that its rows are read only once.

A footer does not show NaN, and may be wrong. So each partition is counted as it is read for
the draws, and at the first difference the request starts again with a pass that counts.
"""

import hashlib
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from daskboot.arrays import Array, add_runs, offsets_of, run_starts
from daskboot.engine.graphs.exchange import Sealed, loaded
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.graphs.lengths import task_count
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index
from daskboot.engine.table.partitions import Count, Partition, encode
from daskboot.engine.table.reading import Reading
from daskboot.engine.table.scan import Scan
from daskboot.io import Outline
from daskboot.request import Request
from daskboot.request.record import KERNELS
from daskboot.settings import setting

_READ_FOOTER = 1e6
_ROWS, _NULLS = "\0rows", "\0nulls"


class WrongOutlineError(Exception):
    """A partition's rows are not as its footer said. The engine then counts them itself."""


def _digest(count: Count) -> bytes:
    parts = [count.hashes, count.lengths, count.missing, count.infinite, *count.others.values()]
    return hashlib.blake2b(b"".join(own.tobytes() for own in parts), digest_size=8).digest()


def _checked(frame: Any, reading: Reading, number: int, expected: bytes | None = None) -> Partition:
    partition = encode(frame, reading, number)
    if _digest(partition.count) != expected:
        raise WrongOutlineError("daskboot will count the rows itself. Nothing needs to be done.")
    return partition


def _count(outline: Outline | None, reading: Reading) -> Count | None:
    if outline is None or not outline.rows:
        return None
    nulls = np.array(outline.nulls)
    # Where several columns have nulls, nothing says how many rows have them together.
    if (np.count_nonzero(nulls, axis=0) > (not (reading.masks or reading.alone))).any():
        return None
    keys = {} if outline.keys is None else {n: outline.keys[n] for n in outline.keys.column_names}
    frame = pa.table(keys | {_ROWS: outline.rows, _NULLS: nulls.sum(axis=0)})
    runs = encode(frame, Reading(reading.keys, (_ROWS, _NULLS)), 0)
    rows, missing = (
        add_runs(column, offsets_of(runs.count.lengths))
        for column in runs.runs(np.arange(len(runs.starts))).values()
    )
    if (rows <= missing).any():  # No task would read these, to check them.
        return None
    shape = len(rows), len(reading.columns)
    return replace(
        runs.count,
        lengths=rows - missing,
        valid=rows - missing,
        missing=missing,
        infinite=np.zeros(shape, bool),
        typical=np.zeros(shape),
        dtypes=[np.dtype(np.float64)] * len(reading.columns),
        size=8 * len(nulls) * int(rows.sum()),
    )


def _counts(outlines: Sealed, reading: Reading) -> list[Count] | None:
    counts = []
    for outline in loaded(outlines):
        if (count := _count(outline(), reading)) is None:
            return None
        counts.append(count)
    return counts


class OutlinedTable(Table):
    _encode = staticmethod(_checked)

    def __init__(self, scan: Scan, counts: list[Count]) -> None:
        self._scan = scan
        self.counts, self.digests, self._held = counts, list(map(_digest, counts)), {}

    @classmethod
    def of(cls, scan: Scan, request: Request) -> "OutlinedTable | None":
        """None unless one pass can make the replicates, and the table is too large to keep."""
        outlines, total = scan.partitions.outlines, len(scan)
        reading, executor = scan.reading, scan.executor
        size = 1.5 * total * setting("partition-rows") * 8 * len(reading.needs.numbers)
        kept = min(executor.keep_bytes, setting("keep-bytes"))
        plain = request.reads == {"sums"} and not (reading.places or request.leaves_out)
        if not (outlines and plain and request.algorithm in KERNELS and size > kept):
            return None
        graph, each = Graph(), math.ceil(total / task_count(total * _READ_FOOTER, executor.cores))
        tasks = [
            graph.add("count-footers", _counts, Sealed(outlines[first : first + each]), reading)
            for first in range(0, total, each)
        ]
        found, _ = executor.run(graph, tasks, "Counting")
        if any(own is None for own in found):
            return None
        return cls(scan, [count for own in found for count in own])

    def examine(self, index: Index, distributed: Array) -> None:
        """Count the partition with the largest run of each of these strata's arms, and keep it.

        Their tasks need a typical value to subtract, and to know if the values are many.
        """
        runs = index.runs
        own = np.flatnonzero(distributed[index.run_strata])
        arm = index.strata.arm[runs.group[own]]
        order = np.lexsort((-runs.length[own], arm))
        numbers = np.unique(runs.partition[own[order[run_starts(arm[order])]]]).tolist()
        tally = self._count(numbers, self._scan.executor.keep_bytes, math.inf)
        for p, count in zip(numbers, tally.counts, strict=True):
            if _digest(count) != self.digests[p]:
                raise WrongOutlineError
            self.counts[p] = count
