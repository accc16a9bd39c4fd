"""Sources that keep only the rows that match a condition."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import require_numbers
from daskboot.io.file_source import FileSource
from daskboot.io.frames import select
from daskboot.io.graphs import then
from daskboot.io.source import Needs, Partitions, Source
from daskboot.io.tables import with_seconds
from daskboot.io.where.condition import Condition, Join, Use, columns_of, uses_of
from daskboot.io.where.syntax import parse
from daskboot.meaning import Meaning


class Filtered(Source):
    """Any other source, with a filter after each of its partitions."""

    def __init__(self, inner: Source, condition: Condition) -> None:
        self.inner, self.condition = inner, condition
        self.name, self.columns, self.numeric = inner.name, inner.columns, inner.numeric
        self.paths, self.untyped, self.in_memory = inner.paths, inner.untyped, inner.in_memory
        self.doubtful_labels = inner.doubtful_labels

    def require(self, column: Hashable) -> Hashable:
        return self.inner.require(column)

    def meaning(self, column: Hashable) -> Meaning:
        return self.inner.meaning(column)

    def unfiltered(self) -> Source:
        return self.inner.unfiltered() or self.inner

    def categories(self, column: Hashable) -> Sequence[Any]:
        return self.inner.categories(column)

    def partitions(self, needs: Needs) -> Partitions:
        extra = [name for name in columns_of(self.condition) if name not in needs.names]
        # Durations become seconds only after they have been compared as durations.
        typed = {name for name, use in uses_of(self.condition) if use not in ("number", "presence")}
        late = [name for name in needs.numbers if name in typed]
        numbers = tuple(name for name in needs.numbers if name not in late)
        others = (*needs.others, *late, *extra)
        unfiltered = self.inner.partitions(replace(needs, numbers=numbers, others=others))
        kept = then(unfiltered, "where", _keep, self.condition, needs.names)
        return then(kept, "numbers", _as_numbers, needs.names, late) if late else kept


def filtered(source: Source, where: object) -> Source:
    """`source` with only the rows that match. The source itself is left as it is."""

    def require(name: Hashable) -> Hashable:
        # A condition is text, but the columns of a frame or an array may be numbers.
        spelt = [column for column in source.columns if str(column) == name]
        return source.require(spelt[0] if spelt else name)

    condition = parse(where, require)
    if not isinstance(source, FileSource):
        return Filtered(source, condition)
    narrower = copy(source)
    narrower.condition = (
        Join("and", (source.condition, condition)) if source.condition else condition
    )
    return narrower


def _as_numbers(part: Any, names: list[Hashable], numbers: list[Hashable]) -> Any:
    if not isinstance(part, pa.Table):
        return select(part, names, numbers)
    for name in numbers:
        require_numbers(name, part[name].type, "the data")
    return with_seconds(part, numbers)


def _keep(part: Any, condition: Condition, names: list[Hashable]) -> Any:
    if isinstance(part, pa.Table):
        return part.select(names).filter(condition.mask(lambda name, use: part[name]))

    @cache
    def lookup(name: Hashable, use: Use) -> pa.ChunkedArray:
        try:
            values = pa.array(part[name], from_pandas=True)
        except (pa.ArrowException, OverflowError):
            raise DaskbootError(
                f'The where condition cannot compare "{name}", whose values are of several '
                "types. Convert the column to one type first."
            ) from None
        return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])

    keep = condition.mask(lookup).to_numpy()
    return part.iloc[keep, [list(part.columns).index(name) for name in names]]
