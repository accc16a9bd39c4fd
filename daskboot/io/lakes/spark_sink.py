"""The folders that Spark's streaming sink writes, where failed tasks leave files behind."""

import json
import posixpath
from itertools import pairwise
from urllib.parse import unquote

from daskboot.errors import DaskbootError
from daskboot.io.lakes.logs import SPARK
from daskboot.io.lakes.snapshot import Folder


def committed_names(folder: Folder) -> set[str]:
    try:
        actions = {}
        for batch in _batches(folder):
            lines = folder.read(f"{SPARK.folder}/{batch}").splitlines()
            if not lines:
                raise ValueError(f"batch {batch} is empty")
            for entry in map(json.loads, lines[1:]):
                actions[posixpath.basename(unquote(entry["path"]))] = entry.get("action", "add")
    except Exception as error:  # Each file system has errors of its own.
        raise DaskbootError(
            f"Cannot read the log of Spark's streaming sink {folder.name} ({error}). Its folder "
            "may hold files of failed tasks, so export the table with Spark."
        ) from error
    return {name for name, action in actions.items() if action == "add"}


def _batches(folder: Folder) -> list[str]:
    """The last compacted batch, and all that follow it."""
    names = filter(SPARK.entry.match, folder.names(SPARK.folder))
    batches = sorted((int(name.removesuffix(".compact")), name) for name in names)
    since = max((number for number, name in batches if name.endswith(".compact")), default=0)
    recent = [(number, name) for number, name in batches if number >= since]
    for (before, _), (number, _) in pairwise(recent):
        if number > before + 1:
            raise ValueError(f"batch {before + 1} is missing")
    return [name for _, name in recent]
