"""A log that is hard to list, read or choose from never makes a table a plain folder."""

import gzip
import os
import re
import shutil
from glob import glob
from pathlib import Path
from uuid import uuid4

import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyarrow import fs

from daskboot.errors import DaskbootError, DaskbootWarning
from daskboot.io import open_source
from tests.io import lakes
from tests.io.lakes import ROWS, table_of
from tests.io.stores import BUSY, DENIED, FORBIDDEN, Store, store
from tests.io.support import values

pytestmark = pytest.mark.usefixtures("save")
PRICES = [1, 3, 5, 7]


def write(path, rows=ROWS):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table_of(rows), path)


def with_log(log):
    write(f"t/year=1/part-{uuid4()}.parquet")
    Path("t", log).parent.mkdir()
    Path("t", log).write_text("v1")


TABLES = {
    "_delta_log": lakes.delta,
    "metadata": lakes.iceberg,
    ".hoodie": lambda: with_log(".hoodie/hoodie.properties"),
    "_spark_metadata": lambda: with_log("_spark_metadata/0"),
}


def ways_into(url):
    files = glob("t/*/*.parquet")
    dataset = ds.dataset(list(map(os.path.abspath, files)), filesystem=Store())
    folders = [f"{url}/t", f"{url}/t/[!m]*/*.parquet", f"{url}/{os.path.dirname(files[0])}"]
    return [*folders, [f"{url}/{file}" for file in files], dataset, dataset.scanner()]


@pytest.mark.parametrize("error", [BUSY, DENIED, RuntimeError("timed out")])
@pytest.mark.parametrize("log", TABLES)
def test_a_log_that_cannot_be_listed(log, error):
    TABLES[log]()
    for data in ways_into(store(f"/t/{log}$", error)):
        with pytest.raises(DaskbootError, match=f"Cannot list .*{log} .{error}"):
            values(data)


@pytest.mark.parametrize("log", ["_delta_log", "metadata", "_spark_metadata"])
def test_a_log_that_cannot_be_read(log):
    TABLES[log]()
    for data in ways_into(store(f"/t/{log}/", BUSY, "read")):
        with pytest.raises(DaskbootError, match=r"Cannot read the log.*Slow Down"):
            values(data)


@pytest.mark.parametrize("error", [BUSY, DENIED])
@pytest.mark.parametrize("log", TABLES)
def test_a_table_of_which_nothing_can_be_listed(log, error):
    TABLES[log]()
    url = store("", error)
    with pytest.raises(DaskbootError, match="Cannot list"):
        values([f"{url}/{file}" for file in glob("t/*/*.parquet")])


def test_a_partition_of_a_table_that_is_closed_to_the_user():
    lakes.delta()
    url = store("^(?!.*/region=)", DENIED, "list info read")
    with pytest.warns(DaskbootWarning, match="may not list .*/t, .*deleted rows"):
        values(f"{url}/t/region=a%20b")


@pytest.mark.parametrize("error", [DENIED, FORBIDDEN])
@pytest.mark.parametrize("path", ["mine", "mine/*/*.parquet", "mine/year=3/a.parquet"])
def test_plain_files_below_folders_that_are_closed(path, error):
    for year in range(10):
        write(f"data/mine/year={year}/a.parquet")
    url = store("^(?!.*/data/mine)", error, "list info read")
    assert values(f"{url}/data/{path}", "year = 3") == PRICES


@pytest.mark.parametrize(
    ("pattern", "error"), [("", DENIED), ("/metadata$", DENIED), ("/_delta_log$", BUSY)]
)
def test_a_failure_that_hides_no_log(save, pattern, error):
    write("a.parquet")
    url = store(pattern, error)
    if pattern:
        save("", "metadata/notes.md")
    assert values(f"{url}/a.parquet") == PRICES


def test_a_log_that_is_a_broken_link():
    shutil.rmtree(f"{lakes.delta()}/_delta_log")
    os.symlink("unmounted", "t/_delta_log")
    for path in ("t", "t/*/*.parquet"):
        with pytest.raises(DaskbootError, match="leads nowhere"):
            open_source(path)


@pytest.mark.parametrize(
    ("batches", "message"), [({0: "v1", 2: "v1"}, "1 is missing"), ({0: ""}, "0 is empty")]
)
def test_a_streaming_sink_that_lost_a_batch(save, batches, message):
    write("t/a.parquet")
    for number, text in batches.items():
        save(text, f"t/_spark_metadata/{number}")
    with pytest.raises(DaskbootError, match=message):
        open_source("t")


