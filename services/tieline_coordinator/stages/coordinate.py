"""One run as named steps, begun again without the areas that would stop it if its options allow that."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from tieline_coordinator.algorithms import METHODS
from tieline_coordinator.algorithms.cache import Cache, Ended, Recalled, RunKind, WarmStart, fingerprint_of
from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.algorithms.warm_start import shifted_start
from tieline_coordinator.boundary.consistency import Consistency, Sensitivities, Stacking
from tieline_coordinator.boundary.layout import Border
from tieline_coordinator.boundary.measured import measured_far_injections
from tieline_coordinator.boundary.tie_ends import HeldBoundary
from tieline_coordinator.client.area_clients import AreaClients, Waiting
from tieline_coordinator.client.journal import Journal
from tieline_coordinator.client.link import AreaLink
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import HeldArea, Outcome, Progress, Seconds, SensitivityUsed
from tieline_coordinator.settlement.assemble import conclude
from tieline_coordinator.stages.closing import close_run, holdings_after
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.stages.last_known_equivalent import LastKnownEquivalent
from tieline_coordinator.stages.opening import (
    Assignment,
    Disputed,
    Opening,
    ShorterHorizon,
    agreed_timetable,
    open_run,
)
from tieline_coordinator.stages.optimise import optimise
from tieline_coordinator.stages.progress import RoundBudget
from tieline_coordinator.stages.safeguards import (
    BeginAgain,
    billing_of,
    guarded_formulation,
    hold_the_implausible,
    keep_trouble_apart,
    other_method,
)
from tieline_coordinator.stages.screen import NoScreening, Screening, with_security_setup
from tieline_coordinator.stages.sensitivity import find_sensitivities
from tieline_core.errors import RunFailed
from tieline_core.linear import SingularNetwork
from tieline_core.phrases import counted
from tieline_protocol.base import AreasAtFault
from tieline_protocol.problem import ExternalEquivalent, Formulation

PREPARING_EXCHANGES = 2


class Completed(NamedTuple):
    """A run's outcome, and what it leaves for holding an area later."""

    outcome: Outcome
    holdings: Holdings
    """Empty unless it is an optimal dispatch."""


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
    """A study, to its outcome."""
    assignment = Assignment(run_id, options, options.formulation, on_progress or Assignment.report)
    waiting = Waiting(patience_s, on_waiting=on_waiting)
    return (await attempt(links, assignment, waiting, cache or Cache(), journal)).outcome


async def attempt(
    links: Sequence[AreaLink], assignment: Assignment, waiting: Waiting, cache: Cache, journal: Journal | None
) -> Completed:
    """Runs to an outcome, or raises `RunFailed`. Called again with the same journal, it resumes."""
    if not links:
        raise RunFailed("no area has joined this coordinator yet")
    last_known = {
        area: LastKnownEquivalent(
            assignment.absent[area].name,
            assignment.holdings[area].with_more_export(assignment.cuts.get(area, 0.0)),
            assignment.options.safeguards,
        )
        for area in assignment.held_areas
    }
    present = [link for link in links if link.area not in assignment.absent]
    clients = AreaClients([*present, *last_known.values()], assignment.run_id, journal, waiting)
    try:
        return await _run(clients, assignment, cache, last_known)
    except BaseException as error:
        await clients.abandon()
        if isinstance(error, SingularNetwork | np.linalg.LinAlgError):
            raise RunFailed(f"the areas' answers give no unique solution ({error})") from None
        raise


