"""The values that Hive's folders spell, such as year=2024. Folders keep no types."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.columns import is_text

_TYPES = (
    pa.int64(),
    pa.float64(),
    pa.bool_(),
    *(pa.timestamp(unit, zone) for zone in (None, "UTC") for unit in ("us", "ns")),
)


def as_keys(texts: list[str | None]) -> pa.ChunkedArray:
    """Numbers where that changes no spelling: 2024, but not 007."""
    values = pa.chunked_array([texts], pa.string())
    for parse, kind in ((int, pa.int64()), (float, pa.float64())):
        try:
            if all(text is None or str(parse(text)) == text for text in set(texts)):
                return values.cast(kind)
        except ValueError:
            continue
    return values


def natural_type(keys: pa.ChunkedArray) -> pa.DataType:
    """The type of what they hold: numbers, booleans or dates, unless they are codes such as 007."""
    if is_text(keys.type) and not pc.any(pc.match_substring_regex(keys, "^0[0-9]+$")).as_py():
        for kind in _TYPES:
            with suppress(pa.ArrowInvalid):
                return keys.cast(kind).type
    return keys.type
