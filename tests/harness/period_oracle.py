"""Independent answers over several periods, from a case's raw tables and a forecast's raw columns.

model = Ahead(case, {"time": [1, 2], "load:area:1": [90, 120]}, minutes=5)
model.total_cost(contingency_cost=2000)     # in $, or None if infeasible
model.violation(result)                     # in MW or MWh; `broken` says of what kind

With `reserves`, the case's reserve zones are enforced, and so is the `reserve_mw` of its terms.
"""

import csv
from dataclasses import replace
from functools import cache
from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.harness.oracle import _supports
from tests.harness.outage_oracle import Outages, reported_overloads

OVERLOOKED_MW = 1e-6


def read_columns(path):
    """Of a plain CSV file."""
    with path.open(encoding="utf-8", newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {name: cells if name == "time" else list(map(float, cells)) for name, *cells in columns}


def period_case(case, columns, period):
    bus, gen, zones = case.bus.copy(), case.gen.copy(), list(case.reserve_zones)
    for name, values in columns.items():
        kind, _, which = name.rpartition(":")
        if kind == "load:area":
            inside = bus[:, 6] == int(which)
            bus[inside, 2] *= values[period] / bus[inside, 2].sum()
        elif kind == "load":
            bus[bus[:, 0] == int(which), 2] = values[period]
        elif kind == "reserve":
            zones = [z._replace(need_mw=values[period]) if which in (str(z.id), z.name) else z for z in zones]
        elif kind:
            row = int(which) - 1 if which.isdigit() else case.equipment_names["gen"].index(which)
            gen[row, {"status": 7, "max": 8, "min": 9}[kind]] = values[period]
    return replace(case, bus=bus, gen=gen, reserve_zones=tuple(zones))


class Needs:
    """One period's needs for reserve. `counts` has a row for each, and a column for each unit and battery."""

    def __init__(self, grid, store_bus, store_on):
        case, units = grid.case, len(grid.case.gen)
        areas, rows, self.mw = case.bus[np.r_[grid.unit_bus, store_bus], 6], [], []
        self.offers, self.most = np.zeros(len(areas)), np.full(len(areas), np.inf)
        if case.ramps is not None:
            self.most[:units] = np.where(case.ramps > 0, 10 * case.ramps, np.inf)
        for zone in case.reserve_zones:
            rows.append(np.isin(range(len(areas)), [*zone.units, *(units + k for k in zone.batteries)]))
            self.offers[list(zone.units)], self.most[list(zone.units)] = zone.prices, zone.most_mw
            self.mw.append(zone.need_mw)
        for terms in case.terms:
            if terms.reserve_mw:
                rows.append(areas == terms.area)
                self.mw.append(terms.reserve_mw)
        self.counts = np.array(rows, float).reshape(len(rows), len(areas))
        self.most[~(np.r_[grid.unit_on, store_on] & self.counts.any(axis=0))] = 0


class Ahead:
    """Every row of `columns` is a period. A result is one of Tieline's, or its JSON."""

    def __init__(
        self, case, columns, minutes=60, dc_model="matpower", from_current=False, reserves=False, losses=False
    ):
        """With `losses`, the optimum is that of `loss >= r f²`: a lower bound, and exact if none is burnt."""
        self.losses, self.burnt_mw = losses, 0.0
        self.case, self.hours, self.from_current = case, minutes / 60, from_current
        count = len(columns["time"])
        self.grids = [Outages(period_case(case, columns, t), dc_model) for t in range(count)]
        self.grid = grid = Outages(case, dc_model)
        rates = np.zeros(len(case.gen)) if case.ramps is None else case.ramps
        self.step = np.where(rates > 0, rates * minutes, np.inf)
        self.store_bus = grid.at(case.storage[:, 0])
        self.store_on = (case.storage[:, 16] > 0) & grid.live[self.store_bus]
        self.standby = case.storage[:, 14] * self.store_on
        self.thermal = np.where(case.storage[:, 9] > 0, case.storage[:, 9], np.inf)
        self.needs = [Needs(each, self.store_bus, self.store_on) for each in self.grids if reserves]

    def ramping(self):
        """For each period, the units whose ramp limits the step into it."""
        on = [self.grid.unit_on & self.from_current, *(grid.unit_on for grid in self.grids)]
        return np.array([before & after & np.isfinite(self.step) for before, after in pairwise(on)])

    def flows_after(self, injections, outputs, dc_flows):
        """The arguments have a column for each period. Yields the contingency, the period and the flows."""
        for number, contingency in enumerate(self.grid.listed):
            if contingency[2] or contingency[3]:
                found = [
                    grid.after(contingency, injections[:, t], outputs[:, t], dc_flows[:, t])
                    for t, grid in enumerate(self.grids)
                ]
            else:
                flows = self.grid.after(contingency, injections, (), (), np.ones(len(self.grids)))
                found = () if flows is None else flows.T
            yield from ((number, t, flows) for t, flows in enumerate(found) if flows is not None)

    def total_cost(self, shed_cost=None, contingency_cost=None, reserve_cost=2500):
        """The optimum in $, with contingencies if they have a cost; None if infeasible.

        It leaves out the penalty for missing reserve, and sets `missing_mw` to the sum of that reserve.
        """
        program = _Program(self, shed_cost, contingency_cost, reserve_cost)
        while (x := program.solve()) is not None:
            if contingency_cost is None or not program.add_worst_outages(x):
                self.missing_mw = x[program.missing].sum()
                if self.losses:
                    flows = self.grid.b * (x[program.angle] @ self.grid.incidence.T - self.grid.shift)
                    self.burnt_mw = (x[program.loss] - self.grid.r * flows**2).sum()
                return self.hours * (program.cost(x) - reserve_cost * self.missing_mw)
        return None

    def broken(self, result):
        """The worst excess of each kind, over all periods."""
        periods, case = _periods(result), self.case
        assert len(periods) == len(self.grids)
        outputs, dc_flows = _table(periods, "generators", "p_mw"), _table(periods, "dc_lines", "flow_mw")
        injections = np.column_stack([g.injection(p) for g, p in zip(self.grids, periods, strict=True)])
        np.add.at(injections, self.store_bus, _table(periods, "storage", "p_mw"))
        for t, grid in enumerate(self.grids if self.losses else ()):
            injections[:, t] = grid.less_losses(injections[:, t])
        excess = {kind: [0.0] for kind in ("balance", "lines", "units", "unreported")}
        for t, (grid, period) in enumerate(zip(self.grids, periods, strict=True)):
            flows, gen = grid.flows(injections[:, t]), grid.case.gen
            ends = grid.b * (grid.least - grid.shift), grid.b * (grid.most - grid.shift)
            shed = np.array([bus["shed_mw"] for bus in period["buses"]])
            excess["balance"] += [abs(np.bincount(grid.island, injections[:, t]))]
            excess["lines"] += [
                abs(flows) - grid.rating,
                _beyond(flows, np.minimum(*ends), np.maximum(*ends)),
            ]
            excess["lines"] += [_beyond(dc_flows[:, t], *case.dcline[:, [9, 10]].T * (case.dcline[:, 2] > 0))]
            for each in case.interfaces:
                excess["lines"] += [
                    _beyond(flows[list(each.branches)] @ each.signs, each.min_mw, each.max_mw)
                ]
            excess["units"] += [_beyond(outputs[:, t], *np.where(grid.unit_on, gen[:, [9, 8]].T, 0))]
            excess["units"] += [_beyond(shed, 0, grid.load.clip(0))]
        excess["ramps"] = [self._spare_ramp(outputs) * -1]
        excess["energy"] = self._storage_excess(periods)
        if self.needs:
            excess["reserves"] = list(self._reserve_excess(periods))
        if periods[0].get("security"):
            allowed = [self.grid.emergency + reported_overloads(period) for period in periods]
            for _, t, flows in self.flows_after(injections, outputs, dc_flows):
                excess["unreported"] += [(abs(flows) - allowed[t]).max()]
        return {kind: float(max(np.max(part, initial=0) for part in parts)) for kind, parts in excess.items()}

    def violation(self, result):
        return max(self.broken(result).values())

    def binding_ramps(self, result, within_mw=0.01):
        return int((self._spare_ramp(_table(_periods(result), "generators", "p_mw")) < within_mw).sum())

    def _spare_ramp(self, outputs):
        steps = abs(np.diff(outputs, prepend=self.case.gen[:, [1]])).T
        return (self.step - steps)[self.ramping()]

    def _reserve_excess(self, periods):
        """A need may be missed by what the result says, and by no more or less."""
        storage = self.case.storage
        for grid, needs, period in zip(self.grids, self.needs, periods, strict=True):
            units, batteries = period["generators"], period["storage"][: len(storage)]
            held = np.array([row["reserve_mw"] or 0 for row in units + batteries])
            called = held + [row["p_mw"] for row in units + batteries]
            most_out = np.minimum(storage[:, 6] - self.standby, self.thermal)
            yield _beyond(held, 0, needs.most)
            yield (called - np.r_[grid.case.gen[:, 8], most_out])[needs.most > 0]
            yield held[len(units) :] - storage[:, 8] * [row["energy_mwh"] for row in batteries]
            missing = (needs.mw - needs.counts @ held).clip(0).sum()
            yield abs(missing - sum(zone["shortfall_mw"] for zone in period["reserve_zones"]))

    def _storage_excess(self, periods):
        power, charge, discharge, energy = (
            _table(periods, "storage", name).T for name in ("p_mw", "charge_mw", "discharge_mw", "energy_mwh")
        )
        start, size, most_in, most_out, gain, loss = self.case.storage[:, 3:9].T
        on = self.store_on
        gained = self.hours * (charge[:, on] * gain[on] - discharge[:, on] / loss[on])
        held = start[on] + gained.cumsum(axis=0)
        return [
            abs(power - discharge + charge + self.standby),
            abs(power) - self.thermal,
            _beyond(charge, 0, most_in * on),
            _beyond(discharge, 0, most_out * on),
            abs(energy[:, on] - held),
            _beyond(held, 0, size[on]),
            start[on] - held[-1],
        ]


def _periods(result):
    if isinstance(result, dict):
        return result["periods"]
    return [each.model_dump() for each in result.periods or [result]]


def _table(periods, name, field):
    """A column for each period."""
    return np.array([[row[field] for row in period[name]] for period in periods], float).T


def _beyond(values, least, most):
    return np.maximum(values - most, least - values)


class _Program:
    """Each kind of variable is an array of column numbers, with a row for each period."""

    def __init__(self, model, shed_cost, contingency_cost, reserve_cost=0):
        self.model, case, grid = model, model.case, model.grid
        buses, units, stores = len(case.bus), len(case.gen), len(case.storage)
        widths = buses, units, len(case.dcline), buses, stores, stores, stores, len(case.branch)
        widths += (units + len(case.dcline),)
        widths += model.needs[0].counts.shape if model.needs else (0, 0)
        widths += (len(case.branch) * model.losses,)
        numbers = np.arange(len(model.grids) * sum(widths)).reshape(len(model.grids), -1)
        kinds = np.split(numbers, np.cumsum(widths)[:-1], axis=1)
        self.angle, self.output, self.dc, self.shed, self.charge, self.discharge = kinds[:6]
        self.energy, self.overload, self.piecewise, self.missing, self.held, self.loss = kinds[6:]
        self.least, self.most, self.linear, self.square = np.zeros((4, numbers.size))
        self.constant, self.rows, self.added = 0.0, [], set()
        self.linear[self.shed], self.linear[self.overload] = shed_cost or 0, contingency_cost or 0
        self.most[self.overload] = np.inf if contingency_cost else 0
        self.least[self.angle], self.most[self.angle] = -np.inf, np.inf
        if model.losses:
            self.least[self.loss], self.most[self.loss] = (
                np.where(grid.r > 0, -np.inf, 0),
                np.where(grid.r > 0, np.inf, 0),
            )
        references = self.angle[:, np.unique(grid.island, return_index=True)[1]]
        self.least[references] = self.most[references] = 0
        for t, each in enumerate(model.grids):
            self.most[self.shed[t]] = each.load.clip(0) if shed_cost else 0
            self._add_network(t, each)
            self._add_supply(t, each)
        for t, needs in enumerate(model.needs):
            self._add_reserves(t, needs, reserve_cost)
        self._add_ramps()
        self._add_storage()
        self._map_after = cache(self._map_after)

    def _add(self, least, most, *terms):
        """Each term is a matrix, and the variables that it multiplies."""
        matrix = sparse.hstack([sparse.coo_array(part) for part, _ in terms], format="coo")
        columns = np.concatenate([variables for _, variables in terms])[matrix.col]
        count = matrix.shape[0]
        rows = sparse.csr_array((matrix.data, (matrix.row, columns)), shape=(count, len(self.least)))
        self.rows.append((rows, np.broadcast_to(least, count), np.broadcast_to(most, count)))

    def _add_network(self, t, grid):
        case, place = grid.case, sparse.eye_array(len(grid.load), format="csc")
        links, stores = case.dcline, place[:, self.model.store_bus]
        sending, receiving = place[:, grid.at(links[:, 0])], place[:, grid.at(links[:, 1])]
        demand = grid.load + receiving @ (links[:, 15] * (links[:, 2] > 0))
        demand += stores @ self.model.standby
        demand -= grid.incidence.T @ (grid.b * grid.shift)
        self._add(
            demand,
            demand,
            (-grid.matrix, self.angle[t]),
            (place[:, grid.unit_bus], self.output[t]),
            (receiving * (1 - links[:, 16]) - sending, self.dc[t]),
            (place, self.shed[t]),
            (stores, self.discharge[t]),
            (-stores, self.charge[t]),
            (-abs(grid.incidence.T)[:, : self.loss.shape[1]] / 2, self.loss[t]),
        )
        flow, shifted = sparse.diags_array(grid.b) @ grid.incidence, grid.b * grid.shift
        ends, on = (grid.b * grid.least, grid.b * grid.most), grid.b != 0
        # The stand-ins for no angle limit would only spoil the scaling.
        ends = [np.where(abs(end) > 100 * abs(grid.b), np.copysign(np.inf, end), end) for end in ends]
        least = np.maximum(np.minimum(*ends), shifted - grid.rating)
        most = np.minimum(np.maximum(*ends), shifted + grid.rating)
        self._add(least[on], most[on], (flow.tocsr()[on], self.angle[t]))
        for each in case.interfaces:
            weights = np.bincount(each.branches, each.signs, len(grid.b))
            offset = weights @ shifted
            self._add(each.min_mw + offset, each.max_mw + offset, ((weights @ flow)[None], self.angle[t]))

    def _add_supply(self, t, grid):
        case, variables = grid.case, np.r_[self.output[t], self.dc[t]]
        on = np.r_[grid.unit_on, case.dcline[:, 2] > 0]
        limits = np.vstack([case.gen[:, [9, 8]], case.dcline[:, [9, 10]]])
        self.least[variables[on]], self.most[variables[on]] = limits[on].T
        costs, pieces = [*case.gencost, *case.dclinecost], []
        for k in np.flatnonzero(on):
            if costs[k][0] == 1:
                pieces += [(k, slope, intercept) for slope, intercept in _supports(costs[k])]
            else:
                square, linear, constant = np.r_[0, 0, 0, costs[k][4 : 4 + int(costs[k][3])]][-3:]
                self.square[variables[k]], self.linear[variables[k]] = square, linear
                self.constant += constant
        if pieces:
            which, slopes, intercepts = map(np.array, zip(*pieces, strict=True))
            paid, eye = self.piecewise[t, which], sparse.eye_array(len(which))
            self.least[paid], self.most[paid], self.linear[paid] = -np.inf, np.inf, 1
            self._add(intercepts, np.inf, (eye, paid), (-sparse.diags_array(slopes), variables[which]))

    def _add_reserves(self, t, needs, reserve_cost):
        model, storage, eye = self.model, self.model.case.storage, sparse.eye_array
        self.most[self.held[t]], self.linear[self.held[t]] = needs.most, needs.offers
        self.most[self.missing[t]], self.linear[self.missing[t]] = np.inf, reserve_cost
        self._add(needs.mw, np.inf, (needs.counts, self.held[t]), (eye(len(needs.mw)), self.missing[t]))
        of_units, of_batteries = np.split(self.held[t], [len(model.case.gen)])
        one, grid = eye(len(of_units)), model.grids[t]
        highest = np.where(grid.unit_on, grid.case.gen[:, 8], 0)
        self._add(-np.inf, highest, (one, self.output[t]), (one, of_units))
        if len(storage):
            one, most_out = eye(len(storage)), np.minimum(storage[:, 6], model.thermal + model.standby)
            self._add(
                -np.inf, most_out, (one, self.discharge[t]), (-one, self.charge[t]), (one, of_batteries)
            )
            self._add(-np.inf, 0, (one, of_batteries), (-np.diag(storage[:, 8]), self.energy[t]))

    def _add_ramps(self):
        for t, units in enumerate(self.model.ramping()):
            step, eye = self.model.step[units], sparse.eye_array(units.sum())
            if t:
                self._add(-step, step, (eye, self.output[t, units]), (-eye, self.output[t - 1, units]))
            else:
                now = self.model.case.gen[units, 1]
                self._add(now - step, now + step, (eye, self.output[0, units]))

    def _add_storage(self):
        model, count = self.model, len(self.model.grids)
        eye = sparse.eye_array(count)
        for k in np.flatnonzero(model.store_on):
            start, size, most_in, most_out, gain, loss = model.case.storage[k, 3:9]
            energy, charge, discharge = self.energy[:, k], self.charge[:, k], self.discharge[:, k]
            self.most[energy], self.most[charge], self.most[discharge] = size, most_in, most_out
            self.least[energy[-1]] = start
            room, standby = model.thermal[k], model.standby[k]
            self._add(standby - room, standby + room, (eye, discharge), (-eye, charge))
            carried = np.r_[start, np.zeros(count - 1)]
            self._add(
                carried,
                carried,
                (eye - sparse.eye_array(count, k=-1), energy),
                (-model.hours * gain * eye, charge),
                (model.hours / loss * eye, discharge),
            )

    def add_worst_outages(self, x):
        """For each line in each period, the contingency that overloads it most. Says whether any did."""
        grid, worst = self.model.grid, {}
        injections = grid.matrix @ x[self.angle].T - (grid.incidence.T @ (grid.b * grid.shift))[:, None]
        for number, t, flows in self.model.flows_after(injections, x[self.output].T, x[self.dc].T):
            excess = abs(flows) - grid.emergency - x[self.overload[t]]
            for line in np.flatnonzero(excess > OVERLOOKED_MW):
                if (key := (t, line, number, np.sign(flows[line]))) not in self.added:
                    worst[t, line] = max(worst.get((t, line), (0,)), (excess[line], key))
        for _, (t, line, number, sign) in worst.values():
            self.added.add((t, line, number, sign))
            by_period = any(grid.listed[number][2:])
            row = sign * self._map_after(number, t * by_period)[[line]]
            variables = np.r_[self.angle[t], self.output[t], self.dc[t]]
            most = grid.emergency[line] - row[0, -1]
            self._add(-np.inf, most, (row[:, :-1], variables), (-np.eye(1), self.overload[t, [line]]))
        return bool(worst)

    def _map_after(self, number, t):
        """The flows, as a matrix on the angles, the outputs, the DC flows and a one."""
        grid, sizes = self.model.grids[t], [kind.shape[1] for kind in (self.angle, self.output, self.dc)]
        angles, outputs, dc_flows, (one,) = np.split(np.eye(sum(sizes) + 1), np.cumsum(sizes))
        injection = grid.matrix @ angles - np.outer(grid.incidence.T @ (grid.b * grid.shift), one)
        flows = grid.after(grid.listed[number], injection, outputs, dc_flows, one)
        return np.where(abs(flows) > 1e-8, flows, 0)

    def cost(self, x):
        return float(self.constant + self.linear @ x + self.square @ x**2)

    def solve(self):
        """By HiGHS, or by Clarabel if a cost or a loss is quadratic."""
        is_curved = self.square.any() or self.model.losses
        bounds = [(sparse.eye_array(len(self.least)), self.least, self.most)] if is_curved else []
        matrices, least, most = zip(*self.rows, *bounds, strict=True)
        rows, least, most = sparse.vstack(matrices, format="csr"), np.concatenate(least), np.concatenate(most)
        equal = least == most
        above, below = np.isfinite(least) & ~equal, np.isfinite(most) & ~equal
        sides, limits = sparse.vstack([rows[below], -rows[above]]), np.r_[most[below], -least[above]]
        if is_curved:
            return self._by_clarabel(rows[equal], most[equal], sides, limits)
        program = self.linear, sides, limits, rows[equal], most[equal], np.c_[self.least, self.most]
        found = linprog(*program)
        if found.status == 4:
            found = linprog(*program, options={"presolve": False})
        assert found.status in (0, 2) or "Infeasible" in found.message, found.message
        return found.x if found.status == 0 else None

    def _loss_cones(self):
        """(loss + 1)² >= (loss - 1)² + 4 r f², as three rows for each line and period."""
        grid, pick = self.model.grid, sparse.eye_array(len(self.least), format="csr")
        lossy = np.flatnonzero((grid.r > 0) & self.model.losses)
        weight = (2 * np.sqrt(grid.r) * grid.b)[lossy]
        across = sparse.diags_array(weight, shape=(len(lossy),) * 2) @ grid.incidence[lossy]
        order, ones = np.arange(3 * len(lossy)).reshape(3, -1).T.ravel(), np.ones(len(lossy))
        rows = [
            sparse.vstack([pick[loss[lossy]], pick[loss[lossy]], across @ pick[angle]], format="csr")[order]
            for loss, angle in zip(self.loss, self.angle, strict=True)
        ]
        return sparse.vstack(rows), np.tile(np.r_[ones, -ones, -weight * grid.shift[lossy]][order], len(rows))

    def _by_clarabel(self, equations, values, sides, limits):
        # Angles in hundredths of a radian are about as large as the powers.
        scale = np.ones(len(self.least))
        scale[self.angle] = 1 / self.model.case.base_mva
        cones, constants = self._loss_cones()
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        found = clarabel.DefaultSolver(
            sparse.diags_array(2 * self.square, format="csc"),
            self.linear,
            (sparse.vstack([equations, sides, -cones]) @ sparse.diags_array(scale)).tocsc(),
            np.r_[values, limits, constants],
            [
                clarabel.ZeroConeT(len(values)),
                clarabel.NonnegativeConeT(len(limits)),
                *[clarabel.SecondOrderConeT(3)] * (len(constants) // 3),
            ],
            settings,
        ).solve()
        if "PrimalInfeasible" in str(found.status):
            return None
        assert "Solved" in str(found.status), found.status
        return scale * found.x
