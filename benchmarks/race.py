"""Race daskboot against its peers, and write the table and chart of docs/performance.md.

python -m benchmarks.race               every case; rewrites the docs
python -m benchmarks.race median bca    only these, and only their rows
"""

import argparse
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import CASES
from benchmarks.report import DOCS, figure, markdown, replace_section

ROUNDS, QUICK_ROUNDS = 3, 9
"""Contenders that take under a second get the larger number of rounds."""
HEADLINES = {
    "mean_million": "Mean of 10⁶ rows",
    "median": "Median of 10⁶ rows",
    "many_strata": "10,000 groups of 100 rows",
}
LONG = 10
"""A contender that takes more seconds than this runs once."""


def timed(contender, m):
    began = time.perf_counter()
    answer = contender(m)
    seconds = time.perf_counter() - began
    if isinstance(answer, pd.Series):  # It has timed itself.
        return answer["seconds"], answer["error"]
    return seconds, answer


def check(name, answer, expected, m):
    """Standard errors must agree to five times their joint Monte Carlo error, or to 1%."""
    ratios = np.asarray(answer) / expected
    if not abs(np.log(ratios.mean())) < max(5 / np.sqrt(m * ratios.size), 0.01):
        raise SystemExit(f"{name} gives {ratios.mean():.3f} times daskboot's standard error.")


def run(race, only_ours):
    """Median seconds. Contenders take turns, so that a noisy spell hits them all."""
    contenders = {"daskboot": race.ours} | ({} if only_ours else race.others)
    times = {name: [] for name in contenders}
    for name, contender in contenders.items():
        contender(5 if name in race.slow else 50)
    for name in race.slow & set(contenders):
        small = race.check
        check(name, timed(small.others[name], small.m)[1], small.ours(small.m), small.m)
    for turn in range(QUICK_ROUNDS):
        for name, contender in contenders.items():
            if turn and times[name][0] > (1 if turn >= ROUNDS else LONG):
                continue
            m = race.m // 10 if name in race.slow else race.m
            seconds, answer = timed(contender, m)
            times[name].append(seconds * race.m / m)
            if name == "daskboot":
                expected = answer
            elif name not in race.unlike | race.slow:
                check(name, answer, expected, m)
    medians = {name: statistics.median(own) for name, own in times.items()}
    return [
        {
            "work": race.title,
            "ours": medians["daskboot"],
            "against": name + (" †" if name in race.slow else ""),
            "theirs": seconds,
            "peer": name not in race.unlike and not name.startswith("daskboot"),
        }
        for name, seconds in medians.items()
        if name != "daskboot" or only_ours
    ]


def table(results):
    first = ~results["work"].duplicated()
    shown = {
        "Work": results["work"].where(first, ""),
        "daskboot, s": results["ours"].map(figure).where(first, ""),
        "Against": results["against"],
        "Its time, s": results["theirs"].map(figure),
        "Its time ÷ ours": (results["theirs"] / results["ours"]).map(figure),
    }
    return markdown(pd.DataFrame(shown))


def fastest_peers(results):
    peers = results[results["peer"]]
    return peers.loc[peers.groupby("work", sort=False)["theirs"].idxmin()]


def headlines(results):
    best = fastest_peers(results).set_index("case").loc[list(HEADLINES)]
    shown = {
        "Work, with 1,000 resamples": list(HEADLINES.values()),
        "daskboot": [f"{figure(seconds)} s" for seconds in best["ours"]],
        "Fastest peer": best["against"].tolist(),
        "Faster by": [f"{figure(lead)}×" for lead in best["theirs"] / best["ours"]],
    }
    return markdown(pd.DataFrame(shown))


def chart(results, path):
    from matplotlib.figure import Figure

    best = fastest_peers(results)[::-1]
    lead = (best["theirs"] / best["ours"]).to_numpy()
    picture = Figure(figsize=(11, 0.36 * len(best) + 1), layout="constrained")
    axes = picture.subplots()
    colours = np.where(lead >= 1, "#1f6fb2", "#c4532d")
    axes.barh(best["work"], lead - 1, left=1, color=colours, height=0.6)
    for place, (value, name) in enumerate(zip(lead, best["against"], strict=True)):
        axes.text(max(value, 1) * 1.1, place, f"{figure(value)}× {name}", va="center", fontsize=9)
    axes.set(xscale="log", xlim=(lead.min() / 1.5, lead.max() * 15))
    axes.set_xlabel("The fastest peer's time ÷ daskboot's")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(axis="y", labelsize=9)
    path.parent.mkdir(exist_ok=True)
    picture.savefig(path, dpi=110)


def publish(new):
    """Each case's figures are of one run, and replace that case's earlier ones."""
    path = DOCS / "data" / "race.csv"
    old = pd.read_csv(path) if path.exists() else new
    results = pd.concat([old[~old["case"].isin(new["case"])], new])
    results = pd.concat([results[results["case"] == name] for name in CASES], ignore_index=True)
    results.to_csv(path, index=False, float_format="%.4g")
    replace_section(DOCS / "performance.md", "race", table(results))
    chart(results, DOCS / "images" / "race.png")
    replace_section(DOCS.parent / "README.md", "race", headlines(results))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="case", help=", ".join(CASES))
    parser.add_argument("--only-ours", action="store_true", help="for tuning; writes no docs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # Several contenders warn of the small warm-up.
    rows = []
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as folder, CASES[name](Path(folder)) as race:
            own = run(race, arguments.only_ours)
        print(table(pd.DataFrame(own)).split("\n", 2)[2], flush=True)
        rows += [{"case": name} | row for row in own]
    if not arguments.only_ours:
        publish(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
