"""Tie lines from their owners' accounts: which two are of the same tie, and on what terms they agree.

The tighter limits hold, and the mean of values that nearly agree.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import ROUNDING, finite, is_above
from tieline_core.text import printable
from tieline_protocol import Profile, Tie
from tieline_protocol.security import JointLimitPart
from tieline_protocol.terms import StatedTerms
from tieline_protocol.ties import Labels, TieLabel

SMALL_SHARE = 0.01
"""Of a susceptance or a loss: about what writing it with two or three digits can cost."""
SMALL_SHIFT = math.radians(0.01)
SAME = 1e-9
"""A share that is only rounding."""
WORTH_TELLING_MW = 1e-3
NO_REACTANCE = 1e-8
"""Per-unit."""
RESISTANCE_MISTAKE = 10.0
"""A resistance this many times the other owner's is in other units, such as ohms or per cent."""
MOST_PARALLEL = 16
"""More ties between two buses than this are paired by their ids alone."""
_DISPUTE, _ROUNDED, _OTHER_ID = 100.0, 0.1, 1e-6
"""What speaks against a pair, where limits that are wholly unlike count 1."""


class Party(NamedTuple):
    """A member, with what it says of its ties and joint limits."""

    profile: Profile
    labels: Labels | None
    """None for a released area, which can use nothing but its own account."""
    interfaces: Sequence[JointLimitPart] = ()
    held: bool = False
    terms: StatedTerms | None = None

    @property
    def area(self) -> int:
        return self.profile.area

    @property
    def name(self) -> str:
        return self.profile.name

    @property
    def adapts(self) -> bool:
        return self.labels is not None


class Side(NamedTuple):
    """One owner's account of a tie line."""

    party: Party
    tie: Tie

    @property
    def label(self) -> TieLabel | None:
        return self.party.labels.ties.get(self.tie.id) if self.party.labels else None

    @property
    def name(self) -> str:
        return printable(self.label.name) if self.label else ""

    @property
    def neighbour(self) -> int:
        """As its own file numbers the areas."""
        return self.tie.beyond(self.party.area)

    @property
    def bus(self) -> int:
        return self.tie.bus_of(self.party.area)

    @property
    def called(self) -> str:
        return f"{self.name} ({self.tie.id})" if self.name else self.tie.id

    @property
    def resistance(self) -> float | None:
        """Its loss in MW over the square of its flow. None for a DC tie, or if its release does not say."""
        if self.tie.is_dc or self.label is None or (base := self.party.profile.base_mva) <= 0:
            return None
        return finite(max(self.label.resistance, 0.0) / base)

    def outward(self) -> Tie:
        """An AC tie, with flows counted out of this area."""
        return self.tie if self.tie.from_area == self.party.area else self.tie.turned()


