"""What all tables in files share, whatever their format."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from copy import copy
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.columns import find
from daskboot.io.files import EmptyFileError, File, warn
from daskboot.io.source import Source
from daskboot.io.where.condition import Condition, Lookup, columns_of, conjuncts, zoneless_columns

FILES_PER_TASK = 128
T = TypeVar("T")


class FileSource(Source):
    """Files. They filter as they read, so a cell in a row that is left out does no harm."""

    columns: Sequence[str]
    condition: Condition | None = None
    read_options: dict[str, Any]
    """The keyword arguments of `read` that opened the files. A pickled result stores them."""

    def __init__(self, files: Sequence[File]) -> None:
        self.files = files
        more = len(files) - 1
        self.name = files[0].name + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")
        self.paths = [file.address for file in files if file.path]
        self.in_memory = any(file.content is not None for file in files)

    def require(self, column: Hashable) -> Hashable:
        own = self.columns[find(column, self.columns, self.name)]
        if not isinstance(column, str):
            raise DaskbootError(f'The columns of a file are named by text: write "{own}".')
        return own

    def unfiltered(self) -> Source | None:
        if self.condition is None:
            return None
        whole = copy(self)
        whole.condition = None
        return whole

    def stamp(self) -> str | None:
        stamps = [file.current_stamp() for file in self.files]
        if None in stamps:
            return None
        files = [(f.address, f.size, f.hive, f.partition) for f in self.files]
        options = {name: own for name, own in self.read_options.items() if "storage" not in name}
        return repr((files, stamps, options, self.condition, self.columns))

    def look_into(
        self, files: Iterable[File], look: Callable[[File], T]
    ) -> Iterator[tuple[File, T]]:
        """What `look` finds in each file, in order to plan.

        An empty file is passed over. So is a faulty one that a condition on its folders may yet
        rule out: if none does, reading it reports the fault.
        """
        faults: list[DaskbootError] = []
        found = False
        for file in files:
            try:
                yield file, look(file)
                found = True
            except DaskbootError as error:
                if not isinstance(error, EmptyFileError) and (not file.hive or len(faults) > 32):
                    raise
                faults.append(error)
        if not found:
            raise faults[0]

    def matching_files(self, hive: Collection[str], lookup: Lookup) -> Sequence[File]:
        """The files that the condition does not rule out. `lookup` gives a value for each file."""
        keep = pa.repeat(True, len(self.files))
        for part in conjuncts(self.condition):
            if all(name in hive for name in columns_of(part)):
                keep = pc.and_(keep, part.mask(lookup))
        for name in zoneless_columns(self.condition):
            spelt = self.files[0].hive.get(str(name))
            if name in hive and isinstance(spelt, str) and re.search(r":\d\d(\.\d+)?Z$", spelt):
                warn(
                    f'The folders spell "{name}" in UTC, whatever zone it had, so the where '
                    "condition is in UTC too. Give its times an offset, as in '2024-01-31 00:00Z'."
                )
        return [file for file, match in zip(self.files, keep.to_pylist(), strict=True) if match]

    def hive_columns(self, stored: Sequence[str]) -> list[str]:
        """The columns that every file's folders spell and that the files do not hold themselves."""
        names = [name for name in self.files[0].hive if name not in stored]
        return [name for name in names if all(name in file.hive for file in self.files)]
