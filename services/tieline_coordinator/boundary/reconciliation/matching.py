"""Finding which two accounts are of the same tie."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from tieline_coordinator.boundary.reconciliation.terms import SAME, Side, TieTerms

MOST_PARALLEL = 16
"""More ties between two buses than this are paired by their ids alone."""
_DISPUTE, _ROUNDED, _OTHER_ID = 100.0, 0.1, 1e-6
"""What speaks against a pair, where limits that are wholly unlike count 1."""


def matched(sides: Sequence[Side]) -> tuple[list[tuple[Side, Side]], list[Side]]:
    """The pairs, and the accounts that are left over. A key that fits more than two decides nothing."""
    pairs, left = list[tuple[Side, Side]](), list(sides)
    for key_of in _KEYS:
        groups: dict[Hashable, list[Side]] = defaultdict(list)
        for place, side in enumerate(left):
            groups[key_of(side) or place].append(side)
        found, left = [], []
        for group in groups.values():
            if len(group) == 2 and group[0].party.area != group[1].party.area:
                found.append((group[0], group[1]))
            else:
                left += group
        pairs += _uncrossed(found) if key_of is _id_and_ends else found
    return pairs, left


def _uncrossed(pairs: Sequence[tuple[Side, Side]]) -> Iterator[tuple[Side, Side]]:
    """Each owner numbers parallel ties by their reactances, whose rounding can put them in another order."""
    groups: dict[Hashable, list[tuple[Side, Side]]] = defaultdict(list)
    for one, other in pairs:
        groups[one.party.area, one.bus, other.party.area, other.bus, one.tie.is_dc].append((one, other))
    for group in groups.values():
        # A released area can only keep its own ids.
        if 1 < len(group) <= MOST_PARALLEL and all(side.party.adapts for side in group[0]):
            from scipy.optimize import linear_sum_assignment  # It is slow to import.

            costs = np.array([[_unlikeness(one, other) for _, other in group] for one, _ in group])
            for i, j in zip(*linear_sum_assignment(costs), strict=True):
                yield group[i][0], group[j][1]
        else:
            yield from group


def _unlikeness(one: Side, other: Side) -> float:
    ours, theirs = (one.tie, other.tie) if one.tie.is_dc else (one.outward(), other.outward().turned())
    return (
        _DISPUTE * bool(TieTerms(one, other).disputes)
        + (_apart(ours.min_mw, theirs.min_mw) + _apart(ours.max_mw, theirs.max_mw)) / 2
        + _ROUNDED * (not math.isclose(ours.susceptance, theirs.susceptance, rel_tol=SAME))
        + _OTHER_ID * (one.tie.id != other.tie.id)
    )


def _apart(one: float | None, other: float | None) -> float:
    """From 0 to 1, for two limits."""
    if one is None or other is None or one == other:
        return float(one != other)
    return min(abs(one - other) / max(abs(one), abs(other)), 1.0)


def name_key(name: str) -> str:
    return " ".join(name.casefold().split())


def _name_and_areas(side: Side) -> Hashable:
    return side.name and (name_key(side.name), frozenset((side.party.area, side.neighbour)))


def _id_and_ends(side: Side) -> Hashable:
    return side.tie.id, side.tie.from_area, side.tie.to_area


def _name(side: Side) -> Hashable:
    """For files that do not even number the areas alike."""
    return name_key(side.name)


_KEYS: tuple[Callable[[Side], Hashable], ...] = (_name_and_areas, _id_and_ends, _name)
