"""Which rows a request uses, and how they fall into strata, arms, groups and items.

A set of rows is a mask over the table, or their places in it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.brute_force.requests import listed


@dataclass(frozen=True, eq=False)
class Pool:
    """Items that are drawn together: those of an arm, of paired arms, or of a whole survey."""

    groups: list[list[np.ndarray]]
    """The rows of each item, in the groups that keep their sizes."""

    @property
    def size(self):
        return sum(map(len, self.groups))


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm of one stratum. Without `between`, the stratum."""

    stratum: tuple
    key: tuple
    rows: np.ndarray
    """A mask, which includes the rows with missing values."""
    pool: Pool
    paired: bool


def key_of(values):
    return tuple(None if pd.isna(value) else value for value in values)


class Layout:
    def __init__(self, request):
        self.request, self.options = request, request.options
        self.scheme = request.scheme
        table = request.table()
        if "where" in self.options:
            table = table.query(self.options["where"]).reset_index(drop=True)
        self.table, self.size = table, len(table)
        self.everything = np.ones(self.size, bool)
        self.aggregate = self.scheme.options.get("aggregate")
        self.usable = {metric: self._usable(metric) for metric in request.inputs}
        self.drawn = np.any(list(self.usable.values()), axis=0)
        self.weights = np.ones(self.size)
        if "weights" in self.options:
            self.weights = table[self.options["weights"]].to_numpy(float)
        self.unit_columns = listed(
            self.scheme.options.get("column", self.scheme.options.get("psu"))
        )
        self.unit = self._codes(self.unit_columns) if self.unit_columns else np.arange(self.size)
        if self.scheme.name == "Survey":
            self.group = self._codes(self.scheme.options.get("strata"))
            self.unit = self.unit * self.size + self.group
        else:
            self.group = self._codes(self.options.get("within"))
        self.strata = self._levels(self.options.get("by"))
        self.levels = self._levels(self.options.get("between"))
        self.arms = {stratum: self._arms(stratum, rows) for stratum, rows in self.strata.items()}
        self.stands_for = self._representatives()

    @property
    def baseline(self):
        if "baseline" in self.options:
            return (self.options["baseline"],)
        return next(iter(self.levels))

    def comparisons(self):
        """For each stratum in order, its arms paired with the baseline, or just itself."""
        for arms in self.arms.values():
            if "between" not in self.options:
                yield (arms[()],)
                continue
            for key, arm in arms.items():
                if key != self.baseline:
                    yield arm, arms[self.baseline]

    def _usable(self, metric):
        options = self.scheme.options
        inner = getattr(options.get("scheme"), "options", {})
        needed = [
            *(metric.columns if self.request.is_dict else self.request.columns),
            *listed(self.options.get("weights")),
            *listed(options.get("column")),
            *listed(options.get("fitted")),
            *listed(options.get("order_by", inner.get("order_by"))),
        ]
        return self.table[needed].notna().all(axis=1).to_numpy()

    def _levels(self, columns):
        """The rows of each key that occurs, in sort order, with missing keys last."""
        columns = listed(columns)
        if not columns:
            return {(): self.everything}
        keys = self.table[columns].sort_values(columns)
        levels = {}
        for row, *key in keys.itertuples(name=None):
            levels.setdefault(key_of(key), ~self.everything)[row] = True
        return levels

    def _codes(self, columns):
        return np.argmax(list(self._levels(columns).values()), axis=0)

    def crosses(self, rows, codes):
        """Whether any unit has several of these codes among these rows."""
        return len(set(zip(self.unit[rows], codes[rows], strict=True))) > len(set(self.unit[rows]))

    def pool(self, rows):
        group = self.group * (not self.crosses(rows, self.group))
        groups = [rows & (group == code) for code in np.unique(group[rows])]
        return Pool(
            [
                [
                    np.flatnonzero(group & (self.unit == unit))
                    for unit in np.unique(self.unit[group])
                ]
                for group in groups
            ]
        )

    def _arms(self, stratum, rows):
        drawn = rows & self.drawn
        paired = self.crosses(drawn, self._codes(self.options.get("between")))
        shared = None
        if self.scheme.name == "Survey":
            shared = self.pool(self.everything)
        elif paired:
            shared = self.pool(drawn)
        return {
            key: Arm(stratum, key, rows & level, shared or self.pool(drawn & level), paired)
            for key, level in self.levels.items()
        }

    def _representatives(self):
        """Under `aggregate`, a unit's first row in an arm stands for all its rows there."""
        stands_for = {}
        for arms in self.arms.values():
            for arm in arms.values():
                rows = np.flatnonzero(arm.rows & self.drawn)
                part = self.unit[rows] if self.aggregate else rows
                for code in np.unique(part):
                    stands_for[rows[part == code][0]] = rows[part == code]
        return stands_for

    def lines(self, rows):
        """The places of the rows in this mask that can be drawn, after any `aggregate`."""
        return np.array([row for row in np.flatnonzero(rows) if row in self.stands_for], int)
