"""Areas in memory, with links that can misbehave."""

import asyncio
import threading

from tieline.partition.splitting import split_case
from tieline.study.hosting import DirectLink
from tieline_area.session.participant import Participant, Policy
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.area_clients import Waiting
from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate, see_through
from tieline_coordinator.stages.holding import Holding
from tieline_coordinator.stages.opening import STUDY, Assignment

SECRET = b"kept across restarts"


class Link(DirectLink):
    """An area that can be `down`, be held at a request, or restart.

    `meddle(link, request, count)` answers in the area's place, and may call `link.participant` itself.
    """

    def __init__(self, case, policy=None):
        super().__init__(Participant(case, policy or Policy(), secret=SECRET))
        self.requests, self.meddle, self.down = [], None, False
        self.holding, self._hold_at = threading.Event(), None

    def restart(self, case=None):
        self.participant = Participant(case or self.participant.case, self.participant.policy, secret=SECRET)

    def hold(self, nth):
        """The `nth` request from now gets no answer until `release`."""
        self._hold_at = len(self.requests) + nth

    def release(self):
        self._hold_at = None
        self.holding.clear()

    async def profile(self):
        self._check_up()
        return await super().profile()

    async def send(self, request):
        self._check_up()
        self.requests.append(request)
        if len(self.requests) == self._hold_at:
            self.holding.set()
            while self.holding.is_set():  # noqa: ASYNC110 - another thread clears it
                await asyncio.sleep(0.005)
        if self.meddle:
            return await self.meddle(self, request, len(self.requests))
        return await super().send(request)

    def _check_up(self):
        if self.down:
            raise Unreachable(f"{self.name} does not accept connections")


class ListJournal:
    def __init__(self, records=()):
        self.records = list(records)

    def read(self):
        return list(self.records)

    def append(self, record):
        self.records.append(record)

    def truncate(self, count):
        del self.records[count:]


def links_for(case, policy=None):
    return [Link(part, policy) for part in split_case(case)]


def give(links, case):
    """Each area's data becomes its part of `case`."""
    for link, part in zip(links, split_case(case), strict=True):
        link.participant.replace_case(part)


class Group:
    """Runs dispatches one after another, and keeps of each only what a restarted coordinator would have."""

    def __init__(self, links):
        self.links, self.holdings, self._count = links, {}, 0

    def dispatch(self, patience_s=20, rolling=None, **options):
        self._count += 1
        options, occasion = RunOptions(**options), STUDY.model_copy(update={"kind": "dispatch"})
        formulation = options.formulation
        if rolling:
            horizon = formulation.periods.model_copy(update={"rolling": rolling})
            formulation = formulation.model_copy(update={"periods": horizon})
        assignment = Assignment(
            f"run-{self._count}", options, formulation, occasion=occasion, holdings=self.holdings
        )
        outcome, holdings = asyncio.run(
            see_through(self.links, assignment, Waiting(patience_s, 0), Cache(), None)
        )
        stored = {
            area: Holding.model_validate_json(each.model_dump_json()) for area, each in holdings.items()
        }
        self.holdings = stored or self.holdings
        return outcome

    def result(self, place):
        return self.links[place].participant.result(f"run-{self._count}")


def run(links, options=None, run_id="run", **settings):
    return asyncio.run(coordinate(links, RunOptions(**options or {}), run_id=run_id, **settings))