@pytest.mark.parametrize(
    "hint", ["", "{", "[]", "null", '{"size": 1}', '{"version": 2, "size": 1}']
)
def test_a_last_checkpoint_of_no_use(save, hint):
    DeltaTable(lakes.delta()).create_checkpoint()
    write_deltalake("t", table_of([("z", 9.0)]), mode="append")
    os.remove(f"t/_delta_log/{0:020}.json")
    save(hint, "t/_delta_log/_last_checkpoint")
    assert sorted(values("t")) == sorted(values(f"{store()}/t")) == [*PRICES, 9]


def test_a_log_that_ends_before_its_last_checkpoint(save):
    save('{"version": 7, "size": 1}', f"{lakes.delta()}/_delta_log/_last_checkpoint")
    for path in ("t", f"{store()}/t"):
        with pytest.raises(DaskbootError, match="version 7"):
            open_source(path)


@pytest.mark.parametrize("name", ["t[1]", "t?", "t*", "t%20"])
@pytest.mark.parametrize("make", [lakes.delta, lakes.iceberg])
def test_a_table_with_a_special_character_in_its_name(make, name):
    make()
    os.rename("t", name)
    write("t1/a/b.parquet", [("z", 9.0)])
    for path in (name, f"{store()}/{name}", f"{name}/*/*.parquet"):
        assert sorted(values(path)) == PRICES


@pytest.mark.parametrize("make", [lakes.delta, lakes.iceberg])
def test_a_current_file_that_is_gone(make):
    make("house/t")
    os.remove(open_source("house/t").files[-1].path)
    for path in ("house/t", "house", "house/t/*/*.parquet", "house/**/*.parquet"):
        for data in (path, f"{store()}/{path}"):
            with pytest.raises(DaskbootError, match=r"The log of .* lists it.*deleted"):
                values(data)


def test_an_old_version_whose_files_were_removed():
    old = DeltaTable(lakes.delta("d"), version=0)
    DeltaTable("d").vacuum(0, dry_run=False, enforce_retention_duration=False)
    os.remove(lakes.iceberg().snapshots()[0].manifest_list.removeprefix("file://"))
    for data in (old, sorted(glob("t/metadata/*.json"))[1]):
        with pytest.raises(DaskbootError, match="VACUUM and expiring snapshots"):
            values(data)


def iceberg_named(name_of):
    """Rename the four metadata files, whose prices are none, 100, 1 and 3, and PRICES."""
    lakes.iceberg()
    old = sorted(Path("t/metadata").glob("*.json"))
    names = {path.name: name_of(i) for i, path in enumerate(old)}
    for path in old:
        text = re.sub("|".join(names), lambda found: names[found[0]], path.read_text()).encode()
        path.unlink()
        name = names[path.name]
        path.with_name(name).write_bytes(gzip.compress(text) if ".gz" in name else text)
    return list(names.values())


NAMES = {
    "catalog": lambda i: f"{i:05}-{uuid4()}.metadata.json",
    "packed": lambda i: f"{i:05}-{uuid4()}.gz.metadata.json",
    "hadoop": lambda i: f"v{i + 8}.metadata.json",
    "hadoop packed": lambda i: f"v{i + 8}.metadata.json.gz",
    "uuid": lambda i: f"{'dcba'[i]}{str(uuid4())[1:]}.metadata.json",
    "uuid of digits": lambda i: f"{9 - i}0000000{str(uuid4())[8:]}.metadata.json",
    "mixed": lambda i: f"{f'{i:05}-' * (i < 3)}{uuid4()}.metadata.json",
    "all zero": lambda i: f"00000-{uuid4()}.metadata.json",
    "words": lambda i: f"{['new', 'old', 'fair', 'current'][i]}.gz.metadata.json",
}


@pytest.mark.parametrize("form", NAMES)
def test_each_form_of_metadata_name(form):
    names = iceberg_named(NAMES[form])
    for path in ("t", "t/data/*.parquet", f"{store()}/t", f"t/metadata/{names[3]}"):
        assert values(path) == PRICES
    assert values(f"{store()}/t/metadata/{names[1]}") == [100]


