"""Opening a run: each area pins its data, and is told where the agreed ties differ from its own account."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tieline_coordinator.boundary.reconciliation.reconcile import Reconciliation
from tieline_coordinator.boundary.reconciliation.terms import Party
from tieline_coordinator.client.area_clients import AreaClients, Keep
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import HeldArea, Progress
from tieline_coordinator.stages.holding import Holdings
from tieline_core.errors import RunFailed
from tieline_core.phrases import MOST_LISTED, counted
from tieline_core.times import same_moment
from tieline_protocol import PROTOCOL, Open, Opened
from tieline_protocol.base import AreasAtFault
from tieline_protocol.periods import Timetable
from tieline_protocol.problem import Formulation
from tieline_protocol.settlement import RunMetadata

STUDY = RunMetadata(kind="study", number=None, interval_start=None, held=[])


@dataclass(frozen=True)
class Assignment:
    """A run's options, with what is known of the group when it starts."""

    run_id: str
    options: RunOptions
    formulation: Formulation
    """That of the options, moved on to its interval if the run is scheduled."""
    report: Callable[[Progress], None] = lambda _progress: None
    occasion: RunMetadata = STUDY
    holdings: Holdings = field(default_factory=dict)
    """Of the dispatch in force."""
    absent: Mapping[int, HeldArea] = field(default_factory=dict)
    """The areas that take no part. Those with a holding have a stand-in."""
    cuts: Mapping[int, float] = field(default_factory=dict)
    """The MW added to held areas' net exports, because the others could not keep them up."""
    is_for_another_time: Callable[[Timetable], bool] = lambda _timetable: False
    """Asked once the areas have said what the periods are. If so, the run goes on as a study."""

    def can_do_without(self, area: int) -> bool:
        """A newcomer stops no run, since the dispatch in force does without it too."""
        return self.options.hold_absent or (bool(self.holdings) and area not in self.holdings)

    @property
    def held_areas(self) -> frozenset[int]:
        return frozenset(self.absent.keys() & self.holdings.keys())


class Opening(NamedTuple):
    """What the areas said when a run opened, before and after their ties were reconciled."""

    accounts: list[Opened]
    """Each area's own."""
    reconciled: Reconciliation
    areas: list[Opened]
    """The same, with the reconciled tie lines."""


class Disputed(AreasAtFault):
    """Members describe a tie too differently. `changed` have altered theirs since the last dispatch."""

    def __init__(self, reconciled: Reconciliation, changed: Sequence[int]) -> None:
        stopping = [finding for finding in reconciled.findings if finding.stops_runs]

        def about(area: int | None) -> str:
            said = [each.message for each in stopping if area is None or area in each.areas]
            more = len(said) - MOST_LISTED
            rest = [f"GET /v1/ties lists {counted(more, 'more mismatch', 'more mismatches')}."] * (more > 0)
            return " ".join([*said[:MOST_LISTED], *rest])

        super().__init__(about(None), {area: about(area) for each in stopping for area in each.areas})
        self.changed = changed


