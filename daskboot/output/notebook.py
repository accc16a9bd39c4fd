"""The summary as HTML, for notebooks."""

import sys
from collections.abc import Iterable
from html import escape

from daskboot.output.excerpt import excerpt
from daskboot.output.report import Report, label

# Jupyter, Colab and Quarto would otherwise typeset text between dollar signs.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def html_table(report: Report, most_rows: int, to_see_all: str) -> str:
    shown = excerpt(report, most_rows, to_see_all)
    columns = [(label(name), report.names(shown.rows, [name]), "left") for name in report.labels]
    columns += [(name, cells, "right") for name, cells in report.numbers(shown.rows).items()]
    if any(shown.marks):
        columns.append(("note", shown.marks, "left"))

    rows = [
        _row("td", ((cells[at], side) for _, cells, side in columns))
        for at in range(len(shown.rows))
    ]
    if shown.gap_at is not None:
        rows.insert(shown.gap_at, _row("td", (("…", side) for _, _, side in columns)))
    header = _row("th", ((name, side) for name, _, side in columns))
    subject, settings = map(escape, report.heading(sys.maxsize))
    footnotes = "<br>".join(map(escape, shown.footnotes))
    return (
        f'<div class="{_NO_MATHS}"><p><strong>{subject}</strong><br>{settings}</p>'
        f'<table class="dataframe"><thead>{header}</thead><tbody>{"".join(rows)}</tbody></table>'
        f"<p><small>{footnotes}</small></p></div>"
    )


def _row(tag: str, cells: Iterable[tuple[str, str]]) -> str:
    inner = (f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>' for text, side in cells)
    return f"<tr>{''.join(inner)}</tr>"
