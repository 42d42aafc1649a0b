"""What the OPF methods have in common, and all that the stages know of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

from tieline_coordinator.algorithms.cache import WarmStart
from tieline_coordinator.boundary.consistency import Consistency, Stacking
from tieline_coordinator.boundary.layout import Border, CouplingVariable, Quantity
from tieline_coordinator.boundary.tie_ends import HeldBoundary
from tieline_coordinator.client.area_clients import LARGEST_VALUE, AreaClients, Keep
from tieline_coordinator.options import Sensitivity
from tieline_core.arrays import Floats
from tieline_protocol import Method
from tieline_protocol.admm import Solve, Solved
from tieline_protocol.closing import Check, Checked
from tieline_protocol.periods import M, as_one
from tieline_protocol.problem import ExternalEquivalent, Formulation, Setup
from tieline_protocol.screening import Reveal, Revealed, Screen, Screened

P = TypeVar("P", Check, Reveal, Screen)
R = TypeVar("R", Checked, Revealed, Screened)

# Shares of a typical load's cost, below which a total is taken to be zero. A diagnosis aims at zero.
LEAST_COST, LEAST_DIAGNOSIS_COST = 1e-4, 1e-2
MOST_LOADS = 1e6

Amounts = Mapping[Quantity, float]
"""The last values of one period's coupling variables."""


class AreasInfeasible(Exception):
    """These areas cannot meet their own limits, whatever the others do."""

    def __init__(self, areas: list[int]) -> None:
        super().__init__()
        self.areas = areas


class Convergence(NamedTuple):
    """Where an iteration leaves a run."""

    mismatch: float
    price_error: float
    cost: float | None
    prices: Floats
    """Each area's own marginal prices."""
    distance: float
    """The worst stopping test, as a multiple of its tolerance: converged at 1."""
    pressure: float = 0.0
    """The size of the multipliers inside the areas, as a price, if the method knows it."""


@dataclass(frozen=True)
class JointProblem:
    """The problem of all areas as the coordinator sees it: their border, their clients and common scales."""

    clients: AreaClients
    stack: Stacking
    formulation: Formulation
    externals: list[ExternalEquivalent]
    price_scale: float
    power_scale: float
    tolerance_mw: float
    held: Sequence[HeldBoundary] = ()
    upgraded: bool = True
    """Whether every area takes the messages that the first release lacks."""
    ordered_shed_cost: float | None = None
    """The one that the run was given, which is all that an area without terms is told."""

    async def exchange(self, requests: Sequence[Sequence[P]], expected: type[R], keep: Keep) -> list[list[R]]:
        """One exchange for all periods. Requests and replies are by period, and then by area."""
        joined = [as_one(by_period) for by_period in zip(*requests, strict=True)]
        return self.by_period(await self.clients.exchange(joined, expected, keep))

    def by_period(self, replies: Sequence[M]) -> list[list[M]]:
        for i, reply in enumerate(replies):
            if len(reply.later) + 1 != len(self.stack.periods):
                raise self.clients.fault_of(i, "answered for another number of periods than the run has")
        return [list(parts) for parts in zip(*(reply.by_period() for reply in replies), strict=True)]

    def setup(self, area: int, continues: bool = False) -> Setup:
        external, formulation = self.externals[area], self.formulation
        if external.terms is None:
            formulation = formulation.without_terms().model_copy(update={"shed_cost": self.ordered_shed_cost})
        return Setup(**dict(external), **dict(formulation), continues=continues or None)

    @property
    def consistency(self) -> Consistency:
        """Of the first period. The others differ only in their coupling variables."""
        return self.stack.periods[0]

    @property
    def border(self) -> Border:
        return self.consistency.border

    @property
    def couplings(self) -> list[list[CouplingVariable]]:
        """By period."""
        return [period.border.couplings for period in self.stack.periods]

    def with_couplings(self, by_period: Sequence[Sequence[CouplingVariable]]) -> "JointProblem":
        periods = [
            period
            if period.border.couplings == couplings
            else Consistency(self.border.with_couplings(couplings), period.ptdf)
            for period, couplings in zip(self.stack.periods, by_period, strict=True)
        ]
        return replace(self, stack=Stacking(periods))

    def for_diagnosis(self) -> "JointProblem":
        hard = [[each for each in period if not each.of_contingency] for period in self.couplings]
        return replace(
            self.with_couplings(hard),
            formulation=self.formulation.for_diagnosis(),
            externals=[each.model_copy(update={"guarding": None}) for each in self.externals],
            price_scale=1.0,
        )

    @property
    def most_mw(self) -> float:
        """That an area may put on its border. Passed on as a target, much more breaks the others' solvers."""
        return MOST_LOADS * self.power_scale if self.formulation.own_load_first else LARGEST_VALUE

    def mismatch_allowed(self, of_tolerance: float, of_load: float) -> float:
        return min(of_tolerance * self.tolerance_mw, of_load * self.power_scale)

    def cost_scale(self, costs: Sequence[float | None]) -> float:
        """What relative tolerances are relative to. Withheld costs only make them stricter."""
        least = LEAST_DIAGNOSIS_COST if self.formulation.diagnose else LEAST_COST
        floor = self.price_scale * self.power_scale * least * len(self.stack.periods)
        return max(abs(sum(cost or 0.0 for cost in costs)), floor)

    async def solve(self, requests: list[Solve], keep: Keep) -> tuple[Floats, list[float | None]]:
        """One ADMM exchange: the areas' shared vectors, joined, and their costs."""
        replies = await self.clients.exchange(requests, Solved, keep)
        if stuck := [i for i, reply in enumerate(replies) if reply.zeta is None]:
            raise AreasInfeasible(stuck)
        parts = [reply.zeta for reply in replies if reply.zeta is not None]
        sizes = [len(request.target) for request in requests]
        return self.clients.joined(parts, sizes, self.most_mw), [reply.cost for reply in replies]


