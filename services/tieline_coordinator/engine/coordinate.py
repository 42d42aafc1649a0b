"""One run, as named steps."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from tieline_coordinator.engine.border.agreement import agreed_ties, agreed_timetable
from tieline_coordinator.engine.border.consistency import Consistency, Sensitivities
from tieline_coordinator.engine.border.layout import Border
from tieline_coordinator.engine.border.stacking import Stacking
from tieline_coordinator.engine.cache import Cache, Kind, Learned, fingerprint_of
from tieline_coordinator.engine.methods import METHODS
from tieline_coordinator.engine.methods.interface import JointProblem
from tieline_coordinator.engine.stages.guarding import with_guarding
from tieline_coordinator.engine.stages.optimise import optimise
from tieline_coordinator.engine.stages.screen import NoScreening, Screening
from tieline_coordinator.engine.stages.sensitivity import find_sensitivities
from tieline_coordinator.engine.stages.watch import Budget
from tieline_coordinator.engine.summary.assemble import conclude, securities_of
from tieline_coordinator.engine.summary.security import verdict_for
from tieline_coordinator.links.channel import Keep
from tieline_coordinator.links.journal import Journal
from tieline_coordinator.links.link import AreaLink
from tieline_coordinator.links.roundtable import Roundtable
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome, Progress, Seconds, SensitivityUsed
from tieline_shared.errors import RunFailed
from tieline_shared.linear import SingularNetwork
from tieline_shared.wire import Close, Done, Open, Opened
from tieline_shared.wire.problem import Surroundings

PREPARING_EXCHANGES = 2


async def coordinate(
    links: Sequence[AreaLink],
    options: RunOptions,
    *,
    run_id: str,
    cache: Cache | None = None,
    journal: Journal | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    patience_s: float = 60.0,
    on_waiting: Callable[[str, bool], None] | None = None,
) -> Outcome:
    """Runs to an outcome, or raises `RunFailed`. Called again with the same journal, it resumes."""
    if not links:
        raise RunFailed("no area has joined this coordinator yet")
    table = Roundtable(links, run_id, journal, patience_s, on_waiting)
    try:
        return await _run(table, options, cache or Cache(), on_progress or (lambda _progress: None))
    except BaseException as error:
        await table.abandon()
        if isinstance(error, SingularNetwork | np.linalg.LinAlgError):
            raise RunFailed(f"the areas' answers give no unique solution ({error})") from None
        raise


async def _run(
    table: Roundtable, options: RunOptions, cache: Cache, report: Callable[[Progress], None]
) -> Outcome:
    kind, began = METHODS[options.method], time.perf_counter()
    opened = await table.open(
        Open(
            method=options.method,
            dc_model=options.dc_model,
            needs=options.formulation.needs,
            periods=options.formulation.periods,
        )
    )
    border = Border(opened, agreed_ties([area.profile for area in opened], options.open_ties))
    fingerprint, agreed = fingerprint_of(opened, border), time.perf_counter()

    timetable, sort = agreed_timetable(opened, options.periods), Kind(options.contingencies, options.periods)

    sensitivity: SensitivityUsed = "reused"
    if (learned := cache.recall(fingerprint, len(opened), sort, table.recorder)) is None:
        wanted = kind.sensitivity if options.sensitivity == "auto" else options.sensitivity
        sensitivity, found = await find_sensitivities(table, border, wanted, report)
        learned = Learned(found)
    cache.put(fingerprint, learned)
    sensitivity_rounds, reduced = table.exchanges - 1, time.perf_counter()

    budget = Budget(table, options.max_rounds or kind.most_rounds[options.contingencies], report)
    problem, screening = _pose(table, opened, border, learned.sensitivities, options), NoScreening()
    earlier = learned.warm.get(sort) if options.warm_start else None
    if options.contingencies and budget.allows(PREPARING_EXCHANGES):
        problem = await with_guarding(problem, opened)
        screening = Screening(problem)
        problem = await screening.recall(problem, earlier.signals if earlier else [])
    method = kind(problem)
    warm = earlier is not None and method.start_from(earlier)
    tolerance_mw = method.problem.tolerance_mw if kind.enforces_audit else options.tolerance_mw
    verdict = await optimise(method, screening, budget, tolerance_mw, options.savings)
    if verdict.status == "optimal" and (end := method.warm_start()):
        learned.keep(sort, end)
    rounds, solved = budget.used, time.perf_counter()

    conclusion = conclude(
        border.names, border.ties, verdict, options.formulation, tolerance_mw, rounds, timetable
    )
    farewells = [verdict_for(area, border.ties, verdict, securities_of(conclusion)) for area in border.names]
    await table.exchange(
        [Close(status=verdict.status, security=each) for each in farewells], Done, Keep.NEVER
    )
    return Outcome(
        **dict(conclusion),
        method=options.method,
        dc_model=border.profiles[0].dc_model,
        sensitivity=sensitivity,
        warm_start=warm,
        rounds=rounds,
        sensitivity_rounds=sensitivity_rounds,
        seconds=Seconds(
            sensitivity=reduced - agreed, opf=solved - reduced, total=time.perf_counter() - began
        ),
        wire_bytes=table.wire_bytes,
    )


def _pose(
    table: Roundtable, opened: Sequence[Opened], border: Border, found: Sensitivities, options: RunOptions
) -> JointProblem:
    surroundings = [
        Surroundings(open_ties=area.open_ties, exterior=exterior, islands=border.islands[area.far].tolist())
        for area, exterior in zip(border.areas, found.exteriors, strict=True)
    ]
    prices = [area.price_scale for area in opened if area.price_scale] or [options.formulation.dearest or 1.0]
    powers = [area.power_scale for area in opened if area.power_scale] or [border.profiles[0].base_mva]
    return JointProblem(
        table,
        Stacking([Consistency(border, found.maps)] * (options.periods or 1)),
        options.formulation,
        surroundings,
        price_scale=float(np.mean(prices)),
        power_scale=float(np.median(powers)),
        tolerance_mw=options.tolerance_mw or METHODS[options.method].tolerance_mw,
    )
