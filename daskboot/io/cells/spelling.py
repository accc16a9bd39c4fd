"""One spelling for each label, where programs write the same value in several ways.

pandas writes the user 7 as 7.0 on a day when another is missing. The spelling that the sample
has throughout is kept, since the draws follow the text of a key.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.cells.numbers import are_numbers
from daskboot.io.columns import may_hold

_DAY = r"\d{4}-\d\d-\d\d"
_WHOLE = r"-?(?:0|[1-9][0-9]*)", r"[.,](?:00?|0{4,})", (".0", ",0")
_MIDNIGHT = _DAY, r"[ T]00:00(?::00(?:\.0+)?)?", ("00:00",)
"""Each is a value, an ending that adds nothing to it, and signs of that. 7.000 may be thousands."""


class Respelling(NamedTuple):
    pattern: str
    replacement: str
    sign: str = ""
    """A text that any cell that is to change must hold."""

    def apply(self, texts: pa.Array) -> pa.Array:
        if not may_hold(texts, self.sign):
            return texts
        return pc.replace_substring_regex(texts, self.pattern, self.replacement)


_POWERS = [
    Respelling(rf"^(\d)e\+{power:02}$", r"\1" + "0" * power, f"e+{power:02}")
    for power in range(5, 10)
]
"""R writes 100000 as 1e+05."""


def respellings(cells: pa.Array, is_label: bool) -> Iterator[Respelling]:
    """For a column of numbers, dates or booleans, from a sample with nothing missing."""
    cells = pc.unique(cells)
    if _all(are_numbers(cells)):
        yield from _POWERS if is_label else ()
        yield from _one_ending(cells, *_WHOLE, is_label)
    elif _all(pc.match_substring_regex(cells, f"^{_DAY}")):
        gaps = {*pc.unique(pc.utf8_slice_codeunits(cells, 10, 11)).to_pylist()} & {"T", " "}
        yield Respelling(rf"^({_DAY})[ T](\d)", rf"\1{min(gaps, default=' ')}\2", ":")
        yield from _one_ending(cells, *_MIDNIGHT, is_label)
    elif _all(pc.match_substring_regex(cells, "(?i)^(true|false)$")):
        usual = cells[0].as_py()
        case = str.upper if usual.isupper() else str.lower if usual.islower() else str.title
        yield from (Respelling(f"(?i)^{word}$", case(word)) for word in ("true", "false"))


def _all(mask: pa.Array) -> bool:
    return bool(pc.all(mask).as_py())


def _one_ending(
    cells: pa.Array, value: str, ending: str, signs: tuple[str, ...], is_label: bool
) -> list[Respelling]:
    pattern = f"^(?P<value>{value})(?P<ending>{ending})?$"
    found = pc.extract_regex(cells, pattern).drop_null()
    endings = pc.unique(found.field("ending")).to_pylist()
    if len(endings) == 1 and endings[0]:
        return [Respelling(pattern, rf"\1{endings[0]}")]
    # Keys that differ in their endings, and not in those alone, are shown as they are.
    is_apart = len(endings) > 1 and len(pc.unique(found.field("value"))) == len(found)
    return [Respelling(pattern, r"\1", sign) for sign in signs if is_label or not is_apart]
