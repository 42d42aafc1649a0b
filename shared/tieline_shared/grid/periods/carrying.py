"""Taking a forecast from one version of a case to another, whose generators may have other rows."""

from collections.abc import Mapping
from dataclasses import replace

from tieline_shared.grid.case import Case
from tieline_shared.grid.equipment import Place, places_in
from tieline_shared.grid.forecast import Forecast, Series
from tieline_shared.grid.outage_lists.carrying import matches
from tieline_shared.phrases import listed


def unit_places(case: Case) -> dict[int, Place]:
    """By row, as a forecast names them."""
    return dict(zip(case.rows("gen").tolist(), places_in(case, "gen"), strict=True))


def carried_over(forecast: Forecast, old: Case, new: Case) -> tuple[Forecast, list[str]]:
    """With a notice, if some generators are not found."""
    before, after = old.rows("gen").tolist(), new.rows("gen").tolist()
    return _renumbered(forecast, {before[at]: after[to] for at, to in matches(old, new, "gen")})


def placed_in(forecast: Forecast, places: Mapping[int, Place], case: Case) -> tuple[Forecast, list[str]]:
    """Like `carried_over`, where only the old case's `unit_places` are known."""
    rows = {place: row for row, place in unit_places(case).items()}
    return _renumbered(forecast, {row: rows[place] for row, place in places.items() if place in rows})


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
