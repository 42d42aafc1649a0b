"""A solved problem, of one area or of the whole network, and all that is said of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from tieline_area.model.constraints.interfaces import HeldInterface
from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model
from tieline_area.model.solution import Dispatch, Infeasible, SolverFailed
from tieline_area.model.whole_problem import WholeProblem
from tieline_area.results.constraints import ConstraintReport
from tieline_area.results.dispatch import Tables
from tieline_area.results.schema import AreaPeriod, Details, HorizonResult, InterfaceResult
from tieline_area.results.storage import overlap_warnings, storage_results, without_idle_overlap
from tieline_area.results.trouble import Diagnosis, joined_trouble
from tieline_core.arrays import Floats, Ints, finite, largest, sums
from tieline_core.linear import SingularNetwork
from tieline_core.loading import is_binding
from tieline_core.phrases import megawatts
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.ties import tie_rows
from tieline_protocol import DcModel, Status
from tieline_protocol.base import MAX_ENTRIES
from tieline_protocol.closing import BoundaryPrices, Checked, Standalone
from tieline_protocol.price_rule.shadows import LEAST_PRICE
from tieline_protocol.pricing import DualDegeneracy
from tieline_protocol.problem import Formulation

LARGEST_LEAK_MW, LEAK_SHARE = 0.01, 1e-6
"""A bus may be out by this much, and this share of the largest flow, beyond the dispatch's own imbalance."""


class SolvedProblem:
    def __init__(
        self,
        model: Model,
        dispatch: Dispatch,
        interfaces: Sequence[HeldInterface],
        diagnosis: Diagnosis | None,
    ) -> None:
        self.model, self.dispatch, self._interfaces, self._diagnosis = model, dispatch, interfaces, diagnosis
        self.tables = Tables(model, dispatch)
        self.constraints: ConstraintReport | None = None
        """Once the contingencies have been audited."""

    def report(self, area: int, injection: Floats, standalone: Standalone | None) -> Checked:
        """What the coordinator learns of an area."""
        flows, prices = self.tables.tie_readings(area)
        cost, shed = self.tables.totals(area)
        return Checked(
            injection=injection,
            imbalance_mw=self.dispatch.imbalance if self._diagnosis else self._imbalance,
            overload_mw=self.dispatch.overload,
            tie_flows=flows,
            tie_prices=prices,
            cost=cost,
            shed_mw=shed,
            standalone=standalone,
            findings=self._diagnosis and self._diagnosis.findings(area),
        )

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
        told, leeway = self.tables.tie_prices(area), None
        if conditions is not None and conditions.size <= MAX_ENTRIES:
            supplied = self.tables.tie_supplies(area)
            leeway = DualDegeneracy(
                conditions=conditions, doubtful=doubtful, by_rule=told.by_rule, supplied=supplied
            )
        return report.model_copy(update={"tie_worth": told.worth, "leeway": leeway})

    def details(self, status: Status, news: BoundaryPrices | None) -> Details:
        """What only the owner learns. The dispatch of a diagnosis is never shown."""
        if self._diagnosis is not None:
            return Details(
                trouble=self._diagnosis.trouble(self._interfaces) if status == "infeasible" else None
            )
        if status == "infeasible":
            return Details()
        return self.tables.details(news).model_copy(
            update={"interfaces": list(map(self._interface, self._interfaces))}
        )

    def _interface(self, held: HeldInterface) -> InterfaceResult:
        dispatch, low, high = self.dispatch, finite(held.interface.min_mw), finite(held.interface.max_mw)
        level = float(self.model.limits.levels(dispatch.x, dispatch.readings)[held.limit])
        price = abs(float(dispatch.limit_prices[held.limit]))
        return InterfaceResult(
            id=held.interface.id,
            flow_mw=level if held.whole else None,
            own_flow_mw=float((held.on_lines @ dispatch.readings)[0]),
            min_mw=low,
            max_mw=high,
            binding=is_binding(level, low, high) if held.whole else price > LEAST_PRICE,
            shadow_price=price if price > LEAST_PRICE else 0.0,
        )


