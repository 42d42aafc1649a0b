"""Checking that the areas describe one and the same system."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from tieline_shared.errors import InputError, RunFailed
from tieline_shared.moments import same_moment
from tieline_shared.wire import PROTOCOL, Opened, Profile, Tie
from tieline_shared.wire.periods import Timetable

_TIE_FIELDS = {
    "ends": ("from_bus", "to_bus"),
    "areas": ("from_area", "to_area"),
    "susceptance": ("susceptance",),
    "phase shift": ("shift",),
    "limit": ("min_mw", "max_mw"),
    "losses": ("loss_mw", "loss_fraction"),
}


def agreed_ties(profiles: Sequence[Profile], open_ties: Collection[str]) -> list[Tie]:
    """In the order of their ids. A tie is out of service if either owner, or the run, says so."""
    _check_settings(profiles)
    names = {profile.area: profile.name for profile in profiles}
    described: dict[str, dict[int, Tie]] = defaultdict(dict)
    for profile in profiles:
        for tie in profile.ties:
            if (tie.from_area == profile.area) == (tie.to_area == profile.area):
                raise RunFailed(f"{profile.name} lists tie {tie.id}, which does not cross its border")
            described[tie.id][profile.area] = tie
    if unknown := sorted(set(open_ties) - set(described)):
        raise InputError(f"open_ties: there is no tie {', '.join(unknown)}")
    return [_merged(described[name], names, name in open_ties) for name in sorted(described)]


def agreed_timetable(opened: Sequence[Opened], count: int | None) -> Timetable | None:
    """Each area reads the periods from its own forecast. The result has the first area's spelling."""
    if count is None:
        return None
    timetables = []
    for area in opened:
        if area.timetable is None or len(area.timetable.times) != count:
            raise RunFailed(f"{area.profile.name} opened the run without its periods")
        timetables.append(area.timetable)
    first = timetables[0]
    for area, other in zip(opened, timetables, strict=True):
        both = f"the forecasts of {opened[0].profile.name} and {area.profile.name}"
        if not math.isclose(first.minutes, other.minutes):
            raise RunFailed(f"{both} have periods of {first.minutes:g} and of {other.minutes:g} minutes")
        if not same_moment(first.times[0], other.times[0]):
            raise RunFailed(f"{both} begin at {first.times[0]} and at {other.times[0]}: give the run a start")
    return first


def _check_settings(profiles: Sequence[Profile]) -> None:
    first, seen = profiles[0], dict[int, str]()
    for profile in profiles:
        if profile.protocol != PROTOCOL:
            raise RunFailed(f"{profile.name} speaks protocol version {profile.protocol}, not {PROTOCOL}")
        if profile.area in seen:
            raise RunFailed(f"{seen[profile.area]} and {profile.name} both claim to be area {profile.area}")
        seen[profile.area] = profile.name
        for what, ours, theirs in (
            ("baseMVA", first.base_mva, profile.base_mva),
            ("DC model", first.dc_model, profile.dc_model),
        ):
            if ours != theirs:
                raise RunFailed(
                    f"{first.name} and {profile.name} differ in their {what}: {ours} and {theirs}"
                )


def _merged(accounts: dict[int, Tie], names: dict[int, str], opened: bool) -> Tie:
    area, tie = next(iter(accounts.items()))
    if opened or not all(account.in_service for account in accounts.values()):
        return tie.model_copy(update={"in_service": False})
    other = tie.to_area if tie.from_area == area else tie.from_area
    if other not in names:
        raise RunFailed(f"{names[area]} has tie {tie.id} to area {other}, which is not part of this run")
    if other not in accounts:
        raise RunFailed(f"{names[area]} has tie {tie.id} to {names[other]}, which does not list it")
    if len(accounts) > 2:
        raise RunFailed(f"more than two areas list tie {tie.id}: border buses need numbers of their own")
    for field, words in ((field, words) for words, fields in _TIE_FIELDS.items() for field in fields):
        ours, theirs = getattr(tie, field), getattr(accounts[other], field)
        if ours != theirs and (None in (ours, theirs) or not math.isclose(ours, theirs, rel_tol=1e-9)):
            raise RunFailed(
                f"{names[area]} and {names[other]} describe tie {tie.id} differently: "
                f"they disagree on its {words} ({field} is {ours} and {theirs})"
            )
    return tie
