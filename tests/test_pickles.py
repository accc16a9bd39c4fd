"""Pickled results: those of this version, and those that daskboot 0.1 wrote."""

import os
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
import threading
from contextlib import chdir
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.helpers import allow_notes, engine
from tests.pickled_calls import ARCHIVE, CALLS, FRAME, call, write_files

pytestmark = allow_notes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(path := tmp_path_factory.mktemp("data")):
        write_files()
    return path


@pytest.fixture
def files(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "data"))


def released(name):
    with ZipFile(ARCHIVE) as archive:
        return pickle.loads(archive.read(f"{name}.pickle"))


def large(run):
    with engine(keep_replicates=0):
        return run()


def copied(result):
    return pickle.loads(pickle.dumps(result))


def assert_same_replicates(found, expected):
    pd.testing.assert_frame_equal(found.replicates, expected.replicates, rtol=1e-9, atol=1e-11)


def names_in(result):
    """Every name of daskboot's in a pickle, and in the pickle of the call inside it."""

    def texts(stored):
        for _, value, _ in pickletools.genops(stored):
            if isinstance(value, bytes) and value.startswith(b"\x80") and value.endswith(b"."):
                yield from texts(value)
            elif isinstance(value, str):
                yield value

    return {text for text in texts(pickle.dumps(result)) if re.fullmatch(r"daskboot[\w.]*", text)}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_of_version_0_1_draws_its_replicates(name, files):
    assert_same_replicates(copied(released(name)), CALLS[name]())


@pytest.mark.parametrize("name", CALLS)
def test_a_large_result_stores_its_call_under_public_names(name, files):
    result = large(CALLS[name])
    state = result.__getstate__()
    assert (state["format"], type(state["replicates"])) == (2, bytes)
    public = {"daskboot", *(f"daskboot.{name}" for name in db.__all__)}
    assert names_in(result) <= public
    expected = CALLS[name]()
    os.chdir("..")
    assert_same_replicates(copied(copied(result)), expected)


def test_schemes_and_files_are_stored_as_public_calls(files):
    result = large(call("a.csv", scheme=db.Residuals("fit", db.MovingBlock(3))))
    expected = {"daskboot", "daskboot.Residuals", "daskboot.MovingBlock", "daskboot.read"}
    assert names_in(result) == expected


def test_a_small_result_holds_its_replicates(files):
    result = CALLS["a.csv"]()
    copy = copied(result)
    os.remove("a.csv")
    assert (repr(copy), copy.seed, copy.options) == (repr(result), 3, result.options)
    assert_same_replicates(copy, result)


def test_another_process_draws_the_replicates_of_a_lambda_without_a_seed(files):
    power = 3
    result = large(lambda: db.bootstrap("a.csv", "x", lambda x: (x**power).mean(), n_resamples=9))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).replicates['value'].sum())"
    found = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(result))
    assert float(found) == pytest.approx(9 * result.summary["boot_mean"][0])


def test_arguments_that_are_used_up_or_changed_later():
    data, by = FRAME.to_dict("list"), ["shop"]
    result = large(call(data, iter(["x"]), (name for name in ["mean", "std"]), by=by))
    data["x"] = data["y"]
    by.append("arm")
    assert_same_replicates(copied(result), call(statistic=["mean", "std"], by="shop")())


def test_a_call_that_cannot_be_pickled_gives_way_to_its_replicates():
    lock = threading.Lock()
    run = call(statistic=lambda x: lock and x.mean())
    assert_same_replicates(copied(large(run)), run())


@pytest.mark.parametrize("format", [1, 2])
def test_changed_or_lost_files_are_reported_and_can_be_put_back(format, files):
    result = released("a.csv") if format == 1 else copied(large(CALLS["a.csv"]))
    FRAME.assign(x=FRAME["y"]).to_csv("a.csv", index=False)
    with pytest.raises(db.DaskbootError, match="has changed since"):
        result.cov()
    os.remove("a.csv")
    with pytest.raises(db.DaskbootError, match="No file or folder"):
        result.cov()
    FRAME.to_csv("a.csv", index=False)
    assert_same_replicates(result, CALLS["a.csv"]())


@pytest.mark.parametrize("format", [1, 2])
def test_files_that_join_a_folder_later_are_not_read(format, files):
    result = released("deep") if format == 1 else copied(large(CALLS["deep"]))
    expected = CALLS["deep"]()
    shutil.copy("deep/arm=0/raw/a.csv", "deep/arm=0/raw/b.csv")
    assert_same_replicates(result, expected)


@pytest.mark.parametrize("name", ["a.xlsx", "workbook, options"])
def test_version_0_1_held_the_cells_of_a_workbook(name, files):
    expected = CALLS[name]()
    os.remove("a.xlsx")
    assert_same_replicates(released(name), expected)


def test_a_url_that_was_read_whole_leaves_no_secret(files):
    pytest.importorskip("aiohttp")
    handler = partial(SimpleHTTPRequestHandler, directory=os.getcwd())
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            result = large(call(f"http://127.0.0.1:{server.server_port}/a.csv?key=hush"))
        finally:
            server.shutdown()
    assert b"hush" not in pickle.dumps(result)
    assert_same_replicates(copied(result), call()())


def test_a_later_format_is_not_misread():
    state = db.bootstrap(np.arange(9.0), seed=1).__getstate__()
    with pytest.raises(db.DaskbootError, match="Upgrade daskboot"):
        db.Result.__new__(db.Result).__setstate__(state | {"format": 3})
