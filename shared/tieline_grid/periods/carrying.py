"""Taking a forecast from one version of a case to another, whose generators may have other rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from tieline_core.phrases import listed
from tieline_grid.case import Case
from tieline_grid.equipment import Place, labels_in, places_in
from tieline_grid.forecast import Forecast, Series
from tieline_grid.io.cases.equipment_ids import identity_in
from tieline_grid.io.contingency_lists.carrying import matches


class Units(NamedTuple):
    """What tells a case's generators apart, by row, as a forecast names them."""

    places: dict[int, Place]
    names: dict[int, str]
    """Of those whose name, or PSS/E id, no other at their bus has."""


def units_in(case: Case) -> Units:
    rows = case.rows("gen").tolist()
    names = {rows[at]: name for at, (_, name) in labels_in(case, "gen").items()}
    return Units(dict(zip(rows, places_in(case, "gen"), strict=True)), names)


def carried_over(forecast: Forecast, old: Case, new: Case) -> tuple[Forecast, list[str]]:
    """With a notice, if some generators are not found."""
    before, after = old.rows("gen").tolist(), new.rows("gen").tolist()
    return _renumbered(forecast, {before[at]: after[to] for at, to in matches(old, new, "gen")})


def placed_in(forecast: Forecast, old: Units, case: Case) -> tuple[Forecast, list[str]]:
    """Like `carried_over`, where only the old case's units are known."""
    return _renumbered(forecast, _moved_rows(old, units_in(case)))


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


def _renumbered(forecast: Forecast, rows: Mapping[int, int]) -> tuple[Forecast, list[str]]:
    kept, lost = dict[int, Series](), []
    for column, each in enumerate(forecast.series):
        if each.is_load:
            kept[column] = each
        elif each.targets[0] in rows:
            kept[column] = Series(each.kind, (rows[each.targets[0]],))
        else:
            lost.append(each.heading)
    if not lost:
        return replace(forecast, series=tuple(kept.values())), []
    notice = f"Left out of the forecast, as their generators were not found in the file: {listed(lost)}."
    return Forecast(forecast.times, tuple(kept.values()), forecast.values[:, list(kept)]), [notice]
