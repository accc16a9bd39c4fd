"""A pass of its own, for requests that must know the whole table's levels or types."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from daskboot.checkpoint import Checkpoint
from daskboot.engine.graphs.abandon import in_turn
from daskboot.engine.graphs.exchange import loaded
from daskboot.engine.graphs.executor import Executor
from daskboot.engine.graphs.passes import Pass
from daskboot.engine.table.keys import KeyColumn, encode_key, label_text
from daskboot.engine.table.reading import Reading, codes_of, read_columns
from daskboot.engine.table.scan import Scan
from daskboot.engine.table.values import as_floats, column_of, with_value_labels
from daskboot.errors import DaskbootError
from daskboot.io import Source
from daskboot.meaning import NUMBER, Meaning
from daskboot.request import Request
from daskboot.request.combinations import check_combination
from daskboot.samples.rows import chain
from daskboot.statistics import Mask, Metric
from daskboot.statistics.regression import MOST_COEFFICIENTS
from daskboot.statistics.statistic import ColumnType


class _Question(NamedTuple):
    """What is to be found out about a column."""

    topic: str
    """"dtype", the "declared" lists of levels, the levels that "occur", or "all" of those."""
    name: Hashable
    as_numbers: bool = False
    mask: Mask | None = None
    """The rows that count."""


def with_levels(
    source: Source, request: Request, executor: Executor, checkpoint: Checkpoint | None
) -> Request:
    """The request, once it and each of its statistics have been told what their columns hold."""
    request = _with_meanings(source, request)
    ranked = _ranked_columns(request)
    asked = [
        *(
            _Question("declared", name)
            for name, own in request.meanings.items()
            if _is_declared(own)
        ),
        *(_Question("all", name) for name in ranked),
        *(own for metric in request.metrics for own in _questions(metric, request).values()),
    ]
    answers: dict[_Question, Any] = {}
    if asked := list(dict.fromkeys(asked)):
        found = _look_at_all(Scan(source, Reading.of(request), executor, checkpoint), asked)
        answers = dict(zip(asked, zip(*found, strict=True), strict=True))

    meanings = dict(request.meanings)
    for name in ranked:
        meanings[name] = replace(meanings[name], levels=_ranking(name, meanings[name], answers))
    request = replace(request, meanings=meanings)
    metrics = [
        replace(own, statistic=own.statistic.with_types(_types(own, request, answers)))
        for own in request.metrics
    ]
    request = replace(request, metrics=tuple(metrics))
    check_combination(request)
    return request


def _with_meanings(source: Source, request: Request) -> Request:
    """A series may be ordered by a category too."""
    name = request.scheme.roles.get("order_by")
    if name is not None and (meaning := source.meaning(name)).order == "ranked":
        request = replace(request, meanings={**request.meanings, name: meaning})
    return replace(request, doubtful_labels=source.doubtful_labels)


def _is_declared(meaning: Meaning) -> bool:
    return meaning.order in ("listed", "ranked")


def _ranked_columns(request: Request) -> list[Hashable]:
    reading = Reading.of(request)
    names: dict[Hashable, Hashable] = dict([*enumerate(reading.columns), *reading.roles.items()])
    return [names[role] for role, coding in reading.codings.items() if coding == "rank"]


def _questions(metric: Metric, request: Request) -> dict[int, _Question]:
    """By the place of each column that the statistic must know more of."""
    statistic, scheme = metric.statistic, request.scheme
    ways = dict(enumerate(scheme.aggregates(request)))
    listed = statistic.needs_levels([request.codings[column] for column in metric.columns])
    questions = {}
    for place, column in enumerate(metric.columns):
        name, is_number = request.columns[column], request.codings[column] == "value"
        is_new = column == scheme.relabels(request) or ("fitted" in scheme.roles and column == 0)
        if is_new or ways.get(column) in ("sum", "mean", "count"):
            continue
        if place in listed:
            questions[column] = _Question("occur", name, is_number, metric.mask)
        elif statistic.needs_dtypes:
            questions[column] = _Question("dtype", name)
    return questions


def _types(metric: Metric, request: Request, answers: dict[_Question, Any]) -> list[ColumnType]:
    questions, types = _questions(metric, request), []
    for column in metric.columns:
        name, question = request.columns[column], questions.get(column)
        meaning = request.meanings.get(name, NUMBER)
        if question is None:
            types.append(ColumnType(name, rounding=meaning.rounding))
        elif question.topic == "dtype":
            types.append(ColumnType(name, dtype=reduce(_either, answers[question])))
        else:
            levels = _in_order(answers[question], answers.get(_Question("declared", name), ()))
            codes = codes_of(levels, request.codings[column], meaning)
            texts = map(label_text if question.as_numbers else str, levels)
            types.append(ColumnType(name, levels=dict(zip(map(float, codes), texts, strict=True))))
    return types


def _in_order(parts: Sequence[pd.Index], declared: Sequence[list[pd.Index]]) -> pd.Index:
    """The levels of all the partitions, in their declared order if there is one, or else sorted."""
    levels = KeyColumn([pd.Index(np.asarray(part)) for part in parts], False).levels
    order = _common_order(chain(list(declared)))
    if order is None or not set(levels) <= set(order):
        return levels
    return levels.take(np.argsort(pd.Index(order).get_indexer(levels)))


def _ranking(name: Hashable, meaning: Meaning, answers: dict[_Question, Any]) -> tuple[Any, ...]:
    declared = answers.get(_Question("declared", name), ())
    if meaning.order != "ranked":
        return tuple(_in_order(answers[_Question("all", name)], declared))
    order = _common_order(chain(list(declared)))
    if order is None:
        raise DaskbootError(
            f'The parts of the table do not agree on one order for the levels of "{name}". Give '
            "each the same categories, or use numbers."
        )
    return tuple(order)


def _common_order(lists: Sequence[pd.Index]) -> list[Any] | None:
    """The only order that agrees with each of these, if there is one."""
    sorter = TopologicalSorter[Any]()
    for levels in dict.fromkeys(map(tuple, lists)):
        for earlier, later in pairwise([None, *levels]):
            sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError:
        return None
    order: list[Any] = []
    while sorter.is_active():
        if len(ready := sorter.get_ready()) > 1:
            return None
        order += ready
        sorter.done(*ready)
    return order[1:]


def _look_at_all(scan: Scan, asked: Sequence[_Question]) -> list[list[Any]]:
    add = partial(scan.add, "levels", partial(_look_at_each, scan.reading, asked))
    return Pass[list[Any]]("Reading", len(scan), add, chain, scan.saved("levels")).run(
        scan.executor
    )


def _look_at_each(
    reading: Reading, asked: Sequence[_Question], numbers: Sequence[int], *frames: Any
) -> list[list[Any]]:
    return [_answers(loaded(frame), reading, asked) for frame in in_turn(frames)]


def _answers(frame: Any, reading: Reading, asked: Sequence[_Question]) -> list[Any]:
    found: list[Any] = []
    read = cache(partial(read_columns, frame, reading))
    for topic, name, as_numbers, mask in asked:
        column = column_of(frame, name)
        if topic == "dtype":
            found.append(_dtype(column))
            continue
        if as_numbers and pd.api.types.is_bool_dtype(_dtype(column)):  # No row need be looked at.
            found.append(pd.Index([0.0, 1.0]))
            continue
        column = (
            pd.Series(as_floats(column), copy=False)
            if as_numbers
            else with_value_labels(column, reading.meanings.get(name, NUMBER))
        )
        if topic == "declared":
            found.append(_declared(column))
            continue
        codes, levels = encode_key(column)
        codes = np.broadcast_to(codes, len(frame)) if len(frame) else codes[:0]
        if topic == "occur":  # Any statistic refuses more than so many.
            columns, gaps = read()
            lacking = (
                np.zeros(len(frame), bool) | gaps.get("missing", False) | gaps.get(mask, False)
            )
            lacking |= as_numbers and columns.get("weights", 1) == 0
            codes = pd.unique(codes[~lacking])[: MOST_COEFFICIENTS + 1]
        found.append(levels.take(np.unique(codes[codes >= 0]).astype(np.int64)))
    return found


def _declared(column: Any) -> list[pd.Index]:
    """The list of levels that each chunk of a column has."""
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.CategoricalDtype):
            return [column.dtype.categories]
        column = pa.table({"": column})[""]
    if not pa.types.is_dictionary(column.type):
        return []
    return [pd.Index(chunk.dictionary.drop_null().to_pandas()).unique() for chunk in column.chunks]


def _dtype(column: Any) -> Any:
    if isinstance(column, pd.Series):
        return column.dtype
    whole = pa.types.is_dictionary(column.type)
    # As a table, since some versions of pyarrow give an empty column of text no type.
    return pa.table({"": column if whole else column[:0]}).to_pandas(date_as_object=False)[""].dtype


def _either(first: Any, second: Any) -> Any:
    """A type for the values of two partitions, or None to leave them as they are read."""
    if isinstance(first, pd.CategoricalDtype) and isinstance(second, pd.CategoricalDtype):
        return pd.CategoricalDtype(first.categories.union(second.categories, False), first.ordered)
    return first if first is not None and first == second else None
