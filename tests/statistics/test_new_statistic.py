"""The worked example of docs/contributing.md: one record gives every interval and scheme."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import skew

import daskboot as db
from daskboot.statistics import NAMED_STATISTICS, sums
from tests.designs import events
from tests.helpers import INTERVALS, allow_notes, assert_same_summary, engine, matrix, task_names

pytestmark = allow_notes
PAGE = Path(__file__).parents[2] / "docs" / "contributing.md"


@pytest.fixture(autouse=True)
def _skewness(monkeypatch):
    (code,) = re.findall(
        r"<!-- not run -->\n```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL
    )
    names = dict(vars(sums))
    exec(code, names)
    monkeypatch.setitem(NAMED_STATISTICS, "skewness", names["SKEWNESS"])


@pytest.mark.parametrize(
    "scheme",
    ["iid", "balanced", db.Units("user"), db.Stationary(4), db.SimpleBlock(3), db.Residuals("x")],
    ids=str,
)
def test_under_every_scheme(scheme):
    result = db.bootstrap(events(), "y", ["skewness", skew], scheme=scheme, n_resamples=30, seed=1)
    np.testing.assert_allclose(*matrix(result), rtol=1e-9)


@pytest.mark.parametrize("scheme", ["iid", db.Units("user")], ids=str)
def test_with_every_interval_on_distributed_rows(scheme):
    options = {"scheme": scheme, "interval": INTERVALS, "n_resamples": 200, "seed": 1}
    expected = db.bootstrap(events(3000, 300), "y", "skewness", **options)
    with engine(partition_rows=500, task_rows=300), task_names() as names:
        assert_same_summary(db.bootstrap(events(3000, 300), "y", "skewness", **options), expected)
    assert "merge" in names
    options["interval"] = INTERVALS[:-1]
    by_function = db.bootstrap(events(3000, 300), "y", skew, **options).summary
    limits = ["ci_low", "ci_high"]
    np.testing.assert_allclose(expected.summary[limits][:-1], by_function[limits], rtol=1e-7)


def test_a_product_of_six_columns_is_not_cut_short():
    x = np.random.default_rng(0).normal(size=20_000)
    row = db.bootstrap(x, statistic="skewness", interval="studentized", seed=1).summary.iloc[0]
    # A normal sample's skewness has variance 6/N.
    assert row.ci_high - row.ci_low == pytest.approx(2 * 1.96 * (6 / len(x)) ** 0.5, rel=0.08)


def test_with_weights_in_a_survey():
    def weighted(y, weights):
        centred = y - np.average(y, weights=weights)
        second, third = (np.average(centred**k, weights=weights) for k in (2, 3))
        return third / second**1.5

    options = {"scheme": db.Survey("user", "site"), "weights": "w", "n_resamples": 30, "seed": 1}
    np.testing.assert_allclose(
        *matrix(db.bootstrap(events(), "y", ["skewness", weighted], **options))
    )
