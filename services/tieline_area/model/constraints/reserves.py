"""Spinning reserve, as in MATPOWER's fixed zonal reserves.

a unit       0 <= r <= its offer        p + r <= Pmax
a battery    discharge - charge + r <= its rating        r * an hour <= efficiency * energy
a zone       the sum of its r + what gives way >= its need
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.constraints.storage import KINDS
from tieline_area.model.members import MARGIN_MW, RESERVE_PENALTY, Member, Share
from tieline_area.model.model import Dispatch, Model
from tieline_area.schemas.results import Details, GeneratorResult, ReserveZoneResult, StorageResult, unmet_mw
from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid import columns as col
from tieline_grid.batteries import power_limits
from tieline_grid.families.reserves import OWN_RESERVE
from tieline_grid.lookup import grouped
from tieline_grid.supply import LARGEST_UNIT_MW, Kind
from tieline_protocol.price_rule.active_set import LEAST_PRICE
from tieline_protocol.terms import RESERVE_ZONE, ZonePart

RESPONSE_MINUTES, SUSTAINED_HOURS = 10.0, 1.0
"""Reserve must be delivered this soon, and a battery must keep it up this long."""
BEYOND_RANGE = 2.0
"""Of a unit's range: the bound on its reserve if its offer has none. Only its headroom should bind."""


class ZoneShare(NamedTuple):
    """One member's part of a zone in the model."""

    name: str
    member: Member
    share: Share
    held: Ints
    """The reserve variables that count."""
    relaxed: Ints
    """Those by which its need gives way."""
    last_resort: Ints
    """Those of them that own load first should spare it."""


class Reserves(ConstraintFamily):
    """What each unit and battery holds in reserve, and each zone's need."""

    name = RESERVE_ZONE

    def __init__(self, builder: ModelBuilder) -> None:
        self.shares: list[tuple[ZoneShare, int]] = []
        """Each with its limit, whose multiplier is the zone's price."""
        case, self._is_asked_for = builder.flow.network.case, builder.formulation.reserves
        self._of_units, self._of_batteries = np.full(len(case.gen), -1), np.full(len(case.storage), -1)
        if not any(member.shares for member in builder.members):
            return
        wanted = [(name, member) for member in builder.members for name in member.shares]
        equipment = [_equipment(builder, name, member.area) for name, member in wanted]
        units, batteries = (
            np.any([each[0] for each in equipment], 0),
            np.any([each[1] for each in equipment], 0),
        )
        self._of_units, self._of_batteries = _add_units(builder, units), _add_batteries(builder, batteries)
        shares = []
        for (name, member), (units, batteries) in zip(wanted, equipment, strict=True):
            held = np.concatenate([self._of_units[units], self._of_batteries[batteries]])
            shares.append(
                ZoneShare(name, member, member.shares[name], held[held >= 0], *_relax(builder, name, member))
            )
        # By name, which is the order of their coupling variables. The whole network has every share.
        zones = grouped(((each.name, -1 if each.share.owners else each.member.area), each) for each in shares)
        for _, parts in sorted(zones.items()):
            limit = _add_zone(builder, parts)
            self.shares += [(part, limit) for part in parts]

    def report(self, area: int, model: Model, dispatch: Dispatch) -> dict[str, Any]:
        own = [(part, limit) for part, limit in self.shares if part.member.area == area]
        if not own:
            return {}
        zones, unmet, x = {}, [0.0], self._trimmed(model, dispatch.x)
        for part, limit in own:
            held, need = float(x[part.held].sum()), part.share.need_mw
            if part.share.owners:
                zones[part.name] = ZonePart(contribution_mw=held - need, price=_price(dispatch, limit))
            else:
                unmet.append(unmet_mw(need, held))
        given_up = max(float(dispatch.x[part.last_resort].sum()) for part, _ in own)
        return {"zones": zones, "reserve_shortfall_mw": max(unmet), "last_resort_mw": given_up}

    def add_results(self, details: Details, model: Model, dispatch: Dispatch) -> None:
        areas = {part.member.area for part, _ in self.shares}
        if not (areas or self._is_asked_for):
            return
        x = self._trimmed(model, dispatch.x)
        rows: list[GeneratorResult | StorageResult] = [*details.generators, *details.storage]
        for row, held in zip(rows, _held(x, np.append(self._of_units, self._of_batteries)), strict=False):
            row.reserve_mw = held if self._is_asked_for or row.area in areas else None
        for part, limit in self.shares:
            held, need, price = float(x[part.held].sum()), part.share.need_mw, _price(dispatch, limit)
            is_shared = bool(part.share.owners)
            result = ReserveZoneResult(
                name=part.name,
                area=None if is_shared else part.member.area,
                need_mw=need,
                reserve_mw=held,
                shortfall_mw=None if is_shared else unmet_mw(need, held),
                binding=price > 0,
                shadow_price=price,
            )
            details.reserve_zones.append(result)

    def _trimmed(self, model: Model, x: Floats) -> Floats:
        """The optimum leaves open how much is held of reserve that is offered free. This drops the excess.

        An area keeps all that it holds in a shared zone, since others may count on it.
        """
        is_free, kept = model.supply.linear == 0, np.full(len(x), -1.0)
        for parts in grouped((limit, part) for part, limit in self.shares).values():
            held = np.concatenate([part.held for part in parts])
            free, excess = held[is_free[held]], x[held].sum() - sum(part.share.need_mw for part in parts)
            is_whole = len(parts) >= len(parts[0].share.owners)
            share = 1 - excess / max(x[free].sum(), excess) if is_whole and excess > 0 else 1.0
            kept[free] = np.maximum(kept[free], share)
        return np.where(kept < 0, x, kept * x)


