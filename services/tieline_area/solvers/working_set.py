"""The local solve of an `admm` round, on a working set of variables and limits that starts from the last.

A variable far from the margin rests at a bound, outside the QP, until its reduced cost calls it in. A limit
gets a row only once it is violated. Both are chosen for each period by itself, and a back end solves the QP.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from tieline_area.model.model import Model, Solutions
from tieline_area.solvers import settings
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.ptdf_problem import PtdfPeriod, PtdfProblem
from tieline_core.arrays import Bools, Floats, Ints


class WorkingSet(ABC):
    """The variables and limits that are in play, and the last answer on them."""

    tuning: ClassVar[settings.WorkingSetSettings]

    def __init__(self, problem: PtdfProblem, starts: Sequence[tuple[Floats, float]]) -> None:
        """Each period starts from a dispatch of its supply, and that dispatch's marginal price."""
        self.problem, self._passes = problem, 0
        self._values: Floats = np.zeros(len(problem.low))
        prices = np.zeros(len(problem.low))
        for span, (x, price) in zip(problem.spans, starts, strict=True):
            self._values[span][: len(x)], prices[span] = x, price
        self._reduced = problem.linear + problem.curvature * self._values - prices
        self._duals: Floats = np.zeros(len(problem.row_low))
        self._pull: Floats
        """The penalty's gradient at the last answer."""
        self._choose_variables()

    @abstractmethod
    def _minimise(self, penalty: LocalPenalty) -> bool:
        """On the working set. If it succeeds, it sets the values, the multipliers and the reduced costs."""

    @abstractmethod
    def _conflict(self) -> Floats | None:
        """After a failure: a weight for each row that could not be met, or None if that was not the cause."""

    @abstractmethod
    def _last_resort(self, penalty: LocalPenalty) -> Floats | None:
        """Returns the optimum within the rows, or None to try again. It may raise `Infeasible`."""

    @abstractmethod
    def _least_gain(self) -> Floats | float:
        """The reduced cost that calls a resting variable in."""

    def solve(self, models: Sequence[Model], penalty: LocalPenalty) -> Solutions:
        """The models may have gained variables and limits since the last solve."""
        periods = self.problem.periods
        if any(grown := [period.model is not model for period, model in zip(periods, models, strict=True)]):
            self._rebuild(models, grown)
        if not self._has_few_variables and self._is_crowded():
            self._choose_variables()
        self._passes = 0
        while True:
            self._passes += 1
            if self._minimise(penalty):
                values, entered = self._values, self._add_attractive()
            elif self._widen() or (found := self._last_resort(penalty)) is None:
                continue
            else:
                values, entered = found, False
            if not self._enforce_violated(values) and not entered:
                return self.problem.solutions(values, -self._pull, self._duals)

    @property
    def _has_few_variables(self) -> bool:
        few = all(period.model.size <= self.tuning.few_variables for period in self.problem.periods)
        return few and not self.problem.last_resort.any()

    def _rebuild(self, models: Sequence[Model], which: Sequence[bool]) -> None:
        """Builds the rows of these periods again, without those that have much room."""
        old, room = self.problem, self.problem.row_room(self._values)
        periods, duals, at, added = list(old.periods), [self._duals[rows] for rows in old.row_spans], [], []
        for t in np.flatnonzero(which).tolist():
            before, now, own = periods[t], PtdfPeriod(models[t]), duals[t]
            close = room[old.row_spans[t]][before.balances :] < self.tuning.far * old.unit
            now.enforce(np.setdiff1d(before.enforced[close], now.enforced))
            on_limits = np.zeros(len(now.model.limits.low))
            on_limits[before.enforced] = own[before.balances :]
            periods[t], duals[t] = now, np.concatenate([own[: before.balances], on_limits[now.enforced]])
            fresh = range(before.model.size, now.model.size)
            at += [old.spans[t].start + fresh.start] * len(fresh)
            added += [(now.linear[k], now.low[k] < 0) for k in fresh]
        self.problem = PtdfProblem(periods, old.intertemporal)
        self._duals = np.concatenate([*duals, self._duals[old.joining_rows]])
        self._values = np.insert(self._values, at, 0.0)
        self._reduced = np.insert(self._reduced, at, [cost for cost, _ in added])
        self._work_on(np.insert(self.working, at, [free for _, free in added]) | self._has_few_variables)

    def _work_on(self, working: Bools) -> None:
        self.working, self._is_set_up = working, False

    def _room(self) -> Floats:
        return np.minimum(self._values - self.problem.low, self.problem.high - self._values)

    def _at_bounds(self) -> Bools:
        return self._room() <= 0

    def _resting_places(self) -> Floats:
        low, high = self.problem.low, self.problem.high
        return np.asarray(np.where(self._values - low < high - self._values, low, high), float)

    def _from_margin(self) -> Floats:
        return np.abs(self._reduced)

    def _far_too_dear(self) -> Bools:
        """The last resorts that no price is near. In the QP, their cost would round the others' away."""
        prices = self.problem.last_resort
        return (prices > 0) & (self._reduced > prices / 2)

    def _is_crowded(self) -> bool:
        idle = self.working & self._at_bounds()
        is_spoilt = bool((idle & self._far_too_dear()).any())
        return is_spoilt or max(self._counts(idle)) > 3 * self.tuning.spare_variables

    def _choose_variables(self) -> None:
        """Those between their bounds, those nearest to leaving one, and those that a ramp needs."""
        problem, values, spare = self.problem, self._values, self.tuning.spare_variables
        resting, distances = self._at_bounds() & (not self._has_few_variables), self._from_margin()
        too_dear = self._far_too_dear()
        for span in problem.spans:
            waiting = span.start + np.flatnonzero(resting[span] & ~too_dear[span])
            resting[waiting[np.argsort(distances[waiting])[:spare]]] = False
        nearest = self._resting_places()
        if problem.intertemporal:
            strained = problem.row_room(np.where(resting, nearest, values))[problem.joining_rows] < 0
            resting &= strained @ abs(problem.joining) == 0
        self._values = np.where(resting, nearest, values)
        self._work_on(~resting)

    def _price_variables(self, linear: Floats) -> None:
        problem = self.problem
        marginal = linear + problem.curvature * self._values
        if problem.has_losses:
            marginal += problem.loss_gradient(self._values)
        self._reduced = marginal + problem.from_shared(self._pull) + problem.from_rows(self._duals)

    def _gains(self, slopes: Floats) -> Floats:
        """How fast each resting variable could lower something that has these slopes."""
        up, down = self._values < self.problem.high, self._values > self.problem.low
        return np.where(self.working, -np.inf, np.maximum(-slopes * up, slopes * down))

    def _add_attractive(self) -> bool:
        if self.working.all():
            return False
        gains = self._gains(self._reduced)
        if not (wanted := gains > self._least_gain()).any():
            return False
        counts = self._counts(wanted) // self.tuning.entering_divisor
        self._bring_in(self._best(gains, wanted, self.tuning.spare_variables, counts))
        return True

    def _widen(self) -> bool:
        """The working variables cannot meet the rows: brings in those that would help the most."""
        if self.working.all() or (conflict := self._conflict()) is None:
            return False
        gains = self._gains(np.nan_to_num(self.problem.from_rows(conflict)))
        if (gains[~(too_dear := self._far_too_dear())] > 0).any():
            gains[too_dear] = -np.inf
        chosen = self._best(gains, gains > 0, self.tuning.spare_variables, self._counts(self.working) // 2)
        self._bring_in(chosen if chosen.any() else ~self.working)
        return True

    def _best(self, gains: Floats, useful: Bools, least: int, counts: Ints | int = 0) -> Bools:
        """Those with the highest gains: in each period `least` of them, or its count if that is more."""
        chosen, spans = np.full(len(gains), False), self.problem.spans
        for span, count in zip(spans, np.maximum(counts, [least] * len(spans)), strict=True):
            chosen[span][np.argsort(-gains[span])[:count]] = True
        return chosen & (useful | (self.tuning.fills_up & ~self._far_too_dear()))

    def _bring_in(self, chosen: Bools) -> None:
        """With the same variables in the periods around, whose ramps would hold them back."""
        if self.problem.intertemporal:
            joins = abs(self.problem.joining)
            for _ in range(settings.PERIODS_AROUND):
                chosen = chosen | ((joins @ chosen) @ joins > 0)
        self._work_on(self.working | chosen)

    def _enforce_violated(self, values: Floats) -> float:
        """Returns the worst violation, or zero if no row was added."""
        problem, tuning, chosen = self.problem, self.tuning, list[Ints]()
        excesses = problem.excesses(values)
        worst, tolerance = max(each.max(initial=0.0) for each in excesses), tuning.violation * problem.unit
        if worst <= tolerance:
            return 0.0
        for excess in excesses:
            close = np.flatnonzero(excess > tolerance - tuning.near * problem.unit)
            most = max(tuning.limits_at_once, int((excess > tolerance).sum()) // 8)
            chosen.append(close[np.argsort(-excess[close])[:most]])
        ends = np.repeat([rows.stop for rows in problem.row_spans], list(map(len, chosen)))
        self._duals = np.insert(self._duals, ends, 0.0)
        problem.enforce(chosen)
        # Without its slack variable, such as an overload, a row may well be impossible to meet.
        pairs = zip(problem.periods, chosen, strict=True)
        touched = [period.rows[len(period.rows) - len(new) :].any(axis=0) for period, new in pairs]
        self._bring_in(np.concatenate(touched) & problem.is_slack)
        return float(worst)

    def _counts(self, chosen: Bools) -> Ints:
        return np.array([np.count_nonzero(chosen[span]) for span in self.problem.spans])
