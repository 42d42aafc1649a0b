"""What is wrong with ramps and storage. A single period uses neither, so reading a case lets them pass."""

from collections.abc import Iterator

import numpy as np

from tieline_core.errors import Problem
from tieline_grid import columns as c
from tieline_grid.batteries import standby_losses, thermal_ratings
from tieline_grid.case import Case
from tieline_grid.findings import at_field, at_row, at_rows, number_text
from tieline_grid.lookup import own_buses, storage_buses

_AMOUNTS = {
    "energy": c.ENERGY,
    "energy_rating": c.ENERGY_RATING,
    "charge_rating": c.CHARGE_RATING,
    "discharge_rating": c.DISCHARGE_RATING,
}
_EFFICIENCIES = {"charge_efficiency": c.CHARGE_EFFICIENCY, "discharge_efficiency": c.DISCHARGE_EFFICIENCY}
_EXTREME = 1e30


def coupling_problems(case: Case, from_current: bool = False) -> list[Problem]:
    return [*_ramp_problems(case, from_current), *storage_problems(case)]


def _ramp_problems(case: Case, from_current: bool) -> Iterator[Problem]:
    if case.ramps is None:
        return
    if case.ramps.shape != (len(case.gen),):
        yield at_field(case, "gen", "there must be one ramp rate for each generator")
        return
    for at in np.flatnonzero(~(case.ramps >= 0)).tolist():
        cause = f"must be positive, or 0 for no limit, not {number_text(case.ramps[at])} MW/min"
        yield at_row(case, "gen", at, cause, "ramp rate")
    if from_current:
        unknown = (case.ramps > 0) & (case.gen[:, c.GEN_STATUS] > 0) & ~(np.abs(case.gen[:, c.PG]) < _EXTREME)
        yield from at_rows(case, "gen", unknown, "Pg", "must be a finite number to ramp from, not {}", c.PG)


def storage_problems(case: Case) -> Iterator[Problem]:
    table = case.storage
    if table.ndim != 2 or table.shape[1] != c.STORE_WIDTH or (len(table) and np.isnan(table).all()):
        yield at_field(
            case, "storage", f"must be a table of numbers with PowerModels' {c.STORE_WIDTH} columns"
        )
        return
    unknown = ~np.append(own_buses(case), False)[storage_buses(case)]
    cause = f"unknown bus {{}}: it is not in the {'bus table' if case.own_area is None else 'area'}"
    yield from at_rows(case, "storage", unknown, "storage_bus", cause, c.STORE_BUS)
    status = table[:, c.STORE_STATUS]
    yield from at_rows(
        case, "storage", ~np.isfinite(status), "status", "must be 0 or 1, not {}", c.STORE_STATUS
    )
    for field, column in _AMOUNTS.items():
        wrong = (status > 0) & ~((table[:, column] >= 0) & (table[:, column] < _EXTREME))
        yield from at_rows(
            case, "storage", wrong, field, "must be a finite number, 0 or more, not {}", column
        )
    for field, column in _EFFICIENCIES.items():
        wrong = (status > 0) & ~((table[:, column] > 1 / _EXTREME) & (table[:, column] <= 1))
        yield from at_rows(case, "storage", wrong, field, "must be above 0 and at most 1, not {}", column)
    ratings, losses = thermal_ratings(table), standby_losses(table)
    cause = "must be positive, or 0 for no limit, not {}"
    yield from at_rows(
        case, "storage", (status > 0) & (ratings < 0), "thermal_rating", cause, c.THERMAL_RATING
    )
    wrong = (status > 0) & ~((losses >= 0) & (losses < _EXTREME))
    yield from at_rows(
        case, "storage", wrong, "p_loss", "must be a finite number, 0 or more, not {}", c.P_LOSS
    )
    cause = "p_loss ({}) is above thermal_rating ({})"
    wrong = (status > 0) & (ratings > 0) & (losses > ratings)
    yield from at_rows(case, "storage", wrong, None, cause, c.P_LOSS, c.THERMAL_RATING)
    overfull = (status > 0) & (table[:, c.ENERGY] > table[:, c.ENERGY_RATING])
    cause = "energy ({}) is above energy_rating ({})"
    yield from at_rows(case, "storage", overfull, None, cause, c.ENERGY, c.ENERGY_RATING)
