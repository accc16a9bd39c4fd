"""The rows that each method's summary should have."""

from collections import Counter
from dataclasses import dataclass
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from tests.brute_force import intervals
from tests.brute_force.draws import drawn_rows
from tests.brute_force.evaluation import Evaluator, pools_of
from tests.brute_force.intervals import Distribution
from tests.brute_force.layout import Layout

ROUNDING = 1e-13
"""The error that a value may have, as a share of the values that it was worked out from."""
DATA_ROUNDING = 1e-14
"""The error that the data itself may carry, as a share of its largest value."""


class Range(NamedTuple):
    """A figure that is right anywhere between these."""

    low: float
    high: float


@dataclass
class Row:
    key: tuple
    """The values of `by` and `between`."""
    output: object
    figures: dict
    rounding: float
    distribution: Distribution | None = None
    interval: str | None = None


class Comparison:
    """A stratum, or an arm with its baseline. Arrays have a line for each output."""

    def __init__(self, evaluator, arms, draws=None):
        self.evaluator, self.layout, self.arms = evaluator, evaluator.layout, arms
        self.key = arms[0].stratum + arms[0].key
        self.arm_estimates = [evaluator.estimates(arm) for arm in arms]
        self.estimates = evaluator.contrast(self.arm_estimates)
        self.rounding = ROUNDING * self._magnitudes()
        self.draws = draws
        if draws is not None:
            self.replicates = evaluator.contrast(
                [evaluator.replicates(arm, own) for arm, own in zip(arms, draws, strict=True)]
            )

    def _magnitudes(self):
        """Of what each estimate was worked out from. The data's own are about 1, or more."""
        magnitudes = np.nan_to_num(np.abs(self.arm_estimates), posinf=0).max(axis=0).clip(1)
        if "contrast" in self.layout.options:
            baseline = abs(self.arm_estimates[1])
            magnitudes *= np.where(baseline > 0, 1 / baseline, 1)
        return magnitudes.clip(1)

    @property
    def drawn(self):
        """A survey draws its rows even if they have missing values."""
        return self.layout.everything if self.layout.scheme.name == "Survey" else self.layout.drawn

    def used_rows(self, output):
        """A derived metric counts the drawn rows that have the columns which its inputs share."""
        layout, sources = self.layout, self.layout.request.sources(output.metric)
        first, *others = (layout.usable[metric] for metric in sources)
        if all(np.array_equal(first, other) for other in others):
            return first
        shared = set.intersection(*(set(metric.columns) for metric in sources))
        return self.drawn & layout.table[list(shared)].notna().all(axis=1).to_numpy()

    def has_spread(self, output):
        """An arm with a single row or unit of any weight says nothing about its spread."""
        if self.layout.request.permutes and len(self.arms) == 2:
            return True
        has_weight = self.layout.weights > 0
        return all(
            len(set(self.layout.unit[arm.rows & self.layout.usable[metric] & has_weight])) > 1
            for metric in self.layout.request.sources(output.metric)
            for arm in self.arms
        )

    def row(self, place):
        """The figures that all methods have."""
        layout, output = self.layout, self.evaluator.outputs[place]
        rows, used = np.any([arm.rows for arm in self.arms], axis=0), self.used_rows(output)
        figures = {
            "estimate": self.estimates[place],
            "n_rows": np.sum(rows & used),
            "n_missing": np.sum(rows & ~used),
        }
        if len(self.arms) == 2:
            figures["arm_estimate"] = self.arm_estimates[0][place]
            figures["baseline_estimate"] = self.arm_estimates[1][place]
        if layout.scheme.name in ("Units", "Survey"):
            figures["n_units"] = len(set(layout.unit[rows & self.drawn]))
        if layout.scheme.name == "Units" and len(self.arms) == 2:
            figures["paired"] = self.arms[0].paired
            if layout.request.permutes:  # Beyond the docs: other arms play no part.
                figures["paired"] = layout.crosses(rows & layout.drawn, self.arms[0].rows)
        row = Row(self.key, output, figures, self.rounding[place])
        if self.draws is not None:
            replicates = self.replicates[place]
            row.distribution = Distribution(self.estimates[place], replicates, row.rounding)
            figures["n_resamples"] = len(replicates)
            if not np.isnan(self.estimates[place]):
                figures["n_failed"] = np.isnan(replicates).sum()
        return row

    def rows(self):
        return [self.row(place) for place in range(len(self.estimates))]

    def jackknife(self):
        """The standard errors, biases and accelerations."""
        squares, cubes, variance, bias = np.zeros((4, len(self.estimates)))
        for pool, groups in self.evaluator.leave_one_out(self.arms):
            items = pool.size
            # Beyond the docs: the acceleration is that of a sample of `sample_size` items.
            factor = self.evaluator.variance_factor(pool)
            skew_factor = factor**1.5 / np.sqrt(self.evaluator.share_drawn(pool))
            bias += (items - 1) * (np.hstack(groups).mean(axis=1) - self.estimates)
            for values in groups:
                k = values.shape[1]
                if k == 1:
                    continue
                distance = values.mean(axis=1, keepdims=True) - values
                distance[abs(distance).max(axis=1) <= self.rounding] = 0
                u = distance * (k - 1) / k
                squares += factor * (u**2).sum(axis=1)
                cubes += skew_factor * (u**3).sum(axis=1)
                # Beyond the docs: an item is left out of all the pool's items, not of its group's.
                variance += ((items - 1) / items) ** 2 * k / (k - 1) * (distance**2).sum(axis=1)
        return variance**0.5, bias, np.where(squares, cubes / (6 * squares**1.5), 0)


