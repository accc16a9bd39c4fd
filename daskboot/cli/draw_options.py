"""The options that say how resamples are drawn."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import daskboot as db
from daskboot.cli.commands import flag, given, option, split_commas
from daskboot.cli.input_options import column_names
from daskboot.errors import DaskbootError, unknown

_option = partial(option, "Resampling")
_BLOCKS = {
    "stationary": "Stationary",
    "moving": "MovingBlock",
    "circular": "CircularBlock",
    "simple": "SimpleBlock",
}
_SCHEMES = ("iid", "balanced", "permutation", *_BLOCKS, "units", "survey", "residuals", "wild")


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
            "or simple; units (with --units); survey; residuals or wild (with --fitted).",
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
        list[str] | None,
        _option("--units", "NAME", "Take whole units, such as users; by one or more columns."),
    ] = None
    aggregate: Annotated[
        list[str] | None,
        _option(
            "--aggregate",
            "HOW",
            "Make each unit one row first: sum, mean, min, max, count or first; "
            "or COLUMN=HOW for each column.",
        ),
    ] = None
    relabel: Annotated[
        bool | None,
        _option("--relabel/--keep-labels", None, "Give each drawn copy of a unit a fresh number."),
    ] = None
    psu: Annotated[
        list[str] | None, _option("--psu", "NAME", "A survey's primary units. Default: its rows.")
    ] = None
    survey_strata: Annotated[
        list[str] | None,
        _option("--survey-strata --strata", "NAME", "The strata of a survey's design."),
    ] = None
    weights: Annotated[
        str | None, _option("--weights", "NAME", "Sampling weights, which travel with their rows.")
    ] = None
    fitted: Annotated[
        str | None,
        _option("--fitted", "NAME", "Resample the residuals around this column, by --scheme."),
    ] = None

    def arguments(self, columns: Sequence[Hashable] = ()) -> dict[str, Any]:
        """The keyword arguments that these options stand for."""
        arguments = given(self, "sample_size", "seed", "weights")
        if self.resamples is not None:
            arguments["n_resamples"] = self.resamples
        if (scheme := self._scheme(columns)) != "iid":
            arguments["scheme"] = scheme
        return arguments

    def _scheme(self, columns: Sequence[Hashable]) -> Any:
        def named(words: list[str] | None) -> Any:
            names = column_names(words or (), columns)
            return names[0] if len(names) == 1 else names or None

        implied = "units" if self.units else "survey" if self.psu or self.survey_strata else "iid"
        name = implied if self.scheme is None else self.scheme
        if name not in _SCHEMES:
            raise unknown("scheme", name, _SCHEMES)
        self._check_companions(name)
        scheme: Any = "iid" if name == "residuals" else name
        if self.units is not None:
            scheme = db.Units(named(self.units), self._aggregate(), self.relabel)
        elif name == "survey":
            scheme = db.Survey(named(self.psu), named(self.survey_strata))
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
            "aggregate": ["units"],
            "relabel": ["units"],
            "psu": ["survey"],
            "survey_strata": ["survey"],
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

    def _aggregate(self) -> str | dict[Any, str] | None:
        if not self.aggregate:
            return None
        parts = split_commas(self.aggregate)
        if len(parts) == 1 and "=" not in parts[0]:
            return parts[0]
        if not all("=" in part for part in parts):
            raise DaskbootError(
                "--aggregate takes one way for all the columns, such as sum, or one for each, "
                "such as revenue=sum,latency=max."
            )
        return {column: way for column, _, way in (part.rpartition("=") for part in parts)}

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
