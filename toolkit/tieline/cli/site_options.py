"""Options that the commands for kits and services share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tieline.cli.case_options import RampColumn
from tieline_core.text import escape_what_output_cannot_encode, printable

if TYPE_CHECKING:
    from tieline_grid.case import Case

DcModelName = Literal["matpower", "powermodels"]

Areas = Annotated[int | None, typer.Option(help="Cut the case into this many areas.")]
Partition = Annotated[Path | None, typer.Option(help="A CSV or JSON file with each bus's area, or `zone`.")]
# Text, since a Path would lose the difference between `all` and `./all`.
Contingencies = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|all",
        help="The outages to guard against: a table, a MATPOWER change table or a PSS/E .con file. "
        "`all` is every AC line and tie.",
    ),
]
Periods = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="A forecast: a table with a row for each period, or a MATPOWER change table. "
        "`example` is the example's day.",
    ),
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="The first period. By default the first row.")
]
Count = Annotated[int | None, typer.Option(help="How many periods. By default all from the start.")]
PeriodMinutes = Annotated[
    float | None, typer.Option(help="Their length, if the table only counts them. By default 60.")
]
DcModel = Annotated[DcModelName, typer.Option(help="How the case file is read.")]
Kit = Annotated[Path, typer.Option(envvar="TIELINE_KIT", help="The kit's directory.")]
PublishedPort = Annotated[int, typer.Option(min=1, max=65535, help="The coordinator's published port.")]


def say(*lines: str) -> None:
    escape_what_output_cannot_encode()
    for line in lines:
        typer.echo(printable(line))


def area_cases(
    source: str | None,
    areas: int | None,
    partition: Path | None,
    contingencies: str | None = None,
    periods: str | None = None,
    costs: Path | None = None,
    ramp_column: RampColumn = None,
    period_minutes: float | None = None,
) -> list["Case"]:
    from tieline.partition import assign_areas
    from tieline.partition.splitting import split_case
    from tieline.sources import is_example, load_case, with_example_day
    from tieline_grid.io.cases.period_fields import with_ramp_column

    case = with_ramp_column(load_case(source, costs), ramp_column)
    case = with_list(assign_areas(case, areas, partition), contingencies)
    case = with_table(case, periods, period_minutes)
    warn_about(case)
    return split_case(with_example_day(case, daily=True) if periods is None and is_example(source) else case)


def with_table(case: "Case", periods: str | None, period_minutes: float | None = None) -> "Case":
    from tieline.sources import with_periods

    return case if periods is None else with_periods(case, periods, period_minutes)


def with_list(case: "Case", contingencies: str | None) -> "Case":
    from tieline_grid.io.contingency_lists import with_contingencies

    return case if contingencies is None else with_contingencies(case, contingencies)


def warn_about(case: "Case") -> None:
    for warning in case.warnings:
        typer.echo(f"warning: {warning}", err=True)
