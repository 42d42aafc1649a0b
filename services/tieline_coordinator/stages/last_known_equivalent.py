"""The coordinator's stand-in for an absent area: a link that answers every message with a fixed injection.

The area's grid is still there, so its equivalent `W` still carries the others' flows. Its units stay where
the last dispatch put them, and its own lines have no limits. When ties have been opened since, the buses that
no longer end one are eliminated, as the area would have eliminated them:

    M = -W[S,I] W[I,I]^-1        W' = W[S,S] + M W[I,S]        w' = w[S] + M w[I]
"""

from collections.abc import Sequence

import numpy as np

import tieline_protocol as protocol
from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.boundary.consistency import Consistency
from tieline_coordinator.boundary.layout import is_link
from tieline_coordinator.boundary.tie_ends import held_conditions
from tieline_coordinator.stages.holding import Holding, border_buses, shift_injection
from tieline_core.arrays import Floats
from tieline_core.errors import RunFailed
from tieline_core.linear import as_laplacian
from tieline_protocol import admm, closing, newton, pricing, screening, sensitivity
from tieline_protocol.closing import Checked
from tieline_protocol.periods import M, as_one
from tieline_protocol.price_rule import rule
from tieline_protocol.pricing import DualDegeneracy, TiePrices
from tieline_protocol.problem import Setup
from tieline_protocol.security import OutageProfile, SecurityReport
from tieline_protocol.terms import StatedTerms
from tieline_protocol.ties import Agreement, Labels

DC_ROUNDING_MW = 0.01
_NOTHING = np.zeros(0)
_FULL_STEP = newton.Step(primal=1.0, dual=1.0)
_NO_OUTAGES = OutageProfile(tie_outages=[], emergency_mw={}, loses_supply=False)
_NO_REPORT = SecurityReport(
    contingencies=0, skipped=0, skipped_ties=[], overload_mw=0.0, excess_mw=0.0, constraints=[]
)


class LastKnownEquivalent:
    """Takes an absent area's place, with its last equivalent and its last injections."""

    def __init__(self, name: str, holding: Holding, may_cut: bool = False) -> None:
        """With `may_cut`, the area is taken to make up itself what a DC tie can no longer carry."""
        self._may_cut, self.dc_cut_mw = may_cut, 0.0
        self.name, self.area, self.wire_bytes = name, holding.account.profile.area, 0
        self._holding, self._periods = holding, 1
        self._ties: list[protocol.Tie] = []
        self._setup: Setup | None = None
        self.equivalent: Floats = holding.equivalent
        self._injection = self._zeta = self._price = self._next_price = holding.injection

    async def profile(self) -> protocol.Profile:
        own, closed = self._holding.account.profile, self._holding.closed
        ties = [tie.model_copy(update={"in_service": tie.id in closed}) for tie in own.ties]
        return own.model_copy(update={"ties": ties})

    async def send(self, request: protocol.Request) -> protocol.Reply:
        reply = await self._open(request) if isinstance(request, protocol.Open) else self._answer(request)
        return reply.model_copy(update=request.model_dump(include={"run_id", "attempt", "round"}))

    async def _open(self, request: protocol.Open) -> protocol.Opened:
        account, self._periods = self._holding.account, request.periods.count if request.periods else 1
        ratings = {}
        if request.agreement:
            self._take(request.agreement)
            own = (account.outages or _NO_OUTAGES).emergency_mw
            ratings = {each.tie.id: own[each.own_id] for each in request.agreement.ties if each.own_id in own}
        as_held = {
            "profile": await self.profile(),
            "labels": account.labels or Labels(ties={}),
            "outages": _NO_OUTAGES.model_copy(update={"emergency_mw": ratings}),
            "timetable": None,
            "terms": account.terms and StatedTerms(contracts=account.terms.contracts),
        }
        return account.model_copy(update=as_held)

    def _take(self, agreement: Agreement) -> None:
        holding, self._ties = self._holding, [each.tie for each in agreement.ties if each.tie.in_service]
        buses = np.array(holding.buses)
        piece_of = dict(zip(holding.account.border_buses, holding.account.pieces, strict=True))
        pieces = np.array([piece_of[bus] for bus in holding.buses])
        kept = np.isin(buses, border_buses(self.area, self._ties))
        gone = ~kept & np.isin(pieces, pieces[kept])
        across = holding.equivalent[np.ix_(gone, kept)]
        onto_kept = -np.linalg.solve(holding.equivalent[np.ix_(gone, gone)], across).T
        self.equivalent = as_laplacian(holding.equivalent[np.ix_(kept, kept)] + onto_kept @ across)
        self._injection = holding.injection[kept] + onto_kept @ holding.injection[gone]
        self._injection += shift_injection(self.area, self._ties)
        self._zeta = np.tile(np.concatenate([self._injection, self._dc_flows(agreement)]), self._periods)

    def _dc_flows(self, agreement: Agreement) -> list[float]:
        """Only the area knows where a change of one would show at its border, so it shows nowhere."""
        flows, self.dc_cut_mw = [], 0.0
        for each in (each for each in agreement.ties if each.own_id in self._holding.dc_flows):
            tie, flow = each.tie, self._holding.dc_flows[each.own_id]
            allowed = float(np.clip(flow, tie.min_mw, np.inf if tie.max_mw is None else tie.max_mw))
            allowed *= tie.in_service
            if abs(allowed - flow) > DC_ROUNDING_MW and (tie.in_service or len(self._injection)):
                if not self._may_cut:
                    held = f"{self.name} is held with {flow:.1f} MW on tie {tie.id}"
                    raise RunFailed(f"{held}, which cannot carry that")
                self.dc_cut_mw += allowed - flow if tie.from_area == self.area else flow - allowed
            flows += [allowed] if tie.in_service and is_link(tie) else []
        return flows

    def _answer(self, request: protocol.Request) -> protocol.Reply:
        self._setup = getattr(getattr(request, "start", None) or request, "setup", None) or self._setup
        still = np.zeros(len(self._zeta))
        match request:
            case sensitivity.Reduce():
                return sensitivity.Reduced(equivalent=self.equivalent)
            case admm.Begin():
                return admm.Begun(injection=np.tile(self._injection, self._periods), price=None)
            case admm.Solve():
                return admm.Solved(zeta=self._zeta, cost=self._cost(self._periods))
            case newton.Factorise():
                return self._factored(request)
            case newton.Predict():
                flat = dict.fromkeys(("gap_by_primal", "gap_by_dual", "gap_by_both"), 0.0)
                return newton.Predicted(step=_FULL_STEP, drift=still, centring=still, **flat)
            case newton.Correct():
                self._next_price = request.correction.price
                return newton.Corrected(step=_FULL_STEP)
            case screening.AskParticipation():
                return self._in_every_period(self._participation())
            case screening.Reveal():
                return self._in_every_period(self._revealed())
            case screening.Screen():
                report = _NO_REPORT if request.audited else None
                return self._in_every_period(screening.Screened(wanted=[], margin_mw=None, report=report))
            case closing.Check():
                return self._in_every_period(self._checked())
            case pricing.Survey():
                return _no_terms(request.directions.width)
            case pricing.Propose():
                return pricing.Proposed(cut=_no_cut(len(request.choice)), ties=[])
            case closing.Certify():
                return closing.Certified(bound=-float(request.price @ self._zeta))
        return protocol.Done()

    @property
    def _diagnosing(self) -> bool:
        return self._setup is not None and self._setup.diagnose

    def _cost(self, periods: int) -> float | None:
        cost = 0.0 if self._diagnosing else self._holding.cost
        return None if cost is None else periods * cost

    def _in_every_period(self, reply: M) -> M:
        return as_one([reply] * self._periods)

    def _factored(self, request: newton.Factorise) -> newton.Factored:
        still = np.zeros(len(self._zeta))
        if request.start:
            self._price = still
        elif request.correction:
            self._price = request.correction.price
        elif request.step:
            self._price = self._price + request.step.dual * (self._next_price - self._price)
        iterate = newton.Iterate(
            zeta=self._zeta,
            price=self._price,
            cost=self._cost(self._periods),
            gap=0.0,
            limits=0,
            curved=False,
            primal_error=0.0,
            dual_error=0.0,
            response=np.zeros((len(still), len(still))),
            drift=still,
        )
        return newton.Factored(iterate=iterate)

    def _participation(self) -> screening.Participation:
        """Its units make up no loss."""
        none = np.zeros(len(self._injection))
        dc_ties = [tie.id for tie in self._ties if tie.is_dc]
        ends = [screening.DcEnd(tie=tie, injection=none, border=None, has_units=False) for tie in dc_ties]
        return screening.Participation(capacity=none, dc_ends=ends)

    def _revealed(self) -> screening.Revealed:
        secured = self._setup.guarding if self._setup else None
        patterns = secured.makeup.far_injection.shape[1] if secured and secured.makeup else 0
        directions = np.zeros((0, len(self._injection) + patterns))
        return screening.Revealed(effects=[], directions=directions, amounts=_NOTHING, grew=False)

    def _checked(self) -> Checked:
        """The audit fills in its ties."""
        nothing_wrong = closing.Findings(
            shortfall_mw=0.0,
            surplus_mw=0.0,
            cut_off_buses=0,
            limiting_lines=0,
            limiting_ties=[],
            far_prices=_NOTHING,
        )
        return Checked(
            injection=self._injection,
            imbalance_mw=0.0,
            overload_mw=0.0,
            tie_flows=_NOTHING,
            tie_prices=_NOTHING,
            cost=self._cost(1),
            shed_mw=self._holding.shed_mw,
            standalone=None,
            findings=nothing_wrong if self._diagnosing else None,
        )


