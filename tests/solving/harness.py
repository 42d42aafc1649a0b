"""Areas in memory, with links that can misbehave."""

import asyncio

from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline.study.direct_link import DirectLink
from tieline_area.rounds.participant import Participant, Policy
from tieline_coordinator.engine import coordinate
from tieline_coordinator.options import RunOptions

SECRET = b"kept across restarts"


class Link(DirectLink):
    """`meddle(link, request, count)` answers in the area's place, and may call `link.participant` itself."""

    def __init__(self, case, policy=None):
        super().__init__(Participant(case, policy or Policy(), secret=SECRET))
        self.requests, self.meddle = [], None

    def restart(self, case=None):
        self.participant = Participant(case or self.participant.case, self.participant.policy, secret=SECRET)

    async def send(self, request):
        self.requests.append(request)
        if self.meddle:
            return await self.meddle(self, request, len(self.requests))
        return self.participant.handle(request)


class ListJournal:
    def __init__(self, records=()):
        self.records = list(records)

    def read(self):
        return list(self.records)

    def append(self, record):
        self.records.append(record)

    def truncate(self, count):
        del self.records[count:]


def whole_case(source="example", areas=None):
    return assign_areas(load_case(source), areas)


def links_for(case, policy=None):
    return [Link(part, policy) for part in split_case(case)]


def run(links, options=None, run_id="run", **settings):
    return asyncio.run(coordinate(links, RunOptions(**options or {}), run_id=run_id, **settings))
