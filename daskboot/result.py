"""What a bootstrap, permutation test or jackknife returns."""

import pickle
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import pandas as pd

from daskboot._version import __version__
from daskboot.errors import DaskbootError, unknown
from daskboot.output.covariance import covariance_frame
from daskboot.output.files import PathLike
from daskboot.output.html_table import html_table
from daskboot.output.replicates import ReplicateTable
from daskboot.output.report import Report
from daskboot.output.text_table import text_table
from daskboot.output.writers import check_frame_path, write_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICKLE_FORMAT = 2
_ROWS_SHOWN = 50
_TO_SEE_ALL = "all are in .summary"


class Redraw(Protocol):
    """Stands for replicates that were too many to keep."""

    def __call__(self) -> ReplicateTable: ...

    def pickled(self) -> bytes:
        """The call that draws them."""


class _PickledCall(NamedTuple):
    """Stays as bytes until it is needed, so the summary loads without the user's code or files."""

    format: int
    call: bytes

    def __call__(self) -> ReplicateTable:
        # The one import that runs upwards: a pickle brings a result back without the caller.
        from daskboot.api.calls import redraw_pickled

        return redraw_pickled(self.format, self.call)

    def pickled(self) -> bytes:
        return self.call


class Result:
    """A summary frame, and the replicates behind it.

    A large result keeps only its summary, and draws the replicates again from the seed when
    `replicates`, `cov` or a plot first needs them. The data must then still be there.

    Attributes
    ----------
    summary
        A pandas frame, with one row for each stratum, column, statistic and interval. Among its
        columns are `estimate`, `std_error`, `ci_low`, `ci_high` and `note`.
    seed
        Gives the same result when passed as `seed` again. A jackknife has none.
    options
        The method, daskboot's version, the data's name and the arguments of the call.
    """

    # Pickles name the class by its public home, so that they outlive a move of this file.
    __module__ = "daskboot"

    summary: pd.DataFrame
    seed: int | None
    options: dict[str, Any]

    def __init__(
        self,
        summary: pd.DataFrame,
        keys: Sequence[Hashable],
        seed: int | None,
        options: Mapping[str, Any],
        replicates: ReplicateTable | Redraw,
    ) -> None:
        self.summary = summary
        self.seed = seed
        self.options = dict(options)
        self._keys = list(keys)
        self._replicates = replicates

    @property
    def replicates(self) -> pd.DataFrame:
        """A long frame: the identifying columns, `replicate` and `value` (NaN if it failed)."""
        table = self._table()
        return table.long(range(len(table.labels)))

    def cov(self) -> pd.DataFrame:
        """The covariance of the replicates, between the estimates of each stratum.

        Rows and columns are labelled by the level of `between`, and by the column and the
        statistic where there are several. With `by`, the strata's matrices are stacked under
        their keys, as in pandas' `groupby().cov()`. Failed replicates are left out pair by pair.
        """
        table = self._table()
        counts = table.counts.copy()
        if "std_error" in self.summary:  # A lone row's replicates agree, yet its spread is unknown.
            counts[table.places(self.summary[self.summary["std_error"].isna()])] = 0
        return covariance_frame(table.labels, table.values, counts, report_of(self).by)

    def plot(
        self,
        kind: Literal["auto", "histogram", "forest", "scatter"] = "auto",
        *,
        rows: Any = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """Draw the result, and return the Matplotlib figure.

        A notebook shows the figure by itself. Elsewhere, call its `savefig`.

        Parameters
        ----------
        kind
            "histogram" draws each distribution with its estimate and limits, "forest" the
            intervals across strata, and "scatter" the replicates of two statistics against each
            other. "auto" is histograms where there are at most 24, and else a forest plot.
        rows
            The rows of `summary` to draw, as `summary.loc` takes them; by default all.
        figure
            An empty figure to draw on, such as `pyplot.figure()` for a window. It keeps any
            size that you gave it.
        """
        from daskboot.plots import draw

        return draw(report_of(self), kind, rows, figure)

    def save(self, path: PathLike, table: Literal["summary", "replicates"] = "summary") -> None:
        """Write the summary or the replicates in full precision, whole or not at all.

        The extension chooses the format: .csv, .csv.gz, .tsv, .json, .parquet or .xlsx. The
        last three also record the seed, the options and daskboot's version.
        """
        if table not in ("summary", "replicates"):
            raise unknown("table", table, ["summary", "replicates"])
        data = self.options.get("data")
        names = data if isinstance(data, list) else [data]
        check_frame_path(path, [name for name in names if isinstance(name, str)])
        rows = self.summary if table == "summary" else self._table().long_parts()
        write_frame(rows, path, record_of(self), table)

    def __repr__(self) -> str:
        return text_table(report_of(self), 80, _ROWS_SHOWN, _TO_SEE_ALL)

    def _repr_html_(self) -> str:
        return html_table(report_of(self), _ROWS_SHOWN, _TO_SEE_ALL)

    def __getstate__(self) -> dict[str, Any]:
        held = self._replicates
        try:
            replicates = vars(held) if isinstance(held, ReplicateTable) else held.pickled()
        except (pickle.PicklingError, TypeError):
            replicates = vars(self._table())
        return {
            "format": held.format if isinstance(held, _PickledCall) else _PICKLE_FORMAT,
            "summary": self.summary,
            "keys": self._keys,
            "seed": self.seed,
            "options": self.options,
            "replicates": replicates,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise DaskbootError(
                f"This result was pickled by a later daskboot than {__version__}. "
                "Upgrade daskboot to load it."
            )
        self.summary, self.seed, self.options = state["summary"], state["seed"], state["options"]
        self._keys = state["keys"]
        held = state["replicates"]
        is_table = isinstance(held, dict)
        self._replicates = (
            ReplicateTable(**held) if is_table else _PickledCall(state["format"], held)
        )

    def _table(self) -> ReplicateTable:
        if self.options.get("method") == "jackknife":
            raise DaskbootError(
                "A jackknife keeps no replicates. Use bootstrap() for replicates, their "
                'covariance or a histogram; plot("forest") draws the standard errors.'
            )
        if not isinstance(self._replicates, ReplicateTable):
            self._replicates = self._replicates()
        return self._replicates


def report_of(result: Result) -> Report:
    """What the table, the histograms and the plots are made from."""
    return Report(
        result.summary,
        result._keys,
        result.seed,
        result.options,
        lambda rows: result._table().behind(rows),
    )


def record_of(result: Result) -> dict[str, Any]:
    """How a result was made, to be saved with it."""
    version = result.options.get("version", __version__)
    return {"version": version, "seed": result.seed, "options": result.options}
