"""Whether a checkpoint holds the work of this very computation, and which of its pieces to keep."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from daskboot.checkpoint import Checkpoint
from daskboot.checkpoint.fingerprint import fingerprint, settings_of
from daskboot.checkpoint.folder import digest
from daskboot.checkpoint.sets import Piece, all_pieces, remove_failures
from daskboot.engine.graphs.scratch import remove_abandoned
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import Costs
from daskboot.engine.table.counted import Table
from daskboot.engine.table.scan import Scan
from daskboot.engine.whole.auxiliary import auxiliary_reading
from daskboot.engine.whole.timing import timed_costs, try_function
from daskboot.inference.left_out import is_called
from daskboot.inference.outcome import Outcome

Estimate = Callable[[int], list[Outcome]]
"""Makes every stratum's estimates afresh, with so many replicates."""

_OTHER_DATA = "was made from other data, or from these rows in another order"
_OTHER_FUNCTION = "was made when the function, or something that it uses, differed"
_OTHER_LEVELS = "was made when the levels of a column had another order, or a survey other units"
_CORRECTED = ", or it holds a result that has since been corrected (see docs/upgrading.md)"

logger = logging.getLogger("daskboot")


def begin(job: Job, checkpoint: Checkpoint, costs: Costs, estimate: Estimate) -> Costs:
    """Refuse another computation's checkpoint, or else make it ready for this one."""

    def refuse_unless(is_same: bool, why: str) -> None:
        if not is_same:
            checkpoint.roll_back()
            raise checkpoint.refusal(why)

    remove_abandoned()
    request, stored = job.request, checkpoint.manifest or {}
    facts: dict[str, Any] = {"data": _data_hashes(job, checkpoint), "levels": _levels_hash(job)}
    refuse_unless(stored.get("data", facts["data"]) == facts["data"], _OTHER_DATA)
    refuse_unless(stored.get("levels", facts["levels"]) == facts["levels"], _OTHER_LEVELS)

    called = [place for place, metric in enumerate(request.metrics) if is_called(metric)]
    state, before = fingerprint(checkpoint.functions, state=True), settings_of(checkpoint.functions)
    trials = try_function(job, request.in_turns(), costs, not stored) if called else []
    values = trials[-1].values.ravel() if trials else np.empty(0)
    refuse_unless(not stored or _acts_alike(stored, values, state), _OTHER_FUNCTION)

    fresh: dict[int, pd.DataFrame] = {}
    is_old, is_random = stored.get("format") == 1, bool(called) and stored.get("values") is None
    if stored and (is_old or called or before != stored["settings"]):
        # Format 1 has no hash of the levels, and some of its replicates have been corrected since.
        has_fixed_draws = not (request.scheme.sequential or request.scheme.tests)
        outcomes = estimate(min(request.n_resamples, is_old and has_fixed_draws))
        fresh = _by_metric([own for own in outcomes if not (is_random and own.metric in called)])
        why = _OTHER_LEVELS + _CORRECTED if is_old else _OTHER_FUNCTION
        refuse_unless(all(_agrees(piece, fresh) for piece in all_pieces(checkpoint)), why)

    after = settings_of(checkpoint.functions)
    scratch = {path for path in before | after if before.get(path) != after.get(path)}
    checkpoint.begin(
        facts
        | {
            "values": list(map(str, values.tolist())) if trials and trials[-1].repeats else None,
            "state": state,
            "settings": before,
            "scratch": sorted(scratch),
            "times": [own.times for own in trials],
        }
    )
    if "settings" in stored:
        checkpoint.variant = _variant(stored["settings"], before, {*stored["scratch"], *scratch})
    if checkpoint.variant:
        logger.warning(
            "A dict, list or object that the function reads is not as it was when the checkpoint "
            "in %s began. The work from then is kept, but only that from these settings is used.",
            checkpoint.folder,
        )
    if called:
        _prepare_calls(job, checkpoint, called, fresh)
    times = stored.get("times") or [own.times for own in trials]
    return timed_costs(costs, request, times, job.executor.threads) if times else costs


def _data_hashes(job: Job, checkpoint: Checkpoint) -> list[dict[str, Any]]:
    tables = [job.counted]
    for source in job.auxiliary:
        reading = auxiliary_reading(source, job.request)
        tables.append(Table(Scan(source, reading, job.executor, checkpoint), 0))
    return [{"rows": own.content.rows, "hash": f"{own.content.total:016x}"} for own in tables]


