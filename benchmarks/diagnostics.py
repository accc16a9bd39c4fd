"""Whether every interval covers or carries a note.

python -m benchmarks.diagnostics          the held-out study; rewrites its tables in the docs
python -m benchmarks.diagnostics --tune   searches for thresholds, on the other distributions
python -m benchmarks.diagnostics --cost   what they add to the race's processor time
"""

import argparse
import itertools
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import daskboot as db
from benchmarks import cases  # noqa: F401  It enters its workloads.
from benchmarks.contest import CASES
from benchmarks.designs import HELD_OUT, TUNING, designs
from benchmarks.report import DOCS, markdown, replace_section
from daskboot.inference import assess, summary
from daskboot.inference.diagnostics import coverage, evidence, findings, verdict
from daskboot.inference.diagnostics.examination import Examined

RESAMPLES = 999
MOST_SILENT, GOOD_COVERAGE, MOST_NOTED, ENOUGH_ITEMS = 0.10, 0.935, 0.05, 50
RACES = ["hundred_rows", "many_strata", "mean_million", "median", "conversions", "paper"]
RACES += ["function", "stationary", "permutation"]
CELL = ["kind", "law", "items", "statistic", "interval"]
CACHE = Path(tempfile.gettempdir()) / "daskboot-tuning.parquet"


def intervals(design, seed):
    """A row for each data set, statistic and interval. The data sets are one call's strata."""
    columns = design.make(np.random.default_rng(seed))
    shape = columns["x"].shape
    columns["set"] = np.arange(shape[0])[:, None]
    frame = pd.DataFrame({name: np.broadcast_to(c, shape).ravel() for name, c in columns.items()})
    found = db.bootstrap(
        frame,
        statistic=design.statistic or list(design.truths),
        by="set",
        interval=design.intervals,
        n_resamples=RESAMPLES,
        seed=seed,
        progress=False,
        **{"columns": "x"} | design.options,
    ).summary
    truth = found["statistic"].map({getattr(s, "__name__", s): t for s, t in design.truths.items()})
    missed = ~((found["ci_low"] <= truth + 1e-12) & (truth - 1e-12 <= found["ci_high"]))
    notes = {"noted": found["note"] != "", "advised": found["note"].str.contains('"studentized"')}
    found = found[["set", "statistic", "interval"]].assign(missed=missed, **notes)
    found = found[truth.notna()]
    return found.assign(kind=design.kind, law=design.law, items=design.items)


def cells(found):
    table = found.assign(silent=found["missed"] & ~found["noted"], covers=~found["missed"])
    table = table.groupby(CELL, sort=False)[["covers", "silent", "noted"]].mean().reset_index()
    good = (table["covers"] >= GOOD_COVERAGE) & (table["items"] >= ENOUGH_ITEMS)
    return table.assign(
        good=good,
        too_silent=table["silent"] > MOST_SILENT,
        too_noisy=good & (table["noted"] > MOST_NOTED),
    )