async def _run(
    clients: AreaClients, assignment: Assignment, cache: Cache, last_known: dict[int, LastKnownEquivalent]
) -> Completed:
    options, report = assignment.options, assignment.report
    kind, began = METHODS[options.method], time.perf_counter()

    opening = await open_run(clients, assignment)
    opened, border = opening.areas, Border(opening.areas, opening.reconciled.ties)
    hold_the_implausible(assignment, opening)
    formulation, terms = guarded_formulation(assignment, opened), opening.reconciled.terms
    fingerprint, agreed = fingerprint_of(opened, border, last_known), time.perf_counter()
    count = formulation.periods.count if formulation.periods else None
    clients.opening_exchanges = clients.exchanges
    timetable = agreed_timetable([area for area in opened if area.profile.area not in last_known], count)
    if timetable and assignment.is_for_another_time(timetable):
        assignment = replace(assignment, occasion=assignment.occasion.model_copy(update={"kind": "study"}))

    sort = RunKind(options.contingencies, count, scheduled=assignment.occasion.interval_start is not None)

    def start_after(end: Ended) -> WarmStart:
        return shifted_start(end, timetable if sort.scheduled else None, border.holding(last_known))

    sensitivity: SensitivityUsed = "reused"
    if (learned := cache.recall(fingerprint, len(opened), sort, clients.recorder, start_after)) is None:
        wanted = kind.sensitivity if options.sensitivity == "auto" else options.sensitivity
        wanted = "direct" if last_known else wanted
        sensitivity, found = await find_sensitivities(clients, border, wanted, report)
        learned = Recalled(found, None)
    cache.put(fingerprint, sort, learned.sensitivities)
    sensitivity_rounds, reduced = clients.exchanges - clients.opening_exchanges, time.perf_counter()

    budget = RoundBudget(clients, options.max_rounds or kind.most_rounds[options.contingencies], report)
    problem = _pose(clients, opening, border, learned.sensitivities, options, formulation, last_known)
    screening = NoScreening()
    earlier = learned.start if options.warm_start else None
    if options.contingencies and budget.allows(PREPARING_EXCHANGES):
        problem = await with_security_setup(problem, opened)
        screening = Screening(problem)
        problem = await screening.recall(problem, earlier.couplings if earlier else [])
    method = kind(problem)
    warm = earlier is not None and method.start_from(earlier)
    tolerance_mw = method.problem.tolerance_mw if kind.enforces_audit else options.tolerance_mw
    instead = other_method(assignment, method.problem)
    verdict = await optimise(method, screening, budget, tolerance_mw, options.savings, persists=not instead)
    if instead and verdict.status == "not_converged":
        raise instead
    keep_trouble_apart(assignment, border.names, terms, verdict)
    if verdict.status == "optimal" and (end := method.warm_start()):
        cache.put(fingerprint, sort, learned.sensitivities, Ended(end, timetable))
    rounds, solved = budget.used, time.perf_counter()

    verdict = verdict._replace(held=[assignment.absent[area] for area in sorted(assignment.absent)])
    billing = billing_of(assignment, terms, {area: each.dc_cut_mw for area, each in last_known.items()})
    conclusion = conclude(
        border.names,
        border.ties,
        verdict,
        formulation,
        tolerance_mw,
        rounds,
        timetable,
        billing,
    )
    holdings = await holdings_after(clients, assignment, opening, border, verdict, conclusion.ties)
    await close_run(clients, assignment, opening, verdict, conclusion)
    seconds = Seconds(sensitivity=reduced - agreed, opf=solved - reduced, total=time.perf_counter() - began)
    outcome = Outcome(
        **dict(conclusion),
        method=options.method,
        dc_model=border.profiles[0].dc_model,
        sensitivity=sensitivity,
        warm_start=warm,
        rounds=rounds,
        sensitivity_rounds=sensitivity_rounds,
        seconds=seconds,
        wire_bytes=clients.wire_bytes,
        notices=[finding.message for finding in opening.reconciled.findings],
    )
    return Completed(outcome, holdings)


