"""What the bootstrap of a mean must give, from the data's moments and none of the kernels.

A replicate is the mean of n independent draws, so it has the data's mean and a variance of σ²/n.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.io import Needs, Source

_FALSE_ALARMS = 1e-7
"""About how often chance alone may put a right answer outside the bounds."""
_ROUNDING = 1e-9
_MOMENTS = ("count", "mean", "m2", "m3", "m4", "low", "high")


def take_moments(source: Source, column: Hashable, by: Sequence[Hashable], client: Any) -> Any:
    """A frame of each stratum's keys, as key0, key1, ..., and its central moments."""
    partitions = source.partitions(Needs((column,), tuple(by)))
    graph = Graph()
    graph.update(partitions.graph)
    parts = [graph.add("moments", _moments, TaskRef(key), column, by) for key in partitions.keys]
    root = graph.merge_all(_pooled, parts)
    return Executor(client, False).run(graph, [root], "Checking")[0][0]


def _moments(partition: Any, column: Hashable, by: Sequence[Hashable]) -> pd.DataFrame:
    frame = partition if isinstance(partition, pd.DataFrame) else partition.to_pandas()
    values = frame[column].to_numpy(np.float64, na_value=np.nan)
    keys = pd.DataFrame({f"key{k}": frame[name].array for k, name in enumerate(by)}, frame.index)
    valid = ~np.isnan(values)
    return _pool(keys, valid, values, 0, 0, 0, values, values)


def _pooled(parts: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return _pool(frame.drop(columns=list(_MOMENTS)), *(frame[m].to_numpy() for m in _MOMENTS))


@np.errstate(all="ignore")
def _pool(keys: pd.DataFrame, count: Array, mean: Array, *rest: Any) -> pd.DataFrame:
    """Join the parts of each stratum, by moving their moments to its mean."""
    m2, m3, m4, low, high = rest
    label: Array = np.zeros(len(keys), np.int64)
    if len(keys.columns):
        label = (
            keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()
        )
    first = np.flatnonzero(~pd.Series(label).duplicated())
    first = first[np.argsort(label[first])]
    rows = np.bincount(label, count)

    def average(values: Array) -> Array:
        pooled: Array = np.bincount(label, np.where(count > 0, count * values, 0)) / rows
        return pooled

    centre = average(mean)
    d = mean - centre[label]
    square = d * d
    pooled = keys.iloc[first].astype(object).reset_index(drop=True)
    return pooled.assign(
        count=rows,
        mean=centre,
        m2=average(m2 + square),
        m3=average(m3 + d * (3 * m2 + square)),
        m4=average(m4 + 4 * m3 * d + square * (6 * m2 + square)),
        low=pd.Series(low).groupby(label).min().to_numpy(),
        high=pd.Series(high).groupby(label).max().to_numpy(),
    )


@np.errstate(all="ignore")
def judge(
    summary: pd.DataFrame, moments: pd.DataFrame, sample_size: int | None, n_resamples: int
) -> tuple[float, str]:
    """The standard errors over σ/√n, pooled, and what is wrong with the summary if anything is."""
    keys = moments.drop(columns=list(_MOMENTS))
    found = summary.iloc[:, : len(keys.columns)]
    place = {name: at for at, name in enumerate(_names(keys, found))}
    names = _names(found, found)
    if len(names) != len(place) or set(names) != set(place):
        return np.nan, f"its {len(names):,} strata are not the {len(place):,} of the data"
    truth = moments.iloc[[place[name] for name in names]]
    count, mean, m2, _, m4, low, high = (truth[name].to_numpy() for name in _MOMENTS)
    estimate, boot_mean, error = (
        summary[name].to_numpy() for name in ("estimate", "boot_mean", "std_error")
    )
    m, n = n_resamples, count if sample_size is None else sample_size
    sigma, finite = np.sqrt(m2), np.isfinite(m4)
    slack = _ROUNDING * (np.abs(mean) + sigma)
    theory = sigma / np.sqrt(n)
    varied = finite & (theory > 1e-12 * np.abs(mean)) & (high > low)
    ratio = error / theory
    # The furthest that one row can move a replicate, in standard errors.
    reach = np.maximum(high - mean, mean - low) / n / theory
    spread = 2 / (m - 1) + (m4 / m2**2 - 3) / (n * m)
    shift = (boot_mean - mean) / theory
    faults = {
        "n_rows is not the data's": summary["n_rows"].to_numpy() != count,
        "the estimate is not the data's mean": finite & ~(np.abs(estimate - mean) <= slack),
        "constant data has a standard error": finite & ~varied & (error > slack),
        "the replicates are not centred on the data's mean": _outside(
            shift, np.full(len(shift), 1 / m), reach / m, reach / m, varied
        ),
        "the standard error is not σ/√n": _outside(
            ratio**2 - 1, spread, (2 + reach**2) / (m - 1), 0 * reach, varied
        ),
    }
    pooled = float(np.sqrt(np.mean(ratio[varied] ** 2))) if varied.any() else np.nan
    for fault, wrong in faults.items():
        if wrong.any():
            first = f", first {names[wrong.argmax()]}" if len(keys.columns) else ""
            return pooled, f"{fault} in {wrong.sum():,} of {len(wrong):,} strata{first}"
    return pooled, ""


def _outside(errors: Array, variances: Array, up: Array, down: Array, tested: Array) -> Array:
    """The strata whose errors are too large, alone or, as a shared fault makes them, on average.

    The bounds have the form of Bernstein's: some six standard deviations, and more where one
    draw can move a sum `up` or `down` by much, as it can in heavy-tailed data.
    """
    outside = np.zeros(len(errors), bool)
    if not tested.any():
        return outside
    errors, variances, up, down = (values[tested] for values in (errors, variances, up, down))
    weights = 1 / variances / (1 / variances).sum()
    level = np.log(4 * len(errors) / _FALSE_ALARMS)

    def within(error: Any, variance: Any, up: Any, down: Any) -> Any:
        width = np.sqrt(2 * level * variance)
        return (-width - level * down <= error) & (error <= width + level * up)

    alone = within(errors, variances, up, down)
    pooled = weights @ errors, weights**2 @ variances, (weights * up).max(), (weights * down).max()
    outside[tested] = ~alone if not alone.all() else not within(*pooled)
    return outside


def _names(keys: pd.DataFrame, like: pd.DataFrame) -> list[tuple[Any, ...]]:
    """Each line's keys. Those read as text get the type that the summary has given them."""
    columns = []
    for (_, values), dtype in zip(keys.items(), like.dtypes, strict=True):
        kinds: dict[str, Any] = {"b": "True".__eq__, "i": int, "u": int, "f": float}
        read = kinds.get(dtype.kind, str)
        present = zip(values, values.notna(), strict=True)
        columns.append(
            [(read(v) if isinstance(v, str) else v) if ok else None for v, ok in present]
        )
    return list(zip(*columns, strict=True)) if columns else [()] * len(keys)
