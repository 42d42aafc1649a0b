"""Changes the data of running areas, so that no run can pass with the answer of the one before."""

from dataclasses import replace

import tieline
from tieline_shared.grid.columns import BR_STATUS, BUS_AREA, BUS_I, F_BUS, PD, T_BUS

LOAD_SPREAD = 0.03


class ChangingGrid:
    """Keeps the whole case, and the areas behind their `Api`s, in step."""

    def __init__(self, case, random):
        self._case, self._random = case, random
        area_of = dict(zip(case.bus[:, BUS_I], case.bus[:, BUS_AREA], strict=True))
        self._line_owners = {
            row: area_of[line[F_BUS]]
            for row, line in enumerate(case.branch, 1)
            if line[BR_STATUS] and area_of[line[F_BUS]] == area_of[line[T_BUS]]
        }
        self._lines_to_trip = random.sample(list(self._line_owners), len(self._line_owners))
        self._tripped = None

    def change(self, areas, *, topology):
        """Returns the new central optimum. A new topology makes the next run find its sensitivities again."""
        for _ in self._lines_to_trip:
            case = self._draw(topology)
            if (central := tieline.solve(case, method="central")).status == "optimal":
                for number, api in areas.items():
                    api.call("PATCH", "/v1/data", self._changes(case, number))
                return central.objective
            topology = True
        raise ValueError("the case is infeasible after every trip")

    def _draw(self, topology):
        bus, branch = self._case.bus.copy(), self._case.branch.copy()
        bus[:, PD] *= [self._random.uniform(1 - LOAD_SPREAD, 1 + LOAD_SPREAD) for _ in bus]
        if topology:
            self._tripped = self._lines_to_trip.pop(0)
            self._lines_to_trip.append(self._tripped)
        if self._tripped:
            branch[self._tripped - 1, BR_STATUS] = 0
        return replace(self._case, bus=bus, branch=branch)

    def _changes(self, case, area):
        buses = case.bus[(case.bus[:, BUS_AREA] == area) & (case.bus[:, PD] != 0)]
        rows = [row for row, owner in self._line_owners.items() if owner == area]
        return {
            "loads": [{"bus": int(bus[BUS_I]), "load_mw": bus[PD]} for bus in buses],
            "branches": [{"row": row, "in_service": row != self._tripped} for row in rows],
        }
