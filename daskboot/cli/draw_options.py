"""The options that say how resamples are drawn."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import daskboot as db
from daskboot.cli.commands import flag, given, option
from daskboot.errors import DaskbootError, unknown

_option = partial(option, "Resampling")
_BLOCKS = {
    "stationary": "Stationary",
    "moving": "MovingBlock",
    "circular": "CircularBlock",
    "simple": "SimpleBlock",
}
_SCHEMES = ("iid", "balanced", "permutation", *_BLOCKS, "units", "residuals", "wild")


@dataclass(frozen=True)
class DrawOptions:
    resamples: Annotated[
        int | None, _option("--resamples --n-resamples -m", "N", "How many. Default: 2000.")
    ] = None
    sample_size: Annotated[
        int | None,
        _option("--sample-size -n", "N", "Rows in each resample. Default: the stratum's size."),
    ] = None
    seed: Annotated[
        int | None, _option("--seed", "N", "Fixes the result. Default: a new one, which is shown.")
    ] = None
    scheme: Annotated[
        str | None,
        _option(
            "--scheme",
            "NAME",
            "iid (default), balanced or permutation; for series, stationary, moving, circular "
            "or simple; units (with --units); residuals or wild (with --fitted).",
        ),
    ] = None
    block_length: Annotated[
        str | None, _option("--block-length", "L", "Rows in a block, or auto (default).")
    ] = None
    order_by: Annotated[
        str | None, _option("--order-by", "NAME", "The column that puts a series in time order.")
    ] = None
    no_wrap: Annotated[
        bool, _option("--no-wrap", None, "Cut stationary blocks at the end of the series.")
    ] = False
    units: Annotated[
        str | None, _option("--units", "NAME", "Take whole units, such as users or schools.")
    ] = None
    fitted: Annotated[
        str | None,
        _option("--fitted", "NAME", "Resample the residuals around this column, by --scheme."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that these options stand for."""
        arguments = given(self, "sample_size", "seed")
        if self.resamples is not None:
            arguments["n_resamples"] = self.resamples
        if (scheme := self._scheme()) != "iid":
            arguments["scheme"] = scheme
        return arguments

    def _scheme(self) -> Any:
        name = self.scheme if self.scheme is not None else "units" if self.units else "iid"
        if name not in _SCHEMES:
            raise unknown("scheme", name, _SCHEMES)
        self._check_companions(name)
        scheme: Any = "iid" if name == "residuals" else name
        if self.units is not None:
            scheme = db.Units(self.units)
        elif name in _BLOCKS:
            settings = given(self, "order_by") | ({"wrap": False} if self.no_wrap else {})
            scheme = getattr(db, _BLOCKS[name])(block_length=self._block_length(), **settings)
        return scheme if self.fitted is None else db.Residuals(self.fitted, scheme)

    def _check_companions(self, name: str) -> None:
        suited = {
            "block_length": [*_BLOCKS],
            "order_by": [*_BLOCKS],
            "no_wrap": ["stationary"],
            "units": ["units"],
            "fitted": ["residuals", "iid", "balanced", "wild", *_BLOCKS],
        }
        for field in given(self, *suited):
            if name not in suited[field]:
                raise DaskbootError(
                    f"{flag(field)} does not apply to the scheme {name}. Leave it out, or use "
                    f"--scheme {' | '.join(suited[field])}."
                )
        if name == "units" and self.units is None:
            raise DaskbootError("--scheme units needs --units NAME, the column that names them.")
        if name in ("residuals", "wild") and self.fitted is None:
            raise DaskbootError(
                f"--scheme {name} needs --fitted NAME, the column of fitted values."
            )

    def _block_length(self) -> str | float:
        if self.block_length in (None, "auto"):
            return "auto"
        try:
            length = float(str(self.block_length))
        except ValueError:
            raise DaskbootError(
                f'--block-length takes a number of rows or "auto", not "{self.block_length}".'
            ) from None
        return int(length) if length.is_integer() else length
