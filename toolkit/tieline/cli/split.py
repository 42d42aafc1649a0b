"""`tieline split`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options
from tieline.cli.case_options import CASE_HELP, Costs, RampColumn
from tieline_core.phrases import counted


def split(
    case: Annotated[str, typer.Argument(help=CASE_HELP)],
    out: Annotated[Path, typer.Option(help="Where to write. Nothing in it is overwritten.")],
    costs: Costs = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: options.DcModel = "matpower",
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    ramp_column: RampColumn = None,
    port: options.PublishedPort = 8000,
) -> None:
    """Write a kit for each site, and a compose.yaml that runs them all."""
    from tieline.deployment import write_deployment
    from tieline.kits.together import write_beside, write_kits
    from tieline_grid.columns import BUS_AREA
    from tieline_service.kit import area_site

    cases = options.area_cases(case, areas, partition, contingencies, periods, costs, ramp_column)

    def fill(directory: Path) -> None:
        write_kits(cases, directory, dc_model)
        write_deployment(directory, port=port)

    write_beside(out, fill)
    options.say(f"Wrote a kit for the coordinator and for each of {len(cases)} area(s) in {out}:")
    for part in cases:
        area = part.own_area or 0
        size = f"{(part.bus[:, BUS_AREA] == area).sum()} buses, {len(part.gen)} generators"
        if part.contingencies is not None:
            size += f", {counted(len(part.contingencies), 'contingency', 'contingencies')}"
        if periods is not None and part.forecast is not None:
            size += f", {counted(len(part.forecast.times), 'period')}"
        options.say(f"  {area_site(area)}: {part.area_name(area)} ({size})")
    place = shlex.quote(str(out))
    options.say("", f"In containers:       cd {place} && docker compose up")
    options.say(f"As local processes:  tieline up --state {place}")
