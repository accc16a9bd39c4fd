"""What statistics and units make of labels, dates, ordered categories and missing marks."""

import datetime
import decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from scipy import stats
from sklearn import metrics

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

QUICK = {"n_resamples": 50, "seed": 1}
GRADES = ["none", "mild", "grave"]


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trial(rows=240):
    generator = np.random.default_rng(0)
    step = np.arange(rows) % 3
    sick = generator.random(rows) < 0.2 + 0.2 * step
    return pd.DataFrame(
        {
            "step": step,
            "grade": pd.Categorical.from_codes(step, GRADES, ordered=True),
            "sick": sick,
            "guess": sick ^ (generator.random(rows) < 0.2),
            "y": 2.0 * step + generator.normal(size=rows),
            "user": np.arange(rows) // 4,
        }
    )


def estimates(data, *arguments, **options):
    summary = db.bootstrap(data, *arguments, **QUICK, **options).summary
    return summary.set_index("statistic")["estimate"]


def csv(frame, name="a.csv", **options):
    frame.to_csv(name, index=False, **options)
    return name


def written(write, name):
    write(name)
    return name


KEEP_ORDER = {
    "pandas": lambda frame: frame,
    "arrow": pa.table,
    "dask": lambda frame: dd.read_parquet(written(frame.to_parquet, "a.parquet")),
    "parquet": lambda frame: written(frame.to_parquet, "a.parquet"),
    "feather": lambda frame: written(frame.to_feather, "a.feather"),
    "stata": lambda frame: written(frame.to_stata, "a.dta"),
}


@pytest.mark.parametrize("kind", KEEP_ORDER)
@pytest.mark.parametrize("ordered", [False, True])
def test_ols_takes_the_first_declared_level_as_its_reference(kind, ordered):
    data = trial()
    data["grade"] = pd.Categorical(data["grade"], GRADES, ordered=ordered)
    means = data.groupby("step")["y"].mean()
    with engine(partition_rows=50):
        found = estimates(KEEP_ORDER[kind](data), ["y", "grade"], "ols")
    assert list(found.index) == ["intercept", "grade[mild]", "grade[grave]"]
    np.testing.assert_allclose(found, [means[0], means[1] - means[0], means[2] - means[0]])


@pytest.mark.parametrize("kind", [*KEEP_ORDER, "polars"])
def test_an_ordered_category_is_ranked_in_its_own_order(kind):
    data = trial()
    enum = pl.from_pandas(data).with_columns(pl.col("grade").cast(str).cast(pl.Enum(GRADES)))
    source = enum if kind == "polars" else KEEP_ORDER[kind](data)
    asked = {"r": (["grade", "y"], "spearman"), "auc": (["sick", "grade"], "auc")}
    with engine(partition_rows=50):
        found = estimates(source, statistic=asked)
    assert found["r"] == pytest.approx(stats.spearmanr(data["step"], data["y"])[0])
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(data["sick"], data["step"]))


def test_numbers_in_a_falling_order_are_ranked_so_but_averaged_as_they_are():
    data = trial()
    data["grade"] = pd.Categorical.from_codes(data["step"], [9, 5, 1], ordered=True)
    found = estimates(data, statistic={"r": (["grade", "y"], "spearman"), "m": ("grade", "mean")})
    assert found["r"] == pytest.approx(stats.spearmanr(data["step"], data["y"])[0])
    assert found["m"] == pytest.approx(5)


def files_with_levels(data, *lists):
    names = []
    for number, levels in enumerate(lists):
        part = data[data["grade"].isin(levels)]
        part = part.assign(grade=part["grade"].cat.set_categories(levels))
        names.append(written(part.to_parquet, f"{number}.parquet"))
    return names


@allow_notes
def test_files_with_some_of_the_levels_share_one_order_or_are_refused():
    data = trial()
    files = files_with_levels(data, ["none", "grave"], GRADES)
    whole = pd.concat(map(pd.read_parquet, files)).astype({"step": float})
    expected = stats.spearmanr(whole["step"], whole["y"])[0]
    assert estimates(files, ["grade", "y"], "spearman").item() == pytest.approx(expected)
    with engine(partition_rows=100):
        by_grade, by_step = (
            db.bootstrap(files, "y", scheme=db.MovingBlock(5, name), **QUICK)
            for name in ("grade", "step")
        )
    assert by_grade.replicates["value"].equals(by_step.replicates["value"])
    for lists in ([GRADES, GRADES[::-1]], [["none", "mild"], ["none", "grave"]]):
        with pytest.raises(db.DaskbootError, match='one order for the levels of "grade"'):
            estimates(files_with_levels(data, *lists), ["grade", "y"], "spearman")


