"""Predictions of users' events, and scores of them written the slow and obvious way."""

import numpy as np

from tests.designs import events


def predictions(rows=240, users=40, crossing=0.0, seed=0):
    frame, generator = events(rows, users, crossing, seed), np.random.default_rng(seed + 1)
    label = frame["x"] + generator.normal(size=rows) > 5.3
    return frame.assign(
        label=label,
        guess=(frame["x"] > 5).astype(int),
        old=frame["x"] + generator.normal(size=rows),
        z=generator.normal(size=rows).round(1),
    )


def auc(label, score, weights):
    wins = (np.sign(score[:, None] - score) + 1) / 2
    positive, negative = weights * label, weights * (1 - label)
    return positive @ wins @ negative / (positive.sum() * negative.sum())


def average_precision(label, score, weights):
    above, positive = score >= score[:, None], weights * label
    precision = (above @ positive) / np.maximum(above @ weights, 1e-300)
    return precision @ positive / positive.sum()


def spearman(a, b, weights):
    ranks = [np.sign(own[:, None] - own) @ weights for own in (a, b)]
    products = np.cov(ranks, aweights=weights)
    return products[0, 1] / np.sqrt(products[0, 0] * products[1, 1])


def gini(x, weights):
    return weights @ np.abs(x[:, None] - x) @ weights / (2 * weights.sum() * (weights @ x))


def ols(y, x, z, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(np.column_stack([root, x * root, z * root]), y * root)[0]


def _share(hit, among, weights):
    return weights @ (hit * 1.0) / (weights @ (among * 1.0))


# Each name's columns, and a function of those and of weights.
SCORES = {
    "auc": (["label", "tied"], auc),
    "average_precision": (["label", "z"], average_precision),
    "spearman": (["tied", "z"], spearman),
    "gini": (["y"], gini),
    "accuracy": (["label", "guess"], lambda y, p, weights: np.average(y == p, weights=weights)),
    "precision": (["label", "guess"], lambda y, p, weights: _share(y * p, p, weights)),
    "recall": (["label", "guess"], lambda y, p, weights: _share(y * p, y, weights)),
    "f1": (["label", "guess"], lambda y, p, weights: _share(2 * y * p, y + p, weights)),
    "rmse": (["x", "y"], lambda y, p, weights: np.average((y - p) ** 2, weights=weights) ** 0.5),
    "mae": (["x", "y"], lambda y, p, weights: np.average(abs(y - p), weights=weights)),
    "ols": (["y", "x", "z"], ols),
}


def plain(function):
    """The same for rows that have weights or not."""

    def reference(*columns, weights=None):
        return function(*columns, np.ones(len(columns[0])) if weights is None else weights)

    return reference
