"""What is wrong with ramps and storage. A single period uses neither, so reading a case lets them pass."""

from collections.abc import Iterator

import numpy as np

from tieline_core.arrays import Bools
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
    status, ratings, losses = table[:, c.STORE_STATUS], thermal_ratings(table), standby_losses(table)
    cause = "must be 0 or 1, not {}"
    yield from at_rows(case, "storage", ~np.isfinite(status), "status", cause, c.STORE_STATUS)

    def unless(good: Bools, field: str | None, cause: str, *columns: int) -> list[Problem]:
        return at_rows(case, "storage", (status > 0) & ~good, field, cause, *columns)

    amount = "must be a finite number, 0 or more, not {}"
    for field, column in _AMOUNTS.items():
        yield from unless((table[:, column] >= 0) & (table[:, column] < _EXTREME), field, amount, column)
    for field, column in _EFFICIENCIES.items():
        good = (table[:, column] > 1 / _EXTREME) & (table[:, column] <= 1)
        yield from unless(good, field, "must be above 0 and at most 1, not {}", column)
    cause = "must be positive, or 0 for no limit, not {}"
    yield from unless(~(ratings < 0), "thermal_rating", cause, c.THERMAL_RATING)
    yield from unless((losses >= 0) & (losses < _EXTREME), "p_loss", amount, c.P_LOSS)
    cause = "p_loss ({}) is above thermal_rating ({})"
    yield from unless(~((ratings > 0) & (losses > ratings)), None, cause, c.P_LOSS, c.THERMAL_RATING)
    overfull, cause = (
        table[:, c.ENERGY] > table[:, c.ENERGY_RATING],
        "energy ({}) is above energy_rating ({})",
    )
    yield from unless(~overfull, None, cause, c.ENERGY, c.ENERGY_RATING)
