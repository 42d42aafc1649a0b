"""A reported dispatch under each contingency, by whole-network power flows and none of screening's code."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.bench.probes import injection_of
from tieline.result import Result
from tieline_area.maths.power_flow import PowerFlow
from tieline_shared.arrays import Floats, sums
from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case
from tieline_shared.grid.contingencies import Contingency
from tieline_shared.grid.network import build_network
from tieline_shared.grid.outage_lists import contingencies_of

LINES_AT_ONCE = 64


def enforced(case: Case, result: Result) -> list[Contingency]:
    skipped = set(result.security.skipped if result.security else ())
    return [each for each in contingencies_of(case) if each.name not in skipped]


def is_one_line(contingency: Contingency) -> bool:
    return len(contingency.branches) == 1 and not contingency.loses_supply


def unreported_mw(case: Case, result: Result) -> float:
    """The most by which a line's worst overload exceeds what the result says of it."""
    flow, listed = PowerFlow(build_network(case, result.dc_model)), enforced(case, result)
    network, worst = flow.network, np.zeros(len(case.branch))
    for after in _without_lines(flow, result, [each.branches[0] for each in listed if is_one_line(each)]):
        worst[network.line_rows] = np.maximum(worst[network.line_rows], np.abs(after).max(axis=1))
    for each in listed:
        if not is_one_line(each):
            worst = np.maximum(worst, np.abs(_without(flow, result, each)))
    reported = np.zeros(len(worst))
    for constraint in result.security.constraints if result.security else ():
        row = int(constraint.branch) - 1
        reported[row] = max(reported[row], constraint.overload_mw)
    return float(((worst - reported)[network.line_rows] - network.emergency).max(initial=0.0))


def _without_lines(flow: PowerFlow, result: Result, rows: list[int]) -> Iterator[Floats]:
    network = flow.network
    carries = network.susceptance != 0
    flows = carries * network.readings(flow.angles(injection_of(network, result) + network.shift_injection))
    lines = np.searchsorted(network.line_rows, rows)
    for first in range(0, len(lines), LINES_AT_ONCE):
        lost = lines[first : first + LINES_AT_ONCE]
        angles, each = flow.angles(network.incidence[lost].T.toarray()), np.arange(len(lost))
        shares = network.susceptance[:, None] * (network.incidence @ angles)
        after = flows[:, None] + shares * (flows[lost] / (1 - shares[lost, each]))
        after[lost, each] = 0.0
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
