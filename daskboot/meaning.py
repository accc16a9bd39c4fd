"""What a column means, whatever holds it, and the ways in which one is turned into numbers.

A source says what each column means. A statistic chooses a coding from that, and the engine
applies it. Nothing else decides what is a number, a date or a category.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal

Coding = Literal["value", "days", "level", "rank", "code", "answer"]
"""
value   the number itself, or for a function whatever the column holds
days    a date, as days since 1970
level   a code for each label, in no order
rank    a label's place among the whole table's levels
answer  as a level, with 1, "1.0" and "true" the same label, since two columns are compared
code    as an answer, of a number or date, however it is written
"""


@dataclass(frozen=True)
class Meaning:
    kind: Literal["number", "date", "category"]
    """Booleans and durations are numbers. A time of day is a date."""
    order: Literal["sorted", "listed", "ranked", "lost"] = "sorted"
    """A category's levels are sorted, unless they were declared: as a list, or as a ranking.

    A ranking of numbers is lost in Parquet.
    """
    has_numbers: bool = False
    """Whether a category can be read as numbers too: its levels, or the codes behind them."""
    has_words: bool = False
    """Whether some cells among a text file's numbers are words."""
    rounding: float = 0.0
    """The relative error of numbers that are stored in fewer than 8 bytes."""
    value_labels: Mapping[float, str] = field(default_factory=dict)
    """The names that Stata and SPSS give to a category's codes."""
    levels: tuple[Hashable, ...] = ()
    """In their order, once a pass over the whole table has found them."""

    @property
    def is_numeric(self) -> bool:
        """Whether every value can be read as a number."""
        return self.has_numbers or (self.kind == "number" and not self.has_words)

    @property
    def as_score(self) -> Coding:
        """How to read it where only the order of the values counts."""
        return "rank" if self.order == "ranked" else "days" if self.kind == "date" else "value"


MeaningOf = Callable[[Hashable], Meaning]

NUMBER, DATE, CATEGORY = Meaning("number"), Meaning("date"), Meaning("category")