class OpfMethod(ABC):
    """A distributed algorithm for the joint OPF, which the stages advance one iteration at a time."""

    most_rounds: ClassVar[tuple[int, int]]
    """Without contingencies, and with them."""
    patience: ClassVar[int]
    """How many iterations without progress are suspicious."""
    least_progress: ClassVar[float] = 0.5
    """The share of its distance that it should gain in that many."""
    tolerance_mw: ClassVar[float] = 0.01
    enforces_audit: ClassVar[bool] = True
    """Whether it does so even when the user has set no tolerance."""
    follows_price_rule: ClassVar[bool] = True
    can_refine: ClassVar[bool] = False
    """Whether it can safely go on far beyond its tolerance."""
    audit_exchanges: ClassVar[int] = 1
    sensitivity: ClassVar[Sensitivity] = "auto"
    diagnosers: ClassVar[tuple[Method, ...]] = ("admm",)
    """The methods that look for a proof of infeasibility, in turn."""
    advice: ClassVar[str] = (
        "Try the method newton, which needs few rounds even with many areas or "
        "binding lines, or allow more rounds. See docs/how-to/choosing-a-method.md."
    )

    def __init__(self, problem: JointProblem) -> None:
        self.problem = problem
        self.posed = False
        """Whether the areas hold this problem, and a dispatch for it."""
        self.continues = False
        """If not, whether they hold a part of it."""
        self.convergence: Convergence | None = None
        """After the last iteration."""

    @property
    def exchanges_at_most(self) -> int:
        """In the next call of `advance`."""
        return 1

    @abstractmethod
    async def advance(self) -> Convergence: ...

    @abstractmethod
    async def state(self) -> Floats:
        """Every area's last `(w, u, DC flows)`."""

    def resume(self) -> None:
        """The areas have worked on another problem in between."""
        self.posed = self.continues = False

    def grow(self, problem: JointProblem, amounts: Sequence[Amounts]) -> None:
        """Goes on with a problem that has more limits and coupling variables."""
        self.problem, self.posed, self.continues = problem, False, True

    def start_from(self, warm: WarmStart) -> bool:
        """False if the method has no use for it."""
        return False

    def warm_start(self) -> WarmStart | None:
        return None
