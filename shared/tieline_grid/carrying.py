"""Taking contingencies, forecasts and measurements to a case's next version, whose rows may have moved."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.phrases import listed
from tieline_core.text import folded
from tieline_grid import columns as c
from tieline_grid.case import TABLES, Case, Contingency
from tieline_grid.equipment import Identity, Place, identity_in, labels_in, places_in, positions_by_identity
from tieline_grid.forecast import Forecast, Series
from tieline_grid.lookup import BUS_COLUMNS, STATUS_COLUMN, bus_positions, grouped
from tieline_grid.measurement import PF, PT, QF, QT, Measurement


def list_carried_over(old: Case, new: Case) -> tuple[tuple[Contingency, ...], list[str]]:
    """The old case's list in the new case's positions, and the names of those that it cannot hold whole."""
    moves = {table: dict(matches(old, new, table)) for table in TABLES}
    kept, lost = [], []
    for each in old.contingencies or ():
        tables = each.by_table().items()
        try:
            parts = [tuple(sorted(moves[table][at] for at in part)) for table, part in tables]
            kept.append(Contingency(each.name, *parts))
        except KeyError:
            lost.append(each.name)
    return tuple(kept), lost


def measurement_carried_over(measured: Measurement, old: Case, new: Case) -> Measurement:
    """Equipment that the old case lacks is not measured. Nor is a DC line that has been turned round."""
    if old is new:
        return measured

    def taken(values: Floats, positions: Ints) -> Floats:
        return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[positions]

    def is_turned(table: str) -> Bools:
        return taken(getattr(old, table)[:, c.F_BUS], was[table]) != getattr(new, table)[:, c.F_BUS]

    was = {table: _earlier_positions(old, new, table) for table in TABLES}
    flows = taken(measured.flows, was["branch"])
    return replace(
        measured,
        flows=np.where(is_turned("branch")[:, None], flows[:, [PT, QT, PF, QF]], flows),
        is_open=taken(measured.is_open, was["branch"]),
        outputs=taken(measured.outputs, was["gen"]),
        loads=taken(measured.loads, bus_positions(old, new.bus[:, c.BUS_I])),
        dc_flows=np.where(is_turned("dcline"), np.nan, taken(measured.dc_flows, was["dcline"])),
    )


def _earlier_positions(old: Case, new: Case, table: str) -> Ints:
    """For each row of the new case, or -1."""
    if getattr(old, table) is getattr(new, table):
        return np.arange(len(getattr(new, table)))
    earlier = np.full(len(getattr(new, table)), -1)
    for at, to in matches(old, new, table):
        earlier[to] = at
    return earlier


def matches(old: Case, new: Case, table: str) -> Iterator[tuple[int, int]]:
    """Rows match by their PSS/E ids, or else by their names, where both cases have them.

    Other rows at the same buses match in their order, unless their data show that they came, went or moved.
    """
    old_ids, new_ids = _ids(old, table), _ids(new, table)
    positions = {key: position for position, key in new_ids.items()}
    by_id = {at: positions[key] for at, key in old_ids.items() if key in positions}
    named = {label: at for at, label in labels_in(new, table).items() if at not in new_ids}
    known = {at: named[label] for at, label in labels_in(old, table).items() if label in named} | by_id
    yield from known.items()
    later = _by_buses(new, table, set(known.values()))
    for buses, before in _by_buses(old, table, set(known)).items():
        after = later.get(buses, {})
        if before.keys() <= old_ids.keys() and after.keys() <= new_ids.keys():
            continue  # With other ids, they are other equipment.
        if len(before) == len(after) and sorted(before.values()) != sorted(after.values()):
            yield from zip(before, after, strict=True)
            continue
        twins = grouped((data, position) for position, data in reversed(after.items()))
        yield from ((position, twins[data].pop()) for position, data in before.items() if twins.get(data))


def _ids(case: Case, table: str) -> dict[int, tuple[Identity, float]]:
    """For each row whose id is its alone: that id, and its lowest bus, which tells a winding."""
    lowest = getattr(case, table)[:, BUS_COLUMNS[table]].min(axis=1).tolist()
    by_identity = positions_by_identity(case, table)
    keys = {at: (each, lowest[at]) for each, rows in by_identity.items() for at in rows}
    counts = Counter(keys.values())
    return {at: key for at, key in keys.items() if counts[key] == 1}


def _by_buses(case: Case, table: str, matched: set[int]) -> dict[tuple[float, ...], dict[int, bytes]]:
    """For each bus or pair of buses, the positions and data of its rows that are not `matched`."""
    data = np.delete(getattr(case, table), [*BUS_COLUMNS[table], STATUS_COLUMN[table]], axis=1)
    groups: dict[tuple[float, ...], dict[int, bytes]] = defaultdict(dict)
    for position, place in enumerate(places_in(case, table)):
        if position not in matched:
            groups[place.buses][position] = data[position].tobytes()
    return groups


class Units(NamedTuple):
    """What tells a case's generators apart, by row, and its reserve zones, as a forecast names them."""

    places: dict[int, Place]
    names: dict[int, str]
    """Of those whose name, or PSS/E id, no other at their bus has."""
    zones: dict[int, str]
    """Each zone's name, by its id."""


