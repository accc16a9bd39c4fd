"""The notes of a summary: why a row should not be taken at its word, and what to do instead.

`evidence.py` measures, and this module judges. `python -m benchmarks.diagnostics` shows how the
thresholds were chosen and how they do.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.caching import cached_property
from daskboot.inference.evidence import Balance, Support, lean, skewness
from daskboot.inference.intervals import Distribution
from daskboot.inference.outcome import Outcome, add_note
from daskboot.request import Request
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.adapters import FromFrame

Notes = Iterator[tuple[Any, Any]]
"""Each text, or one for each line, and the lines that it applies to."""


class Needs(NamedTuple):
    """What an interval needs in order to cover."""

    items: float
    """So many rows or units, if they have no skew."""
    skewness: float
    """At most this Σu³/(Σu²)^1.5 of the influence values, if the items are many."""
    even: float
    """The larger, the more skew counts even where the items lie evenly about the estimate."""
    tail: float
    """So many rows beyond a quantile."""


NEEDS = {
    "percentile": Needs(22, 0.24, 0.1, 9.5),
    "basic": Needs(18, 0.24, 2, 200),
    "normal": Needs(22, 0.24, 0.2, 40),
    "bc": Needs(22, 0.27, 0.2, 3.5),
    "bca": Needs(22, 0.3, 0.4, 3.5),
    "studentized": Needs(22, 0.3, 0.1, 40),
}
"""The study has no studentized quantiles, so those take the normal interval's tail."""
LEAST_BLOCKS = 25
LEAST_EVENTS = 5
TIED_TAIL = 9
_USUAL_LEAN = 0.4
"""That of a lognormal sample, and the one to assume where it is not known."""
_ONE_ITEM = 0.8
"""Beyond this skew, about one item holds the whole variance, however the others lie."""
_LEAST_VARIANCE = 0.85
"""A 95% interval from this share of the variance covers 93%."""
_MOST_CONFOUNDING = 0.5
"""A 95% interval that is off by this many standard errors covers 92%."""
_MOST_RESCALED_SKEW = 0.4
"""It moves both limits by a fifth of a standard error."""
_MOST_MISMATCH = 1.4
"""A 5% test whose statistic has this many times the variance that it assumes has size 10%."""
_SAFE_EXPONENT = 200
"""Within 2^±200, about 10^±60, a float still holds the fourth powers that a studentized variance
needs."""


def noted(notes: Array, found: Iterable[tuple[Any, Any]]) -> Array:
    for text, where in found:
        notes = add_note(notes, where, text)
    return notes


def weightless(strata: Strata, metric: Metric) -> Array:
    """How many of the rows that a metric has in each arm have a weight of 0."""
    return strata.count(("weightless", metric.mask))


def of_arms(
    sample: Sample,
    strata: Strata,
    metric: Metric,
    request: Request,
    rows: Array,
    missing: Array,
    magnitude: Array,
    estimates: Array,
) -> Notes:
    """What is odd about an arm's data, whatever its replicates come to."""
    statistic, scheme, items = metric.statistic, request.scheme, sample.own_size
    is_baseline = strata.baseline == np.arange(sample.arms)
    for these, whose in ((~is_baseline, "this arm"), (is_baseline, "the baseline arm")):
        subject = "the stratum" if request.between is None else whose
        if (these & (np.minimum(items, rows) < 2)).any():
            yield f"{subject} has no rows", these & (rows == 0) & (missing == 0)
            yield f"{subject} has only missing values", these & (rows == 0) & (missing > 0)
            lone = these & (items == 1) & (rows > 0) & (not request.permutes_arms)
            yield f"{subject} has only one {scheme.item}, so its spread is unknown", lone
    if request.within and not (scheme.tests or scheme.has_domains):
        text = f"groups of within with one {scheme.item} add no spread"
        text += " (for pairs, resample their differences)"
        yield text, (sample.per_arm((sample.group_size == 1) + 0) > 0) & (items > 1)
    if request.weights is not None:
        yield (
            "every weight is 0, so nothing is estimated",
            (rows > 0) & (weightless(strata, metric) >= rows),
        )
    yield (
        "the baseline is the first level in sort order, but pandas would take the first of the "
        "stored categories, which is another; pass baseline",
        strata.count("another baseline") > 0,
    )
    if len(metric.columns) == 1:
        text = (
            "rows that lack another column were left out here too; for each metric to keep its "
            'own, pass a dict such as statistic={"a": ("a", "mean")} (--metric)'
        )
        yield text, strata.count(("lost", metric.columns[0])) > 0
    if isinstance(statistic, FromFrame) and statistic.takes_all:
        text = "rows that lack any of the frame's columns were left out; name only those it needs"
        yield text, missing > 0
    yield "the data holds an infinite value", strata.infinite[:, metric.columns].any(axis=1)
    if statistic.has_powers or request.leaves_out or request.studentizes:
        exponents = np.frexp(np.column_stack([magnitude, estimates]))[1]
        text = "powers of numbers this large or small may overflow or vanish; use other units"
        yield text, (np.abs(exponents) > _SAFE_EXPONENT).any(axis=1)
    caution = statistic.caution("permutation_test" if scheme.tests else request.method)
    yield caution, bool(caution)
    if statistic.extensive and request.sample_size is not None and not request.rescale:
        text = "replicates are sums of sample_size rows, not of the stratum; see rescale"
        yield text, (sample.draws != sample.size) & (items > 0)


