"""Notices of terms and reserve zones: what cannot be met, and what a new file does to them."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from tieline_area.api.plausibility import IN_MW
from tieline_area.session.present import keys_of
from tieline_core.phrases import MOST_LISTED, listed, megawatts
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid.carrying import matches
from tieline_grid.case import Case, ReserveZone, Terms
from tieline_grid.families.terms import AMOUNTS, LIMITS
from tieline_grid.forecast import Series
from tieline_grid.lookup import in_service, own_buses
from tieline_grid.periods.terms import term_in_case, with_terms
from tieline_grid.validation import most_imports

RESERVE_MINUTES = 10
TIMES_THE_TIES = 10
"""A limit that is merely generous gets no notice."""


def about_parties(case: Case, members: Collection[int]) -> Iterator[str]:
    """Until the coordinator has named the members, the area file's own areas stand for them."""
    known = {*(members or [*case.area_names, *case.bus[:, c.BUS_AREA].tolist()]), case.own_area}
    parties = {other for other, _ in _own(case).contracts}
    parties.update(area for each in _columns(case) if each.kind == "contract" for area in each.targets)
    if strangers := [f"area {other}" for other in sorted(parties - known)]:
        why = "is not a member of the group" if members else "is not known to be a member"
        yield f"The contract with {listed(strangers)} does not count while that {why}: check the number."


def about_amounts(case: Case, *, of_zones: bool) -> Iterator[str]:
    """Of its terms or its zones, and of the first forecast column for those that goes too far."""
    judge = _about_needs if of_zones else _about_terms
    yield from judge(case)
    if case.forecast is None:
        return
    bare = replace(case, terms=(), reserve_faults=())
    for column in case.forecast.term_columns:
        series, values = case.forecast.series[column], case.forecast.values[:, column]
        if (series.kind == "reserve") != of_zones:
            continue
        row = int(np.abs(np.nan_to_num(values, posinf=0.0)).argmax())
        its_zone = tuple(zone for zone in case.reserve_zones if (zone.id,) == series.targets)
        for notice in judge(with_terms(replace(bare, reserve_zones=its_zone), [series], [values[row]])):
            place = f"column {quoted(series.heading)} at time {case.forecast.times.moment(row)}"
            yield f"In the forecast's {place}: {notice}"
            return


def _about_terms(case: Case) -> Iterator[str]:
    terms, running = _own(case), in_service(case, "gen")
    ties, reach = most_imports(case), "that its ties in service can carry"
    if ties == np.inf:
        ties = np.abs(case.gen[running, c.PMAX]).sum() + np.abs(np.nansum(case.bus[own_buses(case), c.PD]))
        reach = "of its units and its load together"
    sold = [(f"The contract with area {other}", mw) for other, mw in terms.contracts]
    beyond = [each for each in sold if abs(each[1]) > ties]
    for what, mw in beyond[:MOST_LISTED] or [("The sum of the contracts", sum(mw for _, mw in sold))]:
        if abs(mw) > ties:
            yield f"{what}, {megawatts(mw)}, is beyond the {megawatts(ties)} {reach}: {IN_MW}."
    for name in LIMITS:
        if 0 < TIMES_THE_TIES * ties < (mw := getattr(terms, name)) < np.inf:
            yield f"{name}, {megawatts(mw)}, is far beyond the {megawatts(ties)} {reach}: {IN_MW}."
    quick = np.inf if case.ramps is None else np.where(case.ramps > 0, RESERVE_MINUTES * case.ramps, np.inf)
    everything = range(len(case.gen)), np.broadcast_to(quick, len(case.gen)), range(len(case.storage))
    if terms.reserve_mw > (most := _most_reserve(case, *everything)):
        cause = f"is beyond the {megawatts(most)} that its units and batteries can give in ten minutes"
        yield f"reserve_mw, {megawatts(terms.reserve_mw)}, {cause}, so it will be short."


def _about_needs(case: Case) -> Iterator[str]:
    for problem in () if case.reserve_zones else case.reserve_faults[:1]:
        yield f"The area has no reserve zones, as those of its file cannot be used: {problem}."
    for zone in case.reserve_zones:
        if zone.need_mw > (most := _most_reserve(case, zone.units, zone.most_mw, zone.batteries)):
            cause = f"is beyond the {megawatts(most)} that the area's units and batteries in it can hold"
            outcome = "other members must hold the rest" if zone.shared else "it will be short"
            need = f"The need of reserve zone {quoted(zone.name)}, {megawatts(zone.need_mw)},"
            yield f"{need} {cause}, so {outcome}."


