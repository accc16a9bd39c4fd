"""The single-step max-t method (Westfall and Young 1993), over all the rows of a summary.

Each row's replicates are put on the scale of a t statistic where they are made. Only the largest
and the sum of squares over the rows are kept for each replicate, and those merge from task to task.
"""

import math
from collections.abc import Sequence
from functools import reduce
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from daskboot.arrays import Array
from daskboot.inference.copying import spread
from daskboot.inference.diagnostics.coverage import Family, Grounds, of_coverage
from daskboot.inference.diagnostics.findings import noted
from daskboot.inference.intervals import Ordered
from daskboot.inference.outcome import Outcome, add_note
from daskboot.request import Request
from daskboot.statistics.statistic import Notes


class _Joint(NamedTuple):
    """What is kept of some rows' replicates."""

    largest: Array
    """The largest pivot of each replicate."""
    squares: Array
    """The sum of each replicate's squared standard scores, less their mean of 1."""
    rows: int

    def merged(self, other: "_Joint") -> "_Joint":
        largest = np.fmax(self.largest, other.largest)
        return _Joint(largest, self.squares + other.squares, self.rows + other.rows)


Maxima = dict[str, _Joint]
"""By kind of interval."""
_CENTRE, _SCALE, _NOISE = "joint centre", "joint scale", "joint noise"
_SIGNS = {"greater": 1, "less": -1}
_MOST_WIDENING = 1.5
"""Limits this many times as wide as those of independent normal rows are some row's doing.

Studentized ones may be twice that, since they are meant to widen with skew."""
_RESAMPLES_PER_STRAIN = 30
_UNBOUNDED = (
    "so many of its replicates are infinitely far out that it can have no simultaneous limits or "
    "p-value; the other rows are corrected without it"
)


def _directed(pivots: Array, alternative: str) -> Array:
    return _SIGNS[alternative] * pivots if alternative in _SIGNS else np.abs(pivots)


class _Pivots(NamedTuple):
    centre: Array
    scale: Array
    """NaN for a row that takes no part."""
    values: Array
    is_simulated: Array
    """Whether the scale comes from the replicates, and so has noise."""


def _size(outcome: Outcome) -> Array:
    return np.abs(outcome.estimate) if outcome.evidence.reach is None else outcome.evidence.reach


def _of_permutations(outcome: Outcome, columns: dict[str, Any]) -> _Pivots:
    """With the observed arrangement among them, the test stays exact."""
    pooled = np.column_stack([outcome.estimate, outcome.replicates.values])
    finite = np.isfinite(pooled)
    centre = np.where(finite, pooled, 0).sum(axis=1) / finite.sum(axis=1)
    scale = np.where(columns["p_value"] >= 0, spread(pooled), np.nan)
    scale[scale <= 1e-14 * _size(outcome)] = np.nan
    pivots = (outcome.replicates.values - centre[:, None]) / scale[:, None]
    return _Pivots(centre, scale, pivots, np.zeros(len(scale), bool))


def _of_bootstrap(outcome: Outcome, columns: dict[str, Any], request: Request) -> _Pivots:
    kind, centre, scale = columns["interval"], outcome.estimate, columns["std_error"]
    varies = (scale > 1e-14 * _size(outcome)) & ~np.isnan(columns["ci_low"])
    is_sum = request.metrics[outcome.metric].statistic.extensive
    if is_sum and request.sample_size is not None and not request.rescale:
        is_off_scale = varies & (outcome.lines.ratio != 1)  # Its replicates do not lie around it.
        columns["note"] = add_note(columns["note"], is_off_scale, "its limits are not simultaneous")
        varies = varies & ~is_off_scale
    shift, divisor, is_simulated = (
        outcome.replicates.values - centre[:, None],
        scale[:, None],
        varies,
    )
    if kind == "normal":
        centre, shift = (
            columns["bias_corrected"],
            outcome.replicates.values - columns["boot_mean"][:, None],
        )
    elif kind == "percentile":  # Its limits follow the replicates, and do not mirror them.
        shift = -shift
    elif kind == "studentized" and outcome.se is not None and outcome.replicates.errors is not None:
        is_simulated = varies & np.isnan(outcome.se)
        scale = np.where(np.isnan(outcome.se), scale, outcome.se)
        divisor = np.where(np.isinf(shift), 1, outcome.replicates.errors)
    scale = np.where(varies & (scale > 0), scale, np.nan)
    pivots = np.where(np.isnan(scale)[:, None], np.nan, shift / divisor)
    return _Pivots(centre, scale, pivots, is_simulated)


def join_family(
    maxima: Maxima, outcome: Outcome, columns: dict[str, Any], request: Request
) -> dict[str, Array]:
    """Add these rows' replicates to `maxima`, and return the fields that `adjusted` needs."""
    kind = columns.get("interval", "")
    centre, scale, pivots, is_simulated = (
        _of_bootstrap(outcome, columns, request) if kind else _of_permutations(outcome, columns)
    )
    pivots = _directed(pivots, request.alternative)
    # Such a row's limits are infinite, so it never misses, and need not widen the others'.
    unbounded = (pivots == np.inf).mean(axis=1) > 1 - request.confidence_level + 1e-12
    pivots[unbounded], scale = np.nan, np.where(unbounded, np.inf, scale)
    columns["note"] = add_note(columns["note"], unbounded, _UNBOUNDED)

    squares, noise = np.zeros(pivots.shape[1]), np.zeros(len(scale))
    if (is_simulated := is_simulated & ~unbounded).any():
        # A simulated standard error has a relative variance of var(z²)/4m, for standard scores z.
        scores = (outcome.replicates.values - columns["boot_mean"][:, None]) / scale[:, None]
        excess = np.nan_to_num(scores[is_simulated] ** 2 - 1, posinf=0)
        noise[is_simulated] = (excess * excess).mean(axis=1) / 4
        squares = squares if kind == "studentized" else excess.sum(axis=0)
    largest = np.fmax.reduce(pivots, axis=0, initial=np.nan)
    joint = _Joint(largest, squares, int(np.isfinite(scale).sum()))
    maxima[kind] = joint.merged(maxima[kind]) if kind in maxima else joint
    return {_CENTRE: centre, _SCALE: scale, _NOISE: noise}


