"""The contracts and the shared reserve zones that follow from what each member states."""

from collections.abc import Iterator, Mapping

from tieline_core.phrases import megawatts
from tieline_protocol.periods import as_one
from tieline_protocol.security import JointLimitPart
from tieline_protocol.status import Discrepancy
from tieline_protocol.terms import RESERVE_ZONE, AgreedTerms, StatedTerms

SAME_MW = 1e-3
Contracts = Mapping[tuple[int, int], float]
"""One period's MW, by seller and buyer."""


class GroupTerms:
    """What members have agreed with each other. A member of an older release states nothing."""

    def __init__(self, stated: Mapping[int, StatedTerms | None], names: Mapping[int, str]) -> None:
        self._stated = {area: terms.by_period() for area, terms in stated.items() if terms}
        self._names, self.older = names, sorted(area for area, terms in stated.items() if terms is None)
        pairs = (
            (area, other) for area, own in self._stated.items() for each in own for other in each.contracts
        )
        self._pairs = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
        self._zones: dict[str, list[int]] = {}
        for name, area in sorted(
            {(name, area) for area, own in self._stated.items() for name in own[0].zones}
        ):
            self._zones.setdefault(name, []).append(area)

    def contracts(self, period: int) -> Contracts:
        agreed = {pair: _agreed(*self._accounts(*pair, period)) for pair in self._pairs}
        return {pair if mw > 0 else (pair[1], pair[0]): abs(mw) for pair, mw in agreed.items() if mw}

    def agreed_for(self, area: int, periods: int, with_zones: bool) -> AgreedTerms | None:
        if area not in self._stated:
            return None
        first, *later = (contracted_mw(self.contracts(period), area) for period in range(periods))
        zones = {name: owners for name, owners in self._shared(area) if with_zones}
        return as_one(
            [AgreedTerms(contracted_mw=first, zones=zones), *(AgreedTerms(contracted_mw=mw) for mw in later)]
        )

    def joint_limits(self, area: int) -> list[JointLimitPart]:
        """Its parts of the shared zones, numbered in the order of their names."""
        ids = {name: number for number, name in enumerate(self._zones)}
        return [
            JointLimitPart(family=RESERVE_ZONE, id=ids[name], owners=owners, ties=[], min_mw=0.0, max_mw=None)
            for name, owners in self._shared(area)
        ]

    def differences(self) -> Iterator[Discrepancy]:
        """Between the two parties to a contract."""
        periods = max(map(len, self._stated.values()), default=0)
        unknown = {
            frozenset((area, other)) for area, own in self._stated.items() for other in own[0].by_forecast
        }
        for pair in (pair for pair in self._pairs if frozenset(pair) not in unknown):
            accounts = [self._accounts(*pair, period) for period in range(periods)]
            if differing := [each for each in accounts if abs(each[0] - each[1]) > SAME_MW]:
                when = "" if len(set(accounts)) == 1 else " in some periods. In the first of them"
                areas = [area for area in pair if area in self._names]
                yield Discrepancy(
                    areas=areas, tie=None, stops_runs=False, message=self._in_words(pair, differing[0], when)
                )

    def lone_zones(self) -> Iterator[Discrepancy]:
        for name, (area, *others) in self._zones.items():
            if not others:
                alone = f"{self._names[area]} holds its share by itself"
                message = f"No other member that takes part shares the reserve zone “{name}”, so {alone}."
                yield Discrepancy(areas=[area], tie=None, stops_runs=False, message=message)

    def _shared(self, area: int) -> list[tuple[str, list[int]]]:
        return [(name, owners) for name, owners in self._zones.items() if area in owners and len(owners) > 1]

    def _accounts(self, one: int, other: int, period: int) -> tuple[float, float]:
        """What each says that the first sells to the second."""

        def sold(seller: int, buyer: int) -> float:
            own = self._stated.get(seller)
            return own[min(period, len(own) - 1)].contracts.get(buyer, 0.0) if own else 0.0

        return sold(one, other), -sold(other, one)

    def _in_words(self, pair: tuple[int, int], accounts: tuple[float, float], when: str) -> str:
        one, other = (self._names.get(area, f"area {area}") for area in pair)

        def said(area: int, name: str, sold: float) -> str:
            if area not in self._stated:
                return (
                    f"{name} {'must upgrade Tieline to state it' if area in self.older else 'takes no part'}"
                )
            deal = f"a {'sale' if sold > 0 else 'purchase'} of {megawatts(abs(sold))}" if sold else "none"
            return f"{name} states {deal}"

        both = f"{said(pair[0], one, accounts[0])}, and {said(pair[1], other, -accounts[1])}"
        counts = (
            f"Only {megawatts(abs(agreed))} counts" if (agreed := _agreed(*accounts)) else "It does not count"
        )
        return f"The contract between {one} and {other} is not agreed{when}: {both}. {counts}."


def _agreed(one: float, other: float) -> float:
    return min(one, other, key=abs) if one * other > 0 else 0.0


def contracted_mw(contracts: Contracts, area: int) -> float:
    return sum(mw * ((seller == area) - (buyer == area)) for (seller, buyer), mw in contracts.items())
