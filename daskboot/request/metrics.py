"""From `columns` and `statistic` to the columns that are read and the metrics of those."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from daskboot.errors import DaskbootError, brief
from daskboot.meaning import NUMBER, Coding, Meaning, MeaningOf
from daskboot.request.names import Schema
from daskboot.request.record import Request
from daskboot.statistics import Function, Mask, Metric, Statistic
from daskboot.statistics.derivation import Derived
from daskboot.statistics.means import FromMeans


class MetricSpec(NamedTuple):
    statistic: Statistic
    columns: tuple[Hashable, ...]
    key: str | None = None


def of_every_column(found: list[Statistic], columns: tuple[Hashable, ...]) -> list[MetricSpec]:
    """Each statistic of one column for each column, then the others for all of them."""
    taken = [s.name for s in found if not isinstance(s, Function | FromMeans)]
    for place, record in enumerate(found):
        if isinstance(record, Derived):
            raise DaskbootError(
                "derived reads other metrics by their names. Put it in a dict, as in "
                'statistic={"a": ("x", "mean"), "twice": derived(lambda v: 2 * v["a"])}.'
            )
        if isinstance(record, Function | FromMeans):
            name, number = record.name, 1
            while name in taken:
                number += 1
                name = f"{record.name}_{number}"
            found[place] = replace(record, name=name)
            taken.append(name)
    return [
        *(MetricSpec(s, (name,)) for name in columns for s in found if s.arity == 1),
        *(MetricSpec(s, columns) for s in found if s.arity != 1),
    ]


def with_positive(wanted: list[MetricSpec], positive: Any) -> list[MetricSpec]:
    if positive is None:
        return wanted
    if not isinstance(positive, str | Real | np.bool_) or positive != positive:
        raise DaskbootError(f'positive is one class, such as "yes" or 2, not {brief(positive)}.')
    if all(own.statistic.classes is None for own in wanted):
        raise DaskbootError(
            "positive names the positive class for auc, average_precision, precision, recall or "
            "f1, and this call has none of those. Leave it out."
        )
    return [
        own
        if (classes := own.statistic.classes) is None
        else own._replace(statistic=own.statistic.with_classes(replace(classes, positive=positive)))
        for own in wanted
    ]


def _codings(request: Request, metric: MetricSpec, meaning: MeaningOf) -> list[Coding]:
    """How the metric reads each column, and whether the units' aggregates can be made of that."""
    statistic, names = metric.statistic, metric.columns
    if statistic.arity not in (None, len(names)):  # This is refused later.
        return ["value"] * len(names)
    ways = dict(zip(request.columns, request.scheme.aggregates(request), strict=False))
    codings = statistic.codings(
        names, lambda name: NUMBER if ways.get(name) == "count" else meaning(name)
    )
    return [
        _aggregated(name, coding, ways.get(name, "first"), meaning)
        for name, coding in zip(names, codings, strict=True)
    ]


def _aggregated(name: Hashable, coding: Coding, way: str, meaning: MeaningOf) -> Coding:
    if coding in ("value", "days") or way in ("first", "min", "max"):
        return coding
    if coding == "rank" and meaning(name).has_numbers:
        return "value"
    raise DaskbootError(
        f'"{name}" is read as categories, which have no {way}. Give aggregate a dict, with '
        '"first" for this column.'
    )


def with_metrics(request: Request, wanted: Sequence[MetricSpec], table: Schema) -> Request:
    """The request with these metrics, and a place among its columns for each way to read one.

    A row is left out if it lacks a column that every metric reads. Other rows stay in the sample,
    as all do in a survey, and a mask keeps them from counting for the metrics that lack them.
    """
    sets = [frozenset(own.columns) for own in wanted if own.columns]
    apart = wanted[0].key is not None and len(set(sets)) > 1
    scheme, common = request.scheme, frozenset.intersection(*sets or [frozenset()])
    # A unit's total of a column differs with the rows that the metric leaves out.
    own_copies = apart and bool(scheme.aggregates(request))
    places: dict[tuple[Hashable, Coding, object], int] = {}
    metrics: list[Metric] = []
    meanings: dict[Hashable, Meaning] = {}

    def meaning(name: Hashable) -> Meaning:
        if name not in meanings:
            meanings[name] = table.meaning(name)
        return meanings[name]

    for spec in wanted:
        statistic, names, key = spec
        if isinstance(statistic, Derived):
            metrics.append(derived := statistic.after(str(key), metrics))
            if apart:  # A row that all its inputs lack can still be drawn.
                masks = [metrics[place].mask or Mask() for place in derived.inputs]
                metrics[-1] = replace(derived, mask=Mask(frozenset.intersection(*masks)) or None)
            continue
        copy, codings = own_copies and frozenset(names), _codings(request, spec, meaning)
        ways = [(name, coding, copy) for name, coding in zip(names, codings, strict=True)]
        columns = tuple(places.setdefault(way, len(places)) for way in ways)
        masked = [c for c, name in zip(columns, names, strict=True) if apart and name not in common]
        mask = Mask(columns if scheme.has_domains or own_copies else masked) or None
        weighted = request.weights is not None or scheme.has_domains
        metrics.append(Metric(statistic, columns, "", weighted, mask, key))
    read = tuple(way[0] for way in places)
    for place, metric in enumerate(metrics):
        names = tuple(dict.fromkeys(read[column] for column in metric.columns))
        metric = replace(metric, name=names[0] if len(names) == 1 else ", ".join(map(str, names)))
        together = scheme.has_domains and not apart
        metrics[place] = replace(metric, mask=Mask(range(len(read)))) if together else metric
    return replace(
        request,
        columns=read,
        codings=tuple(way[1] for way in places),
        meanings=meanings,
        metrics=tuple(metrics),
    )
