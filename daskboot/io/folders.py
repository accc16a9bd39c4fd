"""Which of the files in a folder, or that a glob matches, are parts of the table."""

import os
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

from daskboot.errors import DaskbootError
from daskboot.io.files import warn
from daskboot.io.formats import extension, format_by_name, unpacked_name
from daskboot.io.options import option
from daskboot.io.walking import fixed_part

MANIFEST_LIST = re.compile(r"snap-\d+-.*\.avro$")
"""What Iceberg writes for each snapshot."""
_DIGITS = re.compile(r"([0-9]+)")
_NOTES = re.compile(r"(readme|licen[cs]e)(\.txt)?$", re.IGNORECASE)
_NEVER_ROWS = re.compile(
    r"md|rst|pdf|docx?|html?|png|jpe?g|svg|log|crc|md5|sha\d+|json|xml|ya?ml|toml|ini|db"
    r"|py|ipynb|r|sas|sas7bcat|do|sps|sql|sh|lock"
)
"""The extensions of what commonly lies beside data. Leaving them out needs no word."""


def natural(path: str) -> tuple[list[Any], str]:
    """A key that sorts part2 before part10."""
    parts: list[Any] = _DIGITS.split(path)
    parts[1::2] = map(int, parts[1::2])
    return parts, path


def is_hidden(path: str, root: str) -> bool:
    """What writers leave beside the data: _SUCCESS, .crc files, Excel's lock files."""
    *folders, name = path[len(root) :].replace("\\", "/").split("/")
    if format_by_name(name) and extension(name) != "json":
        name = name.lstrip("_")
    return any(p.startswith((".", "_", "~$")) and "=" not in p for p in (*folders, name))


def _visible(paths: Iterable[str], root: str) -> list[str]:
    return sorted((path for path in paths if not is_hidden(path, root)), key=natural)


def matched_files(paths: Iterable[str], pattern: str, given: str) -> list[str]:
    paths = list(paths)
    found = _visible(paths, fixed_part(pattern)) or sorted(paths, key=natural)
    if not found:
        raise DaskbootError(f'No file matches "{given}". Check the pattern.')
    _refuse_packed_copies(found)
    return found


def data_files(paths: Iterable[str], folder: str, given: str) -> list[str]:
    paths = [p for p in _visible(paths, folder) if not _NOTES.match(os.path.basename(p))]
    _refuse_manifests_apart(paths, given)
    # Hive and Spark name their parts 000000_0 and part-00000.c000, packed or not.
    bare = re.compile(r"[^.]*(\.c\d{3})?")
    found = [
        p for p in paths if format_by_name(p) or bare.fullmatch(os.path.basename(unpacked_name(p)))
    ]
    # Beside other data, a JSON file describes it, and a bare archive is a copy of it.
    for is_aside in (
        lambda p: not format_by_name(p) and p.lower().endswith(".zip"),
        lambda p: extension(p) == "json",
        lambda p: format_by_name(p) == "jsonl",
    ):
        found = [p for p in found if not is_aside(p)] or found
    if not found:
        raise DaskbootError(
            f"The folder {given} holds no data files. For files with an unusual extension, give "
            f"a glob, and {option('format')} if need be."
        )
    # An Iceberg table keeps its manifests in the folder "metadata".
    left = [p for p in sorted({*paths} - {*found}, key=natural) if "/metadata/" not in p]
    like = format_by_name(found[0])
    left = [p for p in left if format_by_name(p) == like or not _NEVER_ROWS.fullmatch(extension(p))]
    if left:
        more = f", and so were {len(left) - 1:,} more" * (len(left) > 1)
        warn(
            f"In the folder {given}, {os.path.basename(left[0])} was left out for its "
            f"extension{more}. To choose the files yourself, give a glob or a list."
        )
    _refuse_packed_copies(found)
    return found


def _refuse_manifests_apart(paths: list[str], given: str) -> None:
    """With write.metadata.path, nothing above an Iceberg table's rows shows that it is one."""
    for path in (path for path in paths if path.endswith(".avro")):
        folder, name = os.path.split(path)
        if MANIFEST_LIST.match(name) and os.path.basename(folder) != "metadata":
            raise DaskbootError(
                f"The folder {given} holds the log of an Iceberg table, in "
                f"{os.path.basename(folder)}, so its files may hold deleted rows. Give the path "
                "of the table's current .metadata.json file."
            )


def _refuse_packed_copies(paths: list[str]) -> None:
    known = set(paths)
    for path in paths:
        if (plain := unpacked_name(path)) != path and plain in known:
            raise DaskbootError(
                f"{os.path.basename(path)} lies beside {os.path.basename(plain)}, so the same "
                "rows may count twice. Give a glob for one kind, or a list if both hold data."
            )


def hive_values(path: str, root: str) -> dict[str, str | None]:
    """Hive's `name=value` folders: any below `root`, and an unbroken run of them above it."""
    if "=" not in path:
        return {}
    folders = re.split(r"[/\\]", path)[:-1]
    start = min(len(re.split(r"[/\\]", root.rstrip("/\\"))), len(folders))
    while start and "=" in folders[start - 1]:
        start -= 1
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders[start:] if "=" in folder)
    return {k: None if v in ("__HIVE_DEFAULT_PARTITION__", "") else v for k, v in pairs}
