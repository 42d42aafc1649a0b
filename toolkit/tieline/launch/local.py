"""A deployment as child processes, with the same kits and mutual TLS as between real sites.

The children never outlive this process.
"""

import asyncio
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tieline.launch.resources import ONE_THREAD, STOP_WITHIN_S
from tieline_core.errors import InputError, TielineError
from tieline_grid.case import Case
from tieline_protocol import DcModel
from tieline_service import kit as kits
from tieline_service.kit_settings import SiteSettings, page_link, read_settings

if TYPE_CHECKING:
    import httpx

    from tieline_area.schemas.results import AreaResult
    from tieline_coordinator.client.link import AreaLink

log = logging.getLogger("tieline.launch")

LOOPBACK = "127.0.0.1"
ANY_PORTS = {"host": LOOPBACK, "port": 0, "rounds_host": LOOPBACK, "rounds_port": 0}
MOST_RESTARTS_A_MINUTE = 10
CAN_FORK = sys.platform == "linux"


@dataclass
class SiteProcess:
    """What a child has reported of one site, and the settings that start it again."""

    settings: Mapping[str, Any]
    pid: int = 0
    ports: list[int] = field(default_factory=list)
    fault: TielineError | None = None
    settled: asyncio.Event = field(default_factory=asyncio.Event)
    """It is serving, or has failed to start."""
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class _ChildProcess:
    """Starts importing at once, and serves once it is told which sites."""

    def __init__(self, role: str) -> None:
        self._process = subprocess.Popen(
            # -P: a stray module in the working directory must not be imported.
            [sys.executable, "-P", "-m", "tieline.launch.child", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
            **_out_of_reach_of_ctrl_c(),
        )
        self._sites: list[SiteProcess] = []
        self._reader: threading.Thread | None = None

    async def serve(self, sites: Sequence[Mapping[str, Any]], scratch: Path | None) -> list[SiteProcess]:
        """Returns when all are serving. `scratch` is removed if this process dies."""
        self._sites = [SiteProcess(settings) for settings in sites]
        self._reader = threading.Thread(target=self._read, args=[asyncio.get_running_loop()], daemon=True)
        self._reader.start()
        self._tell(json.dumps({"sites": sites, "scratch": scratch}, default=str) + "\n")
        for site in self._sites:
            await site.settled.wait()
            if not site.pid:
                name = Path(site.settings["kit"]).name
                raise site.fault or TielineError(f"the process of {name} did not start")
        return self._sites

    def ask_to_stop(self) -> None:
        assert self._process.stdin
        if not self._sites:
            self._process.kill()
        if not self._process.stdin.closed:
            self._tell("." * (len(self._sites) + 1))  # a farewell for each process that listens
            with suppress(OSError):
                self._process.stdin.close()

    def wait(self) -> None:
        assert self._process.stdout
        try:
            self._process.wait(STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._reader:
            self._reader.join(STOP_WITHIN_S)
        self._process.stdout.close()

    def _tell(self, text: str) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the reader finds out that it is dead
            self._process.stdin.write(text.encode())
            self._process.stdin.flush()

    def _read(self, loop: asyncio.AbstractEventLoop) -> None:
        assert self._process.stdout
        with suppress(RuntimeError):  # the loop may be closed by now
            for line in self._process.stdout:
                loop.call_soon_threadsafe(self._note, json.loads(line))
            self._process.wait()
            for site in range(len(self._sites)):
                loop.call_soon_threadsafe(self._note, {"site": site, "ended": True})

    def _note(self, report: dict[str, Any]) -> None:
        site = self._sites[report["site"]]
        if "pid" in report:
            site.pid, site.ports = report["pid"], report["ports"]
        elif "error" in report:
            site.fault = (InputError if report["bad_input"] else TielineError)(report["error"])
        else:
            site.ended.set()
        site.settled.set()


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """It must reach only the parent, which stops its children in order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _environment() -> dict[str, str]:
    """The parent sets all that `SiteSettings` holds, so that no site sees another's token."""
    ours = {f"TIELINE_{name}".upper() for name in SiteSettings.model_fields}
    ours.add("HTTPS_PROXY")  # every site is on this machine
    inherited = {name: value for name, value in os.environ.items() if name.upper() not in ours}
    return inherited | ONE_THREAD


@dataclass
class LocalSite:
    """A site that runs on this machine, and the way to its API and page."""

    name: str
    role: str
    token: str = field(repr=False)
    process: SiteProcess = field(repr=False)

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.process.ports[0]}"

    @property
    def link(self) -> str:
        return page_link(self.url, self.token)

    def client(self) -> "httpx.AsyncClient":
        from tieline.launch.client import api_client

        return api_client(self.url, self.token)

    async def result(self, run_id: str) -> "AreaResult":
        from tieline.launch.client import fetch
        from tieline_area.schemas.results import AreaResult

        async with self.client() as client:
            return await fetch(client, AreaResult, f"/v1/results/{run_id}")


class _Launcher:
    """Owns the child processes, and stops them all when it is closed."""

    def __init__(self, directory: Path | None, *roles: str) -> None:
        """A child for each of `roles` starts importing at once."""
        self._is_scratch = directory is None
        self.directory = (directory or Path(tempfile.mkdtemp(prefix="tieline-"))).absolute()
        self._idle = {role: _ChildProcess(role) for role in roles}
        self._children = list(self._idle.values())

    def close(self) -> None:
        for child in self._children:
            child.ask_to_stop()
        for child in self._children:
            child.wait()
        if self._is_scratch:
            shutil.rmtree(self.directory, ignore_errors=True)

    async def start(self, role: str, sites: Sequence[Mapping[str, Any]]) -> list[SiteProcess]:
        scratch = self.directory if self._is_scratch else None
        batches = [sites] if CAN_FORK else [[site] for site in sites]
        children = [self._idle.pop(role) if role in self._idle else _ChildProcess(role) for _ in batches]
        self._children += [child for child in children if child not in self._children]
        started = []
        for child, batch in zip(children, batches, strict=True):
            started += await child.serve(batch, scratch)
        return started

    async def start_areas(
        self, cases: Sequence[Case], dc_model: DcModel, log_level: str
    ) -> tuple[list[LocalSite], dict[int, str]]:
        """Writes any kits that are missing. Gives the sites, and the address of each one's rounds."""
        # Imported late, so that the children are already importing meanwhile.
        from tieline.kits.making import write_kits

        if cases:
            write_kits(cases, self.directory, dc_model)
        entries = kits.read_coordinator_kit_file(self.directory / kits.COORDINATOR_SITE).areas
        folders = [self.directory / kits.area_site(entry.area) for entry in entries]
        measured = {case.own_area: case.measured.as_lists() for case in cases if case.measured}
        settings = [
            {"kit": folder, "log_level": log_level, "measured": measured.get(entry.area, ()), **ANY_PORTS}
            for entry, folder in zip(entries, folders, strict=True)
        ]
        processes = await self.start("area", settings)
        sites, urls = [], {}
        for entry, folder, process in zip(entries, folders, processes, strict=True):
            sites.append(LocalSite(entry.name, "area", kits.read_token(folder), process))
            urls[entry.area] = f"https://{LOOPBACK}:{process.ports[1]}"
        return sites, urls


@dataclass(frozen=True)
class Deployment:
    """A coordinator and its areas, running on this machine."""

    coordinator: LocalSite
    areas: list[LocalSite]
    _launcher: _Launcher

    async def supervise(self) -> None:
        """Restart any site that ends, on the ports that it had. Raises if one keeps ending."""
        watches = [asyncio.create_task(self._keep_running(site)) for site in (self.coordinator, *self.areas)]
        try:
            await asyncio.gather(*watches)
        finally:
            for watch in watches:
                watch.cancel()

    async def _keep_running(self, site: LocalSite) -> None:
        restarts: list[float] = []
        while True:
            await site.process.ended.wait()
            restarts = [*(at for at in restarts if time.monotonic() - at < 60), time.monotonic()]
            if len(restarts) > MOST_RESTARTS_A_MINUTE:
                raise TielineError(f"{site.name} keeps stopping")
            log.warning("%s stopped; starting it again", site.name)
            ports = dict(zip(("port", "rounds_port"), site.process.ports, strict=False))
            (site.process,) = await self._launcher.start(site.role, [{**site.process.settings, **ports}])


@asynccontextmanager
async def local_deployment(
    cases: Sequence[Case], directory: Path | None = None, dc_model: DcModel = "matpower", port: int = 0
) -> AsyncIterator[Deployment]:
    """Kits and state go in `directory`, or in a temporary one. With no cases, its kits run as they are."""
    settings = read_settings(port=port)
    log_level = settings.log_level if "log_level" in settings.model_fields_set else "error"
    with closing(_Launcher(directory, "area", "coordinator")) as launcher:
        areas, urls = await launcher.start_areas(cases, dc_model, log_level)
        folder = launcher.directory / kits.COORDINATOR_SITE
        token = settings.token or kits.read_token(folder)
        given = {"kit": folder, "port": port, "token": token, "area_urls": urls, "log_level": log_level}
        (process,) = await launcher.start("coordinator", [given])
        yield Deployment(LocalSite("The coordinator", "coordinator", token, process), areas, launcher)


@asynccontextmanager
async def area_processes(
    cases: Sequence[Case], dc_model: DcModel = "matpower"
) -> AsyncIterator[list[tuple["AreaLink", LocalSite]]]:
    """A process for each area's case, in the order given, for a coordinator in this process."""
    async with AsyncExitStack() as stack:
        launcher = stack.enter_context(closing(_Launcher(None, "area")))
        from tieline_coordinator.client.http import connect
        from tieline_coordinator.client.proxy import without_proxy

        sites, urls = await launcher.start_areas(cases, dc_model, "error")
        kit = kits.load_coordinator_kit(launcher.directory / kits.COORDINATOR_SITE, urls)
        with without_proxy():
            links = await stack.enter_async_context(connect(kit))
        areas = {link.area: (link, site) for link, site in zip(links, sites, strict=True)}
        yield [areas[case.own_area] for case in cases if case.own_area is not None]
