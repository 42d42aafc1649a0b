"""The sensitivity stage: finding each area's reduced PTDF `T`, and its external equivalent.

Under `admm`, each area keeps copies of the entries of `T_j` that its own equations touch. With `P` the
averaging of copies and `F` the areas' projections, a plain round of consensus ADMM is

    s <- s + F(2 P s - s) - P s

All rows of `T_j` share that one linear map, and so share one Anderson history.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from tieline_coordinator.boundary.consistency import Sensitivities
from tieline_coordinator.boundary.kron import reduce_directly
from tieline_coordinator.boundary.layout import AreaBorder, Border
from tieline_coordinator.client.area_clients import AreaClients, Keep
from tieline_coordinator.options import Sensitivity
from tieline_coordinator.outcome import Progress, SensitivityUsed
from tieline_core.arrays import Floats, Ints, largest
from tieline_core.errors import InputError, RunFailed
from tieline_core.linear import as_laplacian
from tieline_protocol import sensitivity as wire

MOST_AUTO_BUSES = 500
MOST_AUTO_WORK = 5 * MOST_AUTO_BUSES
"""Areas times border buses: every area has a history of its own."""
MOST_HISTORY_ENTRIES = 2e7
"""Areas times border buses squared: about 2 GB of history."""
TOLERANCE, ACCEPTED_ERROR = 1e-13, 1e-7
"""Reactances spanning six orders of magnitude turn a residual of the first into an error of the second."""
UNBALANCED, LEAST_SUSCEPTANCE = 1e-4, 1e3
"""The sum of a row, as a share of the largest entry or of this many MW a radian, that is no rounding."""


async def find_sensitivities(
    clients: AreaClients, border: Border, wanted: Sensitivity, report: Callable[[Progress], None]
) -> tuple[SensitivityUsed, Sensitivities]:
    def tell(error: float) -> None:
        done = clients.exchanges - clients.opening_exchanges
        report(Progress(stage="sensitivity", round=done, mismatch=error))

    if not border.size:
        return "none", Sensitivities(np.zeros((0, 0)), [np.zeros((0, 0))] * len(border.areas))
    if _choose(wanted, border) == "admm":
        return "admm", _verified(border, await _by_admm(clients, border, tell))
    found = reduce_directly(border, await ask_equivalents(clients, border))
    tell(0.0)
    return "direct", _verified(border, found)


MOST_STEPS = 48
"""Each step is padded so that the history spans everything within this many."""


def _choose(wanted: Sensitivity, border: Border) -> Sensitivity:
    areas = len(border.areas)
    if wanted == "auto":
        small = border.size <= MOST_AUTO_BUSES and areas * border.size <= MOST_AUTO_WORK
        return "admm" if small else "direct"
    if wanted == "admm" and areas * border.size**2 > MOST_HISTORY_ENTRIES:
        raise InputError(
            f"sensitivity: {border.size:,} border buses in {areas} areas are too many for admm; "
            "use direct or auto"
        )
    return wanted


async def ask_equivalents(clients: AreaClients, border: Border) -> list[Floats]:
    """Each area's network, reduced to its border buses."""
    requests = [wire.Reduce(open_ties=area.open_ties) for area in border.areas]
    replies = await clients.exchange(requests, wire.Reduced, Keep.NEVER)
    sizes = [len(area.own) for area in border.areas]
    for i, reply in enumerate(replies):
        sums = clients.shaped(i, reply.equivalent, sizes[i], sizes[i]).sum(axis=1)
        if largest(sums) > UNBALANCED * max(largest(reply.equivalent), LEAST_SUSCEPTANCE):
            raise clients.fault_of(i, "sent an equivalent of its network that does not conserve power")
    return [reply.equivalent for reply in replies]


async def _by_admm(clients: AreaClients, border: Border, report: Callable[[float], None]) -> Sensitivities:
    rounds = _Rounds(clients, border)
    targets = [target for target in rounds.targets if target.size]
    if targets:
        starts = await rounds.residuals({t: np.zeros((t.size, len(t.area.far))) for t in targets}, first=True)
        histories = {target: BlockAnderson(starts[target]) for target in targets}
        while True:
            report(max(history.error for history in histories.values()))
            busy = {t: h for t, h in histories.items() if h.error > TOLERANCE and not h.exhausted}
            if not busy:
                break
            images = await rounds.residuals({t: history.next_steps() for t, history in busy.items()})
            for target, history in busy.items():
                history.take(images[target])
        for target, history in histories.items():
            target.rows[target.eliminated] = target.averaging @ history.solution()
    return await rounds.collect()


