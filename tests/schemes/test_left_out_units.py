"""Units of several columns, and units whose rows are all filtered out or all lack a value."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes, assert_same_summary, engine

ROUTES = pytest.mark.parametrize("settings", [{}, {"partition_rows": 70, "task_rows": 100}])


def schools(rows=600):
    generator = np.random.default_rng(0)
    unit = generator.integers(120, size=rows)
    data = pd.DataFrame(
        {"unit": unit, "school": unit // 6, "room": np.array(list("abcdef"))[unit % 6]}
    )
    data = data.assign(land=data["school"] // 10, town=data["school"] % 2, arm=unit % 2)
    return data.assign(
        layer=2 * data["land"] + data["town"],
        w=1.0 + unit % 3,
        old=(unit % 5 < 2) & (generator.random(rows) < 0.8),
        y=generator.normal(5, 1, 120)[unit] + generator.normal(size=rows),
    )


@ROUTES
@pytest.mark.parametrize("aggregate", [None, "mean"])
@pytest.mark.parametrize("method", [db.bootstrap, db.permutation_test])
def test_two_columns_name_the_units_that_one_would(settings, aggregate, method):
    with engine(**settings):
        both, one = (
            method(schools(), "y", between="arm", scheme=db.Units(names, aggregate), seed=1)
            for names in (["school", "room"], "unit")
        )
    assert_same_summary(both, one)


@ROUTES
def test_two_columns_name_the_strata_and_units_of_a_survey(settings):
    schemes = db.Survey(["school", "room"], ["land", "town"]), db.Survey("unit", "layer")
    with engine(**settings):
        both, one = (db.jackknife(schools(), "y", "sum", weights="w", scheme=s) for s in schemes)
    assert_same_summary(both, one)
    lone = schools().query("layer != 3 or unit == 67")
    with pytest.raises(db.DaskbootError, match='stratum of "land" and "town" "1, 1" has only one'):
        db.bootstrap(lone, "y", scheme=schemes[0])


@allow_notes
def test_a_row_that_lacks_either_column_has_no_unit_and_one_of_them_may_be_a_key():
    data = schools()
    data.loc[:9, "room"] = None
    found = db.bootstrap(
        data, "y", by="school", scheme=db.Units(["school", "room"]), seed=1
    ).summary
    assert found["n_missing"].sum() == 10
    assert found["n_units"].sum() == data.dropna()["unit"].nunique()


def design_error(data, psu):
    """Of the domain's total, with every unit of the sample."""
    totals = (data["w"] * data["y"] * data["old"]).groupby([data["layer"], psu]).sum()
    by_layer = totals.groupby(level=0)
    return np.sqrt((by_layer.size() * by_layer.var()).sum())


def total(y, weights):
    return y @ weights


@ROUTES
@pytest.mark.parametrize("psu", ["unit", None])
@pytest.mark.parametrize("in_a_file", [False, True])
def test_where_picks_out_a_domain_of_a_survey(settings, psu, in_a_file, tmp_path):
    source = data = schools()
    if in_a_file:
        data.to_csv(source := tmp_path / "a.csv", index=False)
    asked = {"weights": "w", "scheme": db.Survey(psu, "layer"), "where": "old"}
    expected = design_error(data, data[psu] if psu else data.index)
    with engine(**settings):
        jackknife = db.jackknife(source, "y", "sum", **asked).summary
        drawn = db.bootstrap(source, "y", "sum", **asked, n_resamples=8000, seed=1).summary
    assert jackknife["std_error"][0] == pytest.approx(expected)
    assert drawn["std_error"][0] == pytest.approx(expected, rel=0.03)
    assert drawn["n_rows"][0] == data["old"].sum()


