"""The members, as the coordinator's kit lists them now. Areas join and leave without a restart."""

import logging
import threading
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from tieline_coordinator.client.http import HttpLink
from tieline_coordinator.client.link import MemberLink
from tieline_core.errors import TielineError
from tieline_service import kit as kits

log = logging.getLogger(__name__)


class Roster:
    """The member areas. Thread-safe. New credentials wait for a restart, since both sites must change."""

    def __init__(self, kit: kits.CoordinatorKit, urls: Mapping[int, str]) -> None:
        self._directory, self._urls, self._peers = kit.directory, urls, kit.areas
        self._turn, self._stamp = threading.Lock(), self._stamps()
        self.trouble: str | None = None

    def peers(self) -> Sequence[kits.Peer]:
        with self._turn:
            if (stamp := self._stamps()) != self._stamp:
                self._stamp = stamp
                self._read_again()
            return self._peers

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Callable[[], Sequence[MemberLink]]]:
        """The links belong to the calling event loop."""
        made: dict[kits.Peer, HttpLink] = {}

        def links() -> Sequence[MemberLink]:
            for peer in (peers := self.peers()):
                if peer not in made:
                    made[peer] = HttpLink(peer)
                    stack.push_async_callback(made[peer].aclose)
            return [made[peer] for peer in peers]

        async with AsyncExitStack() as stack:
            yield links

    def _stamps(self) -> list[tuple[int, int] | None]:
        def stamp(name: str) -> tuple[int, int] | None:
            try:
                status = (self._directory / name).stat()
            except OSError:
                return None
            return status.st_mtime_ns, status.st_size

        return [stamp(kits.KIT_FILE), stamp(kits.AREA_TOKENS_FILE)]

    def _read_again(self) -> None:
        try:
            listed = {entry.area for entry in kits.read_coordinator_kit_file(self._directory).areas}
            urls = {area: url for area, url in self._urls.items() if area in listed}
            found = kits.load_coordinator_kit(self._directory, urls).areas
        except TielineError as error:
            self.trouble = (
                f"The kit has changed but cannot be read, so the members stay as they were: {error}"
            )
            log.warning(self.trouble)
            return
        known = {(peer.area, peer.name): peer for peer in self._peers}
        self._peers, self.trouble = tuple(known.get((peer.area, peer.name), peer) for peer in found), None
        if list(known.values()) != list(self._peers):
            log.info("the members have changed", extra={"areas": [peer.name for peer in self._peers]})
