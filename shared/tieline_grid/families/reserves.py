"""Reserve zones in a case: MATPOWER's `reserves`, with our `names`, `storage`, `shared` and `ids`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import inf
from typing import Any

import numpy as np

from tieline_core.arrays import Bools, Floats, is_identifier
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid.case import Case, ReserveZone, name_fault
from tieline_grid.families.family import FamilyTables
from tieline_grid.families.terms import amount_fault
from tieline_grid.findings import MOST_OF_A_KIND, at_field, at_row, number_text
from tieline_grid.lookup import areas_in, ends_of, positions_in, storage_buses
from tieline_grid.structs import column_of_text, is_empty, table_lines, table_of_numbers, text_lines
from tieline_protocol.terms import MOST_ZONES, RESERVE_ZONE

OWN_RESERVE = "own reserve"
"""What results call the reserve in a member's terms."""
MOST_ZONES_IN_A_CASE, MOST_ZONE_MEMBERS = 1000, 500_000
_DEAREST = 1e30
_TABLES = ("zones", "req", "cost", "qty", "names", "storage", "shared", "ids")
_OF_A_SOLVED_CASE = ("R", "Rmin", "Rmax", "mu", "prc", "totalcost", "rgens", "igr", "original")
_LEFT_OUT = "The reserve requirements cannot be used, and the case is solved without them"
_NOT_ENFORCED = "the reserve requirements are enforced only with --reserves: the case is solved without them"


