"""`tieline serve`"""

from pathlib import Path
from typing import Annotated, Literal

import typer


def serve(
    context: typer.Context,
    role: Annotated[Literal["area", "coordinator"], typer.Argument(help="Which service.")],
    kit: Annotated[Path | None, typer.Option(help="The kit's directory. By default, this one.")] = None,
    state: Annotated[
        Path | None, typer.Option(help="Where it writes. By default, `state` in the kit.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="The address of the API and page. By default 127.0.0.1.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port of the API and page. By default 8000, or 8001 for an area.")
    ] = None,
    tls: Annotated[
        Literal["auto", "on", "off"] | None,
        typer.Option(help="HTTPS for the API and page. By default it is on, except on loopback."),
    ] = None,
    rounds_host: Annotated[
        str | None, typer.Option(help="Where an area listens for its coordinator. By default 0.0.0.0.")
    ] = None,
    rounds_port: Annotated[int | None, typer.Option(help="The port for that. By default 8443.")] = None,
    show_link: Annotated[
        bool, typer.Option("--show-link", help="Log the page's link with its token.")
    ] = False,
    first_run: Annotated[
        bool,
        typer.Option("--first-run", help="Have a coordinator with no history run once, and log the result."),
    ] = False,
) -> None:
    """Run one service from its kit. Each option can also be set as TIELINE_ and its name in capitals."""
    from tieline.launch.serve import serve as run_service
    from tieline_service.kit_settings import read_settings

    # A flag that is not given leaves the environment's setting as it is.
    given = {name: value for name, value in context.params.items() if name != "role" and value is not False}
    run_service(role, read_settings(**given))
