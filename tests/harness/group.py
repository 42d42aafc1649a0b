"""A coordinator and its areas, each from its own kit and on real listeners, in the test's own process."""

from contextlib import ExitStack, contextmanager

from tests.harness.listeners import TOKEN, listener, running_area
from tests.harness.rest import Coordinator, client_for
from tests.harness.waiting import in_background, wait_for
from tieline.kits.making import write_kits
from tieline_coordinator.api.app import CoordinatorSettings, build_app
from tieline_coordinator.client.http import Roster
from tieline_service import kit as kits
from tieline_service.server import serving


class RunningGroup:
    """`hub` is the coordinator's client, and `group[n]` that of area n's operator."""

    def __init__(self, directory, settings, ports=None):
        self.directory, self._settings = directory, {"hold_after_s": 0, "patience_s": 20} | settings
        self.areas, self._running, self.ports = {}, {}, ports or {}
        self._last_tick = None

    def __getitem__(self, area):
        return self.areas[area].operator

    def start(self, site):
        """An area's number, or `coordinator`."""
        stack = self._running[site] = ExitStack()
        if site != "coordinator":
            folder = self.directory / f"area-{site}"
            area = self.areas[site] = stack.enter_context(running_area(folder, port=self.ports.get(site, 0)))
            self.ports[site] = area.rounds.port
            return
        folder = self.directory / site
        urls = {area: f"https://127.0.0.1:{port}" for area, port in self.ports.items()}
        roster = Roster(kits.load_coordinator_kit(folder, urls), urls)
        app = build_app(
            roster.connect, TOKEN, folder / "state", CoordinatorSettings(**self._settings), folder
        )
        stack.enter_context(in_background(serving([served := listener(app)])))
        self.hub = stack.enter_context(client_for(served.url, TOKEN, Coordinator))

    def stop(self, site):
        self._running.pop(site).close()

    def close(self):
        for site in reversed(list(self._running)):
            self.stop(site)

    def tick(self, clock, seconds):
        """Moves the clock on into the next interval, and returns its run when that has ended."""
        clock.advance(seconds)

        def ended():
            runs = [run for run in self.hub.read("/v1/runs", limit=3)["runs"] if run["interval_start"]]
            return runs and self._last_tick != runs[0]["id"] and runs[0]["finished_at"] and runs[0]["id"]

        self._last_tick = wait_for(ended, "the interval's run to end")
        return self.hub.run(self._last_tick)


@contextmanager
def running_group(directory, cases=None, **settings):
    """Without `cases`, the kits are in `directory` already."""
    if cases:
        write_kits(cases, directory)
    group = RunningGroup(directory, settings)
    try:
        for folder in sorted(directory.glob("area-*")):
            group.start(int(folder.name.removeprefix("area-")))
        group.start("coordinator")
        yield group
    finally:
        group.close()
