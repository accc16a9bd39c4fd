"""A request with its data counted and indexed."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass

import cloudpickle

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.checkpoint import Checkpoint
from daskboot.engine.distributed.aggregate import aggregate
from daskboot.engine.distributed.census import with_lost_units, with_whole_survey
from daskboot.engine.graphs.executor import Executor
from daskboot.engine.plan.costs import check_replicates
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index, make_index
from daskboot.engine.table.outlined import OutlinedTable
from daskboot.engine.table.reading import Reading
from daskboot.engine.table.regroup import regroup
from daskboot.engine.table.scan import Scan
from daskboot.errors import DaskbootError
from daskboot.io import Source
from daskboot.request import Request


@dataclass
class Job:
    """A request, its data, and where it runs."""

    source: Source
    auxiliary: Sequence[Source]
    request: Request
    executor: Executor
    checkpoint: Checkpoint | None = None
    believes_footers: bool = True

    @cached_property
    def counted(self) -> Table:
        request, executor = self.request, self.executor
        check_replicates(request, executor)
        if executor.client is not None:
            _check_portable(request)
        scan = Scan(self.source, Reading.of(request), executor, self.checkpoint)
        believes = self.believes_footers and self.checkpoint is None
        if believes and (table := OutlinedTable.of(scan, request)):
            return table
        # A lazy frame may be computed elsewhere and later, so it must not lean on held partitions.
        at_once = request.method != "resamples"
        budget: float = executor.keep_bytes if at_once else 0
        budget = math.inf if budget and self.source.in_memory else budget
        return Table(scan, budget, at_once)

    @cached_property
    def _indexed(self) -> tuple[Table, Index]:
        request, table = self.request, self.counted
        index = make_index(table.counts, request, self.source)
        arms = index.strata.stratum_offsets[-1 if request.scheme.has_domains else 1]
        check_replicates(request, self.executor, int(arms))
        if table.merged:
            table, index = regroup(table, index, self.executor)
        if request.scheme.aggregates(request):
            table, index = aggregate(table, index, request, self.executor, self.checkpoint)
            index = with_lost_units(index, self.source, request, self.executor)
        return table, with_whole_survey(index, self.source, request, self.executor)

    def examine(self, distributed: Array) -> None:
        """Find what these strata need, if they are to stay distributed, beyond their footers."""
        if isinstance(self.table, OutlinedTable):
            self.table.examine(self.index, distributed)
            del self._indexed

    def count_again(self) -> None:
        """Start afresh, with a pass over the rows."""
        self.believes_footers = False
        for name in ("counted", "_indexed"):
            vars(self).pop(name, None)

    @property
    def table(self) -> Table:
        """The rows that are resampled: those that were counted, or their aggregates."""
        return self._indexed[0]

    @property
    def index(self) -> Index:
        return self._indexed[1]

    @property
    def replicate_count(self) -> int:
        """Of all the strata together, if no function returns several values."""
        request = self.request
        return len(self.index.strata.arm_id) * len(request.metrics) * request.n_resamples


def _check_portable(request: Request) -> None:
    try:
        cloudpickle.dumps(request)
    except (TypeError, pickle.PicklingError) as error:
        raise DaskbootError(
            f"The function cannot be sent to the workers: {error}. Make that object inside the "
            "function, or run on threads."
        ) from None
