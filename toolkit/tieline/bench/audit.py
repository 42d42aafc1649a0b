"""Checks of a reported dispatch that use none of the code that found it.

They cover the intact network, each contingency, the reserves, and the limits that join periods.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tieline.result import Result
from tieline_area.network.power_flow import PowerFlow
from tieline_area.schemas.results import ResultTables
from tieline_area.solvers.central import WholeProblem
from tieline_core.arrays import Floats, Ints, largest, sums
from tieline_grid import columns as col
from tieline_grid.case import Case, Contingency
from tieline_grid.network import Network, build_network
from tieline_grid.outages import contingencies_of
from tieline_grid.periods.horizon import Periods
from tieline_protocol.problem import Formulation

BINDING_MW = 0.01
LINES_AT_ONCE = 64
MOST_LOSS_PASSES, SETTLED_MW = 200, 1e-7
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
    rows, lines = network.line_rows, _lines(network, contingencies_of(case))
    for after in _without_lines(flow, result, lines, _lines(network, listed)):
        worst[rows] = np.maximum(worst[rows], np.abs(after).max(axis=1, initial=0.0))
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
    flows = carries * readings_of(flow, injection_of(network, result))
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
    flows = np.zeros(len(case.branch))
    flows[flow.network.line_rows] = readings_of(flow, injection)
    return flows


def injection_of(network: Network, result: Result) -> Floats:
    """At each node, from the reported dispatch alone."""
    wiring, on_buses = network.wiring, np.array([bus.shed_mw - bus.spill_mw for bus in result.buses])
    np.add.at(on_buses, wiring.gen_bus, [unit.p_mw for unit in result.generators])
    np.subtract.at(on_buses, wiring.dc_ends[:, 0], [line.flow_mw for line in result.dc_lines])
    np.add.at(on_buses, wiring.dc_ends[:, 1], [line.delivered_mw for line in result.dc_lines])
    if result.storage:
        place = {bus.id: position for position, bus in enumerate(result.buses)}
        for battery in result.storage:
            on_buses[place[battery.bus]] += battery.p_mw
    injection = on_buses[network.bus_rows] - network.load
    return injection if result.loss_mw is None else _less_losses(PowerFlow(network), injection)


def _less_losses(flow: PowerFlow, injection: Floats) -> Floats:
    """The true ones, at the flows that are left."""
    network, net = flow.network, injection
    for _ in range(MOST_LOSS_PASSES):
        before, net = net, injection - network.halved(network.resistance * readings_of(flow, net) ** 2)
        if largest(net - before) < SETTLED_MW:
            break
    return net


def readings_of(flow: PowerFlow, injection: Floats) -> Floats:
    return flow.network.readings(flow.angles(injection + flow.network.shift_injection))


def violation_mw(case: Case, result: Result) -> float:
    """By one power flow of the whole network."""
    model = WholeProblem(case, result.dc_model, Formulation()).models[0]
    injection = injection_of(model.network, result) + model.network.shift_injection
    overloads = model.limits.excess(model.limits.levels(np.zeros(model.size), model.readings(injection)))
    return max(largest(model.flow.imbalances(injection)), float(overloads.max(initial=0.0)))


def beyond_reserves(case: Case, result: Result) -> float:
    """The most by which a unit's offer or headroom is passed, or a need is missed beyond what is reported."""
    held = np.array([unit.reserve_mw or 0.0 for unit in result.generators])
    room = [
        top - g.p_mw if g.in_service else 0.0
        for g, top in zip(result.generators, case.gen[:, col.PMAX], strict=True)
    ]
    reported = {zone.name: zone.shortfall_mw or 0.0 for zone in result.reserve_zones}
    excesses = [*-held, *(held - room)]
    for zone in case.reserve_zones:
        stored = sum(result.storage[at].reserve_mw or 0.0 for at in zone.batteries if result.storage)
        own = held[list(zone.units)]
        excesses += [*(own - zone.most_mw), zone.need_mw - own.sum() - stored - reported[zone.name]]
    return float(max(0.0, *excesses))


def each_period(periods: Periods, result: Result) -> Iterator[tuple[Case, Result]]:
    """As if it had been solved alone."""
    for case, period in zip(periods.cases, result.periods, strict=True):
        tables = {name: getattr(period, name) for name in ResultTables.model_fields}
        yield case, result.model_copy(update=tables)


def spare_ramp_mw(case: Case, periods: Periods, result: Result) -> Floats:
    """For each step that a ramp limits."""
    if case.ramps is None:
        return np.zeros(0)
    on = np.array([each.gen[:, col.GEN_STATUS] > 0 for each in periods.cases])
    steps = np.abs(np.diff(_table(result, "generators", "p_mw"), axis=0))
    return (case.ramps * periods.timetable.minutes - steps)[on[1:] & on[:-1] & (case.ramps > 0)]


def beyond_equipment(case: Case, periods: Periods, result: Result) -> float:
    """The most by which a unit's limit or ramp, or a battery's power or energy, is broken, in MW or MWh."""
    outputs, on = (_table(result, "generators", field) for field in ("p_mw", "in_service"))
    least, most = (on * [each.gen[:, limit] for each in periods.cases] for limit in (col.PMIN, col.PMAX))
    excesses = [least - outputs, outputs - most, -spare_ramp_mw(case, periods, result)]
    excesses += _storage_excesses(case.storage, periods.timetable.minutes / 60, result)
    return max(float(excess.max(initial=0.0)) for excess in excesses)


def _storage_excesses(storage: Floats, hours: float, result: Result) -> list[Floats]:
    fields = "p_mw", "charge_mw", "discharge_mw", "energy_mwh", "in_service"
    power, charge, discharge, energy, on = (_table(result, "storage", field) for field in fields)
    gains = charge * storage[:, col.CHARGE_EFFICIENCY]
    gains -= discharge / np.where(on, storage[:, col.DISCHARGE_EFFICIENCY], 1.0)
    stored = storage[:, col.ENERGY] + hours * gains.cumsum(axis=0)
    return [
        np.abs(power - discharge + charge + np.where(on, np.nan_to_num(storage[:, col.P_LOSS]), 0.0)),
        np.where(storage[:, col.THERMAL_RATING] > 0, np.abs(power) - storage[:, col.THERMAL_RATING], 0.0),
        np.maximum(-charge, charge - on * storage[:, col.CHARGE_RATING]),
        np.maximum(-discharge, discharge - on * storage[:, col.DISCHARGE_RATING]),
        on * np.abs(energy - stored),
        on * np.maximum(-stored, stored - storage[:, col.ENERGY_RATING]),
        storage[:, col.ENERGY] - stored[-1],
    ]


def _table(result: Result, table: str, field: str) -> Floats:
    """A row for each period."""
    return np.array([[getattr(row, field) for row in getattr(each, table)] for each in result.periods], float)