def _comparisons(layout):
    evaluator = Evaluator(layout)
    if layout.request.method == "jackknife":
        return [Comparison(evaluator, arms) for arms in layout.comparisons()]
    return [Comparison(evaluator, arms, draws) for arms, draws in drawn_rows(layout).items()]


# The jackknife


def _jackknife_rows(layout):
    for comparison in _comparisons(layout):
        for row, error, bias, acceleration in zip(
            comparison.rows(), *comparison.jackknife(), strict=True
        ):
            estimate = row.figures["estimate"]
            if not (comparison.has_spread(row.output) and np.isfinite(estimate + bias)):
                error = bias = acceleration = np.nan
            row.figures |= {"std_error": error, "acceleration": acceleration}
            sources = layout.request.sources(row.output.metric)
            # The docs give no formula for the bias of a trimmed mean.
            if all(metric.name != "trimmed_mean" for metric in sources):
                row.figures |= {"bias": bias, "bias_corrected": estimate - bias}
            yield row


# The bootstrap


def _add_formulas(comparison, distributions):
    kinds, evaluator = comparison.layout.options["interval"], comparison.evaluator
    if "bca" in kinds:
        for d, acceleration in zip(distributions, comparison.jackknife()[2], strict=True):
            d.acceleration = np.nan_to_num(acceleration)
    if "studentized" in kinds:
        errors = evaluator.delta_error(comparison.arms)
        of_replicates = [
            evaluator.delta_error(comparison.arms, resamples)
            for resamples in zip(*comparison.draws, strict=True)
        ]
        for d, error, own in zip(distributions, errors, np.transpose(of_replicates), strict=True):
            d.delta_error, d.delta_errors = error, own


def _moments(d):
    if not np.isfinite(d.estimate):
        return dict.fromkeys(["std_error", "boot_mean", "boot_min", "boot_max", "bias"], np.nan)
    bias = d.mean - d.estimate
    return {
        "std_error": d.std_error,
        "boot_mean": d.mean,
        "boot_min": d.valid.min() if len(d.valid) else np.nan,
        "boot_max": d.valid.max() if len(d.valid) else np.nan,
        "bias": bias,
        "bias_corrected": d.estimate - bias,
    }


def _inference(options):
    """α, the alternative, and the method of reading percentiles."""
    return (
        round(1 - options.get("confidence_level", 0.95), 12),
        options.get("alternative", "two-sided"),
        options.get("percentile_method", "linear"),
    )


def _interval(d, kind, options, slack):
    alpha, alternative, method = _inference(options)
    low, high = intervals.limits(d, kind, alpha, alternative, method)
    figures = {"ci_low": low, "ci_high": high}
    if "null" in options:
        p_values = intervals.p_values(d, kind, alternative, method, options["null"], slack)
        figures["p_value"] = np.nan if np.isnan([low, high]).all() else Range(*p_values)
    return figures