@np.errstate(all="ignore")
def adjusted(
    lines: dict[str, Array], parts: Sequence[Maxima], request: Request
) -> dict[str, Array]:
    """The summary's lines, with limits and p-values that hold for them all at once.

    Rows whose replicates do not vary keep their own.
    """
    centres, scales, noises = map(lines.pop, (_CENTRE, _SCALE, _NOISE))
    grounds = Grounds(*map(lines.pop, Grounds._fields)) if request.intervals else None
    side, unbounded = request.alternative, np.isinf(scales)
    for name, value in {
        "ci_low": -np.inf,
        "ci_high": np.inf,
        "mc_error": np.nan,
        "p_value": 1,
    }.items():
        if name in lines:
            lines[name][unbounded] = value
    for kind in request.intervals or ("",):
        of_kind = lines["interval"] == kind if kind else np.ones(len(scales), bool)
        rows, family = np.isfinite(scales) & of_kind, Family()
        if rows.any():
            joint = reduce(_Joint.merged, [part[kind] for part in parts if kind in part])
            maxima = np.sort(joint.largest[~np.isnan(joint.largest)])
            _adjust(lines, rows, kind, joint, maxima, (centres, scales, noises), request)
            family = _family(joint.rows, maxima, side)
            for text, where in _of_family(family, maxima, kind, request):
                lines["note"] = add_note(lines["note"], rows & where, text)
        if grounds is not None:
            own = Grounds(*(field[of_kind] for field in grounds))
            found = of_coverage(own, kind, request, family)
            lines["note"][of_kind] = noted(lines["note"][of_kind], found)
    return lines


def _independent_reach(rows: int, alternative: str) -> float:
    """How far out the 95% limits of so many independent normal rows lie, after Šidák."""
    sides = 2 if alternative == "two-sided" else 1
    return -NormalDist().inv_cdf((1 - 0.95 ** (1 / rows)) / sides)


def _usual_reach(maxima: Array) -> float:
    """At 95%, the level for which the notes' thresholds are set."""
    return float(maxima[int(0.95 * (len(maxima) - 1))])


def _family(rows: int, maxima: Array, alternative: str) -> Family:
    """Rows that move together need limits that are less far out."""
    reach = min(_independent_reach(rows, alternative), _usual_reach(maxima))
    return Family(rows, reach, alternative != "two-sided")


def _of_family(family: Family, maxima: Array, kind: str, request: Request) -> Notes:
    independent = _independent_reach(family.rows, request.alternative)
    reach = math.inf if math.isinf(_critical(maxima, request)) else _usual_reach(maxima)
    what = "limits very wide or infinite" if kind else "p-values too large"
    yield (
        f"replicates that lie far out in some rows make all the simultaneous {what}; leave out the "
        "rows that have few events or few items",
        family.rows > 1 and reach > _MOST_WIDENING * (1 + (kind == "studentized")) * independent,
    )
    # The noise of each row's standard error acts as few items do.
    least = _RESAMPLES_PER_STRAIN * family.strain("normal")[0]
    yield (
        f"too few resamples for limits that hold in {family.rows:,} rows at once; "
        "raise n_resamples",
        family.rows > 1 and kind not in ("", "studentized") and len(maxima) < least,
    )


def _critical(maxima: Array, request: Request) -> float:
    """The rank is that at which a limit meets `null` just when the p-value meets 1 − level."""
    rank = math.ceil(request.confidence_level * (len(maxima) + 1) - 1e-9)
    return float(maxima[min(rank, len(maxima)) - 1])


def _adjust(
    lines: dict[str, Array],
    rows: Array,
    kind: str,
    joint: _Joint,
    maxima: Array,
    fields: tuple[Array, Array, Array],
    request: Request,
) -> None:
    centre, scale, noise = (field[rows] for field in fields)
    side, count = request.alternative, len(maxima)
    if "p_value" in lines:
        away = centre - request.null if kind else lines["estimate"][rows] - centre
        score = _directed(away / scale, side)
        below = np.searchsorted(maxima, score - 1e-9 * np.maximum(np.abs(score), 1))
        lines["p_value"][rows] = (count - below + 1) / (count + 1)
    if not kind:
        return
    level, critical = np.array([request.confidence_level]), _critical(maxima, request)
    lines["ci_low"][rows] = -np.inf if side == "less" else centre - critical * scale
    lines["ci_high"][rows] = np.inf if side == "greater" else centre + critical * scale
    error = Ordered(maxima[None], "linear").quantile_error(level, level * (1 - level))
    # Pivots are divided by the rows' errors, so the noise that those share cancels. The rest of a
    # row's own stays, and so does that of a bias which shifts its limits.
    own = np.maximum(noise - np.mean((joint.squares / joint.rows) ** 2) / 4, 0)
    variance = (np.square(critical) * own + (kind == "normal")) / count
    lines["mc_error"][rows] = np.sqrt(error * error + variance) * scale
