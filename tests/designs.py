"""Events of users, and statistics of them written the slow and obvious way."""

import numpy as np
import pandas as pd


def events(rows=900, users=60, crossing=0.0, seed=0):
    """A `crossing` share of the users lies in both arms. Users stay in their site."""
    generator = np.random.default_rng(seed)
    user = (users * generator.random(rows) ** 1.5).astype(int)
    arm = np.where(user % 10 < 10 * crossing, generator.integers(2, size=rows), user // 2 % 2)
    x = generator.normal(5, 1, users)[user] + generator.normal(size=rows) + 0.3 * arm
    return pd.DataFrame(
        {
            "user": user * 7,
            "arm": arm,
            "site": user % 3,
            "day": generator.integers(4, size=rows),
            "region": generator.choice(["north", "south"], rows),
            "x": x,
            "y": np.exp(x / 4) + generator.exponential(size=rows),
            "tied": np.round(x),
            "w": generator.choice([0, 0.5, 1, 2.25, 7], rows),
        }
    )


def _variance(a, b, w):
    n = np.count_nonzero(w)
    products = (a - np.average(a, weights=w)) * (b - np.average(b, weights=w))
    return np.average(products, weights=w) * n / (n - 1)


def _quantile(level):
    return lambda x, weights: np.quantile(x, level, weights=weights, method="inverted_cdf")


def _trimmed(x, weights):
    order = np.argsort(x)
    reached = np.append(0, np.cumsum(weights[order])) / weights.sum()
    return np.diff(np.clip(reached, 0.1, 0.9)) @ x[order] / 0.8


WEIGHTED = {
    "mean": lambda x, weights: np.average(x, weights=weights),
    "sum": lambda x, weights: x @ weights,
    "var": lambda x, weights: _variance(x, x, weights),
    "std": lambda x, weights: _variance(x, x, weights) ** 0.5,
    "median": _quantile(0.5),
    "p90": _quantile(0.9),
    "iqr": lambda x, weights: _quantile(0.75)(x, weights) - _quantile(0.25)(x, weights),
    "trimmed_mean": _trimmed,
    "min": lambda x, weights: x[weights > 0].min(),
    "max": lambda x, weights: x[weights > 0].max(),
}
WEIGHTED_PAIRS = {
    "ratio": lambda a, b, weights: a @ weights / (b @ weights),
    "weighted_mean": lambda a, b, weights: np.average(a, weights=b * weights),
    "cov": lambda a, b, weights: _variance(a, b, weights),
    "slope": lambda a, b, weights: np.polyfit(b, a, 1, w=weights**0.5)[0],
    "corr": lambda a, b, weights: (
        _variance(a, b, weights) / (_variance(a, a, weights) * _variance(b, b, weights)) ** 0.5
    ),
}
PLAIN = {
    "mean": np.mean,
    "sum": np.sum,
    "var": lambda x: x.var(ddof=1),
    "median": np.median,
    "p90": lambda x: np.quantile(x, 0.9),
    "trimmed_mean": lambda x: np.sort(x)[len(x) // 10 : len(x) - len(x) // 10].mean(),
}
