"""Changes the data of running areas, so that no run can pass with the answer of the one before."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import tieline
from tests.harness.frozen import frozen
from tieline_grid.columns import BR_STATUS, BUS_AREA, BUS_I, F_BUS, GEN_BUS, PD, RATE_A, T_BUS

CHANGING = "bus", "branch", "gen", "gencost"
LOAD_SPREAD = 0.03
DEEPEST_DERATE = 0.2
"""What is left of the tie's limit."""


class ChangingGrid:
    """Keeps the whole case, and the areas behind their `Api`s, in step.

    `views` has the case as each area was last told it. They differ where one owner has derated a tie.
    """

    def __init__(self, case, random):
        self._case, self._random = case, random
        area_of = dict(zip(case.bus[:, BUS_I], case.bus[:, BUS_AREA].astype(int).tolist(), strict=True))
        self._owners = {
            row: sorted({area_of[line[F_BUS]], area_of[line[T_BUS]]})
            for row, line in enumerate(case.branch, 1)
            if line[BR_STATUS]
        }
        lines = [row for row, owners in self._owners.items() if len(owners) == 1]
        self._ties = [row for row in self._owners if row not in lines and case.branch[row - 1, RATE_A]]
        self._lines_to_trip = random.sample(lines, len(lines))
        self._tripped = None
        self.views = dict.fromkeys(area_of.values(), case)

    def change(self, areas, *, topology, derate=False):
        """Returns the new central optimum. A new topology makes the next run find its sensitivities again."""
        for _ in self._lines_to_trip:
            self.views = dict.fromkeys(self.views, self._draw(topology))
            if derate:
                self._derate()
            if (central := self.central()).status == "optimal":
                for number, api in areas.items():
                    api.call("PATCH", "/v1/data", self._changes(self.views[number], number))
                return central.objective
            topology = True
        raise ValueError("the case is infeasible after every trip")

    def central(self, *held, **options):
        return tieline.solve(self.whole(*held), method="central", **options)

    def whole(self, *held):
        """Each of `held` is an area's `Part` in the last dispatch that it took part in."""
        views = self.views | {part.result.area: part.view for part in held}
        bus, branch, gen, gencost = (getattr(self._case, table).copy() for table in CHANGING)
        for area, view in views.items():
            own = bus[:, BUS_AREA] == area
            units = np.flatnonzero(np.isin(gen[:, GEN_BUS], bus[own, BUS_I]))
            bus[own], gen[units], gencost[units] = view.bus[own], view.gen[units], view.gencost[units]
        for row, owners in self._owners.items():
            branch[row - 1] = np.min([views[area].branch[row - 1] for area in owners], axis=0)
        terms = tuple(each for area, view in views.items() for each in view.terms if each.area == area)
        case = replace(self._case, bus=bus, branch=branch, gen=gen, gencost=gencost, terms=terms)
        return frozen(case, *(part.result for part in held))

    def _draw(self, topology):
        bus, branch = self._case.bus.copy(), self._case.branch.copy()
        bus[:, PD] *= [self._random.uniform(1 - LOAD_SPREAD, 1 + LOAD_SPREAD) for _ in bus]
        if topology:
            self._tripped = self._lines_to_trip.pop(0)
            self._lines_to_trip.append(self._tripped)
        if self._tripped:
            branch[self._tripped - 1, BR_STATUS] = 0
        return replace(self._case, bus=bus, branch=branch)

    def _derate(self):
        row = self._random.choice(self._ties)
        owner = self._random.choice(self._owners[row])
        branch = self.views[owner].branch.copy()
        branch[row - 1, RATE_A] *= self._random.uniform(DEEPEST_DERATE, 1)
        self.views[owner] = replace(self.views[owner], branch=branch)

    def _changes(self, case, area):
        buses = case.bus[(case.bus[:, BUS_AREA] == area) & (case.bus[:, PD] != 0)]
        lines = [row for row, owners in self._owners.items() if owners == [area]]
        ties = [row for row in self._ties if area in self._owners[row]]
        return {
            "loads": [{"bus": int(bus[BUS_I]), "load_mw": bus[PD]} for bus in buses],
            "branches": [{"row": row, "in_service": row != self._tripped} for row in lines]
            + [{"row": row, "limit_mw": case.branch[row - 1, RATE_A]} for row in ties],
        }


class Part(NamedTuple):
    view: object
    result: object