class _Target:
    """The unknown `T_j`, transposed, and the copies that the other areas keep of it."""

    def __init__(self, border: Border, area: AreaBorder) -> None:
        self.area = area
        unknown = np.isin(border.islands, border.islands[area.far])
        unknown[area.boundary] = False
        self.eliminated = np.flatnonzero(unknown)
        self.rows = np.zeros((border.size, len(area.far)))
        self.rows[area.far, np.arange(len(area.far))] = 1.0
        self.shares: dict[int, wire.Share] = {}
        self.copies: dict[int, tuple[Ints, slice]] = {}
        copied: list[int] = []
        for i, other in enumerate(border.areas):
            equations = np.flatnonzero(unknown[other.own])
            far_ends = np.flatnonzero(np.isin(other.own, area.far))
            unknowns = np.flatnonzero(unknown[other.boundary]) if len(equations) else equations
            if len(equations) or len(far_ends):
                self.shares[i] = wire.Share(
                    equations=equations.tolist(), unknowns=unknowns.tolist(), far_ends=far_ends.tolist()
                )
                self.copies[i] = unknowns, slice(len(copied), len(copied) + len(unknowns))
                copied += other.boundary[unknowns].tolist()
        self.size = len(copied)
        self.bus_of = np.searchsorted(self.eliminated, copied)
        weights = 1 / np.bincount(self.bus_of)[self.bus_of]
        shape = (len(self.eliminated), self.size)
        self.averaging = sparse.csr_array((weights, (self.bus_of, np.arange(self.size))), shape=shape)


class _Rounds:
    """The exchanges of the iterative method, for all areas' reduced PTDFs at once."""

    def __init__(self, clients: AreaClients, border: Border) -> None:
        self._clients, self._border = clients, border
        self.targets = [_Target(border, area) for area in border.areas]
        self._served = [[t for t in self.targets if i in t.shares] for i in range(len(border.areas))]
        self._boundaries = [area.boundary for area in border.areas]
        self._plans: Sequence[wire.Plan | None] = [
            wire.Plan(open_ties=area.open_ties, shares=[target.shares[i] for target in self._served[i]])
            for i, area in enumerate(border.areas)
        ]

    async def residuals(self, states: dict[_Target, Floats], first: bool = False) -> dict[_Target, Floats]:
        """Of a plain round. Only the first carries the known entries; the rest need the linear part alone."""
        averaged = {target: (target.averaging @ state)[target.bus_of] for target, state in states.items()}
        reflected = {target: 2 * averaged[target] - state for target, state in states.items()}
        requests = []
        for i, boundary in enumerate(self._boundaries):
            copies = []
            for target in self._served[i]:
                unknowns, part = target.copies[i]
                width = states[target].shape[1] if target in states and len(unknowns) else 0
                copy = target.rows[boundary, :width] if first else np.zeros((len(boundary), width))
                if width:
                    copy[unknowns] = reflected[target][part]
                copies.append(copy)
            requests.append(wire.Project(plan=self._plans[i], copies=copies))
        replies = await self._clients.exchange(requests, wire.Projected, Keep.AFRESH if first else Keep.NEVER)
        self._plans = [None] * len(requests)
        residuals = {target: averaged[target] - state for target, state in states.items()}
        for i, reply in enumerate(replies):
            for target, correction in self._by_target(i, reply.corrections):
                unknowns, part = target.copies[i]
                if target in states and len(unknowns):
                    shape = residuals[target][part].shape
                    residuals[target][part] += self._clients.shaped(i, correction, *shape)
        return residuals

    async def collect(self) -> Sensitivities:
        requests = [
            wire.Collect(plan=self._plans[i], copies=[target.rows[boundary] for target in self._served[i]])
            for i, boundary in enumerate(self._boundaries)
        ]
        replies = await self._clients.exchange(requests, wire.Collected, Keep.NEVER)
        external_equivalents = {target: np.zeros((len(target.area.far),) * 2) for target in self.targets}
        for i, reply in enumerate(replies):
            if not abs(reply.residual) < ACCEPTED_ERROR:
                raise RunFailed(f"the sensitivities do not satisfy the equations of {self._clients.names[i]}")
            for target, rows in self._by_target(i, reply.rows):
                far, own_ends = target.area.far, self._boundaries[i][target.shares[i].far_ends]
                places = np.argsort(far)[np.searchsorted(np.sort(far), own_ends)]
                external_equivalents[target][places] = self._clients.shaped(i, rows, len(places), len(far))
        ptdf = np.ascontiguousarray(np.hstack([target.rows for target in self.targets]).T)
        return Sensitivities(ptdf, [as_laplacian(block) for block in external_equivalents.values()])

    def _by_target(self, area: int, matrices: list[Floats]) -> list[tuple[_Target, Floats]]:
        if len(matrices) != len(self._served[area]):
            raise self._clients.fault_of(area, "sent a reply of the wrong shape")
        return list(zip(self._served[area], matrices, strict=True))


