"""Ways to resample. A scheme only chooses rows."""

from daskboot.schemes.choosers import Chooser, Group
from daskboot.schemes.options import (
    CircularBlock,
    MovingBlock,
    Residuals,
    SchemeOption,
    SimpleBlock,
    Stationary,
    Units,
)
from daskboot.schemes.rules import Scheme, find_scheme

__all__ = [
    "Chooser",
    "CircularBlock",
    "Group",
    "MovingBlock",
    "Residuals",
    "Scheme",
    "SchemeOption",
    "SimpleBlock",
    "Stationary",
    "Units",
    "find_scheme",
]