def _no_terms(size: int) -> pricing.Surveyed:
    """The pricing fills in its ties."""
    level = np.zeros(size)
    terms = pricing.PricingTerms(curvature=_zeros(size, size), gain=level, level=level, cut=_no_cut(size))
    return pricing.Surveyed(conditions=None, prospect=terms)


def _no_cut(size: int) -> pricing.Cut:
    return pricing.Cut(rows=_zeros(0, size), room=_NOTHING)


def _zeros(height: int, width: int) -> pricing.SparseMatrix:
    return pricing.SparseMatrix(height=height, width=width, places=_NOTHING, values=_NOTHING)


def with_held(
    problem: JointProblem, consistency: Consistency, x: Floats, prices: Floats, replies: Sequence[Checked]
) -> list[Checked]:
    replies = list(replies)
    for boundary in problem.held:
        flows, found = boundary.readings(consistency, x, prices)
        area = consistency.border.areas[boundary.place]
        conditions, count = held_conditions(area, boundary.equivalent), len(area.ties)
        never = [False] * count
        degeneracy = DualDegeneracy(conditions=conditions, doubtful=False, by_rule=never, supplied=never)
        filled = {"tie_flows": flows, "tie_prices": found, "tie_worth": np.zeros(count), "leeway": degeneracy}
        replies[boundary.place] = replies[boundary.place].model_copy(update=filled)
    return with_held_dc_ends(problem, replies)


def with_held_dc_ends(problem: JointProblem, replies: Sequence[Checked]) -> list[Checked]:
    """Such a tie's flow cannot change, so it earns no rent: the held end's price follows from the other's."""
    replies, border = list(replies), problem.border
    live = {
        tie.id: (reply.tie_prices[place], None if reply.tie_worth is None else reply.tie_worth[place])
        for area, reply in zip(border.areas, replies, strict=True)
        if area.number not in border.held
        for place, tie in enumerate(area.ties)
    }
    for boundary in problem.held:
        reply, area = replies[boundary.place], border.areas[boundary.place]
        prices, worth = reply.tie_prices.copy(), np.array(reply.tie_worth)
        for place, tie in enumerate(area.ties):
            if not tie.is_dc:
                continue
            price, other = live.get(tie.id, (0.0, None))
            if not is_link(tie):
                prices[place] = price
            elif other is not None:
                prices[place] = other / (1.0 if tie.from_area == area.number else tie.loss_fraction - 1)
            worth[place] = -(other or 0.0)
        replies[boundary.place] = reply.model_copy(update={"tie_prices": prices, "tie_worth": worth})
    return replies


def held_prices(reply: Checked, on_lines: Sequence[bool], changes: Floats, price_scale: float) -> TiePrices:
    """`changes` are a choice's, at the area's own ends of its AC ties."""
    moved = np.zeros((len(on_lines), rule.COLUMNS))
    moved[np.array(on_lines, bool)] = changes
    return TiePrices(
        prices=reply.tie_prices + moved[:, rule.CHOSEN],
        worth=np.zeros(len(moved)),
        by_rule=rule.open_prices(moved, price_scale).tolist(),
    )
