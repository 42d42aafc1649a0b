"""Independent answers, from a case's raw tables and none of Tieline's own modelling."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve


class Whole:
    """The textbook DC model of a whole case. Buses and branches are in file order."""

    def __init__(self, case, dc_model="matpower"):
        self.case, branch = case, case.branch
        self.index = {int(bus): i for i, bus in enumerate(case.bus[:, 0])}
        self.live = case.bus[:, 1] != 4
        self.load = np.where(self.live, case.bus[:, 2] + case.bus[:, 4], 0.0)
        start, end = self.at(branch[:, 0]), self.at(branch[:, 1])
        self.on = (branch[:, 10] > 0) & self.live[start] & self.live[end]
        r, x, least, most = branch[:, 2], branch[:, 3], branch[:, 11], branch[:, 12]
        unset = (least == 0) & (most == 0)
        if dc_model == "matpower":
            b, self.shift = 1 / (x * np.where(branch[:, 8] == 0, 1, branch[:, 8])), np.radians(branch[:, 9])
            least, most = (
                np.where(unset | (least <= -360), -1e4, least),
                np.where(unset | (most >= 360), 1e4, most),
            )
        else:
            b, self.shift = x / (r**2 + x**2), np.zeros(len(x))
            least, most = (
                np.where(unset | (least <= -90), -60, least),
                np.where(unset | (most >= 90), 60, most),
            )
        self.b, self.least, self.most = case.base_mva * b * self.on, np.radians(least), np.radians(most)
        self.r = r.clip(0) * (self.b != 0) / case.base_mva
        self.rating = np.where(branch[:, 5] == 0, np.inf, branch[:, 5])
        rows = np.arange(len(branch))
        self.incidence = sparse.csr_array(
            (np.r_[np.ones(len(rows)), -np.ones(len(rows))], (np.r_[rows, rows], np.r_[start, end])),
            shape=(len(rows), len(self.load)),
        )
        self.matrix = (self.incidence.T @ sparse.diags_array(self.b) @ self.incidence).tocsr()
        joined = abs(self.incidence[self.b != 0])
        self.island = connected_components(joined.T @ joined)[1]

    def at(self, buses):
        return np.array([self.index[int(bus)] for bus in buses], int)

    def flows(self, injection):
        free = np.delete(np.arange(len(injection)), np.unique(self.island, return_index=True)[1])
        right = injection + self.incidence.T @ (self.b * self.shift)
        angles = np.zeros(len(injection))
        angles[free] = spsolve(self.matrix[free][:, free].tocsc(), right[free])
        return self.b * (self.incidence @ angles - self.shift)

    def less_losses(self, injection):
        """With half of each line's r f² taken off at each end. A mismatch stays at an island's first bus."""
        net = injection
        for _ in range(200):
            before, net = net, injection - abs(self.incidence.T) @ (self.r * self.flows(net) ** 2) / 2
            if abs(net - before).max() < 1e-7:
                break
        return net

    def injection(self, result):
        """From a result as its JSON gives it."""
        injection = np.array([bus["shed_mw"] for bus in result["buses"]]) - self.load
        for unit in result["generators"]:
            injection[self.index[unit["bus"]]] += unit["p_mw"]
        for line, row in zip(result["dc_lines"], self.case.dcline, strict=True):
            if line["in_service"]:
                injection[self.index[line["from_bus"]]] -= line["flow_mw"]
                injection[self.index[line["to_bus"]]] += line["flow_mw"] * (1 - row[16]) - row[15]
        return injection

    def violation(self, result):
        """The worst imbalance, overload, or unit beyond its limits, in MW."""
        injection = self.injection(result)
        flows = self.flows(injection)
        ends = self.b * (self.least - self.shift), self.b * (self.most - self.shift)
        outputs = np.array([unit["p_mw"] for unit in result["generators"]])
        on = np.array([unit["in_service"] for unit in result["generators"]])
        beyond = np.maximum(outputs - self.case.gen[:, 8], self.case.gen[:, 9] - outputs)[on]
        excesses = [abs(flows) - self.rating, flows - np.maximum(*ends), np.minimum(*ends) - flows, beyond]
        return max(
            abs(np.bincount(self.island, injection)).max(), *(part.max(initial=0) for part in excesses)
        )

    def optimum(self, shed_cost=None):
        """By HiGHS, for linear and piecewise-linear costs; None if infeasible."""
        return self.least_cost(**self.program(shed_cost))

    def program(self, shed_cost=None):
        case, n = self.case, len(self.load)
        gens = np.flatnonzero((case.gen[:, 7] > 0) & self.live[self.at(case.gen[:, 0])])
        links = case.dcline[case.dcline[:, 2] > 0]
        g, d, eye = len(gens), len(links), np.eye(n)
        # Variables: angles, outputs, costs, DC flows, shedding.
        supply = eye[:, self.at(case.gen[gens, 0])]
        transfer = eye[:, self.at(links[:, 1])] * (1 - links[:, 16]) - eye[:, self.at(links[:, 0])]
        balance = np.hstack([-self.matrix.toarray(), supply, np.zeros((n, g)), transfer, eye])
        demand = (
            self.load + eye[:, self.at(links[:, 1])] @ links[:, 15] - self.incidence.T @ (self.b * self.shift)
        )
        across = np.hstack([self.incidence.toarray(), np.zeros((len(self.b), 2 * g + d + n))])[self.on]
        reach = (self.rating / np.where(self.on, abs(self.b), 1))[self.on]
        rows = [*across, *-across]
        limits = [
            *np.minimum(self.most[self.on], self.shift[self.on] + reach),
            *-np.maximum(self.least[self.on], self.shift[self.on] - reach),
        ]
        for k, cost in enumerate(case.gencost[gens]):
            for slope, intercept in _supports(cost):
                rows.append(np.zeros(balance.shape[1]))
                rows[-1][[n + k, n + g + k]] = slope, -1
                limits.append(-intercept)
        for interface in case.interfaces:
            weights = np.bincount(interface.branches, interface.signs, len(self.b)) * self.b
            row = np.r_[weights @ self.incidence, np.zeros(2 * g + d + n)]
            rows += [row, -row]
            limits += [interface.max_mw + weights @ self.shift, -interface.min_mw - weights @ self.shift]
        references = np.unique(self.island, return_index=True)[1]
        bounds = [
            *[(0, 0) if bus in references else (None, None) for bus in range(n)],
            *case.gen[gens][:, [9, 8]],
            *[(None, None)] * g,
            *links[:, [9, 10]],
            *[(0, max(load, 0) if shed_cost else 0) for load in self.load],
        ]
        objective = np.r_[np.zeros(n + g), np.ones(g), np.zeros(d), np.full(n, shed_cost or 0)]
        inequalities = {"A_ub": np.reshape(rows, (-1, len(objective))), "b_ub": np.array(limits)}
        return {"c": objective, **inequalities, "A_eq": balance, "b_eq": demand, "bounds": bounds}

    @staticmethod
    def least_cost(**program):
        found = linprog(**program)
        if found.status == 4:
            found = linprog(**program, options={"presolve": False})
        # HiGHS labels a few infeasible problems only in its message.
        assert found.status in (0, 2) or "Infeasible" in found.message, found.message
        return found.fun if found.status == 0 else None


def _supports(cost):
    count = int(cost[3])
    if cost[0] == 2:
        assert not cost[4 : 4 + count - 2].any(), "the oracle takes no quadratic costs"
        return [cost[4 + count - 2 : 4 + count]]
    x, y = cost[4 : 4 + 2 * count].reshape(-1, 2).T
    slopes = np.diff(y) / np.diff(x)
    return zip(slopes, y[:-1] - slopes * x[:-1], strict=True)
