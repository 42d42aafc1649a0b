"""A run that goes on without the areas that would stop it, if its options allow that."""

from collections.abc import Sequence
from dataclasses import replace

from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.journal import Journal
from tieline_coordinator.client.link import AreaLink, AreasAtFault
from tieline_coordinator.outcome import HeldArea
from tieline_coordinator.stages.assignment import Assignment
from tieline_coordinator.stages.coordinate import Completed, attempt
from tieline_coordinator.stages.opening import Disputed, ShorterHorizon
from tieline_core.phrases import counted


async def see_through(
    links: Sequence[AreaLink], assignment: Assignment, waiting: Waiting, cache: Cache, journal: Journal | None
) -> Completed:
    """Each new try has fewer areas or fewer periods. It keeps no journal, so a restart begins it again."""
    notices = []
    waiting = waiting._replace(
        dispensable=[link.area for link in links if assignment.can_do_without(link.area)]
    )
    while True:
        try:
            completed = await attempt(links, assignment, waiting, cache, journal)
        except ShorterHorizon as shorter:
            horizon = assignment.formulation.periods
            fewer = {"periods": horizon and horizon.model_copy(update={"count": shorter.count})}
            assignment = replace(assignment, formulation=assignment.formulation.model_copy(update=fewer))
            notices = [f"It looks ahead only {counted(shorter.count, 'period')}, as a forecast ends there."]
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
    for link in (link for link in links if link.area in at_fault and link.area not in absent):
        since = holdings[link.area].run_id if link.area in holdings else None
        absent[link.area] = HeldArea(
            area=link.area, name=link.name, reason=fault.causes[link.area], run_id=since
        )
    if len(absent) in (len(links), len(assignment.absent)):
        causes = {area: each.reason for area, each in absent.items()} | dict(fault.causes)
        raise AreasAtFault("; ".join(dict.fromkeys(causes.values())), causes)
    return replace(assignment, absent=absent)