class ReserveTables(FamilyTables):
    """Needs for spinning reserve. One that spans areas is split into a share for each."""

    name, struct, format_version, on_request = RESERVE_ZONE, "reserves", 5, True

    def read(self, case: Case, struct: object) -> tuple[Case, list[Problem]]:
        """Only a run with reserves uses the struct, so its faults are kept for that run."""
        try:
            reader = _ZoneReader(case, struct)
            found = replace(case, reserve_zones=reader.zones())
            if problems := list(islice(self.problems(found), MOST_OF_A_KIND)):
                raise InputError(problems)
        except InputError as error:
            first = error.problems[0]
            warning = replace(first, cause=f"{first.cause}. {_LEFT_OUT}")
            return replace(case, reserve_faults=error.problems), [warning]
        return found, reader.doubts()

    def problems(self, case: Case) -> Iterator[Problem]:
        ids, names, offers = set[int](), set[str](), dict[int, tuple[float, float]]()
        for position, zone in enumerate(case.reserve_zones):
            faults = {
                "ids": "an earlier zone has this number too" if zone.id in ids else None,
                "names": zone_name_fault(zone.name, names),
                "req": amount_fault("reserve_mw", zone.need_mw),
                "zones": _members_fault(case, zone),
            }
            ids.add(zone.id)
            names.add(folded(zone.name))
            for table, fault in faults.items():
                if fault:
                    yield at_row(case, f"reserves.{table}", position, fault)
            if not faults["zones"]:
                yield from _offer_problems(case, zone, offers)
        shared = sum(zone.shared for zone in case.reserve_zones)
        if shared and case.own_area is None:
            cause = "only an area file has shared zones; if this is one, add `mpc.own_area = N;`"
            yield at_field(case, "reserves.shared", cause)
        elif shared > MOST_ZONES:
            yield at_field(case, "reserves", f"{shared:,} shared zones are past the limit of {MOST_ZONES}")

    def lines(self, case: Case) -> list[str]:
        zones = case.reserve_zones
        units, batteries = (np.zeros((len(zones), len(table))) for table in (case.gen, case.storage))
        prices, most = np.zeros((2, len(case.gen), 1))
        for row, zone in enumerate(zones):
            units[row, list(zone.units)] = batteries[row, list(zone.batteries)] = 1
            prices[list(zone.units), 0], most[list(zone.units), 0] = zone.prices, zone.most_mw
        tables = {"req": ("each zone's need in MW", [[zone.need_mw] for zone in zones])}
        if len(case.gen):
            tables["zones"] = "zones by generators: 1 if it counts", units.tolist()
            tables["cost"] = "each generator's offer in $/MW an hour", prices.tolist()
            tables["qty"] = "the most MW that each generator can hold", most.tolist()
        if batteries.any():
            tables["storage"] = "zones by batteries: 1 if it counts", batteries.tolist()
        if case.own_area is not None:
            tables["shared"] = "1 if other members have a zone of this name", [[z.shared] for z in zones]
        if any(zone.id != row for row, zone in enumerate(zones, 1)):
            tables["ids"] = "each zone's number, for forecasts and results", [[zone.id] for zone in zones]
        lines = text_lines("reserves.names", (zone.name for zone in zones))
        for name, (heading, rows) in tables.items():
            lines += [f"%\t{heading}", *table_lines(f"reserves.{name}", rows)]
        return lines

    def split(self, whole: Case, parts: Sequence[Case]) -> list[Case]:
        shares, found = zone_shares(whole), []
        for part in parts:
            units, batteries = (positions_in(part, whole, table) for table in ("gen", "storage"))
            zones = []
            for zone in whole.reserve_zones:
                if (share := shares[zone.id].get(part.own_area or 0)) is not None:
                    own = [at for at, unit in enumerate(zone.units) if unit in units]
                    its_part = zone._replace(
                        need_mw=share * zone.need_mw,
                        units=tuple(units[zone.units[at]] for at in own),
                        prices=tuple(zone.prices[at] for at in own),
                        most_mw=tuple(zone.most_mw[at] for at in own),
                        batteries=tuple(batteries[at] for at in zone.batteries if at in batteries),
                        shared=len(shares[zone.id]) > 1,
                    )
                    zones.append(its_part)
            found.append(replace(part, reserve_zones=tuple(zones)))
        if problems := [problem for part in found for problem in self.problems(part)]:
            raise InputError(problems)
        return found

    def as_own(self, case: Case) -> Case:
        zones = (zone._replace(shared=zone.name != _default_name(zone.id)) for zone in case.reserve_zones)
        return replace(case, reserve_zones=tuple(zones))

    def without_huge_limits(self, case: Case, huge_mw: float, shared: bool) -> Case:
        zones = tuple(
            zone._replace(most_mw=tuple(inf if most >= huge_mw else most for most in zone.most_mw))
            for zone in case.reserve_zones
        )
        return case if zones == tuple(case.reserve_zones) else replace(case, reserve_zones=zones)


def zone_shares(whole: Case) -> dict[int, dict[int, float]]:
    """For each zone's id, the areas that have a part in it, and the fraction of its need that each bears."""
    areas = whole.bus[:, c.BUS_AREA].astype(np.int64)
    demand = np.where(whole.bus[:, c.BUS_TYPE] == c.ISOLATED, 0, whole.bus[:, c.PD] + whole.bus[:, c.GS])
    loads = {area: max(float(demand[areas == area].sum()), 0.0) for area in areas_in(whole)}
    unit_buses, battery_buses, shares = ends_of(whole, "gen")[:, 0], storage_buses(whole), {}
    for zone in whole.reserve_zones:
        buses = np.append(unit_buses[list(zone.units)], battery_buses[list(zone.batteries)])
        members = np.unique(areas[buses[buses >= 0]]).tolist() or list(loads)
        total = sum(loads[area] for area in members)
        shares[zone.id] = {area: loads[area] / total if total else 1 / len(members) for area in members}
    return shares


def for_study(case: Case, reserves: bool) -> Case:
    """With a warning if the option and the case do not go together."""
    if reserves and case.reserve_faults:
        raise InputError(case.reserve_faults)
    if reserves == bool(case.reserve_zones):
        return case
    cause = "the case has no reserve zones, so --reserves changes nothing" if reserves else _NOT_ENFORCED
    return replace(case, warnings=(*case.warnings, str(at_field(case, "reserves", cause))))


