"""An outcome as a piece holds it. The names in a format never follow those of the code."""

from dataclasses import replace
from typing import Any

from daskboot.inference.outcome import Outcome, Raised

_FORMAT_2 = {
    "metric": "metric",
    "label": "label",
    "label place": "place",
    "arm": "arm",
    "baseline line": "baseline",
    "estimate": "estimate",
    "replicates": "values",
    "rows": "rows",
    "missing rows": "missing",
    "items": "items",
    "draws": "draws",
    "items per draw": "ratio",
    "shares draws": "shares",
    "common units": "common",
    "magnitude": "magnitude",
    "notes": "notes",
    "support": "support",
    "replicate count": "count",
    "is exact": "exact",
    "summary columns": "facts",
    "standard error": "se",
    "replicate standard errors": "replicate_se",
    "correlations": "correlation",
    "influence": "influence",
    "lean": "lean",
    "projection": "projection",
    "carriers": "carriers",
    "cause of failure": "cause",
    "may recover": "may_recover",
    "error": "error",
}
"""From each stored name to the field of `Outcome`."""

_FORMAT_1 = {
    "metric": "metric",
    "label": "label",
    "place": "place",
    "arm": "arm",
    "baseline": "baseline",
    "estimate": "estimate",
    "values": "values",
    "rows": "rows",
    "missing": "missing",
    "items": "items",
    "draws": "draws",
    "ratio": "ratio",
    "shares": "shares",
    "common": "common",
    "magnitude": "magnitude",
    "notes": "notes",
    "support": "support",
    "count": "count",
    "exact": "exact",
    "facts": "facts",
    "se": "se",
    "replicate_se": "replicate_se",
    "correlation": "correlation",
    "influence": "influence",
    "lean": "lean",
    "projection": "projection",
    "error": "error",
}


def encode(outcome: Outcome) -> dict[str, Any]:
    stored = {name: getattr(outcome, field) for name, field in _FORMAT_2.items()}
    return stored | {"error": outcome.error and repr(outcome.error.error)}


def decode(stored: dict[str, Any], format: int) -> Outcome:
    names = _FORMAT_1 if format == 1 else _FORMAT_2
    outcome = Outcome(**{field: stored[name] for name, field in names.items()})
    # Format 1 does not say why replicates failed, so any may have done so by a passing fault.
    may_recover = outcome.may_recover or format == 1
    error = stored["error"] and Raised(RuntimeError(stored["error"]))
    return replace(outcome, error=error, may_recover=may_recover)
