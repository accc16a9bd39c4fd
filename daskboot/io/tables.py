"""Arrow tables in memory, and Polars frames by way of them."""

from typing import Any

import pyarrow as pa

from daskboot.io.columns import find, is_number, require_numbers
from daskboot.io.graphs import data_nodes, spans
from daskboot.io.source import Needs, Partitions, Source
from daskboot.settings import setting


class ArrowSource(Source):
    """An Arrow table. Its partitions are views of it."""

    in_memory = True

    def __init__(self, data: Any) -> None:
        self.table = table = data if isinstance(data, pa.Table) else pa.table(data)
        self.columns = table.column_names
        self.numeric = [field.name for field in table.schema if is_number(field.type)]

    def partitions(self, needs: Needs) -> Partitions:
        at = [find(name, self.columns, self.name, exact=True) for name in needs.names]
        table = without_views(self.table.select(at))
        for name in needs.numbers:
            require_numbers(name, table[name].type, self.name)
        cuts = spans(len(table), setting("partition-rows"))
        return data_nodes(table.slice(start, stop - start) for start, stop in cuts)


def without_views(table: pa.Table) -> pa.Table:
    """Replace string views, which Polars makes and few of Arrow's functions take."""
    for i, field in enumerate(table.schema):
        column = table.column(i)
        if pa.types.is_string_view(field.type):
            table = table.set_column(i, field.name, column.cast(pa.large_string()))
        elif pa.types.is_dictionary(field.type) and pa.types.is_string_view(field.type.value_type):
            kind = pa.dictionary(field.type.index_type, pa.large_string(), field.type.ordered)
            table = table.set_column(i, field.name, column.cast(kind))
    return table