def _levels_hash(job: Job) -> str:
    """Pieces know strata, arms and levels by their places, which the same rows may change."""
    strata = job.index.strata
    arrays = [job.index.arm_hash, strata.baseline, strata.level_hash, strata.sampled_units]
    levels = [metric.statistic.known_levels() for metric in job.request.metrics]
    return digest(b"".join(own.astype("<u8").tobytes() for own in arrays) + repr(levels).encode())


def _acts_alike(stored: Mapping[str, Any], values: Any, state: str) -> bool:
    """By the function's values if those can be had again, and else by the objects that it uses."""
    if stored["values"] is None:
        return bool(stored["state"] == state)
    before = np.array(stored["values"], np.float64)
    return before.shape == values.shape and np.allclose(before, values, 1e-9, 0, equal_nan=True)


def _variant(first: Mapping[str, str], now: Mapping[str, str], scratch: set[str]) -> str:
    """A hash of the settings that have changed. What the function changes itself is no setting."""
    changed = sorted(
        (path, now.get(path, ""))
        for path in {*first, *now}
        if first.get(path) != now.get(path)
        and not any(f"{path}/".startswith(f"{own}/") for own in scratch)
    )
    return digest(repr(changed).encode()) if changed else ""


def _figures(outcome: Outcome) -> pd.DataFrame:
    first = {"first": outcome.replicates.values[:, 0]} if outcome.replicates.values.shape[1] else {}
    table = pd.DataFrame({"estimate": outcome.estimate, "rows": outcome.lines.rows, **first})
    table.index = pd.MultiIndex.from_arrays(
        [outcome.lines.arm, outcome.lines.arm[outcome.lines.baseline], outcome.lines.label]
    )
    return table[~table.index.duplicated()]  # A permutation test has a baseline for each arm.


def _by_metric(outcomes: Sequence[Outcome]) -> dict[int, pd.DataFrame]:
    metrics = {own.metric for own in outcomes}
    return {m: pd.concat([_figures(own) for own in outcomes if own.metric == m]) for m in metrics}


def _agrees(piece: Piece, fresh: Mapping[int, pd.DataFrame]) -> bool:
    """Whether every figure that the piece has a value for comes out the same again."""
    for outcome in (own for own in piece.outcomes if own.metric in fresh):
        then, now = _figures(outcome).dropna(subset="estimate"), fresh[outcome.metric]
        names = [name for name in then if name in now and (name != "first" or not piece.run.start)]
        then, now = then[names], now.reindex(then.index)[names]
        noise = 1e-9 * np.nan_to_num(then.abs().max(), posinf=0)
        if not (np.isclose(now, then, 0, noise) | then.isna()).all(axis=None):
            return False
    return True


def _lacks_an_arm(outcome: Outcome, valued: pd.Index) -> bool:
    """Whether it has no estimate for an arm that has one now."""
    return bool(
        valued.isin(
            np.setdiff1d(outcome.lines.arm, outcome.lines.arm[~np.isnan(outcome.estimate)])
        ).any()
    )


def _prepare_calls(
    job: Job, checkpoint: Checkpoint, called: Sequence[int], fresh: Mapping[int, pd.DataFrame]
) -> None:
    """Remove what a function failed to give and may give now, and learn if it needs turns."""
    in_turns = any(getattr(own.statistic, "turn", "") for own in job.request.metrics)
    valued = {m: fresh[m].dropna(subset="estimate").index.unique(0) for m in called if m in fresh}
    needs_turns = (checkpoint.manifest or {}).get("in_turns", False)
    for piece in all_pieces(checkpoint):
        needs_turns |= piece.stored.get("calls") == "in turns"
        if any(
            _lacks_an_arm(own, valued[own.metric]) for own in piece.outcomes if own.metric in valued
        ):
            checkpoint.remove(piece.name)
        else:
            remove_failures(checkpoint, piece, called)
    if needs_turns and not in_turns:
        job.request = job.request.in_turns()
    is_alone = job.executor.threads == 1
    checkpoint.calls = (
        "in turns" if in_turns or needs_turns else "alone" if is_alone else "together"
    )


def remove_disturbed(checkpoint: Checkpoint) -> None:
    """A function's calls have been seen to disturb each other, so those on threads are void."""
    was_in_turns = (checkpoint.manifest or {}).get("in_turns", False)
    for piece in all_pieces(checkpoint):
        if piece.stored.get("calls", "alone" if was_in_turns else "together") == "together":
            checkpoint.remove(piece.name)
