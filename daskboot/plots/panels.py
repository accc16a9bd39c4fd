"""Which of a summary's statistics are rows on one axis."""

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.output.report import Report, group_codes

MOST_NAMED = 60
"""Rows in a panel, beyond which only some get their name."""
_MOST_APART = 9
_ONE_SCALE = {
    *("auc", "average_precision", "accuracy", "precision", "recall", "f1", "rmse", "mae"),
    *("corr", "spearman", "gini"),
}


def families(report: Report) -> tuple[Array, list[str]]:
    """For each row of the summary the number of its family, and each family's name.

    A family is the labels of one statistic, or one score of several models. Other statistics may
    differ in their units, so they join only as ratios, or if they are too many for a panel each.
    """
    summary, options = report.summary, report.options
    measures = group_codes(summary, ["column", "statistic"])
    firsts = summary.iloc[np.unique(measures, return_index=True)[1]]
    asked = options.get("statistic") or list(firsts["statistic"])
    kinds = dict(zip(asked, options.get("metrics") or asked, strict=True))
    several = [str(name) for name in asked if name not in set(firsts["statistic"])]
    names = []
    for number, (column, label) in enumerate(firsts[["column", "statistic"]].to_numpy()):
        kind = str(kinds.get(label, "")).partition(" of ")[0]
        if report.compares and options.get("contrast") in ("ratio", "relative"):
            names.append((0, "each statistic"))
        elif label not in kinds:
            owners = [name for name in several if label.startswith(name)] or several or ["values"]
            names.append((0, f"{owners[0]} of {column}"))
        else:
            names.append((number * (kind not in _ONE_SCALE and len(firsts) <= _MOST_APART), kind))
    family = pd.factorize(pd.Series(names))[0]
    # With many strata, a panel for each statistic is easier to read.
    strata = group_codes(summary, report.keys).max() + 1
    apart = (np.bincount(family)[family] * strata > MOST_NAMED) & (strata > 1)
    family = pd.factorize(np.where(apart, -1 - np.arange(len(family)), family))[0]
    return family[measures], [names[at][1] for at in np.unique(family, return_index=True)[1]]
