"""Batteries: keeping them from charging and discharging at once, and what they did."""

from collections.abc import Sequence
from operator import matmul

import numpy as np

from tieline_area.model.model import Model
from tieline_area.schemas.results import StorageResult
from tieline_core.arrays import Floats, Ints
from tieline_core.phrases import counted, megawatts, period_name
from tieline_core.times import Moment
from tieline_grid import columns as col
from tieline_grid.supply import Kind, Supply

IN_USE = 1e-3
"""Of a rating."""
MOST_SWITCHES = 3
"""On, off after the wild first rounds, and on for good."""
OVERLAP_MW = 0.01
"""Less charging during a discharge is rounding."""
KINDS = Kind.CHARGE, Kind.DISCHARGE, Kind.ENERGY


class DegradationCost:
    """A switch for the cost of discharging each battery in each period. Vectors have periods at `spans`.

    `admm` charges it only where a battery has charged and discharged at once. Elsewhere so small a cost would
    only break ties between periods, which takes many rounds to no purpose.
    """

    def __init__(self, supplies: Sequence[Supply]) -> None:
        found = []
        for period, supply in enumerate(supplies):
            kinds = supply.kinds[supply.device]
            places = 1 + np.flatnonzero((kinds[:-1] == Kind.CHARGE) & (kinds[1:] == Kind.DISCHARGE))
            found.append([np.full(len(places), period), places, supply.high[places - 1], supply.high[places]])
        self._periods, self._places = np.hstack(found)[:2].astype(np.int64)
        self._ratings, self._switches = np.hstack(found)[2:], np.zeros(len(self._places), np.int64)

    def costs(self, linear: Floats, spans: Sequence[slice]) -> Floats:
        """Without those that are switched off."""
        linear = linear.copy()
        linear[self._discharges(spans)[self._switches % 2 == 0]] = 0.0
        return linear

    def watch(self, values: Floats, spans: Sequence[slice]) -> None:
        places = self._discharges(spans)
        charging, discharging = values[np.array([places - 1, places])] > IN_USE * self._ratings
        is_on = self._switches % 2 == 1
        self._switches += discharging & (charging != is_on) & (self._switches < MOST_SWITCHES)

    def _discharges(self, spans: Sequence[slice]) -> Ints:
        return np.array([span.start for span in spans])[self._periods] + self._places


def _state(model: Model, x: Floats) -> list[Floats]:
    return [model.supply.outputs(x, kind, len(model.network.case.storage)) for kind in KINDS]


def without_idle_overlap(models: Sequence[Model], supplies: Sequence[Floats], hours: float) -> list[Floats]:
    """Takes out as much charging during a discharge as the store has room for. No injection changes."""
    stores = models[0].network.case.storage
    if not len(stores):
        return list(supplies)
    charge, discharge, energy = np.array(list(map(_state, models, supplies))).transpose(1, 0, 2)
    live = models[0].network.storage_nodes >= 0
    kept = np.zeros(len(stores))
    kept[live] = hours * (1 / stores[live, col.DISCHARGE_EFFICIENCY] - stores[live, col.CHARGE_EFFICIENCY])
    room = np.minimum.accumulate((stores[:, col.ENERGY_RATING] - energy)[::-1])[::-1]
    gained, found = np.zeros(len(stores)), []
    for period, (model, x) in enumerate(zip(models, supplies, strict=True)):
        room_left = np.maximum(room[period] - gained, 0.0)
        most = np.divide(room_left, kept, np.full(len(kept), np.inf), where=kept > 0)
        less = np.minimum(np.minimum(charge[period], discharge[period]), most)
        gained = gained + kept * less
        variables = [model.supply.variables_of(kind, len(stores)) for kind in KINDS]
        found.append(x + sum(map(matmul, (-less, -less, gained), variables)))
    return found


def storage_results(model: Model, x: Floats) -> list[StorageResult]:
    network, (charge, discharge, energy) = model.network, _state(model, x)
    stores, live = network.case.storage, network.storage_nodes >= 0
    injections = model.supply.storage_injections(x, len(stores))
    areas = dict(zip(network.wiring.ids.tolist(), network.wiring.areas.tolist(), strict=True))
    return [
        StorageResult(
            row=number,
            bus=int(store[col.STORE_BUS]),
            area=areas[int(store[col.STORE_BUS])],
            in_service=bool(live[i]),
            p_mw=injections[i],
            charge_mw=charge[i],
            discharge_mw=discharge[i],
            energy_mwh=energy[i] if live[i] else store[col.ENERGY],
            capacity_mwh=store[col.ENERGY_RATING],
        )
        for i, (number, store) in enumerate(zip(network.case.rows("storage").tolist(), stores, strict=True))
    ]


def overlap_warnings(times: Sequence[Moment], by_period: Sequence[Sequence[StorageResult]]) -> list[str]:
    warnings = []
    for states in zip(*by_period, strict=True):
        overlaps = np.array([min(state.charge_mw, state.discharge_mw) for state in states])
        if len(when := np.flatnonzero(overlaps > OVERLAP_MW)):
            warnings.append(
                f"storage row {states[0].row} charges and discharges at once, by up to "
                f"{megawatts(overlaps.max())}, in {counted(len(when), 'period')}, first in the period "
                f"{period_name(times[when[0]])}: it burns power that is worth less than nothing, "
                "which a real battery may not be able to do"
            )
    return warnings
