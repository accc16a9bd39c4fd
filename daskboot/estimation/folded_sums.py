"""Statistics made of sums, under independent or balanced draws."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.estimation.distinct import Tally
from daskboot.estimation.features import Features
from daskboot.estimation.layout import Batch, Layout, Rows, Shares, add_shares, spread_shares
from daskboot.kernels.split import Method, block_rows
from daskboot.kernels.sums import resample_sums
from daskboot.request import Request
from daskboot.schemes.choosers import independent_method

_SUMS_AT_ONCE = 2**23


class SumEstimates:
    """The estimates and replicates of a request's sum statistics, by their place in its outputs."""

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        request: Request,
        replicates: range,
        tallies: Mapping[int, Mapping[int, Tally]],
    ) -> None:
        self._rows, self._layout, self._request, self._tallies = rows, layout, request, tallies
        self.features = features = Features(request)
        self.estimates: dict[int, tuple[Array, Array | None]] = {}
        self.replicates: dict[int, tuple[Array, Array | None]] = {}
        if not features.statistics:
            return
        parts = []
        most = _SUMS_AT_ONCE // (len(layout.size) * len(features))
        for some in slices(replicates, most) or [replicates]:
            sums = self._sums(some)
            parts.append(self._finish(sums[:, 1:], layout.draws))
        self.totals = layout.per_arm(sums[:, 0])
        for place, (value, error) in self._finish(sums[:, :1], layout.size).items():
            self.estimates[place] = value[:, 0], None if error is None else error[:, 0]
            values, errors = zip(*(part[place] for part in parts), strict=True)
            self.replicates[place] = _joined(values), None if error is None else _joined(errors)

    def _finish(self, sums: Array, counts: Array) -> dict[int, tuple[Array, Array | None]]:
        offsets, se = self._layout.arm_offsets, self._request.studentizes
        return {
            place: self.features.evaluate(place, sums, counts, offsets, self._rows.centres, se)
            for place in self.features.statistics
        }

    def _sums(self, replicates: range) -> Array:
        """Feature sums for each group: of its own rows first, then of each replicate."""
        layout, request, centres = self._layout, self._request, self._rows.centres
        drawn = layout.size > 0
        drawn[[group for tallies in self._tallies.values() for group in tallies]] = False
        if drawn.any():
            balanced = request.scheme.deals_copies
            shapes = np.column_stack(
                [
                    layout.size,
                    layout.draws,
                    block_rows(request.algorithm, layout.size, layout.draws),
                ]
            )
            step = partial(
                _draw,
                drawn,
                shapes,
                layout.key,
                centres[layout.arm],
                self.features.factors,
                Method.BALANCED if balanced else independent_method(request.algorithm),
                replicates,
                request.n_resamples if balanced else 0,
            )
            sums = spread_shares(self._rows.fold(step, add_shares), len(drawn))
        else:
            sums = np.zeros((len(drawn), 1 + len(replicates), len(self.features)))
        for arm, tallies in self._tallies.items():
            for group, tally in tallies.items():
                hits = np.vstack([tally.counts, tally.hits(layout, group, replicates)])
                table = self.features.table(tally.columns, centres[arm])
                # An infinite value that a replicate does not draw must not spoil it.
                sums[group] = np.column_stack(
                    [np.where(hits > 0, hits * line, 0).sum(axis=1) for line in table]
                )
        return sums


def _joined(parts: tuple[Array, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _draw(
    wanted: Array,
    shapes: Array,
    keys: Array,
    centres: Array,
    factors: Array,
    method: Method,
    replicates: range,
    copies: int,
    batch: Batch,
) -> Shares:
    used = wanted[batch.group]
    group = batch.group[used]
    places = np.column_stack([batch.offsets[:-1], batch.offsets[1:], batch.position])
    return group, resample_sums(
        batch.matrix,
        np.hstack([places[used], shapes[group]]),
        keys[group],
        centres[group],
        factors,
        method.value,
        replicates.start,
        replicates.stop,
        copies,
    )
