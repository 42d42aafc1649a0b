"""Whether each area answers, and what it says of itself."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from pydantic import BaseModel, Field

from tieline_coordinator.client.link import AreaLink
from tieline_core.errors import TielineError
from tieline_protocol import DcModel, Method, Tie
from tieline_protocol.capabilities import THIS_RELEASE, Release

PROBE_TIMEOUT_S = 3.0
FRESH_FOR_S = 0.5


class AreaStatus(BaseModel):
    """For an area that is down, what it said when it was last seen."""

    area: int
    name: str
    reachable: bool = False
    error: str | None = Field(None, description="Why it cannot be reached.")
    latency_ms: float | None = Field(None, description="The round trip of this check.")
    last_seen: datetime | None = Field(None, description="Null if not since the coordinator started.")
    version: str | None = Field(None, description="Its release of Tieline.")
    capabilities: list[str] = Field([], description="What that release can do.")
    protocol: int | None = None
    dc_model: DcModel | None = None
    methods: list[Method] = Field(default_factory=list, description="The methods that it takes part in.")
    ties: list[Tie] = Field(default_factory=list)


class AreaList(BaseModel):
    coordinator: Release = Field(THIS_RELEASE, description="The release of this site.")
    areas: list[AreaStatus]
    notices: list[str] = Field([], description="What needs an operator: mismatches, certificates and disks.")


class AreaWatch:
    """Checks on demand. Callers who ask at about the same time share one check."""

    def __init__(self) -> None:
        self.links: Callable[[], Sequence[AreaLink]] = tuple
        self._statuses: list[AreaStatus] = []
        self._checked_at = -math.inf
        self._turn = asyncio.Lock()

    async def statuses(self) -> list[AreaStatus]:
        async with self._turn:
            links = self.links()
            same_members = [link.area for link in links] == [each.area for each in self._statuses]
            if time.monotonic() - self._checked_at > FRESH_FOR_S or not same_members:
                self._statuses = await asyncio.gather(*map(self._check, links))
                self._checked_at = time.monotonic()
            return self._statuses

    async def _check(self, link: AreaLink) -> AreaStatus:
        earlier = (each for each in self._statuses if (each.area, each.name) == (link.area, link.name))
        last = next(earlier, AreaStatus(area=link.area, name=link.name))
        began = time.perf_counter()
        try:
            async with asyncio.timeout(PROBE_TIMEOUT_S):
                profile = await link.profile()
        except (TielineError, TimeoutError) as error:
            cause = str(error) or f"No answer within {PROBE_TIMEOUT_S:g} s."
            return last.model_copy(update={"reachable": False, "error": cause, "latency_ms": None})
        return AreaStatus(
            area=link.area,
            name=link.name,
            reachable=True,
            latency_ms=1000 * (time.perf_counter() - began),
            last_seen=datetime.now(UTC),
            **profile.model_dump(exclude={"area", "name", "base_mva"}),
        )
