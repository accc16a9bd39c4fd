"""Each statistic as the docs define it, with no regard for speed.

A definition gets one array for each column and a `Weighing`, and gives a number or a dict of them.
Those made of sums also take complex weights with a leading axis, to be differentiated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tests.brute_force import functions


@dataclass(frozen=True)
class Weighing:
    weights: np.ndarray
    """Above 0, and all 1 if none were `given`."""
    count: float
    """The k of k/(k − 1)."""
    given: bool

    def total(self, x):
        return self.weights @ x

    def mean(self, x):
        return self.total(x) / self.weights.sum(-1)

    def comoment(self, a, b):
        a, b = a - a[0], b - b[0]  # A constant column is then exactly 0.
        return self.mean(a * b) - self.mean(a) * self.mean(b)

    def share_below(self, x):
        """For each row, the share of the weight below its value, plus half of that at it."""
        return self.mean((x[:, None] < x) + (x[:, None] == x) / 2)


def mean(x, w):
    return x[0] + w.mean(x - x[0])


def cov(a, b, w):
    return w.comoment(a, b) * w.count / (w.count - 1)


def corr(a, b, w):
    return w.comoment(a, b) / np.sqrt(w.comoment(a, a) * w.comoment(b, b))


def quantile(level, x, w):
    if not w.given:
        return np.quantile(x, level)
    order = np.argsort(x)
    shares = np.cumsum(w.weights[order]) / w.weights.sum()
    return x[order][np.argmax(shares >= level - 1e-14)]


def trimmed_mean(x, w):
    order = np.argsort(x)
    if not w.given:
        cut = len(x) // 10
        return x[order][cut : len(x) - cut].mean()
    shares = np.cumsum(np.r_[0, w.weights[order]]) / w.weights.sum()
    return np.average(x[order], weights=np.diff(shares.clip(0.1, 0.9)))


def gini(x, w):
    return w.mean(w.mean(abs(x[:, None] - x))) / (2 * mean(x, w))


def spearman(a, b, w):
    if np.ptp(a) == 0 or np.ptp(b) == 0:
        return np.nan
    return corr(w.share_below(a), w.share_below(b), w)


def auc(label, score, w):
    wins = (score[:, None] > score) + (score[:, None] == score) / 2
    pairs = np.outer(w.weights * label, w.weights * (1 - label))
    return (pairs * wins).sum() / pairs.sum()


def _share(part, whole):
    """0/0 counts as 0."""
    return np.where(whole.real == 0, 0, part / whole)


def average_precision(label, score, w):
    as_high = score[:, None] >= score
    precision = w.total(as_high * label[:, None]) / w.total(as_high)
    return _share(w.total(label * precision), w.total(label))


def ols(y, *predictors_and_weighing):
    """The coefficients in order, the intercept first."""
    *predictors, w = predictors_and_weighing
    design = np.column_stack([np.ones(len(y)), *(x - x[0] for x in predictors)])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return np.nan
    # In an orthogonal basis the normal equations lose no digits, and they take complex weights.
    basis, triangle = np.linalg.qr(design)
    weighted = basis.T * w.weights[..., None, :]
    in_basis = np.linalg.solve(weighted @ basis, weighted @ (y - y[0])[:, None])
    level, *slopes = np.moveaxis(np.linalg.solve(triangle, in_basis)[..., 0], -1, 0)
    shift = sum(slope * x[0] for slope, x in zip(slopes, predictors, strict=True))
    return [y[0] + level - shift, *slopes]


def of_means(a, b, w):
    log = w.mean(np.log(a))
    return [log**2, w.mean(a * b) * (1 - log)]


@dataclass(frozen=True)
class Statistic:
    definition: Callable
    columns: list[list[str]]
    """The lists of columns that it may be asked of."""
    kind: str = "other"
    """Or "sums", which have a formula for se; "quantile"; or "function", the user's own."""
    labels: tuple[str, ...] = ()
    """Those of its values, if it has several."""
    each_column: bool = False
    grows: bool = False
    """Whether it is a total, which is scaled up where rows are left out."""
    of_no_weight: float = np.nan
    """Its value on a resample that has no rows, or none with any weight."""
    reads_pairs: bool = True
    """Whether permuting the first of two columns can change it."""
    weights: str = "optional"
    """Or "needed", or "refused"."""
    classes: int = 0
    """How many of its first columns are read as positive or negative."""