def _verified(border: Border, found: Sensitivities) -> Sensitivities:
    """Power injected anywhere in an island that an area touches must all arrive at its far ends."""
    for area, name in zip(border.areas, border.names.values(), strict=True):
        reached = np.isin(border.islands, border.islands[area.far])
        reached[area.own] = False
        block = found.ptdf[area.rows]
        sums = block.sum(axis=0)
        if not largest(sums - reached) < ACCEPTED_ERROR:
            raise RunFailed(f"the sensitivities of {name} do not conserve power: some area's data is wrong")
        block *= reached / np.where(reached, sums, 1.0)
    return found


class BlockAnderson:
    """Anderson acceleration of a linear fixed-point map, with one history for many right-hand sides."""

    def __init__(self, residual: Floats) -> None:
        """`residual` is `b`: one column for each right-hand side."""
        size, columns = residual.shape
        self.residual = residual.copy()
        self._width = max(columns, -(-size // MOST_STEPS))
        self._steps, self._images = np.empty((size, size), order="F"), np.empty((size, size), order="F")
        self._triangle_columns: list[Floats] = []
        self._weights: list[Floats] = []
        self._used = 0
        self._random = np.random.default_rng(0)
        self._lead = residual

    @property
    def error(self) -> float:
        return largest(self.residual)

    @property
    def exhausted(self) -> bool:
        return self._used == len(self._steps)

    def next_steps(self) -> Floats:
        known = self._steps[:, : self._used]
        width = min(self._width, len(known) - self._used)
        block = self._random.standard_normal((len(known), width))
        lead = self._lead[:, :width]
        # The faint noise stands in for any column that has nothing new to add.
        block[:, : lead.shape[1]] = lead + 1e-14 * block[:, : lead.shape[1]]
        for _ in range(2):
            block = np.linalg.qr(block - known @ (known.T @ block))[0]
        self._steps[:, self._used : self._used + width] = block
        return block

    def take(self, images: Floats) -> None:
        """`images` is `A` times the steps that were last handed out."""
        known, self._lead = self._images[:, : self._used], images
        overlap = known.T @ images
        fresh = images - known @ overlap
        again = known.T @ fresh
        basis, corner = np.linalg.qr(fresh - known @ again)
        self._triangle_columns.append(np.vstack([overlap + again, corner]))
        self._weights.append(basis.T @ self.residual)
        self.residual -= basis @ self._weights[-1]
        self._images[:, self._used : self._used + basis.shape[1]] = basis
        self._used += basis.shape[1]

    def solution(self) -> Floats:
        if not self._used:
            return np.zeros(self.residual.shape)
        triangle = np.zeros((self._used, self._used), order="F")
        for block in self._triangle_columns:
            triangle[: len(block), len(block) - block.shape[1] : len(block)] = block
        weights = solve_triangular(triangle, np.vstack(self._weights), check_finite=False)
        return -self._steps[:, : self._used] @ weights
