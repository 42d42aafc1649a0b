"""`tieline up`"""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options
from tieline_shared.errors import InputError, Problem


def up(
    case: Annotated[str | None, typer.Argument(help=f"{options.CASE_HELP} By default, the example.")] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The coordinator's port. By default 8000, or any if that is taken."
        ),
    ] = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: Annotated[
        options.DcModelName | None, typer.Option(help="How the case file is read. By default, matpower.")
    ] = None,
    contingencies: options.Contingencies = None,
    state: Annotated[
        Path | None, typer.Option(help="Keep kits, changes and results here. By default nothing is kept.")
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="Run once at the start, and print the result.")] = False,
    leave: Annotated[bool, typer.Option("--exit", help="Run once, print the result, and stop.")] = False,
) -> None:
    """Run the coordinator and every area as local processes, until interrupted."""
    from tieline.launch.up import check_same_case, holds_kits, run_up, usable_port
    from tieline_shared.grid.outage_lists import ALL

    port = usable_port(port)
    as_it_is = holds_kits(state) and (case, areas, partition) == (None, None, None)
    if as_it_is and contingencies not in (None, ALL):
        cause = (
            "already holds kits, and each area keeps its own list: change it with "
            "PUT /v1/data/contingencies. With `--contingencies all`, the first run applies those lists"
        )
        raise InputError(Problem(cause, str(state)))
    cases = [] if as_it_is else options.area_cases(case, areas, partition, contingencies)
    if state:
        check_same_case(state, cases, dc_model)
    code = run_up(
        cases,
        state,
        dc_model or "matpower",
        port,
        run=run or leave,
        secure=contingencies is not None,
        stay=not leave,
        say=typer.echo,
    )
    raise typer.Exit(code)
