"""Units, weights and surveys on the command line."""

import io

import pandas as pd
import pytest

import daskboot as db
from tests.designs import events
from tests.helpers import allow_notes

CASES = {
    "run --units user --between arm --weights w": {
        "scheme": db.Units("user"),
        "between": "arm",
        "weights": "w",
    },
    "run --units user --aggregate sum": {"scheme": db.Units("user", "sum")},
    "run --units user --aggregate x=max": {"scheme": db.Units("user", {"x": "max"})},
    "run --psu user --strata site --weights w": {
        "scheme": db.Survey("user", "site"),
        "weights": "w",
    },
    "run --units user,site": {"scheme": db.Units(["user", "site"])},
    "run --psu user --psu arm --strata site,region": {
        "scheme": db.Survey(["user", "arm"], ["site", "region"])
    },
    "run --scheme survey --by arm": {"scheme": db.Survey(), "by": "arm"},
    "permutation-test --units user --between arm": {"scheme": db.Units("user"), "between": "arm"},
}


@allow_notes
@pytest.mark.parametrize("line", CASES)
def test_each_option_is_its_argument(line, daskboot):
    events(crossing=0.2).to_parquet(path := "events.parquet")
    command = line.split()[0]
    printed = daskboot(f"{line} {path} -c x -m 50 --seed 1 --format csv")
    method = db.bootstrap if command == "run" else db.permutation_test
    expected = method(path, "x", n_resamples=50, seed=1, **CASES[line]).summary
    found = pd.read_csv(io.StringIO(printed.stdout))
    figures = ["estimate", "n_units", "std_error" if command == "run" else "p_value"]
    pd.testing.assert_frame_equal(found[figures], expected[figures])


@allow_notes
@pytest.mark.parametrize(("classes", "positive"), [(["no", "yes"], "yes"), ([1, 2], "2")])
def test_positive_names_a_class(daskboot, classes, positive):
    pd.DataFrame({"label": classes * 2, "score": [1, 2, 3, 4]}).to_csv("a.csv", index=False)
    printed = daskboot(f"run a.csv -c label,score -s auc --positive {positive} --format csv")
    assert pd.read_csv(io.StringIO(printed.stdout))["estimate"][0] == 0.75
