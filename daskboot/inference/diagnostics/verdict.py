"""The notes on a bootstrap distribution, and on each interval that is read from it."""

import numpy as np

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.inference.diagnostics.advice import can_be_survey, can_use
from daskboot.inference.diagnostics.coverage import USUAL_LEAN, Family, Grounds, of_coverage
from daskboot.inference.diagnostics.evidence import Support, lean, skewness
from daskboot.inference.diagnostics.findings import (
    counted,
    is_tied_quantile,
    noted,
    of_estimate,
    of_failures,
)
from daskboot.inference.intervals import Distribution
from daskboot.inference.outcome import Outcome
from daskboot.request import Request
from daskboot.statistics.statistic import Notes

LEAST_BLOCKS = 25
_LEAST_VARIANCE = 0.85
"""A 95% interval from this share of the variance covers 93%."""
_MOST_RESCALED_SKEW = 0.4
"""This much skew moves both limits by a fifth of a standard error."""


class Verdict:
    """Judges the distribution once, and then each interval from it."""

    def __init__(
        self, outcome: Outcome, request: Request, d: Distribution, enough: Array, failed: Array
    ) -> None:
        self._outcome, self._request, self._d = outcome, request, d
        least, most = d.replicates.values[:, 0], d.replicates.at(d.replicates.count - 1.0)
        self.usable = enough & (d.finite.count > 1)
        self.flat = self.usable & (most - least <= d.tolerance)
        self._judged = self.usable & ~self.flat & (not request.scheme.tests)
        self.support = Support(*outcome.evidence.support.T)
        self.skewness = skewness(outcome, request, d, self._judged)
        self.lean = lean(outcome, request)
        # Lean counts items on each side of the pooled estimate, so groups of within can hide it.
        self.lean = np.fmax(self.lean, USUAL_LEAN) if request.within else self.lean
        self.is_proportion = _is_proportion(outcome)
        aside = (d.estimate < least - d.tolerance) | (d.estimate > most + d.tolerance)
        self._notes = noted(of_estimate(outcome), self._of_replicates(enough, failed, aside))

    def _of_replicates(self, enough: Array, failed: Array, aside: Array) -> Notes:
        outcome, request, d, usable = self._outcome, self._request, self._d, self.usable
        yield from of_failures(outcome, failed, enough, request)
        many = usable & (failed > (1 - request.confidence_level) / 2 * request.n_resamples)
        yield "they could fill a tail, so the limits may be far too narrow", many
        if not d.replicates.all_finite:
            what = "are infinite: they stay in their tail, but not in std_error or bias"
            yield counted(d.replicates.count - d.finite.count, enough, what)
        yield "too few replicates for a standard error", enough & ~usable
        if self.flat.any():
            yield (
                "every replicate has the same value, so the interval has no width",
                self.flat & ~is_tied_quantile(outcome),
            )
        if request.scheme.tests:
            return
        yield "every replicate lies on one side of the estimate", usable & aside
        whole = request.sample_size is None or request.rescale
        yield (
            "the replicates centre far from the estimate, so the statistic is biased"
            + " or the fitted values do not fit" * ("fitted" in request.scheme.roles)
            + "; see bias",
            self._judged
            & ~aside
            & whole
            & (d.finite.count >= 100)
            & (np.abs(d.mean - d.estimate) > d.std_error),
        )
        if request.metrics[outcome.metric].statistic.reads != "ranks":
            low, high = d.finite.nearest(0.16), d.finite.nearest(0.84)
            yield (
                "a few replicates lie very far out, as when a denominator comes near 0, so the "
                "result is unstable; estimate the parts on their own",
                self._judged & (d.std_error > high - low) & (high - low > d.tolerance),
            )
        blocks, kept = self.support.blocks, self.support.variance
        yield (
            "the blocks are too long for the series, so the spread is understated; use shorter "
            "ones if the dependence allows, or a longer series",
            usable & ((blocks < LEAST_BLOCKS) | (np.isfinite(blocks) & (kept < _LEAST_VARIANCE))),
        )

    @cached_property
    def _has_ties(self) -> Array:
        """Whether a third of the replicates, on one side of their middle, are equal."""
        low, middle, high = map(self._d.replicates.nearest, (0.16, 0.5, 0.84))
        has_ties: Array = (low == middle) | (middle == high)
        return has_ties

    def of_interval(self, kind: str, count: Array, tail: Array) -> Array:
        """For an interval that is read from `count` values, `tail` of which lie beyond a limit."""
        return noted(self._notes, self._of_interval(kind, count, tail))

    def _of_interval(self, kind: str, count: Array, tail: Array) -> Notes:
        d, varies, influence = self._d, self.usable & ~self.flat, self._outcome.influence
        if kind == "bca" and influence is not None:
            text = "a leave-one-out value is not finite, so the acceleration was taken as 0"
            yield text, varies & ~np.isfinite(influence[:, :2]).all(axis=1)
        if kind == "studentized":
            what = "had no standard error and were left out of this interval"
            yield counted(d.replicates.count - count, self.usable, what)
        thin = varies & (count > 1) & ((count + 1) * tail < 1 - 1e-9)
        if kind in ("bc", "bca"):  # Ties push the level far out, where the limit is the same.
            thin &= ~(is_tied_quantile(self._outcome) & self._has_ties)
        yield "too few resamples for this confidence level; raise n_resamples", thin
        if kind == "studentized" and d.pivots is not None and not d.pivots.all_finite:
            ends = d.pivots.nearest(float(tail[0])), d.pivots.nearest(1 - float(tail[0]))
            yield (
                "many resamples have no spread, as with ties or few events, so a limit can be "
                "infinite; use the percentile interval, or an exact one for counts",
                varies & (np.isinf(ends[0]) | np.isinf(ends[1])),
            )
        if not self._request.scheme.tests:
            yield from self._of_coverage(kind)

    @cached_property
    def grounds(self) -> Grounds:
        outcome, support = self._outcome, self.support
        statistic = self._request.metrics[outcome.metric].statistic
        events = support.items * np.minimum(outcome.estimate, 1 - outcome.estimate)
        never = np.full(len(events), np.inf)
        return Grounds(
            is_judged=self._judged,
            is_usable=self.usable,
            items=support.items,
            counted_items=outcome.lines.items,
            carriers=never if outcome.evidence.carriers is None else outcome.evidence.carriers,
            skew=self.skewness / np.sqrt(outcome.lines.ratio),
            lean=self.lean,
            events=np.where(self.is_proportion, events, np.inf),
            tail=never if statistic.caution("bootstrap") else support.tail,
            has_ties=self._has_ties,
            has_powers=self._judged & statistic.has_powers,
            gains_from_studentizing=self._judged & statistic.gains_from_studentizing,
        )

    def _of_coverage(self, kind: str) -> Notes:
        outcome, request, support, judged = self._outcome, self._request, self.support, self._judged
        if not request.simultaneous:  # A family is judged once all its rows are known.
            yield from of_coverage(self.grounds, kind, request, Family())
        if request.rescale:
            yield (
                "rescaled replicates keep the skew of sample_size draws, so the interval is "
                "lopsided; raise sample_size"
                + ', or use interval="normal"'
                * can_use(request, "normal"),
                judged
                & (kind != "normal")
                & (outcome.lines.ratio > 2)
                & (self.skewness > _MOST_RESCALED_SKEW),
            )
        small = judged & (support.variance < _LEAST_VARIANCE) & np.isinf(support.blocks)
        if request.within and kind != "studentized" and small.any():
            text = "the groups of within are so small that the spread is understated; merge them"
            # A survey refuses a stratum of one, which has its own note here.
            has_lone_item = any(
                "groups of within with one" in note for note in outcome.evidence.notes
            )
            if can_be_survey(request) and not (has_lone_item or request.by):
                text += ", or use Survey(strata=...), which corrects for that"
            yield text, small


def _is_proportion(outcome: Outcome) -> Array:
    """Whether the influence values are those of a mean of zeros and ones."""
    if outcome.influence is None:
        return np.zeros(len(outcome.lines.arm), bool)
    p = outcome.estimate
    gap = np.abs(outcome.influence[:, 0] * outcome.lines.items / (p * (1 - p)) - 1)
    is_proportion: Array = gap < 1e-9
    return is_proportion
