"""Members' terms in a case: `terms.members` and `terms.contracts`, or a dict as an area's API takes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.case import Case, Contract, Terms
from tieline_grid.columns import BUS_AREA
from tieline_grid.families.family import FamilyTables
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text
from tieline_grid.lookup import areas_in
from tieline_grid.structs import inner_table, table_lines
from tieline_protocol.base import MAX_AREAS
from tieline_protocol.terms import LARGEST_TERM_MW

LIMITS = ("max_export_mw", "max_import_mw")
AMOUNTS = (*LIMITS, "reserve_mw")
_STATED = (*AMOUNTS, "assistance")
_COLUMNS = {"members": ("area", *_STATED), "contracts": ("area", "other_area", "export_mw")}
_MOST_ROWS = {"members": MAX_AREAS, "contracts": MAX_AREAS**2}


class TermsTables(FamilyTables):
    """Each member's limits on trade, own reserve and contracts. An area's case gets only its own."""

    name, struct, format_version = "term", "terms", 5

    def read(self, case: Case, struct: object) -> tuple[Case, list[Problem]]:
        if isinstance(struct, str):
            return case, []  # Such as the terms of a licence.
        members, contracts = tables = _tables_of(case, struct)
        if problems := list(islice(_row_problems(case, *tables), MOST_OF_A_KIND)):
            raise InputError(problems)
        stated = {
            int(row[0]): Terms(int(row[0]), row[1], row[2], row[3], bool(row[4])) for row in members.tolist()
        }
        sold: dict[int, dict[int, float]] = {}
        for area, other, export_mw in contracts.tolist():
            sold.setdefault(int(area), {})[int(other)] = export_mw
            sold.setdefault(int(other), {})[int(area)] = 0.0 - export_mw
        terms = (
            stated.get(area, Terms(area))._replace(
                contracts=tuple(map(Contract._make, sold.get(area, {}).items()))
            )
            for area in sorted({*stated, *sold})
            if case.own_area in (None, area)
        )
        return replace(case, terms=tuple(terms)), []

    def problems(self, case: Case) -> Iterator[Problem]:
        areas, seen = _known_areas(case) if case.terms else set(), set()
        for terms in case.terms:
            faults = {
                "area": "its terms are given twice"
                if terms.area in seen
                else _area_fault(case, terms.area, areas)
            }
            faults |= {name: amount_fault(name, getattr(terms, name)) for name in AMOUNTS}
            seen.add(terms.area)
            found = [
                *faults.items(),
                *(("contracts", fault) for fault in _contract_faults(case, terms, areas)),
            ]
            for field, fault in found:
                if fault:
                    yield Problem(fault, case.source, table=f"terms of area {terms.area}", field=field)

    def lines(self, case: Case) -> list[str]:
        sold = {(each.area, other): export_mw for each in case.terms for other, export_mw in each.contracts}
        contracts = [
            (*pair, mw) for pair, mw in sold.items() if pair[0] < pair[1] or sold.get(pair[::-1]) != -mw
        ]
        members = [(each.area, *(getattr(each, name) for name in _STATED)) for each in case.terms]
        lines = []
        for name, rows in (("members", members), ("contracts", contracts)):
            if rows:
                lines += ["\t".join(["%", *_COLUMNS[name]]), *table_lines(f"terms.{name}", rows)]
        return lines

    def split(self, whole: Case, parts: Sequence[Case]) -> list[Case]:
        return [
            replace(part, terms=tuple(t for t in whole.terms if t.area == part.own_area)) for part in parts
        ]

    def renumbered(self, case: Case, new_number: Callable[[int], int]) -> Case:
        def renumbered(terms: Terms) -> Terms:
            contracts = tuple(each._replace(area=new_number(each.area)) for each in terms.contracts)
            return terms._replace(area=new_number(terms.area), contracts=contracts)

        return replace(case, terms=tuple(sorted(map(renumbered, case.terms))))

    def recut(self, case: Case, areas: Ints) -> Case:
        """Terms follow their area to its new number. They are not those of an area with other buses."""
        named = {
            area for terms in case.terms for area in (terms.area, *(each.area for each in terms.contracts))
        }
        numbers = {area: same_area(case.bus[:, BUS_AREA], areas, area) for area in named}
        if changed := [str(area) for area in sorted(named) if numbers[area] is None]:
            cause = (
                f"this run gives other buses to area{'s' * (len(changed) > 1)} {listed(changed)}, so the "
                f"terms do not apply. Remove them, or keep the areas with --areas {len(areas_in(case))}"
            )
            raise InputError(at_field(case, "terms", cause))
        return self.renumbered(case, lambda area: numbers[area] or 0)

    def as_own(self, case: Case) -> Case:
        """Without the other parties' sides of its contracts."""
        own = case.terms_of(case.own_area or 0)
        mirrored = [Terms(other, contracts=(Contract(own.area, -mw),)) for other, mw in own.contracts]
        return replace(case, terms=tuple(each for each in case.terms if each not in mirrored))


def same_area(before: Floats, after: Floats | Ints, area: int) -> int | None:
    """From each bus's area before and after: the one that now has just the buses that `area` had."""
    members = before == area
    number = int(after[members.argmax()])
    return number if np.array_equal(members, after == number) else None


def are_amounts(name: str, values: Floats) -> Bools:
    """`name` is one of `AMOUNTS`, or else the amounts are a contract's."""
    in_range = (values >= _lowest(name)) & (values <= LARGEST_TERM_MW)
    return in_range | ((values == inf) & (name in LIMITS))


def amount_fault(name: str, value: float) -> str | None:
    if are_amounts(name, np.array(value)):
        return None
    no_limit = ", or Inf for no limit" * (name in LIMITS)
    return (
        f"must be from {_lowest(name):,.0f} to {LARGEST_TERM_MW:,.0f} MW{no_limit}, not {number_text(value)}"
    )


