"""A schedule's runs, one after another in memory, beside cold runs and central solves."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from math import ceil
from statistics import fmean, median

from tieline import rts_gmlc
from tieline.bench.runner import BenchOptions
from tieline.bench.suite import RTS_DATE, RTS_DAY, RTS_HOUR, RTS_PERIODS, BenchCase, seeded
from tieline.partition.splitting import split_case
from tieline.study.central import solve_centrally
from tieline.study.hosting import DirectLink
from tieline_area.schemas.results import AreaResult
from tieline_area.session.participant import Participant, Policy
from tieline_area.session.present import at_present
from tieline_area.session.snapshot import Snapshot
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.journal import Journal
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.stages.coordinate import Completed, see_through
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.stages.opening import STUDY, Assignment
from tieline_coordinator.store.schedule import Interval, formulation_for
from tieline_core.clock import DAY_S
from tieline_core.errors import TielineError
from tieline_core.phrases import counted
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.periods import horizon_of, periods_of
from tieline_protocol import DcModel, Open
from tieline_protocol.periods import Horizon
from tieline_protocol.settlement import RunMetadata
from tieline_protocol.status import InForce


class ScheduledGroup:
    """Each run ramps from the last that was put in force, as it does in the services."""

    def __init__(self, case: Case, options: RunOptions, dc_model: DcModel) -> None:
        self._case, self._options, self.cache = case, options, Cache()
        self.links = [
            DirectLink(Participant(part, Policy(dc_model), at_present=partial(self._at_present, place)))
            for place, part in enumerate(split_case(case))
        ]
        self._in_force: InForce | None = None
        self._holdings: Holdings = {}
        self.results: list[AreaResult] = []
        """Each area's, of the dispatch in force."""

    def assignment(self, interval: Interval) -> Assignment:
        number = interval.before + 1
        return Assignment(
            f"interval-{number}",
            self._options,
            formulation_for(self._options, interval, self._in_force),
            occasion=RunMetadata(kind="dispatch", number=number, interval_start=interval.start, held=[]),
            holdings=self._holdings,
        )

    async def run(self, assignment: Assignment, journal: Journal | None = None) -> Completed:
        return await see_through(self.links, assignment, Waiting(DAY_S), self.cache, journal)

    async def run_cold(self, assignment: Assignment) -> Completed:
        """The same problem as a study, which leaves the schedule as it is."""
        options = assignment.options.model_copy(update={"warm_start": False})
        study = replace(assignment, run_id=f"cold-{assignment.run_id}", options=options, occasion=STUDY)
        return await self.run(study)

    def put_in_force(self, assignment: Assignment, completed: Completed) -> None:
        run_id, start = assignment.run_id, assignment.occasion.interval_start
        self._in_force = InForce(run_id=run_id, number=0, since=start or 0, interval_start=start, held=None)
        self._holdings = completed.holdings
        self.results = [found for link in self.links if (found := link.participant.result(run_id))]

    def whole_case(self, horizon: Horizon) -> Case:
        """With its units and batteries where the areas have them."""
        rows = {
            table: [row for result in self.results for row in getattr(result, table)]
            for table in ("generators", "storage")
        }
        return _after(self.results[0].model_copy(update=rows) if self.results else None, self._case, horizon)

    def _at_present(self, place: int, data: Snapshot, opening: Open) -> Snapshot:
        if not (opening.periods and opening.periods.rolling):
            return data
        return data.variant(_after(self.results[place] if self.results else None, data.case, opening.periods))


def _after(last: AreaResult | None, case: Case, horizon: Horizon) -> Case:
    return at_present(case, horizon, last if horizon.rolling and horizon.rolling.ramps else None, last)


DAY_MINUTES = 24 * 60
USUAL_PERIODS = 12


@dataclass(frozen=True)
class PlayedInterval:
    """One line of rolling.csv: an interval's rounds and cost."""

    case: str
    time: str
    warm: bool
    rounds: int
    cold_rounds: int | None
    objective: float
    cost_gap: float
    """Relative to a central solve of the same data, over all periods."""


async def play(
    entry: BenchCase, settings: BenchOptions, first: int, intervals: int | None, cold_every: int
) -> AsyncIterator[PlayedInterval]:
    """Intervals are counted from 0, and by default go on to the end of the day."""
    minutes = {RTS_HOUR: 5, RTS_DAY: 60}.get(entry.case, settings.period_minutes)
    a_day, seconds = int(DAY_MINUTES / minutes), round(60 * minutes)
    numbers = range(first, first + (intervals or a_day - first % a_day))
    group = _replay(entry, settings, minutes, numbers[-1])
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
        if played and not played % cold_every:
            _objective(cold := (await group.run_cold(assignment)).outcome, f"{where}, cold")
        group.put_in_force(assignment, completed)
        yield PlayedInterval(
            entry.case,
            str(outcome.periods[0].time),
            outcome.warm_start,
            outcome.rounds,
            cold.rounds if cold else None,
            objective,
            abs(objective - central.objective) / max(abs(central.objective), 1.0),
        )


def findings(played: Sequence[PlayedInterval]) -> list[str]:
    """The first run has nothing to start from, and counts only for the gap."""
    lines, rounds = [], [each.rounds for each in played[1:]]
    if rounds:
        figures = f"mean {fmean(rounds):.1f}, median {median(rounds):g}, most {max(rounds)}"
        lines.append(f"Rounds of {counted(len(rounds), 'rolling run')}: {figures}.")
    if pairs := [(each.rounds, each.cold_rounds) for each in played if each.cold_rounds]:
        warm, cold = map(fmean, zip(*pairs, strict=True))
        figures = f"mean {warm:.1f} against {cold:.1f}, or {warm / cold:.2f} of a cold run's"
        lines.append(f"In {counted(len(pairs), 'interval')} also run cold: {figures}.")
    return [*lines, f"Largest gap to a central solve: {max(each.cost_gap for each in played):.0e}."]


def _objective(outcome: Outcome, where: str) -> float:
    if outcome.status != "optimal" or outcome.objective is None:
        raise TielineError(f"{where}: the run ended as {outcome.status}")
    return outcome.objective


def _replay(entry: BenchCase, settings: BenchOptions, minutes: float, last: int) -> ScheduledGroup:
    """The case's areas, with a forecast that lasts for the look-ahead of the `last` interval."""
    case, periods = entry.load(), entry.periods or USUAL_PERIODS
    if entry.case in RTS_PERIODS:
        dates = (RTS_DATE + timedelta(days) for days in range(ceil((last + periods) * minutes / DAY_MINUTES)))
        days = [rts_gmlc.forecast(each, real_time=entry.case == RTS_HOUR) for each in dates]
        table = {name: [value for day in days for value in day[name]] for name in days[0]}
    else:
        case, table = seeded(case, last + periods, minutes, settings.seed, settings.dc_model)
    case = with_forecast(case, table)
    start = periods_of(case, horizon_of(case, None, 1, minutes, False)).timetable.times[0]
    if settings.contingencies is not None:
        case = with_contingencies(case, settings.contingencies)
    options = settings.options(horizon=Horizon(count=periods, minutes=minutes, start=start))
    return ScheduledGroup(case, options, settings.dc_model)
