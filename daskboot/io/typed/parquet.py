"""Parquet files, read by pyarrow."""

from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from daskboot.io.columns import is_text, plain_type, repeated
from daskboot.io.files import File
from daskboot.io.typed.footers import Footer, read_footer
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape, native

_FEW_ROWS = 10_000
"""So few are decoded in no time, and are not worth the risk that a footer is wrong."""


class Parquet(Reader):
    kind = "a Parquet file"

    def shape(self, file: File) -> Shape:
        with native(file) as stream:
            footer = read_footer(file, stream)
            schema = _with_zones(open_parquet(stream, footer).schema_arrow, footer)
        doubts = {
            field.name: f"{file.name} has a column of a type that Arrow lacks, such as Int128, so "
            f'its other types are read as stored. If "{field.name}" had a time zone or held '
            "durations, it is now in UTC or in their own unit. Save it without that column."
            for field in schema
            if footer.lost_types and (field.type == pa.int64() or getattr(field.type, "tz", None))
        }
        return Shape(schema, sum(footer.group_rows), len(footer.group_rows), doubts=doubts)

    def names(self, schema: pa.Schema) -> dict[str, str]:
        """The stored name of each of the table's columns that this file has."""
        return {name: name for name in schema.names}

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        with native(piece.file) as stream:
            footer = read_footer(piece.file, stream)
            parquet = open_parquet(stream, footer)
            schema = parquet.schema_arrow
            stored = self.names(schema)
            chosen = choose(list(stored))
            names = [stored[name] for name in chosen]
            sizes = footer.group_rows
            groups = row_groups(piece, sizes)
            rows = sum(sizes[group] for group in groups)
            keys = [stored[name] for name in choose_keys(list(stored))]
            categories = [name for name in names if pa.types.is_dictionary(schema.field(name).type)]
            chunks = column_chunks(parquet, groups, keys + categories)
            columns = _constant_columns(
                {n: chunks[n] for n in chunks if n in keys}, schema, footer, rows
            )
            # pyarrow cannot make a dictionary as it decodes the delta encodings.
            delta = [
                n for n in chunks if any("DELTA" in str(chunk.encodings) for chunk in chunks[n])
            ]
            coded = [name for name in chunks if name not in delta]
            apart = [name for name in categories if name in delta and name not in columns]
            usual = [name for name in names if name not in columns and name not in apart]
            for own, unread in ((footer, usual), (footer.as_stored() if apart else footer, apart)):
                if unread:
                    parquet = open_parquet(stream, own, coded, not piece.file.is_local)
                    table = parquet.read_row_groups(groups, unread, use_threads=False)
                    if len(table) != rows:
                        raise piece.file.damaged(f"it has {len(table):,} rows, not {rows:,}")
                    table = table.cast(_with_zones(table.schema, footer))
                    columns |= {name: table[name] for name in unread}
        arrays = [columns[name] for name in names] or [pa.nulls(rows)]
        table = pa.table(arrays, chosen or [""])
        if piece.file.deleted is None or not groups:
            return table
        first = sum(sizes[: groups[0]])
        return table.filter(~np.isin(np.arange(first, first + rows), piece.file.deleted()))


def row_groups(piece: Piece, sizes: list[int]) -> list[int]:
    """A row group belongs to the share that its middle row is in."""
    start, stop = piece.span(sum(sizes))
    middles = (end - (n + 1) // 2 for end, n in zip(accumulate(sizes), sizes, strict=True))
    return [i for i, middle in enumerate(middles) if start <= middle < stop]


def open_parquet(
    stream: Any, footer: Footer, coded: list[str] | None = None, remote: bool = False
) -> Any:
    return pq.ParquetFile(
        stream,
        metadata=footer.metadata,
        read_dictionary=coded,
        pre_buffer=remote,
        # In nanoseconds, dates before 1677 or after 2262 would wrap round.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )


def _with_zones(schema: pa.Schema, footer: Footer) -> pa.Schema:
    times = [i for i, field in enumerate(schema) if pa.types.is_timestamp(field.type)]
    zones = footer.zones() if times else {}
    for i in times:
        if (field := schema.field(i)).name in zones:
            schema = schema.set(
                i, field.with_type(pa.timestamp(field.type.unit, zones[field.name]))
            )
    return schema


def column_chunks(parquet: Any, groups: list[int], names: list[str]) -> dict[str, list[Any]]:
    """What the footer says of each column in these groups, unless it is nested."""
    return {
        leaf.path: [parquet.metadata.row_group(group).column(place) for group in groups]
        for place, leaf in enumerate(parquet.schema if names else ())
        if leaf.path in names and leaf.path == leaf.name and not leaf.max_repetition_level
    }


def _constant_columns(
    chunks: dict[str, list[Any]], schema: pa.Schema, footer: Footer, rows: int
) -> dict[str, pa.Array]:
    """The columns of text or whole numbers that, by the footer, have one value in these chunks.

    In a table that is sorted by stratum, decoding the keys would be most of the reading.
    """
    constant = {}
    for name, own in chunks.items() if rows > _FEW_ROWS else ():
        kind = schema.field(name).type
        if getattr(kind, "ordered", False) or not (is_text(kind) or pa.types.is_integer(kind)):
            continue
        ranges = [chunk.statistics for chunk in own]
        if not all(r is not None and r.has_min_max and r.null_count == 0 for r in ranges):
            continue
        bounds = {bound for r in ranges for bound in (r.min_raw, r.max_raw)}
        if len(bounds) == 1 and not footer.may_be_inexact(*bounds):
            column = repeated(pa.array([ranges[0].min], plain_type(kind)), rows)
            constant[name] = column if is_text(kind) else column.dictionary_decode()
    return constant
