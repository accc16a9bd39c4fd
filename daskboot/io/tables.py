"""Arrow tables in memory, and Polars frames by way of them."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.columns import (
    find,
    is_duration,
    measurable,
    require_numbers,
    seconds,
    stored_categories,
)
from daskboot.io.graphs import data_nodes, spans
from daskboot.io.meanings import arrow_meaning, field_meaning
from daskboot.io.source import Needs, Partitions, Source
from daskboot.meaning import Meaning
from daskboot.settings import setting


class ArrowSource(Source):
    """An Arrow table. Its partitions are views of it."""

    in_memory = True

    def __init__(self, data: Any) -> None:
        self.table = table = data if isinstance(data, pa.Table) else pa.table(data)
        self.columns = table.column_names
        self.numeric = measurable(table.schema)

    def meaning(self, column: Hashable) -> Meaning:
        return field_meaning(self.table.schema, column)

    def categories(self, column: Hashable) -> Sequence[Any]:
        from_pandas = self.table.schema.pandas_metadata is not None
        return stored_categories(self.table[column]) if from_pandas else ()

    def partitions(self, needs: Needs) -> Partitions:
        at = [find(name, self.columns, self.name, exact=True) for name in needs.names]
        table = in_usual_layout(self.table.select(at))
        for name in needs.numbers:
            require_numbers(name, table[name].type, self.name)
        table = with_seconds(table, needs.numbers)
        cuts = spans(len(table), setting("partition-rows"))
        return data_nodes(table.slice(start, stop - start) for start, stop in cuts)


class PolarsSource(Source):
    """A Polars frame, lazy or not. Only the needed columns are computed and go to Arrow."""

    in_memory = True

    def __init__(self, frame: Any) -> None:
        self.frame, schema = frame, frame.collect_schema()
        self.columns, kinds = list(schema), schema.items()
        self.numeric = [name for name, kind in kinds if kind.is_numeric() or str(kind) == "Boolean"]
        self.numeric = self.numeric or [n for n, kind in kinds if str(kind).startswith("Duration")]

    def meaning(self, column: Hashable) -> Meaning:
        import polars

        kind = self.frame.collect_schema()[column]
        return arrow_meaning(_from_polars(polars.Series(str(column), [], kind)).type)

    def partitions(self, needs: Needs) -> Partitions:
        import polars

        frame = self.frame
        at = [self.columns.index(self.require(name)) for name in needs.names]
        if isinstance(frame, polars.LazyFrame):
            # By position, since Polars takes a name such as ^a$ for a pattern.
            frame = frame.select(polars.nth(at)).collect()
        columns = {name: _from_polars(frame[str(name)]) for name in needs.names}
        return ArrowSource(columns).partitions(needs)


def _from_polars(series: Any) -> pa.ChunkedArray:
    # Python objects would come as their addresses in memory.
    if str(series.dtype) != "Object":
        with suppress(pa.ArrowException):
            return series.to_frame().to_arrow().column(0)
    raise DaskbootError(
        f'Column "{series.name}" of the data has the type {series.dtype}, which Arrow cannot '
        "hold. Convert it to Float64, Int64 or String first."
    )


def with_seconds(table: pa.Table, numbers: Sequence[Hashable]) -> pa.Table:
    for i, name in enumerate(table.column_names):
        if name in numbers and is_duration(table.field(i).type):
            table = table.set_column(i, name, seconds(table.column(i), name))
    return table


def in_usual_layout(table: pa.Table) -> pa.Table:
    """Replace runs, and the views that Polars makes. Few of Arrow's functions take them."""
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_run_end_encoded(column.type):
            table = table.set_column(i, name, pc.run_end_decode(column))
        elif (kind := without_view(column.type)) != column.type:
            table = table.set_column(i, name, column.cast(kind))
    return table


def without_view(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, without_view(kind.value_type), kind.ordered)
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind
