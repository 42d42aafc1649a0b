"""A warm start: where the last run ended, shifted on a schedule by the time that has passed.

A period that the last run had keeps its target, prices and coupling variables. One beyond its horizon takes
those of the last. A penalty block is fitted to the very limits that bound in its period, and is slow to
unlearn them. So each is drawn towards its area's typical block, which a new period takes whole, and then
towards `rho`. Without that last step the blocks grow more extreme with every run, until a cold start is as
quick.
"""

from collections.abc import Callable, Sequence
from datetime import date, datetime, time

import numpy as np

from tieline_coordinator.algorithms import settings
from tieline_coordinator.algorithms.cache import Ended, WarmStart
from tieline_coordinator.boundary.layout import Border
from tieline_core.arrays import Floats, Ints
from tieline_core.clock import DAY_S
from tieline_core.times import read_time
from tieline_protocol.periods import Timetable

LEAST_EIGENVALUE = 1e-12
"""Of the largest. Below that it is rounding."""


def shifted_start(end: Ended, now: Timetable | None, border: Border) -> WarmStart:
    """`border` is that of both runs, but for coupling variables. Without `now`, no period has moved."""
    point, count = end.point, len(end.point.couplings)
    places = places_in(end.timetable, now) if end.timetable and now else np.arange(count)
    sources, is_new = places.clip(0, count - 1).tolist(), (places < 0) | (places >= count)
    borders = map(border.with_couplings, point.couplings)
    sizes = np.array([[area.size for area in each.areas] for each in borders]).T

    def by_area(values: Floats, lengths: Ints) -> list[list[Floats]]:
        parts = np.split(values, np.cumsum(lengths)[:-1])
        return [parts[first : first + count] for first in range(0, len(parts), count)]

    def moved(values: Floats) -> Floats:
        return np.concatenate([parts[t] for parts in by_area(values, sizes) for t in sources])

    blocks = []
    for area, entries, own_sizes in zip(border.areas, by_area(point.blocks, sizes**2), sizes, strict=True):
        learned = [each.reshape(size, size) for each, size in zip(entries, own_sizes, strict=True)]
        blocks += _blended(learned, area.size, sources, is_new.tolist(), float(point.rho))
    joined = np.concatenate([block.ravel() for block in blocks])
    couplings = [point.couplings[t] for t in sources]
    return WarmStart(moved(point.target), moved(point.price), joined, point.rho, couplings)


def places_in(before: Timetable, now: Timetable) -> Ints:
    """Of each period of `now` among those of `before`, as if they went on both ways.

    Periods that are longer than the interval shift as a forecast's rows do: when the clock begins another.
    """
    then, first = _seconds(before), _seconds(now)
    if isinstance(read_time(now.times[0]), time):
        first = then + (first - then) % DAY_S
    starts, length = first + _length(now) * np.arange(len(now.times)), _length(before)
    return starts // length - then // length


def _length(timetable: Timetable) -> int:
    return max(round(60 * timetable.minutes), 1)


def _seconds(timetable: Timetable) -> int:
    when = read_time(timetable.times[0])
    if isinstance(when, time):
        when = datetime.combine(date.min, when)
    if isinstance(when, datetime):
        return int((when - datetime.min.replace(tzinfo=when.tzinfo)).total_seconds())
    return _length(timetable) * (when or 0)


def _blended(
    learned: Sequence[Floats], common: int, sources: Sequence[int], is_new: Sequence[bool], rho: float
) -> list[Floats]:
    """Only the first `common` coordinates mean the same in every period. Those of contingencies follow."""
    if not common:
        return [learned[t] for t in sources]
    logarithms = [_of_matrix(_logarithm, block / rho) for block in learned]
    typical, blocks = np.mean([each[:common, :common] for each in logarithms], axis=0), []
    for t, new in zip(sources, is_new, strict=True):
        share = 1.0 if new else settings.TYPICAL_SHARE
        trusted = settings.TRUSTED_IF_NEW if new else settings.STILL_TRUSTED
        aim = logarithms[t].copy()
        aim[:common, :common] += share * (typical - aim[:common, :common])
        blocks.append(rho * _of_matrix(np.exp, trusted * aim))
    return blocks


def _logarithm(eigenvalues: Floats) -> Floats:
    return np.log(eigenvalues.clip(LEAST_EIGENVALUE * eigenvalues.max()))


def _of_matrix(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)) @ vectors.T
