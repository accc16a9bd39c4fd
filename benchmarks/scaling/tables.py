"""The tables and pictures of docs/scaling.md, from its data files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.report import figure, markdown, replace_section
from daskboot.errors import format_bytes
from daskboot.study.report import MARKS
from daskboot.study.results import ORDER, SIZES, slopes

PAPERS = [name for name in ORDER if name not in ("opdy", "auto")]
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def write(data: Path, page: Path) -> None:
    for table in (grid, ranking, billion, tenfold, workers, beyond, model):
        replace_section(page, table.__name__, markdown(pd.DataFrame(table(data))))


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


def _ratio(run: Any) -> str:
    if run.outcome != "ok":
        return MARKS[run.outcome] + ("" if run.runs else r"\*")
    return f"{run.wall_ratio:.{1 if run.wall_ratio < 10 else 0}f}"


def grid(data: Path) -> Any:
    paper = _read(data, "opdyke-2010").set_index(SIZES)
    for (m, strata, rows), cell in _read(data, "grid").groupby(["n_resamples", "n_strata", "rows"]):
        runs = {run.algorithm: run for run in cell.itertuples()}
        theirs = paper.loc[rows, strata, m, m]
        yield {
            "N": _count(rows),
            "Strata": strata,
            "n = m": _count(m),
            "`opdy`": f"{runs['opdy'].wall_seconds:.2f} s",
            **{f"`{a}`": f"{_ratio(runs[a])} ({theirs[f'wall_{a}']})" for a in PAPERS},
            "`auto`": _ratio(runs["auto"]),
        }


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
        line = {
            "Base": base,
            "Algorithm": f"`{name}`",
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


def _table(run: Any) -> str:
    order = ", interleaved" if run.interleaved else ""
    n = "N" if run.sample_size == run.rows else _count(run.sample_size)
    return f"{_count(run.n_strata)} × {_count(run.rows)}{order}, n = {n}"


def beyond(data: Path) -> Any:
    for run in _read(data, "beyond").itertuples():
        yield {
            "Strata × rows": _table(run),
            "Algorithm": f"`{run.algorithm}`",
            "Tasks to count": f"{run.first_tasks:,}",
            "Tasks to resample": f"{run.second_tasks:,}",
            "First graph": f"{run.first_graph_seconds:.2f} s",
            "Census": f"{run.census_seconds:.2f} s",
            "Plan and second graph": f"{run.second_graph_seconds:.2f} s",
        }


def model(data: Path) -> Any:
    """T(W) = G + max(τK, C/W), with C scaled from runs on one core, for m = 2,000."""
    reading, drawing = _read(data, "billion").itertuples()
    per_row = reading.wall_seconds / reading.rows
    per_draw = (drawing.wall_seconds - reading.wall_seconds) / drawing.rows / drawing.n_resamples
    many = max(_read(data, "tenfold").itertuples(), key=lambda run: run.n_strata)
    per_replicate = many.wall_seconds / many.n_strata / many.n_resamples
    for run in _read(data, "beyond").itertuples():
        if run.algorithm != "auto" or (run.n_strata > 1 and run.rows != many.rows):
            continue
        work = per_row * run.rows + per_draw * run.sample_size * 2000
        work = work if run.n_strata == 1 else per_replicate * run.n_strata * 2000
        building = run.first_graph_seconds + run.census_seconds + run.second_graph_seconds
        scheduling = (run.first_tasks + run.second_tasks) * run.scheduler_microseconds / 1e6
        yield {
            "Strata × rows": _table(run),
            "C": _seconds(work),
            "G": _seconds(building),
            "τK": _seconds(scheduling),
            "Workers that help, C/τK": f"{work / scheduling:,.0f}",
            **{
                f"T({w:,})": _seconds(building + max(scheduling, work / w)) for w in (10, 100, 1000)
            },
        }
