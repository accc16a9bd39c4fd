"""What a user's function returns, as labels and numbers."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array
from daskboot.statistics.statistic import Labels


def is_complex(values: Any) -> bool:
    many = isinstance(values, list | tuple)
    return any(map(is_complex, values)) if many else np.iscomplexobj(values)


def as_numbers(values: Any) -> Array:
    """As floats, with NaN for whatever is masked or missing. Times become seconds."""
    if isinstance(values, list | tuple):
        return np.array([own if isinstance(own, float) else as_numbers(own) for own in values])
    if values is pd.NaT or values is pd.NA:
        return np.array(np.nan)
    if isinstance(values, datetime.timedelta):
        values = pd.Timedelta(values).to_numpy()
    elif isinstance(values, datetime.date):
        values = pd.Timestamp(values).to_numpy()
    given = np.asanyarray(values)
    if given.dtype.kind in "mM":  # Their ticks would depend on the format that they came from.
        since = given if given.dtype.kind == "m" else given - np.datetime64(0, "s")
        numbers = np.asarray(since / np.timedelta64(1, "s"))
    else:
        numbers = np.asarray(values, np.float64)
    return np.where(given.mask, np.nan, numbers) if hasattr(given, "mask") else numbers


def labelled(result: Any) -> tuple[Labels | None, Any]:
    """The labels of a dict, named tuple or labelled pandas series, and the values."""
    if isinstance(result, Mapping):
        return tuple(map(str, result)), list(result.values())
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return tuple(result._fields), list(result)
    if hasattr(result, "iloc") and np.ndim(result) == 1:
        return tuple(map(str, result.index)), list(result)
    return None, result
