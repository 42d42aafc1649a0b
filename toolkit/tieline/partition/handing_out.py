"""Giving each area its part of a case's contingencies and interfaces. Positions stay the whole case's."""

from collections import Counter, defaultdict

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.case import Case
from tieline_grid.contingencies import Contingency
from tieline_grid.findings import MOST_OF_A_KIND
from tieline_grid.interfaces import Interface
from tieline_grid.io.contingency_lists.ownership import holders_of, owner_of


def contingencies_by_area(case: Case, strict: bool = True) -> dict[int, list[Contingency]]:
    """One that no single area holds is an error or, unless `strict`, is left out."""
    parts, homeless = defaultdict(list), []
    for contingency in case.contingencies or ():
        if (owner := owner_of(case, contingency)) is None:
            homeless.append(contingency)
        else:
            parts[owner].append(contingency)
    if homeless and strict:
        raise InputError(_spans_areas(case, each) for each in homeless[:MOST_OF_A_KIND])
    return dict(parts)


def _spans_areas(case: Case, contingency: Contingency) -> Problem:
    parts = contingency.by_table().items()
    areas = sorted({area for table, part in parts for at in part for area in holders_of(case, table, at)})
    names = [f"{area} ({case.area_names[area]})" if area in case.area_names else str(area) for area in areas]
    return Problem(
        f"contingency {quoted(contingency.name, 200)} has equipment in areas {listed(names)}, and no one of "
        "them holds it all: choose a partition that keeps it in one area, or solve with `--method central`"
    )


def interfaces_by_area(case: Case) -> dict[int, list[Interface]]:
    parts = defaultdict(list)
    for interface in case.interfaces:
        shares = _shares(case, interface)
        owners = tuple(sorted(shares)) if len(shares) > 1 else ()
        for area, terms in shares.items():
            branches, signs = zip(
                *((interface.branches[at], interface.signs[at]) for at in terms), strict=True
            )
            parts[area].append(interface._replace(branches=branches, signs=signs, owners=owners))
    return dict(parts)


def _shares(case: Case, interface: Interface) -> dict[int, list[int]]:
    """Each area's terms of the sum. The area that holds most of what is left takes all that it holds."""
    left = {at: holders_of(case, "branch", branch) for at, branch in enumerate(interface.branches)}
    shares = {}
    while left:
        # The areas with an inner line take part in any case, so they choose first.
        needed = {area for holders in left.values() if len(holders) == 1 for area in holders}
        counts = Counter(area for holders in left.values() for area in holders)
        area = max(sorted(needed or counts), key=counts.__getitem__)
        shares[area] = [at for at, holders in left.items() if area in holders]
        left = {at: holders for at, holders in left.items() if area not in holders}
    return shares
