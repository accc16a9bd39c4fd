"""The tables and pictures of the pages on scaling, from their data files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.report import figure, markdown, replace_section
from daskboot.errors import format_bytes
from daskboot.study.results import ORDER, SIZES, slopes

PAPERS = [name for name in ORDER if name not in ("opdy", "auto")]
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def write(data: Path, docs: Path) -> None:
    pages = {
        "scaling.md": (ranking, billion, tenfold, workers),
        "many-workers.md": (passes, functions, interleaved, simulation),
        "checkpoints.md": (stops,),
    }
    for page, tables in pages.items():
        for table in tables:
            with suppress(FileNotFoundError):  # A part that has not been run keeps its table.
                replace_section(docs / page, table.__name__, markdown(pd.DataFrame(table(data))))


def pictured(data: Path) -> dict[str, pd.DataFrame]:
    sizes = _read(data, "workers")
    return {"grid": _read(data, "grid"), "workers": sizes[sizes["n_strata"] > 1]}


def _read(data: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(data / f"scaling-{name}.csv")


def _count(number: float) -> str:
    power = round(np.log10(number))
    return (
        "10" + str(power).translate(_SUPERSCRIPTS)
        if number == 10**power > 1000
        else f"{number:,.0f}"
    )


def _seconds(value: float) -> str:
    return f"{figure(value)} s"


def ranking(data: Path) -> Any:
    """Geometric means over the cells in which every algorithm finished, here and in the paper."""
    frame = _read(data, "grid")
    ours = frame.pivot(index=SIZES, columns="algorithm", values="wall_ratio")
    paper = _read(data, "opdyke-2010").set_index(SIZES)[[f"wall_{name}" for name in PAPERS]]
    paper = paper.apply(pd.to_numeric, errors="coerce").set_axis(PAPERS, axis=1).assign(opdy=1.0)
    common = ours.dropna().index.intersection(paper.dropna().index)
    here, there = (np.exp(np.log(side.loc[common]).mean()) for side in (ours, paper))
    fits = slopes(frame).set_index("algorithm")
    for name, ratio in here.sort_values().items():
        runs = frame[(frame["algorithm"] == name) & (frame["outcome"] == "ok")]
        yield {
            "Algorithm": f"`{name}`",
            f"Ratio here ({len(common)} cells)": f"{ratio:.1f}",
            "In the paper": f"{there[name]:.1f}" if name in there else "",
            "Finished here": len(runs),
            "Finished there": paper[name].count() if name in paper else "",
            "Slope (R²)": f"{fits['slope'][name]:.2f} ({fits['r_squared'][name]:.2f})",
            "Most memory": format_bytes(runs["peak_memory"].max()),
            "Most on disk": format_bytes(runs["bytes_spilled"].max()),
        }


def billion(data: Path) -> Any:
    for run in _read(data, "billion").itertuples():
        yield {
            "n": _count(run.sample_size),
            "m": _count(run.n_resamples),
            "Time": _seconds(run.wall_seconds),
            "Peak memory": format_bytes(run.peak_memory),
            "Tasks": f"{run.tasks:,}",
            "SE over σ/√n": f"{run.se_ratio:.3f}",
        }


def tenfold(data: Path) -> Any:
    for (base, name), cell in _read(data, "tenfold").groupby(["base", "algorithm"], sort=False):
        first, *grown = cell.itertuples()
        if name != "auto":
            continue
        line = {
            "Base": base,
            "Time, memory": f"{_seconds(first.wall_seconds)}, {format_bytes(first.peak_memory)}",
        }
        for run in grown:
            factors = run.wall_seconds / first.wall_seconds, run.peak_memory / first.peak_memory
            line[f"10 × {run.tenfold.removeprefix('n_')}"] = "×{:.1f}, ×{:.2f}".format(*factors)
        yield line


def workers(data: Path) -> Any:
    frame = pd.concat([_read(data, "workers"), _read(data, "link")])
    for (_, name), cell in frame[frame["rows"] >= 10**6].groupby(["rows", "algorithm"], sort=False):
        one, two, linked = cell.itertuples()
        yield {
            "Algorithm": f"`{name}`" + (", n = N" if one.sample_size == one.rows else ""),
            "1 worker": _seconds(one.wall_seconds),
            "2 workers": _seconds(two.wall_seconds),
            "Speed-up": f"{one.wall_seconds / two.wall_seconds:.2f}",
            "Over the link": _seconds(linked.wall_seconds),
            "Moved there": format_bytes(linked.bytes_moved),
        }


def passes(data: Path) -> Any:
    ways = {
        "footers": "Counts from the footers",
        "counted": "Counted, because of a `where`",
        "checkpoint": "With a checkpoint",
    }
    for run in _read(data, "passes").itertuples():
        yield {"Run": ways[run.way], "Tasks": run.tasks, "Time": _seconds(run.wall_seconds)}


def functions(data: Path) -> Any:
    for run in _read(data, "functions").itertuples():
        yield {
            "Work": run.work.capitalize(),
            "Calls": f"{run.calls:,}",
            "Each": f"{run.call_seconds:g} s",
            "Workers × threads": f"{run.workers} × {16 // run.workers}"
            if run.workers
            else "Threads",
            "Time": _seconds(run.wall_seconds),
            "Speed-up": f"{run.serial_seconds / run.wall_seconds:.1f}",
        }


def interleaved(data: Path) -> Any:
    for run in _read(data, "interleaved").itertuples():
        yield {
            "Rows": f"{run.rows:,}",
            "Peak memory": format_bytes(run.peak_memory),
        }


def stops(data: Path) -> Any:
    for run in _read(data, "stops").itertuples():
        yield {
            "Work": run.work,
            "Without a checkpoint": _seconds(run.plain_seconds),
            "With one": _seconds(run.whole_seconds),
            "Added by each stop": _seconds(run.seconds_per_stop),
        }


def simulation(data: Path) -> Any:
    """Beside each simulated time, the model's: T = G + max(τK, C/W)."""
    for run in _read(data, "simulation").itertuples():
        n = "N" if run.sample_size == run.rows else _count(run.sample_size)
        scheduling = run.tasks * run.scheduler_microseconds / 1e6
        model = run.client_seconds + max(scheduling, run.work_seconds / run.workers)
        yield {
            "Strata × rows": f"{_count(run.n_strata)} × {_count(run.rows)}, n = {n}",
            "W": f"{run.workers:,}",
            "K": f"{run.tasks:,}",
            "C": _seconds(run.work_seconds),
            "G": _seconds(run.client_seconds),
            "τK": _seconds(scheduling),
            "Model": _seconds(model),
            "Simulated": _seconds(run.wall_seconds),
        }
