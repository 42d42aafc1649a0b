"""The problem as docs/explanation/problem.md states it, built here from that page, is the one solved."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import product

import clarabel
import numpy as np
import pytest
from scipy import sparse

import tieline
from tests.harness.cases import example
from tests.harness.paths import CHECKOUT
from tieline_grid.case import Terms

PAGE = (CHECKOUT / "docs/explanation/problem.md").read_text("utf-8")
NAMED = re.findall(r"^### (.*)", PAGE[: PAGE.index("## Splitting")], re.MULTILINE)

TAU, V, M = 0.5, 400, 30
LOADS = [(0, 40, 60, 30, 50), (0, 70, 150, 60, 120), (0, 90, 260, 80, 230), (0, 50, 110, 40, 90)]
GS = (0, 3, 0, 0, 0)
# bus, Pmin, Pmax, Pg, ramp_agc, gencost
UNITS = [
    (1, 0, 400, 120, 3, (2, 0, 0, 3, 0.01, 10, 5, 0, 0, 0)),
    (4, 10, 150, 40, 1, (1, 0, 0, 3, 0, 0, 60, 1800, 150, 6300)),
    (5, 5, 90, 20, 0, (2, 0, 0, 3, 0.05, 70, 0, 0, 0, 0)),
]
# from, to, x, rateA, rateC, ratio, angle, angmax
LINES = [
    (1, 2, 0.05, 150, 190, 0, 0, 360),
    (1, 3, 0.08, 0, 0, 0.95, 0, 4),
    (2, 3, 0.06, 55, 0, 0, -1, 360),
    (2, 4, 0.10, 120, 130, 0, 0, 360),
    (3, 5, 0.07, 120, 0, 0, 0, 360),
    (4, 5, 0.09, 110, 120, 0, 0, 360),
]
INTERFACE, I_MAX = {3: 1, 4: 1}, 20
DC_FROM, DC_TO, H_MAX, ALPHA, BETA, DC_PRICE = 1, 5, 40, 1, 0.03, 2
STORE_BUS, E_0, E_MAX, Q_IN, Q_OUT, ETA_IN, ETA_OUT, S, L = 3, 10, 18, 25, 30, 0.9, 0.85, 24, 0.5
CONTINGENCIES = [
    {"name": "A line", "branches": [3]},
    {"name": "A tie line and a unit", "branches": [4], "generators": [3]},
    {"name": "The DC line", "dc_lines": [1]},
]
NONE = 1e9
"""No limit."""
BUSES, PERIODS = range(1, 6), range(len(LOADS))


def case():
    return {
        "version": "2",
        "baseMVA": 100,
        "bus": [[n, 3 if n == 1 else 1, 1, 0, GS[n - 1], 0, 1 + (n > 3), 1, 0, 230, 1, 1, 1] for n in BUSES],
        "gen": [
            [bus, now, 0, 0, 0, 1, 100, 1, high, low, *[0] * 6, ramp, 0, 0, 0, 0]
            for bus, low, high, now, ramp, _ in UNITS
        ],
        "gencost": [list(unit[-1]) for unit in UNITS],
        "branch": [
            [i, j, 0, x, 0, a, 0, c, ratio, shift, 1, -360, most]
            for i, j, x, a, c, ratio, shift, most in LINES
        ],
        "dcline": [[DC_FROM, DC_TO, 1, 0, 0, 0, 0, 1, 1, 0, H_MAX, 0, 0, 0, 0, ALPHA, BETA]],
        "dclinecost": [[2, 0, 0, 2, DC_PRICE, 0]],
        "storage": [[STORE_BUS, 0, 0, E_0, E_MAX, Q_IN, Q_OUT, ETA_IN, ETA_OUT, S, 0, 0, 0, 0, L, 0, 1]],
        "if": {"map": [[1, sign * (k + 1)] for k, sign in INTERFACE.items()], "lims": [[1, -500, I_MAX]]},
    }


class Program:
    """An expression is an array: its constant, and then a coefficient for each variable."""

    SIZE = 400

    def __init__(self):
        units = iter(np.eye(self.SIZE))
        self.one, self.x = next(units), defaultdict(units.__next__)
        self.cost, self.squares = np.zeros(self.SIZE), np.zeros(self.SIZE)
        self.zero, self.at_most_zero = [], []

    def within(self, name, low, expression, high):
        sides = (low * self.one - expression, low), (expression - high * self.one, high)
        self.at_most_zero += [(name, row) for row, limit in sides if abs(limit) < NONE]

    def solve(self):
        """The least cost, and each row's name with its multiplier."""
        names, rows = zip(*self.zero, *self.at_most_zero, strict=True)
        used, rows, settings = slice(1, len(self.x) + 1), np.array(rows), clarabel.DefaultSettings()
        settings.verbose = False
        cones = [clarabel.ZeroConeT(len(self.zero)), clarabel.NonnegativeConeT(len(self.at_most_zero))]
        squares, matrix = sparse.csc_array(np.diag(2 * self.squares[used])), sparse.csc_array(rows[:, used])
        found = clarabel.DefaultSolver(squares, self.cost[used], matrix, -rows[:, 0], cones, settings).solve()
        assert str(found.status) == "Solved"
        return found.obj_val + self.cost[0], list(zip(names, found.z, strict=True))


