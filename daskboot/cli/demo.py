"""`daskboot demo`."""

import time
from dataclasses import replace
from typing import Annotated, Any

import daskboot as db
from daskboot.cli import console
from daskboot.cli.cluster_options import ClusterOptions
from daskboot.cli.commands import option
from daskboot.cli.output_options import OutputOptions
from daskboot.cli.rows import Rows, Strata


def demo(
    strata: Strata = 12,
    rows: Rows = 100_000,
    resamples: Annotated[
        int, option("Data", "--resamples -m", "N", "How many resamples. Default: 2000.")
    ] = 2000,
    seed: Annotated[int, option("Data", "--seed", "N", "Fixes the resamples. Default: 1.")] = 1,
    *,
    outputs: OutputOptions,
    cluster: ClusterOptions,
) -> None:
    """Bootstrap 12 strata of prices on a local cluster.

    The data is that of Opdyke (2010), made on the workers. Nothing is written unless you ask.
    """
    cluster = replace(cluster, cluster=cluster.cluster or "local")
    if cluster.dry_run:
        cluster.describe()
        return
    arguments: dict[str, Any] = {
        "columns": "price",
        "by": ["geography", "segment"],
        "n_resamples": resamples,
        "seed": seed,
    }

    def prepare() -> Any:
        from daskboot.api import check

        outputs.check_paths([])
        prices = db.datasets.prices(strata, rows)
        check("bootstrap", prices, **arguments)
        console.tell(f"Bootstrapping {strata * rows:,} prices (cluster: {cluster.kind})")
        return prices

    with cluster.started(prepare) as (prices, client):
        began = time.perf_counter()
        result = db.bootstrap(prices, **arguments, client=client, progress=outputs.progress)
        seconds = time.perf_counter() - began
        outputs.deliver(result)
        where = "Dask's threads" if client is None else _workers(client)
    console.tell(
        f"\n{strata * rows * resamples:,} draws took {seconds:.1f} s on {where}.\n"
        "That includes starting the kernels, which compile on the first run.\n"
        "Next, with a file of yours: daskboot run FILE --column NAME --by NAME"
    )


def _workers(client: Any) -> str:
    from daskboot.output.text import counted

    threads = client.nthreads()
    return f"{counted(len(threads), 'worker')} ({counted(sum(threads.values()), 'thread')})"
