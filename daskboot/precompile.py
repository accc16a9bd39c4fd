"""`python -m daskboot.precompile`: compile the kernels, and keep them in this environment.

Every user of the environment, or of an image that holds it, then starts without compiling, if
their processor has the same features. On any other, the kernels compile on first use as always.
"""

import warnings
from typing import Any

import dask
import numpy as np
import pandas as pd

import daskboot as db
from daskboot.kernels.jit import install_compiled


def use_every_kernel() -> None:
    generator, rows = np.random.default_rng(0), 2400
    frame = pd.DataFrame({name: generator.normal(size=rows) for name in ("x", "y")})
    frame["label"], frame["user"] = frame["x"] > frame["y"], [f"u{n % 600}" for n in range(rows)]
    frame["arm"], frame["weight"] = generator.integers(2, size=rows), generator.random(rows)
    scores = {name: (["label", "x"], name) for name in ("auc", "average_precision")}
    scores |= {"rho": (["x", "y"], "spearman"), "gini": (["weight"], "gini")}
    calls: list[dict[str, Any]] = [
        {"columns": "x", "statistic": ["mean", "median", "trimmed_mean"], "interval": "bca"},
        {"columns": "x", "statistic": ["mean", "median"], "scheme": "balanced"},
        {"columns": "x", "statistic": ["mean", "median"], "scheme": db.Stationary()},
        {"columns": "x", "statistic": "median", "weights": "weight", "interval": "bca"},
        {"columns": "x", "scheme": db.Units("user"), "between": "arm"},
        {"columns": "x", "scheme": db.Units("user", aggregate="sum")},
        {"columns": "x", "scheme": db.Residuals("y", "wild")},
        {"columns": ["y", "x"], "statistic": "ols"},
        {"columns": "x", "statistic": "median"},
        {"columns": "x", "statistic": np.ptp},
        {"columns": "x", "scheme": "balanced"},
        {"columns": "label"},
        {"statistic": scores, "interval": "bca"},
    ]
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", db.DaskbootWarning)
        common: dict[str, Any] = {"n_resamples": 40, "progress": False}
        for options in calls:
            db.bootstrap(frame, **options, **common)
        with dask.config.set({"daskboot.task-rows": rows // 2}):
            db.bootstrap(frame, "x", "median", scheme=db.Units("user"), **common)
        for statistic in ("mean", "median"):
            db.permutation_test(frame, "x", statistic, between="arm", **common)


if __name__ == "__main__":
    use_every_kernel()
    try:
        print(f"The compiled kernels are in {install_compiled()}.")
    except OSError as error:
        raise SystemExit(
            f"Cannot keep the kernels: {error}. Run this as the environment's owner."
        ) from None
