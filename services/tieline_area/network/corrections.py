"""What a measured state says that the DC model gets wrong, and whether it can be believed.

docs/explanation/real-grid.md gives the method. The notes name the area's equipment, so they stay within it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline_area.network.power_flow import PowerFlow
from tieline_core.arrays import Bools, Floats, largest, sums
from tieline_core.linear import SingularNetwork, SusceptanceFactor
from tieline_core.phrases import counted, listed, megawatts
from tieline_grid import columns as col
from tieline_grid.measurement import PF, PT, QF, QT, Corrections, Measurement
from tieline_grid.network import Network, base_power

NOISE = 0.02
"""Of a typical load, and of the power that is being added up. A state estimate balances far better."""
LOSS_SHARE, LOSS_MULTIPLE = 0.1, 3.0
"""A line may lose this share of its flow, and this multiple of what its resistance would at 1 per-unit."""
SHUNT_SHARE = 0.25
"""By how much a shunt's load can differ from that at 1 per-unit."""
IMPLAUSIBLE_LOADING = 5.0
"""Times a line's rating, or without one the network's load, capacity and tie ratings together."""
LARGEST_TIE_BIAS = 0.25
"""Of the largest flow on a tie, plus a typical load."""
LOSS_PASSES = 3
"""The losses of the lines that are not measured follow from their flows, and the reverse."""


class Assessment(NamedTuple):
    """What can be used of a measurement, and a sentence on each part that cannot."""

    usable: Measurement | None
    """With its corrections."""
    notes: list[str]
    flows: Floats | None = None
    """The model's, on each line, if the whole state is known: the ties are as they were measured."""


class _Unusable(Exception):
    """Its text says why."""


def assess(network: Network, measured: Measurement | None) -> Assessment:
    if measured is None or measured.corrections is not None:
        return Assessment(measured, [])
    try:
        return _Assessor(network, _with_both_ends(network, measured)).assessment()
    except (_Unusable, SingularNetwork) as cause:
        return Assessment(None, [f"{measured.source} is not used: {cause}"])


def measured_injection(network: Network, flows: Floats) -> Floats:
    """At the own nodes, as `w` counts it."""
    return (network.incidence.T @ flows + network.shift_injection) * (np.arange(network.size) < network.own)


def with_neighbours(flow: PowerFlow, assessed: Assessment, far_injection: Floats) -> Measurement | None:
    """The bias by the neighbours' measured injections, which gives the ties one too."""
    (measured, _, flows), network = assessed, flow.network
    if measured is None or measured.corrections is None or flows is None:
        return measured
    injection = measured_injection(network, flows)
    injection[network.own :] = far_injection
    more = (flows - network.readings(flow.angles(injection))) * (network.susceptance != 0)
    # A neighbour's error must not move this area's limits by much.
    if not largest(more) <= LARGEST_TIE_BIAS * (largest(flows[network.is_tie]) + base_power(network)):
        return measured
    bias = measured.corrections.bias + sums(network.line_rows, more, len(measured.is_open))
    return replace(measured, corrections=measured.corrections._replace(bias=bias))


def _with_both_ends(network: Network, measured: Measurement) -> Measurement:
    """An area sees only its own end of a tie. The loss is then that of this end's MVA at 1 per-unit."""
    case, flows = network.case, measured.flows.copy()
    resistance = sums(network.line_rows, network.resistance, len(flows))
    charging = np.nan_to_num(case.branch[:, col.BR_B]) * case.base_mva / 2
    for (power, reactive), other in (((PF, QF), PT), ((PT, QT), PF)):
        loss = resistance * (flows[:, power] ** 2 + np.nan_to_num(flows[:, reactive] + charging) ** 2)
        flows[:, other] = np.where(np.isnan(flows[:, other]), loss - flows[:, power], flows[:, other])
    return replace(measured, flows=flows)


