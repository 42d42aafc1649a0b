"""`tieline bench`."""

from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer
from typer import Argument, Option

from tieline_core.errors import InputError, TielineError

CENTRAL_SOLVERS = ("central", "highs")
MOST_INTERVALS = 4_000
DEFAULT_CONTINGENCY_COST = 2000.0  # as in tieline_protocol, which is too slow to load for --help


def bench(
    context: typer.Context,
    cases: Annotated[
        list[str] | None,
        Argument(
            help="Cases, or the sets paper (the default), small, spread, api, large, activsg and rts.",
            show_default=False,
        ),
    ] = None,
    methods: Annotated[
        str, Option("--methods", "--method", help="Any of admm, newton, paper and angle, with commas.")
    ] = "admm",
    areas: Annotated[int | None, Option(help="Instead of the paper's number of areas.")] = None,
    transport: Annotated[Literal["memory", "http"], Option()] = "memory",
    dc_model: Annotated[Literal["matpower", "powermodels"], Option()] = "powermodels",
    sensitivity: Annotated[Literal["auto", "admm", "direct"], Option()] = "auto",
    latency: Annotated[
        list[float] | None,
        Option(metavar="MS", min=0, max=60_000, help="Add this round-trip delay. May be repeated."),
    ] = None,
    max_rounds: Annotated[int | None, Option(min=1, max=1_000_000, help="A cap for each run.")] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", min=0.001, help="A cap for each run.")] = 600.0,
    highs: Annotated[bool, Option(help="Also solve centrally with HiGHS.")] = True,
    warm: Annotated[
        bool, Option("--warm", help="Also compare warm and cold runs after a load change.")
    ] = False,
    overhead: Annotated[
        bool,
        Option("--overhead", help="Only measure what HTTP adds to a round (case118_ieee by default)."),
    ] = False,
    contingencies: Annotated[str | None, Option(metavar="all|FILE", help="As for solve.")] = None,
    contingency_cost: Annotated[
        float, Option(metavar="PRICE", help="As for solve.")
    ] = DEFAULT_CONTINGENCY_COST,
    periods: Annotated[
        list[int] | None,
        Option(metavar="N", min=1, help="Look ahead this many periods. May be repeated."),
    ] = None,
    period_minutes: Annotated[float, Option(metavar="M", min=1, max=1440, help="The length of each.")] = 60.0,
    seed: Annotated[int, Option(min=0, help="Of the loads, wind, ramps, batteries and reserve zones.")] = 0,
    reserves: Annotated[
        bool, Option("--reserves", help="Enforce the case's reserve zones, or seeded ones if it has none.")
    ] = False,
    shed_cost: Annotated[float | None, Option(metavar="PRICE", help="As for solve.")] = None,
    safeguards: Annotated[bool, Option("--safeguards", help="As for solve.")] = False,
    losses: Annotated[bool, Option("--losses", help="As for solve.")] = False,
    corrections: Annotated[
        int | None,
        Option(
            metavar="N", min=0, max=100, help="Only dispatch on an AC power flow, and correct that N times."
        ),
    ] = None,
    pypsa: Annotated[
        bool | None,
        Option(help="With contingencies, also solve with PyPSA. By default, if it is installed."),
    ] = None,
    pypsa_memory: Annotated[
        float | None,
        Option(metavar="GB", min=0.001, help="A cap for PyPSA. By default, 80% of what is free."),
    ] = None,
    out: Annotated[Path, Option(help="Where the CSV and the plots go.")] = Path("bench-results"),
    rolling: Annotated[
        bool,
        Option("--rolling", help="Only play a day's schedule, beside cold runs (rts_gmlc_hour by default)."),
    ] = False,
    first: Annotated[
        int | None,
        Option(metavar="N", min=0, max=MOST_INTERVALS, help="With --rolling: skip N intervals."),
    ] = None,
    intervals: Annotated[
        int | None, Option(metavar="N", min=2, max=MOST_INTERVALS, help="With --rolling: play only N.")
    ] = None,
    cold_every: Annotated[
        int | None, Option(metavar="N", min=1, help="With --rolling: run only every Nth cold too.")
    ] = None,
    stores: Annotated[
        bool, Option("--stores", help="Only time requests with a month and a year in the stores.")
    ] = False,
) -> None:
    """Compare the methods with each other, with central solvers and with the paper."""
    from tieline_protocol import Method
    from tieline_protocol.periods import MOST_PERIODS, Horizon

    try:
        from threadpoolctl import threadpool_limits

        from tieline.bench import reports, runner, suite
    except ModuleNotFoundError as error:
        cure = "install Tieline with its `bench` extra"
        raise TielineError(f"tieline bench needs {error.name}: {cure}") from None
    if overhead + rolling + stores + warm > 1 and (rolling or stores):
        raise InputError("--rolling and --stores go neither together nor with --warm or --overhead")
    if not rolling and (first, intervals, cold_every) != (None, None, None):
        raise InputError("--first, --intervals and --cold-every need --rolling")
    if max(periods or [0]) > MOST_PERIODS:
        raise InputError(f"--periods: at most {MOST_PERIODS:,}")
    others = methods, transport, sensitivity, latency, max_rounds, pypsa
    if (rolling or stores) and others != ("admm", "memory", "auto", None, None, None):
        raise InputError(
            "--rolling and --stores run admm in memory, and take no --methods, --transport, "
            "--sensitivity, --latency, --max-rounds or --pypsa"
        )
    given = {field.name: context.params[field.name] for field in fields(runner.BenchOptions)}
    settings = replace(runner.BenchOptions(**given), methods=(), latency=latency or [0.0])
    if settings.changes_the_problem and (rolling or stores or overhead or pypsa):
        raise InputError(
            "--losses, --reserves, --shed-cost and --safeguards do not go with "
            "--rolling, --stores, --overhead or --pypsa"
        )
    is_more = rolling or stores or overhead or warm or periods or contingencies or reserves or shed_cost
    if corrections is not None and is_more:
        raise InputError("--corrections takes only cases, --methods, --areas and --dc-model")
    if safeguards and shed_cost is None:
        raise InputError("--safeguards needs --shed-cost")
    with threadpool_limits(1):
        if rolling:
            entries = suite.entries(cases or [suite.RTS_HOUR], areas, periods or ())
            reports.report_rolling(entries, settings, out, first or 0, intervals, cold_every or 1)
        elif stores:
            entry, *more = suite.entries(cases or ["example"], areas, periods or ())
            if more or entry.periods or contingencies:
                raise InputError("--stores takes one case, without periods or contingencies")
            reports.report_stores(entry.load(), out)
        elif corrections is not None:
            settings = replace(settings, methods=_methods(methods, ("admm", "newton")))
            reports.report_ac_loop(suite.entries(cases or ["paper"], areas), settings, corrections)
        elif overhead:
            reports.report_overhead(suite.entries(cases or ["case118_ieee"], areas), dc_model)
        else:
            chosen = _methods(methods, get_args(Method))
            entries = suite.entries(cases or ["paper"], areas, periods or ())
            ahead, secure = any(entry.periods for entry in entries), contingencies is not None
            if ahead and (warm or pypsa):
                raise InputError(f"{'--warm' if warm else '--pypsa'} does not go with periods")
            is_plain = not (ahead or settings.changes_the_problem)
            highs, pypsa = highs and is_plain and not secure, _with_pypsa(pypsa, secure and is_plain)
            for method in chosen:
                # So that a bad option is refused before the first run.
                settings.options(method, Horizon(count=1) if ahead else None)
            reports.report_methods(entries, replace(settings, methods=chosen, highs=highs, pypsa=pypsa), out)


def _methods(text: str, known: tuple[str, ...]) -> list[Any]:
    names = [name for name in dict.fromkeys(text.replace(",", " ").split()) if name not in CENTRAL_SOLVERS]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--methods: {unknown[0]!r} is not one of {', '.join(known)}")
    return names


def _with_pypsa(asked: bool | None, secure: bool) -> bool:
    installed = find_spec("pypsa") is not None
    if asked and not secure:
        raise InputError("--pypsa needs --contingencies")
    if asked and not installed:
        raise InputError("--pypsa needs PyPSA: install Tieline with its `pypsa` extra")
    return secure and installed and asked is not False
