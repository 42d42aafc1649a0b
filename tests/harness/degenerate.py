"""Seeded cases whose optimum leaves prices open, and the prices that the rule should give them."""

from dataclasses import replace

import numpy as np

from tests.harness.period_oracle import Ahead, _Program
from tieline.sources import load_case
from tieline_grid.case import Interface

HAIR_MW = 1e-3


def round_tables(seed):
    """Round numbers, as in a case made by hand, so that limits are often met exactly."""
    rng = np.random.default_rng([seed, 7])
    n = int(rng.integers(4, 13))
    bus = np.zeros((n, 13))
    bus[:, 0], bus[:, 1], bus[:, 2] = rng.permutation(n) + 1, 1, 10 * rng.integers(0, 5, n)
    bus[:, 6] = np.sort(np.r_[1, 2, rng.integers(1, 4, n - 2)])
    ends = [(i, rng.integers(max(0, i - 3), i)) for i in range(1, n) if rng.random() < 0.93]
    ends += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(1, n // 2 + 1))]
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 3] = bus[np.array(ends), 0], rng.choice([0.1, 0.1, 0.05, 0.2], len(ends))
    branch[:, 5], branch[:, 10:] = rng.choice([0, 0, 30, 40, 60], len(ends)), (1, -360, 360)
    g = int(rng.integers(n, 2 * n))
    gen, gencost = np.zeros((g, 10)), np.zeros((g, 10))
    gen[:, 0], gen[:, 7], gen[:, 8] = rng.choice(bus[:, 0], g), 1, 10 * rng.integers(1, 7, g)
    for row, most, price in zip(gencost, gen[:, 8], rng.integers(5, 60, g), strict=True):
        if rng.random() < 0.25:
            row[:] = 1, 0, 0, 3, 0, 0, most / 2, price * most / 2, most, (2 * price + 7) * most / 2
        else:
            row[:6] = 2, 0, 0, 2, price, 0
    dcline = np.zeros((rng.choice([0, 0, 1, 2]), 17))
    for row in dcline:
        row[:3] = *rng.choice(bus[:, 0], 2, replace=False), 1
        row[9:11] = [(0, 20), (-10, 10), (10, 10)][rng.integers(3)]
    return {"baseMVA": 100.0, "bus": bus, "branch": branch, "gen": gen, "gencost": gencost, "dcline": dcline}


class Grown:
    """By HiGHS, from a case's raw tables. `columns` is a forecast's."""

    def __init__(self, case, columns=None, shed_cost=None, contingency_cost=None):
        self.case, self._costs = case, (shed_cost, contingency_cost)
        self.columns = columns or {"time": [1]}

    def solved(self, growth=0.0):
        """The least cost, the variables and the program, or None. `growth` is for each period and bus."""
        model = Ahead(self.case, self.columns)
        for grid, more in zip(model.grids, np.broadcast_to(growth, self.shape), strict=True):
            grid.load = grid.load + more
        program = _Program(model, *self._costs)
        while (x := program.solve()) is not None:
            if self._costs[1] is None or not program.add_worst_outages(x):
                return program.cost(x), x, program
        return None

    @property
    def shape(self):
        return len(self.columns["time"]), len(self.case.bus)

    def slope(self, direction, start=0.0, step=HAIR_MW):
        """Of the least cost, or infinity if the loads cannot move that way."""
        before, after = self.solved(start), self.solved(start + step * direction)
        return np.inf if after is None else (after[0] - before[0]) / step

    def price_range(self, period, bus, growth):
        """The least and the most that a price can be once the loads have grown by this many hairs."""
        one = np.zeros(self.shape)
        one[period, bus] = 1
        start, step = HAIR_MW * growth, HAIR_MW / 30
        return -self.slope(-one, start, step), self.slope(one, start, step)


def degenerate_case(seed, columns=None, shed_cost=None, contingency_cost=None):
    """Some units, lines and an interface get limits just where the optimum has them. None if it has none."""
    rng, case = np.random.default_rng([seed, 8]), load_case(round_tables(seed))
    if columns is not None:
        case = _with_periods(case, columns, rng)
    if (found := Grown(case, columns, shed_cost, contingency_cost).solved()) is None:
        return None
    _, x, program = found
    grid, gen, branch = program.model.grid, case.gen.copy(), case.branch.copy()
    outputs = x[program.output].max(axis=0)
    flows = (grid.b[:, None] * (grid.incidence @ x[program.angle].T)).T
    most = abs(flows).max(axis=0)
    if contingency_cost:
        injections = grid.matrix @ x[program.angle].T
        after = program.model.flows_after(injections, x[program.output].T, x[program.dc].T)
        worst = np.max([most * 0, *(abs(each) for *_, each in after)], axis=0)
        branch[:, 7] = np.where((rng.random(len(most)) < 0.15) & (worst > 1), worst, branch[:, 5])
        branch[branch[:, 7] == 0, 7] = 1000
    gen[:, 8] = np.where((rng.random(len(gen)) < 0.5) & (outputs > 1), outputs, gen[:, 8])
    branch[:, 5] = np.where((rng.random(len(most)) < 0.15) & (most > 1), most, branch[:, 5])
    rows = rng.choice(len(branch), 2, replace=False)
    total = float(abs(flows[:, rows].sum(axis=1)).max())
    held = (Interface(1, tuple(rows.tolist()), (1, 1), -total, total),) * (total > 1 and rng.random() < 0.3)
    return replace(case, gen=gen, branch=branch, interfaces=held)


def _with_periods(case, columns, rng):
    """Fills in `columns`."""
    count, storage = int(rng.integers(2, 5)), np.zeros((rng.integers(0, 3), 17))
    columns["time"] = list(range(1, count + 1))
    for bus in rng.choice(case.bus[:, 0], 3, replace=False):
        columns[f"load:{bus:.0f}"] = (10.0 * rng.integers(0, 5, count)).tolist()
    for row in storage:
        row[[0, 3, 4, 5, 6, 7, 8, 16]] = rng.choice(case.bus[:, 0]), 10, 20, 10, 10, 1, 1, 1
    return replace(case, ramps=rng.choice([0, 10, 20], len(case.gen)) / 60, storage=storage)
