"""A statistic that needs several passes takes one file, and gets every scheme and a jackknife."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

import daskboot as db
from daskboot.statistics import NAMED_STATISTICS
from daskboot.statistics.passes import PassEstimator
from daskboot.statistics.statistic import Cost, Statistic
from tests.designs import events
from tests.helpers import allow_notes, assert_same_summary, engine, matrix, task_names

pytestmark = allow_notes


def newton_step(centres, arm, these, columns, weights):
    score = np.tanh((columns[0][:, None] - centres[arm, these]) / 4)
    return np.column_stack([(weights * own).sum(axis=0) for own in (score, (1 - score**2) / 4)])


class LocationEstimator(PassEstimator):
    def fit(self, resamples):
        centres = np.full((self.sample.arms, 1 + len(resamples.replicates)), 5.0)
        for _ in range(6):
            sums = self.add_up(resamples, partial(newton_step, centres), 2)
            centres = centres + sums[..., 0] / sums[..., 1]
        return centres[:, None]


class Location(Statistic):
    """An M-estimate, with the score tanh(residual/4)."""

    name, arity, reads, cost = "location", 1, "passes", Cost(50, 50, 16)

    def estimator(self, metric, context):
        return LocationEstimator(metric, context)


def by_hand(x, weights=1.0):
    return brentq(lambda centre: (weights * np.tanh((x - centre) / 4)).sum(), -50, 50, xtol=1e-14)


@pytest.fixture(autouse=True)
def _location(monkeypatch):
    monkeypatch.setitem(NAMED_STATISTICS, "location", Location())


DESIGNS = {
    "rows": {},
    "weights": {"weights": "w", "by": "region"},
    "pairs": {"scheme": db.Units("user"), "between": "arm"},
    "survey": {"scheme": db.Survey("user", "site"), "weights": "w", "by": "region"},
    "balanced": {"scheme": "balanced", "within": "site"},
    "blocks": {"scheme": db.Stationary(4)},
    "residuals": {"scheme": db.Residuals("y")},
    "permutations": {"scheme": "permutation", "between": "arm"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_it_agrees_with_a_function_of_the_drawn_rows(design):
    data, asked = events(200, 30, crossing=0.5), DESIGNS[design] | {"n_resamples": 30, "seed": 1}
    asked["interval"] = "bca" if design in ("rows", "weights", "pairs", "survey") else "percentile"
    found, expected = (db.bootstrap(data, "x", own, **asked) for own in ("location", by_hand))
    np.testing.assert_allclose(matrix(found), matrix(expected), rtol=1e-9, atol=1e-12)
    limits = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(found.summary[limits], expected.summary[limits], rtol=1e-8)


@pytest.mark.parametrize("design", ["rows", "weights", "pairs", "survey"])
def test_it_works_on_distributed_rows_beside_other_metrics(design):
    data = events(3000, 100, crossing=0.5).assign(x=lambda own: own["x"].where(own["day"] > 0))
    others = {name: ("y", name) for name in ("mean", "p90", "trimmed_mean")}
    asked = DESIGNS[design] | {"n_resamples": 30, "seed": 1}
    asked["statistic"] = others | {"centre": ("x", "location")}
    with engine(partition_rows=700, task_rows=300), task_names() as names:
        found = db.bootstrap(data, **asked)
    assert "merge" in names
    assert_same_summary(found, db.bootstrap(data, **asked))
    asked["statistic"] = others | {"centre": ("x", by_hand)}
    np.testing.assert_allclose(matrix(found), matrix(db.bootstrap(data, **asked)), 1e-9, 1e-12)
