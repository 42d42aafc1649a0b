"""The columns of a forecast that set a member's terms, or a reserve zone's need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from tieline_core.arrays import Floats
from tieline_grid.case import Case, Contract, Terms
from tieline_grid.families.reserves import zone_shares
from tieline_grid.forecast import Forecast, Series


def term_in_case(case: Case, series: Series) -> float:
    if series.kind == "reserve":
        return next(zone.need_mw for zone in case.reserve_zones if zone.id == series.targets[0])
    if series.kind != "contract":
        return getattr(case.terms_of(series.targets[0]), series.kind)
    area, other, sign = next(_sides(series, case.own_area))
    return sign * dict(case.terms_of(area).contracts).get(other, 0.0)


def with_terms(case: Case, series: Sequence[Series], values: Sequence[float]) -> Case:
    """The case with one period's values of such columns."""
    terms, needs, sold = {each.area: each for each in case.terms}, {}, dict[int, dict[int, float]]()
    for each, value in zip(series, values, strict=True):
        if each.kind == "reserve":
            needs[each.targets[0]] = value
        elif each.kind == "contract":
            for area, other, sign in _sides(each, case.own_area):
                sold.setdefault(area, dict(case.terms_of(area).contracts))[other] = sign * value + 0.0
        else:
            area, change = each.targets[0], dict[str, Any]({each.kind: value})
            terms[area] = terms.get(area, Terms(area))._replace(**change)
    for area, contracts in sold.items():
        stated = terms.get(area, Terms(area))
        terms[area] = stated._replace(contracts=tuple(map(Contract._make, contracts.items())))
    zones = (zone._replace(need_mw=needs.get(zone.id, zone.need_mw)) for zone in case.reserve_zones)
    return replace(case, terms=tuple(sorted(terms.values())), reserve_zones=tuple(zones))


def terms_of_area(whole: Case, forecast: Forecast, area: int) -> Iterator[tuple[Series, Floats]]:
    """One area's own columns: its side of each contract, and its share of each zone's need."""
    columns = forecast.term_columns
    shares = zone_shares(whole) if columns else {}
    for column in columns:
        each, values = forecast.series[column], forecast.values[:, column]
        if each.kind == "contract":
            for _, other, sign in _sides(each, area):
                yield Series("contract", (area, other)), sign * values + 0.0
        elif each.is_term and each.targets == (area,):
            yield each, values
        elif each.kind == "reserve" and area in (share := shares.get(each.targets[0], {})):
            yield each, share[area] * values


def _sides(contract: Series, only: int | None) -> Iterator[tuple[int, int, float]]:
    """Each party, or `only` one, with the other and the sign that the column's values have for it."""
    seller, buyer = contract.targets
    return (side for side in ((seller, buyer, 1.0), (buyer, seller, -1.0)) if only in (None, side[0]))
