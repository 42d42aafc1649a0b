"""All tie lines and joint limits as the group has them, and all that its members describe differently."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter

from tieline_coordinator.boundary.layout import is_link
from tieline_coordinator.boundary.reconciliation.contracts import GroupTerms
from tieline_coordinator.boundary.reconciliation.terms import Party, Side, TieTerms, matched, name_key
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_protocol import Tie
from tieline_protocol.capabilities import JOINT_INTERFACES
from tieline_protocol.security import JointLimitPart
from tieline_protocol.status import Discrepancy
from tieline_protocol.ties import AgreedTie, Agreement

_place_of = attrgetter("id", "from_bus", "to_bus", "from_area", "to_area")


class Reconciliation:
    """The agreed tie lines and joint limits, and the discrepancies between their owners."""

    def __init__(
        self, parties: Sequence[Party], away: Mapping[int, str] | None = None, losses: bool = False
    ) -> None:
        """`away` names the members of whose ties nothing is known. Resistances count only with `losses`."""
        self.parties, self._away = {party.area: party for party in parties}, away or {}
        self.findings: list[Discrepancy] = []
        self._ties: dict[str, tuple[Tie, Sequence[Side]]] = {}
        self._check_models(parties)
        pairs, lone = matched([side for party in parties for side in self._sides(party)])
        settled = [TieTerms(*pair, losses) for pair in pairs]
        # Those whose owners number them alike come first, and so keep their ids.
        for terms in sorted(settled, key=lambda terms: (not _shared_id(terms), terms.tie.name or "")):
            self._add_pair(terms)
        lines = [terms for terms in settled if terms.tie.resistance is not None]
        plausible = {
            s.party.area for terms in lines for s in terms.sides if s.party.area != terms.in_wrong_units
        }
        self.in_wrong_units = {side.party.area for terms in lines for side in terms.sides} - plausible
        """The areas whose resistances are absurd on all their ties, and so probably on their other lines."""
        for side in lone:
            self._add_lone(side)
        self.interfaces: dict[int, list[JointLimitPart]] = {party.area: [] for party in parties}
        """Each area's parts of the joint limits that can be enforced."""
        self._add_joint_limits({party.area: party for party in parties if not party.held})
        names = {**self._away, **{party.area: party.name for party in parties}}
        self.terms = GroupTerms({party.area: party.terms for party in parties}, names)
        self.findings += [*self.terms.differences(), *self.terms.lone_zones()]

    @property
    def ties(self) -> list[Tie]:
        """In the order of their ids."""
        return [self._ties[key][0] for key in sorted(self._ties)]

    def sides_of(self, area: int) -> list[tuple[Side, Tie]]:
        """Each of an area's own accounts, with the agreed tie."""
        both = (self._ties[key] for key in sorted(self._ties))
        return [(side, tie) for tie, sides in both for side in sides if side.party.area == area]

    def ids_of(self, wanted: Collection[str]) -> list[str]:
        """A tie goes by its id, or by either owner's name for it."""
        by_name: dict[str, set[str]] = defaultdict(set)
        for key, (_, sides) in self._ties.items():
            for side in sides:
                by_name[name_key(side.name)].add(key)
        by_name.pop("", None)
        found = {text: {text} if text in self._ties else by_name[name_key(text)] for text in wanted}
        problems = [
            f"{quoted(text)} is the name of {listed(sorted(ids))}: give an id"
            if ids
            else f"there is no tie {text}"
            for text, ids in found.items()
            if len(ids) != 1
        ]
        if problems:
            raise InputError([Problem(cause, field="open_ties") for cause in problems])
        return sorted({key for ids in found.values() for key in ids})

    def open(self, wanted: Collection[str]) -> None:
        """For one run. What is said of those ties then stops nothing."""
        for key in (ids := self.ids_of(wanted)):
            tie, sides = self._ties[key]
            self._ties[key] = tie.model_copy(update={"in_service": False}), sides
        self.findings = [finding for finding in self.findings if finding.tie not in ids]

    def agreement_for(self, area: int) -> Agreement | None:
        """None if the area's own account will do, or has to."""
        party, own = self.parties[area], self.sides_of(area)
        ties = [AgreedTie(own_id=side.tie.id, tie=tie, watches=self._watches(area, tie)) for side, tie in own]
        unchanged = list(party.interfaces) == self.interfaces[area] and all(
            _is_as_stated(tie, side) and each.watches == (tie.from_area == area)
            for each, (side, tie) in zip(ties, own, strict=True)
        )
        if not party.adapts or (unchanged and not party.held):
            return None
        return Agreement(ties=ties, interfaces=self.interfaces[area])

    def _watches(self, area: int, tie: Tie) -> bool:
        other = self.parties.get(tie.beyond(area))
        return tie.from_area == area or (other is not None and other.held)

    def _sides(self, party: Party) -> list[Side]:
        sides = []
        for tie in party.profile.ties:
            if (tie.from_area == party.area) != (tie.to_area == party.area):
                sides.append(Side(party, tie))
            else:
                message = f"{party.name} lists tie {tie.id}, which does not cross its border."
                self._note([party.area], None, message)
        return sides

    def _check_models(self, parties: Sequence[Party]) -> None:
        for party in parties[1:]:
            if (ours := parties[0].profile.dc_model) != (theirs := party.profile.dc_model):
                message = f"{parties[0].name} and {party.name} differ in their DC model: {ours} and {theirs}."
                self._note([parties[0].area, party.area], None, message)

    def _add_pair(self, terms: TieTerms) -> None:
        tie = self._add(terms.tie, _shared_id(terms) or terms.tie.id, terms.sides)
        disputes = list(terms.disputes)
        for side in terms.sides:
            fits = _place_of(side.tie) == _place_of(tie)
            if not (disputes or side.party.adapts or (fits and is_link(side.tie) == is_link(tie))):
                name = side.party.name
                disputes.append(f"{name} must upgrade Tieline, or describe it as its neighbour does.")
        start, end = terms.sides
        called = f"Tie {tie.name} ({tie.id})" if tie.name else f"Tie {tie.id}"
        lead = f"{called} between {start.party.name} and {end.party.name}:"
        areas = [tie.from_area, tie.to_area]
        for sentence in disputes:
            later = "" if tie.in_service else " That will stop runs once it is in service."
            self._note(areas, tie.id, f"{lead} {sentence}{later}", stops_runs=tie.in_service)
        for sentence in terms.notices:
            self._note(areas, tie.id, f"{lead} {sentence}", stops_runs=False)

    def _add_lone(self, side: Side) -> None:
        closed = side.tie.model_copy(update={"in_service": False, "name": side.name or None})
        tie = self._add(closed, side.tie.id, [side])
        party = side.party
        other = self.parties.get(side.neighbour)
        if not side.tie.in_service:
            return
        lead = f"{party.name} has tie {side.called} to"
        if other and not other.held:
            message = (
                f"{lead} {other.name}, which does not list it. Both files need it, under the same name in "
                "mpc.branch_name or with the same bus numbers. Until then, take it out of service."
            )
            self._note([party.area, other.area], tie.id, message)
            return
        if name := other.name if other else self._away.get(side.neighbour):
            why = f"{name}, which has not confirmed it. It counts as open until then"
        else:
            why = f"area {side.neighbour}, which is not a member. It counts as open until that area enrols"
        advice = f"if it carries power, enter that as a load at bus {side.bus}, and if it is gone, remove it"
        self._note([party.area], tie.id, f"{lead} {why}: {advice}.", stops_runs=False)

    def _add_joint_limits(self, present: Mapping[int, Party]) -> None:
        described: dict[tuple[str, int, tuple[int, ...]], dict[int, JointLimitPart]] = defaultdict(dict)
        for area, party in present.items():
            ids = {side.tie.id: tie.id for side, tie in self.sides_of(area)}
            for part in party.interfaces:
                renamed = part.model_copy(update={"ties": sorted(ids.get(tie, tie) for tie in part.ties)})
                described[part.family, part.id, tuple(part.owners)][area] = renamed
        for (family, number, owners), parts in sorted(described.items()):
            called, areas = f"{family} {number}", sorted(present.keys() & {*owners, *parts})
            if fault := _fault(called, owners, parts, present):
                self._note(areas, None, fault)
            elif away := [f"area {owner}" for owner in owners if owner not in present]:
                notice = f"{called.capitalize()} is NOT ENFORCED while {listed(away)} takes no part."
                self._note(areas, None, notice, stops_runs=False)
            else:
                low = max((part.min_mw for part in parts.values() if part.min_mw is not None), default=None)
                high = min((part.max_mw for part in parts.values() if part.max_mw is not None), default=None)
                for area, part in parts.items():
                    self.interfaces[area].append(part.model_copy(update={"min_mw": low, "max_mw": high}))
                if len({(part.min_mw, part.max_mw) for part in parts.values()}) > 1:
                    names = listed([present[area].name for area in parts])
                    notice = f"{names} give {called} different limits. The tighter ones hold."
                    self._note(areas, None, notice, stops_runs=False)

    def _add(self, tie: Tie, wanted: str, sides: Sequence[Side]) -> Tie:
        """Bus numbers are each owner's own, so two ties can want one id."""
        key, stem, count = wanted, f"{'dc:' * tie.is_dc}{tie.from_bus}-{tie.to_bus}", 1
        while key in self._ties:
            count += 1
            key = f"{stem}:{count}"
        self._ties[key] = tie.model_copy(update={"id": key}), sides
        return self._ties[key][0]

    def _note(self, areas: list[int], tie: str | None, message: str, stops_runs: bool = True) -> None:
        self.findings.append(Discrepancy(areas=areas, tie=tie, stops_runs=stops_runs, message=message))


def _shared_id(terms: TieTerms) -> str | None:
    one, other = (_place_of(side.tie) for side in terms.sides)
    return terms.sides[0].tie.id if one == other else None


def _is_as_stated(tie: Tie, side: Side) -> bool:
    aside = {"in_service": True, "name": None, "resistance": None}
    is_same = tie.model_copy(update=aside) == side.tie.model_copy(update=aside)
    return is_same and tie.resistance in (None, side.resistance)


def _fault(
    called: str, owners: tuple[int, ...], parts: Mapping[int, JointLimitPart], present: Mapping[int, Party]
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
