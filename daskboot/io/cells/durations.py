"""Durations as people, spreadsheets, Python and pandas write them: 25:30:00, 1 days 01:30:00."""

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.cells.values import BadCell, first
from daskboot.io.columns import quoted

DURATION = pa.duration("ns")
_DAYS = r"(?P<days>-?\d{1,5}) days?,? ?"
_CLOCK = (
    r"(?P<sign>[-+]?)(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:\.(?P<part>\d+))?)?"
    r" ?(?P<half>[ap]m)?"
)
_PATTERN = f"(?i)^(?:{_DAYS})?(?:{_CLOCK})?$"


def are_clocks(cells: pa.Array) -> pa.Array:
    """Which cells are durations or times of day."""
    return pc.and_(pc.match_substring_regex(cells, _PATTERN), pc.not_equal(cells, ""))


def parse_durations(cells: pa.Array, in_full: bool = False) -> pa.Array:
    """Trimmed cells, null where missing. A time of day is the time since midnight.

    1:30 may be hours and minutes, or minutes and seconds, so values must be written `in_full`.
    """
    if (at := first(pc.invert(are_clocks(cells)))) is not None:
        problem = f"has {quoted(cells[at])}, which is not a duration like the others"
        raise BadCell(at, problem, "Write it as 25:30:00")
    if in_full and (at := first(pc.match_substring_regex(cells, r"^[-+]?\d+:\d\d$"))) is not None:
        problem = f"has {quoted(cells[at])}, which may count hours or minutes first"
        raise BadCell(at, problem, "Write the durations in full, as 1:30:00, or as numbers")
    parts = pc.extract_regex(cells.fill_null("0:00"), _PATTERN)

    def number(texts: pa.Array) -> pa.Array:
        return pc.if_else(pc.equal(texts, ""), "0", texts).cast(pa.int64()).to_numpy()

    days, hours, minutes, whole = (number(parts.field(n)) for n in ("days", "h", "m", "s"))
    part = number(pc.utf8_rpad(pc.utf8_slice_codeunits(parts.field("part"), 0, 9), 9, "0"))
    half = pc.utf8_lower(parts.field("half")).to_numpy(zero_copy_only=False)
    hours = hours - 12 * ((half != "") & (hours == 12)) + 12 * (half == "pm")
    clock = ((hours * 60 + minutes) * 60 + whole) * 10**9 + part
    # In "-1 days +23:00:00" only the days are negative.
    sign = 1 - 2 * pc.equal(parts.field("sign"), "-").to_numpy(zero_copy_only=False)
    missing = cells.is_null().to_numpy(zero_copy_only=False)
    return pa.array(days * 86_400 * 10**9 + sign * clock, mask=missing).cast(DURATION)