def _default_name(number: int) -> str:
    return f"zone {number}"


def zone_name_fault(name: str, earlier: set[str]) -> str | None:
    if folded(name) == OWN_RESERVE:
        return (
            f"results use the name {quoted(OWN_RESERVE)} for `reserve_mw` in a member's terms: choose another"
        )
    if folded(name) in earlier:
        return f"an earlier zone is also called {quoted(name)}"
    return name_fault(name, "a zone")


def _members_fault(case: Case, zone: ReserveZone) -> str | None:
    for noun, members, table in (
        ("generator", zone.units, case.gen),
        ("battery", zone.batteries, case.storage),
    ):
        if len(set(members)) < len(members) or not all(0 <= at < len(table) for at in members):
            return f"each {noun} must be one of the case's {len(table)}, and be listed once"
    if not len(zone.units) == len(zone.prices) == len(zone.most_mw):
        return "each generator needs one offer and one limit"
    return None


def _offer_problems(case: Case, zone: ReserveZone, seen: dict[int, tuple[float, float]]) -> Iterator[Problem]:
    for unit, price, most in zip(zone.units, zone.prices, zone.most_mw, strict=True):
        if not abs(price) < _DEAREST:
            table, cause = "cost", f"its offer must be a finite number, not {number_text(price)}"
        elif not most >= 0:
            table, cause = "qty", f"its qty and its ramp_10 must be 0 or more, not {number_text(most)}"
        elif seen.setdefault(unit, (price, most)) != (price, most):
            table, cause = "cost", "it must have the same offer and limit in all its zones"
        else:
            continue
        yield at_field(case, f"reserves.{table}", f"generator {unit + 1}: {cause}")


