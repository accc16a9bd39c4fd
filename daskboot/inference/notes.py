"""What is odd about an arm's data, whatever its replicates come to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.request import Request
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Metric
from daskboot.statistics.adapters import FromFrame

_SAFE_EXPONENT = 200
"""Within 2^±200, about 10^±60, a float still holds the fourth powers that a studentized variance
needs."""


def weightless(strata: Strata, metric: Metric) -> Array:
    """How many of the rows that a metric has in each arm have a weight of 0."""
    return strata.count(("weightless", metric.mask))


def arm_notes(
    sample: Sample,
    strata: Strata,
    metric: Metric,
    request: Request,
    rows: Array,
    missing: Array,
    magnitude: Array,
    estimates: Array,
) -> Iterator[tuple[str, Any]]:
    """Each text, and the arms that it applies to."""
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
