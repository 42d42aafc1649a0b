"""A case as the operator's routes show it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tieline_area.api.measured_state import Appraisal
from tieline_area.schemas import operator
from tieline_core import clock
from tieline_core.arrays import Bools, Floats, finite
from tieline_grid import columns as c
from tieline_grid.case import TABLES, Case, Contingency
from tieline_grid.costs import convex_points, cost_fault, polynomial
from tieline_grid.lookup import STATUS_COLUMN, Wiring
from tieline_grid.measurement import PF, PT, QF, QT, Measurement
from tieline_grid.ties import tie_rows


def _lines(case: Case, table: str) -> Iterator[tuple[dict[str, Any], list[float]]]:
    """The fields of each one's `LineData`, and its row of the table."""
    agreed = {own: tie for tie, own in case.agreed_ids.items()}
    ties = {place: agreed.get(tie, tie) for tie, place in tie_rows(case).items()}
    for at, (row, line) in enumerate(_numbered(case, table)):
        ends = {"row": row, "from_bus": int(line[c.F_BUS]), "to_bus": int(line[c.T_BUS])}
        names = {"tie": ties.get((table, at)), "name": case.name_of(table, at)}
        yield ends | names | {"in_service": line[STATUS_COLUMN[table]] > 0}, line


def area_data(case: Case, data_version: str) -> operator.AreaData:
    return operator.AreaData(
        data_version=data_version,
        buses=[
            operator.BusData(
                id=int(bus[c.BUS_I]),
                in_service=bus[c.BUS_TYPE] != c.ISOLATED,
                load_mw=finite(bus[c.PD]),
                name=case.name_of("bus", at),
            )
            for at, bus in enumerate(case.bus.tolist())
            if bus[c.BUS_AREA] == case.own_area
        ],
        generators=[_generator(case, at, row, unit) for at, (row, unit) in enumerate(_numbered(case, "gen"))],
        branches=[
            operator.BranchData(
                **ends, limit_mw=finite(line[c.RATE_A]) or None, emergency_mw=_rating(line[c.RATE_C])
            )
            for ends, line in _lines(case, "branch")
        ],
        dc_lines=[
            operator.DcLineData(**ends, min_mw=finite(line[c.DC_PMIN]), max_mw=finite(line[c.DC_PMAX]))
            for ends, line in _lines(case, "dcline")
        ],
        interfaces=_interfaces(case),
        storage=[_storage(row, battery) for row, battery in _numbered(case, "storage")],
    )


def forecast_summary(case: Case) -> operator.ForecastSummary | None:
    if case.forecast is None:
        return None
    times = case.forecast.times
    return operator.ForecastSummary(
        periods=len(times),
        period_minutes=times.minutes,
        first=times.moment(0),
        last=times.moment(-1),
        series=len(case.forecast.series),
    )


def measured_data(case: Case, found: Appraisal) -> operator.MeasuredData:
    measured, wiring, (usable, notes, _) = found.timed.measurement, Wiring(case), found.assessment

    def count(values: Floats, live: Bools) -> operator.MeasuredCount:
        return operator.MeasuredCount(measured=np.isfinite(values[live]).sum(), in_service=live.sum())

    return operator.MeasuredData(
        time=clock.as_time(found.timed.time),
        age_seconds=max(clock.now() - found.timed.time, 0.0),
        used=not found.why_not,
        why_not=found.why_not,
        notes=[*measured.warnings, *(note for note in notes if note != found.why_not)],
        covers=operator.MeasuredCoverage(
            branches=count(measured.mid_flows, wiring.branch_live),
            generators=count(measured.outputs, wiring.gen_live),
            dc_lines=count(measured.dc_flows, wiring.dc_live),
            buses=count(measured.loads, wiring.own & wiring.live),
        ),
        branches=list(_measured_lines(case, usable or measured)),
    )


def _measured_lines(case: Case, measured: Measurement) -> Iterator[operator.MeasuredLine]:
    flows, losses, ends = measured.mid_flows, measured.losses, np.nan_to_num(measured.flows)
    reactive = np.fmax(*np.abs(measured.flows[:, [QF, QT]]).T)
    apparent = np.hypot(ends[:, [PF, PT]], ends[:, [QF, QT]]).max(axis=1)
    for at, (fields, line) in enumerate(_lines(case, "branch")):
        if np.isfinite(flows[at]):
            rating, corrections = _rating(line[c.RATE_A]), measured.corrections
            yield operator.MeasuredLine(
                **fields,
                flow_mw=flows[at],
                loss_mw=finite(losses[at]),
                reactive_mvar=finite(reactive[at]),
                apparent_mva=apparent[at],
                rating_mva=rating,
                loading=rating and apparent[at] / rating,
                bias_mw=corrections.bias[at] if corrections and not fields["tie"] else None,
            )


