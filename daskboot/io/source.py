"""What the engine asks of a table, wherever it is stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from daskboot.errors import unknown
from daskboot.meaning import Meaning


@dataclass(frozen=True)
class Needs:
    """The columns to read, by their use. One column may have several uses."""

    numbers: tuple[Hashable, ...] = ()
    """Must hold numbers or booleans."""
    keys: tuple[Hashable, ...] = ()
    """Name strata, arms or groups, so text stays as it is written."""
    others: tuple[Hashable, ...] = ()
    """Go to a user's function or order a series, in their natural type."""
    labels: tuple[Hashable, ...] = ()
    """Name units or levels. They are read as keys are, but a mark for a missing value counts."""

    @property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys((*self.numbers, *self.keys, *self.labels, *self.others)))


@dataclass(frozen=True)
class Outline:
    """What a file claims of a partition, as runs of rows that each have one value of each key."""

    keys: Any
    """An Arrow table with a row for each run, or None if no keys are needed."""
    rows: Sequence[int]
    nulls: Sequence[Sequence[int]]
    """For each of the numbers that are needed. NaN is not among them."""


@dataclass(frozen=True)
class Partitions:
    """A Dask graph, and the keys of the table's partitions in row order.

    A partition is an Arrow table or a pandas frame whose columns have the names in `Needs`.
    The engine may compute it several times, and must get the same rows each time.
    """

    graph: dict[Any, Any]
    keys: Sequence[Any]
    outlines: Sequence[Callable[[], Outline | None]] = ()
    """For each partition, if the format allows: what finds its outline without reading rows."""


class Source(ABC):
    """A table that can be read in partitions."""

    name: str = "the data"
    """How messages refer to it."""
    columns: Sequence[Hashable]
    numeric: Sequence[Hashable]
    """The columns that may be taken as values when a call names none."""
    paths: Sequence[str] = ()
    """The input files, as absolute paths or URLs without secrets."""
    untyped: bool = False
    """Keys arrive as text. The engine makes them numbers where that changes no spelling."""
    in_memory: bool = False
    """The rows are in the graph itself, so reading them again means sending them again."""

    doubtful_labels: tuple[str, ...] = ()
    """Texts such as NA, which are labels here but may have been meant as missing values."""

    def require(self, column: Hashable) -> Hashable:
        """The table's own name for `column`, or an error that lists those it has."""
        if column not in self.columns:
            raise unknown("column", column, self.columns, self.name)
        return column

    @abstractmethod
    def meaning(self, column: Hashable) -> Meaning: ...

    def unfiltered(self) -> "Source | None":
        """The table with all its rows, if a condition leaves some out."""
        return None

    def categories(self, column: Hashable) -> Sequence[Any]:
        """The levels in the order that pandas would give them, if here they are sorted instead."""
        return ()

    def stamp(self) -> str | None:
        """A text that changes whenever the rows may have, or None if only reading would tell."""
        return None

    @abstractmethod
    def partitions(self, needs: Needs) -> Partitions:
        """The tasks that read the needed columns."""