def add_network(program, state, injections, lost=()):
    """The power balance and the DC power flow. Returns the flows."""
    x, flows = program.x, {}
    for k, (i, j, reactance, _, _, ratio, shift, _) in enumerate(LINES):
        if k + 1 not in lost:
            flows[k] = x["f", state, k]
            across = x["theta", state, i] - x["theta", state, j] - np.radians(shift) * program.one
            program.zero.append(("DC power flow", flows[k] - 100 / (reactance * (ratio or 1)) * across))
    program.zero.append(("DC power flow", x["theta", state, 1]))
    for n in BUSES:
        leaving = sum(f * ((LINES[k][0] == n) - (LINES[k][1] == n)) for k, f in flows.items())
        program.zero.append((None, leaving - injections[n]))
    return flows


def add_period(program, t):
    x, one = program.x, program.one
    h, charge, discharge = x["h", t], x["q+", t], x["q-", t]
    parts = {("generators", g + 1): {unit[0]: x["p", t, g]} for g, unit in enumerate(UNITS)}
    parts["dc_lines", 1] = {DC_FROM: -h, DC_TO: (1 - BETA) * h - ALPHA * one}
    parts["storage", 1] = {STORE_BUS: discharge - charge - L * one}
    injections = {}
    for n in BUSES:
        load = LOADS[t][n - 1] + GS[n - 1]
        injections[n], supply = x["P", t, n], sum(part.get(n, 0) for part in parts.values())
        program.zero.append(("Power balance", injections[n] - (supply - load * one + x["s", t, n])))
        program.within("Load shedding", 0, x["s", t, n], load)
        program.cost += TAU * V * x["s", t, n]
    flows = add_network(program, t, injections)
    for k, (i, j, _, rating, *_, most) in enumerate(LINES):
        program.within("Line limits", -(rating or NONE), flows[k], rating or NONE)
        program.within("Angle limits", -NONE, x["theta", t, i] - x["theta", t, j], np.radians(most))
        program.within(None, 0, x["v", t, k], NONE)
        program.cost += TAU * M * x["v", t, k]
    program.within("Interface limits", -500, sum(sign * flows[k] for k, sign in INTERFACE.items()), I_MAX)
    program.within("DC lines", 0, h, H_MAX)
    program.cost += TAU * DC_PRICE * h
    for contingency in CONTINGENCIES:
        add_contingency(program, t, contingency, injections, parts)


