"""Giving a case's units the costs of a table, a PSS/E .rop file or another case."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tieline_core.arrays import is_above
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import MOST_LISTED, counted, listed
from tieline_core.text import printable, quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.costs import cost_fault, cost_table, needs_cleaning
from tieline_grid.equipment import Identity, identity, places_in, positions_by_identity, unit_name
from tieline_grid.findings import MOST_OF_A_KIND, at_field, one_warning
from tieline_grid.io.cases import cost_files
from tieline_grid.io.cases.cost_files import Offer, Offers
from tieline_grid.io.user_files import user_input
from tieline_grid.lookup import in_service

MAX_COSTS_BYTES = 32 * 2**20
_LENDER = "the present data, which lends its costs"


def with_costs(case: Case, costs: object, has_costs: bool = True) -> Case:
    """`costs` is a path, a list of dicts, a dict of columns or a DataFrame."""
    given = user_input(costs, MAX_COSTS_BYTES, "the costs")
    if given.is_text and (given.source.lower().endswith(".rop") or cost_files.looks_like_rop(given.text)):
        return with_offers(case, cost_files.offers_of_rop_file(given.text, given.source), has_costs)
    return with_offers(case, cost_files.offers_of_table(given), has_costs)


def with_offers(case: Case, found: Offers, has_costs: bool) -> Case:
    """If the case `has_costs` of its own, units that are not listed keep them."""
    ids = _unit_ids(case)
    matched, strangers = _matched(ids, found.offers)
    gen, costs, warnings = case.gen.copy(), case.gencost.tolist(), list(found.warnings)
    problems = [] if found.lists_the_dispatchable and matched else strangers
    if strangers:
        cause = f"{strangers[0].cause}; {len(strangers):,} such left out"
        warnings.append(replace(strangers[0], cause=cause))
    if found.lists_the_dispatchable:
        warnings += _counting_warning(case, case)
    live, narrowed, cleaned = in_service(case, "gen"), [], []
    for position, offer in matched.items():
        costs[position], row = offer.cost, np.array(offer.cost)
        if not live[position]:
            continue
        if offer.limits:
            low = max(offer.limits[0], gen[position, c.PMIN])
            high = min(offer.limits[1], gen[position, c.PMAX])
            if is_above(low, high):
                problems.append(replace(offer.where, cause="its table's limits lie outside the unit's own"))
            if not np.allclose((low, high), gen[position, [c.PMIN, c.PMAX]]):
                narrowed.append(position)
                gen[position, [c.PMIN, c.PMAX]] = low, high
        if fault := cost_fault(row, gen[position, c.PMIN] == gen[position, c.PMAX]):
            problems.append(replace(offer.where, cause=f"{_name(ids[position])}: {fault}"))
        elif needs_cleaning(row):
            cleaned.append(position)
    can_move = live & (gen[:, c.PMIN] < gen[:, c.PMAX]) & (not has_costs)
    if unpriced := [at for at in np.flatnonzero(can_move).tolist() if at not in matched]:
        names = listed([_name(ids[at]) for at in unpriced])
        if found.lists_the_dispatchable:
            gen[unpriced, c.PMIN] = gen[unpriced, c.PMAX] = gen[unpriced, c.PG]
            warnings.append(Problem(f"not dispatched here, so held at PG at no cost: {names}", found.source))
        else:
            problems.append(Problem(f"these units are in service, but have no cost: {names}", found.source))
    if problems:
        raise InputError(problems[:MOST_OF_A_KIND])
    warnings += one_warning(case, "gen", narrowed, f"the narrower limits in {found.source} are used")
    meaning = "its cost has repeated points or is slightly non-convex; the convex curve below it is used"
    warnings += one_warning(case, "gen", cleaned, meaning)
    return replace(case, gen=gen, gencost=cost_table(costs), warnings=(*case.warnings, *map(str, warnings)))


def with_costs_of(case: Case, lender: Case) -> Case:
    """A unit that the lender keeps fixed at no cost was never priced, and stays at its new output.

    Nor was one that is out of service there and costs nothing.
    """
    lent = dict(zip(_unit_ids(lender), range(len(lender.gen)), strict=True))
    ids = _unit_ids(case)
    if not positions_by_identity(lender, "gen"):
        ids = _by_order_where_counts_agree(case, lender)
    gen, was_live, offers, fixed = case.gen.copy(), in_service(lender, "gen"), [], []
    for position, (own, wanted) in enumerate(zip(_unit_ids(case), ids, strict=True)):
        if (at := lent.get(wanted)) is None:
            continue
        cost, (low, high) = lender.gencost[at], lender.gen[at, [c.PMIN, c.PMAX]]
        is_free = not cost[c.COST :].any()
        if is_free and not was_live[at]:
            continue
        if is_free and low == high and gen[position, c.PMIN] < gen[position, c.PMAX]:
            fixed.append(position)
        offers.append(Offer(own.buses[0], own.id, cost.tolist(), Problem("", _LENDER)))
    gen[fixed, c.PMIN] = gen[fixed, c.PMAX] = gen[fixed, c.PG]
    warnings = [
        at_field(case, "gen", "the file has no costs, so each unit keeps its cost in the present data"),
        *one_warning(case, "gen", fixed, "the unit has no cost in the present data, so it is held at PG"),
        *_counting_warning(case, lender),
    ]
    case = replace(case, gen=gen, warnings=(*case.warnings, *map(str, warnings)))
    return with_offers(case, Offers(_LENDER, offers), has_costs=False)


def _counting_warning(case: Case, counted_in: Case) -> list[Problem]:
    """For PSS/E's ids against a case that has none, at a bus where that could mix up units."""
    if positions_by_identity(counted_in, "gen"):
        return []
    seconds = [at for at, place in enumerate(places_in(case, "gen")) if place.order == 2]
    cause = f"{counted_in.source} has no ids, so the units at this bus go by the order of their rows"
    return one_warning(case, "gen", seconds, cause)