def units_in(case: Case) -> Units:
    rows = case.rows("gen").tolist()
    names = {rows[at]: name for at, (_, name) in labels_in(case, "gen").items()}
    return Units(dict(zip(rows, places_in(case, "gen"), strict=True)), names, _zone_names(case))


def _zone_names(case: Case) -> dict[int, str]:
    return {zone.id: zone.name for zone in case.reserve_zones}


def forecast_carried_over(forecast: Forecast, old: Case, new: Case) -> tuple[Forecast, list[str]]:
    """With a notice, if some generators or zones are not found."""
    before, after = old.rows("gen").tolist(), new.rows("gen").tolist()
    rows = {before[at]: after[to] for at, to in matches(old, new, "gen")}
    return _renumbered(forecast, rows, _moved_zones(_zone_names(old), _zone_names(new)))


def placed_in(forecast: Forecast, old: Units, case: Case) -> tuple[Forecast, list[str]]:
    """Like `forecast_carried_over`, where only the old case's units are known."""
    new = units_in(case)
    return _renumbered(forecast, _moved_rows(old, new), _moved_zones(old.zones, new.zones))


def _moved_zones(old: Mapping[int, str], new: Mapping[int, str]) -> dict[int, int]:
    """By their names, since a zone's number is only its row."""
    by_name = {folded(name): zone for zone, name in new.items()}
    return {zone: by_name[folded(name)] for zone, name in old.items() if folded(name) in by_name}


def _moved_rows(old: Units, new: Units) -> dict[int, int]:
    """By their ids or names. The others at a bus match in their order, unless their ids differ."""
    by_label = {_label(new, row): row for row in new.names}
    rows = {row: by_label[label] for row in old.names if (label := _label(old, row)) in by_label}
    others = _others(new, set(rows.values()))
    for place, row in _others(old, set(rows)).items():
        if place in others and not (_id(old, row) and _id(new, others[place])):
            rows[row] = others[place]
    return rows


def _id(units: Units, row: int) -> str | None:
    return found.id if (found := identity_in(units.names.get(row, ""))) else None


def _label(units: Units, row: int) -> tuple[tuple[float, ...], str]:
    return units.places[row].buses, _id(units, row) or units.names[row]


def _others(units: Units, matched: set[int]) -> dict[Place, int]:
    """The rows that are not `matched`, each by its place among those."""
    seen, rows = Counter[tuple[float, ...]](), {}
    for (buses, _), row in sorted((place, row) for row, place in units.places.items() if row not in matched):
        seen[buses] += 1
        rows[Place(buses, seen[buses])] = row
    return rows


def _renumbered(
    forecast: Forecast, rows: Mapping[int, int], zones: Mapping[int, int]
) -> tuple[Forecast, list[str]]:
    kept, lost, moves = dict[int, Series](), [], {"generator": rows, "reserve zone": zones}
    for column, each in enumerate(forecast.series):
        if (moved := moves.get(each.noun)) is None:
            kept[column] = each
        elif each.targets[0] in moved:
            kept[column] = Series(each.kind, (moved[each.targets[0]],))
        else:
            lost.append((each.noun, each.heading))
    if not lost:
        return replace(forecast, series=tuple(kept.values())), []
    notices = [
        f"Left out of the forecast, as their {noun}s were not found in the file: {listed(headings)}."
        for noun, headings in grouped(lost).items()
    ]
    return Forecast(forecast.times, tuple(kept.values()), forecast.values[:, list(kept)]), notices
