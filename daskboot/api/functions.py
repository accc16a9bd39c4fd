"""`bootstrap`, `permutation_test`, `jackknife` and `resamples`."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from daskboot.api.calls import check, run
from daskboot.engine.resamples import resampled_rows
from daskboot.result import Result
from daskboot.schemes import SchemeOption, Survey, Units
from daskboot.statistics import Statistic

if TYPE_CHECKING:
    import dask.dataframe as dd
    from distributed import Client

Names = Hashable | Sequence[Hashable] | None
OneStatistic = str | Callable[..., Any] | Statistic
Statistics = (
    OneStatistic | Sequence[OneStatistic] | Mapping[str, tuple[Names, OneStatistic] | Statistic]
)
Alternative = Literal["two-sided", "less", "greater"]
Contrast = Literal["difference", "ratio", "relative"]
Missing = Literal["drop", "raise"]


def bootstrap(
    data: Any,
    columns: Names = None,
    statistic: Statistics = "mean",
    *,
    by: Names = None,
    within: Names = None,
    between: Hashable | None = None,
    baseline: Any = None,
    contrast: Contrast = "difference",
    weights: Hashable | None = None,
    auxiliary: Any = (),
    n_resamples: int = 2000,
    sample_size: int | None = None,
    rescale: bool = False,
    scheme: SchemeOption = "iid",
    interval: str | Sequence[str] = "percentile",
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    null: float | None = None,
    simultaneous: bool = False,
    percentile_method: str = "linear",
    algorithm: str = "auto",
    positive: str | float | None = None,
    missing: Missing = "drop",
    where: str | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Bootstrap standard errors and confidence intervals for each stratum of a table.

    Parameters
    ----------
    data
        A Dask, pandas or Polars frame or series, an array or list, an Arrow table, a path,
        glob, folder or URL or a list of them, or what `daskboot.read` returns.
    columns
        The columns to resample, all on the same rows. By default, the only numeric column that
        no other argument names.
    statistic
        A name, a function, or a list. Of one column: "mean", "sum", "var", "std", "median",
        "p90" or any other percentile, "iqr", "trimmed_mean", "min", "max", "gini". Of two:
        "ratio", "weighted_mean", "corr", "spearman", "cov", "slope". Of [label, score]: "auc",
        "average_precision". Of [label, prediction]: "accuracy", "precision", "recall", "f1",
        "rmse", "mae". Of [y, x1, x2, ...]: "ols". A function gets one array for each column and
        returns a number, a sequence or a dict; with an `axis` parameter it gets batches. See
        also `from_means`, `from_weights` and `from_frame`.
        Or a dict of metrics, each a pair (columns, statistic) or `derived`, and then no
        `columns`. All share the resamples, and each leaves out only the rows that it lacks.
    by
        The columns that define the strata. Each stratum gets its own result.
    within
        Resample inside these groups, each keeping its size, for one pooled statistic.
    between, baseline, contrast
        Resample each level of `between` on its own, and report each against `baseline` (by
        default the first in sort order) as a "difference", "ratio" or "relative" change.
    weights
        A column of sampling weights, which travel with their rows. They are not frequencies.
        A function gets them as `weights` or `sample_weight`.
    auxiliary
        Further data sets, each resampled on its own. Their columns follow as arguments of a
        function. One that has the `by` columns is matched by stratum.
    n_resamples
        The number of replicates.
    sample_size, rescale
        The size of a resample, if not the stratum's own. The spread then describes a sample of
        that size, unless `rescale` scales it by √(n/N).
    scheme
        "iid", "balanced", "permutation", or `Stationary`, `MovingBlock`, `CircularBlock`,
        `SimpleBlock`, `Units`, `Survey` or `Residuals`.
    interval
        "percentile", "basic", "normal", "bc", "bca", "studentized", or a list of them.
    confidence_level, alternative
        As in SciPy: "less" gives an upper limit alone, and "greater" a lower one.
    null
        Adds `p_value`: the smallest α at which a row's interval leaves out this value.
    simultaneous
        Intervals and p-values hold for all the summary's rows at once, by the max-t method.
    percentile_method
        A method of `numpy.quantile`, for reading limits off the replicates.
    algorithm
        "auto", "opdy", "a48", "da", "pss", "out_sm", "htps" or "hthi". All draw from the same
        distribution; they differ in what they store and move.
    positive
        The positive class of the labels and predictions, for "auc", "f1" and their like. It may
        be left out if they are booleans, 0 and 1, or −1 and 1.
    missing
        "drop" leaves out and counts each row with a missing value; "raise" refuses.
    where
        Keep only the rows that match, such as "price > 0 and region != 'north'".
    seed
        The same seed, data and request give the same result on any partitions and workers.
        Without one, a fresh seed is made and kept as `result.seed`.
    client
        Where to run. By default the active client, else Dask's threads.
    progress
        Show a progress bar. By default, on long work in a terminal or notebook.
    checkpoint
        A folder that keeps finished work. The same call then goes on where it stopped, on any
        cluster, and a larger `n_resamples` draws only the new ones. Without a `seed`, the
        checkpoint's own is used.

    Returns
    -------
    Result
        Its `summary` has one row for each stratum, column, statistic and interval.

    Raises
    ------
    DaskbootError
        For a wrong request or unreadable input. Trouble in one stratum goes in its `note`
        instead, with one `DaskbootWarning` for the call.

    Examples
    --------
    >>> result = bootstrap(list(range(1, 41)), seed=1)
    >>> result.summary[["estimate", "std_error"]].round(1)
       estimate  std_error
    0      20.5        1.8
    """
    return run("bootstrap", locals())


