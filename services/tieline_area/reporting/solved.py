"""A solved problem, of one area or of the whole network, and all that is said of it."""

from tieline_area.maths.model import Model, whole_model
from tieline_area.maths.solution import Dispatch, Infeasible
from tieline_area.maths.sparse_solver import solve_whole
from tieline_area.reporting.dispatch import Tables
from tieline_area.reporting.trouble import Diagnosis
from tieline_area.results import Details
from tieline_shared.arrays import Floats
from tieline_shared.grid.case import Case
from tieline_shared.grid.ties import tie_rows
from tieline_shared.wire import DcModel, Status
from tieline_shared.wire.closing import Checked, Standalone
from tieline_shared.wire.problem import Formulation


class SolvedProblem:
    def __init__(self, model: Model, dispatch: Dispatch, diagnosis: Diagnosis | None) -> None:
        self.tables, self._dispatch, self._diagnosis = Tables(model, dispatch), dispatch, diagnosis

    def report(self, area: int, injection: Floats, standalone: Standalone | None) -> Checked:
        """What the coordinator learns of an area."""
        flows, prices = self.tables.tie_readings(area)
        cost, shed = self.tables.totals(area)
        return Checked(
            injection=injection,
            imbalance_mw=self._dispatch.imbalance,
            overload_mw=self._dispatch.overload,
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
            return Details(trouble=self._diagnosis.trouble() if status == "infeasible" else None)
        return Details() if status == "infeasible" else self.tables.details()


def standing_alone(case: Case, dc_model: DcModel, formulation: Formulation) -> Standalone:
    """An area's least cost with all its ties open."""
    model = whole_model(case, dc_model, formulation, tie_rows(case))
    try:
        return Standalone(possible=True, cost=model.supply.cost(solve_whole(model).values))
    except Infeasible:
        return Standalone(possible=False, cost=None)
