"""Joint limits, such as interfaces, from their owners' parts. The tighter limits hold."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from tieline_coordinator.boundary.reconciliation.parties import Party
from tieline_core.phrases import listed
from tieline_protocol.capabilities import JOINT_INTERFACES
from tieline_protocol.security import InterfacePart
from tieline_protocol.status import Discrepancy


def agreed_interfaces(
    parties: Sequence[Party], tie_ids: Mapping[tuple[int, str], str]
) -> tuple[dict[int, list[InterfacePart]], list[Discrepancy]]:
    """Each area's parts of those that can be enforced. `tie_ids` is by an area and its own id."""
    present = {party.area: party for party in parties if not party.held}
    described: dict[tuple[str, int, tuple[int, ...]], dict[int, InterfacePart]] = defaultdict(dict)
    for party in present.values():
        for part in party.interfaces:
            ties = [tie_ids.get((party.area, tie), tie) for tie in part.ties]
            described[part.family, part.id, tuple(part.owners)][party.area] = part.model_copy(
                update={"ties": sorted(ties)}
            )
    agreed: dict[int, list[InterfacePart]] = {party.area: [] for party in parties}
    findings = []
    for (family, number, owners), parts in sorted(described.items()):
        called = f"{family} {number}"
        areas = sorted(present.keys() & {*owners, *parts})
        away = [f"area {owner}" for owner in owners if owner not in present]
        fault, notice = _fault(called, owners, parts, present), None
        if away:
            notice = f"{called.capitalize()} is NOT ENFORCED while {listed(away)} takes no part."
        elif not fault:
            low = max((part.min_mw for part in parts.values() if part.min_mw is not None), default=None)
            high = min((part.max_mw for part in parts.values() if part.max_mw is not None), default=None)
            for area, part in parts.items():
                agreed[area].append(part.model_copy(update={"min_mw": low, "max_mw": high}))
            if len({(part.min_mw, part.max_mw) for part in parts.values()}) > 1:
                names = listed([present[area].name for area in parts])
                notice = f"{names} give {called} different limits. The tighter ones hold."
        if message := fault or notice:
            findings.append(Discrepancy(areas=areas, tie=None, stops_runs=bool(fault), message=message))
    return agreed, findings


def _fault(
    called: str, owners: tuple[int, ...], parts: Mapping[int, InterfacePart], present: Mapping[int, Party]
) -> str | None:
    for area, part in parts.items():
        name = present[area].name
        if area not in owners or list(owners) != sorted(set(owners)):
            return f"{name} lists the owners of {called} wrongly."
        for owner in (owner for owner in owners if owner != area and owner in present):
            other = present[owner].name
            if owner not in parts:
                return (
                    f"{name} shares {called} with {other}, which does not list it with the same "
                    f"owners, or whose release of Tieline does not support {JOINT_INTERFACES}."
                )
            if twice := sorted(set(part.ties) & set(parts[owner].ties)):
                return f"{name} and {other} both count tie {twice[0]} in {called}: only one may."
    return None
