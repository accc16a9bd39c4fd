"""Estimates and their intervals across strata."""

import math

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from daskboot.arrays import Array
from daskboot.output import digits
from daskboot.output.report import Report, group_codes, label
from daskboot.output.text import clip
from daskboot.plots import canvas

_MOST_NAMED = 60
_NAMED_WHEN_CROWDED = 25
_MOST_MEASURES = 9
_LONGEST_NAME = 40


def draw_forest(report: Report, figure: Figure) -> None:
    summary = report.summary
    strata = group_codes(summary, report.keys)
    measures = group_codes(summary, ["column", "statistic"])
    firsts = summary.iloc[np.unique(strata, return_index=True)[1]]
    count, shown = len(firsts), min(int(measures.max()) + 1, _MOST_MEASURES)
    remarks = canvas.first_of(shown, int(measures.max()) + 1, "statistics")

    # Too many to name one by one are easier to read in order of size.
    order = named = np.arange(count)
    if count > _MOST_NAMED:
        estimates = np.full(count, np.nan)
        estimates[strata[measures == 0]] = summary["estimate"].to_numpy(float)[measures == 0]
        order = np.argsort(estimates, kind="stable")
        named = np.linspace(0, count - 1, _NAMED_WHEN_CROWDED).round().astype(int)
        by = "the first panel's estimate" if shown > 1 else "estimate"
        remarks.append(f"In order of {by}; {len(named)} of {count:,} are named")
    places = np.argsort(order)[strata]
    names = [
        clip(name, _LONGEST_NAME) for name in report.names(firsts.iloc[order[named]], report.keys)
    ]

    kinds = list(summary["interval"].unique()) if "interval" in summary else [""]
    across = min(shown, 3)
    down = math.ceil(shown / across)
    height = 7 if count > _MOST_NAMED else 0.6 + count * (0.16 + 0.08 * len(kinds))
    width = max(7, 3.2 * across + 0.075 * max(map(len, names)))
    canvas.resize(figure, width, 1.2 + down * height)
    for at in range(shown):
        axes = figure.add_subplot(down, across, at + 1)
        _draw_panel(axes, report, summary[measures == at], places[measures == at], kinds, count)
        axes.set_ylim(count - 0.5 + count / 100, -0.5 - count / 100)
        axes.set_yticks(named, names if at % across == 0 else [""] * len(names), parse_math=False)
        if at % across == 0 and count > 2:
            axes.set_ylabel(clip(", ".join(map(label, report.keys)), _LONGEST_NAME))
    canvas.finish(figure, report, remarks, _key(report, kinds))


def _draw_panel(
    axes: Axes, report: Report, rows: pd.DataFrame, places: Array, kinds: list[str], count: int
) -> None:
    crowded = count > _MOST_NAMED
    estimate = rows["estimate"].to_numpy(float)
    low, high = _limits(rows)
    null = [1.0 if report.options.get("contrast") == "ratio" else 0.0] if report.compares else []
    left, right = _span(np.concatenate([estimate, low, high, null]))
    for place in null:
        axes.axvline(place, color=canvas.GREY, linewidth=0.8, linestyle="--")

    for at, kind in enumerate(kinds):
        own = (rows["interval"] == kind).to_numpy() if kind else np.ones(len(rows), bool)
        y = places[own] + (at - (len(kinds) - 1) / 2) * 0.7 / len(kinds)
        colour = canvas.COLOURS[at % len(canvas.COLOURS)]
        # One broken line draws 100,000 intervals far faster than as many artists would.
        ends = np.column_stack([low[own], high[own], np.full(len(y), np.nan)]).clip(left, right)
        thickness = float(np.clip(250 / count / len(kinds), 0.3, 1.8))
        # As vectors, that many would make a PDF or SVG too heavy to open.
        raster = count > 2000
        axes.plot(ends.ravel(), y.repeat(3), color=colour, linewidth=thickness, rasterized=raster)
        size = 1.5 if crowded else 4
        axes.plot(estimate[own], y, "o", color=canvas.INK, ms=size, mew=0, rasterized=raster)
        for limit, edge, arrow in ((low, left, "<"), (high, right, ">")):
            open_ended = y[np.isinf(limit[own])]
            if len(open_ended) and not crowded:
                axes.plot([edge] * len(open_ended), open_ended, arrow, c=colour, clip_on=False)

    if not crowded:
        _annotate(axes, rows, places)
    axes.set_xlim(left, right)
    axes.set_xlabel(canvas.measure(report, rows["column"].iloc[0], rows["statistic"].iloc[0]))
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x", color="#E6E6E6")
    axes.tick_params(axis="y", length=3 if crowded else 0)


def _limits(rows: pd.DataFrame) -> tuple[Array, Array]:
    if "ci_low" in rows:
        return rows["ci_low"].to_numpy(float), rows["ci_high"].to_numpy(float)
    error = rows.get("std_error", np.nan)
    return (rows["estimate"] - error).to_numpy(float), (rows["estimate"] + error).to_numpy(float)


def _span(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    margin = max((high - low) * 0.06, abs(high) * 1e-12) if high > low else abs(low) / 10 or 1
    return low - margin, high + margin


def _annotate(axes: Axes, rows: pd.DataFrame, places: Array) -> None:
    """Put p-values, and a pointer to any note, in the right margin."""
    for place, own in rows.groupby(places):
        asides = [f"p = {digits.probability(p)}" for p in own.get("p_value", ()) if not np.isnan(p)]
        asides += ["see its note"] if own["note"].any() else []
        if asides:
            where = axes.get_yaxis_transform()
            axes.text(1.02, place, ", ".join(asides), va="center", size=8, transform=where)


def _key(report: Report, kinds: list[str]) -> list[Artist]:
    names = {
        "bootstrap": [f"{kind} interval" for kind in kinds],
        "jackknife": ["± one standard error"],
    }.get(report.method, [])
    dot = Line2D([], [], color=canvas.INK, marker="o", ms=4, linestyle="", label="estimate")
    lines = zip(names, canvas.COLOURS, strict=False)
    return [dot, *(Line2D([], [], color=colour, label=name) for name, colour in lines)]