def _sample_size(comparison):
    layout = comparison.layout
    if "sample_size" in layout.options:
        return layout.options["sample_size"]
    pools = pools_of(comparison.arms)
    if layout.scheme.name == "Survey":
        return sum(len(group) - 1 for pool in pools for group in pool.groups)
    return sum(pool.size for pool in pools)


def _bootstrap_rows(layout):
    options, rows = layout.options, []
    for comparison in _comparisons(layout):
        shared = comparison.rows()
        _add_formulas(comparison, [row.distribution for row in shared])
        for row in shared:
            d = row.distribution
            slack = row.rounding + DATA_ROUNDING * comparison.evaluator.largest_value
            for kind in options["interval"]:
                figures = row.figures | _moments(d) | _interval(d, kind, options, slack)
                figures["sample_size"] = _sample_size(comparison)
                if not comparison.has_spread(row.output) or np.isnan(figures["std_error"]):
                    unknown = {"std_error", "ci_low", "ci_high", "p_value"} & set(figures)
                    figures |= dict.fromkeys(unknown, np.nan)
                rows.append(Row(row.key, row.output, figures, row.rounding, d, kind))
    if options.get("simultaneous"):
        for kind in options["interval"]:
            _correct([row for row in rows if row.interval == kind], kind, options)
    return rows


def _varies(d):
    return len(d.finite) > 1 and np.ptp(d.finite) > d.rounding


def _correct(rows, kind, options):
    def takes_part(row):
        metric = row.output.metric
        is_off_scale = "sample_size" in options and not options.get("rescale")
        if is_off_scale and metric.columns and metric.statistic.grows:
            return False
        return not np.isnan(row.figures["ci_low"]) and _varies(row.distribution)

    rows = list(filter(takes_part, rows))
    alpha, alternative, _ = _inference(options)
    distributions = [row.distribution for row in rows]
    corrected = intervals.max_t(
        distributions, kind, alpha, alternative, options.get("null", np.nan)
    )
    for row, (low, high, p_value) in zip(rows, corrected, strict=True):
        row.figures |= {"ci_low": low, "ci_high": high}
        if "null" in options:
            row.figures["p_value"] = p_value


# Permutation tests


def _arrangements(layout, arms):
    rows = np.any([arm.rows for arm in arms], axis=0) & layout.drawn
    groups = layout.pool(rows).groups
    if len(arms) == 1:
        return prod(factorial(len(group)) for group in groups)
    count = 1
    for group in groups:
        sides = Counter(tuple(arm.rows[item].any() for arm in arms) for item in group)
        in_one_arm = sides[True, False] + sides[False, True]
        count *= comb(in_one_arm, sides[True, False]) * 2 ** sides[True, True]
    return count


def _permutation_rows(layout):
    options, rows = layout.options, []
    alternative = options.get("alternative", "two-sided")
    for comparison in _comparisons(layout):
        arrangements = _arrangements(layout, comparison.arms)
        exact = arrangements <= options["n_resamples"] and not options.get("simultaneous")
        for row in comparison.rows():
            d = row.distribution
            row.figures["p_value"] = np.nan
            if np.isfinite(d.estimate):
                row.figures |= {
                    "p_value": intervals.permutation_p_value(d, alternative, exact),
                    "exact": exact,
                    "n_resamples": arrangements if exact else options["n_resamples"],
                }
            rows.append(row)
    varying = [
        row
        for row in rows
        if row.figures["p_value"] >= 0 and _varies(row.distribution.with_estimate())
    ]
    if options.get("simultaneous") and varying:
        corrected = intervals.permutation_max_t([row.distribution for row in varying], alternative)
        for row, p_value in zip(varying, corrected, strict=True):
            row.figures["p_value"] = p_value
    return rows


SUMMARIES = {
    "bootstrap": _bootstrap_rows,
    "jackknife": _jackknife_rows,
    "permutation_test": _permutation_rows,
}


def expected_rows(request):
    with np.errstate(all="ignore"):
        return list(SUMMARIES[request.method](Layout(request)))
