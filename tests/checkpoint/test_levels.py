"""The same rows with their levels in another order are another computation."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.checkpoint.released import CALLS, shops
from tests.checkpoint.support import assert_same
from tests.helpers import DATA, allow_notes

pytestmark = allow_notes


def reordered():
    return shops().assign(shop=lambda data: data["shop"].cat.reorder_categories(["c", "a", "b"]))


def first_category(frame):
    return frame["y"][frame["shop"].cat.codes < 3].mean()


@pytest.mark.parametrize(
    "asked",
    [
        *(CALLS[name] for name in ("strata", "arms", "ols")),
        {"columns": ["y", "shop"], "statistic": db.from_frame(first_category)},
    ],
)
def test_reordered_levels_are_refused(tmp_path, asked):
    db.bootstrap(shops(), **asked, n_resamples=40, seed=1, checkpoint=tmp_path)
    with pytest.raises(db.DaskbootError, match="levels of a column had another order"):
        db.bootstrap(reordered(), **asked, n_resamples=80, checkpoint=tmp_path)
    found = db.bootstrap(shops(), **asked, n_resamples=80, checkpoint=tmp_path)
    assert_same(found, db.bootstrap(shops(), **asked, n_resamples=80, seed=1))


def test_numbers_as_text_sort_otherwise_and_are_refused(tmp_path):
    data = pd.DataFrame({"g": np.repeat([2, 10], 30), "y": np.arange(60.0)})
    db.bootstrap(data, "y", by="g", seed=1, checkpoint=tmp_path)
    with pytest.raises(db.DaskbootError, match="another order"):
        db.bootstrap(data.astype({"g": str}), "y", by="g", checkpoint=tmp_path)


def test_another_positive_class_or_a_larger_survey_is_refused(tmp_path):
    data = shops()
    db.bootstrap(data, ["won", "y"], "auc", seed=1, checkpoint=tmp_path / "auc")
    with pytest.raises(db.DaskbootError, match="another request"):
        db.bootstrap(data, ["won", "y"], "auc", positive=0, checkpoint=tmp_path / "auc")
    asked = {"scheme": db.Survey(), "where": "won = 1", "seed": 1, "checkpoint": tmp_path / "sum"}
    db.bootstrap(data, "y", "sum", **asked)
    with pytest.raises(db.DaskbootError, match="a survey other units"):
        db.bootstrap(pd.concat([data, data[data["won"] == 0]]), "y", "sum", **asked)


@pytest.fixture
def released(tmp_path):
    zipfile.ZipFile(DATA / "checkpoints-0.2.zip").extractall(tmp_path)
    return tmp_path


def source(name, folder):
    return folder / "shops.csv" if name.endswith("in a file") else shops()


@pytest.mark.parametrize("name", [name for name in CALLS if name != "corrected"])
def test_a_checkpoint_of_0_2_goes_on(released, name):
    before = {path.name for path in (released / name).glob("*-first-*")}
    data, asked = source(name, released), CALLS[name] | {"n_resamples": 90}
    found = db.bootstrap(data, **asked, checkpoint=released / name)
    assert before == {path.name for path in (released / name).glob("*-first-*")}
    expected = db.bootstrap(data, **asked, seed=1)
    for result in (found, expected):  # The evidence for notes is that which 0.2 gathered.
        del result.summary["note"]
    assert_same(found, expected)


@pytest.mark.parametrize("name", ["strata", "arms", "ols", "corrected"])
def test_a_checkpoint_of_0_2_is_refused_if_its_numbers_would_differ(released, name):
    data = shops() if name == "corrected" else reordered()
    with pytest.raises(db.DaskbootError, match=r"another order.* has since been corrected"):
        db.bootstrap(data, **CALLS[name], checkpoint=released / name)
