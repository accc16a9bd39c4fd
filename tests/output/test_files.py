import errno
import os
import stat

import pytest

from daskboot import DaskbootError
from daskboot.output.files import check_writable, whole_file, whole_folder


def write(path, text, then=None):
    with whole_file(path) as draft:
        draft.write_text(text)
        if then:
            raise then


def fill(path, name, then=None):
    with whole_folder(path) as folder:
        (folder / name).touch()
        if then:
            raise then


def test_a_file_has_no_name_until_it_is_whole(tmp_path):
    with whole_file(tmp_path / "a.csv") as draft:
        draft.write_text("new")
        assert not (tmp_path / "a.csv").exists()
    assert os.listdir(tmp_path) == ["a.csv"]
    assert (tmp_path / "a.csv").read_text() == "new"


@pytest.mark.parametrize("ending", [OSError, KeyboardInterrupt, SystemExit])
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, ending):
    write(tmp_path / "a.csv", "old")
    with pytest.raises(ending):
        write(tmp_path / "a.csv", "new", ending)
    assert os.listdir(tmp_path) == ["a.csv"]
    assert (tmp_path / "a.csv").read_text() == "old"


def test_a_replaced_file_keeps_its_permissions_and_the_links_to_it(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    write(link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    fill(tmp_path / "out", "first")
    with pytest.raises(KeyboardInterrupt):
        fill(tmp_path / "out", "second", KeyboardInterrupt)
    assert os.listdir(tmp_path / "out") == ["first"]
    fill(tmp_path / "out", "third")
    assert os.listdir(tmp_path / "out") == ["third"]
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("nowhere/a.csv", "no folder"),
        ("folder.csv", "not a plain file"),
        ("s3://bucket/a.csv", "local paths only"),
        ("x" * 300 + ".csv", "too long"),
    ],
)
def test_unwritable_paths_are_refused(tmp_path, monkeypatch, path, cause):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder.csv")
    with pytest.raises(DaskbootError, match=cause):
        check_writable(path)


def test_an_input_is_recognised_under_any_name(tmp_path):
    data = tmp_path / "data.csv"
    data.touch()
    (tmp_path / "soft.csv").symlink_to(data)
    (tmp_path / "hard.csv").hardlink_to(data)
    for name in ("data.csv", "soft.csv", "hard.csv", f"../{tmp_path.name}/data.csv"):
        with pytest.raises(DaskbootError, match="is an input"):
            check_writable(tmp_path / name, [data])
    for spelling in (tmp_path / "*.csv", f"file://{data}"):
        with pytest.raises(DaskbootError, match="is an input"):
            check_writable(data, [spelling])


def test_an_output_may_not_join_or_replace_an_input_folder(tmp_path):
    (tmp_path / "part.parquet").touch()
    with pytest.raises(DaskbootError, match="part of the input folder"):
        check_writable(tmp_path / "summary.parquet", [tmp_path])
    with pytest.raises(DaskbootError, match="holds the input"):
        check_writable(tmp_path, [tmp_path / "part.parquet"], folder=True)
    check_writable(tmp_path / "plot.png", [tmp_path])
    assert os.listdir(tmp_path) == ["part.parquet"]


def test_a_full_disk_names_the_file(tmp_path):
    with pytest.raises(OSError, match=r"No space.*a\.csv"):
        write(tmp_path / "a.csv", "new", OSError(errno.ENOSPC, "No space"))