def test_a_function_and_the_resamples_see_the_same_domain():
    asked = {"weights": "w", "scheme": db.Survey("unit", "layer"), "where": "old"}
    drawn = asked | {"n_resamples": 50, "seed": 1}
    named, own = db.bootstrap(schools(), "y", ["sum", total], **drawn).replicates.groupby(
        "statistic"
    )["value"]
    rows = db.resamples(schools(), "y", **drawn).compute()
    np.testing.assert_allclose(own[1], named[1])
    np.testing.assert_allclose((rows["y"] * rows["w"]).groupby(rows["replicate"]).sum(), named[1])


def test_where_that_keeps_whole_strata_changes_no_draw():
    data, asked = schools(), {"weights": "w", "scheme": db.Survey("unit", "layer"), "seed": 1}
    found = db.bootstrap(data, "y", where="land = 1", **asked)
    assert_same_summary(found, db.bootstrap(data[data["land"] == 1], "y", **asked))


@pytest.mark.parametrize("asked", [{}, {"by": "old"}, {"between": "old"}])
def test_the_survey_jackknife_of_a_total_is_the_same_as_a_function(asked):
    scheme = db.Survey("unit", "layer")
    found = db.jackknife(
        schools(), "y", ["sum", total], weights="w", scheme=scheme, **asked
    ).summary
    named, own = (found[found["statistic"] == name] for name in ("sum", "total"))
    np.testing.assert_allclose(own["std_error"], named["std_error"])
    np.testing.assert_allclose(own["bias"], 0, atol=1e-8)


@allow_notes
def test_a_total_of_a_large_survey_is_not_inflated_by_the_sizes_of_the_jackknifes_sets():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(100, 1, 5500)})
    found = db.jackknife(data, "y", ["sum", total], scheme=db.Survey()).summary
    assert found["std_error"][1] == pytest.approx(found["std_error"][0], rel=0.1)


@allow_notes
@ROUTES
@pytest.mark.parametrize("way", ["sum", "count", "mean"])
def test_units_that_have_no_value_are_told_of_and_only_those(settings, way):
    data = schools()
    data["some"] = data["y"].where(data.groupby("unit").cumcount() == 0)
    data["paid"] = data["some"].mask((data["land"] == 1) & (data["unit"] % 4 == 0))
    asked = {"by": "land", "scheme": db.Units("unit", way), "n_resamples": 50, "seed": 1}
    with engine(**settings):
        alone = db.bootstrap(data, "paid", **asked).summary["note"]
        both = {name: (name, "mean") for name in ("some", "paid")}
        in_a_dict = db.bootstrap(data, statistic=both, **asked).summary["note"]
    assert list(alone.str.contains("all missing were left out")) == [False, True]
    assert list(in_a_dict.str.contains("all missing were left out")) == [False, False, False, True]
    assert ("fill those cells with 0" in alone[1]) == (way != "mean")


@allow_notes
@pytest.mark.parametrize("within", [None, "old"])
def test_what_is_derived_from_a_metric_that_lost_units_says_so_too(within):
    data = schools().assign(paid=lambda rows: rows["y"].mask(rows["unit"] % 4 == 0))
    metrics = {name: (name, "mean") for name in ("y", "paid")}
    metrics["gap"] = db.derived(lambda values: values["paid"] - values["y"])
    asked = {"scheme": db.Units("unit", "sum"), "within": within, "n_resamples": 50, "seed": 1}
    found = db.bootstrap(data, statistic=metrics, **asked).summary["note"]
    assert list(found.str.contains("all missing were left out")) == [False, True, True]
    assert "all missing were left out" in db.bootstrap(data, "paid", **asked).summary["note"][0]


@allow_notes
def test_a_stratum_may_lose_all_its_units_beside_one_that_is_distributed():
    data = schools().assign(y=lambda rows: rows["y"].mask(rows["land"] == 1))
    with engine(partition_rows=70, task_rows=20):
        found = db.bootstrap(data, "y", by="land", scheme=db.Units("unit", "sum"), seed=1).summary
    assert "only missing values" in found["note"][1]
