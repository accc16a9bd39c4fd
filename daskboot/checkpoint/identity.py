"""What a request must share with a checkpoint, by the names of the public arguments."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from daskboot.checkpoint.fingerprint import fingerprint
from daskboot.checkpoint.folder import Checkpoint
from daskboot.errors import DaskbootError
from daskboot.request import Request
from daskboot.request.record import KERNELS
from daskboot.statistics import Metric

_NOT_ARGUMENTS = ("metrics", "codings", "meanings", "doubtful_labels")


def open_checkpoint(
    folder: Any, request: Request, arguments: Mapping[str, Any]
) -> tuple[Checkpoint, Request]:
    """The checkpoint, and the request with its seed if the arguments had none."""
    if request.algorithm not in KERNELS:
        raise DaskbootError(
            f'The algorithm "{request.algorithm}" has no finished work to keep until its end. Use '
            '"auto", "opdy" or "a48", or leave out checkpoint.'
        )
    checkpoint = Checkpoint(folder)
    if checkpoint.manifest is not None and arguments.get("seed") is None:
        request = replace(request, seed=checkpoint.manifest["request"]["seed"])
    functions = tuple(_functions(arguments.get("statistic")))
    names = [field.name for field in fields(request) if field.name not in _NOT_ARGUMENTS]
    described = {name: _plain(getattr(request, name)) for name in names}
    described |= {
        "statistic": list(map(_described, request.metrics)),
        "scheme": request.scheme.name,
        "baseline": str(request.baseline),
        "function": fingerprint(functions),
    }
    if not request.scheme.sequential:  # A balanced replicate depends on how many there are.
        del described["n_resamples"]
    checkpoint.claim(described)
    checkpoint.functions = functions
    return checkpoint, request


def _described(metric: Metric) -> str:
    name, classes = metric.statistic.name, metric.statistic.classes
    positive = "" if classes is None or classes.positive is None else f" for {classes.positive}"
    return f"{metric.shown(name)}: {name} of {metric.name}{positive}"


def _functions(statistic: Any) -> list[Any]:
    if isinstance(statistic, Mapping | list | tuple):
        items = statistic.values() if isinstance(statistic, Mapping) else statistic
        return [function for item in items for function in _functions(item)]
    return [] if isinstance(statistic, str | None) else [statistic]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else fingerprint(value)
