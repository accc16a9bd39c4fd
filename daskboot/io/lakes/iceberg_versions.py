"""An Iceberg table's metadata files, and which of them is the current one.

Catalogs name them 00003-<uuid>.metadata.json, Hadoop v3.metadata.json, and some writers
<uuid>.metadata.json. A compressed one has .gz before or after .metadata.json.
"""

import gzip
import posixpath
import re
import zlib
from typing import Any

from daskboot.errors import DaskbootError
from daskboot.io.files import warn
from daskboot.io.folders import MANIFEST_LIST
from daskboot.io.lakes.snapshot import Folder

UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
HINT = "version-hint.text"
_ENDING = re.compile(r"(\.gz)?\.metadata\.json(\.gz)?$")
_USUAL_NAME = re.compile(rf"(v?\d|{UUID.pattern}).*{_ENDING.pattern}", re.IGNORECASE)
LOG_ENTRY = re.compile(f"{_USUAL_NAME.pattern}|{MANIFEST_LIST.pattern}|{re.escape(HINT)}$")
"""The names that show a folder "metadata" to be Iceberg's."""
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 2**16


def is_metadata_file(folder: Folder, name: str) -> bool:
    """A file of JSON Lines may end in .metadata.json too, so an unusual name is not enough."""
    if not _ENDING.search(name):
        return False
    if _USUAL_NAME.match(name):
        return True
    head = folder.read(name, _HEAD_BYTES)
    if head.startswith(_GZIP):
        head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    return b'"table-uuid"' in head or b'"last-column-id"' in head


def read_metadata(folder: Folder, path: str) -> Any:
    from pyiceberg.table.metadata import TableMetadataUtil

    content = folder.read(path)
    text = gzip.decompress(content) if content.startswith(_GZIP) else content
    return TableMetadataUtil.parse_raw(text.decode("utf-8-sig"))


def current_metadata(table: Folder) -> Any:
    """Only a catalog knows the current version for certain, so any doubt is told or refused."""
    names = table.names("metadata")
    versions = sorted(filter(_ENDING.search, names))
    if not versions:
        raise DaskbootError(
            f"The Iceberg table {table.name} has no .metadata.json file in its folder metadata. "
            "Give the path of its current one, or in Python the table from pyiceberg's catalog."
        )
    hinted = _hinted(table, versions) if HINT in names else None
    return read_metadata(table, f"metadata/{hinted or _latest(table, versions)}")


def _stem(name: str) -> str:
    return _ENDING.sub("", name)


def _number(name: str) -> int | None:
    """A UUID may start with digits too, which count nothing."""
    digits = None if UUID.match(name) else re.match(r"v?(\d+)", name)
    return int(digits[1]) if digits else None


def _is_hadoops(name: str) -> bool:
    """Hadoop commits by giving a file such a name, and only then tries to write the hint."""
    return re.fullmatch(r"v\d+", _stem(name)) is not None


def _hinted(table: Folder, versions: list[str]) -> str | None:
    """The file that the hint names, by its number, name or path, if it is to be followed."""
    text = table.read(f"metadata/{HINT}").decode("utf-8-sig", "replace").strip()
    hint = _stem(posixpath.basename(text))
    number = _number(hint)
    named = [name for name in versions if _stem(name) == hint]
    if not named and re.fullmatch(r"v?\d+", hint):
        named = [name for name in versions if _number(name) == number]
    later = [name for name in versions if number is not None and (_number(name) or 0) > number]
    said = f"In the Iceberg table {table.name}, {HINT} names"
    certain = "To be certain, give the path of a metadata file."
    if not named and not later and (number is not None or UUID.match(hint)):
        raise DaskbootError(
            f"{said} version {hint}, whose metadata file is missing. Restore it, or give the "
            "path of the metadata file to read."
        )
    if not named:
        warn(f"{said} none of its metadata files, so the latest of them is read. {certain}")
        return None
    if any(map(_is_hadoops, later)):
        warn(f"{said} {named[0]}, but a later version was committed, which is read. {certain}")
        return None
    if len(named) > 1:
        raise _rivals(table, *named[:2])
    if later:
        warn(f"{said} {named[0]}, which is read although {later[-1]} is later. {certain}")
    return named[0]


def _latest(table: Folder, versions: list[str]) -> str:
    numbers = {name: number for name in versions if (number := _number(name)) is not None}
    highest, lowest = max(numbers.values(), default=0), min(numbers.values(), default=0)
    candidates = [name for name in numbers if numbers[name] == highest]
    # Beside Hadoop's files, one with no number is what a failed commit left behind.
    if not any(map(_is_hadoops, candidates)):
        unnumbered = [name for name in versions if name not in numbers]
        candidates += list(filter(UUID.match, unnumbered)) if candidates else unnumbered
    if len(candidates) > 1:
        earlier = {
            posixpath.basename(entry.metadata_file)
            for name in candidates
            for entry in read_metadata(table, f"metadata/{name}").metadata_log
        }
        candidates = [name for name in candidates if name not in earlier] or candidates
    latest, *rivals = candidates
    # A table that was dropped and made again in the same folder counts from zero again.
    if oldest := [name for name in numbers if numbers[name] == lowest and name != latest]:
        ids = {n: read_metadata(table, f"metadata/{n}").table_uuid for n in (latest, *oldest)}
        rivals += [name for name in oldest if ids[name] != ids[latest]]
    if rivals:
        raise _rivals(table, rivals[0], latest)
    return latest


def _rivals(table: Folder, one: str, other: str) -> DaskbootError:
    return DaskbootError(
        f"The Iceberg table {table.name} has the rival versions {one} and {other}, and only its "
        "catalog knows the current one. Give the path of that metadata file, or in Python the "
        "table from pyiceberg's catalog."
    )
