"""Where an infeasible case fails, read off the dispatch that leaves the least unserved or undelivered."""

from collections.abc import Sequence

import numpy as np

from tieline_area.maths.interfaces import HeldInterface
from tieline_area.maths.model import Model
from tieline_area.maths.solution import Dispatch
from tieline_area.results import BusGap, Trouble
from tieline_shared.arrays import Bools, Floats, Ints
from tieline_shared.grid.supply import Kind
from tieline_shared.phrases import listed, megawatts
from tieline_shared.wire.closing import Findings

LIMITING_SHARE = 1e-3
"""Of the highest price: a limit whose own price is lower is not in the way."""


class Diagnosis:
    def __init__(self, model: Model, dispatch: Dispatch, far_islands: Ints | None = None) -> None:
        """The main island is that of the far ends that say so, or without any the largest."""
        self._network, self._dispatch = model.network, dispatch
        network, island = model.network, model.flow.island
        net = model.supply.outputs(dispatch.x, Kind.SHORTFALL, network.size)
        net -= model.supply.outputs(dispatch.x, Kind.SURPLUS, network.size)
        net[np.abs(net) < 1e-6 * model.unit] = 0.0
        self.shortfall, self.surplus = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        by_size = np.argsort(-np.bincount(island), kind="stable")
        main_islands = island[network.own :][far_islands == 0] if model.far else by_size[:1]
        prices = np.abs(np.nan_to_num(dispatch.prices))
        self._in_the_way = np.abs(dispatch.limit_prices) > LIMITING_SHARE * max(1.0, prices.max(initial=0.0))
        self.limiting: Bools = self._in_the_way[: len(network.start)]
        blamed = np.abs(model.limits.line_prices(dispatch.limit_prices * self._in_the_way)) > 0
        # In an island that lacks power as a whole, no line is to blame.
        stranded = np.setdiff1d(island[net != 0], np.union1d(main_islands, island[network.start[blamed]]))
        self.cut_off: Bools = np.isin(island, stranded) & (np.arange(network.size) < network.own)

    def findings(self, area: int) -> Findings:
        network, own = self._network, self._network.areas == area
        return Findings(
            shortfall_mw=float(self.shortfall[own].sum()),
            surplus_mw=float(self.surplus[own].sum()),
            cut_off_buses=int(self.cut_off[own].sum()),
            limiting_lines=int((self.limiting & own[network.start] & own[network.end]).sum()),
            limiting_ties=[tie for tie, line in network.tie_lines.items() if self.limiting[line]],
            far_prices=self._dispatch.far_prices,
        )

    def trouble(self, interfaces: Sequence[HeldInterface]) -> Trouble:
        network = self._network
        ids = network.ids
        shortfalls, surpluses = self._gaps(self.shortfall), self._gaps(self.surplus)
        rows = network.case.rows("branch")[network.line_rows[self.limiting]].tolist()
        lines = [
            f"{ids[start]}-{ids[end]} (row {row}, {megawatts(abs(reading))})"
            for row, start, end, reading in zip(
                rows,
                network.start[self.limiting],
                network.end[self.limiting],
                self._dispatch.readings[self.limiting],
                strict=True,
            )
        ]
        cut_off = ids[self.cut_off].tolist()
        tight = [held.interface.id for held in interfaces if self._in_the_way[held.limit]]
        sentences = {
            "Load that cannot be served": [f"{megawatts(gap.mw)} at bus {gap.bus}" for gap in shortfalls],
            "Output that cannot be delivered": [f"{megawatts(gap.mw)} at bus {gap.bus}" for gap in surpluses],
            "Cut off from the main network": [f"bus {bus}" for bus in cut_off],
            "Lines at a rating or angle limit that stand in the way": lines,
            "Interfaces that stand in the way": list(map(str, tight)),
        }
        return Trouble(
            shortfalls=shortfalls,
            surpluses=surpluses,
            cut_off_buses=cut_off,
            limiting_branches=rows,
            limiting_interfaces=tight,
            explanation=[f"{lead}: {listed(items)}." for lead, items in sentences.items() if items],
        )

    def _gaps(self, amounts: Floats) -> list[BusGap]:
        ids, areas = self._network.ids, self._network.areas
        return [
            BusGap(bus=int(ids[node]), area=int(areas[node]), mw=amounts[node])
            for node in np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
        ]
