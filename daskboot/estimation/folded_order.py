"""Order statistics under independent draws, by the quickest exact route for each arm."""

from collections.abc import Mapping

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.estimation.bands import Sieve, band_ranks, sift_replicates
from daskboot.estimation.distinct import Tally
from daskboot.estimation.layout import Batch, Layout, Rows
from daskboot.estimation.selection import SortedApart
from daskboot.estimation.sorted import SortedHits, SortedRuns
from daskboot.kernels.ranks import draw_ranks
from daskboot.request import Request
from daskboot.schemes.choosers import BATCH_VALUES
from daskboot.statistics import OrderStatistic
from daskboot.statistics.order import Sorted

SIFTED_DRAWS = 2**15
"""From this size on, sifting a resample is quicker than sorting it."""


class OrderEstimates:
    """Estimates and replicates of a request's order statistics, by their place in its outputs."""

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        request: Request,
        replicates: range,
        tallies: Mapping[int, Mapping[int, Tally]],
    ) -> None:
        self._rows, self._layout, self._request = rows, layout, request
        self._replicates = replicates
        self.statistics = {
            place: (output.columns[0], output.statistic)
            for place, output in enumerate(request.outputs)
            if isinstance(output.statistic, OrderStatistic)
        }
        # An arm without rows goes through the arithmetic as one of one row, and is masked later.
        self.sizes = np.maximum(layout.per_arm(layout.size), 1)
        self._draws = np.maximum(layout.per_arm(layout.draws), 1)
        self.values = {
            p: np.full((len(self.sizes), len(replicates)), np.nan) for p in self.statistics
        }
        self.sorted: dict[int, Sorted] = {}
        if not self.statistics:
            return
        if request.draws_ranks:
            self._by_ranks()
        else:
            self._by_draws(tallies)
        self.estimates = {
            place: statistic.of(self.sorted[column], self.sizes)
            for place, (column, statistic) in self.statistics.items()
        }

    def _of_column(self, column: int) -> list[OrderStatistic]:
        return [statistic for c, statistic in self.statistics.values() if c == column]

    def _sort(self, column: int, also: Array) -> Sorted:
        """The arms in order. If they are not at hand, only the ranks to be read are found."""
        layout, whole = self._layout, self._rows.whole
        if whole is not None:
            offsets = offsets_of(layout.per_arm(layout.size))
            self.sorted[column] = SortedRuns.of_runs(whole.columns[column], offsets)
        else:
            wanted = [also.reshape(len(also), -1)]
            for statistic in self._of_column(column):
                wanted += [statistic.ranks(self.sizes), statistic.ranks_without_one(self.sizes)]
            self.sorted[column] = SortedApart(self._rows, layout, column, np.hstack(wanted))
        return self.sorted[column]

    def _by_ranks(self) -> None:
        """The shortcut: draw only which rows of the sorted data land at the ranks that are read."""
        layout = self._layout
        ranks = [statistic.ranks(self._draws) for _, statistic in self.statistics.values()]
        positions = rank_positions(
            layout.key, layout.size, self._draws, np.hstack(ranks), self._replicates
        )
        values = self._sort(0, positions).at(positions)
        parts = np.split(values, np.cumsum([r.shape[1] for r in ranks])[:-1], axis=2)
        for (place, (_, statistic)), part in zip(self.statistics.items(), parts, strict=True):
            assert statistic.combine is not None
            self.values[place] = statistic.combine(part, self._draws[:, None])

    def _by_draws(self, tallies: Mapping[int, Mapping[int, Tally]]) -> None:
        layout, whole = self._layout, self._rows.whole
        plain = (layout.per_arm(layout.size) > 0) & bool(self._replicates)
        plain[list(tallies)] = False
        sifted = plain & ((self._draws >= SIFTED_DRAWS) | (whole is None))
        sieves: dict[int, dict[int, Sieve]] = {arm: {} for arm in np.flatnonzero(sifted).tolist()}
        for column in {column for column, _ in self.statistics.values()}:
            statistics = self._of_column(column)
            ranks = np.hstack([statistic.ranks(self._draws) for statistic in statistics])
            bounds = np.zeros((*ranks.shape, 2), np.int64)
            bounds[sifted] = band_ranks(ranks[sifted], self._draws[sifted], self.sizes[sifted])
            bands = self._sort(column, bounds).at(bounds)
            adds = any(statistic.combine is None for statistic in statistics)
            for arm, own in sieves.items():
                own[column] = Sieve.of(bands[arm], adds)
        if sieves:
            outputs = [(*self.statistics[place], values) for place, values in self.values.items()]
            algorithm = self._request.algorithm
            sift_replicates(self._rows, layout, algorithm, sieves, outputs, self._replicates)
        for arm in np.flatnonzero(plain & ~sifted).tolist():
            assert whole is not None
            self._by_sorting(arm, whole)
        for arm, own_tallies in tallies.items():
            self._by_hits(arm, own_tallies)

    def _store(self, arm: int, column: int, first: int, samples: Sorted, count: int) -> None:
        sizes = np.full(count, self._draws[arm])
        for place, (own, statistic) in self.statistics.items():
            if own == column:
                self.values[place][arm, first : first + count] = statistic.of(samples, sizes)

    def _by_sorting(self, arm: int, whole: Batch) -> None:
        layout = self._layout
        groups = [group for group in layout.groups_of(arm) if layout.size[group]]
        choosers = [layout.chooser(group, self._request.algorithm) for group in groups]
        lines = BATCH_VALUES // self._draws[arm]
        batches = [chooser.rows(self._replicates, lines, shuffled=False) for chooser in choosers]
        first = 0
        for parts in zip(*batches, strict=True):
            drawn = np.hstack([p + whole.offsets[g] for g, p in zip(groups, parts, strict=True)])
            for column in self.sorted:
                samples = SortedRuns.of_lines(whole.columns[column][drawn])
                self._store(arm, column, first, samples, len(drawn))
            first += len(drawn)

    def _by_hits(self, arm: int, tallies: Mapping[int, Tally]) -> None:
        hits = np.hstack([t.hits(self._layout, g, self._replicates) for g, t in tallies.items()])
        for column in self.sorted:
            values = np.concatenate([tally.columns[column] for tally in tallies.values()])
            order = np.argsort(values)
            self._store(arm, column, 0, SortedHits(values[order], hits[:, order]), len(hits))


def rank_positions(
    keys: Array, sizes: Array, draws: Array, ranks: Array, replicates: range
) -> Array:
    """`draw_ranks` for ranks in any order."""
    order = np.argsort(ranks, axis=1)
    ascending = np.take_along_axis(ranks, order, axis=1)
    positions = draw_ranks(keys, sizes, draws, ascending, replicates.start, replicates.stop)
    if (order == np.arange(order.shape[1])).all():
        return positions
    return np.take_along_axis(positions, np.argsort(order, axis=1)[:, None, :], axis=2)
