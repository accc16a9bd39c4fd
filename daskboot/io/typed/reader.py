"""What the reader of a typed format provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import pyarrow as pa

from daskboot.io.files import File
from daskboot.io.typed.labels import Labels


class Shape(NamedTuple):
    schema: pa.Schema
    rows: int
    """An estimate will do."""
    groups: int
    """The most pieces that the file can be read in."""
    value_labels: Mapping[str, Labels] = {}


class Piece(NamedTuple):
    """One of several equal shares of a file's rows. It needs no look into the file."""

    file: File
    share: int
    shares: int

    def span(self, total: int) -> tuple[int, int]:
        return total * self.share // self.shares, total * (self.share + 1) // self.shares


Choose = Callable[[list[str]], list[str]]
"""Given the columns of a file, those to read."""


class Reader(ABC):
    kind: str
    """For messages: "a Parquet file"."""
    has_integers: ClassVar[bool] = True

    @abstractmethod
    def shape(self, file: File) -> Shape: ...

    @abstractmethod
    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        """The chosen columns of a piece, in any order."""