NUMBERS = [["x"], ["y"], ["count"], ["price"]]
PAIRS = [["y", "x"], ["x", "y"], ["count", "price"], ["y", "count"], ["price", "y"]]
POSITIVE_PAIRS = [["y", "price"], ["y", "count"], ["price", "y"]]
SCORES = [["label", "score"], ["guess", "count"], ["label", "x"], ["label", "grade"]]
PREDICTIONS = [["label", "guess"]]
MODELS = [["y", "x"], ["x", "y", "count"], ["y", "price", "dose"], ["y", "date"]]

_each = partial(Statistic, columns=NUMBERS, each_column=True)
_sums = partial(Statistic, kind="sums")
_of_classes = partial(_sums, columns=PREDICTIONS, classes=2)
_own = partial(Statistic, kind="function")

STATISTICS = {
    "mean": _each(mean, kind="sums"),
    "sum": _each(lambda x, w: w.total(x), kind="sums", grows=True, of_no_weight=0),
    "var": _each(lambda x, w: cov(x, x, w), kind="sums"),
    "std": _each(lambda x, w: np.sqrt(cov(x, x, w)), kind="sums"),
    "median": _each(partial(quantile, 0.5), kind="quantile"),
    "p90": _each(partial(quantile, 0.9), kind="quantile"),
    "p12.5": _each(partial(quantile, 0.125), kind="quantile"),
    "iqr": _each(lambda x, w: quantile(0.75, x, w) - quantile(0.25, x, w), kind="quantile"),
    "trimmed_mean": _each(trimmed_mean, kind="quantile"),
    "min": _each(lambda x, w: x.min(), kind="quantile"),
    "max": _each(lambda x, w: x.max(), kind="quantile"),
    "gini": _each(gini),
    "ratio": _sums(lambda a, b, w: w.total(a) / w.total(b), PAIRS, reads_pairs=False),
    "weighted_mean": _sums(lambda a, b, w: w.total(a * b) / w.total(b), POSITIVE_PAIRS),
    "corr": _sums(corr, PAIRS),
    "cov": _sums(cov, PAIRS),
    "slope": _sums(lambda a, b, w: w.comoment(a, b) / w.comoment(b, b), PAIRS),
    "spearman": Statistic(spearman, [*PAIRS, ["y", "grade"]]),
    "auc": Statistic(auc, SCORES, classes=1),
    "average_precision": Statistic(average_precision, SCORES, classes=1),
    "accuracy": _sums(lambda a, b, w: w.mean(a == b), [*PREDICTIONS, ["count", "side"]]),
    "precision": _of_classes(lambda a, b, w: _share(w.total(a * b), w.total(b))),
    "recall": _of_classes(lambda a, b, w: _share(w.total(a * b), w.total(a))),
    "f1": _of_classes(lambda a, b, w: _share(2 * w.total(a * b), w.total(a + b))),
    # Beside an offset, permutations would move it by little more than rounding does.
    "rmse": _sums(lambda a, b, w: np.sqrt(w.mean((a - b) ** 2)), POSITIVE_PAIRS),
    "mae": _sums(lambda a, b, w: w.mean(abs(a - b)), PAIRS),
    "ols": _sums(ols, MODELS),
    # These are the names in `functions`.
    "midrange": _own(lambda x, w: functions.midrange(x), NUMBERS, weights="refused"),
    "moments": _own(
        lambda x, w: [w.mean(x), w.mean(x * x)],
        NUMBERS[1:],
        labels=("first", "second"),
        weights="refused",
    ),
    "fussy_mean": _own(
        lambda x, w: mean(x, w) if x.min() <= 1 else np.nan, [["price"]], weights="refused"
    ),
    "total_product": _own(
        lambda a, b, w: w.total(a * b), POSITIVE_PAIRS, weights="needed", of_no_weight=0
    ),
    "of_means": _sums(of_means, POSITIVE_PAIRS, labels=("square", "rest")),
    "root_mean_square": _own(lambda x, w: np.sqrt(w.mean(x * x)), NUMBERS),
    "largest_gap": _own(lambda a, b, w: (a - b).max(), PAIRS, weights="refused"),
}

DERIVED = {"gap": functions.gap, "product": functions.product}
"""Each reads the metrics "a" and "b"."""