def about_columns(case: Case, wanted: Callable[[Series], bool]) -> Iterator[str]:
    if headings := [quoted(each.heading) for each in _columns(case) if wanted(each)]:
        yield f"In runs with periods, the forecast overrides what is stated, by {listed(headings)}."


def is_stated(case: Case, series: Series) -> bool:
    return series.kind == "reserve" or term_in_case(case, series) != term_in_case(
        replace(case, terms=()), series
    )


def _columns(case: Case) -> list[Series]:
    return [case.forecast.series[column] for column in case.forecast.term_columns] if case.forecast else []


def _own(case: Case) -> Terms:
    return case.terms_of(case.own_area or 0)


def _most_reserve(
    case: Case, units: Collection[int], limits: Collection[float], batteries: Collection[int]
) -> float:
    gen, storage = case.gen[list(units)], case.storage[list(batteries)]
    with np.errstate(invalid="ignore"):  # A row that is out of service may hold anything.
        ranges = np.minimum(gen[:, c.PMAX] - gen[:, c.PMIN], list(limits))[
            in_service(case, "gen")[list(units)]
        ]
    ratings = storage[storage[:, c.STORE_STATUS] > 0][:, [c.CHARGE_RATING, c.DISCHARGE_RATING]]
    return float(ranges.sum() + np.nansum(ratings))


def with_present_terms(present: Case, uploaded: Case) -> tuple[Case, list[str]]:
    """An uploaded file that has no terms, or no reserve zones, keeps the present ones."""
    notices, kept = [], present
    if present.terms and not uploaded.terms:
        uploaded = replace(uploaded, terms=present.terms)
        notices.append("The file has no terms, so the present ones are kept.")
    if present.reserve_zones and not uploaded.reserve_zones:
        zones, lost = _zones_carried_over(present, uploaded)
        uploaded, kept = replace(uploaded, reserve_zones=zones), replace(present, reserve_zones=zones)
        notices.append(
            f"The file has no usable reserve zones, so the present ones are kept: {_named(zones)}."
        )
        if lost:
            notices.append(f"Left out of the reserve zones, as the file does not have them: {listed(lost)}.")
    return uploaded, [*notices, *about_replaced(kept, uploaded, "the file's")]


def about_replaced(before: Case, after: Case, whose: str) -> Iterator[str]:
    if before.terms and _in_words(_own(before)) != (now := _in_words(_own(after))):
        yield f"The terms ({_in_words(_own(before))}) are replaced by {whose} ({now})."
    if before.reserve_zones not in ((), after.reserve_zones):
        old, new = _named(before.reserve_zones), _named(after.reserve_zones)
        yield f"The reserve zones ({old}) are replaced by {whose} ({new})."


def _in_words(terms: Terms) -> str:
    """Enough to state them again."""
    amounts = [name for name in AMOUNTS if getattr(terms, name) != Terms._field_defaults[name]]
    said = [f"{name} {getattr(terms, name):g}" for name in amounts] + ["assistance"] * terms.assistance
    return (
        listed(said + [f"{mw:g} MW sold to area {other}" for other, mw in sorted(terms.contracts)]) or "none"
    )


def _named(zones: Collection[ReserveZone]) -> str:
    return listed([quoted(zone.name) for zone in zones]) or "none"


def _zones_carried_over(old: Case, new: Case) -> tuple[tuple[ReserveZone, ...], list[str]]:
    """With the equipment that is not found. Batteries match by their bus and their order there."""
    units, places = (
        dict(matches(old, new, "gen")),
        {key: at for at, key in enumerate(keys_of(new, "storage"))},
    )
    batteries = {at: places[key] for at, key in enumerate(keys_of(old, "storage")) if key in places}
    zones, lost = [], []
    for zone in old.reserve_zones:
        offers = zip(zone.units, zone.prices, zone.most_mw, strict=True)
        kept = sorted((units[at], price, most) for at, price, most in offers if at in units)
        moved, prices, most_mw = zip(*kept, strict=True) if kept else ((), (), ())
        stored = tuple(sorted(batteries[at] for at in zone.batteries if at in batteries))
        zones.append(zone._replace(units=moved, prices=prices, most_mw=most_mw, batteries=stored))
        lost += [f"generator {old.rows('gen')[at]}" for at in zone.units if at not in units]
        lost += [f"battery {old.rows('storage')[at]}" for at in zone.batteries if at not in batteries]
    return tuple(zones), list(dict.fromkeys(lost))
