"""A study's results as a picture: costs against size, and speed-up against workers."""

from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from daskboot.output.text import clip
from daskboot.plots.canvas import COLOURS, GREY, INK, Picture, say, style
from daskboot.study.results import ORDER, speed_ups
from daskboot.study.trial import MEMORY, OK, TIME

_LOOKS = {
    name: {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.2}
    for name, colour, marker in zip(ORDER, (*COLOURS, "#999999", INK), "osD^v<>*", strict=True)
}
_COSTS = {
    "wall_seconds": "Real time",
    "peak_memory": "Peak memory",
    "bytes_moved": "Moved between workers",
    "bytes_spilled": "Written to disk",
}
_MOST_LINES = 8


def draw_study(frame: pd.DataFrame) -> Figure:
    """A line of panels for each shape and kind of job, and one for the speed-ups."""
    frame = frame.astype(dict.fromkeys([*_COSTS, "rows", "sample_size"], float))
    lines, axis_label = _lines(frame)
    gains = list(speed_ups(frame).groupby("family", sort=False))
    costs = [name for name in _COSTS if name in list(_COSTS)[:2] or (frame[name] > 0).any()]
    if (frame["workers"] > 1).any() and "bytes_moved" not in costs:
        costs.insert(2, "bytes_moved")
    shown = lines[-_MOST_LINES:]
    with matplotlib.rc_context(style()):
        down = len(shown) + bool(gains)
        figure = Picture(figsize=(max(7.5, 3.3 * len(costs)), 0.6 + 2.8 * down))
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        strips = figure.subfigures(down, 1, squeeze=False)[:, 0]
        scales: dict[str, Axes] = {}
        for strip, (title, runs) in zip(strips, shown, strict=False):
            strip.suptitle(clip(title, 90), x=0.01, ha="left", fontsize=10, fontweight="bold")
            for at, cost in enumerate(costs):
                axes = strip.add_subplot(1, len(costs), at + 1, sharey=scales.get(cost))
                if _draw_cost(axes, runs, cost, axis_label):
                    scales[cost] = axes
        for at, (family, runs) in enumerate(gains):
            _draw_gain(strips[-1].add_subplot(1, max(2, len(gains)), at + 1), str(family), runs)
        if len(shown) < len(lines):
            figure.suptitle(f"The last {len(shown)} of {len(lines)} kinds of job", fontsize=10)
        names = [name for name in ORDER if name in set(frame["algorithm"])]
        key = [Line2D([], [], label=name, **_look(name)) for name in names]
        if frame["outcome"].isin([TIME, MEMORY]).any():
            key.append(Line2D([], [], color=GREY, marker="x", linestyle="", label="stopped"))
        figure.legend(handles=key, loc="outside lower center", ncols=len(key), columnspacing=1)
    return figure


def _look(algorithm: object) -> Any:
    return _LOOKS[str(algorithm)]


def _lines(frame: pd.DataFrame) -> tuple[list[tuple[Any, pd.DataFrame]], str]:
    """The runs for each line of panels, with a `size`, and what that size is."""
    rows = frame["rows"] * frame["n_strata"]
    if rows.nunique() == 1:
        frame = frame.assign(size=frame["n_strata"] * frame["sample_size"] * frame["n_resamples"])
        title = frame["shape"] + f": {rows.iloc[0]:,.0f} rows"
        return list(frame.groupby(title, sort=False)), "draws in all strata"
    whole = (frame["sample_size"] == frame["rows"]).all()
    titles = [
        f"{run.shape}: n = {'N' if whole else f'{run.sample_size:,.0f}'}, m = {run.n_resamples:,}"
        for run in frame.itertuples()
    ]
    lines = frame.assign(size=rows, title=titles).groupby("title", sort=False)
    return list(lines), "rows in all strata"


def _draw_cost(axes: Axes, runs: pd.DataFrame, cost: str, axis_label: str) -> bool:
    """Whether there was anything to draw."""
    finished = runs[(runs["outcome"] == OK) & (runs[cost] > 0)]
    limit = {"wall_seconds": (TIME, "time_limit"), "peak_memory": (MEMORY, "peak_memory")}
    outcome, height = limit.get(cost, ("", cost))
    stopped = runs[(runs["outcome"] == outcome) & (runs["runs"] > 0) & runs[height].notna()]
    if finished.empty and stopped.empty:
        say(axes, f"{_COSTS[cost]}: {'none' if (runs['outcome'] == OK).any() else 'no result'}")
        return False
    # Strata multiply the draws as well as the rows, so each count of them has its own line.
    several = runs.groupby("n_strata")["size"].nunique().min() > 1
    by = ["algorithm", "n_strata"] if several else ["algorithm"]
    for (name, *strata), own in finished.sort_values("size").groupby(by):
        faint = bool(strata) and strata[0] < runs["n_strata"].max()
        axes.plot(own["size"], own[cost], alpha=0.25 if faint else 1, **_look(name))
    for name, own in stopped.groupby("algorithm"):
        axes.plot(own["size"], own[height], "x", color=_look(name)["color"], markersize=7)
    axes.set(xscale="log", yscale="log", xlabel=axis_label)
    if several and runs["n_strata"].nunique() > 1:
        axes.set_xlabel(f"{axis_label} (faint: under {runs['n_strata'].max():,} strata)")
    axes.set_xlim(runs["size"].min() / 1.6, runs["size"].max() * 1.6)
    axes.set_title(_COSTS[cost], loc="left")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if cost == "peak_memory":
        axes.set_yscale("linear")
        axes.update_datalim([(runs["size"].min(), 0)])
    else:
        axes.yaxis.set_major_locator(_Decades())
    in_seconds = FuncFormatter(lambda seconds, _: f"{seconds:g} s")
    axes.yaxis.set_major_formatter(in_seconds if cost == "wall_seconds" else EngFormatter("B"))
    axes.xaxis.set_major_locator(_Decades())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    return True


class _Decades(LogLocator):
    """Powers of ten, with 2 and 5 between them where the axis is short."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(subs=(1, 2, 5) if vmax < 60 * vmin else (1,))
        return super().tick_values(vmin, vmax)


def _draw_gain(axes: Axes, family: str, runs: pd.DataFrame) -> None:
    counts = sorted(set(runs["workers"]))
    axes.plot(counts, [count / counts[0] for count in counts], ":", color=GREY)
    for name, own in runs.groupby("algorithm"):
        axes.plot(own["workers"], own["speed_up"], **_look(name))
    axes.set(xticks=counts, xlabel="workers (dotted: in proportion)", ylim=(0, None))
    axes.set_title(f"Speed-up on the largest workload: {clip(family, 30)}", loc="left")
    axes.grid(alpha=0.25)