class _ZoneReader:
    """Brings the struct's tables into shape. What their values may be is left to `problems`."""

    def __init__(self, case: Case, struct: object) -> None:
        self._case = case
        self._refuse_if_unknown(struct)
        if not isinstance(struct, Mapping) or is_empty(struct.get("req")):
            cause = "must be a struct with the tables `zones`, `req` and `cost`"
            raise InputError(at_field(case, "reserves", cause))
        self._given: dict[str, Any] = {name: value for name, value in struct.items() if not is_empty(value)}

    def doubts(self) -> list[Problem]:
        cause = f"is passed over: the tables are {', '.join(_TABLES)}"
        others = [name for name in self._given if name not in (*_TABLES, *_OF_A_SOLVED_CASE)]
        return [at_field(self._case, "reserves", f"{quoted(str(name))} {cause}") for name in others[:1]]

    def zones(self) -> tuple[ReserveZone, ...]:
        case, needs = self._case, self._vector("req")
        if (count := len(needs)) > MOST_ZONES_IN_A_CASE:
            raise self._fault("req", f"{count:,} zones are past the limit of {MOST_ZONES_IN_A_CASE:,}")
        if len(case.gen) and "zones" not in self._given and (case.own_area is None or "cost" in self._given):
            raise self._fault(
                "zones", "is missing: it needs a row for each zone, and a 1 for each of its units"
            )
        units = self._members("zones", count, len(case.gen), "generator")
        batteries = self._members("storage", count, len(case.storage), "row of storage")
        prices, most = self._offers(units.sum(axis=0) > 0)
        ids, names = self._for_each_zone("ids", np.arange(1.0, count + 1)), self._names(count)
        if not (is_identifier(ids) & (ids > 0)).all():
            raise self._fault("ids", "must hold whole numbers, from 1")
        is_named = np.array([bool(name) and case.own_area is not None for name in names], dtype=float)
        shared = self._flags("shared", self._for_each_zone("shared", is_named)[:, None])[:, 0]
        return tuple(
            ReserveZone(
                id=int(ids[row]),
                name=names[row] or _default_name(int(ids[row])),
                need_mw=float(needs[row]),
                units=tuple(np.flatnonzero(units[row]).tolist()),
                prices=tuple(prices[units[row]].tolist()),
                most_mw=tuple(most[units[row]].tolist()),
                batteries=tuple(np.flatnonzero(batteries[row]).tolist()),
                shared=bool(shared[row]),
            )
            for row in range(count)
        )

    def _fault(self, name: str, cause: str) -> InputError:
        return InputError(at_field(self._case, f"reserves.{name}", cause))

    @staticmethod
    def _refuse_if_unknown(value: object) -> None:
        """What a statement that could not be evaluated leaves behind tells why."""
        if problems := getattr(value, "problems", ()):
            raise InputError(problems)

    def _table(self, name: str) -> Floats:
        self._refuse_if_unknown(value := self._given[name])
        if (table := table_of_numbers(value.toarray() if hasattr(value, "toarray") else value)) is None:
            raise self._fault(name, "must be a table of numbers; if it is sparse, save it with `full`")
        return table

    def _vector(self, name: str) -> Floats:
        if 1 not in (table := self._table(name)).shape:
            raise self._fault(name, "must be one row or one column, not {} by {}".format(*table.shape))
        return table.ravel()

    def _for_each_zone(self, name: str, default: Floats) -> Floats:
        if len(values := self._vector(name) if name in self._given else default) != len(default):
            raise self._fault(name, f"has {counted(len(values), 'value')}, but req has {len(default)}")
        return values

    def _flags(self, name: str, table: Floats) -> Bools:
        for row, column in np.argwhere((table != 0) & (table != 1))[:1].tolist():
            cause = f"must hold only 0 and 1, not {number_text(table[row, column])}"
            raise InputError(at_row(self._case, f"reserves.{name}", row, cause))
        return table == 1

    def _members(self, name: str, zones: int, width: int, noun: str) -> Bools:
        if name not in self._given:
            return np.zeros((zones, width), bool)
        table = self._table(name)
        table = table.T if 1 in table.shape and table.shape == (width, zones) else table
        if table.shape != (zones, width):
            needed = f"a row for each need in req and a column for each {noun}, {zones} by {width}"
            raise self._fault(name, "is {} by {}, but must have {}".format(*table.shape, needed))
        if np.count_nonzero(table) > MOST_ZONE_MEMBERS:
            raise self._fault(name, f"is past the limit of {MOST_ZONE_MEMBERS:,} ones")
        return self._flags(name, table)

    def _offers(self, in_a_zone: Bools) -> tuple[Floats, Floats]:
        """Each generator's price, and the most that it can hold."""
        count, offering = len(in_a_zone), np.flatnonzero(in_a_zone)
        found = {"cost": np.zeros(count), "qty": np.full(count, inf)}
        if len(offering) and "cost" not in self._given:
            raise self._fault("cost", "is missing: it needs each generator's offer, in $/MW an hour")
        for name in filter(self._given.__contains__, found):
            if len(values := self._vector(name)) not in (count, len(offering)):
                needed = f"one for each generator ({count}), or for each that is in a zone ({len(offering)})"
                raise self._fault(name, f"has {counted(len(values), 'value')}, but needs {needed}")
            found[name][slice(None) if len(values) == count else offering] = values
        rates = self._case.ramp_columns
        # The rate is kept by the minute, and multiplying it back can be off in the last digit.
        ramp_10 = np.zeros(count) if rates is None else (10 * rates[:, c.RAMP_10 - c.RAMP_AGC]).round(9)
        return found["cost"], np.where((ramp_10 != 0) & (ramp_10 < found["qty"]), ramp_10, found["qty"])

    def _names(self, count: int) -> list[str]:
        self._refuse_if_unknown(value := self._given.get("names", [""] * count))
        if (names := column_of_text(value, count)) is None or len(names) != count:
            raise self._fault(
                "names", f"must be a cell array of text, with a name for each need in req ({count})"
            )
        return [name.strip() for name in names]
