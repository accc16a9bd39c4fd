"""The Rao–Wu bootstrap, against R's survey package and against theory."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.designs import events
from tests.helpers import DATA, allow_notes, matrix, reference

PEOPLE = {"scheme": db.Survey("SDMVPSU", "SDMVSTRA"), "weights": "WTMEC2YR", "columns": "HI_CHOL"}
SCHOOLS = {"scheme": db.Survey(strata="stype"), "weights": "pw"}
CASES = {
    "cholesterol": PEOPLE,
    "cholesterol by sex": PEOPLE | {"by": "RIAGENDR"},
    "cholesterol between sexes": PEOPLE | {"between": "RIAGENDR"},
    "enrolment by awards": SCHOOLS | {"columns": "enroll", "statistic": "sum", "by": "awards"},
    "scores by type": SCHOOLS | {"columns": "api00", "by": "stype"},
    "ratio": SCHOOLS | {"columns": ["api00", "api99"], "statistic": "ratio"},
    "variance": SCHOOLS | {"columns": "api00", "statistic": "var"},
    "districts": {"scheme": db.Units("dnum"), "columns": "api00"},
}


@allow_notes
@pytest.mark.parametrize("case", CASES)
def test_against_r(case):
    data = DATA / ("nhanes.csv.gz" if "cholesterol" in case else "apistrat.csv")
    found = db.bootstrap(data, **CASES[case], n_resamples=40_000, seed=1).summary
    expected = reference("survey-expected").query("case == @case")
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    # The Monte Carlo error is 0.35%. R linearises, which is exact only for a total.
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.02)


@allow_notes
def test_the_jackknife_of_a_domain_total_is_its_exact_variance():
    found = db.jackknife(DATA / "apistrat.csv", **CASES["enrolment by awards"]).summary
    expected = reference("survey-expected").query("case == 'enrolment by awards'")
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=1e-9)
    np.testing.assert_allclose(found["bias"], 0, atol=1e-6)


@allow_notes
def test_domains_share_the_draws_and_missing_values_keep_their_units():
    data = events()
    options = {"scheme": db.Survey("user", "site"), "weights": "w", "n_resamples": 50, "seed": 1}
    whole = matrix(db.bootstrap(data, "x", "sum", **options))
    domains = matrix(db.bootstrap(data, "x", "sum", by="arm", **options))
    np.testing.assert_allclose(domains.sum(axis=0), whole[0])
    masked = db.bootstrap(data.assign(x=data["x"].mask(data["arm"] == 0)), "x", "sum", **options)
    np.testing.assert_allclose(matrix(masked)[0], domains[1])
    assert masked.summary["n_missing"][0] == (data["arm"] == 0).sum()
    contrast = db.bootstrap(data, "x", "sum", between="arm", **options)
    np.testing.assert_allclose(matrix(contrast)[0], domains[1] - domains[0])
    assert contrast.summary["n_units"][0] == data["user"].nunique()


@allow_notes
@pytest.mark.parametrize("weights", ["w", None])
def test_resamples_carry_the_rescaled_weights(weights):
    data = events()
    data.loc[::9, "x"] = np.nan
    options = {"scheme": db.Survey("user", "site"), "weights": weights, "n_resamples": 8, "seed": 1}
    rows = db.resamples(data, "x", by="region", **options).compute()
    totals = (
        (rows["x"] * rows[weights or "weight"]).groupby([rows["region"], rows["replicate"]]).sum()
    )
    expected = db.bootstrap(data, "x", "sum", by="region", **options)
    np.testing.assert_allclose(totals, matrix(expected).ravel())


@allow_notes
def test_intervals_cover_with_two_units_in_each_stratum():
    generator, covered = np.random.default_rng(0), []
    unit = np.repeat(np.arange(120), 4)
    design = {"stratum": unit // 2, "psu": unit % 2, "w": 1.0 + unit // 2 % 3}
    truth = np.average(design["stratum"], weights=design["w"])
    for seed in range(4):
        columns = {
            k: design["stratum"] + generator.normal(size=120)[unit] + generator.normal(size=480)
            for k in range(300)
        }
        options = {"scheme": db.Survey("psu", "stratum"), "weights": "w", "n_resamples": 500}
        summary = db.bootstrap(
            pd.DataFrame(design | columns), list(columns), seed=seed, **options
        ).summary
        covered += list((summary["ci_low"] < truth) & (truth < summary["ci_high"]))
    assert np.mean(covered) == pytest.approx(0.945, abs=0.02)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"site": lambda d: d["site"].mask(d["user"] == 0, 9)}, {}, 'of "site" "9" has only one'),
        ({"user": 1}, {"scheme": db.Survey("user")}, "survey has only one"),
        ({"site": lambda d: d["site"].mask(d.index < 3)}, {}, 'no value of "site"'),
        ({"user": lambda d: d["user"].mask(d.index < 3)}, {}, 'no value of "user"'),
        ({}, {"within": "day"}, "its own strata"),
        ({}, {"interval": "studentized"}, "does not suit"),
        ({}, {"sample_size": 5}, "Leave out sample_size"),
        ({}, {"statistic": np.mean}, "weights or sample_weight"),
    ],
)
def test_a_design_that_cannot_be_honoured_is_refused(change, options, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(
            events().assign(**change), "x", **{"scheme": db.Survey("user", "site")} | options
        )
