"""Seeded groups with terms, one member's misfortune, and what must hold whatever that is."""

from dataclasses import replace

import numpy as np
import pytest

from tests.harness.cases import changed
from tests.harness.links import Group, give, links_for
from tests.harness.networks import random_case
from tests.harness.oracle import Whole
from tests.harness.period_oracle import Ahead
from tieline_grid import columns as c
from tieline_grid.case import Contract, ReserveZone, Terms

SHED_COST, SLACK_MW = 5000.0, 0.05


def areas_of(case, table, column=0):
    return case.bus[Whole(case).at(getattr(case, table)[:, column]), c.BUS_AREA]


def with_random_terms(case, rng):
    areas = np.unique(case.bus[:, c.BUS_AREA]).astype(int).tolist()
    seller, buyer = rng.choice(areas, 2, replace=False).tolist()
    sold, terms = float(rng.choice([0, rng.uniform(2, 20)])), []
    for area in areas:
        limits = rng.choice([np.inf, np.inf, np.inf, 0, rng.uniform(5, 60)], 2).tolist()
        contracts = {seller: (Contract(buyer, sold),), buyer: (Contract(seller, -sold),)}.get(area, ())
        reserve = float(rng.choice([0, 0, rng.uniform(2, 30)]))
        terms.append(Terms(area, *limits, reserve, bool(rng.random() < 0.3), contracts if sold else ()))
    units = np.flatnonzero(rng.random(len(case.gen)) < 0.7).tolist()
    offers = tuple(rng.uniform(0, 8, len(units)).tolist()), (np.inf,) * len(units)
    zones = (ReserveZone(1, "spinning", rng.uniform(5, 40), tuple(units), *offers),)
    return replace(case, terms=tuple(terms), reserve_zones=zones if rng.random() < 0.4 else ())


def loses_units(case, area, _rng):
    return changed(case, "gen", np.flatnonzero(areas_of(case, "gen") == area)[1:], c.GEN_STATUS, 0)


def scales_load(factor):
    def scaled(case, area, _rng):
        rows = np.flatnonzero(case.bus[:, c.BUS_AREA] == area)
        return changed(case, "bus", rows, c.PD, factor * case.bus[rows, c.PD].clip(0))

    return scaled


def offers(price):
    def offering(case, area, _rng):
        costs, rows = case.gencost.copy(), np.flatnonzero(areas_of(case, "gen") == area)
        costs[rows[:1] if price < 0 else rows] = 2, 0, 0, 2, price, *np.zeros(costs.shape[1] - 5)
        return replace(case, gencost=costs)

    return offering


def cannot_turn_down(case, area, _rng):
    rows = np.flatnonzero(areas_of(case, "gen") == area)
    return changed(case, "gen", rows, c.PMIN, 0.95 * case.gen[rows, c.PMAX])


def cuts_off_a_unit(case, area, rng):
    """It opens only lines of its own."""
    own = (areas_of(case, "branch") == area) & (areas_of(case, "branch", 1) == area)
    for row in rng.permutation(np.flatnonzero(areas_of(case, "gen") == area)):
        at_its_bus = (case.branch[:, :2] == case.gen[row, c.GEN_BUS]).any(axis=1)
        if own[at_its_bus].all():
            case = changed(case, "branch", np.flatnonzero(at_its_bus), c.BR_STATUS, 0)
            return changed(case, "gen", row, c.PMIN, case.gen[row, c.PMAX])
    return case


MISFORTUNES = {
    "loses units": loses_units,
    "load in kW": scales_load(1000),
    "load doubles": scales_load(2),
    "cannot turn down": cannot_turn_down,
    "cuts off a unit": cuts_off_a_unit,
    "offers 1e6": offers(1e6),
    "offers -1e12": offers(-1e12),
}


def could_serve_itself(case, area, losses=False):
    """With its ties open, and its contracts delivered on one of them."""
    is_own, sold = case.bus[:, c.BUS_AREA] == area, sum(mw for _, mw in case.terms_of(area).contracts)
    alone = changed(case, "bus", np.flatnonzero(~is_own), c.BUS_TYPE, c.ISOLATED)
    outside = (areas_of(case, "dcline") != area) | (areas_of(case, "dcline", 1) != area)
    alone = changed(alone, "dcline", np.flatnonzero(outside), c.DC_STATUS, 0)
    alone = replace(alone, gencost=np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(case.gen), 1)))
    whole = Whole(case)
    ends = np.column_stack([whole.at(case.branch[:, 0]), whole.at(case.branch[:, 1])])
    reach = np.minimum(whole.rating, abs(whole.b) * (np.minimum(whole.most, -whole.least) - abs(whole.shift)))
    ties = ends[(is_own[ends].sum(axis=1) == 1) & whole.on & (reach >= abs(sold))]
    buses = np.unique(ties[is_own[ties]]) if sold else [0]
    tries = (changed(alone, "bus", at, c.PD, case.bus[at, c.PD] + sold) for at in buses)
    able = (each for each in tries if Whole(each).optimum() is not None)
    return any(
        not losses or Ahead(each, {"time": [1]}, losses=True).total_cost() is not None for each in able
    )


