"""Users' text, made safe to show and fitted to a width."""

import unicodedata

from rich.cells import cell_len, chop_cells

# Controls, lone surrogates, line and paragraph separators.
_UNSAFE = {"Cc", "Cs", "Zl", "Zp"}
# These would reverse the digits that follow them on the line.
_DIRECTION_CHANGES = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str, keep: str = "") -> str:
    r"""`text` with whatever a terminal would obey, but for `keep`, spelt out as in `\x1b`."""
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1] if character not in keep and _is_unsafe(character) else character
        for character in text
    )


def _is_unsafe(character: str) -> bool:
    return (
        unicodedata.category(character) in _UNSAFE
        or unicodedata.bidirectional(character) in _DIRECTION_CHANGES
    )


def clip(text: str, most: int) -> str:
    """At most `most` characters. The middle goes, as long labels tend to differ at an end."""
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


def pad(text: str, width: int, right: bool = False) -> str:
    """`text` filled to `width` terminal cells."""
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Lines of at most `width` terminal cells; `textwrap` would count a wide character as one."""
    first, *words = [
        piece for word in text.split(" ") for piece in chop_cells(word, width - len(indent)) or [""]
    ]
    lines = [first]
    for word in words:
        if cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines


def counted(count: int, one: str, many: str = "") -> str:
    """A number with its noun: `1 row`, `2,000 rows`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"