def permutation_test(
    data: Any,
    columns: Names = None,
    statistic: Statistics = "mean",
    *,
    by: Names = None,
    within: Names = None,
    between: Hashable | None = None,
    baseline: Any = None,
    contrast: Contrast = "difference",
    weights: Hashable | None = None,
    n_resamples: int = 2000,
    scheme: Literal["iid"] | Units = "iid",
    alternative: Alternative = "two-sided",
    simultaneous: bool = False,
    positive: str | float | None = None,
    missing: Missing = "drop",
    where: str | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """A permutation test for each stratum. The arguments are those of `bootstrap`.

    With `between`, each arm's labels are permuted with the baseline's. Without, the first
    column is permuted and the others stay in place. `within` names blocks that rows stay in.
    With `scheme=Units(...)`, whole units change arms.
    With at most `n_resamples` arrangements, all are gone through and the p-value is exact.
    With `simultaneous`, arrangements are always drawn, and p-values hold for all rows at once.

    Examples
    --------
    >>> trial = {"arm": list("aaabbb"), "score": [1, 2, 3, 7, 8, 9]}
    >>> permutation_test(trial, between="arm").summary[["estimate", "p_value", "exact"]]
       estimate  p_value  exact
    0       6.0      0.1   True
    """
    return run("permutation_test", locals())


def jackknife(
    data: Any,
    columns: Names = None,
    statistic: Statistics = "mean",
    *,
    by: Names = None,
    within: Names = None,
    between: Hashable | None = None,
    baseline: Any = None,
    contrast: Contrast = "difference",
    weights: Hashable | None = None,
    auxiliary: Any = (),
    scheme: Literal["iid"] | Units | Survey = "iid",
    positive: str | float | None = None,
    missing: Missing = "drop",
    where: str | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """The jackknife's standard error, bias and acceleration. Arguments are as for `bootstrap`.

    Named statistics take linear time. A function is called once for each row or unit; beyond
    5,000 of them, 1,000 sets are left out in turn instead, and the note says so.

    Examples
    --------
    >>> jackknife([1, 2, 3, 4, 20]).summary[["estimate", "std_error"]].round(3)
       estimate  std_error
    0       6.0      3.536
    """
    return run("jackknife", locals())


def resamples(
    data: Any,
    columns: Names = None,
    *,
    by: Names = None,
    within: Names = None,
    between: Hashable | None = None,
    weights: Hashable | None = None,
    n_resamples: int = 2000,
    sample_size: int | None = None,
    scheme: SchemeOption = "iid",
    algorithm: Literal["auto", "opdy", "a48"] = "auto",
    hits: bool = False,
    missing: Missing = "drop",
    where: str | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> "dd.DataFrame":
    """The rows that `bootstrap` would hand a function under the same seed, as a lazy Dask frame.

    Its columns are the `by` and `between` columns, `replicate`, `row` (the place in the
    stratum, from 0) and `columns`, by default all the others. With `hits`, each drawn row comes
    once, with a count. The strata are counted at once; the rows are drawn on demand.

    Examples
    --------
    >>> rows = resamples([10, 20, 30], n_resamples=4, scheme="balanced", seed=1).compute()
    >>> rows["value"].value_counts().sort_index().tolist()
    [4, 4, 4]
    """
    job = check("resamples", **locals()).job(client, progress)
    with job.executor.releasing():
        rows: dd.DataFrame = resampled_rows(job, bool(hits))
    return rows
