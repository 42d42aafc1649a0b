"""Limits on a member's trade: its own, and those that put its own load first.

contracts - most imports <= net export <= contracts + most exports
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.members import LIMIT_PENALTY, LOAD_PENALTY, MARGIN_MW, RAMPING_PENALTY, Member
from tieline_area.model.model import Dispatch, Model, Rows
from tieline_area.schemas.results import LEAST_SHORTFALL_MW, Details, TradeLimitResult
from tieline_core.arrays import Bools, Floats, Ints, Sparse, finite
from tieline_grid import columns as col
from tieline_grid.case import Terms
from tieline_grid.supply import Kind
from tieline_protocol.price_rule.active_set import LEAST_PRICE
from tieline_protocol.problem import Formulation
from tieline_protocol.terms import Sufficiency

AT_LIMIT_MW = 0.01
_NONE = np.zeros(0, np.int64)


def most_trade(member: Member, formulation: Formulation) -> tuple[float, float]:
    """The most that it may import, and export, beyond its contracts."""
    terms, check = member.terms, member.check
    if check is None:
        return terms.max_import_mw, terms.max_export_mw

    def widened(limit: float, needed: float) -> float:
        return limit if needed <= limit else needed + MARGIN_MW

    imports, exports = (
        widened(terms.max_import_mw, check.imports_mw),
        widened(terms.max_export_mw, check.exports_mw),
    )
    if not formulation.own_load_first:
        return imports, exports
    # A member that fails may still take its time to ramp back from the trade that it was last given.
    refused = formulation.sufficiency and check.shortfall_mw and not terms.assistance
    if refused or check.implausible_load:
        imports = min(imports, widened(0.0, check.imports_mw - check.lacking_mw - MARGIN_MW))
    if formulation.sufficiency and check.surplus_mw:
        exports = min(exports, widened(0.0, check.exports_mw - check.surplus_mw - MARGIN_MW))
    if check.lacking_mw:
        exports = min(exports, widened(0.0, check.exports_mw))
    if check.surplus_mw and check.exports_mw:
        imports = min(imports, widened(0.0, check.imports_mw))
    return imports, exports


class _Trade(NamedTuple):
    """A member's trade beyond its contracts: `on_lines @ flows + on_supply @ x + offset`."""

    member: Member
    on_lines: Floats
    on_supply: Sparse
    offset: float
    most: tuple[float, float]
    limit: int | None
    """Its place among the model's limits, if it has any."""
    to_supply: Ints
    """The variables that are a last resort when the others need power, and when they have too much."""
    to_absorb: Ints

    def beyond_contracts(self, dispatch: Dispatch) -> float:
        of_dc_ties = (self.on_supply @ dispatch.x[: self.on_supply.shape[1]]).item()
        return float(self.on_lines @ dispatch.readings + of_dc_ties + self.offset)

    def beyond_own_limit(self, dispatch: Dispatch) -> float:
        traded, terms = self.beyond_contracts(dispatch), self.member.terms
        beyond = traded - min(max(traded, -terms.max_import_mw), terms.max_export_mw)
        return beyond if abs(beyond) > LEAST_SHORTFALL_MW else 0.0

    def price(self, dispatch: Dispatch) -> float:
        price = 0.0 if self.limit is None else float(dispatch.limit_prices[self.limit])
        return price if abs(price) > LEAST_PRICE else 0.0

    def at_limits(self, dispatch: Dispatch) -> tuple[bool, bool]:
        """On imports, and on exports."""
        traded, price, (imports, exports) = self.beyond_contracts(dispatch), self.price(dispatch), self.most
        return price < 0 or traded < AT_LIMIT_MW - imports, price > 0 or traded > exports - AT_LIMIT_MW