def terms_data(case: Case, data_version: str, notices: list[str]) -> operator.TermsData:
    terms = case.terms_of(case.own_area or 0)
    return operator.TermsData(
        data_version=data_version,
        notices=notices,
        max_export_mw=finite(terms.max_export_mw),
        max_import_mw=finite(terms.max_import_mw),
        contracts=[operator.ContractData.model_construct(**each._asdict()) for each in terms.contracts],
        reserve_mw=terms.reserve_mw,
        assistance=terms.assistance,
    )


def reserves_data(case: Case, data_version: str, notices: list[str]) -> operator.ReservesData:
    units, batteries = case.rows("gen").tolist(), case.rows("storage").tolist()
    zones = [
        operator.ZoneData.model_construct(
            id=zone.id,
            name=zone.name,
            shared=zone.shared,
            need_mw=zone.need_mw,
            units=[
                operator.ReserveOffer.model_construct(
                    row=units[at], name=case.name_of("gen", at), price=price, max_mw=finite(most)
                )
                for at, price, most in zip(zone.units, zone.prices, zone.most_mw, strict=True)
            ],
            batteries=[batteries[at] for at in zone.batteries],
        )
        for zone in case.reserve_zones
    ]
    return operator.ReservesData(data_version=data_version, notices=notices, zones=zones)


def contingency_data(
    case: Case, identified: Iterable[tuple[str, Contingency]]
) -> list[operator.ContingencyData]:
    branches, generators, dc_lines = (case.rows(table).tolist() for table in TABLES)
    return [
        operator.ContingencyData(
            id=own_id,
            name=each.name,
            branches=[branches[at] for at in each.branches],
            generators=[generators[at] for at in each.generators],
            dc_lines=[dc_lines[at] for at in each.dc_lines],
        )
        for own_id, each in identified
    ]


def _interfaces(case: Case) -> list[operator.InterfaceData]:
    rows = case.rows("branch").tolist()
    return [
        operator.InterfaceData(
            id=each.id,
            branches=[sign * rows[at] for at, sign in zip(each.branches, each.signs, strict=True)],
            min_mw=finite(each.min_mw),
            max_mw=finite(each.max_mw),
            owners=list(each.owners),
        )
        for each in case.interfaces
    ]


def _rating(value: float) -> float | None:
    return finite(value) if value > 0 else None


def _numbered(case: Case, table: str) -> list[tuple[int, list[float]]]:
    return list(zip(case.rows(table).tolist(), getattr(case, table).tolist(), strict=True))


def _generator(case: Case, position: int, row: int, unit: list[float]) -> operator.GeneratorData:
    return operator.GeneratorData(
        row=row,
        bus=int(unit[c.GEN_BUS]),
        in_service=unit[c.GEN_STATUS] > 0,
        min_mw=finite(unit[c.PMIN]),
        max_mw=finite(unit[c.PMAX]),
        cost=_cost(case.gencost[position]),
        current_mw=finite(unit[c.PG]),
        ramp_mw_per_min=None if case.ramps is None else finite(case.ramps[position]) or None,
        name=case.name_of("gen", position),
    )


def _storage(row: int, battery: list[float]) -> operator.StorageData:
    """Until periods are asked for, the table may hold anything."""
    return operator.StorageData(
        row=row,
        bus=int(battery[c.STORE_BUS]) if battery[c.STORE_BUS].is_integer() else None,
        in_service=battery[c.STORE_STATUS] > 0,
        energy_mwh=finite(battery[c.ENERGY]),
        capacity_mwh=finite(battery[c.ENERGY_RATING]),
        charge_mw=finite(battery[c.CHARGE_RATING]),
        discharge_mw=finite(battery[c.DISCHARGE_RATING]),
        charge_efficiency=finite(battery[c.CHARGE_EFFICIENCY]),
        discharge_efficiency=finite(battery[c.DISCHARGE_EFFICIENCY]),
        thermal_rating_mw=finite(battery[c.THERMAL_RATING]) or None,
        standby_loss_mw=finite(battery[c.P_LOSS]),
    )


def _cost(row: Floats) -> dict[str, Any] | None:
    """A unit that is out of service may have a cost that cannot be used."""
    if cost_fault(row, fixed_output=True):
        return None
    if row[c.MODEL] == c.POLYNOMIAL:
        quadratic, linear, constant = polynomial(row)
        return {"kind": "polynomial", "quadratic": quadratic, "linear": linear, "constant": constant}
    power, cost = convex_points(row)
    points = [{"mw": x, "cost": y} for x, y in zip(power.tolist(), cost.tolist(), strict=True)]
    return {"kind": "piecewise", "points": points}