def with_evidence(design, seed):
    """The intervals with the thresholds switched off, and the evidence that those would judge."""
    seen = []

    class Recorded(verdict.Verdict):
        def __init__(self, outcome, request, *rest):
            super().__init__(outcome, request, *rest)
            own = {"set": outcome.arm // (1 + (request.between is not None))}
            own |= {"statistic": outcome.label, "skew": self.skewness * ~self.is_proportion}
            support = self.support
            own |= {"size": support.items, "tail": support.tail, "blocks": support.blocks}
            own["size"] = np.fmin(own["size"], coverage.ITEMS_PER_CARRIER * self.grounds.carriers)
            seen.append(pd.DataFrame(own | {"flat": self.flat, "lean": self.lean}))

    nothing = dict.fromkeys(coverage.THRESHOLDS, coverage.Thresholds(0, np.inf, 1, 0))
    with (
        mock.patch.object(summary, "Verdict", Recorded),
        mock.patch.object(coverage, "THRESHOLDS", nothing),
        mock.patch.object(verdict, "LEAST_BLOCKS", 0),
    ):
        return intervals(design, seed).merge(pd.concat(seen), on=["set", "statistic"])


def tune():
    """The thresholds that fail the fewest cells, where a silent miss counts four times."""
    if not CACHE.exists():
        parts = [with_evidence(design, seed) for seed, design in enumerate(designs(TUNING))]
        pd.concat(parts).to_parquet(CACHE)
    everything = pd.read_parquet(CACHE)
    print(f"Delete {CACHE} to simulate again.")

    def best(title, found, grid, flags):
        cell, table = found.groupby(CELL, sort=False).ngroup().to_numpy(), cells(found)
        own, count = {name: found[name].to_numpy() for name in found}, np.bincount(cell)
        scores = []
        for point in grid:
            noted = own["noted"] | flags(own, *point)
            silent = np.bincount(cell, own["missed"] & ~noted) / count > MOST_SILENT
            noisy = table["good"].to_numpy() & (np.bincount(cell, noted) / count > MOST_NOTED)
            scores.append((4 * silent.sum() + noisy.sum(), noted.mean(), silent.sum(), point))
        score, _, silent, point = min(scores)
        print(
            f"{title}: {point}; of {len(table)} cells, {silent} silent, {score - 4 * silent} noisy"
        )
        return point

    def weak(own, items, skew, even):
        needs = coverage.Thresholds(items, skew, even, 0)
        shortfall = coverage.shortfall(needs, own["size"], own["skew"], own["lean"])
        return ~own["flat"] & (sum(shortfall) > 1)

    for kind, found in everything[everything["kind"] != "Blocks"].groupby("interval"):
        skews = (0.24, 0.27, 0.3, 0.33, 0.36, 0.4, 0.45)
        grid = itertools.product((6, 9, 12, 15, 18, 22), skews, (0.1, 0.2, 0.4, 0.8, 2))
        smooth = found[found["kind"] != "Quantile"]
        items, *_ = best(f"{kind}: items, skewness, even", smooth, grid, weak)
        if len(ranks := found[found["kind"] == "Quantile"]):
            ranks = ranks.assign(noted=ranks["noted"] | (ranks["size"] < items))
            grid = [(t,) for t in (3.5, 4.5, 7.5, 12, 20, 40, 75, 120, 200, 600)]
            best(
                f"{kind}: tail",
                ranks,
                grid,
                lambda o, t: (o["tail"] < t) & (~o["flat"] | (o["tail"] < findings.TIED_TAIL)),
            )
    series = everything[everything["kind"] == "Blocks"]
    best("blocks", series, [(b,) for b in range(5, 60, 5)], lambda o, b: o["blocks"] < b)


def overview(table):
    def row(name, own):
        good = own[own["good"]]
        return {
            "Estimate": name,
            "Cells": f"{len(own):,}",
            "Miss over 10%": (own["covers"] < 1 - MOST_SILENT - 1e-9).sum(),
            "With no note": own["too_silent"].sum(),
            "Most with no note, %": f"{100 * own['silent'].max():.0f}",
            "Sound cells": len(good),
            "Noted over 5%": good["too_noisy"].sum(),
        }

    rows = [row(*group) for group in table.groupby("kind", sort=False)]
    return markdown(pd.DataFrame([*rows, row("All", table)]))


def exceptions(table, failed, share):
    """One line for each call that has such cells."""
    rows = [
        {
            "Estimate": f"{kind}: `{statistic}`",
            "Data": law,
            "Items": items,
            "Intervals, and %": ", ".join(
                f"{name} {100 * value:.0f}"
                for name, value in zip(own["interval"], own[share], strict=True)
            ),
        }
        for (kind, law, items, statistic), own in table[table[failed]].groupby(CELL[:4])
    ]
    return markdown(pd.DataFrame(rows)) if rows else "None."


def by_interval(table):
    """The mean coverage of each interval where the items are 20 to 200."""
    own = table[table["items"].between(20, 200) & ~table["law"].str.contains("Pareto|ratio")]
    names = {"Mean": "Mean", "Variance": "Variance", "Two arms": "Difference of means"}
    names |= {"Proportion": "Proportion"}
    name = (
        own["kind"]
        .map(names)
        .fillna(own["statistic"].map({"corr": "Correlation", "median": "Median"}))
    )
    means = own.groupby([name.rename("Estimate"), "interval"], sort=False)["covers"].mean()
    means = means.unstack(sort=False).map(lambda c: "" if np.isnan(c) else f"{100 * c:.0f}")
    return markdown(means.reset_index())


def followed(found):
    """The intervals whose note advises the studentized one, beside that one."""
    same = [*CELL[:4], "set"]
    studentized = found.loc[found["interval"] == "studentized", [*same, "missed", "noted"]]
    return found[found["advised"]].merge(studentized, on=same, suffixes=("", " then"))


def advice(pairs):
    rows = [
        {
            "Estimate": f"{kind}: `{statistic}`",
            "Advised": f"{len(own):,}",
            "Covered, %": f"{100 - 100 * own['missed'].mean():.0f}",
            "Then covered, %": f"{100 - 100 * own['missed then'].mean():.0f}",
            "Then noted, %": f"{100 * own['noted then'].mean():.0f}",
        }
        for (kind, statistic), own in pairs.groupby(["kind", "statistic"], sort=False)
    ]
    return markdown(pd.DataFrame(rows))


def _without_diagnostics(call):
    def unjudged(notes, found):
        return notes

    def unmeasured(sample, *_):
        return np.ones((sample.arms, len(evidence.Support._fields)))

    def unexamined(evaluation, _):
        return [Examined(own.influence) for own in evaluation.found]

    def unskewed(*_):
        return 0

    with ExitStack() as stack:
        for module in (findings, assess, summary, verdict):
            stack.enter_context(mock.patch.object(module, "noted", unjudged))
        stack.enter_context(mock.patch.object(verdict, "skewness", unskewed))
        stack.enter_context(mock.patch.object(assess, "examine", unexamined))
        nothing = {"balance": lambda *_: None, "support": unmeasured}
        stack.enter_context(mock.patch.multiple(evidence, **nothing))
        return _timed(call)


def _timed(call):
    began = time.process_time()
    call()
    return time.process_time() - began


def cost():
    """The two forms take turns for some seconds, and the quickest run of each counts."""
    rows = []
    for name in RACES:
        with tempfile.TemporaryDirectory() as folder, CASES[name](Path(folder)) as race:
            call, times = partial(race.ours, race.m), []
            while len(times) < 5 or np.sum(times) < 2:
                times.append((_timed(call), _without_diagnostics(call)))
        whole, bare = np.min(times, axis=0)
        rows.append({"Work": race.title, "Added time, %": round(100 * (whole / bare - 1))})
        print(*rows[-1].values(), f"{1000 * whole:.1f} ms", sep="  ", flush=True)
    replace_section(DOCS / "notes.md", "cost", markdown(pd.DataFrame(rows)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", db.DaskbootWarning)
    if arguments.tune or arguments.cost:
        tune() if arguments.tune else cost()
        return
    tables, pairs = [], []
    for seed, design in enumerate(designs(HELD_OUT), 10_000):
        found = intervals(design, seed)
        tables.append(cells(found))
        pairs.append(followed(found))
    table = pd.concat(tables, ignore_index=True)
    print(overview(table))
    replace_section(DOCS / "notes.md", "advice", advice(pd.concat(pairs)))
    replace_section(DOCS / "choosing.md", "by_interval", by_interval(table))
    replace_section(DOCS / "notes.md", "overview", overview(table))
    replace_section(
        DOCS / "notes-exceptions.md", "silent", exceptions(table, "too_silent", "silent")
    )
    replace_section(DOCS / "notes-exceptions.md", "noisy", exceptions(table, "too_noisy", "noted"))


if __name__ == "__main__":
    main()
