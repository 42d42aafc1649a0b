"""The constraint report: which lines are at or over their emergency ratings, after which contingencies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline_area.model.constraints.security import ContingencyAnalysis, SecurityConstraints
from tieline_area.model.model import Dispatch, Model
from tieline_protocol.constraint_report import Constraint, Security, worst_first
from tieline_protocol.price_rule.active_set import LEAST_PRICE
from tieline_protocol.security import SecurityReport, TieConstraint


class Label(NamedTuple):
    """How a contingency is spoken of."""

    name: str
    area: int
    id: str | None
    """A tie's id if it is that tie's loss, and otherwise opaque."""
    listed: bool = True
    """Whether it is on this area's list."""


class PostContingencyFlow(NamedTuple):
    """What a contingency does to a monitored line."""

    place: int
    label: Label
    flow: float
    price: float = 0.0


class ConstraintReport:
    """One period's binding and broken limits after contingencies."""

    def __init__(
        self,
        security: SecurityConstraints,
        listed: Sequence[Label],
        received: Sequence[Label],
        solved: tuple[Model, Dispatch, ContingencyAnalysis],
        tolerance_mw: float,
        foreign: Sequence[PostContingencyFlow] = (),
    ) -> None:
        """`foreign` are the worst of other areas' contingencies that are not held here."""
        model, dispatch, analysis = solved
        self._network = model.network
        self._price = security.price
        self._monitored = security.monitored
        self._limit = security.limit
        self._listed, self._skipped = listed, security.skipped
        labels, worst = [*(listed[place] for place in security.enforced), *received], analysis.worst
        over = np.flatnonzero((worst.contingency >= 0) & (np.abs(worst.flow) > security.limit)).tolist()
        peaks = {at: PostContingencyFlow(at, labels[worst.contingency[at]], worst.flow[at]) for at in over}
        peaks |= {impact.place: impact for impact in foreign}
        found = np.zeros(len(security.limit))
        found[list(peaks)] = [abs(impact.flow) - security.limit[place] for place, impact in peaks.items()]
        self._excess = found - analysis.overloads
        # Within the tolerance the priced overload stands, or the penalty would multiply the last mismatch.
        priced = np.where(analysis.overloads > security.rounding, analysis.overloads, 0.0)
        self._overloads = np.where(np.abs(self._excess) <= tolerance_mw, priced, found)

        levels, impacts = model.limits.levels(dispatch.x, dispatch.readings), {}
        for (place, contingency, sign), row in security.pairs.items():
            if row < len(levels) and dispatch.limit_prices[row] > LEAST_PRICE:
                size = levels[row] - model.limits.high[row] + self._limit[place] + analysis.overloads[place]
                label, price = labels[contingency], dispatch.limit_prices[row]
                impacts[place, label] = PostContingencyFlow(place, label, sign * size, price)
        overloaded = {(place, peak.label): peak for place, peak in peaks.items() if self._overloads[place]}
        self._peaks, self._impacts = set(overloaded), list((overloaded | impacts).values())

    def report(self, area: int) -> SecurityReport:
        """What the coordinator learns of an area."""
        own = self._network.monitors[self._monitored] == area
        counted = [place for place, label in enumerate(self._listed) if label.area == area]
        skipped = [self._listed[place].id for place in counted if place in self._skipped]
        on_ties = [self._constraint(impact) for impact in self._impacts if own[impact.place]]
        return SecurityReport(
            contingencies=len(counted) - len(skipped),
            skipped=len(skipped),
            skipped_ties=[name for name in skipped if name is not None and name in self._network.ties],
            overload_mw=float(self._overloads[own].sum()),
            excess_mw=float(self._excess[own].max(initial=0.0)),
            constraints=[self._for_the_wire(each) for each in on_ties if each.tie and each.contingency_id],
        )

    def security(self, secure: bool, more: Sequence[Constraint] = ()) -> Security:
        skipped = [(self._listed[place], reason) for place, reason in sorted(self._skipped.items())]
        reasons = {label.name: reason for label, reason in skipped if label.listed}
        return Security(
            secure=secure,
            contingencies=sum(label.listed for label in self._listed) - len(reasons),
            skipped=list(reasons),
            skipped_count=len(reasons),
            skip_reasons=reasons,
            overload_mw=float(self._overloads.sum()),
            penalty=self._price * float(self._overloads.sum()),
            contingency_cost=self._price,
            constraints=worst_first([*map(self._constraint, self._impacts), *more]),
        )

    def as_owner_sees(self, told: TieConstraint, label: Label) -> Constraint:
        """A constraint that a tie's other owner found."""
        line = self._network.tie_lines[told.tie]
        flow = told.flow_mw * self._direction(told.tie)
        return self._on_line(line, label, flow, told.limit_mw, told.overload_mw, told.shadow_price)

    def _constraint(self, impact: PostContingencyFlow) -> Constraint:
        limit, overload = self._limit[impact.place], self._overloads[impact.place]
        if (impact.place, impact.label) not in self._peaks:
            overload = min(max(abs(impact.flow) - limit, 0.0), overload)
        line = self._monitored[impact.place]
        return self._on_line(line, impact.label, impact.flow, limit, overload, impact.price)

    def _on_line(
        self, line: int, label: Label, flow: float, limit: float, overload: float, price: float
    ) -> Constraint:
        network, row = self._network, self._network.line_rows[line]
        return Constraint(
            branch=int(network.case.rows("branch")[row]),
            contingency=label.name,
            flow_mw=flow,
            limit_mw=limit,
            overload_mw=overload,
            shadow_price=price,
            from_bus=int(network.ids[network.start[line]]),
            to_bus=int(network.ids[network.end[line]]),
            tie=network.ac_ties.get(int(row)),
            branch_name=network.case.name_of("branch", int(row)),
            contingency_area=label.area,
            contingency_id=label.id,
        )

    def _direction(self, tie: str) -> int:
        return 1 if self._network.runs_along[self._network.tie_lines[tie]] else -1

    def _for_the_wire(self, constraint: Constraint) -> TieConstraint:
        assert constraint.tie and constraint.contingency_id
        return TieConstraint(
            tie=constraint.tie,
            owner=constraint.contingency_area,
            id=constraint.contingency_id,
            flow_mw=constraint.flow_mw * self._direction(constraint.tie),
            **constraint.model_dump(include={"limit_mw", "overload_mw", "shadow_price"}),
        )
