"""Where a scheduled run finds the units and the batteries: as last set, or else as last dispatched."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline_area.schemas.results import AreaResult, GeneratorResult, StorageResult
from tieline_core.arrays import Floats
from tieline_core.errors import InputError
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.periods import periods_of
from tieline_protocol.periods import Horizon, Rolling

Row = TypeVar("Row", GeneratorResult, StorageResult)
PRESENT = {"gen": (col.GEN_BUS, col.PG), "storage": (col.STORE_BUS, col.ENERGY)}
"""For each table, the columns of the bus and of the present value."""


def keys_of(case: Case, table: str) -> list[str]:
    """They outlast a renumbering of the rows."""
    return _keys(table, getattr(case, table)[:, PRESENT[table][0]].tolist())


def at_present(
    case: Case,
    horizon: Horizon,
    outputs: AreaResult | None,
    charges: AreaResult | None,
    given: Collection[str] = (),
) -> Case:
    """The two results are the dispatches to go by, if there are any. An output that is unknown is NaN.

    `given` has the keys of the equipment whose value the operator has set since its dispatch.
    """
    step = (horizon.rolling or Rolling()).step_minutes
    gen, storage = case.gen.copy(), case.storage.copy()
    ran = _by_key("gen", outputs.generators if outputs else [])
    for row, key in zip(gen, keys_of(case, "gen"), strict=True):
        if key in given:
            continue
        if key in ran:
            row[col.PG] = ran[key].p_mw if ran[key].in_service else np.nan
        elif outputs or not horizon.from_current:
            row[col.PG] = np.nan
    stored = _by_key("storage", charges.storage if charges else [])
    for row, key in zip(storage, keys_of(case, "storage"), strict=True):
        if charges and key in stored and key not in given:
            row[col.ENERGY] = _charge_after(row, stored[key], charges.period_minutes or 0.0, step)
    with suppress(InputError):  # the run is then refused, with the cause
        gen[:, col.PG] = _within_reach(replace(case, gen=gen, storage=storage), horizon, step)
    exported = (outputs and outputs.net_export_mw) or 0.0
    return replace(case, gen=gen, storage=storage, dispatched_export_mw=exported)


def with_outputs(case: Case, measured: Floats, horizon: Horizon | None = None) -> Case:
    """`measured` is NaN for a unit whose `Pg` stays."""
    gen, known = case.gen.copy(), np.isfinite(measured)
    gen[known, col.PG] = measured[known]
    if horizon and horizon.from_current:
        with suppress(InputError):  # the run is then refused, with the cause
            gen[known, col.PG] = _within_reach(replace(case, gen=gen), horizon, None)[known]
    return replace(case, gen=gen)


def _keys(table: str, buses: Iterable[float]) -> list[str]:
    seen, keys = Counter[float](), []
    for bus in buses:
        seen[bus] += 1
        keys.append(f"{table} {bus:.0f} {seen[bus]}")
    return keys


def _by_key(table: str, rows: Sequence[Row]) -> dict[str, Row]:
    return dict(zip(_keys(table, (row.bus for row in rows)), rows, strict=True))


def _charge_after(
    row: Floats, did: StorageResult, period_minutes: float, step_minutes: float | None
) -> float:
    """An interval can be shorter than the period at whose end the result gives the charge."""
    energy = did.energy_mwh
    is_running = did.in_service and row[col.DISCHARGE_EFFICIENCY] > 0
    if is_running and step_minutes and step_minutes < period_minutes:
        gain = did.charge_mw * row[col.CHARGE_EFFICIENCY] - did.discharge_mw / row[col.DISCHARGE_EFFICIENCY]
        energy -= gain * (period_minutes - step_minutes) / 60
    return float(np.clip(energy, 0.0, row[col.ENERGY_RATING]))


def _within_reach(case: Case, horizon: Horizon, step_minutes: float | None) -> Floats:
    """A unit's limits win over its ramp, or one derate would keep every run infeasible."""
    if case.ramps is None:
        return case.gen[:, col.PG]
    timetable, (first,) = periods_of(case, horizon.model_copy(update={"count": 1}))
    reach = np.where(case.ramps > 0, case.ramps * (step_minutes or timetable.minutes), np.inf)
    return np.clip(case.gen[:, col.PG], first.gen[:, col.PMIN] - reach, first.gen[:, col.PMAX] + reach)
