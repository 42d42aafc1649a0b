"""The commands that run and keep sites: `split`, `deploy`, `up`, `serve` and `state`."""

import asyncio
import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from tieline.cli import options
from tieline.cli.options import say
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted

_PRICES = "shed_cost", "offer_cap", "offer_floor", "reserve_cost"
_RUN_FLAGS = *_PRICES, "losses", "safeguards", "reserves", "sufficiency", "assistance_surcharge"


def split(
    case: Annotated[str, Argument(help=options.CASE_HELP)],
    out: Annotated[Path, Option(help="Where to write. Nothing in it is overwritten.")],
    costs: options.Costs = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: options.DcModel = "matpower",
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    ramp_column: options.RampColumn = None,
    port: options.PublishedPort = 8000,
) -> None:
    """Write a kit for each site, and a compose.yaml that runs them all."""
    from tieline.cli.loading import area_cases
    from tieline.deployment import write_deployment
    from tieline.kits.making import write_beside, write_kits
    from tieline_grid.columns import BUS_AREA
    from tieline_service.kit import area_site

    cases = area_cases(case, areas, partition, contingencies, periods, costs, ramp_column)

    def fill(directory: Path) -> None:
        write_kits(cases, directory, dc_model)
        write_deployment(directory, port=port)

    write_beside(out, fill)
    say(f"Wrote a kit for the coordinator and for each of {len(cases)} area(s) in {out}:")
    for part in cases:
        area = part.own_area or 0
        size = f"{(part.bus[:, BUS_AREA] == area).sum()} buses, {len(part.gen)} generators"
        if part.contingencies is not None:
            size += f", {counted(len(part.contingencies), 'contingency', 'contingencies')}"
        if periods is not None and part.forecast is not None:
            size += f", {counted(len(part.forecast.times), 'period')}"
        say(f"  {area_site(area)}: {part.area_name(area)} ({size})")
    place = shlex.quote(str(out))
    say("", f"In containers:       cd {place} && docker compose up")
    say(f"As local processes:  tieline up --state {place}")


def up(
    context: typer.Context,
    case: Annotated[str | None, Argument(help=f"{options.CASE_HELP} By default, the example.")] = None,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, help="The coordinator's port. By default 8000, or any if that is taken."),
    ] = None,
    costs: options.Costs = None,
    areas: options.Areas = None,
    partition: options.Partition = None,
    dc_model: Annotated[
        options.DcModelName | None, Option(help="How the case file is read. By default, matpower.")
    ] = None,
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    start: options.Start = None,
    count: options.Count = None,
    period_minutes: options.PeriodMinutes = None,
    ramp_column: options.RampColumn = None,
    state: Annotated[
        Path | None, Option(help="Keep kits, changes and results here. By default nothing is kept.")
    ] = None,
    run: Annotated[bool, Option("--run", help="Run once at the start, and print the result.")] = False,
    leave: Annotated[bool, Option("--exit", help="Run once, print the result, and stop.")] = False,
    play: Annotated[
        bool,
        Option("--play", help="Play the forecast, by default the example's day, on a quickened clock."),
    ] = False,
    every_seconds: Annotated[
        int | None,
        Option(min=1, max=86_400, help="With --play, the time for each period. By default 4."),
    ] = None,
    losses: options.Losses = None,
    shed_cost: options.ShedCost = None,
    safeguards: Annotated[
        bool | None,
        Option(help="Own load first, and capped offers and bills. On by default with --play."),
    ] = None,
    offer_cap: options.OfferCap = None,
    offer_floor: options.OfferFloor = None,
    reserves: options.Reserves = None,
    reserve_cost: options.ReserveCost = None,
    sufficiency: options.Sufficiency = None,
    assistance_surcharge: options.AssistanceSurcharge = None,
) -> None:
    """Run the coordinator and every area as local processes, until interrupted."""
    from tieline.cli.loading import area_cases
    from tieline.launch.local import local_deployment
    from tieline.launch.up import (
        EVERY_SECONDS,
        EXAMPLE_PRICES,
        check_same_case,
        operate,
        replay_of,
        usable_port,
    )
    from tieline.sources import is_example
    from tieline_coordinator.options import RunOptions
    from tieline_core.stored import checked
    from tieline_grid.io.contingency_lists import ALL
    from tieline_grid.periods import horizon_of
    from tieline_service.kit import COORDINATOR_SITE, KIT_FILE

    port = usable_port(port)
    if play and run:
        raise InputError("--play and --run do not go together")
    if every_seconds and not play:
        raise InputError("--every-seconds needs --play")
    given = {name: context.params[name] for name in _RUN_FLAGS if context.params[name] is not None}
    checked(RunOptions, **given)
    if given and not (play or run or leave):
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --play, --run or --exit")
    has_kits = state is not None and (state / COORDINATOR_SITE / KIT_FILE).exists()
    as_it_is = has_kits and (case, areas, partition, costs, ramp_column) == (None,) * 5
    kept_by_the_sites = {
        ": replay their forecasts from the dashboard, or with PUT /v1/schedule": play,
        ", and each area keeps its own list: change it with PUT /v1/data/contingencies. "
        "With `--contingencies all`, the first run applies those lists": contingencies not in (None, ALL),
        ", and each area keeps its own forecast: change it with PUT /v1/data/periods": periods is not None,
    }
    for advice, asked in kept_by_the_sites.items():
        if as_it_is and asked:
            raise InputError(Problem(f"already holds kits{advice}", str(state)))
    if (start, count, period_minutes) != (None, None, None) and not (play or (periods and (run or leave))):
        needed = "--play, or --periods with --run or --exit"
        raise InputError(f"--start, --count and --period-minutes need {needed}")
    chosen = case, areas, partition, contingencies, periods, costs, ramp_column, period_minutes
    cases = [] if as_it_is else area_cases(*chosen)
    if state:
        check_same_case(state, cases, dc_model, forecasts=periods is not None)
    first_run = given | ({} if contingencies is None else {"contingencies": True})
    replay = None
    if play or (periods is not None and (run or leave)):
        horizon = horizon_of(max(cases, key=lambda part: len(part.bus)), start, count, period_minutes)
        first_run |= {"periods": horizon.count, "period_minutes": horizon.minutes, "start": horizon.start}
        secure = contingencies is not None or is_example(case)
        # Another case may be in any currency.
        prices = EXAMPLE_PRICES if is_example(case) and given.keys().isdisjoint(_PRICES) else {}
        replay = replay_of(horizon, every_seconds or EVERY_SECONDS, secure, prices | given) if play else None
    sites = local_deployment(cases, state, dc_model or "matpower", port)
    at_once = first_run if (run or leave) and not play else None
    raise typer.Exit(asyncio.run(operate(sites, at_once, replay, stay=not leave)))


