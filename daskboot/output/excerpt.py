"""The rows of a summary that a person is shown, with their notes as footnotes."""

from dataclasses import dataclass

import pandas as pd

from daskboot.output.report import Report
from daskboot.output.text import counted, printable

_MOST_UNSEEN_NOTES = 5


@dataclass(frozen=True)
class Excerpt:
    rows: pd.DataFrame
    gap_at: int | None
    """The position in `rows` before which others were left out."""
    marks: list[str]
    """For each row, the mark of its footnote or nothing."""
    footnotes: list[str]


def excerpt(report: Report, most_rows: int | None, to_see_all: str) -> Excerpt:
    """All rows if there are at most `most_rows`, else some from each end."""
    rows = summary = report.summary
    gap_at, footnotes = None, []
    if most_rows is not None and len(summary) > most_rows:
        gap_at = max(1, most_rows // 5)
        rows = pd.concat([summary.head(gap_at), summary.tail(gap_at)])
        footnotes.append(f"Showing {len(rows):,} of {len(summary):,} rows; {to_see_all}.")

    notes = rows["note"].fillna("")
    marks = {note: f"[{at}]" for at, note in enumerate(notes[notes != ""].unique(), 1)}
    counts = summary.loc[summary["note"] != "", "note"].value_counts()
    for note, mark in marks.items():
        in_all = (
            f" (this note is on {counts[note]:,} of the {len(summary):,} results)" if gap_at else ""
        )
        footnotes.append(f"{mark} {printable(note)}{in_all}")
    # A warning must not vanish with the rows that were left out.
    unseen = counts[~counts.index.isin(list(marks)) & (counts > 0)]
    footnotes += [
        f"In {counted(count, 'row')} not shown: {printable(str(note))}"
        for note, count in unseen.head(_MOST_UNSEEN_NOTES).items()
    ]
    if rest := unseen.iloc[_MOST_UNSEEN_NOTES:].sum():
        footnotes.append(f"Other notes in {counted(rest, 'row')} not shown.")
    return Excerpt(rows, gap_at, [marks.get(note, "") for note in notes], footnotes)
