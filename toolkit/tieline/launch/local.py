"""A deployment as processes on this machine, with the same kits and mutual TLS as between real sites."""

import asyncio
import logging
import shutil
import tempfile
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tieline.launch.processes import CAN_FORK, Group, SiteProcess
from tieline_core.errors import TielineError
from tieline_grid.case import Case
from tieline_protocol import DcModel
from tieline_service import kit as kits
from tieline_service.kit_settings import page_link, read_settings

if TYPE_CHECKING:
    from tieline_area.results.schema import AreaResult
    from tieline_coordinator.client.link import AreaLink

log = logging.getLogger("tieline.launch")

LOOPBACK = "127.0.0.1"
MOST_RESTARTS_A_MINUTE = 10


@dataclass
class LocalSite:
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


class _Launcher:
    """Owns the child processes, and stops them all when its block ends."""

    def __init__(self, directory: Path | None) -> None:
        self._is_scratch = directory is None
        self.directory = (directory or Path(tempfile.mkdtemp(prefix="tieline-"))).absolute()
        self._groups: list[Group] = []
        self._warming: dict[str, Group] = {}

    def __enter__(self) -> "_Launcher":
        return self

    def __exit__(self, *_: object) -> None:
        for group in self._groups:
            group.ask_to_stop()
        for group in self._groups:
            group.wait()
        if self._is_scratch:
            shutil.rmtree(self.directory, ignore_errors=True)

    def warm_up(self, role: str) -> None:
        self._warming[role] = self._group(role)

    async def start(self, role: str, sites: Sequence[Mapping[str, Any]]) -> list[SiteProcess]:
        scratch = self.directory if self._is_scratch else None
        batches = [sites] if CAN_FORK else [[site] for site in sites]
        groups = [self._warming.pop(role) if role in self._warming else self._group(role) for _ in batches]
        return [
            site
            for group, batch in zip(groups, batches, strict=True)
            for site in await group.serve(batch, scratch)
        ]

    async def start_areas(self, log_level: str) -> tuple[list[LocalSite], dict[int, str]]:
        """The sites, and the address of each one's rounds."""
        entries = kits.read_coordinator_kit_file(self.directory / kits.COORDINATOR_SITE).areas
        folders = [self.directory / kits.area_site(entry.area) for entry in entries]
        common = {
            "host": LOOPBACK,
            "port": 0,
            "rounds_host": LOOPBACK,
            "rounds_port": 0,
            "log_level": log_level,
        }
        processes = await self.start("area", [{"kit": folder, **common} for folder in folders])
        sites, urls = [], {}
        for entry, folder, process in zip(entries, folders, processes, strict=True):
            sites.append(LocalSite(entry.name, "area", kits.read_token(folder), process))
            urls[entry.area] = f"https://{LOOPBACK}:{process.ports[1]}"
        return sites, urls

    def _group(self, role: str) -> Group:
        self._groups.append(Group(role))
        return self._groups[-1]


@dataclass(frozen=True)
class Deployment:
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
    with _Launcher(directory) as launcher:
        launcher.warm_up("area")
        launcher.warm_up("coordinator")
        _write_kits(cases, launcher.directory, dc_model)
        areas, urls = await launcher.start_areas(log_level)
        folder = launcher.directory / kits.COORDINATOR_SITE
        token = settings.token or kits.read_token(folder)
        given = {"kit": folder, "port": port, "token": token, "area_urls": urls, "log_level": log_level}
        (process,) = await launcher.start("coordinator", [given])
        yield Deployment(LocalSite("The coordinator", "coordinator", token, process), areas, launcher)


@dataclass(frozen=True)
class AreaProcess:
    link: "AreaLink"
    site: LocalSite

    @property
    def pid(self) -> int:
        return self.site.pid

    async def result(self, run_id: str) -> "AreaResult":
        from tieline.launch.client import api_client, fetch
        from tieline_area.results.schema import AreaResult

        async with api_client(self.site.url, self.site.token) as client:
            return await fetch(client, AreaResult, f"/v1/results/{run_id}")


@asynccontextmanager
async def area_processes(
    cases: Sequence[Case], dc_model: DcModel = "matpower"
) -> AsyncIterator[list[AreaProcess]]:
    """A process for each area's case, in the order given, for a coordinator in this process."""
    async with AsyncExitStack() as stack:
        launcher = stack.enter_context(_Launcher(None))
        launcher.warm_up("area")
        from tieline_coordinator.client.http import connect
        from tieline_coordinator.client.proxy import without_proxy

        _write_kits(cases, launcher.directory, dc_model)
        sites, urls = await launcher.start_areas("error")
        kit = kits.load_coordinator_kit(launcher.directory / kits.COORDINATOR_SITE, urls)
        with without_proxy():
            links = await stack.enter_async_context(connect(kit))
        areas = {
            peer.area: AreaProcess(link, site)
            for peer, link, site in zip(kit.areas, links, sites, strict=True)
        }
        yield [areas[case.own_area] for case in cases if case.own_area is not None]


def _write_kits(cases: Sequence[Case], directory: Path, dc_model: DcModel) -> None:
    # Imported late, here and above, so that the children are already importing meanwhile.
    from tieline.kits.together import write_kits

    if cases:
        write_kits(cases, directory, dc_model)