class ShorterHorizon(Exception):
    """Some forecast ends before the periods that a scheduled run asked for."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count


async def open_run(clients: AreaClients, assignment: Assignment) -> Opening:
    options, formulation = assignment.options, assignment.formulation
    request = Open(
        method=options.method, dc_model=options.dc_model, needs=formulation.needs, periods=formulation.periods
    )
    accounts = await clients.open(request)
    _check_members(accounts, assignment)
    reconciled = _reconciled(accounts, assignment)
    agreements = [reconciled.agreement_for(account.profile.area) for account in accounts]
    replies = accounts
    if any(agreements):
        again = [request.model_copy(update={"agreement": agreement}) for agreement in agreements]
        replies = clients.as_enrolled(await clients.exchange(again, Opened, Keep.NEVER))
    return Opening(
        accounts, reconciled, [_under(reconciled, reply, bool(formulation.reserves)) for reply in replies]
    )


def _check_members(accounts: Sequence[Opened], assignment: Assignment) -> None:
    seen: dict[int, str] = {}
    for profile in (account.profile for account in accounts):
        if profile.protocol != PROTOCOL:
            raise AreasAtFault.of(
                profile.area, profile.name, f"speaks protocol version {profile.protocol}, not {PROTOCOL}"
            )
        if profile.area in seen:
            raise RunFailed(f"{seen[profile.area]} and {profile.name} both claim to be area {profile.area}")
        seen[profile.area] = profile.name
    if assignment.options.method == "angle" and len({account.profile.base_mva for account in accounts}) > 1:
        raise RunFailed("the baseline angle needs every area on one baseMVA: use admm or newton")
    horizon = assignment.formulation.periods
    covered = min((len(account.timetable.times) for account in accounts if account.timetable), default=0)
    if horizon and horizon.rolling and 0 < covered < horizon.count:
        raise ShorterHorizon(covered)


def _reconciled(accounts: Sequence[Opened], assignment: Assignment) -> Reconciliation:
    held = assignment.held_areas
    unknown = {area: each.name for area, each in assignment.absent.items() if area not in held}
    parties = [Party(a.profile, a.labels, a.interfaces, a.profile.area in held, a.terms) for a in accounts]
    reconciled = Reconciliation(parties, unknown, assignment.options.losses)
    reconciled.open(assignment.options.open_ties)
    if any(finding.stops_runs for finding in reconciled.findings):
        raise Disputed(reconciled, _to_blame(accounts, reconciled, assignment))
    # An area that the dispatch in force left out stays out. Before any dispatch, that would be a guess.
    left_open = {finding.tie for finding in reconciled.findings}
    for tie in () if assignment.holdings else (tie for tie in reconciled.ties if tie.id in left_open):
        for area in unknown.keys() & {tie.from_area, tie.to_area}:
            cause = f"{assignment.absent[area].reason}, and there is no earlier dispatch to hold it at"
            raise AreasAtFault(cause, {area: cause})
    return reconciled


def _to_blame(accounts: Sequence[Opened], reconciled: Reconciliation, assignment: Assignment) -> list[int]:
    """Those in a dispute who have altered their account. A new limit counts only if nothing else is new."""

    def terms(each: Opened, limits: bool) -> tuple[object, ...]:
        ties = [tie.model_dump(exclude=None if limits else {"min_mw", "max_mw"}) for tie in each.profile.ties]
        return ties, each.profile.dc_model, each.labels, each.interfaces

    disputing = {area for finding in reconciled.findings if finding.stops_runs for area in finding.areas}
    disputing -= assignment.absent.keys()
    now = {each.profile.area: each for each in accounts if each.profile.area in disputing}
    then = {area: holding.account for area, holding in assignment.holdings.items()}

    def altered(limits: bool) -> list[int]:
        return [a for a in now if a not in then or terms(then[a], limits) != terms(now[a], limits)]

    return (altered(limits=False) or altered(limits=True)) if then else []


def _under(reconciled: Reconciliation, reply: Opened, with_zones: bool) -> Opened:
    area = reply.profile.area
    profile = reply.profile.model_copy(update={"ties": [tie for _, tie in reconciled.sides_of(area)]})
    joint_limits = reconciled.interfaces[area] + (reconciled.terms.joint_limits(area) if with_zones else [])
    return reply.model_copy(update={"profile": profile, "interfaces": joint_limits})


def agreed_timetable(opened: Sequence[Opened], count: int | None) -> Timetable | None:
    """Each area reads the periods from its own forecast. The result has the first area's spelling.

    Those that differ from a majority are at fault.
    """
    if count is None:
        return None
    timetables = []
    for area in opened:
        if area.timetable is None or len(area.timetable.times) != count:
            raise AreasAtFault.of(area.profile.area, area.profile.name, "opened the run without its periods")
        timetables.append(area.timetable)
    alike = [sum(not _difference(one, other) for other in timetables) for one in timetables]
    usual = alike.index(max(alike))
    name = opened[usual].profile.name
    causes = {
        area.profile.area: f"the forecasts of {name} and {area.profile.name} {difference}"
        for area, own in zip(opened, timetables, strict=True)
        if (difference := _difference(timetables[usual], own))
    }
    if causes:
        first = next(iter(causes.values()))
        raise AreasAtFault(first, causes) if max(alike) > len(causes) else RunFailed(first)
    return timetables[0]


def _difference(one: Timetable, other: Timetable) -> str | None:
    if not math.isclose(one.minutes, other.minutes):
        return f"have periods of {one.minutes:g} and of {other.minutes:g} minutes"
    if not same_moment(one.times[0], other.times[0]):
        return f"begin at {one.times[0]} and at {other.times[0]}: give the run a start"
    return None
