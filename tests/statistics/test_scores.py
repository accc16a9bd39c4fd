"""The statistics by name: values, every design, standard errors and messages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn import metrics

import daskboot as db
from daskboot.statistics import ranking
from tests.helpers import allow_notes, assert_same_summary, engine, matrix, reference
from tests.scores import SCORES, plain, predictions

FRAME = predictions()
CROSSOVER = predictions(crossing=0.5)
LIBRARY = {
    "auc": metrics.roc_auc_score,
    "average_precision": metrics.average_precision_score,
    "accuracy": metrics.accuracy_score,
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
    "f1": metrics.f1_score,
    "rmse": metrics.root_mean_squared_error,
    "mae": metrics.mean_absolute_error,
}
BCA = {"interval": "bca"}
DESIGNS = {
    "rows": BCA,
    "groups": BCA | {"by": "region", "within": "site"},
    "ratio of arms": BCA | {"between": "arm", "contrast": "ratio"},
    "weights": BCA | {"weights": "w"},
    "units": BCA | {"scheme": db.Units("user"), "by": "region"},
    "crossover": BCA | {"scheme": db.Units("user"), "between": "arm", "weights": "w"},
    "survey": BCA | {"scheme": db.Survey("user", "site"), "weights": "w", "between": "arm"},
    "survey of rows": BCA | {"scheme": db.Survey(), "weights": "w", "by": "region"},
    "balanced": {"scheme": "balanced", "within": "site"},
    "blocks": {"scheme": db.Stationary(4)},
    "many draws": {"sample_size": 8000, "n_resamples": 2, "where": "day == 0 and site == 1"},
    "a48": {"algorithm": "a48"},
    "joined": {"algorithm": "htps", "n_resamples": 5},
    "permuted arms": {"scheme": "permutation", "between": "arm"},
    "permuted column": {"scheme": "permutation"},
}


def estimates(*arguments, **options):
    return db.bootstrap(*arguments, n_resamples=50, seed=1, **options).summary["estimate"].tolist()


def note(*arguments, **options):
    with pytest.warns(db.DaskbootWarning):
        return db.bootstrap(*arguments, n_resamples=50, seed=1, **options).summary["note"][0]


@allow_notes
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", LIBRARY)
def test_values_are_scikit_learns(name, weights):
    columns = SCORES[name][0]
    expected = LIBRARY[name](*(FRAME[c] for c in columns), sample_weight=FRAME.get(weights))
    assert estimates(FRAME, columns, name, weights=weights) == pytest.approx([expected], 1e-13)


@allow_notes
def test_spearman_is_scipys_and_gini_has_the_divisor_n_squared():
    expected = stats.spearmanr(FRAME["tied"], FRAME["z"]).statistic
    assert estimates(FRAME, ["tied", "z"], "spearman") == pytest.approx([expected], 1e-13)
    assert estimates([0, 0, 0, 8], statistic="gini") == [0.75]


@allow_notes
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", SCORES)
def test_each_design_gives_what_a_function_of_the_same_resamples_does(name, design):
    columns, function = SCORES[name]
    if design == "permuted column" and name == "gini":
        with pytest.raises(db.DaskbootError, match="does not change"):
            db.bootstrap(FRAME, columns, name, **DESIGNS[design])
        return
    options = {"n_resamples": 37, "seed": 3} | DESIGNS[design]
    frame = CROSSOVER if design == "crossover" else FRAME
    if design == "many draws":  # The slow definitions would take all the pairs of 8,000 rows.
        slow, options["algorithm"] = db.from_weights(plain(function)), "opdy"
    else:
        slow = plain(function)
    found, expected = (db.bootstrap(frame, columns, own, **options) for own in (name, slow))
    np.testing.assert_allclose(matrix(found), matrix(expected), 1e-9, 1e-12)
    for column in ("estimate", "ci_low", "ci_high", "n_rows"):
        np.testing.assert_allclose(found.summary[column], expected.summary[column], 1e-8, 1e-12)


@allow_notes
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"scheme": db.Units("user")}], ids=str)
@pytest.mark.parametrize("name", SCORES)
def test_the_jackknife_is_that_of_leaving_out(name, options):
    columns, function = SCORES[name]
    found, expected = (
        db.jackknife(FRAME, columns, own, by="arm", **options).summary
        for own in (name, plain(function))
    )
    for column in ("std_error", "bias", "acceleration"):
        np.testing.assert_allclose(found[column], expected[column], 1e-7, 1e-10)


@allow_notes
@pytest.mark.parametrize("name", ["average_precision", "spearman"])
def test_the_jackknife_of_many_units_is_close_and_says_so(name, monkeypatch):
    frame, options = predictions(3000, 900), {"scheme": db.Units("user"), "weights": "w"}
    exact = db.jackknife(frame, ["label", "x"], name, **options).summary.iloc[0]
    monkeypatch.setattr(ranking, "SCANNED_JACKKNIFE", 10)
    close = db.jackknife(frame, ["label", "x"], name, **options).summary.iloc[0]
    assert close["std_error"] == pytest.approx(exact["std_error"], 0.02)
    assert close["acceleration"] == pytest.approx(exact["acceleration"], abs=0.002)
    assert "first order" in close["note"]
    assert "first order" not in exact["note"]
    percentile = db.bootstrap(frame, ["label", "x"], name, n_resamples=20, **options).summary
    assert "first order" not in percentile["note"][0]


@allow_notes
@pytest.mark.parametrize("scheme", ["iid", "balanced", db.Units("user")], ids=str)
@pytest.mark.parametrize("name", ["auc", "spearman", "ols", "f1"])
def test_partitions_and_tasks_change_nothing(name, scheme, monkeypatch):
    frame, columns = predictions(5000, 2500), SCORES[name][0]
    options = {"scheme": scheme, "interval": "bca", "n_resamples": 90, "seed": 2}
    whole = db.bootstrap(frame, columns, name, **options)
    monkeypatch.setattr("daskboot.engine.graphs.lengths.SHORTEST_TASK", 1e5)
    with engine(partition_rows=700, task_rows=400):
        assert_same_summary(db.bootstrap(frame, columns, name, **options), whole)


def test_standard_errors_of_auc_and_of_a_gain_are_delongs():
    frame = predictions(1500, 1500)
    positive, negative = (frame.loc[frame["label"] == own, ["x", "old"]] for own in (True, False))
    wins = positive.to_numpy()[:, None] > negative.to_numpy()
    cov = sum(np.cov(wins.mean(axis).T) / wins.shape[1 - axis] for axis in (0, 1))
    expected = np.sqrt([cov[0, 0], cov[1, 1], cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]])
    models = {
        "new": (["label", "x"], "auc"),
        "old": (["label", "old"], "auc"),
        "gain": db.derived(lambda v: v["new"] - v["old"]),
    }
    found = db.bootstrap(frame, statistic=models, n_resamples=8000, seed=1).summary
    np.testing.assert_allclose(found["std_error"], expected, 0.03)
    np.testing.assert_allclose(
        db.jackknife(frame, statistic=models).summary["std_error"], expected, 0.003
    )


@allow_notes
def test_standard_errors_of_ols_are_the_sandwichs():
    frame, columns = predictions(4000, 800), ["y", "x", "region"]
    model = smf.ols("y ~ x + region", frame)
    for scheme, expected in (
        ("iid", model.fit(cov_type="HC0")),
        (db.Units("user"), model.fit(cov_type="cluster", cov_kwds={"groups": frame["user"]})),
    ):
        found = db.bootstrap(frame, columns, "ols", scheme=scheme, n_resamples=8000, seed=1).summary
        assert found["statistic"].tolist() == ["intercept", "x", "region[south]"]
        np.testing.assert_allclose(found["estimate"], expected.params.iloc[[0, 2, 1]], 1e-11)
        np.testing.assert_allclose(found["std_error"], expected.bse.iloc[[0, 2, 1]], 0.05)


@allow_notes
def test_studentized_ols_uses_the_sandwich_of_each_resample():
    def pivots(y, x):
        fit = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0")
        return (fit.params - whole.params) / fit.bse

    whole = sm.OLS(FRAME["y"].to_numpy(), sm.add_constant(FRAME["x"].to_numpy())).fit(
        cov_type="HC0"
    )
    options = {"columns": ["y", "x"], "n_resamples": 60, "seed": 1}
    t = np.quantile(matrix(db.bootstrap(FRAME, statistic=pivots, **options)), 0.975, axis=1)
    found = db.bootstrap(FRAME, statistic="ols", interval="studentized", **options).summary
    np.testing.assert_allclose(found["ci_low"], whole.params - t * whole.bse, 1e-9)


@allow_notes
@pytest.mark.parametrize("rows", [100, 3])
def test_ols_has_nists_certified_digits_on_longleys_data(rows):
    certified = [
        -3482258.63459582,
        15.0618722713733,
        -0.358191792925910e-01,
        -2.02022980381683,
        -1.03322686717359,
        -0.511041056535807e-01,
        1829.15146461355,
    ]
    frame = reference("longley")
    with engine(partition_rows=rows, task_rows=rows):
        np.testing.assert_allclose(estimates(frame, list(frame), "ols"), certified, 1e-12)


@allow_notes
def test_ols_keeps_its_digits_in_replicates_under_offsets_and_near_collinearity():
    x, gap, noise = np.random.default_rng(0).integers(-1000, 1000, (3, 200)) + 0.0
    tame = pd.DataFrame({"y": 2 * x + gap + noise, "x": x, "gap": gap})
    wild = pd.DataFrame({"y": tame["y"] + 2.0**40, "a": x + 2.0**20, "b": x + gap / 2**24})
    (_, of_x, of_gap), (_, of_a, of_b) = (
        matrix(db.bootstrap(own, list(own), "ols", n_resamples=50, seed=1)) for own in (tame, wild)
    )
    np.testing.assert_allclose(of_b, of_gap * 2**24, 1e-7)
    np.testing.assert_allclose(of_a + of_b, of_x, 1e-6)


@allow_notes
def test_levels_are_the_whole_tables_and_follow_a_categorys_order(tmp_path):
    frame = FRAME.assign(size=pd.Categorical.from_codes(FRAME["site"] + 1, [0, 30, 20, 10]))
    frame = frame.sort_values("region", ascending=False)
    frame.loc[frame.index[0], ["y", "region"]] = np.nan, "east"
    expected = (
        smf.ols(
            "y ~ size + region",
            frame.dropna().assign(size=lambda f: f["size"].cat.remove_unused_categories()),
        )
        .fit()
        .params
    )
    with engine(partition_rows=50, task_rows=20):
        found = db.bootstrap(frame, ["y", "size", "region"], "ols", n_resamples=20).summary
    assert found["statistic"].tolist() == ["intercept", "size[20]", "size[10]", "region[south]"]
    np.testing.assert_allclose(found["estimate"], expected)
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (tmp_path / "a.csv", tmp_path / "a.parquet"):
        assert estimates(data, ["y", "region"], "ols") == pytest.approx(
            estimates(frame, ["y", "region"], "ols")
        )


@allow_notes
def test_a_replicate_that_lacks_a_level_has_failed():
    frame = FRAME.assign(kind=np.where(FRAME.index < 2, "rare", "common"))
    options = {"n_resamples": 200, "seed": 1}
    lacks = matrix(db.bootstrap(frame, "kind", lambda k: (k == "rare").sum(), **options))[0] == 0
    found = db.bootstrap(frame, ["y", "x", "kind"], "ols", **options)
    assert lacks.any()
    assert (np.isnan(matrix(found)) == lacks).all()
    assert (found.summary["n_failed"] == lacks.sum()).all()


@allow_notes
def test_ols_under_residuals_is_a_fit_to_each_new_response():
    frame = FRAME.assign(fit=smf.ols("y ~ x + z", FRAME).fit().fittedvalues)
    options = {"scheme": db.Residuals("fit", "wild"), "n_resamples": 30, "seed": 1}
    columns, function = SCORES["ols"]
    found, expected = (db.bootstrap(frame, columns, s, **options) for s in ("ols", plain(function)))
    np.testing.assert_allclose(matrix(found), matrix(expected), 1e-9)


@allow_notes
def test_accuracy_takes_any_values():
    frame = pd.DataFrame({"truth": list("abcab") * 9, "guess": [*"abda", None] * 9})
    frame["kind"] = frame["truth"].astype("category")
    with engine(partition_rows=7):
        for truth in ("truth", "kind"):
            assert estimates(frame, [truth, "guess"], "accuracy") == [0.75]
    both = estimates(frame, ["truth", "guess"], ["accuracy", lambda a, b: (b == "a").mean()])
    assert both == [0.75, 0.5]
    mixed = {"a": pd.Categorical([1, 2, 3, 3]), "b": [1.0, 2.0, 3.0, 1.0]}
    assert estimates(mixed, ["a", "b"], "accuracy") == [0.75]


@pytest.mark.parametrize(
    ("columns", "name", "message"),
    [
        (["x", "label"], "auc", r"first column holds .* looks like a score: .*\[label, score\]"),
        (["label", "x"], "f1", "second column holds .* threshold"),
        (["site", "guess"], "recall", "hold 0, 1, 2. Make a column that is true"),
        (["region", "x"], "auc", "must know the positive class"),
        (["x"], "auc", r"columns=\[label, score\]"),
        (["x"], "ols", "a response and a predictor"),
        (["y", "name"], "ols", 'at most 128 coefficients, and "name"'),
    ],
)
def test_wrong_columns_are_refused_by_their_cause(columns, name, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(FRAME.assign(name=FRAME.index.astype(str)), columns, name)


def test_notes_name_the_cause():
    frame = FRAME.assign(no=False, twice=2 * FRAME["x"] + 1e9, one="a")
    for name in ("auc", "average_precision", "recall"):
        assert "only one class" in note(frame, ["no", "guess"], name)
    assert "no predicted positives" in note(frame, ["label", "no"], "precision")
    assert "apply a threshold" in note(frame, ["label", "x"], "accuracy")
    assert 'singular: "twice"' in note(frame, ["y", "x", "twice", "z"], "ols")
    assert 'singular: "one[a]"' in note(frame, ["y", "one"], "ols")
    assert "only one value" in note(frame, ["x", "no"], "spearman")
    assert "negative" in note(frame, "z", "gini")


@allow_notes
@pytest.mark.parametrize("name", SCORES)
def test_a_stratum_without_rows_leaves_the_others_alone(name):
    columns = SCORES[name][0]
    frame = FRAME.assign(**{columns[-1]: FRAME[columns[-1]].where(FRAME["site"] == 1)})
    options = {"by": "site", "interval": ["bca", "studentized"], "n_resamples": 6, "seed": 1}
    found = db.bootstrap(frame, columns, name, **options).summary
    alone = db.bootstrap(frame, columns, name, where="site == 1", **options).summary
    assert found.loc[found["site"] != 1, "estimate"].isna().all()
    np.testing.assert_allclose(found.loc[found["site"] == 1, "ci_low"], alone["ci_low"])
    assert alone["ci_low"].notna().all()
