"""Independent answers with contingencies: the network is built again, and solved, for each one."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tests.harness.oracle import Whole


class Outages(Whole):
    def __init__(self, case, dc_model="matpower"):
        super().__init__(case, dc_model)
        self.emergency = np.where(case.branch[:, 7] > 0, case.branch[:, 7], self.rating)
        self.unit_bus = self.at(case.gen[:, 0])
        self.unit_on = (case.gen[:, 7] > 0) & self.live[self.unit_bus]
        every_line = [(f"row {row + 1}", [row], [], []) for row in np.flatnonzero(self.on)]
        self.listed = every_line if case.contingencies is None else case.contingencies

    def after(self, contingency, injection, outputs, dc_flows, constants=1.0):
        """Each line's flow, or None if it cannot be enforced. The arguments may be linear maps."""
        _, lines, units, links = contingency
        units, links = [u for u in units if self.unit_on[u]], [k for k in links if self.case.dcline[k, 2] > 0]
        b = self.b.copy()
        b[list(lines)] = 0
        joined = abs(self.incidence[b != 0])
        if connected_components(joined.T @ joined)[0] > self.island.max() + 1:
            return None
        if not (units or links or self.on[list(lines)].any()):
            return None
        lost = [(self.unit_bus[unit], outputs[unit]) for unit in units]
        for link in links:
            row = self.case.dcline[link]
            start, end = self.at(row[:2])
            lost += [(start, -dc_flows[link]), (end, dc_flows[link] * (1 - row[16]) - constants * row[15])]
        injection, capacity = injection.copy(), self.case.gen[:, 8].clip(0) * self.unit_on
        capacity[units] = 0
        for bus, power in lost:
            share = np.bincount(self.unit_bus, capacity, len(self.load)) * (self.island == self.island[bus])
            if not share.any():
                return None
            injection += np.multiply.outer(share / share.sum(), power)
            injection[bus] -= power
        free = np.delete(np.arange(len(self.load)), np.unique(self.island, return_index=True)[1])
        matrix = (self.incidence.T @ sparse.diags_array(b) @ self.incidence).tocsr()[free][:, free]
        shifted, angles = np.multiply.outer(b * self.shift, constants), np.zeros(injection.shape)
        angles[free] = splu(matrix.tocsc()).solve((injection + self.incidence.T @ shifted)[free])
        return sparse.diags_array(b) @ self.incidence @ angles - shifted

    def flows_after(self, result, listed=None):
        """By name, for those that can be enforced."""
        outputs = [unit["p_mw"] for unit in result["generators"]]
        state = self.injection(result), outputs, [line["flow_mw"] for line in result["dc_lines"]]
        found = ((each[0], self.after(each, *state)) for each in listed or self.listed)
        return {name: flows for name, flows in found if flows is not None}

    def overloads(self, flows_after):
        """Each line's worst."""
        return np.max([0 * self.b, *(abs(flows) - self.emergency for flows in flows_after.values())], axis=0)

    def secure_optimum(self, price=2000.0, shed_cost=None):
        """With a row for every line after every contingency."""
        program, case, n = self.program(shed_cost), self.case, len(self.load)
        units, links = np.flatnonzero(self.unit_on), np.flatnonzero(case.dcline[:, 2] > 0)
        size, m = len(program["c"]), len(self.b)
        # One column for each variable, and a last one for the constant terms.
        columns = np.eye(size + 1)
        outputs, dc_flows = np.zeros((len(case.gen), size + 1)), np.zeros((len(case.dcline), size + 1))
        outputs[units], dc_flows[links] = (
            columns[n:][: len(units)],
            columns[n + 2 * len(units) :][: len(links)],
        )
        injection = np.column_stack(
            [program["A_eq"], -program["b_eq"] - self.incidence.T @ (self.b * self.shift)]
        )
        injection[:, :n] = 0
        rows, limits = [np.pad(program["A_ub"], [(0, 0), (0, m)])], [program["b_ub"]]
        rated = np.isfinite(self.emergency)
        for contingency in self.listed:
            flows = self.after(contingency, injection, outputs, dc_flows, columns[-1])
            for sign in () if flows is None else (1, -1):
                rows.append(np.hstack([sign * flows[:, :-1], -np.eye(m)])[rated])
                limits.append((self.emergency - sign * flows[:, -1])[rated])
        return self.least_cost(
            c=np.r_[program["c"], np.full(m, price)],
            A_ub=np.vstack(rows),
            b_ub=np.concatenate(limits),
            A_eq=np.pad(program["A_eq"], [(0, 0), (0, m)]),
            b_eq=program["b_eq"],
            bounds=[*program["bounds"], *[(0, None)] * m],
        )


def reported_overloads(result):
    overloads = np.zeros(len(result["branches"]))
    for each in result["security"]["constraints"]:
        overloads[each["branch"] - 1] = max(overloads[each["branch"] - 1], each["overload_mw"])
    return overloads
