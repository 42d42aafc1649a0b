"""A reported dispatch over its periods, checked with none of the code that joins them."""

from collections.abc import Iterator

import numpy as np

from tieline.result import Result
from tieline_area.results.schema import Rows
from tieline_core.arrays import Floats
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.periods.horizon import Periods

BINDING_MW = 0.01


def each_period(periods: Periods, result: Result) -> Iterator[tuple[Case, Result]]:
    """As if it had been solved alone."""
    for case, period in zip(periods.cases, result.periods, strict=True):
        yield case, result.model_copy(update={name: getattr(period, name) for name in Rows.model_fields})


def spare_ramp_mw(case: Case, periods: Periods, result: Result) -> Floats:
    """For each step that a ramp limits."""
    if case.ramps is None:
        return np.zeros(0)
    on = np.array([each.gen[:, col.GEN_STATUS] > 0 for each in periods.cases])
    steps = np.abs(np.diff(_table(result, "generators", "p_mw"), axis=0))
    return (case.ramps * periods.timetable.minutes - steps)[on[1:] & on[:-1] & (case.ramps > 0)]


def beyond_equipment(case: Case, periods: Periods, result: Result) -> float:
    """The most by which a unit's limit or ramp, or a battery's power or energy, is broken, in MW or MWh."""
    outputs, on = (_table(result, "generators", field) for field in ("p_mw", "in_service"))
    least, most = (on * [each.gen[:, limit] for each in periods.cases] for limit in (col.PMIN, col.PMAX))
    excesses = [least - outputs, outputs - most, -spare_ramp_mw(case, periods, result)]
    excesses += _storage_excesses(case.storage, periods.timetable.minutes / 60, result)
    return max(float(excess.max(initial=0.0)) for excess in excesses)


def _storage_excesses(storage: Floats, hours: float, result: Result) -> list[Floats]:
    power, charge, discharge, energy, on = (
        _table(result, "storage", field)
        for field in ("p_mw", "charge_mw", "discharge_mw", "energy_mwh", "in_service")
    )
    gains = charge * storage[:, col.CHARGE_EFFICIENCY]
    gains -= discharge / np.where(on, storage[:, col.DISCHARGE_EFFICIENCY], 1.0)
    held = storage[:, col.ENERGY] + hours * gains.cumsum(axis=0)
    return [
        np.abs(power - discharge + charge + np.where(on, np.nan_to_num(storage[:, col.P_LOSS]), 0.0)),
        np.where(storage[:, col.THERMAL_RATING] > 0, np.abs(power) - storage[:, col.THERMAL_RATING], 0.0),
        np.maximum(-charge, charge - on * storage[:, col.CHARGE_RATING]),
        np.maximum(-discharge, discharge - on * storage[:, col.DISCHARGE_RATING]),
        on * np.abs(energy - held),
        on * np.maximum(-held, held - storage[:, col.ENERGY_RATING]),
        storage[:, col.ENERGY] - held[-1],
    ]


def _table(result: Result, table: str, field: str) -> Floats:
    """A row for each period."""
    return np.array([[getattr(row, field) for row in getattr(each, table)] for each in result.periods], float)
