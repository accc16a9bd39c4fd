"""A call as a pickle that names only what is public, so that it outlives any private change."""

import glob
import os
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from importlib import import_module
from io import BytesIO
from typing import Any

import cloudpickle

from daskboot.io.file_source import FileSource
from daskboot.io.files import File
from daskboot.statistics import Statistic


def public(name: str) -> Any:
    """What the package offers under this name, or None."""
    package = import_module("daskboot")
    return getattr(package, name) if name in package.__all__ else None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Stores each of daskboot's objects as the public call that makes it."""

    def reducer_override(self, item: Any) -> Any:
        name = getattr(item, "__name__", None) if callable(item) else None
        if isinstance(name, str) and public(name) is item:
            return pkgutil.resolve_name, (f"daskboot.{name}",)
        kind = type(item)
        if is_dataclass(item) and public(kind.__name__) is kind:
            given = {field.name: getattr(item, field.name) for field in fields(item) if field.init}
            return partial(kind, **given), ()
        if isinstance(item, Statistic) and (made := item.public_call()):
            return public(made[0]), made[1]
        if isinstance(item, FileSource):
            given = item.read_options
            given = given | locate(item.files, given["storage_options"])
            return partial(public("read"), **given), ()
        return super().reducer_override(item)


def dumps(call: Mapping[str, Any]) -> bytes:
    """The call, for `pickle.loads`. Loading opens its files, and imports its functions' modules."""
    stored = BytesIO()
    _Pickler(stored).dump(call)
    return stored.getvalue()


def locate(files: Sequence[File], storage_options: Any = None) -> dict[str, Any]:
    """The `path` and `storage_options` with which `read` finds these very files again.

    A folder or glob is not kept, since other files may have joined it by then.
    """
    systems = [file.filesystem for file in files]
    if systems[0] is not None and all(system == systems[0] for system in systems):
        # The file system holds what the rest of the URL said: a host, a password, an archive.
        urls = [file.filesystem.unstrip_protocol(_with_folders(file)) for file in files]
        return {"path": urls, "storage_options": systems[0].storage_options}
    paths = [_location(file) for file in files]
    return {"path": paths, "storage_options": storage_options if all(systems) else None}


def _location(file: File) -> str | BytesIO:
    if file.content is not None:
        return BytesIO(file.content)
    if file.filesystem is None:
        return _with_folders(file)
    member, _, archive = file.name.partition("::")
    if archive and "://" not in archive:  # Its file system knows the absolute path.
        return f"{member}::{file.filesystem.storage_options.get('fo', archive)}"
    return file.name


def _with_folders(file: File) -> str:
    """A path under which the file keeps all the columns that its folders spell.

    A plain path takes them only from an unbroken run of `name=value` folders just above the file.
    A glob takes them from every folder after its first wildcard, so here one `=` becomes `[=]`.
    """
    parts = file.path.replace(os.sep, "/").split("/")
    spelt = [place for place, folder in enumerate(parts[:-1]) if "=" in folder]
    if not file.hive or (first := spelt[-len(file.hive)]) + len(file.hive) == len(parts) - 1:
        return file.path
    parts = [glob.escape(part) for part in parts]
    parts[first] = parts[first].replace("=", "[=]", 1)
    return "/".join(parts)
