"""Units whose rows, or the units themselves, no task holds all of."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.designs import events
from tests.helpers import allow_notes, assert_same_summary, engine, matrix, task_names

pytestmark = allow_notes
USERS, NAMES = db.Units("user"), ["mean", "sum", "var", "p90", "trimmed_mean"]
SMALL = {"partition_rows": 1500, "task_rows": 800}
DESIGNS = {
    "plain": (0, {}),
    "arms": (0, {"between": "arm", "by": "region", "within": "site"}),
    "paired": (0.3, {"between": "arm", "contrast": "ratio"}),
    "paired in sites": (0.3, {"between": "arm", "within": "site", "by": "region"}),
    "across groups": (0, {"between": "arm", "within": "day"}),
    "weighted": (0.3, {"between": "arm", "weights": "w"}),
    "smaller": (0, {"sample_size": 50, "rescale": True}),
    "survey": (
        0.3,
        {"scheme": db.Survey("user", "day"), "weights": "w", "by": "region", "between": "arm"},
    ),
    "survey of rows": (0, {"scheme": db.Survey(strata="site"), "by": "site"}),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_one_answer_for_any_partitioning(design):
    crossing, options = DESIGNS[design]
    data = events(6000, 500, crossing)
    data.loc[::40, "x"] = np.nan
    options = {"scheme": USERS, "interval": "bca", "n_resamples": 50, "seed": 1} | options
    expected = db.bootstrap(data, ["x", "tied"], NAMES, **options)
    with engine(**SMALL), task_names() as names:
        found = db.bootstrap(data, ["x", "tied"], NAMES, **options)
    assert "reduce-units" in names
    assert_same_summary(found, expected)


@pytest.mark.parametrize("design", ["arms", "paired in sites"])
def test_studentized_sums_too(design):
    crossing, options = DESIGNS[design]
    options = {"scheme": USERS, "interval": "studentized", "n_resamples": 50, "seed": 1} | options
    expected = db.bootstrap(events(6000, 500, crossing), ["y", "x"], "ratio", **options)
    with engine(**SMALL):
        found = db.bootstrap(events(6000, 500, crossing), ["y", "x"], "ratio", **options)
    assert_same_summary(found, expected)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = {users: tmp_path_factory.mktemp("events") for users in (4000, 40_000)}
    for users, path in paths.items():
        dd.from_pandas(events(60_000, users), 12).to_parquet(path, write_index=False)
    return paths


@pytest.mark.parametrize("users", [4000, 40_000])
@pytest.mark.parametrize("aggregate", [None, "sum"])
def test_more_units_than_a_worker_can_hold_go_through_files(files, users, aggregate, tmp_path):
    options = {
        "scheme": db.Units("user", aggregate),
        "between": "arm",
        "n_resamples": 40,
        "seed": 1,
    }
    expected = db.bootstrap(files[users], "x", ["mean", "p90"], interval="bca", **options)
    small = engine(partition_rows=5000, task_rows=8000, memory_limit="200kB")
    with small, dask.config.set(temporary_directory=str(tmp_path)), task_names() as names:
        found = db.bootstrap(files[users], "x", ["mean", "p90"], interval="bca", **options)
    assert "shuffle-write" in names
    assert_same_summary(found, expected)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("moves", [4096, 0])
@pytest.mark.parametrize("aggregate", [None, "mean"])
def test_on_a_cluster(files, two_workers, moves, aggregate):
    options = {"scheme": db.Units("user", aggregate), "by": "region", "n_resamples": 40, "seed": 1}
    expected = db.bootstrap(files[4000], "x", ["mean", "p90"], interval="bca", **options)
    with engine(partition_rows=20_000, task_rows=6000, direct_moves=moves, keep_bytes=0):
        found = db.bootstrap(
            files[4000], "x", ["mean", "p90"], interval="bca", client=two_workers, **options
        )
    assert_same_summary(found, expected)


def test_a_task_reads_through_many_partitions(files):
    for data in (files[4000], dd.read_parquet(files[4000])):
        small = engine(partition_rows=5000, task_rows=20_000, keep_bytes=0)
        with small, dask.config.set(num_workers=2), task_names() as names:
            db.bootstrap(data, "x", scheme=USERS, n_resamples=20)
        assert (names.count("reduce-units"), names.count("read-again")) == (2, 0)


@pytest.mark.parametrize("settings", [{}, SMALL])
def test_a_band_that_is_too_narrow_is_widened(settings, monkeypatch):
    options = {"scheme": USERS, "interval": "bca", "n_resamples": 50, "seed": 1}
    expected = db.bootstrap(events(6000, 500), "x", ["p90", "trimmed_mean"], **options)
    monkeypatch.setattr("daskboot.statistics.bands._DEVIATIONS", 0.1)
    with engine(**settings):
        found = db.bootstrap(events(6000, 500), "x", ["p90", "trimmed_mean"], **options)
    assert_same_summary(found, expected)


def per_user(data, keys, ways):
    return data.groupby([*keys, "user"], sort=False, as_index=False).agg(ways)


@pytest.mark.parametrize("settings", [{}, SMALL])
@pytest.mark.parametrize("way", ["sum", "mean", "min", "max", "count", "first"])
def test_aggregate_is_a_groupby_first(way, settings):
    data = events(6000, 500, crossing=0.3)
    data.loc[::7, "x"] = np.nan
    options = {"by": "region", "between": "arm", "interval": "bca", "n_resamples": 50, "seed": 1}
    with engine(**settings):
        found = db.bootstrap(
            data, "x", ["mean", "p90"], scheme=db.Units("user", way), **options
        ).summary
    grouped = per_user(data.dropna(), ["region", "arm"], {"x": way})
    expected = db.bootstrap(grouped, "x", ["mean", "p90"], scheme=USERS, **options).summary
    counts = ["n_rows", "n_missing"]
    pd.testing.assert_frame_equal(
        *(own.drop(columns=[*counts, "note"]) for own in (found, expected)), rtol=1e-9
    )
    units = data.groupby(["region", "arm", "user"])["x"].count()
    have_lost = found["region"].map((units == 0).groupby("region").any())
    assert list(found["note"].str.contains("all missing")) == list(have_lost)
    assert found[counts].to_numpy().sum() == 2 * len(data)


def test_aggregate_brings_a_function_to_events_that_do_not_fit(files):
    def gap(x, region, y):
        assert (x.dtype, y.dtype) == (float, np.int64)
        return x[region == "north"].mean() / y.mean()

    ways = {"x": "sum", "region": "first", "y": "count"}
    options = {"columns": list(ways), "statistic": gap, "n_resamples": 20, "seed": 1}
    with engine(partition_rows=5000, memory_limit="2MB"):
        with pytest.raises(db.DaskbootError, match="aggregate"):
            db.bootstrap(files[4000], scheme=USERS, **options)
        found = db.bootstrap(files[4000], scheme=db.Units("user", ways), **options)
    expected = db.bootstrap(per_user(events(60_000, 4000), [], ways), **options)
    np.testing.assert_allclose(matrix(found), matrix(expected))


def test_aggregate_in_the_other_methods(two_workers):
    data, scheme = events().assign(bought=lambda d: d["x"] > 6), db.Units("user", "sum")
    grouped = per_user(data, ["arm"], {"bought": "sum", "y": "sum"})
    for method, options in (
        (db.jackknife, {"columns": "bought"}),
        (db.permutation_test, {"columns": "bought", "between": "arm", "seed": 1}),
        (db.permutation_test, {"columns": ["bought", "y"], "statistic": "corr", "seed": 1}),
    ):
        found, expected = method(data, scheme=scheme, **options), method(grouped, **options)
        figures = ["estimate", "p_value" if "seed" in options else "std_error"]
        np.testing.assert_allclose(found.summary[figures], expected.summary[figures])
    options = {"columns": ["user", "bought"], "n_resamples": 3, "seed": 1}
    rows = db.resamples(data, scheme=scheme, client=two_workers, **options).compute()
    pd.testing.assert_frame_equal(rows, db.resamples(grouped, **options).compute())


def test_an_aggregated_unit_stays_whole_across_groups():
    scheme, options = db.Units("user", "max"), {"n_resamples": 30, "seed": 1}
    found = db.bootstrap(events(), "x", within="day", scheme=scheme, **options)
    assert "several groups of within" in found.summary["note"][0]
    np.testing.assert_allclose(
        matrix(found), matrix(db.bootstrap(events(), "x", scheme=scheme, **options))
    )


def test_an_aggregated_unit_has_one_weight():
    data, scheme = events().assign(v=lambda d: d["user"] % 5 + 1), db.Units("user", "sum")
    found = db.bootstrap(data, "x", weights="v", scheme=scheme, seed=1)
    expected = db.bootstrap(
        per_user(data, [], {"x": "sum", "v": "first"}), weights="v", columns="x", seed=1
    )
    np.testing.assert_allclose(matrix(found), matrix(expected))
    with pytest.raises(db.DaskbootError, match='"w" varies inside a unit'):
        db.bootstrap(data, "x", weights="w", scheme=scheme)


@pytest.mark.parametrize(
    ("aggregate", "message"),
    [
        ("median", 'No aggregate "median"'),
        ({"x": np.sum}, "No aggregate"),
        ({"x": "sum"}, 'what to do with "y"'),
        ({"x": "sum", "y": "max", "w": "sum"}, 'names "w"'),
    ],
)
def test_a_wrong_aggregate_is_refused(aggregate, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(events(), ["x", "y"], scheme=db.Units("user", aggregate))


@pytest.mark.parametrize("column", ["x", "tied", "negative"])
def test_bands_from_a_few_passes_of_selection_give_exact_quantiles(column, monkeypatch):
    data = events(9000, 2000).assign(negative=lambda d: 4 - d["tied"])
    options = {"scheme": USERS, "between": "arm", "interval": "bca", "n_resamples": 40, "seed": 1}
    names = ["median", "p90", "min", "trimmed_mean"]
    expected = db.bootstrap(data, column, names, **options)
    monkeypatch.setattr("daskboot.statistics.selection.FETCHED_ROWS", 0)
    with engine(**SMALL):
        assert_same_summary(db.bootstrap(data, column, names, **options), expected)
