"""The summary as a plain-text table that fits a terminal."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from daskboot.output import digits
from daskboot.output.excerpt import Excerpt, excerpt
from daskboot.output.report import Report, label
from daskboot.output.text import pad, wrap

_GUTTER = "  "
_SHORT_NAMES = {
    "n_rows": "rows",
    "n_missing": "missing",
    "n_failed": "failed",
    "block_length": "block",
}


@dataclass(frozen=True)
class _Column:
    name: str
    cells: Sequence[str]
    right: bool = False

    def lines(self) -> list[str]:
        """The name and the cells, at one width."""
        width = self.width()
        return [pad(text, width, self.right) for text in (self.name, *self.cells)]

    def width(self) -> int:
        return max(map(cell_len, (self.name, *self.cells)))


def text_table(report: Report, width: int, most_rows: int | None, to_see_all: str) -> str:
    """The heading, the rows and the footnotes, in lines of at most `width` cells."""
    shown = excerpt(report, most_rows, to_see_all)
    for layout in _layouts(report, shown):
        above, columns = layout
        if _width(columns) <= width:
            break
    header, *rows = map(_GUTTER.join, zip(*(column.lines() for column in columns), strict=True))

    lines = [*report.heading(width), ""]
    if above:
        lines += wrap(", ".join(map(label, above)), width)
    lines += [header, "-" * _width(columns)]
    previous = ""
    for at, (name, row) in enumerate(zip(report.names(shown.rows, above), rows, strict=True)):
        if at == shown.gap_at:
            lines.append("...")
        if name and (name != previous or at == shown.gap_at):
            lines += wrap(name, width, " ")
        lines.append(row)
        previous = name
    if shown.footnotes:
        lines += ["", *(line for text in shown.footnotes for line in wrap(text, width, "    "))]
    return "\n".join(line.rstrip() for line in lines)


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width() for column in columns) + len(_GUTTER) * (len(columns) - 1)


def _layouts(report: Report, shown: Excerpt) -> Iterator[tuple[list[Hashable], list[_Column]]]:
    """From the best layout to the narrowest: the labels set above their rows, and the columns.

    Labels move to a line of their own because cutting them could make two strata look alike.
    """
    labels = report.labels
    beside = [_Column(label(name), report.names(shown.rows, [name])) for name in labels]
    marks = [_Column("note", shown.marks)] if any(shown.marks) else []
    for most_digits in (15, 10, 6, 3):
        numbers = report.numbers(shown.rows, most_digits)
        for moved in sorted({0, len(report.by), len(report.keys), len(labels)}):
            indent = [_Column("", [""] * len(shown.rows))] if moved else []
            for align in (digits.aligned, list):
                figures = [
                    _Column(_SHORT_NAMES.get(name, name), align(cells), right=True)
                    for name, cells in numbers.items()
                ]
                yield labels[:moved], [*indent, *beside[moved:], *figures, *marks]