def _pose(
    clients: AreaClients,
    opening: Opening,
    whole: Border,
    found: Sensitivities,
    options: RunOptions,
    formulation: Formulation,
    last_known: dict[int, LastKnownEquivalent],
) -> JointProblem:
    opened, border = opening.areas, whole.holding(last_known)
    externals, held, rows = [], [], np.full(whole.rows, True)
    powers = [area.power_scale for area in opened if area.power_scale] or [border.profiles[0].base_mva]
    power_scale = float(np.median(powers))
    measured = None if last_known else measured_far_injections(whole, opened, found.ptdf, power_scale)
    for place, (area, external) in enumerate(zip(whole.areas, found.external_equivalents, strict=True)):
        if absent := last_known.get(area.number):
            far = [whole.buses[end] for end in area.far]
            held.append(HeldBoundary(place, far, absent.equivalent, external, found.ptdf[area.rows]))
            rows[area.rows], external = False, np.zeros((0, 0))
        islands = border.islands[border.areas[place].far].tolist()
        terms = opening.reconciled.terms.agreed_for(
            area.number, formulation.period_count, bool(formulation.reserves)
        )
        far_injection = measured[area.rows] if measured is not None and area.lines else None
        externals.append(
            ExternalEquivalent(
                open_ties=area.open_ties,
                exterior=external,
                islands=islands,
                terms=terms,
                measured_far_injection=far_injection,
            )
        )
    prices = [area.price_scale for area in opened if area.price_scale] or [formulation.dearest or 1.0]
    consistency = Consistency(border, found.ptdf[rows] if held else found.ptdf)
    return JointProblem(
        clients,
        Stacking([consistency] * formulation.period_count),
        formulation,
        externals,
        # One member's absurd offers must not set the scale for all.
        price_scale=min(median_low(prices), formulation.offer_cap)
        if formulation.offer_cap
        else float(np.mean(prices)),
        power_scale=power_scale,
        tolerance_mw=options.tolerance_mw or METHODS[options.method].tolerance_mw,
        held=held,
        upgraded=all(area.labels for area in opened),
        ordered_shed_cost=options.shed_cost,
    )


async def see_through(
    links: Sequence[AreaLink], assignment: Assignment, waiting: Waiting, cache: Cache, journal: Journal | None
) -> Completed:
    """Each new try asks for less, or on other terms. It keeps no journal, so a restart begins it again."""
    notices: list[str] = []
    dispensable = [link.area for link in links if assignment.can_do_without(link.area)]
    waiting = waiting._replace(dispensable=dispensable)
    while True:
        try:
            completed = await attempt(links, assignment, waiting, cache, journal)
        except ShorterHorizon as shorter:
            horizon = assignment.formulation.periods
            fewer = {"periods": horizon and horizon.model_copy(update={"count": shorter.count})}
            assignment = replace(assignment, formulation=assignment.formulation.model_copy(update=fewer))
            notices = [f"It looks ahead only {counted(shorter.count, 'period')}, as a forecast ends there."]
        except BeginAgain as again:
            assignment, notices = again.assignment, [*notices, *again.notices]
        except AreasAtFault as fault:
            assignment = _without(fault, links, assignment)
            if waiting.on_waiting:
                for held in assignment.absent.values():
                    waiting.on_waiting(held.name, False)
        else:
            completed.outcome.notices += notices
            return completed
        if journal is not None:
            journal.truncate(0)
            journal = None


def _without(fault: AreasAtFault, links: Sequence[AreaLink], assignment: Assignment) -> Assignment:
    """Raises the fault again if holding cannot help."""
    absent, holdings = dict(assignment.absent), assignment.holdings
    at_fault = fault.changed if isinstance(fault, Disputed) else fault.causes.keys()
    if not (at_fault and all(map(assignment.can_do_without, at_fault))):
        raise fault
    for area, name in ((link.area, link.name) for link in links):
        if area in at_fault and area not in absent:
            since = holdings[area].run_id if area in holdings else None
            absent[area] = HeldArea(area=area, name=name, reason=fault.causes[area], run_id=since)
    if len(absent) in (len(links), len(assignment.absent)):
        causes = {area: each.reason for area, each in absent.items()} | dict(fault.causes)
        raise AreasAtFault("; ".join(dict.fromkeys(causes.values())), causes)
    return replace(assignment, absent=absent, cuts={})
