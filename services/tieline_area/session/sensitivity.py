"""An area's side of the sensitivity stage."""

from tieline_area.network.reduction import Projection
from tieline_area.session.expect import shaped
from tieline_area.session.snapshot import View
from tieline_core.arrays import Floats, largest
from tieline_protocol import Refusal
from tieline_protocol.base import MAX_ENTRIES
from tieline_protocol.sensitivity import Collected, Plan, Projected


class SensitivityRounds:
    """An area's equations in the iterative search for each area's reduced PTDF."""

    def __init__(self, view: View, plan: Plan) -> None:
        reduction = view.reduction(plan.open_ties)
        self._matrix, self._plan = reduction.boundary_matrix, plan
        border, boundary = len(reduction.network.border), len(self._matrix)
        for share in plan.shares:
            own, unknowns = share.equations + share.far_ends, set(share.unknowns)
            distinct = len(set(own)) == len(own) and len(unknowns) == len(share.unknowns)
            inside = max(own, default=-1) < border and max(unknowns, default=-1) < boundary
            if not (distinct and inside and unknowns >= set(share.equations)):
                raise Refusal("bad_message", "the plan does not fit this area's ties")
        if sum(len(share.equations) for share in plan.shares) * boundary > MAX_ENTRIES:
            raise Refusal("bad_message", "the plan is too large; use the direct sensitivity method")
        self._projections = [Projection(self._matrix, each.equations, each.unknowns) for each in plan.shares]

    def project(self, copies: list[Floats]) -> Projected:
        if len(copies) != len(self._projections):
            raise Refusal("bad_message", "`copies` needs one matrix for each share of the plan")
        copies = [shaped(copy, "copies", len(self._matrix), copy.shape[1]) for copy in copies]
        return Projected(corrections=list(map(Projection.correction, self._projections, copies)))

    def collect(self, copies: list[Floats]) -> Collected:
        residual = max(map(largest, self.project(copies).corrections), default=0.0)
        pairs = zip(self._plan.shares, copies, strict=True)
        rows = [self._matrix[share.far_ends] @ copy for share, copy in pairs]
        return Collected(rows=rows, residual=residual)