DAY = pd.Timestamp("2024-03-01")
AMOUNTS = {
    "durations": lambda step: pd.to_timedelta(step, "s"),
    "timestamps": lambda step: DAY + pd.to_timedelta(step, "D"),
    "zoned": lambda step: (DAY + pd.to_timedelta(step, "D")).dt.tz_localize("Asia/Tokyo"),
    "dates": lambda step: (DAY + pd.to_timedelta(step, "D")).dt.date,
    "decimals": lambda step: step.map(decimal.Decimal),
    "numpy dates": lambda step: pd.Series(
        [np.datetime64("2024-03-01") + k for k in step], dtype=object
    ),
    "objects": lambda step: step.astype(object),
}


@pytest.mark.parametrize("kind", AMOUNTS)
@pytest.mark.parametrize("source", ["pandas", "arrow", "parquet", "dask"])
def test_an_amount_has_one_slope_per_second_day_or_unit(kind, source):
    source = "pandas" if kind == "numpy dates" else source  # Arrow takes no such objects.
    data = trial()
    found = estimates(
        KEEP_ORDER[source](data.assign(x=AMOUNTS[kind](data["step"]))), ["y", "x"], "ols"
    )
    assert list(found.index) == ["intercept", "x"]
    assert found["x"] == pytest.approx(np.polyfit(data["step"], data["y"], 1)[0])


def test_a_column_of_numbers_that_begins_with_many_gaps_is_still_numbers():
    data = trial(2400)
    data["x"] = data["step"].astype(object).mask(data.index < 1500, None)
    assert list(estimates(data, ["y", "x"], "ols").index) == ["intercept", "x"]


def test_a_partition_column_is_what_it_was_in_the_frame():
    data = trial().assign(code=lambda frame: (frame["step"] + 1).astype(str))
    data.to_parquet("by_code", partition_cols=["code"])
    data.to_parquet("by_step", partition_cols=["step"])
    assert len(estimates("by_code", ["y", "code"], "ols")) == 3
    assert len(estimates("by_step", ["y", "step"], "ols")) == 2
    assert len(estimates(pq.read_table("by_step"), ["y", "step"], "ols")) == 2


@allow_notes
@pytest.mark.parametrize("source", [pd.DataFrame, csv])
def test_a_sum_of_four_byte_floats_is_collinear_with_its_parts(source):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=["y", "a", "b"])
    data = source(data.astype("float32").eval("total = a + b"))
    assert not db.bootstrap(data, ["y", "a", "b"], "ols", **QUICK).summary["note"].any()
    for order in (["a", "b", "total"], ["total", "a", "b"]):
        found = db.bootstrap(data, ["y", *order], "ols", **QUICK).summary
        assert found["note"].str.contains(f'"{order[-1]}" is collinear').all()


SPELLINGS = [
    ("no", "yes", "yes"),
    (-1, 1, None),
    (2, 1, 1),
    (1, 0, "0"),
    (True, False, False),
    ("0", "1", None),
]


@pytest.mark.parametrize(("no", "yes", "positive"), SPELLINGS)
@pytest.mark.parametrize("in_a_file", [False, True])
def test_any_two_classes_give_what_booleans_give(no, yes, positive, in_a_file):
    data = trial()
    data.loc[::17, "y"] = np.nan
    spelt = data.assign(**{name: np.where(data[name], yes, no) for name in ("sick", "guess")})
    asked = {name: (["sick", "guess"], name) for name in ("precision", "recall", "f1")}
    asked |= {name: (["sick", "y"], name) for name in ("auc", "average_precision")}
    options = {"statistic": asked, "scheme": db.Units("user"), "interval": "bca", "seed": 1}
    with engine(partition_rows=50):
        found = db.bootstrap(csv(spelt) if in_a_file else spelt, positive=positive, **options)
    assert_same_summary(found, db.bootstrap(data, **options))
    f1 = found.summary.set_index("statistic")["estimate"]["f1"]
    assert f1 == pytest.approx(metrics.f1_score(data["sick"], data["guess"]))


