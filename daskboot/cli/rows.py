"""The commands that write rows: `daskboot resample` and `daskboot generate`."""

import secrets
from typing import Annotated, Any

import typer

import daskboot as db
from daskboot.cli import console
from daskboot.cli.cluster_options import ClusterOptions
from daskboot.cli.commands import option
from daskboot.cli.draw_options import DrawOptions
from daskboot.cli.input_options import DataOptions, ReadingOptions
from daskboot.cli.output_options import Progress

_DESTINATION = "A folder of Parquet files, or one .parquet, .csv or .csv.gz file."

Strata = Annotated[int, option("Data", "--strata", "N", "How many strata. Default: 12.")]
Rows = Annotated[int, option("Data", "--rows", "N", "Rows in each stratum. Default: 100000.")]


def resample(
    data: DataOptions,
    draws: DrawOptions,
    *,
    output: Annotated[str, option("Output", "--output -o", "PATH", _DESTINATION)],
    algorithm: Annotated[
        str, option("Resampling", "--algorithm", "NAME", "auto (default), opdy or a48.")
    ] = "auto",
    hits: Annotated[
        bool, option("Output", "--hits", None, "Write each drawn row once, with its count.")
    ] = False,
    progress: Progress = None,
    reading: ReadingOptions,
    cluster: ClusterOptions,
) -> None:
    """Write the resampled rows, to fit a model elsewhere.

    They are the rows that `daskboot run` hands a function under the same seed.

    \b
    daskboot resample trial.csv -c dose,response -m 500 -o resamples.csv
    """
    from daskboot.io import without_secrets
    from daskboot.output.partitioned import check_partitioned_path

    drawing = {"seed": secrets.randbits(48), "algorithm": algorithm, "hits": hits}
    draws.arguments()  # Wrong options are refused before a cluster starts.
    if cluster.dry_run:
        cluster.describe()
        return

    def prepare() -> tuple[Any, dict[str, Any]]:
        from daskboot.api import check

        source = reading.read(data.data)
        arguments = data.arguments(source) | drawing | draws.arguments(source.columns)
        check_partitioned_path(output, [*data.data, *source.paths])
        check("resamples", source, **arguments)
        return source, arguments

    with cluster.started(prepare) as ((source, arguments), client):
        frame = db.resamples(source, **arguments, client=client, progress=progress)
        options = {"method": "resamples", "data": [*map(without_secrets, data.data)], **arguments}
        _write(frame, output, options, client, progress)


def generate(
    output: Annotated[
        str, typer.Argument(metavar="PATH", help=_DESTINATION, rich_help_panel="Data")
    ],
    strata: Strata = 12,
    rows: Rows = 100_000,
    seed: Annotated[int, option("Data", "--seed", "N", "Fixes the prices. Default: 0.")] = 0,
    progress: Progress = None,
    *,
    cluster: ClusterOptions,
) -> None:
    """Write the test data of Opdyke (2010).

    Its columns are geography, segment and price.

    \b
    daskboot generate prices/ --strata 12 --rows 1000000
    """
    from daskboot.output.partitioned import check_partitioned_path

    if cluster.dry_run:
        cluster.describe()
        return

    def prepare() -> Any:
        check_partitioned_path(output)
        return db.datasets.prices(strata, rows, seed)

    with cluster.started(prepare) as (frame, client):
        options = {"method": "prices", "n_strata": strata, "rows": rows, "seed": seed}
        _write(frame, output, options, client, progress)


def _write(
    frame: Any, path: str, options: dict[str, Any], client: Any, progress: bool | None
) -> None:
    from daskboot.engine.graphs.executor import Executor
    from daskboot.output.partitioned import write_partitioned
    from daskboot.output.text import counted

    def compute(tasks: list[Any]) -> None:
        Executor(client, progress).run(dict(tasks[0].dask), tasks, "Writing")

    record = {"version": db.__version__, "seed": options["seed"], "options": options}
    count = write_partitioned(frame, path, record, compute)
    console.show(f"Wrote {counted(count, 'row')} to {path} with seed {options['seed']}\n")