class SolvedRun:
    """Its lists have an entry for each period, or just one."""

    def __init__(
        self,
        solved: Sequence[tuple[Model, Dispatch, Sequence[HeldInterface]]],
        carried: tuple[IntertemporalConstraints, Floats] | None,
        diagnose: bool,
        far_islands: Ints | None = None,
    ) -> None:
        """`carried` has the limits that join the periods, and their prices."""
        self.timetable, self.periods = carried[0].timetable if carried else None, list[SolvedProblem]()
        if carried is None:
            ((model, dispatch, interfaces),) = solved
            diagnosis = Diagnosis(model, dispatch, far_islands) if diagnose else None
            self.periods.append(SolvedProblem(model, dispatch, interfaces, diagnosis))
            return
        (carryover, prices), (models, dispatches, _) = carried, zip(*solved, strict=True)
        supplies = without_idle_overlap(models, [dispatch.x for dispatch in dispatches], carryover.hours)
        excess = carryover.excess(supplies)
        for period, (model, found, interfaces) in enumerate(solved):
            dispatch, diagnosis = (
                found._replace(x=supplies[period], overload=max(found.overload, excess[period])),
                None,
            )
            if diagnose:
                ramps = (carryover.period == period) & (carryover.unit >= 0)
                on_units = sums(carryover.unit[ramps], prices[ramps], len(model.network.case.gen))
                diagnosis = Diagnosis(
                    model, dispatch, far_islands, carryover.timetable.times[period], on_units
                )
            self.periods.append(SolvedProblem(model, dispatch, interfaces, diagnosis))

    def outlook(
        self, status: Status, added: Sequence[Details], news: Sequence[BoundaryPrices]
    ) -> HorizonResult:
        """`added` has, for each period, the fields that contingencies add. Either list may be empty."""
        parts = [dict(each.details(status, told)) for each, told in zip_longest(self.periods, news)]
        for part, more in zip(parts, added, strict=False):
            part.update({name: getattr(more, name) for name in more.model_fields_set})
        unrated = self._unrated_warnings()
        if self.timetable is None:
            return HorizonResult(**parts[0], warnings=unrated)
        times, minutes = self.timetable.times, self.timetable.minutes
        if parts[0]["cost"] is None:
            troubles = [("", part["trouble"]) for part in parts if part["trouble"]]
            return HorizonResult(
                period_minutes=minutes, trouble=joined_trouble(troubles) if troubles else None
            )
        periods = [
            AreaPeriod(**part | {"storage": storage_results(each.model, each.dispatch.x)}, time=time)
            for part, each, time in zip(parts, self.periods, times, strict=True)
        ]
        first = {name: getattr(periods[0], name) for name in Details.model_fields}
        if security := periods[0].security:
            secure = all(period.security and period.security.secure for period in periods)
            first["security"] = security.model_copy(update={"secure": secure})
        first["price_rule_applied"] = (
            any(each.price_rule_applied for each in periods) or periods[0].price_rule_applied
        )
        first["shared_contingencies"] = {
            k: v for each in periods for k, v in each.shared_contingencies.items()
        }
        return HorizonResult(
            **first,
            period_minutes=minutes,
            total_cost=sum(part["cost"] for part in parts) * minutes / 60,
            periods=periods,
            warnings=unrated + overlap_warnings(times, [period.storage for period in periods]),
        )

    def _unrated_warnings(self) -> list[str]:
        network = self.periods[0].model.network
        if self.periods[0].constraints is None or not np.isinf(network.emergency.min(initial=np.inf)):
            return []
        case = network.case
        whose = "the case" if case.own_area is None else case.area_name(case.own_area)
        return [f"no line of {whose} has a rating, so no contingency can overload one"]


def standing_alone(case: Case, dc_model: DcModel, formulation: Formulation) -> list[Standalone]:
    """An area's cost in each period at its own optimum with all its ties open, without any penalty.

    An interface that reaches a tie or another area means nothing then.
    """
    ties = {row for table, row in tie_rows(case).values() if table == "branch"}
    inner = tuple(each for each in case.interfaces if not each.owners and not ties & set(each.branches))
    if formulation.periods and formulation.periods.rolling:
        # Alone, its units would not be where the joint dispatch has put them.
        case = replace(case, gen=np.where(np.arange(case.gen.shape[1]) == col.PG, np.nan, case.gen))
    try:
        problem = WholeProblem(replace(case, interfaces=inner), dc_model, formulation, tie_rows(case))
        found = problem.solve().periods
    except (Infeasible, SingularNetwork):
        count = formulation.periods.count if formulation.periods else 1
        return [Standalone(possible=False, cost=None)] * count
    return [
        Standalone(possible=True, cost=builder.supply.running_cost(solution.values))
        for builder, solution in zip(problem.builders, found, strict=True)
    ]
