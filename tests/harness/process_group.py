"""A coordinator and its areas as real processes, each area behind a gate and a relay."""

import json
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from tests.harness import driven_clock
from tests.harness import gate as gate_module
from tests.harness.commands import TIELINE
from tests.harness.gate import Gate
from tests.harness.processes import Relay, Service, free_port
from tests.harness.rest import Api, Coordinator
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case


@dataclass
class Area:
    number: int
    name: str
    service: Service
    gate: Gate
    relay: Relay
    api: Api


class ProcessGroup:
    """`hub` is the coordinator's process, and `coordinator` its client."""

    def __init__(self, case, folder, cleanup, command=TIELINE, clock=None, **settings):
        """With a `DrivenClock` every site follows it, under its kit's name."""
        self.folder, self.areas, cases, self._cleanup = folder, {}, split_case(case), cleanup
        for own, kit in zip(cases, write_kits(cases, folder), strict=True):
            gate, port, number = Gate(tempfile.mkdtemp(dir=folder)), free_port(), own.own_area
            variables = {"TIELINE_ROUNDS_HOST": "127.0.0.1", "TIELINE_ROUNDS_PORT": str(port)}
            if clock:
                variables |= {gate_module.CLOCK_FILE: str(clock.file), driven_clock.SITE: f"area-{number}"}
            service = Service([gate_module.__file__, gate.folder, "serve", "area"], folder / kit, **variables)
            cleanup.callback(service.kill)
            api = Api(service.url, service.token)
            self.areas[number] = Area(number, own.area_name(number), service, gate, Relay(port), api)
        urls = json.dumps({n: f"https://127.0.0.1:{area.relay.port}" for n, area in self.areas.items()})
        self._command = [driven_clock.__file__, clock.file] if clock else command
        self._settings = settings | {"TIELINE_AREA_URLS": urls}
        self.hub, self.coordinator = self.start_coordinator("coordinator")
        self.operators = {number: area.api for number, area in self.areas.items()}

    def __getitem__(self, area):
        return self.operators[area]

    def start_coordinator(self, kit):
        """Its process and its client."""
        settings = self._settings | {driven_clock.SITE: kit}
        service = Service([*self._command, "serve", "coordinator"], self.folder / kit, **settings)
        self._cleanup.callback(service.kill)
        return service, Coordinator(service.url, service.token)

    def wait_until_up(self):
        for api in (self.coordinator, *self.operators.values()):
            api.wait_until_up()


@contextmanager
def process_group(case, folder, **settings):
    with ExitStack() as cleanup:
        yield ProcessGroup(case, folder, cleanup, **settings)
