"""Real listeners on loopback, served from a thread of the test's own process."""

import asyncio
import json
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from tests.harness.rest import Api, Coordinator, client_for
from tests.harness.waiting import in_background
from tieline_area.api.operator_routes import create_operator_app
from tieline_area.api.round_routes import create_rounds_app
from tieline_area.api.service import AreaService
from tieline_coordinator.api.app import CoordinatorSettings, build_app
from tieline_coordinator.client.http import connect
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate
from tieline_service import kit as kits
from tieline_service.server import Listener, bind, serving
from tieline_service.tls import pinned_context

TOKEN = "a+token/with=signs"


def set_area_settings(kit, **settings):
    stored = json.loads((kit / "kit.json").read_text())
    stored["settings"] |= settings
    (kit / "kit.json").write_text(json.dumps(stored))


def listener(app, tls=None, port=0):
    return Listener(app, bind("127.0.0.1", port), tls)


def rounds_tls(directory):
    trusted = kits.load_area_kit(directory).coordinator.certificate
    return pinned_context(directory / kits.IDENTITY_FILE, trusted, server=True)


@dataclass
class RunningArea:
    service: AreaService
    operator: Api
    page: Listener
    rounds: Listener


@contextmanager
def running_area(directory, state=None, port=0):
    kit, state = kits.load_area_kit(directory), state or directory / "state"
    state.mkdir(exist_ok=True)
    service = AreaService(kit, state)
    page = listener(create_operator_app(service, kit.token))
    rounds = listener(create_rounds_app(service), rounds_tls(directory), port)
    with in_background(serving([page, rounds])), client_for(page.url, kit.token) as operator:
        yield RunningArea(service, operator, page, rounds)


@dataclass
class RunningAreas:
    directory: Path
    areas: dict[int, RunningArea]
    kit: kits.CoordinatorKit

    def __getitem__(self, area):
        return self.areas[area]

    def peer(self, area, **changes):
        return replace(next(peer for peer in self.kit.areas if peer.area == area), **changes)

    def run(self, run_id="run", **options):
        return run_with(self.kit, run_id, **options)


def run_with(kit, run_id="run", **options):
    async def run():
        async with connect(kit) as links:
            return await coordinate(links, RunOptions(**options), run_id=run_id, patience_s=20)

    return asyncio.run(run())


@contextmanager
def running_areas(directory):
    with ExitStack() as stack:
        started = [stack.enter_context(running_area(folder)) for folder in sorted(directory.glob("area-*"))]
        areas = {area.service.kit.area: area for area in started}
        urls = {number: area.rounds.url for number, area in areas.items()}
        yield RunningAreas(directory, areas, kits.load_coordinator_kit(directory / "coordinator", urls))


@contextmanager
def running_coordinator(links, state, **settings):
    """Yields a client. The coordinator's areas are in memory, and `TOKEN` opens it."""
    served = listener(
        build_app(lambda: nullcontext(lambda: links), TOKEN, state, CoordinatorSettings(**settings))
    )
    with in_background(serving([served])), client_for(served.url, TOKEN, Coordinator) as client:
        yield client
