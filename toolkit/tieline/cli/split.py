"""`tieline split`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options


def split(
    case: Annotated[str, typer.Argument(help=options.CASE_HELP)],
    out: Annotated[Path, typer.Option(help="Where to write. Nothing in it is overwritten.")],
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: options.DcModel = "matpower",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The coordinator's published port.")] = 8000,
) -> None:
    """Write a kit for each site, and a compose.yaml that runs them all."""
    from tieline.deployment import write_deployment
    from tieline.kits.together import write_beside, write_kits
    from tieline_shared.grid.columns import BUS_AREA
    from tieline_shared.kit import area_site
    from tieline_shared.text import printable

    cases = options.area_cases(case, areas, partition)

    def fill(directory: Path) -> None:
        write_kits(cases, directory, dc_model)
        write_deployment(directory, port=port)

    write_beside(out, fill)
    typer.echo(printable(f"Wrote a kit for the coordinator and for each of {len(cases)} area(s) in {out}:"))
    for part in cases:
        area = part.own_area or 0
        size = f"{(part.bus[:, BUS_AREA] == area).sum()} buses, {len(part.gen)} generators"
        typer.echo(printable(f"  {area_site(area)}: {part.area_name(area)} ({size})"))
    place = printable(shlex.quote(str(out)))
    typer.echo(f"\nIn containers:       cd {place} && docker compose up")
    typer.echo(f"As local processes:  tieline up --state {place}")


def register(app: typer.Typer) -> None:
    app.command()(split)
