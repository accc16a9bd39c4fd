"""The calls behind tests/data/checkpoints-0.2.zip. Run under 0.2, this file writes that archive."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import daskboot as db


def shops():
    row = np.arange(180)
    noise = row * 7919 % 101 / 25
    return pd.DataFrame(
        {
            "shop": pd.Categorical(np.repeat(["a", "b", "c"], 60)),
            "y": np.repeat([0, 5, 10], 60) + noise,
            "won": row % 5 // 3,
            "user": row // 3 + 0.0,
            "day": pd.Categorical(row % 60, range(59, -1, -1), ordered=True),
        }
    )


CALLS = {
    "strata": {"columns": "y", "by": "shop", "statistic": ["mean", "median"], "interval": "bca"},
    "arms": {"columns": "y", "between": "shop", "interval": "studentized"},
    "ols": {"columns": ["y", "shop"], "statistic": "ols"},
    "scores": {"statistic": {"auc": (["won", "y"], "auc"), "won": ("won", "mean")}},
    "function": {"columns": "y", "statistic": np.std, "within": "shop"},
    "series": {"columns": "y", "by": "shop", "scheme": db.MovingBlock(2, "day")},
    "units in a file": {"columns": "y", "scheme": db.Units("user", "sum")},
    "survey in a file": {
        "columns": ["y", "shop"],
        "statistic": "ols",
        "scheme": db.Survey("user", "shop"),
    },
    "corrected": {"columns": "y", "statistic": "var", "scheme": db.Survey("shop")},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        shops().to_csv(path := Path(folder, "shops.csv"), index=False)
        for name, asked in CALLS.items():
            data = path if name.endswith("in a file") else shops()
            for count in (20, 50):
                db.bootstrap(
                    data, **asked, n_resamples=count, seed=1, checkpoint=Path(folder, name)
                )
        shutil.make_archive(Path(__file__).parents[1] / "data" / "checkpoints-0.2", "zip", folder)