class TieTerms:
    """A tie line as its owners can agree it. `notices` and `disputes` are sentences without its name."""

    def __init__(self, one: Side, other: Side, losses: bool = False) -> None:
        self.notices: list[str] = []
        self.disputes: list[str] = []
        self.in_wrong_units: int | None = None
        """The owner whose resistance is far above the other's, and above the reactance too."""
        if one.tie.is_dc:
            turn = one.tie.from_area != one.party.area
        else:
            turn = (one.bus, one.party.area) > (other.bus, other.party.area)
        self.sides = start, end = (other, one) if turn else (one, other)
        is_dc = start.tie.is_dc
        self._accounts = (start.tie, end.tie) if is_dc else (start.outward(), end.outward().turned())
        self.tie = Tie(
            id=f"{'dc:' * is_dc}{start.bus}-{end.bus}",
            from_bus=start.bus,
            to_bus=end.bus,
            from_area=start.party.area,
            to_area=end.party.area,
            in_service=start.tie.in_service and end.tie.in_service,
            name=start.name or end.name or None,
            **(self._settled() if self._same_kind() else self._accounts[0].model_dump(include=_VALUES)),
            resistance=self._resistance() if losses else None,
        )
        self._note_service()

    def _same_kind(self) -> bool:
        start, end = self.sides
        if start.tie.is_dc != end.tie.is_dc:
            dc, ac = (start, end) if start.tie.is_dc else (end, start)
            self.disputes.append(f"{dc.party.name} has it in dcline, and {ac.party.name} in branch.")
        elif start.tie.is_dc and (start.tie.from_area, end.tie.to_area) != (start.party.area, end.party.area):
            self.disputes.append("The two files give it opposite directions: swap fbus and tbus in one.")
        return not self.disputes

    def _settled(self) -> dict[str, float | None]:
        return {
            "susceptance": self._mean("susceptance", "reactance", _impedance),
            "shift": self._mean("shift", "phase shift", _shift, SMALL_SHIFT),
            "loss_mw": self._mean("loss_mw", "fixed loss", lambda side: f"loss0 = {side.tie.loss_mw:.10g}"),
            "loss_fraction": self._mean(
                "loss_fraction", "losses", lambda s: f"loss1 = {s.tie.loss_fraction:.10g}"
            ),
            **self._window(),
        }

    def _mean(self, field: str, what: str, in_file: Callable[[Side], str], small: float = 0.0) -> float:
        one, other = (float(getattr(account, field)) for account in self._accounts)
        if math.isclose(one, other, rel_tol=SAME, abs_tol=ROUNDING):
            return one if self.sides[1].party.adapts else other
        both = " and ".join(f"{side.party.name} has {in_file(side)}" for side in self.sides)
        allowed = f"{math.degrees(small):g} degrees" if small else f"{SMALL_SHARE:.0%}"
        fixed = [i for i, side in enumerate(self.sides) if not side.party.adapts]
        close = math.isclose(one, other, rel_tol=0.0 if small else SMALL_SHARE, abs_tol=small)
        disagree = f"Its owners disagree on its {what}: {both}."
        if not close and not (field == "susceptance" and all(map(_has_no_impedance, self.sides))):
            self.disputes.append(f"{disagree} That is over {allowed} apart: correct one.")
        elif len(fixed) == len(self.sides):
            self.disputes.append(f"{disagree} Their releases of Tieline need them to be equal.")
        else:
            used = f"the value of {self.sides[fixed[0]].party.name}" if fixed else "their mean"
            self.notices.append(f"{both}. They are within {allowed}, so {used} is used.")
        return (one, other)[fixed[0]] if fixed else (one + other) / 2

    def _resistance(self) -> float | None:
        """The mean, unless it is so high that one owner's mistake would become the other's load."""
        stated = [(side.resistance, side) for side in self.sides if side.resistance is not None]
        if len(stated) < len(self.sides):
            return stated[0][0] if stated and not self.sides[0].tie.is_dc else None
        (low, lower), (high, higher) = sorted(stated, key=itemgetter(0))
        if math.isclose(low, high, rel_tol=SMALL_SHARE):
            return low / 2 + high / 2
        both = " and ".join(f"{side.party.name} has {_r_in_file(side)}" for side in self.sides)
        # Many files give no resistances at all. The reactance then shows what is plausible.
        reactance = 1 / abs(lower.tie.susceptance) if lower.tie.susceptance else 0.0
        if high <= (RESISTANCE_MISTAKE * low or reactance):
            self.notices.append(f"{both}. A run with losses uses their mean.")
            return low / 2 + high / 2
        self.in_wrong_units = higher.party.area if high > reactance else None
        used = f"A run with losses uses the lower, that of {lower.party.name}"
        self.notices.append(f"{both}. They are too far apart for both to be per-unit: correct one. {used}.")
        return low

    def _window(self) -> dict[str, float | None]:
        lows = [-math.inf if each.min_mw is None else each.min_mw for each in self._accounts]
        highs = [math.inf if each.max_mw is None else each.max_mw for each in self._accounts]
        one, other = windows = list(zip(lows, highs, strict=True))
        low, high = max(lows), min(highs)
        low = low if is_above(low, high) else min(low, high)
        start, end = (side.party.name for side in self.sides)
        both = f"{start} allows {_range(*one)} and {end} allows {_range(*other)}"
        if low > high and all(least <= most for least, most in windows):
            self.disputes.append(f"Its owners' limits leave it no flow: {both}.")
        elif not all(math.isclose(a, b, abs_tol=WORTH_TELLING_MW) for a, b in zip(one, other, strict=True)):
            self.notices.append(f"{both}. The tighter limit holds: {_range(low, high)}.")
        return {
            "min_mw": low if math.isfinite(low) else None,
            "max_mw": high if math.isfinite(high) else None,
        }

    def _note_service(self) -> None:
        out = [side for side in self.sides if not side.tie.in_service]
        if len(out) == 1 and not out[0].party.held:
            self.notices.append(f"{out[0].party.name} has it out of service, so it is open.")
        elif len(out) == 1:
            self.notices.append(f"It stays open while {out[0].party.name} is held.")