def add_contingency(program, t, contingency, injections, parts):
    lost = [part for (table, row), part in parts.items() if row in contingency.get(table, ())]
    delta = {n: sum(part.get(n, 0) for part in lost) for n in BUSES}
    left = {
        unit[0]: unit[2] for g, unit in enumerate(UNITS) if g + 1 not in contingency.get("generators", ())
    }
    gamma = {n: left.get(n, 0) / sum(left.values()) for n in BUSES}
    after = {n: injections[n] - delta[n] + gamma[n] * sum(delta.values()) for n in BUSES}
    flows = add_network(program, (t, contingency["name"]), after, contingency.get("branches", ()))
    program.zero.pop()  # The intact network's balance implies the last bus's.
    for (k, flow), sign in product(flows.items(), (1, -1)):
        emergency = LINES[k][4] or LINES[k][3] or NONE
        program.within("Security constraints", -NONE, sign * flow - program.x["v", t, k], emergency)


def add_units(program, t):
    x, one = program.x, program.one
    for g, (_, low, high, now, ramp, cost) in enumerate(UNITS):
        p = x["p", t, g]
        program.within("Generator limits", low, p, high)
        step = 60 * TAU * ramp or NONE
        program.within("Ramp limits", -step, p - (x["p", t - 1, g] if t else now * one), step)
        if cost[0] == 2:
            program.squares += TAU * cost[4] * p
            program.cost += TAU * (cost[5] * p + cost[6] * one)
            continue
        points, values = np.array(cost[4::2]), np.array(cost[5::2])
        for at, value, slope in zip(points, values, np.diff(values) / np.diff(points), strict=False):
            program.within(None, 0, x["C", t, g] - value * one - slope * (p - at * one), NONE)
        program.cost += TAU * x["C", t, g]


def add_battery(program, t):
    x = program.x
    program.within("Storage power", 0, x["q+", t], min(Q_IN, S - L))
    program.within("Storage power", 0, x["q-", t], min(Q_OUT, S + L))
    before = x["e", t - 1] if t else E_0 * program.one
    program.zero.append((None, x["e", t] - before - TAU * (ETA_IN * x["q+", t] - x["q-", t] / ETA_OUT)))
    program.within("State of charge", 0, x["e", t], E_MAX)
    if t == PERIODS[-1]:
        program.within("Final state of charge", E_0, x["e", t], NONE)


@pytest.fixture(scope="module")
def stated():
    program = Program()
    for t, add in product(PERIODS, (add_period, add_units, add_battery)):
        add(program, t)
    return program.solve()


def solve(method):
    forecast = {"time": [t + 1 for t in PERIODS]} | {f"load:{n}": [d[n - 1] for d in LOADS] for n in BUSES}
    return tieline.solve(
        case(),
        method=method,
        periods=forecast,
        period_minutes=60 * TAU,
        from_current=True,
        shed_cost=V,
        contingencies=CONTINGENCIES,
        contingency_cost=M,
    )


def test_every_constraint_that_the_page_names_binds_in_this_case(stated):
    assert {name for name, multiplier in stated[1] if name and abs(multiplier) > 0.01} == set(NAMED)


@pytest.mark.parametrize("method", ["central", "admm", "newton"])
def test_each_method_finds_the_cost_and_the_lmps_of_the_stated_problem(stated, method):
    cost, multipliers = stated
    result = solve(method)
    assert result.total_cost == pytest.approx(cost, rel=1e-5)
    assert result.objective == pytest.approx(cost / (TAU * len(PERIODS)), rel=1e-5)
    lmps = [multiplier / TAU for name, multiplier in multipliers if name == "Power balance"]
    assert [bus.price for period in result.periods for bus in period.buses] == pytest.approx(lmps, abs=0.05)


def test_a_result_has_every_field_in_the_table_of_symbols():
    period = solve("central").model_dump()["periods"][2]
    period |= {"security.constraints": period["security"]["constraints"], "security": [period["security"]]}
    with_terms = replace(example(), terms=(Terms(1, reserve_mw=50),))
    period |= tieline.solve(with_terms, method="central").model_dump(
        include={"reserve_zones", "trade_limits"}
    )
    rows = re.findall(r"\| `([\w.]+)` \| (.*) \|$", PAGE[PAGE.index("### Results") :], re.MULTILINE)
    assert len(rows) > 5
    for table, fields in rows:
        assert set(re.findall(r"\w+", fields)) <= set(period[table][0]), table
