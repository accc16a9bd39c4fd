"""Results made from given numbers, to test their presentation apart from the engine."""

import numpy as np
import pandas as pd

from daskboot import __version__
from daskboot.output.replicates import ReplicateTable
from daskboot.result import Result


def make_result(keys, statistics=("mean",), intervals=("percentile",), values=None, **options):
    """A bootstrap result with a stratum for each row of `keys`, a dict of columns."""
    strata = pd.DataFrame(keys) if keys else pd.DataFrame(index=[0])
    measures = pd.DataFrame({"column": "price", "statistic": list(statistics)})
    labels = strata.merge(measures, how="cross")
    if values is None:
        rng = np.random.default_rng(0)
        values = rng.normal(50, 5, (len(labels), 1)) + rng.gamma(9, 0.5, (len(labels), 400))
    values = np.asarray(values, float)
    frame = pd.DataFrame(values.T)
    summary = labels.merge(pd.DataFrame({"interval": list(intervals)}), how="cross")
    figures = {
        "estimate": frame.mean(),
        "std_error": frame.std(),
        "ci_low": frame.quantile(0.025),
        "ci_high": frame.quantile(0.975),
        "n_failed": frame.isna().sum(),
    }
    summary = summary.assign(
        **{name: column.to_numpy().repeat(len(intervals)) for name, column in figures.items()},
        confidence_level=0.95,
        n_rows=1000,
        n_missing=0,
        n_resamples=values.shape[1],
        note="",
    )
    table = ReplicateTable(labels, values, np.full(len(labels), values.shape[1]))
    options = {"method": "bootstrap", "version": __version__, "data": "the data", **options}
    return Result(summary, list(keys), 7, options, table)


def numbered(count):
    """Keys for `count` strata."""
    return {"shop": [f"shop{number}" for number in range(count)]}
