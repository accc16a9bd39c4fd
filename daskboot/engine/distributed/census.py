"""Counting units whose rows a request leaves out, since its design may need them all the same."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.engine.distributed.rows import Distributed
from daskboot.engine.distributed.unit_reduce import UnitReduction
from daskboot.engine.graphs.executor import Executor
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index, make_index
from daskboot.engine.table.reading import Reading
from daskboot.engine.table.scan import Scan
from daskboot.io import Source
from daskboot.request import Request
from daskboot.samples.rows import Batch
from daskboot.samples.unit_lines import UnitLines
from daskboot.schemes.independent import Independent
from daskboot.schemes.units import overlap_of


def _lines_of(batch: Batch) -> UnitLines:
    return UnitLines(batch.columns | {"group": np.repeat(batch.group, np.diff(batch.offsets))})


def _census(
    source: Source, request: Request, keys: tuple[Hashable, ...], executor: Executor
) -> tuple[Array, Array]:
    """The hash of each combination of these keys, and its units, whatever values they have."""
    whole = Reading.of(request)
    labels = tuple(name for name in whole.labels if name in (*keys, *whole.units))
    reading = Reading(keys, (), units=whole.units, places=True, labels=labels)
    if not reading.needs.names:  # Some column must tell the number of rows.
        reading = replace(reading, labels=request.columns[:1])
    table = Table(Scan(source, reading, executor), executor.keep_bytes if whole.units else 0)
    plain = replace(request, by=keys, between=None, within=(), columns=(), scheme=Independent())
    index = make_index(table.counts, plain, source)
    counts = index.strata.size
    if whole.units and counts.any():
        rows = Distributed.of_everything(table, index, executor)
        counts = UnitReduction(rows, _lines_of, {"place": None}, overlap_of).overlap.units
    return index.strata.stratum_hash, counts


def _at(hashes: Array, counts: Array, wanted: Array) -> Array:
    found: Array = np.append(counts, 0)[pd.Index(hashes).get_indexer(wanted)]
    return found


def with_whole_survey(index: Index, source: Source, request: Request, executor: Executor) -> Index:
    """`where` picks out a domain, whose size varies with the units that it leaves out."""
    if not request.scheme.has_domains or (whole := source.unfiltered()) is None:
        return index
    counts = _at(*_census(whole, request, request.within, executor), index.strata.level_hash)
    sampled = counts * (index.strata.size > 0)
    return replace(index, strata=replace(index.strata, sampled_units=sampled))


def with_lost_units(index: Index, source: Source, request: Request, executor: Executor) -> Index:
    """For a table of aggregates: a count of the units of which every row lacks a value."""
    strata = index.strata
    if not strata.missing.any():
        return index
    units = _at(*_census(source, request, request.arm_keys, executor), index.arm_hash)
    lost = {"lost units": units - strata.per_arm(strata.size)}
    return replace(index, strata=replace(strata, counts=strata.counts | lost))
