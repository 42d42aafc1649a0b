"""Options that the commands for kits and services share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tieline_shared.text import printable

if TYPE_CHECKING:
    from tieline_shared.grid.case import Case

DcModelName = Literal["matpower", "powermodels"]

CASE_HELP = "A MATPOWER file, a PGLib name, or `example`."
Areas = Annotated[int | None, typer.Option(help="Cut the case into this many areas.")]
Partition = Annotated[Path | None, typer.Option(help="A CSV or JSON file that gives each bus's area.")]
# Text, since a Path would lose the difference between `all` and `./all`.
Contingencies = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|all",
        help="The outages to guard against: a table, a MATPOWER change table or a PSS/E .con file. "
        "`all` is every AC line and tie.",
    ),
]
DcModel = Annotated[DcModelName, typer.Option(help="How the case file is read.")]
Kit = Annotated[Path, typer.Option(envvar="TIELINE_KIT", help="The kit's directory.")]
PublishedPort = Annotated[int, typer.Option(min=1, max=65535, help="The coordinator's published port.")]


def say(*lines: str) -> None:
    for line in lines:
        typer.echo(printable(line))


def area_cases(
    source: str | None, areas: int | None, partition: Path | None, contingencies: str | None = None
) -> list["Case"]:
    from tieline.partition import assign_areas
    from tieline.partition.splitting import split_case
    from tieline.sources import load_case

    case = with_list(assign_areas(load_case(source), areas, partition), contingencies)
    warn_about(case)
    return split_case(case)


def with_list(case: "Case", contingencies: str | None) -> "Case":
    from tieline_shared.grid.outage_lists import with_contingencies

    return case if contingencies is None else with_contingencies(case, contingencies)


def warn_about(case: "Case") -> None:
    for warning in case.warnings:
        typer.echo(f"warning: {warning}", err=True)
