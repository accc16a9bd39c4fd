import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.engine import resamples
from tests.helpers import allow_notes, engine, matrix, study_frame, task_names


def fingerprint(x, y):
    """Changes with any row and with their order."""
    return np.arange(1, len(x) + 1) @ (x + 2 * y)


@allow_notes
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_size": 33, "algorithm": "a48"},
        {"within": "site"},
        {"between": "arm"},
        {"scheme": "balanced"},
        {"scheme": db.Stationary(order_by="day")},
        {"scheme": db.Units("user"), "between": "arm"},
        {"scheme": db.Residuals("fit", "wild")},
        {"scheme": "permutation"},
        {"scheme": "permutation", "between": "arm", "within": "site"},
    ],
)
def test_they_are_the_rows_that_a_function_gets(options, monkeypatch):
    frame = study_frame(4000)
    frame.loc[::50, "x"] = np.nan
    options = options | {"by": "region", "n_resamples": 12, "seed": 1}
    monkeypatch.setattr(resamples, "_PARTITION_ROWS", 10_000)  # So that replicates span partitions.
    with engine(partition_rows=900):
        drawn = db.resamples(frame, ["x", "y"], **options).compute()
    keys = ["region", "replicate", *(["arm"] if "between" in options else [])]
    found = drawn.groupby(keys).apply(lambda rows: fingerprint(rows["x"], rows["y"]))
    found = found.groupby(keys[:2]).diff().dropna() if "between" in options else found
    np.testing.assert_allclose(
        found, matrix(db.bootstrap(frame, ["x", "y"], fingerprint, **options)).ravel()
    )


def test_row_is_the_place_in_the_stratum_missing_rows_included(two_workers):
    frame = study_frame()[["region", "arm", "x"]]
    frame.loc[::7, "x"] = np.nan
    with engine(partition_rows=100):
        lazy = db.resamples(frame, by="region", n_resamples=5, seed=1, client=two_workers)
    drawn = lazy.compute()
    assert list(drawn.columns) == ["region", "replicate", "row", "arm", "x"]
    assert drawn.dtypes.equals(lazy.dtypes)
    source = frame.assign(row=frame.groupby("region").cumcount())
    matched = drawn.merge(source, on=["region", "row"], validate="many_to_one")
    assert len(matched) == 5 * frame["x"].count()
    assert (matched["x_x"] == matched["x_y"]).all()


@pytest.mark.parametrize("scheme", ["iid", db.Units("user")])
def test_hits_count_the_same_rows(scheme):
    options = {"by": "region", "n_resamples": 5, "scheme": scheme, "seed": 1}
    rows, hits = (
        db.resamples(study_frame(), "x", hits=h, **options).compute() for h in (False, True)
    )
    expected = rows.groupby(list(rows.columns)).size().reset_index(name="hits")
    pd.testing.assert_frame_equal(hits.reset_index(drop=True), expected)


def test_nothing_is_drawn_until_it_is_asked_for():
    with task_names() as names:
        lazy = db.resamples(np.arange(10_000.0), n_resamples=100_000, seed=1)
    assert isinstance(lazy, dd.DataFrame)
    assert "resample" not in names
    assert len(lazy.partitions[-1].compute()) <= 2**21
