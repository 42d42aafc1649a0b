"""`tieline bench`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal, cast, get_args

import typer

from tieline_core.errors import InputError, TielineError
from tieline_protocol.constraint_report import DEFAULT_CONTINGENCY_COST

CENTRAL_SOLVERS = ("central", "highs")
MOST_INTERVALS = 4_000


def bench(
    cases: Annotated[
        list[str] | None,
        typer.Argument(
            help="Cases, or the sets paper (the default), small, spread, api, large, activsg and rts.",
            show_default=False,
        ),
    ] = None,
    methods: Annotated[
        str, typer.Option("--methods", "--method", help="Any of admm, newton, paper and angle, with commas.")
    ] = "admm",
    areas: Annotated[int | None, typer.Option(help="Instead of the paper's number of areas.")] = None,
    transport: Annotated[Literal["memory", "http"], typer.Option()] = "memory",
    dc_model: Annotated[Literal["matpower", "powermodels"], typer.Option()] = "powermodels",
    sensitivity: Annotated[Literal["auto", "admm", "direct"], typer.Option()] = "auto",
    latency: Annotated[
        list[float] | None,
        typer.Option(metavar="MS", min=0, max=60_000, help="Add this round-trip delay. May be repeated."),
    ] = None,
    max_rounds: Annotated[int | None, typer.Option(min=1, max=1_000_000, help="A cap for each run.")] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.001, help="A cap for each run.")
    ] = 600.0,
    highs: Annotated[bool, typer.Option(help="Also solve centrally with HiGHS.")] = True,
    warm: Annotated[
        bool, typer.Option("--warm", help="Also compare warm and cold runs after a load change.")
    ] = False,
    overhead: Annotated[
        bool,
        typer.Option("--overhead", help="Only measure what HTTP adds to a round (case118_ieee by default)."),
    ] = False,
    contingencies: Annotated[str | None, typer.Option(metavar="all|FILE", help="As for solve.")] = None,
    contingency_cost: Annotated[
        float, typer.Option(metavar="PRICE", help="As for solve.")
    ] = DEFAULT_CONTINGENCY_COST,
    periods: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=1, help="Look ahead this many periods. May be repeated."),
    ] = None,
    period_minutes: Annotated[
        float, typer.Option(metavar="M", min=1, max=1440, help="The length of each.")
    ] = 60.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the loads, wind, ramps and batteries.")] = 0,
    pypsa: Annotated[
        bool | None,
        typer.Option(help="With contingencies, also solve with PyPSA. By default, if it is installed."),
    ] = None,
    pypsa_memory: Annotated[
        float | None,
        typer.Option(metavar="GB", min=0.001, help="A cap for PyPSA. By default, 80% of what is free."),
    ] = None,
    out: Annotated[Path, typer.Option(help="Where the CSV and the plots go.")] = Path("bench-results"),
    rolling: Annotated[
        bool,
        typer.Option(
            "--rolling", help="Only play a day's schedule, beside cold runs (rts_gmlc_hour by default)."
        ),
    ] = False,
    first: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=MOST_INTERVALS, help="With --rolling: skip N intervals."),
    ] = None,
    intervals: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=MOST_INTERVALS, help="With --rolling: play only N.")
    ] = None,
    cold_every: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="With --rolling: run only every Nth cold too.")
    ] = None,
    stores: Annotated[
        bool, typer.Option("--stores", help="Only time requests with a month and a year in the stores.")
    ] = False,
) -> None:
    """Compare the methods with each other, with central solvers and with the paper."""
    from tieline_protocol import Method
    from tieline_protocol.periods import MOST_PERIODS, Horizon

    try:
        from tieline.bench import on_the_clock, runner, suite, sweep
        from tieline.bench.rolling import Play
    except ModuleNotFoundError as error:
        raise TielineError(
            f"tieline bench needs {error.name}: install Tieline with its `bench` extra"
        ) from None
    if overhead + rolling + stores + warm > 1 and (rolling or stores):
        raise InputError("--rolling and --stores go neither together nor with --warm or --overhead")
    if not rolling and (first, intervals, cold_every) != (None, None, None):
        raise InputError("--first, --intervals and --cold-every need --rolling")
    if max(periods or [0]) > MOST_PERIODS:
        raise InputError(f"--periods: at most {MOST_PERIODS:,}")
    if rolling or stores:
        others = methods, transport, sensitivity, latency, max_rounds, pypsa
        if others != ("admm", "memory", "auto", None, None, None):
            raise InputError(
                "--rolling and --stores run admm in memory, and take no --methods, --transport, "
                "--sensitivity, --latency, --max-rounds or --pypsa"
            )
    if rolling:
        timing = first or 0, intervals, cold_every or 1, period_minutes
        play = Play(*timing, seed, dc_model, contingencies, contingency_cost)
        on_the_clock.report_rolling(suite.entries(cases or [suite.RTS_HOUR], areas, periods or ()), play, out)
        return
    if stores:
        entry, *more = suite.entries(cases or ["example"], areas, periods or ())
        if more or entry.periods or contingencies:
            raise InputError("--stores takes one case, without periods or contingencies")
        on_the_clock.report_stores(entry, out)
        return
    if overhead:
        sweep.report_overhead(suite.entries(cases or ["case118_ieee"], areas), dc_model)
        return
    names = [name for name in dict.fromkeys(methods.replace(",", " ").split()) if name not in CENTRAL_SOLVERS]
    if unknown := [name for name in names if name not in get_args(Method)]:
        raise InputError(f"--methods: {unknown[0]!r} is not one of {', '.join(get_args(Method))}")
    entries = suite.entries(cases or ["paper"], areas, periods or ())
    ahead = any(entry.periods for entry in entries)
    if ahead and (warm or pypsa):
        raise InputError(f"{'--warm' if warm else '--pypsa'} does not go with periods")
    settings = runner.Settings(
        methods=cast(tuple[Method, ...], tuple(names)),
        transport=transport,
        dc_model=dc_model,
        sensitivity=sensitivity,
        latencies_ms=tuple(latency or [0.0]),
        max_rounds=max_rounds,
        time_limit_s=time_limit,
        highs=highs and contingencies is None and not ahead,
        warm=warm,
        contingencies=contingencies,
        contingency_cost=contingency_cost,
        pypsa=_with_pypsa(pypsa, contingencies is not None and not ahead),
        pypsa_memory_gb=pypsa_memory,
        period_minutes=period_minutes,
        seed=seed,
    )
    for method in settings.methods:
        # So that a bad option is refused before the first run.
        settings.options(method, Horizon(count=1) if ahead else None)
    sweep.run_benchmark(entries, settings, out)


def _with_pypsa(asked: bool | None, secure: bool) -> bool:
    installed = find_spec("pypsa") is not None
    if asked and not secure:
        raise InputError("--pypsa needs --contingencies")
    if asked and not installed:
        raise InputError("--pypsa needs PyPSA: install Tieline with its `pypsa` extra")
    return secure and installed and asked is not False