def _lowest(name: str) -> float:
    return 0.0 if name in AMOUNTS else -LARGEST_TERM_MW


def _known_areas(case: Case) -> set[float]:
    return set(case.bus[:, BUS_AREA].tolist())


def _area_fault(case: Case, area: float, areas: set[float]) -> str | None:
    if case.own_area is not None:
        return None if area == case.own_area else f"the file of area {case.own_area} holds only its own terms"
    advice = "if this is an area file, add `mpc.own_area = N;`"
    return None if area in areas else f"unknown area {number_text(area)}: no bus is in it; {advice}"


def _partner_fault(case: Case, area: float, other: float, areas: set[float]) -> str | None:
    if not 0 <= other < 2**53 or other % 1:
        return f"an area's number must be a whole number, not {other}"
    if other == area:
        return f"area {number_text(area)} cannot have a contract with itself"
    # An area's file knows only its neighbours.
    return _area_fault(case, other, areas) if case.own_area is None else None


def _contract_faults(case: Case, terms: Terms, areas: set[float]) -> Iterator[str | None]:
    if len(terms.contracts) > MAX_AREAS:
        yield f"{len(terms.contracts):,} contracts are past the limit of {MAX_AREAS}"
        return
    seen = set()
    for other, export_mw in terms.contracts:
        yield _twice(other) if other in seen else _partner_fault(case, terms.area, other, areas)
        seen.add(other)
        if fault := amount_fault("export_mw", export_mw):
            yield f"export_mw to area {other} {fault}"


def _twice(other: float) -> str:
    return f"there are two contracts with area {number_text(other)}: give their sum as one"


def _row_problems(case: Case, members: Floats, contracts: Floats) -> Iterator[Problem]:
    areas, seen, sold = _known_areas(case), set(), dict[tuple[float, float], float]()
    for at, (area, *amounts, assistance) in enumerate(members.tolist()):
        faults = {
            "area": "an earlier row has this area's terms" if area in seen else _area_fault(case, area, areas)
        }
        faults |= {name: amount_fault(name, value) for name, value in zip(AMOUNTS, amounts, strict=True)}
        faults["assistance"] = (
            None if assistance in (0, 1) else f"must be 0 or 1, not {number_text(assistance)}"
        )
        seen.add(area)
        yield from (at_row(case, "terms.members", at, fault, name) for name, fault in faults.items() if fault)
    for at, (area, other, export_mw) in enumerate(contracts.tolist()):
        own, partner = (other, area) if other == case.own_area else (area, other)
        fault = _area_fault(case, own, areas) or _partner_fault(case, own, partner, areas)
        if not fault and (fault := amount_fault("export_mw", export_mw)):
            fault = f"export_mw {fault}"
        elif not fault and (area, other) in sold:
            fault = _twice(other)
        elif not fault and (mirrored := sold.get((other, area), -export_mw)) != -export_mw:
            agreeing = number_text(0.0 - mirrored)
            fault = f"an earlier row has the other side of this contract: give {agreeing} here, or no row"
        sold[area, other] = export_mw
        if fault:
            yield at_row(case, "terms.contracts", at, fault)


def _tables_of(case: Case, struct: object) -> tuple[Floats, Floats]:
    if isinstance(struct, Mapping) and all(isinstance(each, Mapping) for each in struct.values()):
        struct = _as_tables(case, struct)
    if not isinstance(struct, Mapping) or struct.keys() - _COLUMNS.keys():
        cause = "must be a struct with only the tables `members` and `contracts`, or a dict by area number"
        raise InputError(at_field(case, "terms", cause))
    members, contracts = (
        inner_table(case, struct, f"terms.{name}", ", ".join(_COLUMNS[name])) for name in _COLUMNS
    )
    for (name, most), table in zip(_MOST_ROWS.items(), (members, contracts), strict=True):
        if len(table) > most:
            raise InputError(at_field(case, f"terms.{name}", f"the table is past the limit of {most:,} rows"))
    return members, contracts


def _as_tables(case: Case, by_area: Mapping[Any, Mapping[str, Any]]) -> dict[str, list[list[float]]]:
    members, contracts = [], []
    for key, given in by_area.items():
        try:
            if not (str(key).isdecimal() and is_identifier(np.array(area := float(key)))):
                raise ValueError("give each area by its number")
            defaults = Terms._field_defaults
            if unknown := [str(name) for name in given if name not in defaults]:
                raise ValueError(f"unknown term {quoted(unknown[0])}: the terms are {listed(list(defaults))}")
            stated = defaults | {name: value for name, value in given.items() if value is not None}
            members.append([area, *(_number(stated, name) for name in _STATED)])
            sold = stated["contracts"]
            if not isinstance(sold, list | tuple) or not all(map(_is_a_contract, sold)):
                raise ValueError('contracts must be a list, such as [{"area": 2, "export_mw": 100}]')
            contracts += [[area, *(_number(each, name) for name in Contract._fields)] for each in sold]
        except (ValueError, OverflowError) as error:
            raise InputError(at_field(case, "terms", f"area {quoted(str(key))}: {error}")) from None
    return {"members": members, "contracts": contracts}


def _is_a_contract(given: object) -> bool:
    return isinstance(given, Mapping) and given.keys() == set(Contract._fields)


def _number(given: Mapping[str, Any], name: str) -> float:
    value, is_flag = given[name], name == "assistance"
    if not isinstance(value, Real | np.bool_) or (isinstance(value, bool | np.bool_) and not is_flag):
        raise ValueError(
            f"{name} must be {'True or False' if is_flag else 'a number'}, not {quoted(str(value))}"
        )
    return float(value)
