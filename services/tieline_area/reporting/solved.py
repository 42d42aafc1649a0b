"""A solved problem, of one area or of the whole network, and all that is said of it."""

from collections.abc import Sequence
from dataclasses import replace

from tieline_area.maths.interfaces import HeldInterface
from tieline_area.maths.model import Model
from tieline_area.maths.solution import Dispatch, Infeasible
from tieline_area.maths.whole_problem import WholeProblem
from tieline_area.reporting.constraints import LEAST_PRICE, ConstraintReport
from tieline_area.reporting.dispatch import Tables
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.results import Details, InterfaceResult
from tieline_shared.arrays import Floats, finite
from tieline_shared.grid.case import Case
from tieline_shared.grid.ties import tie_rows
from tieline_shared.loading import is_binding
from tieline_shared.wire import DcModel, Status
from tieline_shared.wire.closing import Checked, Standalone
from tieline_shared.wire.problem import Formulation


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
            imbalance_mw=self.dispatch.imbalance,
            overload_mw=self.dispatch.overload,
            tie_flows=flows,
            tie_prices=prices,
            cost=cost,
            shed_mw=shed,
            standalone=standalone,
            findings=self._diagnosis and self._diagnosis.findings(area),
        )

    def details(self, status: Status) -> Details:
        """What only the owner learns. The dispatch of a diagnosis is never shown."""
        if self._diagnosis is not None:
            return Details(
                trouble=self._diagnosis.trouble(self._interfaces) if status == "infeasible" else None
            )
        if status == "infeasible":
            return Details()
        return self.tables.details().model_copy(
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


def standing_alone(case: Case, dc_model: DcModel, formulation: Formulation) -> Standalone:
    """An area's cost at its own optimum with all its ties open, without any penalty.

    An interface that reaches a tie or another area means nothing then.
    """
    ties = {row for table, row in tie_rows(case).values() if table == "branch"}
    inner = tuple(each for each in case.interfaces if not each.owners and not ties & set(each.branches))
    problem = WholeProblem(replace(case, interfaces=inner), dc_model, formulation, tie_rows(case))
    try:
        values = problem.solve().values
    except Infeasible:
        return Standalone(possible=False, cost=None)
    return Standalone(possible=True, cost=problem.builder.supply.running_cost(values))
