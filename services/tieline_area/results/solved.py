"""A solved problem, of one area or of the whole network, and all that is said of it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from tieline_area.model.assembly import OpfProblem
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.constraints.measured import correction_warnings
from tieline_area.model.constraints.storage import overlap_warnings, storage_results, without_idle_overlap
from tieline_area.model.model import Dispatch, Model
from tieline_area.pricing.degeneracy import PricedRun
from tieline_area.results.constraints import ConstraintReport
from tieline_area.results.dispatch import Tables
from tieline_area.results.infeasibility import Diagnosis, joined_reports
from tieline_area.schemas.results import AreaPayment, AreaPeriod, Details, HorizonResult, Money
from tieline_core.arrays import Floats, Ints, largest
from tieline_core.errors import SolverFailed
from tieline_core.phrases import listed, megawatts
from tieline_protocol import Status
from tieline_protocol.base import MAX_ENTRIES
from tieline_protocol.closing import BoundaryPrices, Checked, Standalone
from tieline_protocol.pricing import DualDegeneracy
from tieline_protocol.settlement import Account, NeighbourPayment
from tieline_protocol.terms import TermsReport

LARGEST_LEAK_MW, LEAK_SHARE = 0.01, 1e-6
"""A bus may be out by this much, and this share of the largest flow, beyond the dispatch's own imbalance."""
ABSURD_LOSS = 0.5
"""Of a line's flow."""


class SolvedProblem:
    """One period's dispatch, and what the coordinator and the owner are each told of it."""

    def __init__(
        self,
        model: Model,
        dispatch: Dispatch,
        families: Sequence[ConstraintFamily],
        diagnosis: Diagnosis | None,
    ) -> None:
        self.model, self.dispatch, self._families, self._diagnosis = model, dispatch, families, diagnosis
        self.tables = Tables(model, dispatch)
        self.constraints: ConstraintReport | None = None
        """Once the contingencies have been audited."""

    def report(self, area: int, injection: Floats, standalone: Standalone | None) -> Checked:
        """What the coordinator learns of an area."""
        flows, prices = self.tables.tie_readings(area)
        (cost, shed), losses = self.tables.totals(area), self.tables.losses
        return Checked(
            terms=self.terms(area),
            injection=injection,
            imbalance_mw=self.dispatch.imbalance if self._diagnosis else self._imbalance,
            overload_mw=self.dispatch.overload,
            tie_flows=flows,
            tie_prices=prices,
            cost=cost,
            shed_mw=shed,
            loss_mw=losses.of_area(area) if losses else None,
            loss_prices=losses.at_boundary() if losses else None,
            standalone=standalone,
            findings=self._diagnosis and self._diagnosis.findings(area),
        )

    def terms(self, area: int) -> TermsReport | None:
        """Where several families give an amount, they are added."""
        fields: dict[str, Any] = {}
        for family in self._families:
            for name, value in family.report(area, self.model, self.dispatch).items():
                fields[name] = fields[name] + value if name in fields else value
        return TermsReport(**fields) if fields else None

    @cached_property
    def _imbalance(self) -> float:
        """Of the islands, or of the worst bus. More rounds mend only the first, so a leak is a fault."""
        at_buses, network = np.abs(self.tables.bus_imbalances()), self.model.network
        worst, of_islands = largest(at_buses), self.dispatch.imbalance
        if not worst - of_islands <= LARGEST_LEAK_MW + LEAK_SHARE * largest(self.tables.flows):
            # An area's buses are private.
            where = f"bus {network.wiring.ids[at_buses.argmax()]}, by {megawatts(worst)}"
            where = where if network.case.own_area is None else "one of its buses"
            raise SolverFailed(f"the audit failed: the flows break Kirchhoff's current law at {where}")
        return max(worst, of_islands)

    def with_prices(
        self, area: int, report: Checked, conditions: Floats | None, doubtful: bool = False
    ) -> Checked:
        """With what a released coordinator would refuse. Without `conditions`, the rule cannot be applied."""
        told, degeneracy = self.tables.tie_prices(area), None
        if conditions is not None and conditions.size <= MAX_ENTRIES:
            supplied = self.tables.tie_supplies(area)
            degeneracy = DualDegeneracy(
                conditions=conditions, doubtful=doubtful, by_rule=told.by_rule, supplied=supplied
            )
        return report.model_copy(update={"tie_worth": told.worth, "leeway": degeneracy})

    def details(self, status: Status, from_coordinator: BoundaryPrices | None, with_storage: bool) -> Details:
        """What only the owner learns. The dispatch of a diagnosis is never shown."""
        if self._diagnosis is not None:
            trouble = self._diagnosis.trouble(self._families) if status == "infeasible" else None
            return Details(trouble=trouble)
        if status == "infeasible":
            return Details()
        details = self.tables.details(from_coordinator)
        details.storage = storage_results(self.model, self.dispatch.x) if with_storage else []
        for family in self._families:
            family.add_results(details, self.model, self.dispatch)
        return details


