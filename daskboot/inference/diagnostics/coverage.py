"""Whether an interval has enough behind it to cover, alone or among simultaneous ones.

`evidence.py` finds the figures that are judged here. `python -m benchmarks.diagnostics` shows how
the thresholds were chosen and how they do.
"""

from typing import NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.diagnostics.advice import can_use
from daskboot.request import Request
from daskboot.statistics.statistic import Notes


class Thresholds(NamedTuple):
    """What an interval needs in order to cover."""

    items: float
    """At least this many rows or units, if they have no skew."""
    skewness: float
    """At most this Σu³/(Σu²)^1.5 of the influence values, if the items are many."""
    even: float
    """The larger this is, the more skew counts where the items lie evenly about the estimate."""
    tail: float
    """At least this many rows beyond a quantile."""


THRESHOLDS = {
    "percentile": Thresholds(22, 0.24, 0.1, 9.5),
    "basic": Thresholds(18, 0.24, 2, 200),
    "normal": Thresholds(22, 0.24, 0.2, 40),
    "bc": Thresholds(22, 0.27, 0.2, 3.5),
    "bca": Thresholds(22, 0.3, 0.4, 3.5),
    "studentized": Thresholds(22, 0.3, 0.1, 40),
}
"""The study has no studentized quantiles, so those take the normal interval's tail."""

LEAST_EVENTS = 5
USUAL_LEAN = 0.4
"""The `lean` of a lognormal sample. It is assumed where the real one is not known."""

ITEMS_PER_CARRIER = 2.0
"""A coefficient that k items carry covers about as well as a mean of this many times k."""

_ONE_ITEM = 0.8
"""Beyond this skew, about one item holds the whole variance, however the others lie."""

_EVENTS_TO_STUDENTIZE = 20
"""With fewer, some resamples have so few events that their pivots are vast."""

_ALONE = 1.96
"""How many normal deviates out the limits of a single interval lie."""

_ONE_SIDE, _POWERS, _ITEMS_PER_RESAMPLE = 3, 1.5, 4 / 3
"""These come from simulations of families, on other distributions than those of their study."""
_NO_REMEDY = "no interval mends that, only more data"


class Grounds(NamedTuple):
    """What each line's interval rests on."""

    is_judged: Array
    """Whether it has replicates that vary."""
    is_usable: Array
    items: Array
    """Their effective number."""
    counted_items: Array
    carriers: Array
    skew: Array
    lean: Array
    events: Array
    """Or non-events, if those are fewer; infinite if it is no proportion."""
    tail: Array
    has_ties: Array
    has_powers: Array
    gains_from_studentizing: Array


class Family(NamedTuple):
    """The rows whose limits hold together. Each limit lies `reach` normal deviates out."""

    rows: int = 1
    reach: float = _ALONE
    is_one_sided: bool = False

    def strain(self, kind: str) -> tuple[float, float]:
        """How many times more few items, and skew, add to the misses than in a single interval.

        The terms are those of the Edgeworth expansion of a t statistic (Hall 1992, section 2.6),
        over the normal tail. Studentized limits have neither, since their pivots show both.
        """
        if kind == "studentized":
            return 1, 1
        z, alone = max(self.reach, _ALONE) ** 2, _ALONE**2
        few = z * (z + 3) / (alone * (alone + 3))
        skew = z * (z * z + 2 * z - 3) / (alone * (alone * alone + 2 * alone - 3))
        # On one side, skew is not offset by what it spares the other.
        return few, skew * (_ONE_SIDE if self.is_one_sided and self.rows > 1 else 1)


def shortfall(
    thresholds: Thresholds, items: Array, skew: Array, lean: Array
) -> tuple[Array, Array]:
    """The shares of the tolerable error in coverage that few items, and that skew, use up.

    They add up, as the terms a/n and b × skewness² of its Edgeworth expansion do.
    """
    lopsided = (thresholds.even + lean) / (thresholds.even + USUAL_LEAN)
    lopsided = np.where(np.isnan(lean) | (skew > _ONE_ITEM), 1, lopsided)
    return thresholds.items / items, (skew * lopsided / thresholds.skewness) ** 2


def _thresholds(kind: str, request: Request) -> Thresholds:
    """Simultaneous limits lie a number of standard errors away, as the normal interval's do."""
    return THRESHOLDS["normal" if request.simultaneous and kind != "studentized" else kind]


