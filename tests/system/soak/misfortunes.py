"""What can befall one member, and the members' terms. Each is sent as the member would, and then undone."""

from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from tests.harness.cases import changed
from tests.system.soak.checks import EVERY_S
from tieline_grid import columns as c
from tieline_grid.case import Contract, Terms

SLOW_EVERY_S = 30
"""A slow reply takes real time, so its interval is this short, and the delay shorter in proportion."""
SLOW_REPLY_S = 12 * SLOW_EVERY_S / EVERY_S
PERIODS = 2
ALL_DAY = ["00:00", "12:00"]


@dataclass
class Expected:
    """What a misfortune means for its run."""

    every_s: int = EVERY_S
    forecast: dict | None = None
    """If the run has periods: the member's own columns."""
    held: list = field(default_factory=list)
    """The areas that may be."""
    offer: float = 0.0
    noticed: bool = True
    """False if data that needs a notice got none."""


class Misfortunes:
    """Keeps the grid's views in step with what it sends. Each misfortune is a `with` block around a run."""

    def __init__(self, case, group, grid, random):
        self._case, self._group, self._grid, self._random = case, group, grid, random
        self._units = {n: api.read("/v1/data")["generators"] for n, api in group.operators.items()}

    @contextmanager
    def terms(self):
        """A contract, which its buyer may state as less; one member's limits; and one's own reserve."""
        random, views = self._random, self._grid.views
        terms = {number: Terms(number) for number in views}
        (seller, buyer), mw = random.sample(list(terms), 2), random.uniform(10, 60)
        terms[seller] = Terms(seller, contracts=(Contract(buyer, mw),))
        terms[buyer] = Terms(buyer, contracts=(Contract(seller, -mw * random.choice([1, 1, 0.5])),))
        for names, most in ((("max_export_mw", "max_import_mw"), 300), (("reserve_mw",), 100)):
            number = random.choice(list(terms))
            terms[number] = terms[number]._replace(**{name: random.uniform(0, most) for name in names})
        for number, own in terms.items():
            body = {
                name: value for name, value in own._asdict().items() if name != "area" and value != np.inf
            }
            body["contracts"] = [contract._asdict() for contract in own.contracts]
            self._group[number].call("PUT", "/v1/data/terms", body)
            views[number] = replace(views[number], terms=(own,))
        yield
        for api in self._group.operators.values():
            api.delete("/v1/data/terms").raise_for_status()

    @contextmanager
    def lost_many_units(self, area):
        count = len(self._units[area.number])
        with self._lost(area, self._random.randint((count + 1) // 2, count)):
            yield Expected()

    @contextmanager
    def forecast_in_kw(self, area):
        load_mw = self._grid.views[area.number].bus[self._buses(area), c.PD].sum()
        with self._looking_ahead():
            forecast = {f"load:area:{area.number}": [1000 * load_mw] * PERIODS}
            answer = area.api.call("PUT", "/v1/data/periods", {"time": ALL_DAY} | forecast)
            yield Expected(
                forecast=forecast, held=[area], noticed=any("kW" in notice for notice in answer["notices"])
            )

    @contextmanager
    def dear_beside_a_held_neighbour(self, area):
        neighbour = self._random.choice([each for each in self._group.areas.values() if each is not area])
        offer = self._random.choice([0, 9000, 1e6])
        with self._offering(area, self._units[area.number], offer) if offer else self._lost(area, 2):
            neighbour.relay.cut()
            yield Expected(held=[neighbour], offer=offer)
            neighbour.relay.heal()

    @contextmanager
    def lost_load_faster_than_its_ramps(self, area):
        """The next change of the grid brings it back."""
        with self._looking_ahead():
            rows, bus = self._buses(area), self._grid.views[area.number].bus
            left = bus[rows, c.PD] * self._random.uniform(0, 0.3)
            self._change(area, "bus", rows, c.PD, left)
            loads = [{"bus": int(n), "load_mw": mw} for n, mw in zip(bus[rows, c.BUS_I], left, strict=True)]
            area.api.call("PATCH", "/v1/data", {"loads": loads})
            yield Expected(forecast={})

    @contextmanager
    def unit_on_a_bus_that_is_cut_off(self, area):
        """One that cannot be turned down to nothing. The next change of the grid closes the lines again."""
        ends, own = self._case.branch[:, [c.F_BUS, c.T_BUS]], self._case.bus[self._buses(area), c.BUS_I]
        borders = ends[~np.isin(ends, own).all(axis=1)]
        units = [
            u for u in self._units[area.number] if u["in_service"] and u["min_mw"] and u["bus"] not in borders
        ]
        rows = np.flatnonzero((ends == self._random.choice(units)["bus"]).any(axis=1))
        self._change(area, "branch", rows, c.BR_STATUS, 0)
        area.api.call(
            "PATCH", "/v1/data", {"branches": [{"row": int(r) + 1, "in_service": False} for r in rows]}
        )
        yield Expected()

    @contextmanager
    def slow_replies(self, area):
        area.relay.delay_s = SLOW_REPLY_S
        yield Expected(every_s=SLOW_EVERY_S, held=[area])
        area.relay.delay_s = 0.0

    @contextmanager
    def absurd_offer(self, area):
        units = [unit for unit in self._units[area.number] if unit["in_service"]]
        with self._offering(area, [self._random.choice(units)], -1e12):
            yield Expected(offer=-1e12)

    def _buses(self, area):
        return np.flatnonzero(self._case.bus[:, c.BUS_AREA] == area.number)

    def _change(self, area, *change):
        self._grid.views[area.number] = changed(self._grid.views[area.number], *change)

    def _lost(self, area, count):
        units = self._random.sample(self._units[area.number], count)
        self._change(area, "gen", [unit["row"] - 1 for unit in units], c.GEN_STATUS, 0)
        return self._units_with(area, units, "in_service", False)

    def _offering(self, area, units, price):
        line = np.pad([2, 0, 0, 2, price], (0, self._case.gencost.shape[1] - 5))
        self._change(area, "gencost", [unit["row"] - 1 for unit in units], slice(None), line)
        return self._units_with(area, units, "cost", {"linear": price})

    @contextmanager
    def _units_with(self, area, units, name, value):
        area.api.call("PATCH", "/v1/data", {"generators": [{"row": u["row"], name: value} for u in units]})
        yield
        area.api.call("PATCH", "/v1/data", {"generators": [{"row": u["row"], name: u[name]} for u in units]})

    @contextmanager
    def _looking_ahead(self):
        """Every member sends a flat forecast, its batteries' charge, and its units' output at the optimum."""
        outputs = [unit.p_mw for unit in self._grid.central().generators]
        for area in self._group.areas.values():
            self._change(area, "gen", slice(None), c.PG, outputs)
            units = [{"row": u["row"], "current_mw": outputs[u["row"] - 1]} for u in self._units[area.number]]
            batteries = area.api.read("/v1/data")["storage"]
            charges = [{"row": each["row"], "energy_mwh": each["energy_mwh"]} for each in batteries]
            area.api.call("PATCH", "/v1/data", {"generators": units, "storage": charges})
            area.api.call("PUT", "/v1/data/periods", {"time": ALL_DAY})
        yield
        for api in self._group.operators.values():
            api.delete("/v1/data/periods").raise_for_status()
