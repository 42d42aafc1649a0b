"""Before the rounds of a run with contingencies: what each area must know to enforce its own list."""

from collections.abc import Sequence
from dataclasses import replace

from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.boundary.carrying import makeups
from tieline_coordinator.client.area_clients import Keep
from tieline_core.errors import RunFailed
from tieline_protocol import Opened
from tieline_protocol.periods import as_one
from tieline_protocol.screening import AskParticipation, Participation
from tieline_protocol.security import DistributedSlack, OutageProfile, SecuritySetup


async def with_guarding(problem: JointProblem, opened: Sequence[Opened]) -> JointProblem:
    border, profiles = problem.border, dict[int, OutageProfile]()
    for area in opened:
        if area.outages is None:
            raise RunFailed(f"{area.profile.name} opened the run without its contingencies")
        profiles[area.profile.area] = area.outages
    speakers, ratings = {}, {}
    for tie in (tie for tie in border.ties if not tie.is_dc):
        owners = [number for number in (tie.from_area, tie.to_area) if number in profiles]
        if listers := [number for number in owners if tie.id in profiles[number].tie_outages]:
            speakers[tie.id] = listers[0]
        if given := [rating for number in owners if (rating := profiles[number].emergency_mw.get(tie.id))]:
            ratings[tie.id] = min(given)
    needed = any(profile.loses_supply for profile in profiles.values())
    found: Sequence[Sequence[DistributedSlack | None]] = (
        await _muster(problem) if needed else [[None] * len(opened)] * len(problem.stack.periods)
    )
    surroundings = []
    for i, area in enumerate(opened):
        ties = [tie.id for tie in area.profile.ties]
        guarding = SecuritySetup(
            regions=border.regions(i).tolist(),
            tie_outages=[tie for tie in ties if tie in speakers],
            speaks_for=[tie for tie in ties if speakers.get(tie) == area.profile.area],
            emergency_mw={tie: ratings[tie] for tie in ties if tie in ratings},
            names=border.names,
            tolerance_mw=problem.tolerance_mw,
            makeup=None,
        )
        guarding = as_one([guarding.model_copy(update={"makeup": period[i]}) for period in found])
        surroundings.append(problem.surroundings[i].model_copy(update={"guarding": guarding}))
    return replace(problem, surroundings=surroundings)


async def _muster(problem: JointProblem) -> list[list[DistributedSlack]]:
    """By period, and then by area."""
    table, areas = problem.table, problem.border.areas
    replies = await table.exchange(
        [AskParticipation(open_ties=area.open_ties) for area in areas], Participation, Keep.NEVER
    )
    by_period = problem.by_period(replies)
    for period in by_period:
        table.joined([reply.capacity for reply in period], [len(area.own) for area in areas])
    return [makeups(problem.border, problem.consistency.maps, period) for period in by_period]
