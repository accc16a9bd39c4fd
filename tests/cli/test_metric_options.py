"""`--metric`, `--null` and `--simultaneous`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes

pytestmark = allow_notes


def summary_of(outcome):
    return pd.read_csv(io.StringIO(outcome.stdout))


def test_metrics_have_their_own_columns_and_may_be_derived(daskboot, trial):
    found = summary_of(
        daskboot(
            'run trial.csv --metric "mean score=mean(score)" --metric "p90(dose)" '
            '--metric "fit=ols(score, dose, site)" '
            """--metric "gap=-('mean score' - 2**2 * fit.site[south]) / fit.dose" """
            "--between arm --null 0 --simultaneous -m 200 --seed 1 --format csv"
        )
    )
    metrics = {
        "mean score": ("score", "mean"),
        "p90(dose)": ("dose", "p90"),
        "fit": (["score", "dose", "site"], "ols"),
        "gap": db.derived(lambda v: (4 * v["fit.site[south]"] - v["mean score"]) / v["fit.dose"]),
    }
    options = {"between": "arm", "null": 0, "simultaneous": True, "n_resamples": 200, "seed": 1}
    expected = db.bootstrap(trial, statistic=metrics, **options).summary
    assert found["statistic"].tolist() == expected["statistic"].tolist()
    figures = ["estimate", "ci_low", "p_value"]
    np.testing.assert_allclose(found[figures], expected[figures])


def test_a_file_may_hold_a_made_statistic_or_a_dict(daskboot, trial):
    Path("mine.py").write_text(
        "import daskboot as db\n"
        "twice = db.from_means(lambda x: {'x': x}, lambda means: 2 * means['x'])\n"
        "card = {'a': ('dose', twice), 'b': ('score', 'mean')}\n"
    )
    for request in (
        "-s mine.py:card",
        "-c dose -s mine.py:twice",
        "--metric 'a=mine.py:twice(dose)'",
    ):
        found = summary_of(daskboot(f"jackknife trial.csv {request} --format csv"))
        assert found["estimate"][0] == pytest.approx(2 * trial["dose"].mean())


def test_a_table_of_several_statistics_under_between_has_one_line_a_row(daskboot):
    metrics = "--metric 'typical_score=median(score)' --metric 'score_per_dose=ratio(score,dose)'"
    shown = daskboot(
        f"run trial.csv {metrics} --between arm --units patient --null 0 --seed 1"
    ).stdout
    for name in ("typical_score", "score_per_dose"):
        (line,) = (own for own in shown.splitlines() if name in own)
        assert sum(cell[-1].isdigit() for cell in line.split()) >= 5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--metric a=score", "neither a statistic of columns"),
        ("--metric 'a=mean(score)' --metric 'b=a if a else 1'", "neither a statistic"),
        ("--metric 'a=mean(score)' --metric b=c-a", 'No earlier metric "c"'),
        ("--metric 'a=mean(score)' --metric 'a=sum(dose)'", "Two metrics"),
        ("--metric 'a=meen(score)'", 'Did you mean "mean"'),
        ("--metric 'a=mean(score)' -s sum", "Leave out --statistic"),
        ("--metric 'a=mean(score)' -c dose", "Leave out columns"),
        ("-c score --null 0 --jackknife", "--null does not apply"),
    ],
)
def test_wrong_metrics_are_refused(daskboot, words, cause):
    assert cause in daskboot(f"run trial.csv {words}", status=2).stderr
