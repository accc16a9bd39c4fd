"""`between` and `within`."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import daskboot as db
from tests.helpers import INTERVALS, allow_notes, matrix, study_frame

CONTRASTS = {"difference": np.subtract, "ratio": np.divide, "relative": lambda a, b: a / b - 1}


@pytest.mark.parametrize("statistic", ["mean", "median", np.mean])
@pytest.mark.parametrize("contrast", CONTRASTS)
def test_bca_of_a_contrast_is_scipys(contrast, statistic):
    frame = study_frame(80)
    ours = db.bootstrap(
        frame, "y", statistic, between="arm", contrast=contrast, interval="bca", seed=1
    )
    control, treated = (y.to_numpy() for _, y in frame.groupby("arm")["y"])
    each = np.median if statistic == "median" else np.mean
    theirs = stats.bootstrap(
        (treated, control),
        lambda a, b, axis: CONTRASTS[contrast](each(a, axis), each(b, axis)),
        n_resamples=0,
        bootstrap_result=SimpleNamespace(bootstrap_distribution=matrix(ours)[0]),
    )
    row = ours.summary.iloc[0]
    assert (row.arm, row.n_rows) == ("treated", 80)
    assert row.estimate == pytest.approx(CONTRASTS[contrast](each(treated), each(control)))
    np.testing.assert_allclose([row.ci_low, row.ci_high], theirs.confidence_interval, rtol=1e-9)


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
def test_every_interval_is_near_the_normal_theory_one_on_large_arms(contrast):
    frame = study_frame(4000)
    options = {"contrast": contrast, "interval": INTERVALS, "n_resamples": 8000, "seed": 1}
    summary = db.bootstrap(frame, "x", between="arm", **options).summary
    (b, b_error), (a, a_error) = frame.groupby("arm")["x"].agg(["mean", "sem"]).to_numpy()
    error = (
        np.hypot(a_error, b_error)
        if contrast == "difference"
        else np.hypot(a_error / b, b_error * a / b**2)
    )
    np.testing.assert_allclose((summary["ci_high"] - summary["estimate"]) / error, 1.96, atol=0.15)
    np.testing.assert_allclose((summary["estimate"] - summary["ci_low"]) / error, 1.96, atol=0.15)


def test_several_arms_share_their_baseline():
    frame = study_frame()
    result = db.bootstrap(frame, "x", between="site", baseline="1", n_resamples=8000, seed=1)
    arms = frame.groupby("site")["x"]
    assert result.summary["site"].tolist() == [0, 2]
    assert result.options["baseline"] == 1
    np.testing.assert_allclose(result.summary["estimate"], (arms.mean() - arms.mean()[1])[[0, 2]])
    assert result.cov().iloc[0, 1] == pytest.approx(arms.sem()[1] ** 2, rel=0.12)


@allow_notes
@pytest.mark.parametrize(
    "options", [{}, {"statistic": np.mean}, {"statistic": "median"}, {"scheme": "permutation"}]
)
def test_a_stratum_that_lacks_an_arm_gets_a_note(options):
    frame = study_frame().query("not (region == 'south' and arm == 'control')")
    frame = frame.query("not (region == 'west' and arm == 'treated')")
    summary = db.bootstrap(
        frame, "x", by="region", between="arm", n_resamples=200, **options
    ).summary
    assert summary["note"].tolist() == ["", "the baseline arm has no rows", "this arm has no rows"]
    assert summary["ci_low"].isna().tolist() == [False, True, True]
    assert summary["n_failed"].tolist() == [0, 0, 0]


@allow_notes
@pytest.mark.parametrize("scheme", ["iid", "balanced"])
def test_within_groups_keep_their_sizes_and_places(scheme):
    group = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [2, 3, 45]))
    frame = pd.DataFrame({"group": group, "code": 100.0**group})
    options = {"within": "group", "scheme": scheme, "seed": 1}
    assert set(matrix(db.bootstrap(frame, "code", "sum", **options))[0]) == {450302}
    in_place = db.bootstrap(frame, "group", lambda g: (g == group).all(), **options)
    assert matrix(in_place).all()


def test_within_leaves_out_the_variance_between_groups():
    frame = study_frame(900).assign(x=lambda f: f.x + 50 * f.site)
    summary = db.bootstrap(
        frame, "x", within="site", interval=INTERVALS, n_resamples=8000, seed=1
    ).summary
    groups = frame.groupby("site")["x"]
    theory = np.sqrt((groups.var(ddof=0) * groups.size()).sum()) / 900
    np.testing.assert_allclose(summary["estimate"], frame["x"].mean())
    np.testing.assert_allclose(summary["std_error"], theory, rtol=0.035)
    np.testing.assert_allclose(summary["ci_high"] - summary["ci_low"], 3.92 * theory, rtol=0.06)