HINTS = {
    "name": lambda name: name,
    "stem": lambda name: "\ufeff" + name.partition(".")[0] + "\r\n",
    "path": lambda name: f"s3://old/t/metadata/{name}",
    "number": lambda name: str(int(re.search(r"\d+", name)[0])),
}


@pytest.mark.parametrize("form", ["packed", "hadoop"])
@pytest.mark.parametrize("spelling", HINTS)
def test_a_version_hint(save, form, spelling):
    names = iceberg_named(NAMES[form])
    save(HINTS[spelling](names[3]), "t/metadata/version-hint.text")
    assert values("t") == PRICES
    save(HINTS[spelling](names[2]), "t/metadata/version-hint.text")
    with pytest.warns(DaskbootWarning, match="version-hint.text names"):
        assert values("t") == (PRICES if form == "hadoop" else [1, 3])


def test_a_version_hint_settles_rivals(save):
    names = iceberg_named(NAMES["uuid"])
    shutil.copy(f"t/metadata/{names[3]}", f"t/metadata/{uuid4()}.metadata.json")
    with pytest.raises(DaskbootError, match="rival versions"):
        open_source("t")
    save(names[2].partition(".")[0], "t/metadata/version-hint.text")
    assert values("t") == [1, 3]


def test_a_version_hint_that_names_no_file(save):
    names = iceberg_named(NAMES["hadoop"])
    shutil.copy(f"t/metadata/{names[1]}", f"t/metadata/{uuid4()}.metadata.json")
    for hint in ("", "2"):
        save(hint, "t/metadata/version-hint.text")
        with pytest.warns(DaskbootWarning, match="names none"):
            assert values("t") == PRICES
    for hint in ("12", str(uuid4())):
        save(hint, "t/metadata/version-hint.text")
        with pytest.raises(DaskbootError, match="metadata file is missing"):
            open_source("t")


def test_an_iceberg_table_with_no_metadata_file():
    lakes.iceberg()
    for path in glob("t/metadata/*.json"):
        os.remove(path)
    with pytest.raises(DaskbootError, match=r"no \.metadata\.json file"):
        open_source("t/data")


@pytest.mark.parametrize("folder", ["meta", "other/metadata", "t/log/deep"])
def test_metadata_in_another_folder(folder):
    table = lakes.iceberg(settings={"write.metadata.path": Path(folder).absolute().as_uri()})
    path = os.path.relpath(table.metadata_location.removeprefix("file://"))
    assert values(path) == values(table) == PRICES
    assert open_source(path).paths == [os.path.abspath("t")]
    if folder.startswith("t/"):
        os.rename("t", "moved")
        assert values(path.replace("t", "moved", 1)) == PRICES
        with pytest.raises(DaskbootError, match="holds the log of an Iceberg table"):
            open_source("moved")


def test_what_only_looks_like_iceberg(save):
    write("d/a.parquet")
    path = save('{"price": 2}', "d/metadata/sales.metadata.json")
    assert (values("d"), values(path)) == (PRICES, [2])


LAZY = {
    "scanner": lambda dataset: dataset.scanner(columns=["price"]),
    "filter": lambda dataset: dataset.filter(ds.field("price") > 0),
    "union": lambda dataset: ds.dataset([dataset]),
    "scanner of a union": lambda dataset: ds.dataset([dataset]).scanner(),
}
SYSTEMS = {
    "disk": lambda path: ds.dataset(path),
    "subtree": lambda path: ds.dataset(
        path, filesystem=fs.SubTreeFileSystem(os.getcwd(), fs.LocalFileSystem())
    ),
    "fsspec": lambda path: ds.dataset(os.path.abspath(path), filesystem=Store()),
}


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("kind", LAZY)
def test_pyarrow_takes_a_table_for_a_folder(kind, system):
    store()
    write_deltalake("t", table_of(ROWS))
    assert values(LAZY[kind](SYSTEMS[system]("t"))) == PRICES
    write_deltalake("t", table_of(ROWS), mode="overwrite")
    with pytest.raises(DaskbootError, match="no longer"):
        values(LAZY[kind](SYSTEMS[system]("t")))


def test_datasets_that_hold_no_deleted_rows():
    old = DeltaTable(lakes.delta(), version=0).to_pyarrow_dataset()
    assert values(old) == values(old.scanner()) == [100]
    assert sorted(values(ds.dataset("t").scanner(filter=ds.field("price") < 50))) == PRICES
