"""A schedule's rounds beside those of cold runs, with every dispatch checked against a central solve."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import fmean, median

from tieline import rts_gmlc
from tieline.bench.forecasts import RTS_DATE
from tieline.bench.profiles import seeded
from tieline.bench.scheduled import ScheduledGroup
from tieline.bench.suite import RTS_HOUR, RTS_PERIODS, Entry
from tieline.study.central import solve_centrally
from tieline.study.solve import run_options
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.store.schedule import Interval
from tieline_core.errors import TielineError
from tieline_core.phrases import counted
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.periods import horizon_of, periods_of, with_forecast
from tieline_protocol import DcModel

DAY_MINUTES = 24 * 60
USUAL_PERIODS = 12


@dataclass(frozen=True)
class Play:
    """Which intervals are played, and how. They are counted from 0."""

    first: int
    intervals: int | None
    """By default, to the end of the day."""
    cold_every: int
    period_minutes: float
    seed: int
    dc_model: DcModel
    contingencies: str | None
    contingency_cost: float


@dataclass(frozen=True)
class Played:
    case: str
    time: str
    warm: bool
    rounds: int
    cold_rounds: int | None
    objective: float
    cost_gap: float
    """Relative to a central solve of the same data, over all periods."""


async def play(entry: Entry, settings: Play) -> AsyncIterator[Played]:
    case, options, numbers = _staged(entry, settings)
    group, seconds = (
        ScheduledGroup(case, options, settings.dc_model),
        round(60 * (options.period_minutes or 0)),
    )
    for played, number in enumerate(numbers):
        assignment = group.assignment(Interval(number * seconds, seconds, number))
        formulation = assignment.formulation
        assert formulation.periods
        completed = await group.run(assignment)
        outcome, where = completed.outcome, f"{entry.case}, interval {number}"
        objective = _objective(outcome, where)
        central = solve_centrally(group.whole_case(formulation.periods), settings.dc_model, formulation)
        if central.objective is None:
            raise TielineError(f"{where}: the central solve is {central.status}")
        cold = None
        if played and not played % settings.cold_every:
            _objective(cold := (await group.run_cold(assignment)).outcome, f"{where}, cold")
        group.put_in_force(assignment, completed)
        yield Played(
            entry.case,
            str(outcome.periods[0].time),
            outcome.warm_start,
            outcome.rounds,
            cold.rounds if cold else None,
            objective,
            abs(objective - central.objective) / max(abs(central.objective), 1.0),
        )


def findings(played: Sequence[Played]) -> list[str]:
    """The first run has nothing to start from, and counts only for the gap."""
    lines, rounds = [], [each.rounds for each in played[1:]]
    if rounds:
        lines.append(
            f"Rounds of {counted(len(rounds), 'rolling run')}: mean {fmean(rounds):.1f}, "
            f"median {median(rounds):g}, most {max(rounds)}."
        )
    if pairs := [(each.rounds, each.cold_rounds) for each in played if each.cold_rounds]:
        warm, cold = map(fmean, zip(*pairs, strict=True))
        lines.append(
            f"In {counted(len(pairs), 'interval')} also run cold: mean {warm:.1f} against {cold:.1f}, "
            f"or {warm / cold:.2f} of a cold run's."
        )
    return [*lines, f"Largest gap to a central solve: {max(each.cost_gap for each in played):.0e}."]


def _objective(outcome: Outcome, where: str) -> float:
    if outcome.status != "optimal" or outcome.objective is None:
        raise TielineError(f"{where}: the run ended as {outcome.status}")
    return outcome.objective


def _staged(entry: Entry, settings: Play) -> tuple[Case, RunOptions, range]:
    """The case with a forecast that lasts, the options of its replay, and the intervals' numbers."""
    case, periods, real = entry.load(), entry.periods or USUAL_PERIODS, entry.case in RTS_PERIODS
    minutes = (5 if entry.case == RTS_HOUR else 60) if real else settings.period_minutes
    a_day = int(DAY_MINUTES / minutes)
    numbers = range(settings.first, settings.first + (settings.intervals or a_day - settings.first % a_day))
    rows = numbers[-1] + periods
    if real:
        dates = (RTS_DATE + timedelta(days) for days in range(1 + (rows - 1) // a_day))
        days = [rts_gmlc.forecast(each, real_time=entry.case == RTS_HOUR) for each in dates]
        table = {name: [value for day in days for value in day[name]] for name in days[0]}
    else:
        case, table = seeded(case, rows, minutes, settings.seed, settings.dc_model)
    case = with_forecast(case, table)
    start = periods_of(case, horizon_of(case, None, 1, minutes, False)).timetable.times[0]
    secure = settings.contingencies is not None
    options = run_options(
        periods=periods,
        period_minutes=minutes,
        start=start,
        contingencies=secure,
        contingency_cost=settings.contingency_cost,
    )
    return with_contingencies(case, settings.contingencies) if secure else case, options, numbers
