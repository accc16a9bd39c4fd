"""Numbers rounded to the digits that their standard error supports."""

import math
from collections.abc import Sequence

NO_VALUE = "-"
_ERROR_DIGITS = 3
_PLAIN_DIGITS = 6


def rounded(values: Sequence[float], error: float, most: int = 15) -> list[str]:
    """`values` to the place of `error`'s third digit, in at most `most` significant digits.

    Without a positive, finite `error` they are given as by `plain`.
    """
    if not 0 < error < math.inf:
        return [plain(value) for value in values]
    last = _exponent(error, _ERROR_DIGITS) - _ERROR_DIGITS + 1
    first = max((_exponent(v, most) for v in values if v and math.isfinite(v)), default=0)
    positional = -5 <= first < min(most, 12)
    return [_to_place(value, last, positional, most) for value in values]


def plain(value: float, digits: int = _PLAIN_DIGITS) -> str:
    """A number of unknown precision: `digits` significant digits, but every whole one."""
    if math.isnan(value):
        return NO_VALUE
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def probability(value: float) -> str:
    """A p-value, in three significant digits, so that a small one is never shown as 0."""
    return NO_VALUE if math.isnan(value) else f"{value:#.3g}"


def aligned(numbers: Sequence[str]) -> list[str]:
    """Padded on the right so that, set flush right, their decimal points line up."""
    fractions = [len(number) - len(number.partition(".")[0]) for number in numbers]
    longest = max(fractions, default=0)
    return [
        number + " " * (longest - fraction)
        for number, fraction in zip(numbers, fractions, strict=True)
    ]


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit after rounding, so that 0.9999 counts as 1.00."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_place(value: float, last: int, positional: bool, most: int) -> str:
    if not math.isfinite(value):
        return plain(value)
    first = _exponent(value, most)
    if positional:
        return f"{value:z.{max(0, min(-last, most - 1 - max(first, 0)))}f}"
    return f"{value:.{max(0, min(first - last, most - 1))}e}" if value else "0"