def serve(
    context: typer.Context,
    role: Annotated[Literal["area", "coordinator"], Argument(help="Which service.")],
    kit: Annotated[Path | None, Option(help="The kit's directory. By default, this one.")] = None,
    state: Annotated[Path | None, Option(help="Where it writes. By default, `state` in the kit.")] = None,
    host: Annotated[str | None, Option(help="The address of the API and page. By default 127.0.0.1.")] = None,
    port: Annotated[
        int | None, Option(help="The port of the API and page. By default 8000, or 8001 for an area.")
    ] = None,
    tls: Annotated[
        Literal["auto", "on", "off"] | None,
        Option(help="HTTPS for the API and page. By default it is on, except on loopback."),
    ] = None,
    rounds_host: Annotated[
        str | None, Option(help="Where an area listens for its coordinator. By default 0.0.0.0.")
    ] = None,
    rounds_port: Annotated[int | None, Option(help="The port for that. By default 8443.")] = None,
    show_link: Annotated[bool, Option("--show-link", help="Log the page's link with its token.")] = False,
    first_run: Annotated[
        bool,
        Option("--first-run", help="Have a coordinator with no history run once, and log the result."),
    ] = False,
) -> None:
    """Run one service from its kit. Each option can also be set as TIELINE_ and its name in capitals."""
    from tieline.launch.serve import serve as run_service
    from tieline_service.kit_settings import read_settings

    # A flag that is not given leaves the environment's setting as it is.
    given = {name: value for name, value in context.params.items() if name != "role" and value is not False}
    run_service(role, read_settings(**given))


def deploy(
    directory: Annotated[Path, Argument(help="A folder that holds one kit or more, each a folder.")],
    image: Annotated[
        str | None, Option(help="Run this image from a registry, instead of building one.")
    ] = None,
    port: options.PublishedPort = 8000,
) -> None:
    """Write compose files and Kubernetes manifests for existing kits.

    `tieline split` does this itself. Use it for a kit made with `tieline kit`, and after a rotation, an
    upgrade or a change of the kits' owner. It replaces the files that it wrote before.
    """
    from tieline.deployment import write_deployment

    write_deployment(directory, image=image, port=port)
    say(f"Wrote compose files, kubernetes/ and image/ in {directory}")


state_app = options.command_group("Back up and restore what one site has stored.")

State = Annotated[
    Path | None,
    Option(
        metavar="DIR", envvar="TIELINE_STATE", help="The state directory. By default, `state` in the kit."
    ),
]
Kit = Annotated[
    Path | None,
    Option(metavar="DIR", envvar="TIELINE_KIT", help="The kit's directory. By default, this one."),
]
AFTERWARDS = {
    "coordinator": "Runs since then are forgotten, and the dispatch is stale until the next one. It will "
    "take the intervals since then back from the areas. Its schedule is the backup's, unless that has "
    "been stopped since: if it was changed, set it again.",
    "area": "Its data and forecast are as they were then: send any later changes again, and then "
    "confirm the data on its page. Its statement will catch up from the coordinator.",
}


@state_app.command()
def backup(
    out: Annotated[str, Argument(help="A new file, a folder to put one in, or - for the output.")],
    state: State = None,
    kit: Kit = None,
    replace: Annotated[bool, Option("--replace", help="Write over a file of that name.")] = False,
) -> None:
    """Copy a site's state to one file, and check the copy. The service may be running."""
    from tieline.launch.backups import STREAM, back_up, find_site, site_in_words

    manifest, where = back_up(find_site(state, kit), out, replace=replace)
    done = f"Backed up {site_in_words(manifest.role, manifest.area)} to {where}. The kit is not in it."
    say(done, err=out == STREAM)


@state_app.command()
def restore(
    backup: Annotated[str, Argument(help="What `tieline state backup` wrote, or - for the input.")],
    state: State = None,
    kit: Kit = None,
) -> None:
    """Check a backup and put it in place, keeping what it displaces. Stop the service first."""
    from tieline.launch import backups
    from tieline_core.clock import in_words

    manifest, displaced = backups.restore(site := backups.find_site(state, kit), backup)
    whose, when = backups.site_in_words(manifest.role, manifest.area), in_words(manifest.made_at.timestamp())
    say(f"Restored {whose} in {site.state}, as of {when}.", AFTERWARDS[manifest.role])
    if displaced:
        say(f"What was there is now in {displaced}. Delete that when you no longer need it.")
