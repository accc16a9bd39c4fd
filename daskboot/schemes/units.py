"""Whole units, such as users or schools."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, offsets_of, run_starts
from daskboot.errors import DaskbootError, brief, unknown
from daskboot.kernels.streams import derive
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Rows
from daskboot.samples.sample import Remarks, Sample
from daskboot.samples.strata import Strata
from daskboot.schemes.independent import with_replacement
from daskboot.schemes.scheme import (
    Design,
    Resolve,
    Scheme,
    as_tuple,
    checked_columns,
    draws_of,
    one_or_list,
    quoted_names,
)

AGGREGATES = ("sum", "mean", "min", "max", "count", "first")
WITHIN_IGNORED = (
    "some units lie in several groups of within, so all were drawn together and within had no "
    "effect; use groups that hold whole units"
)


class Overlap(NamedTuple):
    """Counts for each arm. Those of different units add up."""

    units: Array
    common: Array
    """The units that lie in the baseline too."""
    across_arms: Array
    across_groups: Array


def overlap_of(name: Array, group: Array, strata: Strata) -> Overlap:
    """From one entry for each unit and group that it has rows in."""
    arms = len(strata.arm_id)
    units = np.bincount(strata.arm[group], minlength=arms)
    code, names = pd.factorize(name)
    repeated = np.bincount(code)[code] > 1 if len(names) < len(code) else slice(0)
    code, group = np.divmod(
        np.sort(code[repeated] * len(strata.arm) + group[repeated]), len(strata.arm)
    )
    arm = strata.arm[group]
    same = (np.diff(code, prepend=-1) == 0) & (np.diff(strata.stratum[arm], prepend=-1) == 0)
    again = same & (np.diff(arm, prepend=-1) == 0)
    unit, is_baseline = np.cumsum(~same), strata.baseline[arm] == arm
    common = (np.bincount(unit, is_baseline) > 0)[unit] & ~is_baseline & ~again
    other_level = same & (np.diff(strata.level[group], prepend=-1) != 0)
    counts = [
        np.bincount(arm[own], minlength=arms) for own in (again, common, same & ~again, other_level)
    ]
    return Overlap(units - counts[0], *counts[1:])


class Regrouping(NamedTuple):
    """The groups in which units are drawn."""

    of_group: Array
    """For each group of rows."""
    key: Array
    arm: Array
    lead: Array | None
    """For each arm, the arm whose groups it reads; None if each has its own."""


class UnitScheme(Scheme):
    """The steps are separate so that they can also run on units that no task holds all of."""

    independent = mergeable = True
    item = "unit"

    def overlap(self, name: Array, group: Array, strata: Strata) -> Overlap:
        return overlap_of(name, group, strata)

    @abstractmethod
    def regroup(self, strata: Strata, overlap: Overlap, design: Design) -> Regrouping: ...

    @abstractmethod
    def of_units(
        self,
        rows: Rows,
        strata: Strata,
        groups: Regrouping,
        size: Array,
        overlap: Overlap,
        design: Design,
    ) -> Sample:
        """The sample, once the number of units in each group is known."""

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        batch, count = rows.whole, len(strata.size)
        assert batch is not None
        item, names = pd.factorize(batch.columns["unit"])
        name, group = np.arange(len(names)), np.zeros(len(names), np.int64)
        if count > 1:
            item, pairs = pd.factorize(item * count + batch.per_row(batch.group))
            name, group = np.divmod(pairs, count)
        overlap = self.overlap(name, group, strata)
        groups = self.regroup(strata, overlap, design)
        drawn = groups.of_group[group]
        if len(groups.key) < count or groups.lead is not None:
            # Units are numbered by their first row in the input, whatever its arm or group.
            first = batch.columns["place"][run_starts(np.maximum.accumulate(item))]
            order = np.lexsort((first, drawn))
            name[order], pairs = pd.factorize((name * count + drawn)[order])
            item, drawn = name[item], pairs % count
        size = np.bincount(drawn, minlength=len(groups.key))
        sample = self.of_units(rows, strata, groups, size, overlap, design)
        if (added := offsets_of(sample.sampler.size - size)).any():  # Units that have no row here.
            item = item + np.repeat(added[:-1], size)[item]
        return replace(sample, item=item)


@dataclass(frozen=True, repr=False)
class Units(UnitScheme):
    """Whole units, such as users or schools: all rows with the same value of `column`.

    If a unit lies in several arms, all its stratum's units are drawn together, so that pairs
    and crossovers stay whole.

    Parameters
    ----------
    column
        The column that names the units, or a list of columns that do so together.
    aggregate
        Make each unit one row first, in each arm that it lies in: "sum", "mean", "min", "max",
        "count" or "first", or a dict with one of those for each column.
    relabel
        True gives a function, and `resamples`, a fresh number for each drawn copy of a unit in
        place of its label, in the last of `column`. False keeps the labels. So does None, but with
        a note if a function gets them.
    """

    column: Hashable | list[Hashable] = field(hash=False)
    aggregate: str | Mapping[Hashable, str] | None = field(default=None, hash=False)
    relabel: bool | None = None

    any_size = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "column", checked_columns("Units", self.column))
        if isinstance(self.aggregate, Mapping):
            object.__setattr__(self, "aggregate", dict(self.aggregate))
        ways = self.aggregate.values() if isinstance(self.aggregate, dict) else [self.aggregate]
        for way in ways if self.aggregate is not None else ():
            if not isinstance(way, str) or way not in AGGREGATES:
                raise unknown("aggregate", way, AGGREGATES)
        if self.relabel is not None and not isinstance(self.relabel, bool | np.bool_):
            raise DaskbootError(f"relabel must be True or False, not {brief(self.relabel)}.")

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Units({', '.join(given)})"

    @property
    def unit_columns(self) -> tuple[Hashable, ...]:
        return as_tuple(self.column)

    @property
    def _label(self) -> Hashable:
        """The column that tells the copies of a unit apart, if they are relabelled."""
        return self.unit_columns[-1]

    def resolved(self, resolve: Resolve) -> "Units":
        ways = self.aggregate
        if isinstance(ways, Mapping):
            ways = dict(zip(resolve("aggregate", list(ways)), ways.values(), strict=True))
        return Units(one_or_list(resolve("Units", self.column)), ways, self.relabel)

    def _carried(self, design: Design) -> tuple[Hashable, ...]:
        """The columns that describe a unit, and are not measured on its rows."""
        has_weights = design.method == "resamples" and design.weights is not None
        return (*self.unit_columns, *[design.weights] * has_weights)

    def aggregates(self, design: Design) -> tuple[str, ...]:
        if self.aggregate is None:
            return ()
        if isinstance(self.aggregate, Mapping):
            ways = dict(self.aggregate)
        else:
            ways = dict.fromkeys(design.columns, self.aggregate)
            if self.aggregate != "count":  # A unit's label stays, unless it is there to be counted.
                ways |= dict.fromkeys(self.unit_columns, "first")
        if design.method == "resamples":
            ways[design.weights] = "first"
        return tuple(ways.get(column, "first") for column in design.columns)

    def relabels(self, design: Design) -> int | None:
        return design.columns.index(self._label) if self.relabel else None

    def conflicts(self, design: Design) -> Iterator[str]:
        if set(self.unit_columns) <= set(design.keys):
            yield (
                f"{quoted_names(self.unit_columns)} names both the units and the groups, so each "
                "group would be one unit. Remove it from by, between or within."
            )
        if self.relabel and self._label not in design.columns:
            yield (
                f'relabel numbers the copies in "{self._label}". '
                "Add it to columns, or leave out relabel."
            )
        if isinstance(self.aggregate, Mapping):
            for column in self.aggregate:
                if column not in design.columns:
                    yield (
                        f'aggregate names "{column}", which is not among the columns. '
                        "Add it to them, or take it out."
                    )
            for column in design.columns:
                if column not in self.aggregate and column not in self._carried(design):
                    yield f'aggregate does not say what to do with "{column}". Add it to the dict.'

    def _merged(self, strata: Strata, overlap: Overlap) -> tuple[Array, Array]:
        """Whether each arm is drawn with its stratum's others, and with its groups as one."""

        def in_stratum(counts: Array) -> Array:
            offsets = strata.stratum_offsets
            return np.repeat(add_runs(counts, offsets) > 0, np.diff(offsets))

        crossing = overlap.across_groups + strata.count("across groups")
        paired = in_stratum(overlap.across_arms)
        return paired, np.where(paired, in_stratum(crossing), crossing > 0)

    def regroup(self, strata: Strata, overlap: Overlap, design: Design) -> Regrouping:
        paired, pooled = self._merged(strata, overlap)
        if not (paired | pooled).any():
            return Regrouping(np.arange(len(strata.arm)), strata.key, strata.arm, None)
        offsets, arm = strata.stratum_offsets, strata.arm
        lead = np.where(paired, np.repeat(offsets[:-1], np.diff(offsets)), np.arange(len(paired)))
        # The keys are those of the same call without between, or without within.
        key = np.where(paired, strata.stratum_key, strata.arm_key)[arm]
        if design.within:
            key = np.where(pooled[arm], key, derive(key, strata.level_hash))
        labels = lead[arm] * (strata.level.max() + 1) + strata.level * ~pooled[arm]
        _, first, of_group = np.unique(labels, return_index=True, return_inverse=True)
        return Regrouping(of_group, key[first], lead[arm[first]], lead if paired.any() else None)

    def of_units(
        self,
        rows: Rows,
        strata: Strata,
        groups: Regrouping,
        size: Array,
        overlap: Overlap,
        design: Design,
    ) -> Sample:
        paired, pooled = self._merged(strata, overlap)
        sampler = with_replacement(groups.key, size, draws_of(size, design), design.algorithm)
        facts = {"n_units": overlap.units} | ({} if design.between is None else {"paired": paired})
        remarks = Remarks({WITHIN_IGNORED: pooled}, facts, overlap.common)
        sample = Sample(rows, sampler, Layout.of(groups.arm, groups.lead), remarks=remarks)
        return self.labelled(sample, strata, design)

    def labelled(self, sample: Sample, strata: Strata, design: Design) -> Sample:
        """The sample, with what is to be said and done about its units' labels."""
        names = quoted_names(self.unit_columns, "or")
        text = f"rows without a value of {names} were left out, since they have no unit"
        sample = sample.with_notes({text: strata.count("no unit") > 0})
        ways = dict(zip(design.columns, self.aggregates(design), strict=False))
        if (
            self.relabel is False
            or self._label not in design.columns
            or ways.get(self._label, "first") != "first"
        ):
            return sample
        labels = design.columns.index(self._label), bool(self.relabel)
        return replace(sample, unit_labels=labels)
