"""Ways to resample, one a file. A scheme only chooses rows."""

from daskboot.errors import DaskbootError
from daskboot.schemes.balanced import Balanced
from daskboot.schemes.blocks import Blocks, CircularBlock, MovingBlock, SimpleBlock, Stationary
from daskboot.schemes.independent import Independent
from daskboot.schemes.permutation import Permutation
from daskboot.schemes.residuals import Residuals
from daskboot.schemes.scheme import Design, Method, Scheme
from daskboot.schemes.survey import Survey
from daskboot.schemes.units import Units

__all__ = [
    "CircularBlock",
    "Design",
    "Method",
    "MovingBlock",
    "Permutation",
    "Residuals",
    "Scheme",
    "SchemeOption",
    "SimpleBlock",
    "Stationary",
    "Survey",
    "Units",
    "find_scheme",
]

SchemeOption = str | Blocks | Units | Survey | Residuals
_NAMED = {scheme.name: scheme for scheme in (Independent(), Balanced(), Permutation())}


def find_scheme(option: SchemeOption) -> Scheme:
    if isinstance(option, Scheme):
        return option
    if isinstance(option, str) and option in _NAMED:
        return _NAMED[option]
    raise DaskbootError(
        f'No scheme {option!r}. Use "iid", "balanced", "permutation", or an object: Stationary(), '
        "MovingBlock(), CircularBlock(), SimpleBlock(), Units(column), Survey(psu, strata) "
        'or Residuals(fitted), which also takes scheme="wild".'
    )