def test_positive_names_a_value_label_or_its_code():
    data = trial()
    labels = {"sick": {1: "ill", 2: "well"}}
    pyreadstat.write_sav(
        data[["y"]].assign(sick=2 - data["sick"]), "a.sav", variable_value_labels=labels
    )
    for positive in ("ill", 1):
        found = estimates("a.sav", ["sick", "y"], "auc", positive=positive).item()
        assert found == pytest.approx(metrics.roc_auc_score(data["sick"], data["y"]))


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["no", "yes"], {}, "holds no, yes. Name one of those with positive"),
        ([1, 2], {}, "must know the positive class"),
        ([-1, 0, 1], {}, "needs two classes"),
        (["no", "yes", "Yes"], {"positive": "yes"}, "needs two classes"),
        (["no", "yes"], {"positive": "Yes"}, "positive is 'Yes', but .* no, yes"),
        ([0, 1], {"positive": [1]}, "positive is one class"),
        ([0, 1], {"positive": 1, "statistic": "corr"}, "has none of those"),
        ([0, 1], {"scheme": db.Units("user", "mean")}, "aggregate has made"),
        ([0, 1], {"scheme": db.Units("user", "sum"), "positive": 0}, "aggregate would not keep"),
    ],
)
def test_doubtful_classes_are_refused_even_if_no_partition_has_them_all(labels, options, message):
    data = trial().assign(sick=np.repeat(labels, 240 // len(labels))).assign(user=[0, 1] * 120)
    with engine(partition_rows=40), pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(data, ["sick", "y"], **{"statistic": "auc"} | options)


@allow_notes
def test_the_largest_level_of_a_unit_follows_the_order_of_the_levels():
    data = trial().sample(frac=0.4, random_state=0)
    users = data.groupby("user")[["y", "grade"]].max()
    found = estimates(data, ["y", "grade"], "ols", scheme=db.Units("user", "max"))
    pd.testing.assert_series_equal(found, estimates(users, ["y", "grade"], "ols"))
    with pytest.raises(db.DaskbootError, match='"grade" is read as categories, which have no sum'):
        estimates(data, ["y", "grade"], "ols", scheme=db.Units("user", "sum"))


@allow_notes
def test_accuracy_compares_words_among_numbers_and_labels_whatever_their_codes():
    key = np.tile([1.0, 2.0, 3.0], 40)
    answer = np.array(["1", "2", "unsure", "1.0", "3", "3"] * 20)
    assert estimates(csv(pd.DataFrame({"k": key, "a": answer})), ["k", "a"], "accuracy").item() == (
        pytest.approx(4 / 6)
    )
    data = pd.DataFrame({"k": list("abc") * 40, "a": list("bbc") * 40}).astype("category")
    data.to_stata("a.dta")
    asked = {"right": (["k", "a"], "accuracy"), "code": ("k", "mean")}
    assert list(estimates("a.dta", statistic=asked)) == pytest.approx([2 / 3, 1])


@allow_notes
def test_scores_that_are_often_0_or_1_are_still_noticed_as_scores():
    data = trial().assign(score=lambda frame: frame["y"].clip(0, 1))
    note = db.bootstrap(data, ["sick", "score"], "accuracy", **QUICK).summary["note"][0]
    assert "apply a threshold" in note


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("{}", "{}.0"),
        ("{}.0", "{}"),
        ("{}", "{}.000000"),
        ("2024-01-{:02}T10:00:00", "2024-01-{:02} 10:00:00"),
        ("2024-01-{:02}", "2024-01-{:02} 00:00:00"),
        ("2024-01-{:02}T00:00:00", "2024-01-{:02}"),
    ],
)
@allow_notes
def test_one_value_in_two_spellings_is_one_label(first, second):
    data = trial(120).assign(user=lambda frame: frame["user"] + 1)
    spelt = [
        csv(
            data[half::2].assign(user=lambda d, form=form: d["user"].map(form.format)),
            f"{half}.csv",
        )
        for half, form in enumerate((first, second))
    ]
    units = db.bootstrap(spelt, "y", scheme=db.Units("user"), **QUICK).summary
    assert units["n_units"][0] == 30
    assert list(db.bootstrap(spelt, "y", by="user", **QUICK).summary["n_rows"]) == [4] * 30


@allow_notes
@pytest.mark.parametrize(("mark", "declared"), [("NULL", None), ("NA", None), ("-9", -9)])
def test_a_missing_mark_among_numbers_is_no_unit_and_no_stratum_of_a_survey(mark, declared):
    data = trial().astype({"user": "Int64"})
    data.loc[::40, "user"] = None
    source = db.read(csv(data, na_rep=mark), missing_values=declared)
    found = db.bootstrap(source, "y", scheme=db.Units("user"), **QUICK)
    assert_same_summary(found, db.bootstrap(data, "y", scheme=db.Units("user"), **QUICK))
    assert list(found.summary.loc[0, ["n_units", "n_missing"]]) == [60, 6]
    with pytest.raises(db.DaskbootError, match='no value of "user"'):
        db.bootstrap(source, "y", scheme=db.Survey(strata="user"))


@allow_notes
@pytest.mark.parametrize(
    "request_",
    [
        {"columns": ["y", "grade"], "statistic": "ols"},
        {"columns": ["grade", "step"], "statistic": "accuracy"},
        {"columns": "y", "scheme": db.Units("grade")},
    ],
)
def test_na_among_text_is_a_label_with_a_note_until_the_call_says_what_it_is(request_):
    data = trial()
    data.loc[:29, "grade"] = None
    csv(data, na_rep="NA")
    for marks, missing, is_noted in (
        (None, 0, True),
        ("NA", 30, False),
        ("", 0, False),
        (-9, 0, True),
    ):
        found = db.bootstrap(db.read("a.csv", missing_values=marks), **request_, **QUICK).summary
        assert set(found["n_missing"]) == {missing}
        assert set(found["note"].str.contains("such as NA")) == {is_noted}


