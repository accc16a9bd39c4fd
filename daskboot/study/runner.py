"""A study from start to end: each shape, each workload, each algorithm."""

import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path

import dask
import pandas as pd
from dask.system import CPU_COUNT

from daskboot._version import __version__
from daskboot.caching import cached_property
from daskboot.clusters import cluster
from daskboot.clusters.lifetime import cleanup_stack
from daskboot.clusters.settings import ADDRESS
from daskboot.engine.graphs.progress import Progress
from daskboot.output.text import counted, printable
from daskboot.study.attached import Attached
from daskboot.study.design import StudyDesign, Workload
from daskboot.study.inputs import Input, Prices, own_input
from daskboot.study.isolated import Isolated
from daskboot.study.journal import Journal
from daskboot.study.results import results_frame
from daskboot.study.shapes import ClusterShape
from daskboot.study.trial import FAILED, MEMORY, OK, TIME, Bench, Record, Trial

_SHORT_SECONDS = 0.5
_SHORT_REPEATS = 3


def run_study(
    design: StudyDesign,
    shapes: Sequence[ClusterShape],
    folder: Path,
    progress: bool | None = None,
    on_result: Callable[[pd.DataFrame], None] | None = None,
) -> pd.DataFrame:
    """Run what `folder` has no result for. `on_result` gets all the results so far."""
    study = _Study(design, Journal(folder), len(shapes), Progress(progress).enabled, on_result)
    for shape in shapes:
        with cleanup_stack() as stack:
            study.run_on(_LazyShape(shape, study.journal, stack, study.tell))
    return results_frame(study.records)


class _LazyShape:
    """A shape, which is started only if something has to run on it."""

    def __init__(
        self, shape: ClusterShape, journal: Journal, stack: ExitStack, tell: Callable[[str], None]
    ) -> None:
        self.shape, self._journal, self._stack, self._tell = shape, journal, stack, tell

    @cached_property
    def bench(self) -> Bench:
        shape = self.shape
        if shape.isolated:
            return self._stack.enter_context(closing(Isolated(shape)))
        client = shape.client or self._stack.enter_context(cluster(**shape.arguments))
        return Attached(client, shape.kind != ADDRESS, shape.arguments.get("workers"))

    @cached_property
    def prices(self) -> Prices:
        return Prices(self._journal.folder, self.bench.client, self._tell)

    def describe(self) -> Record:
        """Called before each run, so saved results can be shown on any machine."""
        if self.shape.isolated:
            self._journal.require({"machine": {"host": platform.node(), "cores": CPU_COUNT}})
        description = self.bench.describe()
        self._journal.require({self.shape.name: description})
        return description


class _Study:
    def __init__(
        self,
        design: StudyDesign,
        journal: Journal,
        shapes: int,
        talks: bool,
        on_result: Callable[[pd.DataFrame], None] | None,
    ) -> None:
        self._design, self.journal, self._shapes = design, journal, shapes
        self._talks, self._on_result = talks, on_result
        self._own: Input | None = None
        self.records: list[Record] = []
        request = design.own[1] if design.own else None
        journal.require(
            {
                "config": _engine_config(),
                "time_limit": design.time_limit,
                "repeats": design.repeats,
                "seed": design.seed,
                "columns": request and [*request.by, *request.columns],
            }
        )
        self._other_versions = journal.other_versions(
            {"daskboot": __version__, "dask": version("dask")}
        )
        # A run that failed may have met a passing fault, so it gets another try.
        journal.runs = [run for run in journal.runs if run["outcome"] != FAILED]
        if journal.runs:
            saved = counted(len(journal.runs), "result")
            self.tell(f"Resuming from {saved} in {journal.folder}", always=on_result is not None)

    def tell(self, line: str, always: bool = False) -> None:
        if self._talks or always:
            print(printable(line), file=sys.stderr, flush=True)

    def run_on(self, target: _LazyShape) -> None:
        design = self._design
        if design.own and self._own is None:
            self._own = own_input(*design.own, target.bench.client)
            self.journal.require({"data fingerprint": self._own.fingerprint})
        workloads = design.workloads([self._own.size] if self._own else design.tables)
        total = self._shapes * len(workloads) * len(design.algorithms)
        for workload in workloads:
            for algorithm in design.algorithms:
                name = {"shape": target.shape.name, "algorithm": algorithm}
                earlier = [run for run in self.journal.runs if run.items() >= name.items()]
                if saved := [run for run in earlier if _workload_of(run) == workload]:
                    self.records.append(saved[0])
                    continue
                record = _skipped(workload, earlier) or self._measure(target, workload, algorithm)
                record |= name | asdict(workload)
                self.journal.add(record)
                self.records.append(record)
                if self._on_result:
                    self._on_result(results_frame(self.records))
                ok = record["outcome"] == OK
                result = f"{record['wall_seconds']:.3g} s" if ok else record["note"]
                self.tell(
                    f"[{len(self.records)}/{total}] {target.shape.name}: {workload}, "
                    f"{algorithm}: {result}"
                )

    def _measure(self, target: _LazyShape, workload: Workload, algorithm: str) -> Record:
        design = self._design
        description, table = target.describe(), self._own or target.prices.input(workload)
        trial = Trial(table, workload, algorithm, design.seed, design.time_limit)
        runs = [target.bench.run(trial)]
        short = runs[0].get("wall_seconds", 0) < _SHORT_SECONDS
        wanted = design.repeats or (_SHORT_REPEATS if short else 1)
        while runs[-1]["outcome"] == OK and len(runs) < wanted:
            runs.append(target.bench.run(trial))
        kept = runs[-1]
        if kept["outcome"] == OK:
            kept = sorted(runs, key=lambda run: run["wall_seconds"])[len(runs) // 2]
        return (
            kept
            | description
            | {
                "cluster": target.shape.kind,
                "data": design.own[0].name if design.own else "prices",
                "time_limit": design.time_limit,
                "runs": len(runs),
                "note": "; ".join(filter(None, [kept["note"], table.note, self._other_versions])),
            }
        )


def _workload_of(record: Record) -> Workload:
    return Workload(**{field.name: record[field.name] for field in fields(Workload)})


def _skipped(workload: Workload, earlier: Sequence[Record]) -> Record | None:
    """The record of a run that need not be made, because a smaller one broke a limit."""
    for run in earlier:
        if run["outcome"] in (TIME, MEMORY) and run["runs"] and workload.covers(_workload_of(run)):
            note = f"not run, as it exceeded the {run['outcome']} limit on {_workload_of(run)}"
            return run | {"runs": 0, "peak_memory": None, "note": note}
    return None


def _engine_config() -> Record:
    """The entries of Dask's config that can change a time."""
    config = dict(dask.config.get("daskboot", {}))
    config.pop("timeout", None)
    return config
