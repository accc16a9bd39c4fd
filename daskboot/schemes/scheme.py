"""What every scheme has, and what it must know of a request."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from daskboot.arrays import Array
from daskboot.errors import DaskbootError, brief
from daskboot.samples.rows import Columns, Rows
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Weights
from daskboot.samples.strata import Strata

Method = Literal["bootstrap", "permutation_test", "jackknife", "resamples"]
Resolve = Callable[[str, Any], tuple[Hashable, ...]]
"""From an option's name and its value to the columns that it names, as the request spells them."""

WITHOUT_JACKKNIFE = ("percentile", "basic", "normal", "bc")
INTERVALS = (*WITHOUT_JACKKNIFE, "bca", "studentized")


@dataclass(frozen=True)
class Design:
    """The part of a request that says what is drawn."""

    method: Method
    columns: tuple[Hashable, ...]
    by: tuple[Hashable, ...]
    within: tuple[Hashable, ...]
    between: Hashable | None
    weights: Hashable | None
    n_resamples: int
    sample_size: int | None
    algorithm: str
    seed: int
    simultaneous: bool

    @property
    def arm_keys(self) -> tuple[Hashable, ...]:
        """The columns that identify a row of the summary."""
        return self.by if self.between is None else (*self.by, self.between)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (*self.arm_keys, *self.within)

    def series(self, columns: Columns) -> Iterator[tuple[Array, Callable[[], bool]]]:
        """What the statistics may average besides these columns of floats, such as their squares.

        Each series comes with a test of whether its statistic ignores it after all. That test may
        call a user's function, so it is made only when the answer matters.
        """
        yield from ()


class Scheme(ABC):
    """A way to resample. Of the public schemes, only the constructors are public."""

    intervals: ClassVar[tuple[str, ...]] = INTERVALS
    any_size: ClassVar[bool] = False
    """Allows a `sample_size`."""
    independent: ClassVar[bool] = False
    """Draws its items with replacement, and has a jackknife."""
    mergeable: ClassVar[bool] = False
    """Works on rows that are distributed over many tasks."""
    tests: ClassVar[bool] = False
    """Draws from a null distribution, which need not lie around the estimate."""
    rearranges: ClassVar[bool] = False
    """Makes rows that are not in the data, so that counts of rows do not describe a resample."""
    has_domains: ClassVar[bool] = False
    """Draws from the whole table at once, with the rows that lack values, and gives weights."""
    gives: ClassVar[Weights] = Weights.COUNTS
    """What its sampler gives each item."""
    item: ClassVar[str] = "row"
    draw_cost: ClassVar[float] = 1.0
    """Rough nanoseconds for each draw."""

    @property
    def name(self) -> str:
        return repr(self)

    @property
    def roles(self) -> dict[str, Hashable]:
        """The columns of values that it reads, by their role."""
        return {}

    @property
    def unit_columns(self) -> tuple[Hashable, ...]:
        """The columns that name a unit together."""
        return ()

    def resolved(self, resolve: Resolve) -> "Scheme":
        """The same scheme, with the request's spelling of its columns."""
        return self

    @property
    def sees_gaps(self) -> bool:
        """Whether it wants the rows with missing values too, marked by the column "valid"."""
        return False

    @property
    def sequential(self) -> bool:
        """Whether a replicate draws from what the earlier ones left."""
        return False

    @property
    def takes_kernels(self) -> bool:
        """Whether "opdy" and "a48" can make its draws."""
        return self.independent

    def within(self, given: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """The columns that define the groups inside an arm."""
        return given

    def aggregates(self, design: Design) -> tuple[str, ...]:
        """How each column is aggregated, if each unit is to become one row first."""
        return ()

    def relabels(self, design: Design) -> int | None:
        """The column in which each drawn copy of a unit gets a fresh number."""
        return None

    def recombines(self, design: Design) -> bool:
        """Whether only the first column moves, so that there are neither sums nor hits."""
        return self.rearranges

    def conflicts(self, design: Design) -> Iterator[str]:
        """What in the request it cannot honour."""
        yield from ()

    def arms(self, strata: Strata, design: Design) -> Strata:
        """The arms of the sample that it makes."""
        return strata

    @abstractmethod
    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample: ...


def draws_of(sizes: Array, design: Design) -> Array:
    draws: Array = sizes if design.sample_size is None else (sizes > 0) * design.sample_size
    return draws


def check_column(option: str, column: object) -> None:
    if column is None or not isinstance(column, Hashable):
        raise DaskbootError(f"{option} takes the name of one column, not {brief(column)}.")


def checked_columns(option: str, columns: Any) -> Any:
    """A name as it is, or a copy of a list of names."""
    names = columns if isinstance(columns, list) else [columns]
    if not names or not all(name is not None and isinstance(name, Hashable) for name in names):
        raise DaskbootError(
            f"{option} takes the name of a column, or a list of names, not {brief(columns)}."
        )
    return list(columns) if isinstance(columns, list) else columns


def as_tuple(columns: Any) -> tuple[Hashable, ...]:
    return () if columns is None else tuple(columns) if isinstance(columns, list) else (columns,)


def one_or_list(columns: tuple[Hashable, ...]) -> Any:
    return list(columns) if len(columns) > 1 else columns[0] if columns else None


def quoted_names(columns: tuple[Hashable, ...], word: str = "and") -> str:
    """Names for a message."""
    return f" {word} ".join(f'"{column}"' for column in columns)
