"""Statistics, one family a file, each with the estimator that applies it to a sample."""

import re
from collections.abc import Callable
from typing import Any

from daskboot.errors import DaskbootError, unknown
from daskboot.statistics.adapters import from_frame, from_weights
from daskboot.statistics.derivation import derived
from daskboot.statistics.functions import Function
from daskboot.statistics.means import from_means
from daskboot.statistics.predictions import SCORES
from daskboot.statistics.quantiles import ORDER_STATISTICS, quantile
from daskboot.statistics.ranking import RANK_STATISTICS
from daskboot.statistics.regression import LeastSquares
from daskboot.statistics.statistic import Mask, Metric, Statistic
from daskboot.statistics.sums import SUM_STATISTICS

__all__ = [
    "NAMED_STATISTICS",
    "Function",
    "Mask",
    "Metric",
    "Statistic",
    "derived",
    "find_statistic",
    "from_frame",
    "from_means",
    "from_weights",
]

NAMED_STATISTICS: dict[str, Statistic] = {
    s.name: s
    for s in (*SUM_STATISTICS, *ORDER_STATISTICS, *RANK_STATISTICS, *SCORES, LeastSquares())
}


def find_statistic(statistic: str | Callable[..., Any] | Statistic) -> Statistic:
    """The record for a name or a function."""
    if isinstance(statistic, Statistic):
        return statistic
    if callable(statistic):
        return Function.wrap(statistic)
    if not isinstance(statistic, str):
        raise DaskbootError(
            f"A statistic is a name such as 'mean', or a function, not {statistic!r}."
        )
    if statistic in NAMED_STATISTICS:
        return NAMED_STATISTICS[statistic]
    if re.fullmatch(r"p\d+(\.\d+)?", statistic):
        percent = float(statistic[1:])
        if percent > 100:
            raise DaskbootError(
                f'"{statistic}" is no percentile. Use p0 to p100, with a point if needed: "p99.9".'
            )
        return quantile(statistic, percent / 100)
    raise unknown("statistic", statistic, [*NAMED_STATISTICS, "p<number>"])