def _price(dispatch: Dispatch, limit: int) -> float:
    price = abs(float(dispatch.limit_prices[limit]))
    return price if price > LEAST_PRICE else 0.0


def _held(x: Floats, variables: Ints) -> list[float]:
    return np.append(x, 0.0)[variables].tolist()


def _equipment(builder: ModelBuilder, name: str, area: int) -> tuple[Bools, Bools]:
    """Which of an area's units and batteries in service count in a zone."""
    network = builder.flow.network
    wiring, nodes = network.wiring, network.storage_nodes
    units = wiring.gen_live & (wiring.areas[wiring.gen_bus] == area)
    batteries = (nodes >= 0) & (network.areas[nodes] == area) & (builder.formulation.periods is not None)
    if name != OWN_RESERVE:
        zone = next(zone for zone in network.case.reserve_zones if zone.name == name)
        units &= np.isin(np.arange(len(units)), zone.units)
        batteries &= np.isin(np.arange(len(batteries)), zone.batteries)
    return units, batteries


def _add_units(builder: ModelBuilder, wanted: Bools) -> Ints:
    """For each generator, its reserve variable or -1."""
    network, formulation = builder.flow.network, builder.formulation
    case, count = network.case, len(wanted)
    prices, most = np.zeros(count), np.full(count, np.inf)
    if case.ramps is not None:
        most = np.where(case.ramps > 0, RESPONSE_MINUTES * case.ramps, np.inf)
    for zone in case.reserve_zones if formulation.reserves else ():
        prices[list(zone.units)], most[list(zone.units)] = zone.prices, zone.most_mw
    highest = case.gen[:, col.PMAX]
    most = np.minimum(most, np.minimum(BEYOND_RANGE * (highest - case.gen[:, col.PMIN]), LARGEST_UNIT_MW))
    units, variables = np.flatnonzero(wanted & (most > 0)), np.full(count, -1)
    nodes, offers = (
        network.node_of[network.wiring.gen_bus[units]],
        prices[units].clip(*formulation.offer_range),
    )
    variables[units] = builder.add_variables(nodes, 0.0, most[units], offers)
    supply, limited = builder.supply, units[np.isfinite(highest[units])]
    room = highest - supply.outputs(np.zeros(len(supply)), Kind.GENERATOR, count)
    in_use = supply.variables_of(Kind.GENERATOR, count)[limited] + builder.picking(variables[limited])
    builder.add_rows(builder.on_supply(in_use, -np.inf, room[limited]))
    return variables


def _add_batteries(builder: ModelBuilder, wanted: Bools) -> Ints:
    """Likewise."""
    network, variables = builder.flow.network, np.full(len(wanted), -1)
    most_in, most_out = power_limits(network.case.storage)
    if not len(rows := np.flatnonzero(wanted & (most_in + most_out > 0))):
        return variables
    most = BEYOND_RANGE * (most_in + most_out)[rows]
    variables[rows] = builder.add_variables(network.storage_nodes[rows], 0.0, most, 0.0)
    charge, discharge, energy = (builder.supply.variables_of(kind, len(wanted))[rows] for kind in KINDS)
    held, efficiency = builder.picking(variables[rows]), network.case.storage[rows, col.DISCHARGE_EFFICIENCY]
    builder.add_rows(builder.on_supply(held + discharge - charge, -np.inf, most_out[rows]))
    drawn = SUSTAINED_HOURS * held - sparse.diags_array(efficiency) @ energy
    builder.add_rows(builder.on_supply(drawn, -np.inf, 0.0))
    return variables


def _relax(builder: ModelBuilder, name: str, member: Member) -> tuple[Ints, Ints]:
    """The variables by which a member's need gives way, and those of them that are a last resort."""
    formulation, need, none = builder.formulation, member.shares[name].need_mw, np.zeros(0, np.int64)
    price = formulation.reserve_shortfall_cost

    def relaxation(price: float, most: float) -> Ints:
        return builder.add_penalised(Kind.RELAXATION, int(most > 0), price, most)

    if formulation.diagnose:  # A proof needs bounds.
        return relaxation(0.0, need and need + 1.0), none
    if not (formulation.own_load_first and member.check):
        return relaxation(price, np.inf), none
    gap, shed_cost = member.check.reserve_gaps[name], formulation.shed_cost
    unavoidable = relaxation(price, gap and gap + MARGIN_MW)
    last_resort = relaxation(RESERVE_PENALTY * shed_cost, np.inf) if shed_cost else none
    return np.concatenate([unavoidable, last_resort]), last_resort


def _add_zone(builder: ModelBuilder, parts: Sequence[ZoneShare]) -> int:
    """What the members contribute adds up to at least zero."""
    variables = np.concatenate([each for part in parts for each in (part.held, part.relaxed)])
    need, is_area = sum(part.share.need_mw for part in parts), builder.flow.network.case.own_area is not None
    reach = need + float(builder.supply.high[parts[0].held].sum())
    row = builder.on_supply(builder.summing(variables), 0.0, np.inf)
    return builder.add_joint_limit(row, parts[0].share.owners if is_area else (), reach, -need)[0]
