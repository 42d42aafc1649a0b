"""Where an infeasible case fails, read off the dispatch that leaves the least unserved or undelivered."""

from collections.abc import Sequence

import numpy as np

from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.model import Dispatch, Model
from tieline_area.schemas.results import BusGap, InfeasibilityReport
from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.phrases import listed, megawatts, period_name
from tieline_core.times import Moment
from tieline_grid.supply import Kind
from tieline_protocol.closing import Findings

LIMITING_SHARE = 1e-3
"""Of the highest price: a limit whose own price is lower is not in the way."""
LIMITING_RAMP = 0.01
"""A diagnosis prices a missing MW at about 1."""


class Diagnosis:
    """One period's shortfalls and surpluses, and the limits that cause them."""

    def __init__(
        self,
        model: Model,
        dispatch: Dispatch,
        far_islands: Ints | None = None,
        time: Moment | None = None,
        ramp_prices: Floats | None = None,
    ) -> None:
        """The main island is that of the far ends that say so, or without any the largest.

        `ramp_prices` is for each generator's ramp into this period.
        """
        self._network, self._dispatch, self._time = model.network, dispatch, time
        self._ramps = None if ramp_prices is None else np.flatnonzero(np.abs(ramp_prices) > LIMITING_RAMP)
        network, island = model.network, model.flow.island
        net = model.supply.outputs(dispatch.x, Kind.SHORTFALL, network.size)
        net -= model.supply.outputs(dispatch.x, Kind.SURPLUS, network.size)
        net[np.abs(net) < 1e-6 * model.base_mw] = 0.0
        self.shortfall, self.surplus = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        by_size = np.argsort(-np.bincount(island), kind="stable")
        main_islands = island[network.own :][far_islands == 0] if model.far else by_size[:1]
        prices = np.abs(np.nan_to_num(dispatch.lmp))
        self._in_the_way = np.abs(dispatch.limit_prices) > LIMITING_SHARE * max(1.0, prices.max(initial=0.0))
        self.limiting: Bools = self._in_the_way[: len(network.start)]
        blamed = np.abs(model.limits.line_prices(dispatch.limit_prices * self._in_the_way)) > 0
        # In an island that lacks power as a whole, no line is to blame.
        stranded = np.setdiff1d(island[net != 0], np.union1d(main_islands, island[network.start[blamed]]))
        self.cut_off: Bools = np.isin(island, stranded) & (np.arange(network.size) < network.own)

    def findings(self, area: int) -> Findings:
        network, own = self._network, self._network.areas == area
        areas_of_units = network.wiring.areas[network.wiring.gen_bus]
        return Findings(
            shortfall_mw=float(self.shortfall[own].sum()),
            surplus_mw=float(self.surplus[own].sum()),
            cut_off_buses=int(self.cut_off[own].sum()),
            limiting_lines=int((self.limiting & own[network.start] & own[network.end]).sum()),
            limiting_ties=[tie for tie, line in network.tie_lines.items() if self.limiting[line]],
            far_prices=self._dispatch.far_prices,
            limiting_ramps=None if self._ramps is None else int((areas_of_units[self._ramps] == area).sum()),
        )

    def trouble(self, families: Sequence[ConstraintFamily]) -> InfeasibilityReport:
        network = self._network
        ids = network.ids
        shortfalls, surpluses = self._gaps(self.shortfall), self._gaps(self.surplus)
        rows = network.case.rows("branch")[network.line_rows[self.limiting]].tolist()
        starts, ends, flows = ids[network.start], ids[network.end], np.abs(self._dispatch.readings)
        lines = [
            f"{starts[line]}-{ends[line]} (row {row}, {megawatts(flows[line])})"
            for row, line in zip(rows, np.flatnonzero(self.limiting), strict=True)
        ]
        cut_off = ids[self.cut_off].tolist()
        tight = {f"{family.name}s": family.limiting(self._in_the_way) for family in families}
        ramps = [] if self._ramps is None else network.case.rows("gen")[self._ramps].tolist()
        when = "" if self._time is None else f"In the period {period_name(self._time)}. "
        sentences = {
            "Load that cannot be served": [f"{megawatts(gap.mw)} at bus {gap.bus}" for gap in shortfalls],
            "Output that cannot be delivered": [f"{megawatts(gap.mw)} at bus {gap.bus}" for gap in surpluses],
            "Cut off from the main network": [f"bus {bus}" for bus in cut_off],
            "Lines at a rating or angle limit that stand in the way": lines,
            **{f"{name.capitalize()} that stand in the way": list(map(str, tight[name])) for name in tight},
            "Units whose ramp rate stands in the way": [f"row {row}" for row in ramps],
        }
        return InfeasibilityReport(
            shortfalls=shortfalls,
            surpluses=surpluses,
            cut_off_buses=cut_off,
            limiting_branches=rows,
            **{f"limiting_{name.replace(' ', '_')}": ids for name, ids in tight.items() if ids},
            limiting_ramps=ramps,
            explanation=[f"{when}{lead}: {listed(items)}." for lead, items in sentences.items() if items],
        )

    def _gaps(self, amounts: Floats) -> list[BusGap]:
        ids, areas = self._network.ids, self._network.areas
        return [
            BusGap(bus=int(ids[node]), area=int(areas[node]), mw=amounts[node], time=self._time)
            for node in np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
        ]


def joined_reports(troubles: Sequence[tuple[str, InfeasibilityReport]]) -> InfeasibilityReport:
    """Of several areas or periods, each with the words that lead its sentences."""
    parts = [trouble for _, trouble in troubles]
    return InfeasibilityReport(
        shortfalls=[gap for part in parts for gap in part.shortfalls],
        surpluses=[gap for part in parts for gap in part.surpluses],
        cut_off_buses=list(dict.fromkeys(bus for part in parts for bus in part.cut_off_buses)),
        **{
            name: sorted({each for part in parts for each in getattr(part, name)})
            for name in InfeasibilityReport.model_fields
            if name.startswith("limiting_")
        },
        explanation=[lead + sentence for lead, part in troubles for sentence in part.explanation],
    )
