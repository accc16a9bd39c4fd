"""How often each interval covers the truth. Writes the tables of docs/choosing.md.

python -m benchmarks.coverage
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import daskboot as db
from benchmarks.report import DOCS, figure, markdown, replace_section

SETS, RESAMPLES = 4000, 1999
KINDS = ["percentile", "basic", "normal", "bc", "bca", "studentized"]
IN_SCIPY = ["percentile", "basic", "bca"]


def limits(data, kinds, statistic="mean", units=None, **options):
    """For each kind, the limits for each line of `data`. Each line is a stratum of one call."""
    frame = pd.DataFrame({"set": np.repeat(range(SETS), data.shape[1]), "x": data.ravel()})
    if units is not None:
        frame["unit"] = np.tile(units, SETS)
    summary = db.bootstrap(
        frame, "x", statistic, by="set", interval=kinds, n_resamples=RESAMPLES, seed=1, **options
    ).summary
    return {
        kind: own[["ci_low", "ci_high"]].to_numpy() for kind, own in summary.groupby("interval")
    }


def scipy_limits(data, kind):
    parts = [
        stats.bootstrap((part,), np.mean, axis=1, n_resamples=RESAMPLES, method=kind, rng=seed)
        for seed, part in enumerate(np.split(data, SETS // 20))
    ]
    return np.vstack([np.column_stack(part.confidence_interval) for part in parts])


def coverage(bounds, truth):
    return f"{100 * np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])):.1f}"


def independent(generator):
    table = {"Interval": KINDS}
    laws = {"Normal": (generator.normal, 0), "Lognormal": (generator.lognormal, np.exp(0.5))}
    for name, (draw, truth) in laws.items():
        for rows in (20, 100):
            data = draw(size=(SETS, rows))
            ours = limits(data, KINDS)
            table[f"{name}, N = {rows}"] = [
                coverage(ours[kind], truth)
                + (f" ({coverage(scipy_limits(data, kind), truth)})" if kind in IN_SCIPY else "")
                for kind in KINDS
            ]
    return table


def median(generator):
    table = {"Interval": KINDS}
    for rows in (20, 100):
        ours = limits(generator.lognormal(size=(SETS, rows)), KINDS, "median")
        table[f"Lognormal, N = {rows}"] = [coverage(ours[kind], 1) for kind in KINDS]
    return table


def modified_cox(generator, rows=100):
    logs = generator.normal(2, 2, size=(SETS, rows))
    variance = logs.var(axis=1, ddof=1)
    error = np.sqrt(variance / rows + variance**2 / (2 * (rows - 1)))
    reach = np.outer(error, stats.t.ppf([0.025, 0.975], rows - 1))
    found = {"modified Cox": np.exp((logs.mean(axis=1) + variance / 2)[:, None] + reach)}
    found |= limits(np.exp(logs), ["percentile", "bca", "studentized"])
    return {
        "Interval": list(found),
        "Coverage, %": [coverage(bounds, np.exp(4)) for bounds in found.values()],
        "Median lower limit": [figure(np.median(bounds[:, 0])) for bounds in found.values()],
        "Median upper limit": [figure(np.median(bounds[:, 1])) for bounds in found.values()],
    }


def dependent(generator):
    series = lfilter([1], [1, -0.6], generator.normal(size=(SETS, 700)))[:, 200:]
    units = np.repeat(range(40), 10)
    clustered = generator.normal(size=(SETS, 40))[:, units] + generator.normal(size=(SETS, 400))
    blocks = [db.Stationary(), db.MovingBlock(), db.CircularBlock(), db.SimpleBlock()]
    runs = [("AR(1), φ = 0.6, N = 500", series, s, "percentile") for s in ["iid", *blocks]]
    runs += [
        ("40 units of 10 rows, correlation 0.5", clustered, scheme, kind)
        for scheme, kind in [
            ("iid", "percentile"),
            (db.Units("unit"), "percentile"),
            (db.Units("unit"), "studentized"),
        ]
    ]
    return [
        {
            "Data": title,
            "Scheme": f"`{scheme if scheme == 'iid' else type(scheme).__name__}`",
            "Interval": kind,
            "Coverage, %": coverage(
                limits(data, kind, units=units if data is clustered else None, scheme=scheme)[kind],
                0,
            ),
        }
        for title, data, scheme, kind in runs
    ]


def main():
    warnings.simplefilter("ignore", db.DaskbootWarning)
    for seed, study in enumerate([independent, median, modified_cox, dependent]):
        table = markdown(pd.DataFrame(study(np.random.default_rng(seed))))
        print(table, end="\n\n", flush=True)
        replace_section(DOCS / "choosing.md", study.__name__, table)


if __name__ == "__main__":
    main()
