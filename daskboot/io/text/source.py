"""Any number of text files as one table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.cells.reading import Plan, Reading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.totals import has_sum_at_an_end
from daskboot.io.cells.values import BadCell, first
from daskboot.io.columns import find_in_part, quoted
from daskboot.io.file_source import FILES_PER_TASK
from daskboot.io.files import EmptyFileError, File, warn
from daskboot.io.formats import is_compressed
from daskboot.io.graphs import batches, spans, tasks
from daskboot.io.options import Options, option
from daskboot.io.source import Needs, Partitions
from daskboot.io.text.blocks import Block, block_between, cut, streamed_blocks
from daskboot.io.text.encodings import PRESUMED
from daskboot.io.text.layout import HEAD_BYTES, SAMPLE_BYTES, Layout, read_layout, without_footer
from daskboot.settings import setting

_USUAL_GROWTH = 4
"""Of a compressed file, when it is unpacked."""
_MOST_GROWTH = 4
"""The needed columns of a streamed file may fill this many times the limit on its size."""


class _Piece(NamedTuple):
    file: File
    start: int
    stop: int
    is_first_file: bool


@dataclass(frozen=True)
class _Job:
    plan: Plan
    options: Options
    layout: Layout
    """That of the first file with rows."""
    hive: Sequence[str]
    block_bytes: int
    most_bytes: int


class TextFiles(CellSource):
    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.options = options
        samples = []
        for sample in self.look_into(files, partial(_sample, options=options)):
            samples.append(sample)
            if len(sample[1].cells[0]):  # A header alone shows no types.
                samples = [sample]
                break
        self.first, (self.layout, cells, is_whole) = samples[0]
        names = self.layout.names
        self.hive = self.hive_columns(names)
        self.columns = [*names, *self.hive]
        self.measured = self.layout.named or names
        self.top = self.layout.top
        self.usual_decimal = _usual_decimal(self.layout)
        self.sample_is_whole = is_whole and len(files) == 1
        self.cells = dict(zip(names, cells, strict=True))

    def sample(self, column: str) -> pa.Array:
        if column in self.hive:
            return pa.array([file.hive[column] for file in self.files], pa.string())
        return self.cells[column]

    def partitions(self, needs: Needs) -> Partitions:
        plan, size = self.plan(needs), setting("text-block-bytes")
        for reading in plan.readings:
            if _is_presumed(self.layout, self.options) and reading.kind in ("key", "text"):
                _warn_of_presumption(self.first, self.sample(reading.column))
        layout = replace(self.layout, top=[])
        limit = setting("whole-file-bytes")
        job = _Job(plan, self.options, layout, self.hive, size, limit)

        def weigh(piece: _Piece) -> float:
            growth = _USUAL_GROWTH if is_compressed(piece.file.name) else 1
            return max((piece.stop - piece.start) * growth, size / FILES_PER_TASK)

        parts = list(batches(self._pieces(self.files_to_read(plan), size), weigh, size))
        return tasks("read", _read, parts or [[]], job)

    def _pieces(self, files: Sequence[File], size: int) -> Iterator[_Piece]:
        for file in files:
            # Every piece of a stream that is held in memory would carry all of its bytes.
            whole = file.content is not None or is_compressed(file.name)
            whole = whole or (file is self.first and self.layout.streamed)
            if self.options.totals == "drop":
                if file.size > (limit := setting("whole-file-bytes")):
                    raise file.too_large(limit, "a file with totals to drop", "Use where instead")
                whole = True
            for start, stop in [(0, file.size)] if whole else spans(file.size, size):
                yield _Piece(file, start, stop, file is self.first)


class _Sample(NamedTuple):
    layout: Layout
    cells: list[pa.Array]
    is_whole: bool


def _sample(file: File, options: Options) -> _Sample:
    layout, head = read_layout(file, options)
    start, is_whole = len(layout.preamble), len(head) < HEAD_BYTES
    if is_whole:
        data = without_footer(head[start:], layout.footer_rows)
    else:
        data = head[start : SAMPLE_BYTES + cut(head[SAMPLE_BYTES:], file, layout)]
    block = Block(file, layout, start, data, is_whole).valid()
    return _Sample(layout, block.text_cells(list(range(len(layout.names)))), is_whole)


def _usual_decimal(layout: Layout) -> str | None:
    """Semicolons are what spreadsheets write where the comma is the decimal mark."""
    return None if layout.delimiter == ";" else "."


def _is_presumed(layout: Layout, options: Options) -> bool:
    return layout.encoding == PRESUMED and options.encoding is None


def _warn_of_presumption(file: File, cells: pa.Array) -> None:
    """A wrong code page can misspell a key, but cannot merge groups or change numbers."""
    if (at := first(pc.invert(pc.string_is_ascii(cells)))) is not None:
        warn(
            f"{file.name} is not UTF-8, and was read as Western European ({PRESUMED}). If "
            f"{quoted(cells[at])} is misspelt, name its encoding with {option('encoding')}."
        )


def _read(pieces: list[_Piece], job: _Job) -> pa.Table:
    tables = [table for piece in pieces for table in _read_piece(piece, job)]
    return pa.concat_tables(tables) if tables else job.plan.no_rows()


def _read_piece(piece: _Piece, job: _Job) -> Iterator[pa.Table]:
    file, layout = piece.file, job.layout
    if not piece.is_first_file:
        try:
            layout, _ = read_layout(file, job.options, like=job.layout)
        except EmptyFileError:
            return
        if not layout.named and len(layout.names) != len(job.layout.names):
            raise DaskbootError(
                f"The columns of {file.name} differ from those of the other files: it has "
                f"{len(layout.names)}, not {len(job.layout.names)}, and no header to tell them by."
            )
        if layout.delimiter != job.layout.delimiter:
            job = replace(job, plan=_unsettled(job))
    if not layout.streamed and file.content is None:
        yield _table(block_between(file, layout, piece.start, piece.stop), job)
    elif piece.start == 0:
        # If it was cut before anyone had seen that it cannot be, its first piece reads it all.
        size = job.most_bytes if job.options.totals == "drop" else job.block_bytes
        held = 0
        for block in streamed_blocks(file, layout, size):
            if job.options.totals == "drop" and not block.is_last:
                raise file.too_large(size, "a file with totals to drop", "Use where instead")
            table = _table(block, job)
            if (held := held + table.nbytes) > _MOST_GROWTH * job.most_bytes:
                limit, fix = _MOST_GROWTH * job.most_bytes, "Unpack it"
                raise file.too_large(limit, "the content of a compressed file", fix)
            yield table


def _unsettled(job: _Job) -> Plan:
    """The plan for a file from another program, which may have another decimal mark too."""
    if job.options.decimal or job.options.thousands:
        return job.plan

    def unsettle(reading: Reading) -> Reading:
        return replace(reading, style=replace(reading.style, decimal=None, settled=False))

    return Plan(
        {name: unsettle(reading) for name, reading in job.plan.outputs.items()},
        {use: unsettle(reading) for use, reading in job.plan.tested.items()},
        job.plan.condition,
    )


def _table(block: Block, job: _Job) -> pa.Table:
    file, names, plan = block.file, block.layout.names, job.plan
    uses: dict[int, list[Reading]] = {}
    position = {}
    for reading in plan.readings:
        if reading.column not in job.hive:
            position[reading.column] = at = find_in_part(reading.column, names, file.name)
            uses.setdefault(at, []).append(reading)
    columns = _columns(block, uses or {0: []})
    if _is_presumed(block.layout, job.options) and not _is_presumed(job.layout, job.options):
        for cells in columns.values():
            _warn_of_presumption(file, cells.cast(pa.string()))
    rows = len(next(iter(columns.values())))

    def cells_of(reading: Reading) -> pa.Array:
        if reading.column in job.hive:
            return pa.repeat(pa.scalar(file.hive[reading.column], pa.string()), rows)
        return columns[position[reading.column]]

    rule, among = job.options.totals, None
    thorough = rule == "drop" or (block.is_last and any(map(has_sum_at_an_end, columns.values())))
    decimal = job.options.decimal or _usual_decimal(block.layout)
    if rule != "keep" and (totals := block.totals(decimal, thorough)):
        among = totals.rows_to_read(rule, plan, cells_of, file.name, block.row)
    try:
        return plan.table(cells_of, among)
    except BadCell as bad:
        is_last = block.is_last and bad.index == rows - 1
        row, first_numbers = block.row(bad.index), block.layout.first_numbers
        raise DaskbootError(bad.message(file.name, row, first_numbers, is_last)) from None


def _columns(block: Block, uses: dict[int, list[Reading]]) -> dict[int, pa.Array]:
    """Let pyarrow convert what it can as it parses. If any cell is unusual, all come as text."""
    decimals = [
        r.style.decimal for readings in uses.values() for r in readings if r.kind == "float"
    ]
    decimal = next(filter(None, decimals), None) if None not in decimals else None

    def direct_type(readings: list[Reading]) -> pa.DataType:
        kinds = {reading.kind for reading in readings}
        bare = kinds == {"float"} and not readings[0].style.symbol
        if bare and decimal in (None, readings[0].style.decimal):
            return pa.float64()
        return pa.dictionary(pa.int32(), pa.string()) if kinds <= {"key", "text"} else pa.string()

    try:
        table = block.parse({at: direct_type(readings) for at, readings in uses.items()}, decimal)
        columns = [column.combine_chunks() for column in table.columns]
    except pa.ArrowInvalid:
        columns = block.text_cells(list(uses))
    return dict(zip(uses, columns, strict=True))
