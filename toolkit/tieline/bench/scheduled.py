"""A schedule's runs, one after another in memory, with the clock left out."""

from dataclasses import replace
from functools import partial

from tieline.partition.splitting import split_case
from tieline.study.direct_link import DirectLink
from tieline_area.results.schema import AreaResult
from tieline_area.session.participant import Participant, Policy
from tieline_area.session.present import at_present
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.channel import Waiting
from tieline_coordinator.client.journal import Journal
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.assignment import STUDY, Assignment
from tieline_coordinator.stages.attendance import see_through
from tieline_coordinator.stages.coordinate import Completed
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.store.rolling import formulation_for
from tieline_coordinator.store.schedule import Interval
from tieline_core.clock import DAY_S
from tieline_grid.case import Case
from tieline_protocol import DcModel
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
        return await self.run(
            replace(assignment, run_id=f"cold-{assignment.run_id}", options=options, occasion=STUDY)
        )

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

    def _at_present(self, place: int, case: Case, horizon: Horizon) -> Case:
        return _after(self.results[place] if self.results else None, case, horizon)


def _after(last: AreaResult | None, case: Case, horizon: Horizon) -> Case:
    return at_present(case, horizon, last if horizon.rolling and horizon.rolling.ramps else None, last)
