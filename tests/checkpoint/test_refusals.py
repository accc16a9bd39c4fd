"""A checkpoint is never mixed with the work of another call."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from daskboot.checkpoint.fingerprint import fingerprint
from tests.helpers import allow_notes, assert_same_summary, engine, study_frame

pytestmark = allow_notes
FRAME = study_frame(200)
CALL = {"columns": ["x", "y"], "statistic": "corr", "by": "region", "n_resamples": 40, "seed": 1}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def swapped(column):
    return FRAME.assign(**{column: np.roll(FRAME[column], 1)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": FRAME[:-1]}, "other data"),
        ({"data": FRAME[::-1]}, "another order"),
        ({"data": swapped("y")}, "other data"),
        ({"data": swapped("region")}, "other data"),
        ({"data": FRAME.assign(x=-FRAME["x"])}, "other data"),
        ({"where": "day > 0"}, "other data"),
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"statistic": "cov"}, "statistic was"),
        ({"by": None}, "by was"),
        ({"sample_size": 10}, "sample_size was"),
        ({"interval": "bca"}, "intervals was"),
        ({"scheme": db.Units("user")}, "scheme was"),
    ],
)
def test_another_call_is_refused(change, message, tmp_path):
    db.bootstrap(FRAME, checkpoint=tmp_path, **CALL)
    before = contents(tmp_path)
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(checkpoint=tmp_path, **{"data": FRAME} | CALL | change)
    assert contents(tmp_path) == before


def test_the_same_rows_may_come_from_anywhere(tmp_path):
    first = db.bootstrap(FRAME, checkpoint=tmp_path / "kept", **CALL)
    FRAME.assign(unread=1).to_parquet(tmp_path / "rows.parquet", row_group_size=30)
    with engine(partition_rows=30):
        found = db.bootstrap(tmp_path / "rows.parquet", checkpoint=tmp_path / "kept", **CALL)
    assert_same_summary(found, first)


def test_text_and_auxiliary_data_count(tmp_path):
    def run(words, extra):
        return db.bootstrap(
            pd.DataFrame({"word": words}),
            "word",
            lambda words, extra: len(words) + len(extra),
            auxiliary=[extra],
            n_resamples=5,
            checkpoint=tmp_path,
        )

    run(["a", "b"], [1, 2])
    for changed in ((["a", "c"], [1, 2]), (["a", "b"], [1, 3])):
        with pytest.raises(db.DaskbootError, match="other data"):
            run(*changed)


def test_balanced_draws_cannot_be_extended(tmp_path):
    db.bootstrap(FRAME, "x", scheme="balanced", n_resamples=40, checkpoint=tmp_path)
    with pytest.raises(db.DaskbootError, match="n_resamples was 40"):
        db.bootstrap(FRAME, "x", scheme="balanced", n_resamples=80, checkpoint=tmp_path)


def defined(source):
    exec(source, namespace := {"np": np, "__name__": "__main__"})
    return namespace["f"]


_HELPED = "LIMIT = 9\ndef g(x): return np.minimum(x, LIMIT)\ndef f(x, k=1): return g(x).mean() * k"


@pytest.mark.parametrize(
    ("old", "new"), [("9", "10"), ("minimum", "fmin"), ("k=1", "k=2"), ("* k", "/ k")]
)
def test_a_changed_function_is_refused_even_if_the_estimate_is_the_same(old, new, tmp_path):
    options = {"n_resamples": 5, "checkpoint": tmp_path}
    db.bootstrap([1.0, 2, 3], statistic=defined(_HELPED), **options)
    db.bootstrap([1.0, 2, 3], statistic=defined(f"# Moved down.\n\n{_HELPED}"), **options)
    with pytest.raises(db.DaskbootError, match="function"):
        db.bootstrap([1.0, 2, 3], statistic=defined(_HELPED.replace(old, new)), **options)


@pytest.mark.parametrize("noise", [0, 1])
def test_an_object_that_the_function_uses_has_changed(noise, tmp_path):
    settings, generator = {"power": 2}, np.random.default_rng(0)

    def moment(x):
        return (x ** settings["power"]).mean() + noise * generator.random()

    for _ in range(2):
        db.bootstrap([1.0, 2, 3], statistic=moment, n_resamples=5, checkpoint=tmp_path)
    settings["power"] = 3
    with pytest.raises(db.DaskbootError, match="something that it uses"):
        db.bootstrap([1.0, 2, 3], statistic=moment, n_resamples=5, checkpoint=tmp_path)


def test_fingerprints():
    def quantile(q):
        return lambda x: np.quantile(x, q)

    different = [quantile(0.1), quantile(0.2), np.mean, np.median, np.add, np.maximum, max, min]
    different += [partial(np.quantile, q=0.1), partial(np.quantile, q=0.2)]
    assert len(set(map(fingerprint, different))) == len(different)
    assert fingerprint(quantile(0.1)) == fingerprint(different[0])
    counter = defined("n = 0\ndef f(x):\n    global n\n    n += 1\n    return n and f")
    before = fingerprint(counter)
    assert fingerprint(counter(0)) == before


def test_a_fingerprint_is_the_same_in_another_process():
    source = "def f(x): return x in {'a', 'b', 'c', 'd'} or np.mean([v for v in x])"
    script = f"import numpy as np\nfrom {fingerprint.__module__} import fingerprint\n{source}\n"
    printed = subprocess.check_output([sys.executable, "-c", script + "print(fingerprint(f))"])
    assert printed.decode().strip() == fingerprint(defined(source))


def test_a_newer_format_is_refused(tmp_path):
    db.bootstrap(FRAME, checkpoint=tmp_path, **CALL)
    manifest = tmp_path / "daskboot-checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    with pytest.raises(db.DaskbootError, match=r"format 3.*newer daskboot"):
        db.bootstrap(FRAME, checkpoint=tmp_path, **CALL)


def test_what_cannot_be_a_checkpoint(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file/inside", "s3://bucket/folder", True, ""):
        with pytest.raises(db.DaskbootError, match="folder"):
            db.bootstrap([1.0, 2], checkpoint=folder)
    with pytest.raises(db.DaskbootError, match=r'"da".*leave out checkpoint'):
        db.bootstrap([1.0, 2], algorithm="da", checkpoint=tmp_path)
