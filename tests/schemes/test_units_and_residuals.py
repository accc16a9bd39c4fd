import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import daskboot as db
from tests.helpers import (
    INTERVALS,
    allow_notes,
    assert_frequencies,
    assert_same_summary,
    matrix,
    reference,
    study_frame,
)


def test_units_come_whole():
    frame = pd.DataFrame({"user": list("abcbcc"), "x": range(6)})
    drawn = db.resamples(frame, scheme=db.Units("user"), n_resamples=3000, seed=1).compute()
    hits = pd.crosstab(drawn["replicate"], drawn["x"]).to_numpy()
    np.testing.assert_array_equal(hits, hits[:, [0, 1, 2, 1, 2, 2]])
    assert (hits[:, :3].sum(axis=1) == 3).all()
    assert_frequencies(np.bincount(hits[:, 2]), np.array([8, 12, 6, 1]) / 27)


def test_a_mean_over_units_is_a_ratio_of_their_totals():
    frame = study_frame()
    totals = frame.groupby("user", sort=False)["y"].agg(["sum", "size"])
    by_unit = db.bootstrap(frame, "y", scheme=db.Units("user"), interval=INTERVALS, seed=1).summary
    reduced = db.bootstrap(totals, ["sum", "size"], "ratio", interval=INTERVALS, seed=1).summary
    figures = ["estimate", "std_error", "ci_low", "ci_high", "sample_size"]
    np.testing.assert_allclose(by_unit[figures], reduced[figures], rtol=1e-9)
    assert (by_unit["n_rows"] == 600).all()


def test_repeating_each_row_in_its_unit_adds_no_information():
    x = np.random.default_rng(0).normal(size=50)
    frame = pd.DataFrame({"user": np.tile(range(50), 20), "x": np.tile(x, 20)})
    found = db.bootstrap(frame, scheme=db.Units("user"), seed=1)
    np.testing.assert_allclose(matrix(found), matrix(db.bootstrap(x, seed=1)), atol=1e-12)


@allow_notes
def test_notes_on_units():
    def note(frame, **options):
        return db.bootstrap(frame, "x", scheme=db.Units("user"), **options).summary["note"][0]

    assert "only one unit" in note(study_frame().assign(user=1))
    assert note(study_frame(), between="arm") == ""
    assert note(study_frame(), between="site") == ""  # Units in several arms are drawn together.
    assert "several groups" in note(study_frame(), within="site")


@allow_notes
def test_rows_without_a_unit_count_as_missing():
    frame = study_frame().astype({"user": "Int64"})
    frame.loc[:9, "user"] = None
    found, expected = (
        db.bootstrap(f, "x", scheme=db.Units("user"), seed=1) for f in (frame, frame[10:])
    )
    assert found.summary["n_missing"][0] == 10
    assert "no unit" in found.summary["note"][0]
    expected.summary[["n_missing", "note"]] = found.summary[["n_missing", "note"]]
    assert_same_summary(found, expected)


def regression(rows=200):
    generator = np.random.default_rng(0)
    t = generator.normal(size=rows)
    y = 2 * t + generator.normal(size=rows) * np.abs(t)
    return pd.DataFrame({"y": y, "t": t, "line": np.polyval(np.polyfit(t, y, 1), t)})


@pytest.mark.parametrize("inner", ["iid", "balanced", "wild"])
def test_residual_standard_errors_are_the_classical_and_the_robust(inner):
    frame = regression()
    residuals, t = frame["y"] - frame["line"], frame["t"] - frame["t"].mean()
    squares = residuals**2 if inner == "wild" else np.mean(residuals**2)
    scheme = db.Residuals("line", inner)
    summary = db.bootstrap(
        frame, ["y", "t"], "slope", scheme=scheme, n_resamples=20_000, seed=1
    ).summary
    assert summary["std_error"][0] == pytest.approx(
        np.sqrt(np.sum(t**2 * squares)) / np.sum(t**2), rel=0.025
    )
    assert abs(summary["bias"][0]) < 0.035 * summary["std_error"][0]


@pytest.mark.parametrize("inner", ["iid", "wild", db.MovingBlock(3)])
def test_only_the_residuals_move(inner):
    frame = regression(20)
    drawn = db.resamples(
        frame, ["y", "t"], scheme=db.Residuals("line", inner), n_resamples=50
    ).compute()
    np.testing.assert_array_equal(drawn["t"], np.tile(frame["t"], 50))
    added = drawn["y"].to_numpy() - np.tile(frame["line"], 50)
    residuals = (frame["y"] - frame["line"]).to_numpy()[drawn["row"]]
    np.testing.assert_allclose(
        *((abs(added), abs(residuals)) if inner == "wild" else (added, residuals))
    )


def test_sugar_beet_asymptotes():
    beet = reference("sugarbeet")
    beet["sugar"] = beet["beet_weight"] * beet["sugar_percent"] / 100
    years, phosphorus = np.eye(4)[beet["year"] - 1], beet["soil_p"].to_numpy()

    def fit(sugar):
        def at(rate):
            design = np.column_stack([years, rate**phosphorus])
            coefficients = np.linalg.solve(design.T @ design, design.T @ sugar)
            return coefficients, design @ coefficients

        best = minimize_scalar(lambda r: np.sum((sugar - at(r)[1]) ** 2), bounds=(0.5, 0.99))
        return at(best.x)

    beet["fitted"] = fit(beet["sugar"].to_numpy())[1]
    scheme = db.Residuals("fitted", "balanced")
    summary = db.bootstrap(
        beet, "sugar", lambda s: fit(s)[0][:4], scheme=scheme, n_resamples=4000, seed=1
    ).summary
    np.testing.assert_allclose(summary["estimate"], [8.463, 4.218, 8.099, 6.637], atol=0.001)
    np.testing.assert_allclose(summary["std_error"], [0.273, 0.273, 0.264, 0.275], rtol=0.05)