def _by_order_where_counts_agree(case: Case, lender: Case) -> list[Identity]:
    """Without ids, a unit more or less at a bus would shift the others' costs."""
    ours, theirs = ({place.buses: place.order for place in places_in(each, "gen")} for each in (case, lender))
    return [
        identity(buses, str(order) if ours[buses] == theirs.get(buses) else "")
        for buses, order in places_in(case, "gen")
    ]


def _unit_ids(case: Case) -> list[Identity]:
    """Where the case has no ids, units count from 1 at each bus."""
    given = {at: each for each, positions in positions_by_identity(case, "gen").items() for at in positions}
    return [
        identity(buses, given[at].id if at in given else str(order))
        for at, (buses, order) in enumerate(places_in(case, "gen"))
    ]


def _matched(ids: list[Identity], offers: list[Offer]) -> tuple[dict[int, Offer], list[Problem]]:
    """The offer for each position, and the offers that fit no unit."""
    positions = defaultdict(list)
    for position, ((bus,), unit) in enumerate(ids):
        positions[bus, unit].append(position)
        positions[bus, ""].append(position)
    matched: dict[int, Offer] = {}
    strangers = []
    for offer in offers:
        fitting, there = positions[offer.bus, offer.unit.upper()], positions[offer.bus, ""]
        if len(fitting) == 1:
            if matched.setdefault(fitting[0], offer) is not offer:
                raise InputError(replace(offer.where, cause=f"{_name(ids[fitting[0]])} has a cost already"))
            continue
        units = listed([quoted(ids[at].id) for at in there]) if len(there) <= MOST_LISTED else ""
        has = f"bus {offer.bus} has {f'the units {units}' if units else counted(len(there), 'unit')}"
        if fitting:
            raise InputError(replace(offer.where, cause=f"{has}: say which is meant"))
        unit = f"unit {quoted(offer.unit)}" if offer.unit else "such unit"
        strangers.append(replace(offer.where, cause=f"there is no {unit}: {has}"))
    return matched, strangers


def _name(unit: Identity) -> str:
    return printable(f"bus {unit_name(unit.buses[0], unit.id)}")
