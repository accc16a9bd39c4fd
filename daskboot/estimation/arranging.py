"""From a batch of whole strata to samples: in series order, without missing rows, by group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from daskboot.arrays import Array, ranges, run_starts
from daskboot.estimation.layout import Batch, Layout
from daskboot.estimation.samples import Sample
from daskboot.request import Request
from daskboot.schemes import Group
from daskboot.schemes.permutations import Deal, count_arrangements, enumerate_groups


def carried_columns(request: Request) -> dict[str, int]:
    """Where a batch of whole strata holds what follows the request's own columns.

    Such a batch keeps the rows with missing values, marked by "valid", so that their places
    are known. "place" rises with a row's place in the input.
    """
    scheme = request.scheme
    helpers = {"order_by": scheme.order_by, "units": scheme.units, "fitted": scheme.fitted}
    names = [*(name for name, column in helpers.items() if column is not None), "valid", "place"]
    return {name: len(request.columns) + place for place, name in enumerate(names)}


class Arranger:
    """Makes the samples of a batch of whole strata."""

    def __init__(self, batch: Batch, layout: Layout, request: Request) -> None:
        self._batch, self._layout, self._request = batch, layout, request
        self._carried = {n: batch.columns[c] for n, c in carried_columns(request).items()}

    def _rows(self, groups: Sequence[int]) -> tuple[Array, Array, list[str]]:
        """The valid rows of these groups in series order, the group of each, and any notes."""
        numbers = np.asarray(groups)
        starts = self._batch.offsets[numbers]
        sizes = self._batch.offsets[numbers + 1] - starts
        rows = (
            ranges(starts, sizes) if len(groups) > 1 else np.arange(starts[0], starts[0] + sizes[0])
        )
        group = np.repeat(numbers, sizes)
        if len(groups) > 1:
            order = np.argsort(self._carried["place"][rows])
            rows, group = rows[order], group[order]
        notes = []
        if "order_by" in self._carried:
            times, levels = pd.factorize(self._carried["order_by"][rows], sort=True)
            if _is_free_text(levels):
                notes.append("order_by is text, so the rows were ordered by the alphabet")
            order = np.argsort(times, kind="stable")
            rows, group, times = rows[order], group[order], times[order]
            if _repeats(times[times >= 0], group[times >= 0]):
                notes.append("order_by has ties, which stay in input order")
        valid = self._carried["valid"][rows]
        if self._request.scheme.series and not valid.all() and _has_gap(valid, group):
            notes.append(
                "missing values inside the series were dropped, which joins rows that were apart"
            )
        return (rows, group, notes) if valid.all() else (rows[valid], group[valid], notes)

    def sample(self, arm: int) -> Sample:
        """An arm, to be resampled on its own."""
        layout, request, scheme = self._layout, self._request, self._request.scheme
        groups = layout.groups_of(arm)
        rows, group, notes = self._rows(groups)
        columns = [column[rows] for column in self._batch.columns[: len(request.columns)]]
        fitted = self._carried["fitted"][rows] if "fitted" in self._carried else None
        unit_of = None
        if "units" in self._carried:
            unit_of, names = pd.factorize(self._carried["units"][rows])
            if len(groups) > 1:
                unit_of = pd.factorize(unit_of * len(groups) + group - groups.start)[0]
                if unit_of.max(initial=-1) + 1 > len(names):
                    notes.append("some units lie in several groups of within, and were split")
            unit_groups = np.empty(unit_of.max(initial=-1) + 1, np.int64)
            unit_groups[unit_of] = group
            group = unit_groups
        series = [c for c in columns if c.dtype.kind in "biuf"] if scheme.series else []
        series = series if fitted is None else [columns[0] - fitted]
        numbers, members = _members(group)
        choosers = [
            scheme.chooser(
                Group(
                    layout.key[number],
                    len(own),
                    request.sample_size or len(own),
                    request.n_resamples,
                    request.algorithm,
                    [values[own].astype(np.float64) for values in series] if scheme.series else (),
                )
            )
            for number, own in zip(numbers, members, strict=True)
        ]
        sample = Sample(
            columns,
            members,
            choosers,
            missing=int(layout.missing[groups.start : groups.stop].sum()),
            source=rows,
            unit_of=unit_of,
            fitted=fitted,
            permutes_first=scheme.name == "permutation",
            notes=[*notes, *(chooser.note for chooser in choosers if chooser.note)],
        )
        return self._enumerated(sample, None) if scheme.name == "permutation" else sample

    def hands(self, arm: int) -> tuple[Sample, Sample]:
        """An arm and its baseline, whose rows are pooled and dealt again in each replicate."""
        layout = self._layout
        sides = [layout.groups_of(arm), layout.groups_of(layout.baseline[arm])]
        rows, group, _ = self._rows([*sides[0], *sides[1]])
        columns = [column[rows] for column in self._batch.columns[: len(self._request.columns)]]
        _, members = _members(layout.level[group])
        # From both arms' keys, so that each pair of arms has streams of its own.
        keys = [np.bitwise_xor.reduce(np.unique(layout.key[group[own]])) for own in members]
        hands = []
        for first, side in zip((True, False), sides, strict=True):
            mine = (layout.arm[group] == arm) == first
            choosers = [
                Deal(Group(key, len(own), int(mine[own].sum()), 0), first)
                for key, own in zip(keys, members, strict=True)
            ]
            missing = int(layout.missing[side.start : side.stop].sum())
            hand = Sample(columns, members, choosers, missing, rows, own=np.flatnonzero(mine))
            hands.append(self._enumerated(hand, first))
        return hands[0], hands[1]

    def note_shared_units(self, arms: Sequence[Sample]) -> None:
        """Arms are resampled apart, which is wrong for a unit that has rows in several."""
        units = np.concatenate([pd.unique(self._carried["units"][arm.source]) for arm in arms])
        if len(pd.unique(units)) < len(units):
            for arm in arms:
                arm.notes.append("some units lie in several arms, which were resampled apart")

    def _enumerated(self, sample: Sample, first_hand: bool | None) -> Sample:
        if self._request.method != "permutation_test":
            return sample
        groups = [chooser.group for chooser in sample.choosers]
        count = count_arrangements(groups, first_hand is not None, self._request.n_resamples)
        if count is None:
            return sample
        return replace(sample, choosers=enumerate_groups(groups, first_hand), arrangements=count)


def _members(labels: Array) -> tuple[list[int], list[Array]]:
    """Each label that occurs, and its places."""
    if len(labels) == 0:
        return [], []
    if labels.min() == labels.max():
        return [int(labels[0])], [np.arange(len(labels))]
    order = np.argsort(labels, kind="stable")
    starts = run_starts(labels[order])
    return labels[order[starts]].tolist(), np.split(order, starts[1:])


def _is_free_text(levels: Array) -> bool:
    """Text other than the kind that sorts as time does, such as 2024-03-01 or 2024Q1."""
    if len(levels) == 0 or not isinstance(levels[0], str):
        return False
    return len(set(map(len, levels))) > 1 or not all(text[:4].isdigit() for text in levels)


def _repeats(times: Array, group: Array) -> bool:
    order = np.argsort(group, kind="stable")
    return bool(((np.diff(times[order]) == 0) & (np.diff(group[order]) == 0)).any())


def _has_gap(valid: Array, group: Array) -> bool:
    kept = (np.flatnonzero(valid[own]) for own in _members(group)[1])
    return any(len(rows) and rows[-1] - rows[0] >= len(rows) for rows in kept)
