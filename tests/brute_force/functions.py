"""Statistics as a user would write them. A printed request calls them by these names."""

import numpy as np

import daskboot as db


def midrange(x):
    return (x.min() + x.max()) / 2


def moments(x, axis):
    return {"first": x.mean(axis), "second": (x * x).mean(axis)}


def fussy_mean(x):
    if x.min() > 1:
        raise ValueError("Some replicates fail.")
    return x.mean()


def total_product(a, b, weights):
    return (a * b) @ weights


def _log_and_product(a, b):
    return {"log": np.log(a), "product": a * b}


def _square_and_rest(means):
    """Quadratic, as are the derived metrics below.

    daskboot differentiates a user's formula by central differences, which are then exact.
    """
    return {"square": means["log"] ** 2, "rest": means["product"] * (1 - means["log"])}


@db.from_weights
def root_mean_square(x, weights):
    return np.sqrt(np.average(x * x, weights=weights))


@db.from_frame
def largest_gap(frame):
    return (frame.iloc[:, 0] - frame.iloc[:, 1]).to_numpy().max()


of_means = db.from_means(_log_and_product, _square_and_rest)


def gap(values):
    return values["a"] - values["b"]


def product(values):
    return values["a"] * values["b"]
