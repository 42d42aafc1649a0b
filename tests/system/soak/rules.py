"""The safeguards' promises, checked from the soak's own data and the flows, not from a run's flags."""

from dataclasses import replace
from statistics import fmean

import numpy as np

import tieline
from tieline_grid import columns as c
from tieline_grid.case import Terms

ROUNDING_MW = 0.05
ROUNDING_PRICE = 0.01


class Rules:
    """One optimal run. `shown` is the dispatch of each member that took part, as its own API gives it."""

    def __init__(self, case, solving, run, shown):
        """`case` and `solving` are the arguments of a central solve of it."""
        self._case, self._solving, self._outcome, self._shown = case, solving, run["outcome"], shown
        widest = solving["shed_cost"] or np.inf
        self._floor, self._cap = solving["offer_floor"] or -widest, solving["offer_cap"] or widest
        self.prices = {
            (tie["id"], tie[f"{end}_area"]): tie[f"{end}_settlement_price"]
            for tie in self._outcome["ties"]
            for end in ("from", "to")
            if tie["in_service"]
        }
        """By tie, and the area at that end."""
        self._names = {area["area"]: area["name"] for area in self._outcome["areas"]}

    def broken(self, held_prices):
        """`held_prices` are those of the dispatch that each held member is held at."""
        for area, own in self._shown.items():
            yield from (f"{self._names[area]} {deed}" for deed in self._own_load_first(area, own))
        yield from self._bills()
        for area, then in held_prices.items():
            paid, due = self._paid(area), self._due(area, then)
            if paid < due - ROUNDING_PRICE:
                yield f"{self._names[area]} is paid {paid:.2f}, and would be {due:.2f} at its held prices"

    def untold(self, area, offer):
        """Each member that should know of this one's trouble, and does not."""
        own, name = self._shown.get(area), self._names[area]
        is_clipped = not self._floor <= offer <= self._cap
        if own is None or is_clipped or _given_up(own) > ROUNDING_MW:
            for number, other in self._shown.items():
                if not any(area in each["areas"] and name in each["message"] for each in other["alerts"]):
                    yield f"{self._names[number]} is not told of {name}"

    def _own_load_first(self, area, own):
        shed_mw, beyond_mw = sum(bus["shed_mw"] for bus in own["buses"]), -self._contracted(area)
        beyond_mw += sum(self._exports(area).values())
        if _given_up(own) > ROUNDING_MW and self._alone(area).status == "optimal":
            yield f"could serve itself, but sheds or spills {_given_up(own):.2f} MW"
        if shed_mw > ROUNDING_MW and beyond_mw > ROUNDING_MW and not self._is_ramping_back(but=area):
            yield f"sheds {shed_mw:.2f} MW, and exports {beyond_mw:.2f} MW beyond its contracts"
        # With contracts, it may have other ways to deliver them than the one tried here.
        if own["saving"] is not None and not self._contracted(area):
            # Alone, its units would not be where the joint dispatch has put them.
            alone = self._alone(area, from_current=False)
            if alone.status != "optimal":
                yield f"cannot stand alone, but saves {own['saving']:.0f}"
            elif not alone.periods and own["saving"] > alone.objective + abs(alone.objective) / 1000 - own[
                "cost"
            ] + self._paid(area):
                yield f"saves {own['saving']:.0f}, which is more than it would cost alone"

    def _is_ramping_back(self, but):
        """Whether another member imports, and cannot yet do without because of its ramps."""
        return any(
            sum(self._exports(area).values()) < self._contracted(area)
            and self._alone(area).status != "optimal"
            and self._alone(area, from_current=False).status == "optimal"
            for area in self._shown.keys() - {but}
        )

    def _bills(self):
        held = [each["area"] for each in self._outcome["held"]]
        bills = [own["settlement"] for own in self._shown.values()] + [self._paid(area) for area in held]
        if abs(sum(bills)) > ROUNDING_PRICE:
            yield f"the bills add up to {sum(bills):.2f}"
        for (tie, _), price in self.prices.items():
            if not self._floor <= price <= self._cap:
                yield f"tie {tie} is settled at {price:g}"
        for area in self._names:
            traded_mw = sum(map(abs, self._exports(area).values())) + abs(self._contracted(area))
            if abs(self._paid(area)) > (traded_mw + ROUNDING_MW) * max(self._cap, -self._floor):
                yield f"{self._names[area]} is paid {self._paid(area):.0f} for {traded_mw:.2f} MW"

    def _alone(self, area, **changes):
        """With no shedding, and no ties. It delivers its contracts at the tie with the highest limit."""
        bus, own = self._case.bus.copy(), self._case.bus[:, c.BUS_AREA] == area
        tie = max(self._ties(area), key=lambda tie: tie["max_mw"] or np.inf)
        bus[own & np.isin(bus[:, c.BUS_I], [tie["from_bus"], tie["to_bus"]]), c.PD] += self._contracted(area)
        bus[~own, c.BUS_TYPE] = c.ISOLATED
        solving = self._solving | changes | {"safeguards": False, "shed_cost": None}
        solving |= {"offer_cap": self._cap, "offer_floor": self._floor}
        if periods := solving.get("periods"):
            solving["periods"] = {k: v for k, v in periods.items() if k in ("time", f"load:area:{area}")}
        terms = (Terms(area, reserve_mw=self._case.terms_of(area).reserve_mw),)
        return tieline.solve(replace(self._case, bus=bus, terms=terms), method="central", **solving)

    def _due(self, area, prices):
        """Each tie at the mean of its ends, less each contract at the mean of its parties' own means."""
        prices = {end: np.clip(price, self._floor, self._cap) for end, price in prices.items()}

        def mean(of):
            return fmean(price for end, price in prices.items() if of in end)

        traded = sum(mw * mean(tie) for tie, mw in self._exports(area).items())
        return traded - sum(mw * (mean(area) + mean(other)) / 2 for other, mw in self._contracts(area))

    def _contracts(self, area):
        """As far as both parties state them."""
        for other, mw in self._case.terms_of(area).contracts:
            theirs = -dict(self._case.terms_of(other).contracts).get(area, 0.0)
            yield other, min(mw, theirs, key=abs) * (mw * theirs > 0)

    def _contracted(self, area):
        return sum(mw for _, mw in self._contracts(area))

    def _ties(self, area):
        ties = self._outcome["ties"]
        return [tie for tie in ties if tie["in_service"] and area in (tie["from_area"], tie["to_area"])]

    def _exports(self, area):
        return {t["id"]: t["flow_mw"] * (1 if t["from_area"] == area else -1) for t in self._ties(area)}

    def _paid(self, area):
        return sum(
            p["amount"] * ((p["payee"] == area) - (p["payer"] == area)) for p in self._outcome["payments"]
        )


def _given_up(dispatch):
    return sum(bus["shed_mw"] + bus["spill_mw"] for bus in dispatch["buses"])
