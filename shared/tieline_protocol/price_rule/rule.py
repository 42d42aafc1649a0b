"""The price rule, as two projections.

The prices that fit the optimum are `p + P v` for all `v` with `A v <= room`. If the loads grow by `w`, the
prices that then hold make `w' p` largest.

    1. r = the nearest to `w` of all `P d` with `A d <= 0`. Prices can rise along `r` without end, and `w - r`
       is the growth nearest to `w` that can be served. As a rule `r` is zero.
    2. The prices are the nearest to `FAR (w - r)`. So they make `(w - r)' p` largest, and of all that do,
       they have the least sum of squares.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy import sparse

from tieline_core.arrays import Bools, Floats, Ints, Sparse, largest
from tieline_protocol.price_rule.subspaces import Unresolved, blocks_of

FAR = 1e6
"""Of the usual price."""
NO_EFFECT, RIDGE = 1e-13, 1e-6
"""A direction that moves no price, by the first share of the most, weighs the second share of the least."""
GIVE = 1e-7
"""Of the usual price: a bound that is broken by less holds."""
LEAST_RISE = 1e-7
OPEN = 5e-4
"""Of the usual price: a price with less room than this is not called open."""
CHOSEN, ENDLESS, COLUMNS = 0, 3, 4
"""A choice has the chosen `v`, two others that show which prices are open, and the `d` of step 1."""
CUTS_AT_ONCE, MOST_CUTS = 3, 4000
"""For each period and column of a choice, and in all."""
MOST_OPEN = 1000
"""Coordinates that are chosen together. The time grows with the cube of this."""
_SOLVED, _INFINITY, _TOLERANCES = 1, 1e30, (1e-10, 1e-8, 1e-6)


class Terms(NamedTuple):
    """The rule's objective, along the directions in which the prices can move."""

    curvature: Sparse
    """`P' P`."""
    gain: Floats
    """`P' w`."""
    level: Floats
    """`P' p`."""


class Cuts(NamedTuple):
    """Some of `A v <= room`."""

    rows: Sparse
    room: Floats

    def plus(self, more: "Cuts") -> "Cuts":
        return Cuts(sparse.vstack([self.rows, more.rows], "csr"), np.append(self.room, more.room))


class Bounds:
    """All of `A v <= room`. It gives away only the rows that are met first, and each of them once."""

    def __init__(self, whole: Cuts, periods: Ints, price_scale: float) -> None:
        self._whole, self._periods, self._give = whole, periods, GIVE * price_scale
        self._given: Bools = np.full(len(whole.room), False)

    def first(self) -> Cuts:
        """Both ways along each axis."""
        entries = self._whole.rows.tocoo()
        reach = (self._whole.room[entries.row] + self._give) / np.abs(entries.data)
        return self._give_away(entries.row[_least(reach, 2 * entries.col + (entries.data > 0), 1)])

    def against(self, choice: Floats) -> Cuts:
        room, chosen = self._whole.room + self._give, []
        for column, levels in enumerate((self._whole.rows @ choice).T):
            broken = np.flatnonzero((levels > (LEAST_RISE if column == ENDLESS else room)) & ~self._given)
            chosen.append(broken[_least(room[broken] / levels[broken], self._periods[broken], CUTS_AT_ONCE)])
        return self._give_away(np.concatenate(chosen)[:MOST_CUTS])

    def _give_away(self, rows: Ints) -> Cuts:
        rows = np.unique(rows)
        self._given[rows] = True
        return Cuts(self._whole.rows[rows], self._whole.room[rows])


def choose(terms: Terms, cuts: Cuts, price_scale: float) -> Floats:
    size = len(terms.gain)
    choice, joined = np.zeros((size, COLUMNS)), abs(terms.curvature) + sparse.eye_array(size)
    for rows, columns, block in blocks_of(sparse.vstack([joined, cuts.rows], "csr")):
        if (count := len(columns)) > MOST_OPEN:
            raise Unresolved
        curvature = terms.curvature[columns][:, columns].toarray()
        own = Terms(curvature, terms.gain[columns], terms.level[columns])
        own_cuts = Cuts(block[count:], cuts.room[rows[count:] - size])
        choice[columns] = _choose_densely(own, own_cuts, price_scale)
    return choice


def choose_within(terms: Terms, bounds: Bounds, price_scale: float) -> Floats:
    cuts = bounds.first()
    while True:
        choice = choose(terms, cuts, price_scale)
        if not len((more := bounds.against(choice)).room):
            return choice
        cuts = cuts.plus(more)


def open_prices(changes: Floats, price_scale: float) -> Bools:
    """`changes` is `P @ choice`."""
    return np.abs(changes[:, :ENDLESS]).max(axis=1) > OPEN * price_scale


def _choose_densely(terms: Terms, cuts: Cuts, price_scale: float) -> Floats:
    values, axes = np.linalg.eigh(terms.curvature)
    moves = values > NO_EFFECT * max(values[-1], 1.0)
    if not moves.any():
        return np.zeros((len(values), COLUMNS))
    # In these coordinates, a length is that of the prices' change.
    axes = axes / np.sqrt(np.where(moves, values, RIDGE * values[moves][0]))
    rows, gain, level = cuts.rows @ axes, moves * (terms.gain @ axes), moves * (terms.level @ axes)
    room = cuts.room / price_scale + GIVE / 2
    endless = _nearest(gain, rows, np.zeros(len(rows)))
    if largest(endless) < LEAST_RISE:
        endless[:] = 0.0
    chosen = _nearest(FAR * (gain - endless) - level / price_scale, rows, room)
    step = moves * np.random.default_rng(0).uniform(1, 2, len(gain)) * max(largest(gain), 1.0)
    others = [_nearest(chosen + sign * step, rows, room) for sign in (1, -1)]
    return axes @ np.column_stack([price_scale * each for each in (chosen, *others)] + [endless])


def _nearest(target: Floats, rows: Floats, room: Floats) -> Floats:
    if (rows @ target <= room).all():
        return target.copy()
    lengths = np.linalg.norm(rows, axis=1)
    rows, room = np.ascontiguousarray(rows / lengths[:, None]), room / lengths
    for tolerance in _TOLERANCES:
        objective = np.eye(len(target)), -target
        constraints = rows, room, np.full(len(room), -_INFINITY), np.zeros(len(room), np.int32)
        found, _, flag, _ = daqp.solve(*objective, *constraints, primal_tol=tolerance)
        if flag == _SOLVED:
            return np.array(found)
    raise Unresolved


def _least(values: Floats, groups: Ints, count: int) -> Ints:
    """The places of this many least values in each group."""
    order = np.lexsort([values, groups])
    return order[np.arange(len(order)) - groups[order].searchsorted(groups[order]) < count]
