"""`daskboot run`, `daskboot permutation-test` and `daskboot jackknife`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import daskboot as db
from daskboot.cli import console
from daskboot.cli.cluster_options import ClusterOptions
from daskboot.cli.commands import flag, given, option, split_commas
from daskboot.cli.draw_options import DrawOptions
from daskboot.cli.functions import statistics_from
from daskboot.cli.input_options import DataOptions, ReadingOptions
from daskboot.cli.metrics import metrics_from
from daskboot.cli.output_options import OutputOptions
from daskboot.errors import DaskbootError

_option = partial(option, "Estimate")

_BOOTSTRAP_ONLY = {
    "algorithm",
    "block_length",
    "confidence",
    "fitted",
    "interval",
    "no_wrap",
    "null",
    "order_by",
    "percentile_method",
    "rescale",
    "sample_size",
}
UNUSED_BY = {
    "bootstrap": set(),
    "permutation-test": _BOOTSTRAP_ONLY | {"auxiliary", "psu", "scheme", "survey_strata"},
    "jackknife": _BOOTSTRAP_ONLY
    | {"alternative", "histogram", "replicates", "resamples", "seed", "simultaneous"},
}
"""The options that each method refuses, and that its own command therefore lacks."""


@dataclass(frozen=True)
class EstimateOptions:
    statistic: Annotated[
        list[str] | None,
        _option(
            "--statistic -s",
            "NAME",
            "mean (default), sum, var, std, median, p90 (any p), iqr, trimmed_mean, min, max, "
            "gini; of two columns, ratio, weighted_mean, corr, spearman, cov, slope; of a label "
            "and a score, auc, average_precision; of a label and a prediction, accuracy, "
            "precision, recall, f1, rmse, mae; of a response and predictors, ols; or "
            "file.py:function.",
        ),
    ] = None
    metric: Annotated[
        list[str] | None,
        _option(
            "--metric",
            "NAME=WHAT",
            'A statistic with its own columns, as "new=auc(label,score)", or arithmetic of the '
            'metrics before it, as "gain=new-old". In place of --column and --statistic.',
        ),
    ] = None
    baseline: Annotated[
        str | None,
        _option("--baseline", "LEVEL", "The level of --between to compare with. Default: first."),
    ] = None
    contrast: Annotated[
        str | None, _option("--contrast", "NAME", "difference (default), ratio or relative.")
    ] = None
    positive: Annotated[
        str | None,
        _option("--positive", "CLASS", "The positive class, for auc, f1 and so on. Default: 1."),
    ] = None
    auxiliary: Annotated[
        list[str] | None,
        _option("--auxiliary", "FILE", "Another data set, whose columns also go to the function."),
    ] = None
    interval: Annotated[
        list[str] | None,
        _option(
            "--interval -i", "KIND", "percentile (default), basic, normal, bc, bca or studentized."
        ),
    ] = None
    confidence: Annotated[
        float | None, _option("--confidence --confidence-level", "LEVEL", "Default: 0.95.")
    ] = None
    alternative: Annotated[
        str | None, _option("--alternative", "SIDE", "two-sided (default), less or greater.")
    ] = None
    null: Annotated[
        float | None, _option("--null", "VALUE", "Add a p-value for this value, such as 0.")
    ] = None
    simultaneous: Annotated[
        bool, _option("--simultaneous", None, "Intervals and p-values hold for all rows at once.")
    ] = False
    percentile_method: Annotated[
        str | None,
        _option(
            "--percentile-method",
            "NAME",
            "A NumPy quantile method. Default: linear; SAS's is averaged_inverted_cdf.",
        ),
    ] = None
    rescale: Annotated[
        bool,
        _option("--rescale", None, "With --sample-size: give the spread for the whole stratum."),
    ] = False
    algorithm: Annotated[
        str | None,
        _option("--algorithm", "NAME", "auto (default), opdy, a48, da, pss, out_sm, htps or hthi."),
    ] = None
    checkpoint: Annotated[
        str | None,
        _option("--checkpoint", "FOLDER", "Keep finished work, to go on from it after a stop."),
    ] = None

    def arguments(self, reading: ReadingOptions, columns: Sequence[Hashable]) -> dict[str, Any]:
        """The keyword arguments that these options stand for."""
        arguments = given(self)
        if self.statistic and self.metric:
            raise DaskbootError("Each --metric names its own statistic. Leave out --statistic.")
        if self.metric:
            arguments["statistic"] = metrics_from(arguments.pop("metric"), columns)
        if self.statistic:
            found = statistics_from(self.statistic)
            arguments["statistic"] = found[0] if list(map(type, found)) == [dict] else found
        if self.interval:
            arguments["interval"] = split_commas(self.interval)
        if self.auxiliary:
            arguments["auxiliary"] = [reading.read([path]) for path in self.auxiliary]
        if self.confidence is not None:
            arguments["confidence_level"] = arguments.pop("confidence")
        return arguments


@dataclass(frozen=True)
class AllOptions:
    data: DataOptions
    estimate: EstimateOptions
    draws: DrawOptions
    outputs: OutputOptions
    reading: ReadingOptions
    cluster: ClusterOptions


def run(
    options: AllOptions,
    permutation_test: Annotated[
        bool, option("Method", "--permutation-test", None, "The same as daskboot permutation-test.")
    ] = False,
    jackknife: Annotated[
        bool, option("Method", "--jackknife", None, "The same as daskboot jackknife.")
    ] = False,
) -> None:
    """Bootstrap a statistic for each stratum of a table.

    \b
    daskboot run sales.csv --column price --by region --interval bca
    daskboot run trial.xlsx -c score --between arm --baseline placebo
    daskboot run scores.csv --metric "a=auc(y,new)" --metric "b=auc(y,old)" --metric gain=a-b
    daskboot run air.csv -c passengers --scheme stationary --order-by month

    Repeat --column, --by, --within, --statistic or --interval for several, or separate them with
    commas.
    """
    if permutation_test and jackknife:
        raise DaskbootError("Choose one method, not both --permutation-test and --jackknife.")
    method = "permutation-test" if permutation_test else "jackknife" if jackknife else "bootstrap"
    _estimate(method, options)


def permutation_test(options: AllOptions) -> None:
    """Test a difference or an association by permutation.

    With --between the groups' labels are permuted, and without it the first column.

    \b
    daskboot permutation-test trial.csv -c score --between arm
    daskboot permutation-test visits.csv -c spend --between arm --units user
    daskboot permutation-test law.csv -c lsat,gpa --statistic corr
    """
    _estimate("permutation-test", options)


def jackknife(options: AllOptions) -> None:
    """Estimate standard error and bias by the jackknife.

    It leaves out one row at a time, or with --units one unit.

    \b
    daskboot jackknife law.csv -c lsat,gpa --statistic corr
    """
    _estimate("jackknife", options)


def _estimate(method: str, options: AllOptions) -> None:
    _refuse_unused(method, options)
    options.draws.arguments()  # Wrong options are refused before a cluster starts.
    if options.cluster.dry_run:
        options.cluster.describe()
        return
    function = method.replace("-", "_")
    with options.cluster.started(partial(_prepare, function, options)) as (
        arguments,
        client,
    ):
        outputs = options.outputs
        with console.prints_aside():
            result = getattr(db, function)(**arguments, client=client, progress=outputs.progress)
        if outputs.format == "csv" and options.draws.seed is None and result.seed is not None:
            console.tell(f"Seed: {result.seed}")
        # A large result draws its replicates again for this, and so needs the cluster.
        outputs.deliver(result)


def _refuse_unused(method: str, options: AllOptions) -> None:
    for group in (options.estimate, options.draws, options.outputs):
        for name in given(group):
            if name in UNUSED_BY[method]:
                raise DaskbootError(
                    f"{flag(name)} does not apply to a {method.replace('-', ' ')}. "
                    "Leave it out, or run a bootstrap."
                )
    if method == "jackknife" and options.outputs.plot_kind in ("histogram", "scatter"):
        raise DaskbootError("A jackknife keeps no replicates to draw. Use --plot-kind forest.")


def _prepare(function: Any, options: AllOptions) -> dict[str, Any]:
    """The arguments of the call, once all that can be checked without the work has been."""
    from daskboot.api import check

    source = options.reading.read(options.data.data)
    arguments = options.data.arguments(source) | options.estimate.arguments(
        options.reading, source.columns
    )
    arguments |= options.draws.arguments(source.columns)
    inputs = [*options.data.data, *(options.estimate.auxiliary or ())]
    inputs += [path for read in (source, *arguments.get("auxiliary", ())) for path in read.paths]
    options.outputs.check_paths(inputs)
    check(function, source, **arguments)

    first, *others = arguments.get("statistic", ["mean"])
    # A function may return several values, so only a lone named statistic is surely too few.
    single = (
        not options.estimate.metric
        and isinstance(first, str)
        and not others
        and len(arguments.get("columns", ())) < 2
    )
    if single and options.outputs.plot_kind == "scatter":
        raise DaskbootError("--plot-kind scatter needs a second --statistic or --column.")
    return {"data": source, **arguments}
