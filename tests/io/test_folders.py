"""Each part of a folder counts once."""

import gzip
import os
import pickle
from glob import glob
from uuid import uuid4

import dask
import fsspec
import pandas as pd
import pytest

import daskboot as db
from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source
from tests.io.stores import BUSY, DENIED, store
from tests.io.support import columns, values


def parquet(price):
    return pd.DataFrame({"price": [price]}).to_parquet()


@pytest.mark.parametrize(
    "name", ["b.parquet.gzip", "b.parquet.snappy", "b.zstd.parquet", "b.PARQUET.zst", "b.c000", "b"]
)
def test_the_names_that_writers_give(save, name):
    save(parquet(1), "d/a.parquet")
    save(parquet(2), f"d/{name}")
    save("{}", "d/schema.json")
    assert values("d") == [1, 2]


def test_packed_parts_with_no_other_extension(save):
    save(gzip.compress(b"price\n1\n"), "d/000000_0.gz")
    assert values("d") == [1]


@pytest.mark.parametrize("name", ["a.csv.1", "b.orc", "b.jsonl", "b.zip"])
def test_what_may_be_data_is_not_left_out_in_silence(save, name):
    save("price\n1\n", "d/a.csv")
    save("price\n2\n", f"d/{name}")
    with pytest.warns(DaskbootWarning, match=f"{name} was left out"):
        assert values("d") == [1]


@pytest.mark.parametrize("name", ["0.csv", "9.csv"])
@pytest.mark.parametrize(
    "content", ["", "\n", '""\n', "price\n", "\ufeff", gzip.compress(b"", mtime=0)], ids=range(6)
)
def test_an_empty_text_file_stops_nothing(save, name, content):
    paths = sorted([save("price\n1\n", "d/5.csv"), save(content, f"d/{name}")])
    assert values("d") == values(paths) == [1]
    assert open_source("d").numeric == ["price"]


def test_an_empty_parquet_file_is_named(save):
    save("", "d/a.parquet")
    with pytest.raises(DaskbootError, match="is empty"):
        values("d")
    save(parquet(1), "d/b.parquet")
    with pytest.warns(DaskbootWarning, match=r"a\.parquet is empty"):
        assert values("d") == [1]


@pytest.mark.parametrize(
    "link",
    [
        lambda: os.symlink("year=1", "d/latest"),
        lambda: os.symlink("year=1/a.csv", "d/a.csv"),
        lambda: os.link("d/year=1/a.csv", "d/year=1/b.csv"),
    ],
)
@pytest.mark.parametrize("path", ["d", "d/**/*.csv"])
def test_a_linked_file_counts_once(save, link, path):
    save("price\n1\n", "d/year=1/a.csv")
    link()
    with pytest.warns(DaskbootWarning, match="once"):
        assert columns(path, ["price"], ["year"]) == {"price": [1], "year": ["1"]}


def test_a_link_to_a_folder_above(save):
    save("price\n1\n", "d/e/a.csv")
    os.symlink("..", "d/e/up")
    assert values("d") == [1]
    with pytest.raises(DaskbootError, match="twice"):
        values(["d/e/a.csv", "d/e/up/e/a.csv"])


def test_a_file_beside_its_packed_copy(save):
    paths = [save("price\n1\n", "d/a.csv"), save(gzip.compress(b"price\n2\n"), "d/a.csv.gz")]
    with pytest.raises(DaskbootError, match="twice"):
        values("d")
    assert values(paths) == [1, 2]


def test_text_files_need_share_only_the_needed_columns(save):
    save("price,old\n1,a\n", "d/1.csv")
    save("new,price\nb,2\n", "d/2.csv")
    assert values("d") == [1, 2]


@pytest.mark.parametrize("year", [1, 3])
def test_a_condition_on_folders_passes_over_text_files(save, year):
    save("region,price\na,1\n", "d/year=2/a.csv")
    save("region,price\na,1\nb,2\nc", f"d/year={year}/a.csv")
    assert values("d", "year = 2 and price > 0") == [1]
    assert values("d", "year = 9") == []
    with pytest.raises(DaskbootError, match="has 1 cell"):
        values("d")


def test_a_file_that_is_written_again_at_the_same_size(save):
    source = open_source(save("count,price\n1,2\n"))
    save("price,count\n1,2\n")
    with pytest.raises(DaskbootError, match="has changed"):
        values(source)


@pytest.fixture(params=["disk", "store", "memory"])
def place(request, save):
    """Gives what must stand before a path, once the files are written."""

    def prefix():
        if request.param == "memory":
            fsspec.filesystem("memory").put(".", url := f"memory://{uuid4().hex}", recursive=True)
            return f"{url}/"
        return f"{store()}/" if request.param == "store" else ""

    return prefix


@pytest.mark.parametrize(
    "pattern",
    [
        "*.csv",
        "d/*",
        "*/a.csv",
        "**/a.csv",
        "d/**",
        "**/e/*.csv",
        "d/[ab].csv",
        "?/?/[!a]*",
    ],
)
def test_a_glob_matches_as_pythons_does(save, place, pattern):
    names = ["a.csv", "d/.a.csv", "d/a.csv", "d/b.csv", "d/e/a.csv", "d/e/f/c.csv", "e/a.csv"]
    for i, name in enumerate(names):
        save(f"price\n{i}\n", name)
    matches = glob(pattern, recursive=True)
    below = [path for match in matches for path in glob(f"{match}/**", recursive=True)]
    paths = set(map(os.path.normpath, matches + below))
    assert values(place() + pattern) == [i for i, name in enumerate(names) if name in paths]


def test_a_glob_that_ends_in_a_slash_chooses_folders(save):
    save("price\n1\n", "d/a.csv")
    save("price\n2\n", "d/e/a.csv")
    assert values("d/*/") == [2]


@pytest.mark.parametrize("name", ["a[1]", "a?", "a*"])
def test_a_name_with_a_wildcard_stands_for_itself(save, place, name):
    for own, prices in ((name, "1\n3"), ("a1", "100\n300")):
        for path in (f"{own}.csv", f"{own}/b.csv", f"d/year=1/more/{own}.csv"):
            save(f"price\n{prices}\n", path)
    at = place()
    for path in (f"{name}.csv", name, f"{name}/b.csv", f"{name}/*.csv", f"d/*/*/{name}.csv"):
        assert values(at + path) == [1, 3]
    assert values([f"{at}{name}.csv", f"{at}a1.csv"]) == [1, 3, 100, 300]
    for path in (f"{name}.csv", "d"):
        with dask.config.set({"daskboot.keep-replicates": 0}):
            result = db.bootstrap(at + path, "price", n_resamples=20, seed=1)
        assert pickle.loads(pickle.dumps(result)).replicates.equals(result.replicates)


@pytest.mark.parametrize("path", ["d", "d/*/*.csv", "d/**/*.csv", "d/*"])
def test_a_folder_that_cannot_be_listed_is_not_empty(save, path):
    for i, folder in enumerate(["year=1", "year=2", "_temporary"]):
        save(f"price\n{i}\n", f"d/{folder}/a.csv")
    assert values(f"{store('_temporary$', DENIED)}/{path}") == [0, 1]
    with pytest.raises(DaskbootError, match=r"year=2 cannot be listed \(503"):
        open_source(f"{store('year=2$', BUSY)}/{path}")
    if path == "d":
        with pytest.raises(DaskbootError, match="Ask for the right"):
            open_source(f"{store('year=2$', DENIED)}/d")
    else:
        with pytest.warns(DaskbootWarning, match=r"may not list .*year=2"):
            assert values(f"{store('year=2$', DENIED)}/{path}") == [0]
