"""Labels and predictions that hold one of two classes, and which of those is the positive."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.errors import DaskbootError
from daskboot.meaning import Coding, MeaningOf

ONE_CLASS = "the labels hold only one class"
_ROLES = ("labels", "predictions")
_USUAL_PAIRS = ({0, 1}, {-1, 1})


def _value(label: Any) -> Any:
    """A label in a form in which 1, 1.0, True, "1" and "true" are equal, as on a command line."""
    if not isinstance(label, str):
        return label
    for number in (int, float):
        with suppress(ValueError):
            return number(label)
    return {"true": 1, "false": 0}.get(label.lower(), label)


@dataclass(frozen=True)
class Classes:
    columns: int
    """How many of the statistic's first columns hold them."""
    positive: Any = None
    """As the call names it."""
    codes: tuple[float, float] = (0.0, 1.0)
    """What stands in those columns for the negative class, and for the positive."""

    def codings(self, columns: Sequence[Hashable], meaning: MeaningOf) -> list[Coding]:
        meanings = list(map(meaning, columns[: self.columns]))
        is_named = any(str(self.positive) in own.value_labels.values() for own in meanings)
        is_numeric = all(own.is_numeric for own in meanings) and not is_named
        return ["value" if is_numeric else "answer"] * self.columns

    def settled(
        self,
        statistic: str,
        usage: str,
        columns: Sequence[tuple[Hashable, Mapping[float, str] | None]],
    ) -> "Classes":
        """From each column's name and levels. Anything but two classes is refused."""
        found = [(name, own) for name, own in columns if own is not None]
        if len(found) < len(columns):  # Sums and means of units are checked as they are made.
            if self.positive is not None:
                raise DaskbootError(
                    'positive names a class, which aggregate would not keep. Use "max" or "first".'
                )
            return self
        levels = {code: text for _, own in found for code, text in own.items()}
        values = {code: _value(text) for code, text in levels.items()}
        names = " and ".join(f'"{name}"' for name, _ in found)
        shown = ", ".join([*levels.values()][:5]) + ", ..." * (len(levels) > 5)
        holds = f"{names} {'holds' if len(found) == 1 else 'hold'} {shown}"
        if len(levels) > 2 or self.positive is None:
            for place, (name, own) in enumerate(found):
                _refuse_scores(statistic, usage, place, name, [values[code] for code in own])
        if len(levels) > 2:
            raise DaskbootError(
                f'"{statistic}" needs two classes, but {holds}. Make a column that is true for '
                "the positive class, or leave out the other rows with where."
            )
        if self.positive is None and not any({*values.values()} <= own for own in _USUAL_PAIRS):
            raise DaskbootError(
                f'"{statistic}" must know the positive class, and {holds}. Name one of those with '
                "positive (--positive)."
            )
        wanted = 1 if self.positive is None else self.positive
        positives = [c for c, text in levels.items() if text == str(wanted)] or [
            code for code, value in values.items() if value == _value(wanted)
        ]
        negatives = [code for code in levels if code not in positives[:1]]
        if len(negatives) > 1:
            raise DaskbootError(f"positive is {wanted!r}, but {holds}. Name one of those.")
        return replace(self, codes=([*negatives, np.inf][0], [*positives, np.inf][0]))

    def is_positive(self, statistic: str, values: Array, counted: Array | None = None) -> Array:
        """1.0 or 0.0 for each row. Only an aggregate can have made any other value."""
        positive = values == self.codes[1]
        wrong = ~(positive | (values == self.codes[0]))
        if (wrong := wrong if counted is None else wrong & counted).any():
            raise DaskbootError(
                f'"{statistic}" needs one of two classes for each unit, but aggregate has made '
                f'{values[wrong][0]:g}. Aggregate that column by "max" or "first".'
            )
        return np.asarray(positive, np.float64)


def _refuse_scores(
    statistic: str, usage: str, place: int, name: Hashable, values: Sequence[Any]
) -> None:
    if fractions := [own for own in values if isinstance(own, float) and not own.is_integer()]:
        fix = 'apply a threshold first, or use "auc"' if place else f"give the columns as {usage}"
        raise DaskbootError(
            f'"{statistic}" needs {_ROLES[place]} of two classes, but its '
            f'{("first", "second")[place]} column holds {fractions[0]:g}. "{name}" looks like a '
            f"score: {fix}."
        )