class Draw:
    """A group that was dispatched without shedding, and then again after one member's misfortune."""

    def __init__(self, seed, losses=False):
        rng = np.random.default_rng([seed, 4])
        before = with_random_terms(random_case(seed, quadratic=bool(seed % 3)), rng)
        self.cap = float(rng.choice([SHED_COST, 300]))
        self.options = {
            "method": ("admm", "newton")[seed % 2],
            "losses": losses,
            "shed_cost": SHED_COST,
            "offer_cap": self.cap,
            "offer_floor": -self.cap,
            "sufficiency": bool(rng.random() < 0.3),
            **dict.fromkeys(("safeguards", "hold_absent", "savings", "reserves"), True),
        }
        self.group = Group(links_for(before))
        self.first = self.group.dispatch(**self.options)
        areas = [link.area for link in self.group.links]
        self.unlucky, other = rng.choice(areas, 2, replace=False).tolist()
        self.absent = other if len(areas) > 2 and rng.random() < 0.25 else None
        self.misfortune = rng.choice(list(MISFORTUNES))
        self.case = MISFORTUNES[self.misfortune](before, self.unlucky, rng)

    @property
    def began_well(self):
        """Some random networks cannot be served at all, or not without breaking a limit on trade."""
        troubles = {"shed", "spill", "limit", "penalty_prices"} & {alert.kind for alert in self.first.alerts}
        return self.first.status == "optimal" and not troubles

    def dispatch(self):
        give(self.group.links, self.case)
        for link in self.group.links:
            link.down = link.area == self.absent
        return self.group.dispatch(**self.options)


def paid_for_energy(area, flows, prices, contracts):
    """From the documented rule: the mean of the two ends' prices on each tie, less the contracts."""
    ends = {
        tie.id: (prices[tie.id].from_settlement_price, prices[tie.id].to_settlement_price) for tie in flows
    }
    paid, own = 0.0, {}
    for tie in flows:
        amount = (
            ends[tie.id][0] * tie.flow_mw + ends[tie.id][1] * (tie.flow_mw - tie.loss_mw * (tie.kind == "dc"))
        ) / 2
        paid += amount * ((tie.from_area == area) - (tie.to_area == area))
        for member, price in zip((tie.from_area, tie.to_area), ends[tie.id], strict=True):
            own.setdefault(member, []).append(price)
    for each in contracts:
        price = np.mean([np.mean(own[member]) for member in (each.seller, each.buyer) if member in own] or 0)
        paid -= each.mw * price * ((each.seller == area) - (each.buyer == area))
    return paid


def check_bills(draw, outcome):
    live = [tie for tie in outcome.ties if tie.in_service]
    now, then = ({tie.id: tie for tie in each.ties} for each in (outcome, draw.first))
    assert sum(area.settlement for area in outcome.areas) == pytest.approx(0, abs=1e-6)
    for product in ("reserves", "assistance"):
        assert sum(getattr(member, product) for member in outcome.terms) == pytest.approx(0, abs=1e-6)
    prices = [price for tie in live for price in (tie.from_settlement_price, tie.to_settlement_price)]
    prices += [each.price for each in (*outcome.contracts, *outcome.shared_zones)]
    assert max(map(abs, prices), default=0) <= draw.cap * (1 + 1e-12)
    held = [each.area for each in outcome.held]
    for area in outcome.areas:
        if not (held and outcome.contracts):
            by_rule = paid_for_energy(area.area, live, now, outcome.contracts)
            assert area.settlement == pytest.approx(by_rule, abs=1e-6)
        if held == [area.area]:
            assert area.settlement >= paid_for_energy(area.area, live, then, outcome.contracts) - 1e-6
    stated = {(each.area, other): mw for each in draw.case.terms for other, mw in each.contracts if mw > 0}
    assert {(each.seller, each.buyer): each.mw for each in outcome.contracts} == stated


def check_own_load_first(draw, outcome):
    held = [each.area for each in outcome.held]
    for area, member in zip(outcome.areas, outcome.terms, strict=True):
        if area.area in held:
            continue
        if area.shed_mw > SLACK_MW or member.spill_mw > SLACK_MW:
            assert area.area == draw.unlucky or not could_serve_itself(
                draw.case, area.area, draw.options["losses"]
            ), "harmed"
        if area.shed_mw > SLACK_MW:
            assert area.net_export_mw <= member.contracted_mw + SLACK_MW, "exports"
        if member.shortfall_mw:
            assert area.saving is None