class SolvedRun:
    """The dispatch of all periods. It keeps nothing that only the solvers and the pricing need."""

    def __init__(self, problem: OpfProblem, priced: PricedRun, far_islands: Ints | None = None) -> None:
        self.timetable = problem.timetable
        self.periods = list[SolvedProblem]()
        intertemporal = problem.intertemporal
        dispatches = priced.dispatches
        if intertemporal:
            supplies = [each.x for each in dispatches]
            supplies = without_idle_overlap(priced.models, supplies, intertemporal.hours)
            dispatches = [
                each._replace(x=x, overload=max(each.overload, excess))
                for each, x, excess in zip(dispatches, supplies, intertemporal.excess(supplies), strict=True)
            ]
        for period, (model, dispatch) in enumerate(zip(priced.models, dispatches, strict=True)):
            diagnosis = None
            if problem.formulation.diagnose:
                time = self.timetable.times[period] if self.timetable else None
                prices = priced.intertemporal_prices
                ramp_prices = intertemporal.ramp_prices(period, prices) if intertemporal else None
                diagnosis = Diagnosis(model, dispatch, far_islands, time, ramp_prices)
            self.periods.append(SolvedProblem(model, dispatch, problem.families[period], diagnosis))

    def horizon_result(
        self, status: Status, added: Sequence[Details], from_coordinator: Sequence[BoundaryPrices]
    ) -> HorizonResult:
        """`added` has, for each period, the fields that contingencies add. Either list may be empty."""
        pairs = zip_longest(self.periods, from_coordinator)
        details = [period.details(status, told, self.timetable is not None) for period, told in pairs]
        parts = list(map(dict, details))
        for part, more in zip(parts, added, strict=False):
            part.update({name: getattr(more, name) for name in more.model_fields_set})
        warnings = [*self._unrated_warnings(), *correction_warnings(details), *self._loss_warnings(details)]
        if self.timetable is None:
            return HorizonResult(**parts[0], warnings=warnings)
        times, minutes = self.timetable.times, self.timetable.minutes
        if parts[0]["cost"] is None:
            troubles = [("", part["trouble"]) for part in parts if part["trouble"]]
            trouble = joined_reports(troubles) if troubles else None
            return HorizonResult(period_minutes=minutes, trouble=trouble)
        periods = [AreaPeriod(**part, time=time) for part, time in zip(parts, times, strict=True)]
        first = {name: getattr(periods[0], name) for name in Details.model_fields}
        if security := periods[0].security:
            secure = all(period.security and period.security.secure for period in periods)
            first["security"] = security.model_copy(update={"secure": secure})
        if any(each.price_rule_applied for each in periods):
            first["price_rule_applied"] = True
        shared = (pair for each in periods for pair in each.shared_contingencies.items())
        first["shared_contingencies"] = dict(shared)
        return HorizonResult(
            **first,
            period_minutes=minutes,
            total_cost=sum(part["cost"] for part in parts) * minutes / 60,
            periods=periods,
            warnings=warnings + overlap_warnings(times, [period.storage for period in periods]),
        )

    def _loss_warnings(self, periods: Sequence[Details]) -> list[str]:
        rows = (row for period in periods for row in period.branches)
        lossy = {
            row.row
            for row in rows
            if (row.loss_mw or 0.0) > max(ABSURD_LOSS * abs(row.flow_mw), LARGEST_LEAK_MW)
        }
        named = listed([f"branch {row}" for row in sorted(lossy)])
        return [f"over half of the flow is lost on {named}: check its r, and the DC model"] if lossy else []

    def _unrated_warnings(self) -> list[str]:
        network = self.periods[0].model.network
        if self.periods[0].constraints is None or not np.isinf(network.emergency.min(initial=np.inf)):
            return []
        case = network.case
        whose = "the case" if case.own_area is None else case.area_name(case.own_area)
        return [f"no line of {whose} has a rating, so no contingency can overload one"]


def with_money(
    horizon_result: HorizonResult, area: int, accounts: Sequence[Account], alone: Sequence[Standalone | None]
) -> HorizonResult:
    """Adds the area's bill, from what the coordinator tells it and what only it knows. Both are by period."""
    if horizon_result.cost is None or not accounts:
        return horizon_result
    parts: Sequence[AreaPeriod | HorizonResult] = horizon_result.periods or [horizon_result]
    bills = [dict(_bill(area, *each)) for each in zip(parts, accounts, alone, strict=True)]
    pairs = zip(horizon_result.periods, bills, strict=False)
    periods = [period.model_copy(update=bill) for period, bill in pairs]
    return horizon_result.model_copy(update=bills[0] | {"periods": periods})


def _bill(area: int, part: AreaPeriod | HorizonResult, account: Account, alone: Standalone | None) -> Money:
    by_itself, others = alone.cost if alone else None, account.other_dues or {}
    paid = account.settlement + sum(due.amount for dues in others.values() for due in dues)
    return Money(
        settlement=account.settlement,
        rent_share=account.rent_share,
        standalone_cost=by_itself,
        saving=None if by_itself is None or part.cost is None else by_itself - part.cost + paid,
        payments=[_payment(area, due) for due in account.dues],
        contract_value=account.contract_value,
        loss_settlement=account.loss_settlement,
        other_payments={name: [_payment(area, due) for due in dues] for name, dues in others.items()} or None,
    )


def _payment(area: int, due: NeighbourPayment) -> AreaPayment:
    payer, payee = (due.neighbour, area) if due.amount > 0 else (area, due.neighbour)
    return AreaPayment(payer=payer, payee=payee, amount=abs(due.amount), neighbour=due.name)