class TradeLimits(ConstraintFamily):
    """Each member's net export, and the prices at which its load and output give way."""

    name = "trade limit"

    def __init__(self, builder: ModelBuilder) -> None:
        self._formulation = formulation = builder.formulation
        is_capped = formulation.offer_range != (-np.inf, np.inf)
        self._trades = {
            member.area: _add_trade(builder, member)
            for member in builder.members
            if member.check or is_capped or member.terms != Terms(member.area)
        }

    def report(self, area: int, model: Model, dispatch: Dispatch) -> dict[str, Any]:
        if (trade := self._trades.get(area)) is None:
            return {}
        x, check, at_limits = dispatch.x, trade.member.check, trade.at_limits(dispatch)
        fields: dict[str, Any] = {
            "offers_clipped": bool(_clipped(model, area)),
            "limit_price": trade.price(dispatch),
            "at_import_limit": at_limits[0],
            "at_export_limit": at_limits[1],
            "beyond_limit_mw": trade.beyond_own_limit(dispatch),
            "spill_mw": float(x[model.supply.of_kind(Kind.SPILL, model.network.areas == area)].sum()),
            "last_resort_mw": float(x[trade.to_supply].sum() - x[trade.to_absorb].sum()),
        }
        if check and self._formulation.own_load_first:
            fields["sufficiency"] = Sufficiency(shortfall_mw=check.shortfall_mw, surplus_mw=check.surplus_mw)
            fields["implausible_load"] = check.implausible_load
            fields["wants_assistance"] = bool(self._formulation.sufficiency and trade.member.terms.assistance)
        return fields

    def add_results(self, details: Details, model: Model, dispatch: Dispatch) -> None:
        for bus in details.buses if self._trades else ():
            bus.penalty_price = bus.price is not None and self._formulation.is_penalty(bus.price)
        for area, trade in self._trades.items():
            member, units = trade.member, [g for g in details.generators if g.area == area and g.in_service]
            spare = [np.inf if g.max_mw is None else g.max_mw - g.p_mw - (g.reserve_mw or 0.0) for g in units]
            result = TradeLimitResult(
                area=area,
                net_export_mw=trade.beyond_contracts(dispatch) + member.contracted_mw,
                contracted_mw=member.contracted_mw,
                max_export_mw=finite(member.terms.max_export_mw),
                max_import_mw=finite(member.terms.max_import_mw),
                beyond_limit_mw=trade.beyond_own_limit(dispatch),
                shortfall_mw=member.check and member.check.shortfall_mw,
                surplus_mw=member.check and member.check.surplus_mw,
                headroom_mw=finite(max(sum(spare), 0.0)),
                clipped_offers=_clipped(model, area),
                binding=any(trade.at_limits(dispatch)),
                shadow_price=abs(trade.price(dispatch)),
            )
            details.trade_limits.append(result)

    def limiting(self, in_the_way: Bools) -> list[int]:
        return [
            area for area, each in self._trades.items() if each.limit is not None and in_the_way[each.limit]
        ]


def _clipped(model: Model, area: int) -> list[int]:
    wiring, units = model.network.wiring, model.supply.clipped_units
    return model.network.case.rows("gen")[units[wiring.areas[wiring.gen_bus[units]] == area]].tolist()


def _add_trade(builder: ModelBuilder, member: Member) -> _Trade:
    formulation, shed_cost = builder.formulation, builder.formulation.shed_cost
    (on_lines, on_supply, offset), (imports, exports) = (
        _net_export(builder, member.area),
        most_trade(member, formulation),
    )
    offset -= member.contracted_mw
    shed, spilt = _put_own_load_first(builder, member)
    limit, over, under = None, _NONE, _NONE
    # A soft limit never makes a problem infeasible, so a diagnosis leaves it out.
    matters = (on_lines.any() or on_supply.nnz) and not (shed_cost and formulation.diagnose)
    if matters and min(imports, exports) < np.inf:
        if shed_cost:
            over = builder.add_penalised(Kind.RELAXATION, int(exports < np.inf), LIMIT_PENALTY * shed_cost)
            under = builder.add_penalised(Kind.RELAXATION, int(imports < np.inf), LIMIT_PENALTY * shed_cost)
        relaxed = builder.widened(on_supply) - builder.summing(over) + builder.summing(under)
        window = np.array([-imports - offset]), np.array([exports - offset])
        limit = int(builder.add_rows(Rows(sparse.csr_array(on_lines[None, :]), relaxed, *window))[0])
    return _Trade(
        member,
        on_lines,
        on_supply,
        offset,
        (imports, exports),
        limit,
        np.append(shed, over),
        np.append(spilt, under),
    )


def _net_export(builder: ModelBuilder, area: int) -> tuple[Floats, Sparse, float]:
    """As weights on the lines and on the supply, and a constant."""
    network, supply = builder.flow.network, builder.supply
    is_own, dc_lines = 1.0 * (network.areas == area), network.case.dcline
    on_lines = (is_own[network.start] - is_own[network.end]) * (network.susceptance != 0)
    ends = network.wiring.areas[network.wiring.dc_ends] == area
    sends, receives = (ends & (network.dc_live & (ends[:, 0] != ends[:, 1]))[:, None]).T
    weights = np.where(sends, 1.0, np.where(receives, dc_lines[:, col.LOSS1] - 1, 0.0))
    fixed = weights @ supply.outputs(np.zeros(len(supply)), Kind.DC_LINE, len(dc_lines))
    on_supply = sparse.csr_array(weights[None, :]) @ supply.variables_of(Kind.DC_LINE, len(dc_lines))
    return on_lines, on_supply, float(fixed + dc_lines[receives, col.LOSS0].sum())


def _put_own_load_first(builder: ModelBuilder, member: Member) -> tuple[Ints, Ints]:
    """Makes shedding and spilling a last resort, unless the member would need them by itself."""
    formulation, check, nodes = builder.formulation, member.check, builder.flow.network.areas == member.area
    if formulation.diagnose or not (formulation.own_load_first and formulation.shed_cost and check):
        return _NONE, _NONE
    shed = _NONE if check.lacking_mw else builder.supply.of_kind(Kind.SHED, nodes)
    spilt = _NONE if check.surplus_mw else builder.supply.of_kind(Kind.SPILL, nodes)
    # One that passes but needs the others while it ramps back comes after those that need nobody.
    for variables, needed in ((shed, check.imports_mw), (spilt, check.exports_mw)):
        builder.penalise(
            variables, ((RAMPING_PENALTY if needed else LOAD_PENALTY) - 1) * formulation.shed_cost
        )
    return shed, spilt