class _Assessor:
    """Checks a measurement against a network, and works out its corrections."""

    def __init__(self, network: Network, measured: Measurement) -> None:
        self._network, self._measured, self._notes = network, measured, list[str]()
        self._noise_mw, self._carries = NOISE * base_power(network), network.susceptance != 0
        flows = measured.mid_flows[network.line_rows]
        self._known = np.isfinite(flows) & self._carries
        self._flows = np.where(self._known, flows, 0.0)
        self._losses = np.where(self._known, measured.losses[network.line_rows], np.nan)
        self._reactive = measured.reactive[network.line_rows]
        self._is_own = np.arange(network.size) < network.own
        self._has_all_lines = self._at_ends(1.0 * (self._carries & ~self._known)) == 0
        self._supplied, self._is_sure = self._injections()

    def assessment(self) -> Assessment:
        network, measured = self._network, self._measured
        stray_load = self._supplied - network.incidence.T @ self._flows
        stray_load -= self._at_ends(np.nan_to_num(self._losses)) / 2
        is_checked = np.isfinite(self._supplied) & self._has_all_lines & self._is_own
        unmeasured = network.wiring.gen_live & np.isnan(measured.outputs)
        is_checked[network.node_of[network.wiring.gen_bus[unmeasured]]] = False
        stray_load = np.where(is_checked, stray_load, 0.0)
        self._check_topology()
        self._check_sizes()
        self._check_lines()
        self._check_buses(stray_load)
        stray_load *= self._is_sure
        flows, has_bias = self._model_flows()
        corrections = Corrections(
            sums(
                network.line_rows,
                (self._flows - flows) * (self._known & has_bias[network.start]),
                len(measured.is_open),
            ),
            sums(network.bus_rows[: network.own], stray_load[: network.own], len(measured.loads)),
        )
        return Assessment(
            replace(measured, corrections=corrections), self._notes, flows if has_bias.all() else None
        )

    def _at_ends(self, on_lines: Floats) -> Floats:
        network = self._network
        return sums(network.start, on_lines, network.size) + sums(network.end, on_lines, network.size)

    def _injections(self) -> tuple[Floats, Bools]:
        """At each node, NaN if a unit there is not measured; and whether its load is measured too."""
        network, measured = self._network, self._measured
        case, wiring, rows = network.case, network.wiring, network.bus_rows[: network.own]
        loads = measured.loads[rows]
        is_sure = np.append(np.isfinite(loads), np.full(network.size - network.own, False))
        supplied = -network.load
        supplied[: network.own] = -np.where(
            np.isnan(loads), network.load[: network.own], loads + case.bus[rows, col.GS]
        )
        # A unit that the data has out of service may still have been running.
        is_fixed = case.gen[:, col.PMIN] == case.gen[:, col.PMAX]
        unmeasured = np.where(wiring.gen_live, np.where(is_fixed, case.gen[:, col.PMAX], np.nan), 0.0)
        outputs = np.where(np.isnan(measured.outputs), unmeasured, measured.outputs)
        sent = np.where(np.isnan(measured.dc_flows) & ~network.dc_live, 0.0, measured.dc_flows)
        delivered = sent * (1 - case.dcline[:, col.LOSS1]) - case.dcline[:, col.LOSS0] * network.dc_live
        nodes = network.node_of[np.concatenate([wiring.gen_bus, *wiring.dc_ends.T])]
        supplied += sums(
            nodes[nodes >= 0], np.concatenate([outputs, -sent, delivered])[nodes >= 0], network.size
        )
        return supplied, is_sure & np.isfinite(supplied)

    def _branches(self, positions: Floats | Bools) -> str:
        case = self._network.case
        rows = np.flatnonzero(positions).tolist()
        ends = (case.branch[row, [col.F_BUS, col.T_BUS]].astype(int).tolist() for row in rows)
        names = [
            f"{case.rows('branch')[row]} ({start}-{end})"
            for row, (start, end) in zip(rows, ends, strict=True)
        ]
        return f"{'branch' if len(rows) == 1 else 'branches'} {listed(names)}"

    def _lines(self, chosen: Bools) -> str:
        return self._branches(sums(self._network.line_rows, 1.0 * chosen, len(self._measured.is_open)))

    def _check_topology(self) -> None:
        measured = self._measured
        is_closed = np.isin(np.arange(len(measured.is_open)), self._network.line_rows)
        if (opened := is_closed & (measured.is_open == 1)).any():
            raise _Unusable(f"it has {self._branches(opened)} out of service, and the run does not")
        if (flowing := ~is_closed & (np.abs(measured.mid_flows) > self._noise_mw)).any():
            raise _Unusable(f"it has a flow on {self._branches(flowing)}, which the run has out of service")
        if not self._known.any():
            raise _Unusable("it has no flow for any branch in service")
        if (missing := self._carries & ~self._known).any():
            count = f"{self._known.sum():,} of {counted(self._carries.sum(), 'branch', 'branches')}"
            self._notes.append(f"{measured.source} covers {count}. It lacks {self._lines(missing)}")

    def _check_sizes(self) -> None:
        network, case = self._network, self._network.case
        ratings = np.abs(case.branch[network.line_rows, col.RATE_A])
        whole = (
            np.abs(network.load).sum() + np.abs(case.gen[:, col.PMAX]).sum() + ratings[network.is_tie].sum()
        )
        most = IMPLAUSIBLE_LOADING * np.where(ratings > 0, ratings, whole or np.inf)
        # One wrong rating proves nothing, but a wrong unit shows on most lines.
        huge = self._known & (np.hypot(self._flows, self._reactive) > most)
        if 2 * huge.sum() > self._known.sum():
            raise _Unusable(f"the flow on {self._lines(huge)} is far too large. It must be in MW and MVAr")

    def _check_lines(self) -> None:
        network = self._network
        largest = np.nan_to_num(np.abs(self._measured.flows[network.line_rows][:, [PF, PT]])).max(axis=1)
        resistance = np.abs(network.case.branch[network.line_rows, col.BR_R]) / network.case.base_mva
        allowed = (
            self._noise_mw
            + LOSS_SHARE * largest
            + LOSS_MULTIPLE * resistance * (largest**2 + self._reactive**2)
        )
        if (leaking := np.abs(self._losses) > allowed).any():
            raise _Unusable(
                f"the two ends of {self._lines(leaking)} do not balance. Each end's flow counts into the "
                "branch, so the two should have opposite signs"
            )

    def _check_buses(self, stray_load: Floats) -> None:
        network = self._network
        shunts = np.abs(network.case.bus[network.bus_rows, col.GS])
        allowed = self._noise_mw + NOISE * self._at_ends(np.abs(self._flows)) / 2 + SHUNT_SHARE * shunts
        # A load that is not measured may have moved a long way from the data's, and a battery from rest.
        ratings = network.case.storage[:, [col.CHARGE_RATING, col.DISCHARGE_RATING]].max(axis=1)
        stores = network.storage_nodes >= 0
        of_batteries = sums(network.storage_nodes[stores], np.nan_to_num(ratings[stores]), network.size)
        allowed += ~self._is_sure * (np.abs(network.load) + of_batteries)
        if len(nodes := np.flatnonzero(np.abs(stray_load) > allowed)):
            nodes = nodes[np.argsort(-np.abs(stray_load[nodes]))].tolist()
            gaps = [f"bus {network.ids[node]} by {megawatts(abs(stray_load[node]))}" for node in nodes]
            raise _Unusable(f"it does not balance at {listed(gaps)}")

    def _model_flows(self) -> tuple[Floats, Bools]:
        """With the nodes where they can be known. The ties' flows stand in for the neighbours' injections."""
        network = self._network
        pieces, inner = network.pieces, np.where(network.is_tie, 0.0, network.susceptance)
        is_blind = self._is_own & ~self._has_all_lines & np.isnan(self._supplied)
        is_blind |= self._is_own & (self._at_ends(1.0 * (network.is_tie & self._carries & ~self._known)) > 0)
        free = np.delete(np.arange(network.size), np.unique(pieces, return_index=True)[1])
        factor = SusceptanceFactor(network.laplacian(inner)[:, free].tocsr()[free])
        takers = (self._is_own & ~self._has_all_lines) * (np.abs(network.load) + self._noise_mw)
        takers /= np.where(takers > 0, sums(pieces, takers)[pieces], 1.0)
        flows, angles = self._flows, np.zeros(network.size)
        for _ in range(1 if self._has_all_lines.all() else LOSS_PASSES):
            losses = np.where(np.isnan(self._losses), network.resistance * flows**2, self._losses)
            injection = np.nan_to_num(self._supplied) - self._at_ends(losses) / 2
            injection = np.where(self._has_all_lines, network.incidence.T @ self._flows, injection)
            injection = self._is_own * (injection - network.incidence.T @ (self._flows * network.is_tie))
            gaps = sums(pieces, injection)
            injection += network.incidence.T @ (inner * network.shift) - takers * gaps[pieces]
            angles[free] = factor.solve(injection[free])
            flows = np.where(network.is_tie, self._flows, network.readings(angles) * self._carries)
        has_bias = ~np.isin(pieces, pieces[is_blind])
        self._check_totals(gaps * (sums(pieces, 1.0 * has_bias) > 0))
        if (unsure := self._known & ~network.is_tie & ~has_bias[network.start]).any():
            self._notes.append(
                f"{self._measured.source} corrects the rating and the loss of {self._lines(unsure)}, but not "
                "the flow. That needs the flow on every tie, and the output of every unit and DC line"
            )
        return flows, has_bias

    def _check_totals(self, gaps: Floats) -> None:
        network = self._network
        excess = np.abs(gaps) - self._noise_mw - NOISE * sums(network.pieces, np.abs(network.load))
        if excess.max() > 0:
            gap = float(gaps[excess.argmax()])
            raise _Unusable(
                f"it does not balance: its units and ties supply {megawatts(abs(gap))} "
                f"{'more' if gap > 0 else 'less'} than the load and the losses take"
            )
