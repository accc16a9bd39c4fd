"""What the diagnostics go by. None of it depends on partitioning, or calls a user's function.

Large arms cost no further pass over their rows: their counts and replicates say enough.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array, add_runs
from daskboot.inference.intervals import Distribution
from daskboot.inference.outcome import Outcome
from daskboot.request import Request
from daskboot.samples.rows import Batch, PartialSums, Rows, add_up, spread_out
from daskboot.samples.sample import Sample
from daskboot.samples.shared import find
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric


class Support(NamedTuple):
    """What each line rests on. Less is worse, so a contrast has the least of its two arms'."""

    items: Array
    """Kish's effective number, less one for each further group."""
    tail: Array
    """The rows beyond a quantile."""
    blocks: Array
    """The blocks that fit in a series."""
    variance: Array
    """The share of the variance that resampling inside small groups keeps."""


def support(sample: Sample, metric: Metric, rows: Array, effective: Array | None) -> Array:
    """The fields of `Support`, with a line for each arm."""
    items = own = np.minimum(sample.own_size, rows) + 0.0
    if effective is not None:
        items = np.fmin(own, effective)
    # A unit's rows may be alike or independent, so k of them count as √k.
    tail = items * np.sqrt(rows / own) * metric.statistic.tail
    length = sample.remarks.facts.get("block_length", np.ones(sample.arms))
    groups = sample.per_arm((sample.group_size > 0) + 0)
    kept = np.where(groups > 1, 1 - length * groups / sample.size, 1)
    items = items * (1 - (groups - 1) / sample.size)
    for data in sample.auxiliary:
        items = np.fmin(items, np.where(data.size > 1, data.size, np.nan))
    blocks = np.where(length > 1, rows / length, np.inf)
    return np.array(
        [items, tail, blocks, kept if sample.sampler.factor is None else 1 + 0 * kept]
    ).T


def skewness(outcome: Outcome, request: Request, d: Distribution, wanted: Array) -> Array:
    """|Σu³|/(Σu²)^1.5 of the influence values u, for a resample's number of items.

    It comes from the jackknife, or else from how the replicates follow each item's hits, or else
    from the replicates' own skewness, which is the same but for curvature and chance.
    """
    statistic, found = request.metrics[outcome.metric].statistic, np.full(len(wanted), np.nan)
    if statistic.reads == "ranks":  # No row moves an order statistic far.
        return np.zeros(len(wanted))
    if outcome.influence is not None and statistic.quick_jackknife:
        found = outcome.influence[:, 1] / outcome.influence[:, 0] ** 1.5
    if outcome.replicates.projection is not None:
        units = zip(outcome.replicates.projection, d.std_error * d.finite.count, strict=True)
        found = np.array([np.nan if u is None else ((u / unit) ** 3).sum() for u, unit in units])
        # Each u is off by about 1/√m, which with few resamples passes for skew.
        items = np.array([0 if u is None else len(u) for u in outcome.replicates.projection])
        found[found * found < 16 * 15 * items / d.finite.count**3.0] = 0
    if (lines := wanted & np.isnan(found)).any():
        values, count = d.finite.values[lines], d.finite.count[lines]
        scores = (values - d.mean[lines, None]) / d.std_error[lines, None]
        third, fourth = (
            d.finite.total(scores * scores * own) / count for own in (scores, scores * scores)
        )
        # A root, such as a standard deviation, hides one large item's skew but not its kurtosis.
        own = np.maximum(
            _beyond_chance(third, 6 / count), _beyond_chance(3 - fourth, 24 / count) * (fourth < 3)
        )
        if statistic.reads == "rows":  # A function with few values is likely to be a quantile.
            own *= (np.diff(values) > 0).sum(axis=1) > count / 2
        found[lines] = own
    return np.where(np.isfinite(found), np.abs(found), 0)


def _beyond_chance(moment: Array, variance: Array) -> Array:
    return np.where(moment * moment > 16 * variance, np.abs(moment), 0)


def lean(outcome: Outcome, request: Request) -> Array:
    """How far from even the items on the two sides of the estimate are; NaN if not known.

    One large item gives any sample skew. This tells whether the rest of them are lopsided too.
    """
    if (
        outcome.evidence.lean is None
        or not request.metrics[outcome.metric].statistic.quick_jackknife
    ):
        return np.full(len(outcome.lines.arm), np.nan)
    is_known = outcome.influence is not None and np.isfinite(outcome.influence[:, 0])
    return np.where(is_known, np.minimum(np.abs(outcome.evidence.lean), 1), np.nan)