def of_balance(balance: Balance, metric: Metric) -> Notes:
    """How an arm differs from its baseline in ways that a contrast should not depend on."""
    shifted = (balance.confounding[:, metric.columns] > _MOST_CONFOUNDING).any(axis=1)
    yield (
        "some groups of within lack one arm, as broken pairs do, and that shifts the estimate; "
        "leave those groups out",
        shifted & balance.broken,
    )
    yield (
        "the arms are spread unevenly over the groups of within, so the estimate mixes in "
        "differences between groups; compare inside each with by, or weight the rows",
        shifted & ~balance.broken,
    )
    if len(metric.columns) == 1 and not metric.statistic.has_powers:
        mismatch = balance.mismatch[:, metric.columns[0]]
        for word, where in (("small", mismatch > _MOST_MISMATCH), ("large", mismatch < 0.5)):
            yield (
                f"the arms differ in both size and spread, so as a test of their centres the "
                f"p-value is too {word}; use bootstrap with between",
                where,
            )


def of_contrast(arm: Outcome, baseline: Outcome, request: Request) -> Notes:
    if request.contrast != "difference":
        crosses = (baseline.values < 0).any(axis=1) & (baseline.values > 0).any(axis=1)
        yield (
            "the baseline's replicates cross 0, so a ratio is unstable; use the difference",
            crosses,
        )
        yield (
            "the baseline is negative, so a rise shows as a fall; use the difference",
            (baseline.estimate < 0) & ~crosses,
        )
    if request.method == "bootstrap" and not request.scheme.tests:
        own, other = _is_flat(arm), _is_flat(baseline)
        for whose, where in (("this arm", own & ~other), ("the baseline arm", other & ~own)):
            yield (
                f"{whose} has no spread (no events, say), so the interval ignores its "
                "uncertainty; use permutation_test, or an exact interval for counts",
                where,
            )


def _is_flat(outcome: Outcome) -> Array:
    values = outcome.values
    flat: Array = (values[:, :8] == values[:, :1]).all(axis=1) & (outcome.items > 1)
    flat[flat] = (values[flat] == values[flat, :1]).all(axis=1)
    flat &= ~_is_tied_quantile(outcome) & (values.shape[1] > 8)
    return flat


def _is_tied_quantile(outcome: Outcome) -> Array:
    """If it has no spread. With enough rows, the true quantile is then the tied value itself."""
    tail = Support(*outcome.support.T).tail
    tied: Array = np.isfinite(tail) & (tail >= TIED_TAIL)
    return tied


def of_estimate(outcome: Outcome) -> Array:
    """The outcome's own notes, and one for an estimate that lacks both a value and a reason."""
    unexplained = ~np.isfinite(outcome.estimate) & (outcome.notes == "")
    return add_note(outcome.notes, unexplained, "the statistic has no finite value on this data")


def counted(count: Array, where: Array, what: str) -> tuple[Array | str, Array | bool]:
    if not count.any():
        return "", False
    where = where & (count > 0)
    text = np.empty(len(count), object)
    text[where] = [f"{own:,} of the replicates {what}" for own in count[where].tolist()]
    return text, where