_VALUES = {"susceptance", "shift", "loss_mw", "loss_fraction", "min_mw", "max_mw"}


def _has_no_impedance(side: Side) -> bool:
    """What stands in for zero depends on the base, and on whether rounding has left anything of it."""
    return side.label is not None and abs(side.label.reactance) < NO_REACTANCE and side.tie.susceptance != 0


def _impedance(side: Side) -> str:
    profile, label = side.party.profile, side.label
    base = f"on a base of {profile.base_mva:g} MVA"
    if label is None:
        return f"x = {profile.base_mva / side.tie.susceptance if side.tie.susceptance else 0:.10g} {base}"
    if profile.dc_model == "powermodels":
        return f"r = {label.resistance:.10g} and x = {label.reactance:.10g} {base}"
    ratio = "" if label.ratio in (0, 1) else f" with ratio = {label.ratio:.10g}"
    return f"x = {label.reactance:.10g}{ratio} {base}"


def _r_in_file(side: Side) -> str:
    resistance = side.label.resistance if side.label else 0.0
    return f"r = {resistance:.10g} on a base of {side.party.profile.base_mva:g} MVA"


def _shift(side: Side) -> str:
    return f"angle = {math.degrees(side.outward().shift) + 0.0:.10g} degrees from its own end"


def _range(low: float, high: float) -> str:
    if low == -high:
        return "any flow" if math.isinf(high) else f"{high:,.6g} MW"
    return f"{low:,.6g} to {high:,.6g} MW"


def matched(sides: Sequence[Side]) -> tuple[list[tuple[Side, Side]], list[Side]]:
    """The pairs, and the accounts that are left over. A key that fits more than two decides nothing."""
    pairs, left = list[tuple[Side, Side]](), list(sides)
    for key_of in _KEYS:
        groups: dict[Hashable, list[Side]] = defaultdict(list)
        for place, side in enumerate(left):
            groups[key_of(side) or place].append(side)
        found, left = [], []
        for group in groups.values():
            if len(group) == 2 and group[0].party.area != group[1].party.area:
                found.append((group[0], group[1]))
            else:
                left += group
        pairs += _uncrossed(found) if key_of is _id_and_ends else found
    return pairs, left


def _uncrossed(pairs: Sequence[tuple[Side, Side]]) -> Iterator[tuple[Side, Side]]:
    """Each owner numbers parallel ties by their reactances, whose rounding can put them in another order."""
    groups: dict[Hashable, list[tuple[Side, Side]]] = defaultdict(list)
    for one, other in pairs:
        groups[one.party.area, one.bus, other.party.area, other.bus, one.tie.is_dc].append((one, other))
    for group in groups.values():
        # A released area can only keep its own ids.
        if 1 < len(group) <= MOST_PARALLEL and all(side.party.adapts for side in group[0]):
            from scipy.optimize import linear_sum_assignment  # It is slow to import.

            costs = np.array([[_unlikeness(one, other) for _, other in group] for one, _ in group])
            for i, j in zip(*linear_sum_assignment(costs), strict=True):
                yield group[i][0], group[j][1]
        else:
            yield from group


def _unlikeness(one: Side, other: Side) -> float:
    ours, theirs = (one.tie, other.tie) if one.tie.is_dc else (one.outward(), other.outward().turned())
    return (
        _DISPUTE * bool(TieTerms(one, other).disputes)
        + (_apart(ours.min_mw, theirs.min_mw) + _apart(ours.max_mw, theirs.max_mw)) / 2
        + _ROUNDED * (not math.isclose(ours.susceptance, theirs.susceptance, rel_tol=SAME))
        + _OTHER_ID * (one.tie.id != other.tie.id)
    )


def _apart(one: float | None, other: float | None) -> float:
    """From 0 to 1, for two limits."""
    if one is None or other is None or one == other:
        return float(one != other)
    return min(abs(one - other) / max(abs(one), abs(other)), 1.0)


def name_key(name: str) -> str:
    return " ".join(name.casefold().split())


def _name_and_areas(side: Side) -> Hashable:
    return side.name and (name_key(side.name), frozenset((side.party.area, side.neighbour)))


def _id_and_ends(side: Side) -> Hashable:
    return side.tie.id, side.tie.from_area, side.tie.to_area


def _name(side: Side) -> Hashable:
    """For files that do not even number the areas alike."""
    return name_key(side.name)


_KEYS: tuple[Callable[[Side], Hashable], ...] = (_name_and_areas, _id_and_ends, _name)