class Balance(NamedTuple):
    """Each arm against its baseline. The first two have a place for each of the columns."""

    confounding: Array
    """The standard errors between the difference of means and the same inside each group."""
    mismatch: Array
    """The variance of a difference of means, over the one that permuting assumes."""
    broken: Array
    """Whether some group lacks one of the two."""


def balance(rows: Rows, strata: Strata, request: Request, sample: Sample) -> Balance | None:
    """None if the counts alone show that the arms are balanced. Else it takes one pass."""
    if request.between is None or request.scheme.has_domains:
        return None
    if not (request.within or request.permutes_arms):
        return None
    arms, arm, size = len(strata.baseline), strata.arm, strata.size
    base, total = strata.baseline, strata.per_arm(size)
    cell = arm * (strata.level.max() + 1) + strata.level
    other = find(cell, base[arm] * (strata.level.max() + 1) + strata.level)
    partner = np.where(other < 0, 0, size[other])
    shared = (size > 0) & (partner > 0)
    uneven = strata.per_arm((size * total[base[arm]] != partner * total[arm]) + 0) > 0
    unequal = (np.maximum(total, total[base]) > 1.2 * np.minimum(total, total[base])) & (
        request.permutes_arms
    )
    # Units that lie in both arms are drawn together, and the replicates show any imbalance.
    units = total
    if request.scheme.item == "unit":
        place = np.zeros(arms, np.int64)
        place[np.searchsorted(strata.arm_id, request.scheme.arms(strata, request).arm_id)] = (
            np.arange(sample.arms)
        )
        units, paired = sample.own_size[place], sample.remarks.facts["paired"][place]
        uneven, unequal = uneven & ~paired, unequal & ~paired
    if not (uneven | unequal).any():
        return None

    centres = rows.centres[:, : len(request.columns)]
    sums = spread_out(rows.reduce(partial(_moments, centres), add_up), len(size))
    n, first, second = np.moveaxis(sums, -1, 0)
    mean = np.where(n > 0, first / n, 0)
    count, scatter = strata.per_arm(n), strata.per_arm(second - mean * first)
    freedom = count - strata.per_arm((n > 0) + 0)
    overall = strata.per_arm(first) / count
    weight = np.where(shared[:, None] & (n * n[other] > 0), n * n[other] / (n + n[other]), 0)
    gap = mean - mean[other]
    inside = strata.per_arm(weight * gap) / strata.per_arm(weight)
    # Single rows, as in pairs, show their spread only in how the groups' differences vary.
    between = strata.per_arm(weight * (gap - inside[arm]) ** 2)
    pooled, free = scatter + scatter[base], freedom + freedom[base]
    variance = np.where(free > 0, pooled / free, between / (strata.per_arm((weight > 0) + 0) - 1))
    error = np.sqrt(np.fmax(variance, 0) * (1 / count + 1 / count[base]))
    error *= np.sqrt(np.maximum(total / units, 1))[:, None]
    shift = np.abs(overall - overall[base] - inside)
    rounding = 1e-9 * (np.abs(overall) + np.abs(overall[base]))
    confounding = np.where(np.isnan(inside), np.inf, shift / (error + rounding))
    actual = scatter / freedom / count
    mismatch = (actual + actual[base]) / (pooled / free * (1 / count + 1 / count[base]))
    lone = total + total[base] - strata.per_arm((size + partner) * shared)
    return Balance(
        np.where(uneven[:, None] & (count > 0), confounding, 0),
        np.where(unequal[:, None], mismatch, 1),
        lone > 0,
    )


@np.errstate(all="ignore")
def _moments(centres: Array, batch: Batch) -> PartialSums:
    """The count, sum and sum of squares of each run's numbers: shape (runs, columns, 3)."""
    sums = np.zeros((len(batch.group), centres.shape[1], 3))
    for place in range(centres.shape[1]):
        if (column := batch.columns[place]).dtype.kind in "biuf":
            values = column - batch.per_row(centres[batch.arm, place])
            counts = np.isfinite(values) & batch.columns.get("valid", True)
            values = np.where(counts, values, 0)
            for power, terms in enumerate((counts + 0.0, values, values * values)):
                sums[:, place, power] = add_runs(terms, batch.offsets)
    return batch.group, sums