class Verdict:
    """The notes on a bootstrap distribution, and then on each interval from it."""

    def __init__(
        self, outcome: Outcome, request: Request, d: Distribution, enough: Array, failed: Array
    ) -> None:
        self._outcome, self._request, self._d = outcome, request, d
        least, most = d.replicates.values[:, 0], d.replicates.at(d.replicates.count - 1.0)
        self.usable = enough & (d.finite.count > 1)
        self.flat = self.usable & (most - least <= d.tolerance)
        self._judged = self.usable & ~self.flat & (not request.scheme.tests)
        self.support = Support(*outcome.support.T)
        self.skewness = skewness(outcome, request, d, self._judged)
        self.lean = lean(outcome, request)
        # The sides are those of the estimate, and the groups of within may lie anywhere around it.
        self.lean = np.fmax(self.lean, _USUAL_LEAN) if request.within else self.lean
        self.is_proportion = _is_proportion(outcome)
        aside = (d.estimate < least - d.tolerance) | (d.estimate > most + d.tolerance)
        self._notes = noted(of_estimate(outcome), self._of_replicates(enough, failed, aside))

    def _of_replicates(self, enough: Array, failed: Array, aside: Array) -> Notes:
        outcome, request, d, usable = self._outcome, self._request, self._d, self.usable
        yield counted(failed, enough, "failed and were left out")
        many = usable & (failed > (1 - request.confidence_level) / 2 * request.n_resamples)
        yield "they could fill a tail, so the limits may be far too narrow", many
        if not d.replicates.all_finite:
            what = "are infinite: they stay in their tail, but not in std_error or bias"
            yield counted(d.replicates.count - d.finite.count, enough, what)
        yield "too few replicates for a standard error", enough & ~usable
        if self.flat.any():
            yield (
                "every replicate has the same value, so the interval has no width",
                self.flat & ~_is_tied_quantile(outcome),
            )
        if request.scheme.tests:
            return
        yield "every replicate lies on one side of the estimate", usable & aside
        whole = request.sample_size is None or request.rescale
        yield (
            "the replicates centre far from the estimate, so the statistic is biased or the "
            "fitted values do not fit; see bias",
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
            thin &= ~(_is_tied_quantile(self._outcome) & self._has_ties)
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

    def _of_coverage(self, kind: str) -> Notes:
        outcome, request, support, needs = self._outcome, self._request, self.support, NEEDS[kind]
        statistic, item, judged = (
            request.metrics[outcome.metric].statistic,
            request.scheme.item,
            self._judged,
        )
        closed_form = statistic.reads == "sums" and "studentized" in request.scheme.intervals
        better = closed_form and kind != "studentized"
        advice = 'use interval="studentized", or more data' if better else "get more data"
        skew = self.skewness / np.sqrt(outcome.ratio) * ~self.is_proportion
        few, skewed = shortfall(needs, support.items, skew, self.lean)
        events = support.items * np.minimum(outcome.estimate, 1 - outcome.estimate)
        yield (
            "too few events, so the interval is unreliable; use an exact binomial interval",
            judged & self.is_proportion & (events < LEAST_EVENTS - 1e-9),
        )
        if (weak := judged & (few + skewed > 1)).any():
            unequal = support.items < 0.5 * np.minimum(outcome.items, needs.items * 4)
            for what, where in ((f"{item}s", ~unequal), (f"{item}s that carry weight", unequal)):
                text = f"too few {what}, so the interval may be too narrow; {advice}"
                yield text, weak & (few >= skewed) & where
            yield (
                f"too skewed for its size: a few {item}s (extreme values or rare events) carry "
                f"the estimate, so the interval may be too narrow; {advice}"
                + (", or a robust statistic" if better else " or use a robust statistic"),
                weak & (few < skewed),
            )
        if request.rescale:
            yield (
                "rescaled replicates keep the skew of sample_size draws, so the interval is "
                'lopsided; raise sample_size, or use interval="normal"',
                judged
                & (kind != "normal")
                & (outcome.ratio > 2)
                & (self.skewness > _MOST_RESCALED_SKEW),
            )
        if np.isfinite(support.tail).any() and not statistic.caution("bootstrap"):
            mirrors = kind in ("basic", "normal")
            scant = support.tail < min(needs.tail, NEEDS["percentile"].tail)
            yield (
                "too few rows lie beyond this quantile, so the interval may be too narrow; "
                "use a less extreme one, or more data",
                self.usable & scant & ~weak,
            )
            yield (
                f'the {kind} interval covers poorly for a quantile; use interval="percentile"',
                judged & ~scant & ((support.tail < needs.tail) | (self._has_ties & mirrors)),
            )
        if request.within and kind != "studentized":
            yield (
                "the groups of within are so small that the spread is understated; merge them, "
                "or use Survey(strata=...), which corrects for that",
                judged & (support.variance < _LEAST_VARIANCE) & np.isinf(support.blocks),
            )


def shortfall(needs: Needs, items: Array, skew: Array, lean: Array) -> tuple[Array, Array]:
    """The shares of the tolerable error in coverage that few items, and that skew, use up.

    They add up, as the terms a/n and b × skewness² of its Edgeworth expansion do.
    """
    lopsided = (needs.even + lean) / (needs.even + _USUAL_LEAN)
    lopsided = np.where(np.isnan(lean) | (skew > _ONE_ITEM), 1, lopsided)
    return needs.items / items, (skew * lopsided / needs.skewness) ** 2


def _is_proportion(outcome: Outcome) -> Array:
    """Whether the influence values are those of a mean of zeros and ones."""
    if outcome.influence is None:
        return np.zeros(len(outcome.arm), bool)
    p = outcome.estimate
    gap = np.abs(outcome.influence[:, 0] * outcome.items / (p * (1 - p)) - 1)
    is_proportion: Array = gap < 1e-9
    return is_proportion


def of_jackknife(outcome: Outcome, enough: Array, usable: Array) -> Notes:
    assert outcome.influence is not None
    squares, _, variance, bias = outcome.influence.T
    yield "a leave-one-out value is not finite", enough & ~usable
    text = "the leave-one-out values do not vary, so the acceleration was taken as 0"
    yield text, usable & (squares == 0)
    yield (
        "the bias exceeds the standard error, as when a statistic is not smooth; bootstrap it "
        "rather than trust bias_corrected",
        usable & (squares > 0) & (bias * bias > variance),
    )
