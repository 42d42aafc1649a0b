"""`tieline up`"""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options
from tieline.cli.case_options import CASE_HELP, Costs, RampColumn
from tieline_core.errors import InputError, Problem


def up(
    case: Annotated[str | None, typer.Argument(help=f"{CASE_HELP} By default, the example.")] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The coordinator's port. By default 8000, or any if that is taken."
        ),
    ] = None,
    costs: Costs = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: Annotated[
        options.DcModelName | None, typer.Option(help="How the case file is read. By default, matpower.")
    ] = None,
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    start: options.Start = None,
    count: options.Count = None,
    period_minutes: options.PeriodMinutes = None,
    ramp_column: RampColumn = None,
    state: Annotated[
        Path | None, typer.Option(help="Keep kits, changes and results here. By default nothing is kept.")
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="Run once at the start, and print the result.")] = False,
    leave: Annotated[bool, typer.Option("--exit", help="Run once, print the result, and stop.")] = False,
    play: Annotated[
        bool,
        typer.Option("--play", help="Play the forecast, by default the example's day, on a quickened clock."),
    ] = False,
    every_seconds: Annotated[
        int | None,
        typer.Option(min=1, max=86_400, help="With --play, the time for each period. By default 4."),
    ] = None,
) -> None:
    """Run the coordinator and every area as local processes, until interrupted."""
    from tieline.launch.play import EVERY_SECONDS, replay_of
    from tieline.launch.up import check_same_case, holds_kits, run_up, usable_port
    from tieline.sources import is_example
    from tieline_grid.io.contingency_lists import ALL
    from tieline_grid.periods import horizon_of

    port = usable_port(port)
    if play and run:
        raise InputError("--play and --run do not go together")
    if every_seconds and not play:
        raise InputError("--every-seconds needs --play")
    as_it_is = holds_kits(state) and (case, areas, partition, costs, ramp_column) == (None,) * 5
    if play and as_it_is:
        cause = "already holds kits: replay their forecasts from the dashboard, or with PUT /v1/schedule"
        raise InputError(Problem(cause, str(state)))
    if as_it_is and contingencies not in (None, ALL):
        cause = (
            "already holds kits, and each area keeps its own list: change it with "
            "PUT /v1/data/contingencies. With `--contingencies all`, the first run applies those lists"
        )
        raise InputError(Problem(cause, str(state)))
    if as_it_is and periods is not None:
        cause = (
            "already holds kits, and each area keeps its own forecast: change it with PUT /v1/data/periods"
        )
        raise InputError(Problem(cause, str(state)))
    if (start, count, period_minutes) != (None, None, None) and not (play or (periods and (run or leave))):
        raise InputError(
            "--start, --count and --period-minutes need --play, or --periods with --run or --exit"
        )
    chosen = case, areas, partition, contingencies, periods, costs, ramp_column, period_minutes
    cases = [] if as_it_is else options.area_cases(*chosen)
    if state:
        check_same_case(state, cases, dc_model, forecasts=periods is not None)
    first_run: dict[str, object] = {} if contingencies is None else {"contingencies": True}
    replay = None
    if play or (periods is not None and (run or leave)):
        horizon = horizon_of(max(cases, key=lambda part: len(part.bus)), start, count, period_minutes)
        first_run |= {"periods": horizon.count, "period_minutes": horizon.minutes, "start": horizon.start}
        secure = contingencies is not None or is_example(case)
        replay = replay_of(horizon, every_seconds or EVERY_SECONDS, secure) if play else None
    code = run_up(
        cases,
        state,
        dc_model or "matpower",
        port,
        first_run=first_run if (run or leave) and not play else None,
        replay=replay,
        stay=not leave,
        say=lambda text: options.say(*text.split("\n")),
    )
    raise typer.Exit(code)
