"""The `daskboot` command.

`--help` must answer at once, so the modules here import NumPy, pandas and the rest of daskboot
only inside the functions that need them.
"""

import atexit
import gc
from collections.abc import Sequence
from typing import Annotated

import typer

from daskboot._version import __version__
from daskboot.cli import compare, demo, estimate, rows
from daskboot.cli.commands import add_command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    # Rich's help would be slower to appear, and would read users' words in errors as markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"daskboot {__version__}")
        raise typer.Exit


def _print_help(ctx: typer.Context, asked: bool) -> None:
    if asked:
        typer.echo(ctx.get_help())
        raise typer.Exit


# Typer's own --help loads Pydantic even when it is not given, and `run --help` would wait for that.
@app.callback(add_help_option=False)
def _daskboot(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    show_help: Annotated[
        bool,
        typer.Option(
            "--help", "-h", callback=_print_help, is_eager=True, help="Show this message."
        ),
    ] = False,
) -> None:
    """The exact statistical bootstrap for every group of a table, on Dask.

    \b
    daskboot demo
    daskboot run sales.csv --column price --by region
    """


add_command(app, "run", estimate.run)
add_command(
    app, "permutation-test", estimate.permutation_test, estimate.UNUSED_BY["permutation-test"]
)
add_command(app, "jackknife", estimate.jackknife, estimate.UNUSED_BY["jackknife"])
add_command(app, "resample", rows.resample)
add_command(app, "generate", rows.generate)
add_command(app, "compare", compare.compare, compare.UNUSED)
add_command(app, "demo", demo.demo)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if arguments is None:
        # The libraries' million objects live to the end. Searching them for garbage, again and
        # again while they load and once more on exit, would be a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    app(arguments, prog_name="daskboot")
