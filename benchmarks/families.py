"""Whether simultaneous limits over many strata hold together or carry a note.

python -m benchmarks.families   rewrites its table in docs/notes.md
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import daskboot as db
from benchmarks.report import DOCS, markdown, replace_section

CALLS, RESAMPLES = 400, 499
LAWS = {
    "uniform": stats.uniform(),
    "gamma(2)": stats.gamma(2),
    "lognormal(1.25)": stats.lognorm(1.25),
    "Bernoulli(0.25)": stats.bernoulli(0.25),
}
"""None of these had a part in choosing the thresholds."""


class Cell(NamedTuple):
    law: str
    statistic: str
    strata: int
    rows: int
    alternative: str = "two-sided"


CELLS = [
    *(
        Cell(law, "mean", strata, rows)
        for law in LAWS
        for strata, rows in ((20, 30), (100, 30), (20, 300), (100, 300), (20, 2000))
    ),
    *(Cell("gamma(2)", "median", strata, rows) for strata, rows in ((100, 300), (20, 2000))),
    *(Cell("gamma(2)", "mean", 50, 300, side) for side in ("less", "greater")),
]


def calls(cell, law, seed, count=CALLS):
    """For each call, its summary with a column that says which rows miss the truth."""
    generator = np.random.default_rng(seed)
    truth = {"mean": law.mean(), "median": law.median(), "p90": law.ppf(0.9)}[cell.statistic]
    stratum = np.repeat(np.arange(cell.strata), cell.rows)
    for call in range(count):
        found = db.bootstrap(
            {"x": law.rvs(len(stratum), random_state=generator) + 0.0, "g": stratum},
            "x",
            cell.statistic,
            by="g",
            interval=["percentile", "studentized"][: 1 + (cell.statistic == "mean")],
            alternative=cell.alternative,
            simultaneous=True,
            n_resamples=RESAMPLES,
            seed=call,
            progress=False,
        ).summary
        yield found.assign(call=call, missed=(found["ci_low"] > truth) | (found["ci_high"] < truth))


def figures(found):
    """In per cent: the calls that miss, those that do so with no note, and the rows with one."""
    found = found.assign(silent=found["missed"] & (found["note"] == ""))
    missed, silent = found.groupby("call")[["missed", "silent"]].any().mean()
    return " / ".join(f"{100 * own:.0f}" for own in (missed, silent, (found["note"] != "").mean()))


def main():
    warnings.simplefilter("ignore", db.DaskbootWarning)
    rows = []
    for seed, cell in enumerate(CELLS):
        found = pd.concat(calls(cell, LAWS[cell.law], seed))
        side = "" if cell.alternative == "two-sided" else f", {cell.alternative}"
        row = {"Data": f"`{cell.statistic}` of {cell.law}{side}"}
        row |= {"Strata × rows": f"{cell.strata} × {cell.rows:,}", "studentized": ""}
        row |= {kind: figures(own) for kind, own in found.groupby("interval")}
        rows.append(row)
        print(*row.values(), sep="  ", flush=True)
    table = pd.DataFrame(rows)[["Data", "Strata × rows", "percentile", "studentized"]]
    replace_section(DOCS / "notes.md", "families", markdown(table))


if __name__ == "__main__":
    main()
