"""Whether a folder has a lake table's log. A log that cannot be listed is not a missing one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from daskboot.caching import cached_property
from daskboot.errors import DaskbootError
from daskboot.io.failures import cause_of, is_denial, remedy_for
from daskboot.io.lakes.iceberg_versions import HINT, LOG_ENTRY
from daskboot.io.lakes.snapshot import Folder


class Log(NamedTuple):
    format: str
    folder: str
    entry: re.Pattern[str]
    """What the files in it are called."""
    usual_files: tuple[str, ...]
    """One who may read files but list none can still look for these."""


DELTA = Log(
    "Delta",
    "_delta_log",
    re.compile(r"\d+\.|_last_checkpoint$"),
    (f"{0:020}.json", "_last_checkpoint"),
)
ICEBERG = Log("Iceberg", "metadata", LOG_ENTRY, (HINT,))
HUDI = Log("Hudi", ".hoodie", re.compile("."), ("hoodie.properties",))
SPARK = Log("Spark", "_spark_metadata", re.compile(r"\d+(\.compact)?$"), ("0",))
LOGS = (DELTA, ICEBERG, HUDI, SPARK)


class Search:
    """A look for the logs in one folder."""

    def __init__(self, folder: Folder, may_be_iceberg: bool = True) -> None:
        self.folder = folder
        self.may_be_iceberg = may_be_iceberg
        """If not, a folder "metadata" that is closed to the user is just someone else's."""
        self.was_denied = False
        """The store would not say whether there is a log."""

    @cached_property
    def names(self) -> set[str] | None:
        """What lies in the folder, if it can be listed."""
        try:
            return set(self.folder.names())
        except Exception:  # Each file system has errors of its own.
            return None

    def first_of(self, logs: Sequence[Log]) -> Log | None:
        return next(filter(self._has, logs), None)

    def _has(self, log: Log) -> bool:
        try:
            return any(map(log.entry.match, self.folder.names(log.folder)))
        except Exception as error:  # Each file system has errors of its own.
            if self._may_exist(log, error):
                raise DaskbootError(
                    f"Cannot list {self.folder.name}/{log.folder} ({cause_of(error)}). That is "
                    f"where {log.format} keeps a table's log, without which deleted rows may "
                    f"count. {remedy_for(error)}, or copy the files elsewhere to read them as "
                    "they are."
                ) from error
            return False

    def _may_exist(self, log: Log, error: Exception) -> bool:
        """Whether a log that could not be listed must be taken to be there.

        A store denies all that lies outside a user's prefix, whether it exists or not.
        """
        if log is ICEBERG and not self.may_be_iceberg and is_denial(error):
            return False
        if self.names is not None:
            return log.folder in self.names
        if isinstance(error, NotImplementedError):  # This file system has no folders.
            return False
        if not is_denial(error):
            return True
        for path in (log.folder, *(f"{log.folder}/{name}" for name in log.usual_files)):
            with suppress(Exception):
                self.folder.details(path)
                return True
        self.was_denied = True
        return False
