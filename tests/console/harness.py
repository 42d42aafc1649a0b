"""A coordinator on a real socket, areas that can be held or taken down, and central answers to compare."""

import asyncio
import json
import threading
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import httpx
from anyio.from_thread import start_blocking_portal

import tieline
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline.study.direct_link import DirectLink
from tieline_area.rounds.participant import Participant
from tieline_coordinator.api.app import build_app
from tieline_coordinator.api.settings import CoordinatorSettings
from tieline_coordinator.links.link import Unreachable
from tieline_shared.service.server import Listener, bind, serving
from tieline_shared.wire import EXCHANGE_NAMES

SAMPLES = Path(__file__).parent / "samples"
CASES = Path(__file__).parent.parent / "data" / "cases"
TOKEN = "a+token/with=signs"
AWKWARD_NAMES = {1: '<img src=x onerror="window.ran=1">', 2: "=1+1", 3: "</script><b>Süd</b> $x"}


def example(**changes):
    return replace(load_case("example"), **changes)


def changed(case, table, rows, column, values):
    copy = getattr(case, table).copy()
    copy[rows, column] = values
    return replace(case, **{table: copy})


def central_cost(case, **options):
    result = tieline.solve(case, method="central", **options)
    assert result.status == "optimal"
    return result.objective


def wait_for(condition, seconds=60.0):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


@contextmanager
def in_background(async_context):
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(async_context) as value:
        yield value


class Area(DirectLink):
    def __init__(self, case):
        super().__init__(Participant(case))
        self.requests, self.down, self.hold_at = [], False, None
        self.holding = threading.Event()

    def hold(self, nth):
        """The `nth` request from now gets no answer until `release`."""
        self.hold_at = len(self.requests) + nth

    def release(self):
        self.hold_at = None
        self.holding.clear()

    async def profile(self):
        self._check_up()
        return await super().profile()

    async def send(self, request):
        self._check_up()
        self.requests.append(EXCHANGE_NAMES[type(request)])
        if len(self.requests) == self.hold_at:
            self.holding.set()
            while self.holding.is_set():  # noqa: ASYNC110 - another thread clears it
                await asyncio.sleep(0.005)
        return await super().send(request)

    def _check_up(self):
        if self.down:
            raise Unreachable(f"{self.name} does not accept connections")


def areas_of(case):
    return [Area(part) for part in split_case(case)]


class Client(httpx.Client):
    def __init__(self, url, token=TOKEN):
        headers = {"authorization": f"Bearer {token}"}
        super().__init__(base_url=url, headers=headers, trust_env=False, verify=False, timeout=60)

    def read(self, path, **parameters):
        return self.get(path, params=parameters).raise_for_status().json()

    def submit(self, **options):
        return self.post("/v1/runs", json=options).raise_for_status().json()["id"]

    def run(self, run_id):
        return self.read(f"/v1/runs/{run_id}")

    def finish(self, run_id):
        wait_for(lambda: self.run(run_id)["finished_at"])
        return self.run(run_id)

    def solve(self, **options):
        return self.finish(self.submit(**options))

    def events(self, run_id, **headers):
        """Yields (name, id, data)."""
        with self.stream("GET", f"/v1/runs/{run_id}/events", headers=headers) as response:
            assert response.headers["content-type"].startswith("text/event-stream")
            fields = {}
            for line in response.iter_lines():
                if line:
                    name, _, value = line.partition(": ")
                    fields[name] = value
                elif "data" in fields:
                    yield fields["event"], fields.get("id"), json.loads(fields["data"])
                    fields = {}


@contextmanager
def coordinator(areas, state, port=0, **settings):
    names = {area.participant.case.own_area: area.name for area in areas}
    app = build_app(names, lambda: nullcontext(areas), TOKEN, state, CoordinatorSettings(**settings))
    listener = Listener(app, bind("127.0.0.1", port))
    with in_background(serving([listener])), Client(listener.url) as client:
        yield client
