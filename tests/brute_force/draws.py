"""The drawn rows, which are all that is taken from daskboot.

It is handed the keys and the rows' numbers, but none of the values.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

import daskboot as db
from tests.brute_force.layout import key_of
from tests.brute_force.requests import Scheme, built, listed

SAME_ROWS_AS = {
    "opdy": "opdy",
    "a48": "a48",
    "da": "opdy",
    "pss": "auto",
    "out_sm": "opdy",
    "htps": "opdy",
    "hthi": "opdy",
}


@dataclass(frozen=True)
class Resample:
    rows: np.ndarray
    """Places in the table, with repeats."""
    first: np.ndarray | None = None
    """If the first column moves on its own, the row from which each gets it, or its residual."""
    signs: np.ndarray | float = 1.0
    """Those of the residuals."""


def _numbered(layout):
    """`number` is missing in the rows that no metric can use, so that these are not drawn."""
    number = np.where(layout.drawn, np.arange(layout.size), np.nan)
    return layout.table.assign(number=number, place=number, fitted=0.0, one=1.0)


def _arguments(layout, *names):
    options = {name: layout.options[name] for name in names if name in layout.options}
    if layout.aggregate:
        options["scheme"] = Scheme("Units", **layout.scheme.options | {"aggregate": "first"})
    return built(options)


def _resampled_rows(layout, columns):
    """For each arm, the columns of `resamples` in each replicate."""
    options = layout.options
    names = ["by", "within", "between", "weights", "n_resamples", "sample_size", "scheme", "seed"]
    algorithm = SAME_ROWS_AS.get(options.get("algorithm"), "auto")
    arguments = _arguments(layout, *names)
    frame = db.resamples(_numbered(layout), columns, algorithm=algorithm, **arguments).compute()
    frame = frame.sort_values("replicate", kind="stable")
    key_columns = [*listed(options.get("by")), *listed(options.get("between"))]
    keys = frame[key_columns].astype(object).to_numpy()
    codes = {}
    code = np.array([codes.setdefault(key_of(key), len(codes)) for key in keys], int)
    values = {name: frame[name].to_numpy() for name in frame.columns.difference(key_columns)}
    for arms in layout.arms.values():
        for arm in arms.values():
            places = np.flatnonzero(code == codes.get(arm.stratum + arm.key, -1))
            ends = np.searchsorted(values["replicate"][places], range(options["n_resamples"] + 1))
            yield (
                arm,
                [
                    {name: column[places[start:stop]] for name, column in values.items()}
                    for start, stop in pairwise(ends)
                ],
            )


def _in_table(layout, arm, row):
    """`row` is the place in the stratum."""
    return np.flatnonzero(layout.strata[arm.stratum])[row]


def _check_copies(layout, arm, lines):
    """What `resamples` says of a row, besides its number, must be that row's."""
    rows = lines["number"].astype(int)
    if not layout.aggregate:
        assert np.array_equal(_in_table(layout, arm, lines["row"]), rows), "`row` is another row"
    if layout.request.is_weighted:
        found = lines[layout.options.get("weights", "weight")]
        expected = (layout.weights * rao_wu_factors(layout))[rows]
        assert np.allclose(found, expected, rtol=1e-12), "`resamples` gives other weights"


def rao_wu_factors(layout):
    """For each row, k/(k − 1) of its survey stratum's k units; 1 under other schemes."""
    if layout.scheme.name != "Survey":
        return np.ones(layout.size)
    units = np.bincount(np.unique(layout.unit) % layout.size)[layout.group]
    return units / (units - 1)


def _check_weights_of_units(layout):
    """The numbers are read with "first", but no `aggregate` may change a unit's weight."""
    arguments = built({name: layout.options[name] for name in ("weights", "scheme", "seed")})
    frame = db.resamples(_numbered(layout), "number", n_resamples=2, **arguments).compute()
    assert frame[layout.options["weights"]].isin(layout.weights).all(), "a unit's weight changed"


def _whole_rows(layout):
    if layout.aggregate and layout.request.is_weighted:
        _check_weights_of_units(layout)
    draws = {}
    for arm, replicates in _resampled_rows(layout, ["number"]):
        if replicates:
            _check_copies(layout, arm, replicates[0])
        draws[arm] = [Resample(lines["number"].astype(int)) for lines in replicates]
    return {arms: [draws[arm] for arm in arms] for arms in layout.comparisons()}


def _residuals(layout):
    """A residual of 1 comes back as its wild sign, or as 0 if it was centred."""
    draws = {}
    for arm, replicates in _resampled_rows(layout, ["one", "number"]):
        draws[arm] = [
            Resample(
                lines["number"].astype(int),
                first=_in_table(layout, arm, lines["row"]),
                signs=np.where(lines["one"] < -0.5, -1.0, 1.0),
            )
            for lines in replicates
        ]
    return {arms: [draws[arm] for arm in arms] for arms in layout.comparisons()}


def _permutations(layout):
    """`resamples` shows neither three arms nor all arrangements, so a function notes the rows.

    Without `between` it notes which row moved to each place. With it, it gives 1 for each row that
    it has, so the difference of the arms is 1 for the rows of one and −1 for those of the other.
    """
    has_arms = "between" in layout.options

    def note_rows(number, place):
        noted = np.zeros(layout.size)
        noted[place.astype(int)] = 1 if has_arms else number + 1
        return noted

    names = ["by", "within", "between", "baseline", "n_resamples", "scheme", "seed"]
    if layout.request.method == "permutation_test":
        names.append("simultaneous")
    method = getattr(db, layout.request.method)
    result = method(_numbered(layout), ["number", "place"], note_rows, **_arguments(layout, *names))
    key_columns = [*listed(layout.options.get("by")), *listed(layout.options.get("between"))]
    counts = result.summary["n_resamples"].to_numpy()
    keys = result.summary[key_columns].astype(object).to_numpy()
    series = {}
    values = np.split(result.replicates["value"].to_numpy(), np.cumsum(counts)[:-1])
    for key, replicates in zip(keys, values, strict=True):
        series.setdefault(key_of(key), []).append(replicates)

    draws = {}
    for arms in layout.comparisons():
        noted = np.nan_to_num(np.transpose(series[arms[0].stratum + arms[0].key])).astype(int)
        if has_arms:
            draws[arms] = [[Resample(np.flatnonzero(n == side)) for n in noted] for side in (1, -1)]
        else:
            in_place = Resample(layout.lines(arms[0].rows))
            draws[arms] = [[replace(in_place, first=n[in_place.rows] - 1) for n in noted]]
    return draws


READERS = {"Residuals": _residuals, "permutation": _permutations}


def drawn_rows(layout):
    """For each comparison, a list of resamples for each of its arms."""
    name = "permutation" if layout.request.permutes else layout.scheme.name
    return READERS.get(name, _whole_rows)(layout)
