"""An area by itself: whether it could meet its load, contracts and reserves, and what that would cost.

Its ties are open. In their place it has an injection at its own end of each, within the tie's limits.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline_area.model.assembly import weight_of_a_miss
from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints import families_for
from tieline_area.model.constraints.reserves import Reserves
from tieline_area.model.members import Member, SelfCheck, Share, member_in
from tieline_area.model.model import Infeasible
from tieline_area.solvers.central import WholeProblem, solve_lazily
from tieline_core.arrays import Floats, Ints, finite
from tieline_core.errors import InputError
from tieline_core.linear import SingularNetwork
from tieline_grid import columns as col
from tieline_grid.case import Case, Terms
from tieline_grid.lookup import bus_positions, own_buses
from tieline_grid.periods import periods_of
from tieline_grid.supply import LARGEST_UNIT_MW, Kind
from tieline_grid.ties import describe_ties, tie_rows
from tieline_protocol import DcModel
from tieline_protocol.closing import Standalone
from tieline_protocol.problem import Formulation
from tieline_protocol.terms import AgreedTerms

RESERVE_WEIGHT, TRADE_WEIGHT = 0.02, 0.5
"""The check counts a MW of shed load or spilt output as 1. Reserve gives way first, and then it trades."""
NEGLIGIBLE_MW, NEGLIGIBLE_SHARE = 0.005, 1e-7
"""Less than this, and this share of the area's load, is the solver's rounding."""
IMPLAUSIBLE_LOAD = 10.0
"""Times what the area's case allows."""


class OwnEnds(NamedTuple):
    """An area's ends of its ties in service, and the most that it can export and import at each."""

    buses: Ints
    """Their positions in the bus table."""
    most_out: Floats
    most_in: Floats


class AreaAlone:
    """One area's case in the periods of a run, with its terms as they were agreed."""

    def __init__(
        self,
        case: Case,
        dc_model: DcModel,
        formulation: Formulation,
        agreed: AgreedTerms | None = None,
        open_ties: Collection[str] = (),
        cases: Sequence[Case] = (),
    ) -> None:
        """`cases` are those of the periods, if the caller has them already."""
        self._case, self._dc_model, self._formulation, self._open_ties = (
            case,
            dc_model,
            formulation,
            open_ties,
        )
        cases = cases or (periods_of(case, formulation.periods).cases if formulation.periods else [case])
        by_period: Sequence[AgreedTerms | None] = agreed.by_period() if agreed else [None] * len(cases)
        zones = agreed.zones if agreed else {}
        self._members = [
            member_in(one, formulation, terms, zones) for one, terms in zip(cases, by_period, strict=True)
        ]

    def members(self) -> list[Member]:
        """By period. It checks itself only if the run or its own limits need that."""
        limits = (min(each.terms.max_export_mw, each.terms.max_import_mw) for each in self._members)
        if not self._formulation.own_load_first and min(limits) == np.inf:
            return self._members
        try:
            return [
                each._replace(check=check) for each, check in zip(self._members, self.checks(), strict=True)
            ]
        except (Infeasible, SingularNetwork):
            return self._members

    def checks(self) -> list[SelfCheck]:
        """On a schedule, the time that it needs to ramp back from the last dispatch's trade is no failure."""
        ramped = self._checks(self._case)
        is_ramping = any(each.shortfall_mw or each.surplus_mw for each in ramped) and self._is_rolling
        if not (is_ramping and self._case.dispatched_export_mw and self._case.ramps is not None):
            return ramped
        checks = []
        for member, now, free in zip(self._members, ramped, self._checks(self._from_anywhere()), strict=True):
            traded = self._case.dispatched_export_mw - member.contracted_mw
            lacking = max(free.lacking_mw, now.lacking_mw - min(now.imports_mw, max(-traded, 0.0)))
            surplus = max(free.surplus_mw, now.surplus_mw - min(now.exports_mw, max(traded, 0.0)))
            lacking, surplus = (_significant(each, now.load_mw) for each in (lacking, surplus))
            checks.append(
                now._replace(lacking_mw=lacking, surplus_mw=surplus, reserve_gaps=free.reserve_gaps)
            )
        return checks

    def costs(self) -> list[Standalone]:
        """In each period, at its own optimum while it delivers its contracts, without any penalty."""
        formulation, impossible = self._formulation, Standalone(possible=False, cost=None)
        try:
            problem = self._problem(self._from_anywhere() if self._is_rolling else self._case, formulation)
            for builder, member in zip(problem.builders, self._members, strict=True):
                if sold := member.contracted_mw:
                    ends = self._own_ends()
                    _add_exports(
                        builder,
                        ends._replace(most_out=ends.most_out * (sold > 0), most_in=ends.most_in * (sold < 0)),
                        sold,
                    )
            found = solve_lazily(problem).periods
        except (Infeasible, SingularNetwork):
            return [impossible] * formulation.period_count
        costs = []
        for builder, solution in zip(problem.builders, found, strict=True):
            lost = _total(builder, solution.values, Kind.SHED) + _total(builder, solution.values, Kind.SPILL)
            cost = Standalone(possible=True, cost=builder.supply.running_cost(solution.values))
            lacks_reserve = _total(builder, solution.values, Kind.RELAXATION)
            costs.append(impossible if lacks_reserve or (formulation.own_load_first and lost) else cost)
        return costs

    @property
    def _is_rolling(self) -> bool:
        return bool(self._formulation.periods and self._formulation.periods.rolling)

    def _from_anywhere(self) -> Case:
        """Alone, its units would not be where the joint dispatch has put them."""
        gen = self._case.gen
        return replace(self._case, gen=np.where(np.arange(gen.shape[1]) == col.PG, np.nan, gen))

    def _problem(self, case: Case, formulation: Formulation) -> WholeProblem:
        for family in families_for(formulation.needs):
            case = family.standing_alone(case)
        unshared = ({name: Share(each.need_mw) for name, each in one.shares.items()} for one in self._members)
        members = [[Member(Terms(case.own_area or 0), 0.0, shares)] for shares in unshared]
        return WholeProblem(case, self._dc_model, formulation, tie_rows(case), members)

    def _checks(self, case: Case) -> list[SelfCheck]:
        asked, ends = self._formulation, self._own_ends()
        problem = self._problem(
            replace(case, measured=None),
            Formulation(diagnose=True, periods=asked.periods, reserves=asked.reserves, losses=asked.losses),
        )
        reserves = [next(each for each in own if isinstance(each, Reserves)) for own in problem.families]
        trades = []
        for period, (builder, member) in enumerate(zip(problem.builders, self._members, strict=True)):
            weight = weight_of_a_miss(period, len(self._members))
            for part, _ in reserves[period].shares:
                builder.penalise(part.relaxed, RESERVE_WEIGHT * weight)
            trades.append(builder.add_penalised(Kind.RELAXATION, 2, TRADE_WEIGHT * weight))
            _add_exports(builder, ends, member.contracted_mw, trades[-1])
        checks, most_load = [], most_plausible_load(self._case, self._dc_model)
        for period, solution in enumerate(solve_lazily(problem).periods):
            builder, member, x = problem.builders[period], self._members[period], solution.values
            network = builder.flow.network
            load = float(network.load.sum())
            imports, exports = (_significant(each, load) for each in x[trades[period]].tolist())
            needed = (
                load
                + (network.resistance @ builder.model.losses.flows**2 if builder.model.losses else 0.0)
                + member.contracted_mw
                + max((each.need_mw for each in member.shares.values()), default=0.0)
            )
            check = SelfCheck(
                load_mw=load,
                headroom_mw=finite(
                    max(network.case.gen[network.wiring.gen_live, col.PMAX].sum() - needed, 0.0)
                ),
                lacking_mw=imports + _total(builder, x, Kind.SHORTFALL),
                surplus_mw=exports + _total(builder, x, Kind.SURPLUS),
                reserve_gaps={
                    part.name: _significant(x[part.relaxed].sum(), load)
                    for part, _ in reserves[period].shares
                },
                imports_mw=imports,
                exports_mw=exports,
                implausible_load=load > most_load,
            )
            checks.append(check)
        return checks

    def _own_ends(self) -> OwnEnds:
        area, rows = self._case.own_area or 0, []
        for tie in describe_ties(self._case, self._dc_model):
            if tie.in_service and tie.id not in self._open_ties and (tie.is_dc or tie.susceptance):
                forwards = LARGEST_UNIT_MW if tie.max_mw is None else max(tie.max_mw, 0.0)
                backwards = LARGEST_UNIT_MW if tie.min_mw is None else max(-tie.min_mw, 0.0)
                out, back = (forwards, backwards) if tie.from_area == area else (backwards, forwards)
                rows.append((tie.bus_of(area), out, back))
        buses, most_out, most_in = np.array(rows, float).reshape(-1, 3).T
        return OwnEnds(bus_positions(self._case, buses), most_out, most_in)


