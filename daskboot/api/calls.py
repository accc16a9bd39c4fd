"""What the public functions share: opening the data, running the job, making the result."""

import os
import pickle
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from daskboot._version import __version__
from daskboot.api.format_1 import load_format_1
from daskboot.api.pickling import dumps
from daskboot.arrays import Array
from daskboot.baselines import run_algorithm
from daskboot.checkpoint import Checkpoint
from daskboot.checkpoint.identity import open_checkpoint
from daskboot.engine.collect import Collected, raise_function_errors
from daskboot.engine.graphs.executor import Executor, own_memory
from daskboot.engine.job import Job
from daskboot.engine.table.levels import with_levels
from daskboot.engine.whole.auxiliary import auxiliary_reading
from daskboot.errors import DaskbootError, DaskbootWarning, format_bytes
from daskboot.inference.warned import warnings_once
from daskboot.io import Source, open_source, without_secrets
from daskboot.io.file_source import FileSource
from daskboot.output.replicates import ReplicateTable
from daskboot.request import Method, Request, make_request
from daskboot.result import Result
from daskboot.settings import setting

_TABLES = ("data", "auxiliary")
"""An iterator here is an open file."""


@dataclass(frozen=True)
class Call:
    """Checked arguments. No rows have been read."""

    source: Source
    auxiliary: Sequence[Source]
    request: Request
    checkpoint: Checkpoint | None = None

    def job(self, client: Any, progress: bool | None) -> Job:
        executor = Executor(client, progress)
        request = with_levels(self.source, self.request, executor, self.checkpoint)
        return Job(self.source, self.auxiliary, request, executor, self.checkpoint)


def check(method: Method, data: Any, **arguments: Any) -> Call:
    """Raise what a wrong request would, with no heavy work. Takes the method's own arguments."""
    if arguments.pop("progress", None) not in (None, True, False):
        raise DaskbootError("progress must be True, False or None.")
    arguments.pop("client", None)
    hits, folder = arguments.pop("hits", False), arguments.pop("checkpoint", None)
    source = open_source(data, arguments.pop("where", None))
    auxiliary = [open_source(item) for item in _data_sets(arguments.pop("auxiliary", ()))]
    request = make_request(method, source, auxiliary=auxiliary, **arguments)
    for extra in auxiliary:
        auxiliary_reading(extra, request)
    if hits and request.scheme.rearranges:
        raise DaskbootError(
            f"hits counts how often each row is drawn, which does not describe a resample under "
            f"{request.scheme.name}. Leave out hits."
        )
    if request.scheme.relabels(request) is not None and (hits or "rows" not in request.reads):
        raise DaskbootError(
            "relabel numbers the copies of a unit for a function, or for resamples without hits. "
            "Nothing here would see those numbers, so leave it out."
        )
    if folder is None:
        return Call(source, auxiliary, request)
    checkpoint, request = open_checkpoint(folder, request, arguments)
    return Call(source, auxiliary, request, checkpoint)


def _data_sets(auxiliary: Any) -> list[Any]:
    if auxiliary is None:
        return []
    several = isinstance(auxiliary, list | tuple) and not (
        auxiliary and isinstance(auxiliary[0], Number)
    )
    return list(auxiliary) if several else [auxiliary]


def run(method: Method, arguments: Mapping[str, Any]) -> Result:
    """Carry out a call of `bootstrap`, `permutation_test` or `jackknife`."""
    arguments = _listed(arguments)
    call = check(method, **arguments)
    request = call.request
    job = call.job(arguments["client"], arguments["progress"])
    with job.executor.releasing(), warnings_once() if "rows" in request.reads else nullcontext():
        keep = job.replicate_count <= setting("keep-replicates")
        parts = run_algorithm(job, keep)
    raise_function_errors(parts)
    collected = Collected(parts, job.index, request)
    summary = collected.summary()
    _warn(summary, collected.keys, np.flatnonzero(collected.lines["note"] != ""))
    return Result(
        summary,
        collected.keys,
        None if method == "jackknife" else request.seed,
        _options(call, arguments, job.index.baseline),
        collected.replicates()
        if keep
        else _Redraw(
            call, _repeatable(call, arguments), _fingerprint(summary), job.executor.client
        ),
    )


def _fingerprint(summary: pd.DataFrame) -> Array:
    """Figures that other replicates, or other data, would not give."""
    names = ["estimate", "std_error" if "std_error" in summary else "p_value"]
    figures: Array = summary[names].to_numpy(copy=True)
    return figures


