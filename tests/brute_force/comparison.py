"""A result against the figures that were worked out for it."""

import numpy as np

from tests.brute_force.figures import Range, expected_rows
from tests.brute_force.layout import key_of
from tests.brute_force.requests import listed

RELATIVE = 1e-9
"""What the docs promise of sums that are added in another order."""


def _agree(found, expected, rounding):
    return np.isclose(found, expected, rtol=RELATIVE, atol=rounding, equal_nan=True)


def _name(request, key, column, statistic, interval):
    return key, None if request.is_dict else column, statistic, interval


def _found_rows(request, result):
    """Each row of the summary by its name, with its replicates."""
    key_columns = [*listed(request.options.get("by")), *listed(request.options.get("between"))]
    rows, series, start = {}, {}, 0
    values = None if request.method == "jackknife" else result.replicates["value"].to_numpy()
    for row in result.summary.to_dict("records"):
        key = key_of(row[name] for name in key_columns)
        name = _name(request, key, row["column"], row["statistic"], row.get("interval"))
        if values is not None and name[:-1] not in series:
            series[name[:-1]] = values[start : start + row["n_resamples"]]
            start += row["n_resamples"]
        rows[name] = row | {"replicates": series.get(name[:-1])}
    return rows


def _replicate_differences(found, row):
    expected = row.distribution.replicates
    if len(found) != len(expected):
        yield f"there are {len(found)} replicates, not {len(expected)}"
        return
    for place in np.flatnonzero(~_agree(found, expected, row.rounding))[:1]:
        yield f"replicate {place} is {found[place]}, not {expected[place]}"


def _tolerance(figure, row):
    """The absolute error that rounding may cause."""
    if figure == "p_value":
        return RELATIVE
    if figure == "acceleration":  # It has no units, so rounding counts by its share of the spread.
        spread = row.figures["std_error"]
        return RELATIVE + (row.rounding / spread if spread > row.rounding else 0)
    if figure in ("ci_low", "ci_high"):  # One near 0 is the difference of two larger numbers.
        distance = np.nan_to_num(
            abs(float(row.figures[figure]) - float(row.figures["estimate"])), posinf=0
        )
        return row.rounding + RELATIVE * distance
    return row.rounding


def _differences(found, row):
    if row.distribution is not None and not np.isnan(row.figures["estimate"]):
        yield from _replicate_differences(found["replicates"], row)
    for figure, expected in row.figures.items():
        if isinstance(expected, Range):
            expected = np.clip(np.nan_to_num(found[figure]), *expected)
        if not _agree(found[figure], expected, _tolerance(figure, row)):
            yield f"{figure} is {found[figure]}, not {expected}"


def disagreements(request, result):
    found = _found_rows(request, result)
    expected = {
        _name(
            request, row.key, ", ".join(row.output.metric.columns), row.output.label, row.interval
        ): row
        for row in expected_rows(request)
    }
    if set(found) != set(expected):
        return [f"the rows are {list(found)}, not {list(expected)}"]
    found_order, order = (
        list(dict.fromkeys(name[0] for name in rows)) for rows in (found, expected)
    )
    if found_order != order:
        return [f"the keys come in the order {found_order}, not {order}"]
    return [
        f"{name}: {difference}"
        for name, row in expected.items()
        for difference in _differences(found[name], row)
    ]