def most_plausible_load(case: Case, dc_model: DcModel) -> float:
    """By all an area's units and ties, in service or not. A forecast is also held against the case's load."""
    capacity, load = case.gen[:, col.PMAX].clip(0).sum(), case.bus[own_buses(case), col.PD].clip(0).sum()
    if case.forecast is not None and not (capacity and load):
        return np.inf  # The case leaves them to its forecast.
    limits = [(tie.min_mw, tie.max_mw) for tie in describe_ties(case, dc_model)]
    ties = sum(np.inf if low is None or high is None else max(-low, high) for low, high in limits)
    return float(IMPLAUSIBLE_LOAD * min(capacity + ties, max(capacity, load))) or np.inf


def _add_exports(builder: ModelBuilder, ends: OwnEnds, sold: float, trade: Ints | None = None) -> None:
    """They add up to `sold`, but for `trade`: its imports and its exports beyond that."""
    nodes, kept = builder.flow.network.node_of[ends.buses], ends.most_out + ends.most_in > 0
    exports = builder.add_variables(nodes[kept], -ends.most_in[kept], ends.most_out[kept], 0.0, injects=-1.0)
    total = builder.summing(exports)
    builder.add_rows(
        builder.on_supply(total if trade is None else total + builder.summing(trade, [1.0, -1.0]), sold, sold)
    )


def _total(builder: ModelBuilder, x: Floats, kind: Kind) -> float:
    supply = builder.supply
    return _significant(x[supply.kinds[supply.device] == kind].sum(), builder.flow.network.load.sum())


def _significant(amount: float, load: float) -> float:
    return float(amount) if amount > NEGLIGIBLE_MW + NEGLIGIBLE_SHARE * abs(load) else 0.0


def check_sufficiency(case: Case, dc_model: DcModel, formulation: Formulation) -> list[SelfCheck]:
    """For its own operator, with its contracts as it states them."""
    try:
        return AreaAlone(case, dc_model, formulation).checks()
    except (Infeasible, SingularNetwork):
        raise InputError("the area's own lines and interfaces allow no dispatch at all") from None
