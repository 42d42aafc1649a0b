"""Putting the terms and reserve zones that an operator sends into the area's case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from math import inf

from tieline_area.api.changes import Numbering
from tieline_area.schemas.operator import NewTerms, ZoneData
from tieline_core.errors import InputError, Problem
from tieline_core.text import folded
from tieline_grid.case import Case, Contract, ReserveZone, Terms
from tieline_grid.families.reserves import MOST_ZONE_MEMBERS, zone_name_fault
from tieline_grid.validation import without_huge_limits


def with_new_terms(case: Case, new: NewTerms) -> Case:
    area, contracts, problems = case.own_area or 0, dict[int, float](), []
    for index, each in enumerate(new.contracts or ()):
        if each.area == area or each.area in contracts:
            twice = f"area {each.area} is listed twice: give the sum of its contracts"
            cause = "is this area itself: give the other party" if each.area == area else twice
            problems.append(Problem(cause, field=f"contracts.{index}.area"))
        contracts[each.area] = each.export_mw + 0.0
    if problems:
        raise InputError(problems)
    terms = Terms(
        area,
        _limit(new.max_export_mw),
        _limit(new.max_import_mw),
        new.reserve_mw or 0.0,
        bool(new.assistance),
        tuple(Contract(*each) for each in sorted(contracts.items())),
    )
    return replace(case, terms=() if terms == Terms(area) else (terms,))


def _limit(mw: float | None) -> float:
    return inf if mw is None else mw + 0.0


def with_new_zones(case: Case, new: Sequence[ZoneData]) -> Case:
    if sum(len(zone.units) + len(zone.batteries) for zone in new) > MOST_ZONE_MEMBERS:
        raise InputError(Problem(f"are past the limit of {MOST_ZONE_MEMBERS:,} units in all", field="zones"))
    problems, zones, numbering = list(_identity_problems(new)), [], Numbering(case, "gen")
    units, batteries = ({row: at for at, row in enumerate(case.rows(t).tolist())} for t in ("gen", "storage"))
    offers: dict[int, tuple[float, float]] = {}
    for index, (number, zone) in enumerate(zip(_ids(case, new), new, strict=True)):
        place, members = f"zones.{index}", []
        for unit in numbering.of(zone.units, f"{place}.units", problems):
            assert isinstance(unit.row, int)
            members.append(units[unit.row])
            offer = unit.price + 0.0, _limit(unit.max_mw)
            if offers.setdefault(members[-1], offer) != offer:
                cause = f"generator {unit.row} has another price or max_mw in an earlier zone"
                problems.append(
                    Problem(f"{cause}: one offer holds for all its zones", field=f"{place}.units")
                )
        for at, row in enumerate(zone.batteries):
            if row not in batteries:
                problems.append(Problem("this area has no such row", field=f"{place}.batteries.{at}"))
        members.sort()
        prices, most_mw = (tuple(offers[at][part] for at in members) for part in (0, 1))
        stored = tuple(sorted({batteries[row] for row in zone.batteries if row in batteries}))
        name, need = zone.name.strip(), zone.need_mw + 0.0
        zones.append(ReserveZone(number, name, need, tuple(members), prices, most_mw, stored, zone.shared))
    if problems:
        raise InputError(problems)
    return without_huge_limits(replace(case, reserve_zones=tuple(sorted(zones)), reserve_faults=()))


def _identity_problems(zones: Sequence[ZoneData]) -> Iterator[Problem]:
    for index, zone in enumerate(zones):
        if fault := zone_name_fault(zone.name, {folded(each.name) for each in zones[:index]}):
            yield Problem(fault, field=f"zones.{index}.name")
        if zone.id and any(each.id == zone.id for each in zones[:index]):
            yield Problem("an earlier zone has this id", field=f"zones.{index}.id")


def _ids(case: Case, zones: Sequence[ZoneData]) -> list[int]:
    given, taken = {zone.id for zone in zones}, {zone.id for zone in case.reserve_zones}
    present = {folded(zone.name): zone.id for zone in case.reserve_zones if zone.id not in given}
    free = (number for number in count(1) if number not in given and number not in taken)
    return [zone.id or present.get(folded(zone.name)) or next(free) for zone in zones]
