"""A scheme whose weights are no counts takes one file, and works with every named statistic."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import daskboot as db
from daskboot.samples.layout import Layout
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Weights
from daskboot.samples.weighing import Weighing
from daskboot.schemes.scheme import WITHOUT_JACKKNIFE, Scheme
from daskboot.statistics import NAMED_STATISTICS
from tests.brute_force import definitions
from tests.designs import events
from tests.helpers import SIGNIFICANCE, allow_notes, assert_same_summary, engine, matrix, task_names

pytestmark = allow_notes


class Dirichlet(Weighing):
    def weights(self, runs, replicates):
        weights = np.empty((runs.offsets[-1], len(replicates)))
        for run, rows in runs.runs():
            key, size = int(self.key[runs.group[run]]), self.size[runs.group[run]]
            own = slice(runs.position[run], runs.position[run] + rows.stop - rows.start)
            for place, replicate in enumerate(replicates):
                shares = np.random.default_rng([key, replicate]).dirichlet(np.ones(size))
                weights[rows, place] = size * shares[own]
        return weights


@dataclass(frozen=True)
class Bayesian(Scheme):
    """Rubin (1981)."""

    intervals, mergeable, gives = WITHOUT_JACKKNIFE, True, Weights.FRACTIONS

    def sample(self, rows, strata, design):
        return Sample(rows, Dirichlet(strata.key, strata.size, strata.size), Layout.of(strata.arm))


class FromColumns(Weighing):
    columns, gives = ("first", "second"), Weights.SIGNED

    def weights(self, runs, replicates):
        return np.column_stack([runs.columns[self.columns[own]] for own in replicates])


@dataclass(frozen=True)
class Stored(Scheme):
    """Two replicates, whose weights are columns of the table."""

    intervals, mergeable, gives = WITHOUT_JACKKNIFE, True, Weights.SIGNED

    @property
    def roles(self):
        return {name: name for name in FromColumns.columns}

    def sample(self, rows, strata, design):
        return Sample(
            rows, FromColumns(strata.key, strata.size, strata.size), Layout.of(strata.arm)
        )


def table(rows):
    data = events(rows)
    return data.assign(label=data["y"] > data["y"].median(), guess=data["x"] > 5, row=range(rows))


def columns_of(name):
    statistic = NAMED_STATISTICS[name]
    if statistic.classes is not None or name == "accuracy":
        return ["label", "tied" if statistic.reads == "hits" else "guess"]
    return ["y"] if statistic.arity == 1 else ["y", "x"]


BAYESIAN = {"scheme": Bayesian(), "n_resamples": 20, "seed": 1}


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", NAMED_STATISTICS)
def test_every_named_statistic_takes_dirichlet_weights(name, weights):
    data, columns = table(700), columns_of(name)
    drawn = matrix(
        db.bootstrap(data, "row", db.from_weights(lambda row, weights: weights), **BAYESIAN)
    )
    assert drawn.sum(axis=0) == pytest.approx(700)
    given = data["w"].to_numpy() if weights else np.ones(700)
    values = [data[column].to_numpy(float)[given > 0] for column in columns]
    expected = [
        definitions.STATISTICS[name].definition(
            *values, definitions.Weighing((own * given)[given > 0], own[given > 0].sum(), True)
        )
        for own in drawn.T
    ]
    found = db.bootstrap(data, columns, name, weights=weights, **BAYESIAN)
    np.testing.assert_allclose(matrix(found), np.reshape(expected, (20, -1)).T, rtol=1e-9)
    usual = db.bootstrap(data, columns, name, weights=weights, n_resamples=2).summary["estimate"]
    np.testing.assert_allclose(found.summary["estimate"], usual, rtol=1e-12)


def test_the_posterior_of_a_proportion_is_a_beta_distribution():
    found = db.bootstrap([1] * 7 + [0] * 23, scheme=Bayesian(), n_resamples=3000, seed=1)
    assert stats.kstest(matrix(found)[0], stats.beta(7, 23).cdf).pvalue > SIGNIFICANCE


def test_distributed_rows_in_strata_and_arms_get_the_same_weights():
    data = table(4000).assign(x=lambda own: own["x"].where(own["day"] > 0))
    metrics = {name: ("y", name) for name in ("mean", "p90", "trimmed_mean")}
    metrics |= {"fit": (["y", "x"], "ols"), "gap": db.derived(lambda v: v["p90"] - v["mean"])}
    asked = BAYESIAN | {"statistic": metrics, "by": "region", "between": "arm"}
    with engine(partition_rows=500, task_rows=200), task_names() as names:
        found = db.bootstrap(data, **asked)
    assert "merge" in names
    assert_same_summary(found, db.bootstrap(data, **asked))


@pytest.mark.parametrize("settings", [{}, {"partition_rows": 100, "task_rows": 50}])
def test_signed_weights_are_read_from_columns(settings):
    data = table(900).assign(first=lambda own: own["x"] - 4, second=lambda own: 1 - own["day"] / 2)
    with engine(**settings):
        found = db.bootstrap(data, "y", ["mean", "sum"], by="arm", scheme=Stored(), n_resamples=2)
    expected = []
    for _, rows in data.groupby("arm"):
        weights = rows[["first", "second"]]
        expected += [rows["y"] @ weights / weights.sum(), rows["y"] @ weights]
    np.testing.assert_allclose(matrix(found), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("statistic", "scheme"), [(np.mean, Bayesian()), ("median", Stored()), ("gini", Stored())]
)
def test_what_has_no_meaning_with_such_weights_is_refused(statistic, scheme):
    data = table(50).assign(first=1, second=1)
    with pytest.raises(db.DaskbootError, match="cannot take the weights"):
        db.bootstrap(data, "y", statistic, scheme=scheme, n_resamples=2)
    with pytest.raises(db.DaskbootError, match="makes no copies"):
        db.resamples(data, "y", scheme=scheme, n_resamples=2)
