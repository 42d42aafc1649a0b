"""The `tieline` command."""

import sys

import typer

from tieline.cli import bench, cases, kit, sites
from tieline.cli.options import EXIT_BAD_INPUT, EXIT_FAULT
from tieline_core import VERSION
from tieline_core.errors import InputError, TielineError
from tieline_core.text import escape_what_output_cannot_encode

MOST_PROBLEMS_SHOWN = 50


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tieline {VERSION}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    @app.callback()
    def tieline(
        version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
    ) -> None:
        """Joint DC optimal power flow for utilities that keep their data."""

    # Each imports what is heavy only when it runs, to keep start-up short.
    of_a_case = (cases.solve, cases.check, cases.convert, sites.split)
    for command in (*of_a_case, sites.up, sites.serve, sites.deploy, bench.bench):
        app.command()(command)
    app.add_typer(kit.kit_app, name="kit")
    app.add_typer(sites.state_app, name="state")
    app.add_typer(cases.data_app, name="data")
    return app


def main() -> None:
    escape_what_output_cannot_encode()
    try:
        build_app()(prog_name="tieline")
    except InputError as error:
        for problem in error.problems[:MOST_PROBLEMS_SHOWN]:
            typer.echo(f"error: {problem}", err=True)
        if (more := len(error.problems) - MOST_PROBLEMS_SHOWN) > 0:
            typer.echo(f"... and {more} more; `tieline check` lists them all", err=True)
        sys.exit(EXIT_BAD_INPUT)
    except (TielineError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(EXIT_FAULT)
