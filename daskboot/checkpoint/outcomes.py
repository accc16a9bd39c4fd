"""An outcome as a piece holds it. The names in a format never follow those of the code."""

from collections import defaultdict
from operator import attrgetter
from typing import Any

from daskboot.inference.outcome import Evidence, Lines, Outcome, Raised, Replicates

_NAMES = {
    "metric": ("metric", "metric"),
    "estimate": ("estimate", "estimate"),
    "se": ("se", "standard error"),
    "influence": ("influence", "influence"),
    "lines.label": ("label", "label"),
    "lines.place": ("place", "label place"),
    "lines.arm": ("arm", "arm"),
    "lines.baseline": ("baseline", "baseline line"),
    "lines.rows": ("rows", "rows"),
    "lines.missing": ("missing", "missing rows"),
    "lines.items": ("items", "items"),
    "lines.draws": ("draws", "draws"),
    "lines.ratio": ("ratio", "items per draw"),
    "lines.shares": ("shares", "shares draws"),
    "lines.common": ("common", "common units"),
    "lines.count": ("count", "replicate count"),
    "lines.exact": ("exact", "is exact"),
    "lines.facts": ("facts", "summary columns"),
    "replicates.values": ("values", "replicates"),
    "replicates.errors": ("replicate_se", "replicate standard errors"),
    "replicates.correlation": ("correlation", "correlations"),
    "replicates.projection": ("projection", "projection"),
    "replicates.cause": (None, "cause of failure"),
    "replicates.may_recover": (None, "may recover"),
    "replicates.incomplete": (None, "lack nested resamples"),
    "evidence.notes": ("notes", "notes"),
    "evidence.support": ("support", "support"),
    "evidence.magnitude": ("magnitude", "magnitude"),
    "evidence.lean": ("lean", "lean"),
    "evidence.carriers": (None, "carriers"),
}
"""For each field of an `Outcome`, its name in format 1, if that has it, and in format 2."""


def encode(outcome: Outcome) -> dict[str, Any]:
    stored = {names[-1]: attrgetter(field)(outcome) for field, names in _NAMES.items()}
    return stored | {"error": outcome.error and repr(outcome.error.error)}


def decode(stored: dict[str, Any], format: int) -> Outcome:
    # Format 1 does not say why replicates failed, so any may have done so by a passing fault.
    records = defaultdict[str, dict[str, Any]](dict, replicates={"may_recover": True})
    for path, names in _NAMES.items():
        if (name := names[format - 1]) is not None:
            record, _, field = path.rpartition(".")
            records[record][field] = stored[name]
    return Outcome(
        lines=Lines(**records["lines"]),
        replicates=Replicates(**records["replicates"]),
        evidence=Evidence(**records["evidence"]),
        error=stored["error"] and Raised(RuntimeError(stored["error"])),
        **records[""],
    )