def _listed(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with generators spelt out, since a pickle needs them a second time."""
    return {
        name: list(value) if isinstance(value, Iterator) and name not in _TABLES else value
        for name, value in arguments.items()
    }


def _repeatable(call: Call, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments that give the same result again, whatever the caller then does to its lists."""

    def kept(given: Any, source: Source | None) -> Any:
        if isinstance(source, FileSource):
            return source
        return copy(given) if isinstance(given, list | dict) else given

    own = {name: kept(v, call.source if name == "data" else None) for name, v in arguments.items()}
    own["seed"] = call.request.seed
    if call.auxiliary:
        own["auxiliary"] = list(map(kept, _data_sets(arguments["auxiliary"]), call.auxiliary))
    del own["client"], own["progress"], own["checkpoint"]
    return own


@dataclass(frozen=True)
class _Redraw:
    """Draws the replicates again from the seed, when there were too many to keep."""

    call: Call
    arguments: Mapping[str, Any]
    fingerprint: Array
    client: Any = None

    def __call__(self) -> ReplicateTable:
        running = self.client is not None and self.client.status == "running"
        call = self.call
        if call.checkpoint is not None and not call.checkpoint.is_there:
            call = replace(call, checkpoint=None)
        job = call.job(self.client if running else None, None)
        with job.executor.releasing():
            return self._replicates(job)

    def _replicates(self, job: Job) -> ReplicateTable:
        size = 24 * job.replicate_count
        if size > own_memory():
            raise DaskbootError(
                f"All the replicates would need {format_bytes(size)} here. Run again on the strata "
                "that you want, with the same seed: they get the same replicates."
            )
        collected = Collected(run_algorithm(job, True), job.index, job.request)
        found, expected = _fingerprint(collected.summary()), self.fingerprint
        noise = 1e-9 * np.abs(np.where(np.isfinite(expected), expected, 0)).max(1, keepdims=True)
        if found.shape != expected.shape or not np.allclose(found, expected, 0, noise, True):
            raise DaskbootError(
                "The replicates were too many to keep, and drawing them again gave others: the "
                "data or the function has changed since, or an upgrade has corrected this result "
                "(see docs/upgrading.md). Run the call again."
            )
        return collected.replicates()

    def pickled(self) -> bytes:
        method = self.call.request.method
        return dumps({"method": method, "arguments": self.arguments, "figures": self.fingerprint})


def redraw_pickled(format: int, stored: bytes) -> ReplicateTable:
    """The replicates of a result that was pickled without them."""
    saved = load_format_1(stored) if format == 1 else pickle.loads(stored)
    return _Redraw(check(saved["method"], **saved["arguments"]), {}, saved["figures"])()


def _warn(summary: pd.DataFrame, keys: Sequence[Hashable], noted: Array) -> None:
    if len(noted):
        first = summary.iloc[noted[0]]
        place = f" ({', '.join(f'{key}={first[key]}' for key in keys)})" if keys else ""
        warnings.warn(
            f"{len(noted):,} of {len(summary):,} rows of the summary have a note. "
            f"The first{place}: {first['note']}.",
            DaskbootWarning,
            stacklevel=4,
        )


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, str | int | float | None) else str(value)


def _options(call: Call, arguments: Mapping[str, Any], baseline: Any) -> dict[str, Any]:
    """The arguments as they were understood, to be saved with the result."""
    request, data = call.request, arguments["data"]
    understood = vars(replace(request, baseline=baseline)) | {
        "columns": list(dict.fromkeys(request.columns)),
        "statistic": list(dict.fromkeys(m.key or m.statistic.name for m in request.metrics)),
        "interval": request.intervals,
        "scheme": "iid"
        if request.method == "permutation_test" and not request.scheme.unit_columns
        else request.scheme.name,
        "within": () if request.scheme.has_domains else request.within,
        "auxiliary": [source.name for source in call.auxiliary],
        "where": arguments["where"],
        "positive": arguments["positive"],
        "data": without_secrets(os.fspath(data))
        if isinstance(data, str | os.PathLike)
        else list(call.source.paths) or call.source.name,
    }
    options = {name: _plain(understood[name]) for name in arguments if name in understood}
    if request.metrics[0].key is not None:
        options["metrics"] = [f"{m.statistic.name} of {m.name}" for m in request.metrics]
    return {"method": request.method, "version": __version__} | options
