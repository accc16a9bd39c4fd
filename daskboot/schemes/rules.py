"""What each scheme needs and allows, in one table."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

from daskboot.errors import DaskbootError
from daskboot.kernels.series import Blocks
from daskboot.schemes.blocks import Series
from daskboot.schemes.choosers import Balanced, Chooser, Group, Independent, Wild
from daskboot.schemes.options import (
    BlockOption,
    CircularBlock,
    MovingBlock,
    Residuals,
    SchemeOption,
    SimpleBlock,
    Stationary,
    Units,
)
from daskboot.schemes.permutations import Permutations

_WITHOUT_JACKKNIFE = ("percentile", "basic", "normal", "bc")
_ALL = (*_WITHOUT_JACKKNIFE, "bca", "studentized")


@dataclass(frozen=True)
class Scheme:
    name: str
    chooser: Callable[[Group], Chooser]
    intervals: tuple[str, ...] = _ALL
    any_size: bool = False
    """Allows a `sample_size`."""
    series: bool = False
    order_by: Hashable | None = None
    units: Hashable | None = None
    fitted: Hashable | None = None
    mirrors: bool = False
    """Chooses among the rows followed by their negatives."""

    @property
    def deals_copies(self) -> bool:
        """Whether a replicate draws from what the earlier ones left."""
        return self.chooser is Balanced


_NAMED = {
    "iid": Scheme("iid", Independent, any_size=True),
    "balanced": Scheme("balanced", Balanced),
    "permutation": Scheme("permutation", Permutations, ("percentile",)),
}
_WILD = Scheme("wild", Wild, mirrors=True)
_BLOCKS = {
    Stationary: Blocks.STATIONARY,
    MovingBlock: Blocks.MOVING,
    CircularBlock: Blocks.CIRCULAR,
    SimpleBlock: Blocks.SIMPLE,
}


def find_scheme(option: SchemeOption) -> Scheme:
    """The rules for a scheme's name or object."""
    if isinstance(option, str) and option in _NAMED:
        return _NAMED[option]
    if isinstance(option, Units):
        return Scheme(repr(option), Independent, any_size=True, units=option.column)
    if isinstance(option, Residuals):
        inner = _WILD if option.scheme == "wild" else find_scheme(option.scheme)
        return replace(
            inner,
            name=repr(option),
            intervals=_WITHOUT_JACKKNIFE,
            any_size=False,
            fitted=option.fitted,
        )
    if isinstance(option, BlockOption) and type(option) in _BLOCKS:
        cut = isinstance(option, Stationary) and not option.wrap
        kind = Blocks.STATIONARY_CUT if cut else _BLOCKS[type(option)]
        length = None if option.block_length == "auto" else float(option.block_length)
        return Scheme(
            repr(option),
            partial(Series, kind=kind, length=length),
            _WITHOUT_JACKKNIFE,
            any_size=True,
            series=True,
            order_by=option.order_by,
        )
    raise DaskbootError(
        f'No scheme {option!r}. Use "iid", "balanced", "permutation", or an object: Stationary(), '
        "MovingBlock(), CircularBlock(), SimpleBlock(), Units(column) or Residuals(fitted), "
        'which also takes scheme="wild".'
    )
