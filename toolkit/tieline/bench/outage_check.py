"""A reported dispatch under each contingency, by whole-network power flows and none of screening's code."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tieline.bench.probes import injection_of
from tieline.result import Result
from tieline_area.model.power_flow import PowerFlow
from tieline_core.arrays import Floats, Ints, sums
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.contingencies import Contingency
from tieline_grid.io.contingency_lists import contingencies_of
from tieline_grid.network import Network, build_network

LINES_AT_ONCE = 64
LEAST_DETOUR = 1e-4
"""If this much of a transfer between a line's ends goes round it, its loss clearly splits nothing."""


def enforced(case: Case, result: Result) -> list[Contingency]:
    skipped = set(result.security.skipped if result.security else ())
    return [each for each in contingencies_of(case) if each.name not in skipped]


def is_one_line(contingency: Contingency) -> bool:
    return len(contingency.branches) == 1 and not contingency.loses_supply


def unreported_mw(case: Case, result: Result) -> float:
    """The most by which a line's worst overload exceeds what the result says of it."""
    flow, listed = PowerFlow(build_network(case, result.dc_model)), enforced(case, result)
    network, worst = flow.network, np.zeros(len(case.branch))
    for after in _without_lines(
        flow, result, _lines(network, contingencies_of(case)), _lines(network, listed)
    ):
        worst[network.line_rows] = np.maximum(
            worst[network.line_rows], np.abs(after).max(axis=1, initial=0.0)
        )
    for each in listed:
        if not is_one_line(each):
            worst = np.maximum(worst, np.abs(_without(flow, result, each)))
    reported = np.zeros(len(worst))
    for constraint in result.security.constraints if result.security else ():
        row = int(constraint.branch) - 1
        reported[row] = max(reported[row], constraint.overload_mw)
    return float(((worst - reported)[network.line_rows] - network.emergency).max(initial=0.0))


def _lines(network: Network, contingencies: Iterable[Contingency]) -> Ints:
    """Those in service that go out alone."""
    rows = [each.branches[0] for each in contingencies if is_one_line(each)]
    return np.flatnonzero(np.isin(network.line_rows, rows))


def _without_lines(flow: PowerFlow, result: Result, lines: Ints, claimed: Ints) -> Iterator[Floats]:
    """A line that the result skipped is tried too, so that skipping cannot hide an overload."""
    network = flow.network
    carries = network.susceptance != 0
    flows = carries * network.readings(flow.angles(injection_of(network, result) + network.shift_injection))
    for first in range(0, len(lines), LINES_AT_ONCE):
        lost = lines[first : first + LINES_AT_ONCE]
        angles, each = flow.angles(network.incidence[lost].T.toarray()), np.arange(len(lost))
        shares = network.susceptance[:, None] * (network.incidence @ angles)
        detour = 1 - shares[lost, each]
        tried = np.isin(lost, claimed) | (np.abs(detour) > LEAST_DETOUR)
        after = flows[:, None] + shares[:, tried] * (flows[lost[tried]] / detour[tried])
        after[lost[tried], np.arange(tried.sum())] = 0.0
        yield after


def _without(intact: PowerFlow, result: Result, contingency: Contingency) -> Floats:
    """By row of the branch table."""
    case, wiring, node_of = intact.network.case, intact.network.wiring, intact.network.node_of
    lost = [(wiring.gen_bus[row], result.generators[row].p_mw) for row in contingency.generators]
    for row in contingency.dc_lines:
        line = result.dc_lines[row]
        lost += zip(wiring.dc_ends[row], (-line.flow_mw, line.delivered_mw), strict=True)
    left = wiring.gen_live & ~np.isin(np.arange(len(case.gen)), contingency.generators)
    capacity = sums(node_of[wiring.gen_bus[left]], case.gen[left, col.PMAX].clip(0), intact.network.size)
    injection, flow = injection_of(intact.network, result), intact
    for bus, power in lost:
        if power:
            shares = capacity * (intact.island == intact.island[node_of[bus]])
            injection += power * shares / shares.sum()
            injection[node_of[bus]] -= power
    if contingency.branches:
        branch = case.branch.copy()
        branch[list(contingency.branches), col.BR_STATUS] = 0
        flow = PowerFlow(build_network(replace(case, branch=branch), result.dc_model))
    network, flows = flow.network, np.zeros(len(case.branch))
    flows[network.line_rows] = network.readings(flow.angles(injection + network.shift_injection))
    return flows