def _shares(grounds: Grounds, kind: str, request: Request, family: Family) -> tuple[Array, Array]:
    items = np.fmin(grounds.items, ITEMS_PER_CARRIER * grounds.carriers)
    is_proportion = np.isfinite(grounds.events)
    lean = np.where(is_proportion, USUAL_LEAN, grounds.lean)
    few, skewed = shortfall(_thresholds(kind, request), items, grounds.skew, lean)
    for_few, for_skew = family.strain(kind)
    # A quantile's pivots show the noise of its standard error.
    for_few_items = np.where(np.isfinite(grounds.tail), 1, for_few)
    # That of a variance or a correlation is noisier than a mean's. A slope's carriers allow for it.
    extra = (for_few_items - 1) * _POWERS * (grounds.has_powers & np.isinf(grounds.carriers))
    # Each row's standard error is simulated, which adds to its noise as few items do.
    resamples = _ITEMS_PER_RESAMPLE * request.n_resamples
    noise = _thresholds(kind, request).items * (for_few_items - 1) / resamples
    # A lone proportion is judged by its events.
    return few * (for_few_items + extra) + noise, skewed * (for_skew - is_proportion)


def of_coverage(grounds: Grounds, kind: str, request: Request, family: Family) -> Notes:
    item, judged = request.scheme.item, grounds.is_judged
    among = f" for limits that hold in {family.rows:,} rows at once" * (family.rows > 1)
    yield (
        "too few events, so the interval is unreliable; use an exact binomial interval",
        judged & (grounds.events < LEAST_EVENTS - 1e-9),
    )
    few, skewed = _shares(grounds, kind, request, family)
    if (weak := judged & (few + skewed > 1)).any():
        mended = weak & grounds.gains_from_studentizing & (grounds.events >= _EVENTS_TO_STUDENTIZE)
        mended &= sum(_shares(grounds, "studentized", request, family)) <= 1
        # In the study, one interval of two arms, or with weights, covers no better for it.
        helps = family.rows > 1 or (request.between is None and request.weights is None)
        mended &= helps and bool(mended.any()) and can_use(request, "studentized")
        most = np.minimum(grounds.counted_items, THRESHOLDS[kind].items * 4)
        is_skewed, is_carried = few < skewed, ITEMS_PER_CARRIER * grounds.carriers < grounds.items
        faults = [
            f"too skewed for its size{among}: a few {item}s (extreme values or rare events) carry "
            "the estimate",
            f"too few {item}s carry this coefficient{among}",
            f"too few {item}s that carry weight{among}",
            f"too few {item}s{among}",
        ]
        fault = np.select([is_skewed, is_carried, grounds.items < most / 2], [0, 1, 2], 3)
        for number, text in enumerate(faults):
            text = f"{text}, so the interval may be too narrow"
            yield f'{text}; use interval="studentized"', mended & (fault == number)
            yield f"{text}; {_NO_REMEDY}", weak & ~mended & (fault == number)
    if np.isfinite(grounds.tail).any():
        yield from _of_quantiles(grounds, kind, request, family, weak)


def _of_quantiles(
    grounds: Grounds, kind: str, request: Request, family: Family, weak: Array
) -> Notes:
    least: Array | float = _thresholds(kind, request).tail
    if family.rows > 1:  # A median's pivots are symmetric, and those of other quantiles skewed.
        is_median = grounds.tail > 0.4 * grounds.items
        least = least / 2 * np.where(is_median, 1, family.strain("normal")[0])
    mirrors = kind in ("basic", "normal") or request.simultaneous
    is_poor = grounds.is_judged & ((grounds.tail < least) | (grounds.has_ties & mirrors))
    scant = grounds.is_usable & (grounds.tail < np.minimum(least, THRESHOLDS["percentile"].tail))
    yield (
        f"too few rows lie beyond this quantile, so the interval may be too narrow; {_NO_REMEDY}",
        scant & ~weak,
    )
    is_poor &= np.isfinite(grounds.tail) & ~scant
    if request.simultaneous:
        yield (
            "limits that are a number of standard errors wide cover poorly for a quantile of so "
            "few or tied rows; leave out simultaneous, and raise confidence_level",
            is_poor,
        )
    else:
        text = f"the {kind} interval covers poorly for a quantile"
        yield f'{text}; use interval="percentile"', is_poor & ~weak
