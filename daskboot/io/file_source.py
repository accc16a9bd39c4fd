"""What all tables in files share, whatever their format."""

from collections.abc import Hashable, Sequence
from typing import Any

from daskboot.errors import DaskbootError
from daskboot.io.columns import find
from daskboot.io.files import File
from daskboot.io.source import Source
from daskboot.io.where.condition import Condition

FILES_PER_TASK = 128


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

    def hive_columns(self, stored: Sequence[str]) -> list[str]:
        """The columns that every file's folders spell and that the files do not hold themselves."""
        names = [name for name in self.files[0].hive if name not in stored]
        return [name for name in names if all(name in file.hive for file in self.files)]