@allow_notes
@pytest.mark.parametrize("gap", [None, float("nan")])
def test_long_labels_in_records_stay_apart_when_one_is_missing(gap):
    rows = [{"user": 2**60 + row // 5, "y": float(row)} for row in range(200)]
    rows[3]["user"] = gap
    assert db.bootstrap(rows, "y", scheme=db.Units("user"), **QUICK).summary["n_units"][0] == 40


def test_a_column_is_the_same_one_in_any_letter_case():
    name = csv(trial())
    scheme = db.Units("USER", {"Y": "sum"})
    found = estimates(name, "y", scheme=scheme).item()
    assert found == pytest.approx(trial()["y"].sum() / 60)
    with pytest.raises(db.DaskbootError, match="names both the units and the groups"):
        db.bootstrap(name, "y", by="user", scheme=db.Units("USER"))
    with pytest.raises(db.DaskbootError, match="appears twice"):
        db.bootstrap(name, "y", by="step", between="STEP")


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
@pytest.mark.parametrize(
    "function",
    [np.mean, lambda t: pd.Series(t).mean(), lambda t: {"t": pd.Series(t).mean().to_pytimedelta()}],
)
def test_a_duration_from_a_function_is_in_seconds(unit, function):
    times = pd.Series([datetime.timedelta(seconds=s) for s in range(1, 62)]).astype(f"m8[{unit}]")
    assert estimates(times, statistic=function).item() == 31


@allow_notes
@pytest.mark.parametrize("ways", ["max", "min", {"t": "first", "p": "max"}])
@pytest.mark.parametrize("guesses", [["yes"], ["no", "yes", "yes"]])
def test_compared_labels_share_their_codes_after_an_aggregate(ways, guesses):
    data = trial().assign(t=lambda d: np.where(d["user"] % 4, "yes", "no"))
    data["p"] = np.array(guesses)[data["user"] % len(guesses)]
    data["t"] = pd.Categorical(data["t"], ["yes", "no"])
    asked = {name: (["t", "p"], name) for name in ("accuracy", "precision")}
    found = estimates(data, statistic=asked, scheme=db.Units("user", ways), positive="yes")
    right = data["t"] == data["p"]
    assert list(found) == pytest.approx([right.mean(), right[data["p"] == "yes"].mean()])


@allow_notes
@pytest.mark.parametrize(
    "spell", [lambda b: pd.Categorical(b + 0), lambda b: b.astype(str).str.lower()]
)
def test_true_and_1_are_one_answer(spell):
    data = trial()
    found = estimates(data.assign(sick=spell(data["sick"])), ["sick", "guess"], "accuracy")
    assert found.item() == pytest.approx((data["sick"] == data["guess"]).mean())


@allow_notes
def test_a_file_that_leaves_an_order_or_the_positive_class_open_earns_a_note():
    data = trial().assign(group=lambda d: pd.Categorical(np.where(d["sick"], "case", "control")))
    data.assign(grade=pd.Categorical(data["step"], [2, 1, 0], ordered=True)).to_parquet("a.parquet")
    note = db.bootstrap("a.parquet", ["grade", "y"], "spearman", **QUICK).summary["note"][0]
    assert "does not keep the order" in note
    data.to_stata("a.dta")
    for positive in (None, "case"):
        found = db.bootstrap("a.dta", ["group", "y"], "auc", positive=positive, **QUICK).summary
        assert ('positive class is "control"' in found["note"][0]) == (positive is None)


@allow_notes
def test_keys_keep_their_spelling_if_none_has_two_and_rs_powers_are_whole_numbers():
    data = trial().assign(key=["1.00", "1.50", "2.0"] * 80, id=["1e+05", "100000", "7"] * 80)
    assert list(db.bootstrap(csv(data), "y", by="key", **QUICK).summary["key"]) == [
        *data["key"][:3]
    ]
    assert db.bootstrap("a.csv", "y", scheme=db.Units("id"), **QUICK).summary["n_units"][0] == 2


@pytest.mark.parametrize("asked", [(["label", "y"], "auc"), (["label", "guess"], "f1")])
def test_a_row_of_no_weight_may_have_any_label(asked):
    data = trial().assign(w=[0, 1, 1] * 80, label=lambda d: (d["sick"] + 0).where(d["w"] > 0, 9))
    expected = estimates(data[data["w"] > 0], *asked).item()
    assert estimates(data, *asked, weights="w").item() == pytest.approx(expected)
