"""The scheme objects that users pass as `scheme`."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from daskboot.errors import DaskbootError, brief


@dataclass(frozen=True)
class BlockOption:
    block_length: float | Literal["auto"] = "auto"
    order_by: Hashable | None = None

    def __post_init__(self) -> None:
        length = self.block_length
        if self.order_by is not None:
            _check_column("order_by", self.order_by)
        if length == "auto":
            return
        if isinstance(length, bool) or not isinstance(length, Real) or not 1 <= length <= 1e15:
            raise DaskbootError(f'block_length must be "auto" or from 1 to 1e15, not {length!r}.')
        if length % 1 and not isinstance(self, Stationary):
            raise DaskbootError(
                f"{type(self).__name__} needs a whole block_length, not {length!r}. "
                "Round it, or use Stationary, whose length is a mean."
            )


@dataclass(frozen=True)
class Stationary(BlockOption):
    """Blocks of geometric length with mean `block_length` (Politis and Romano 1994).

    With `wrap=False` a block is cut at the end of the series instead of going on at its start.
    Rows are taken in input order, or in the order of the column `order_by`.
    """

    wrap: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wrap not in (True, False):
            raise DaskbootError(f"wrap must be True or False, not {self.wrap!r}.")


@dataclass(frozen=True)
class MovingBlock(BlockOption):
    """Blocks of fixed length that start anywhere they fit."""


@dataclass(frozen=True)
class CircularBlock(BlockOption):
    """Blocks of fixed length that start anywhere, and wrap from the end to the start."""


@dataclass(frozen=True)
class SimpleBlock(BlockOption):
    """Blocks of fixed length that do not overlap: they start at 0, L, 2L, ..."""


@dataclass(frozen=True)
class Units:
    """Whole units, such as users or schools: all rows with the same value of `column`."""

    column: Hashable

    def __post_init__(self) -> None:
        _check_column("Units", self.column)


@dataclass(frozen=True)
class Residuals:
    """The first column minus `fitted`, resampled and added back. Other columns stay in place.

    `scheme` is "iid", "balanced", "wild" (each residual keeps its place and takes a random sign)
    or a block scheme.
    """

    fitted: Hashable
    scheme: str | BlockOption = "iid"

    def __post_init__(self) -> None:
        _check_column("fitted", self.fitted)
        inner = self.scheme
        if not isinstance(inner, BlockOption) and inner not in ("iid", "balanced", "wild"):
            raise DaskbootError(
                f'Residuals cannot be resampled by {inner!r}. Use "iid", "balanced", "wild" '
                "or a block scheme such as Stationary()."
            )


def _check_column(option: str, column: object) -> None:
    if column is None or not isinstance(column, Hashable):
        raise DaskbootError(f"{option} takes the name of one column, not {brief(column)}.")


SchemeOption = str | BlockOption | Units | Residuals
