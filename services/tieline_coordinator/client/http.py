"""Reaching the areas over HTTPS. None is trusted: replies are capped, checked, and never quoted."""

import json
import logging
import threading
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from tieline_coordinator.client.link import AreaLink, MemberLink, Unreachable
from tieline_coordinator.client.transport import AreaTransport
from tieline_core.errors import RunFailed, TielineError
from tieline_core.text import printable
from tieline_protocol import EXCHANGE_NAMES, PROTOCOL, Open, Profile, Refusal, Reply, Request, reply_type
from tieline_protocol.base import HTTP_STATUS, MAX_MESSAGE_BYTES
from tieline_protocol.capabilities import unmet
from tieline_protocol.older_releases import ADAPTERS, Release01, Release02
from tieline_protocol.status import INSTANCE_HEADER, Heartbeat, HeartbeatReply, Receipt, StatusUpdate
from tieline_service import kit as kits

MAX_PROFILE_BYTES = 8 << 20
LONGEST_REFUSAL = 300

M = TypeVar("M", bound=BaseModel)

log = logging.getLogger(__name__)


class _UnknownExchange(RunFailed):
    """The area has no such route."""


class HttpLink:
    """The link to an area at another site, of any release.

    It remembers no release, so an area can be upgraded or rolled back between any two calls.
    """

    def __init__(self, peer: kits.Peer, max_reply_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self.area, self.name, self.wire_bytes = peer.area, peer.name, 0
        self.instance: str | None = None
        self._max_reply_bytes, self._transport = max_reply_bytes, AreaTransport(peer)

    async def profile(self) -> Profile:
        profile = await self._call("profile?capabilities=true", None, Profile)
        if profile.version != Release01.release.version:
            return profile
        # 0.2.0 says so too. It alone has this route, and so refuses only the method.
        status, raw = await self._transport.call("GET /v1/rounds/bulletin", {}, b"", MAX_PROFILE_BYTES)
        if status not in (404, 405):
            raise self._status_fault(status, raw)
        return profile.model_copy(update=dict((Release01 if status == 404 else Release02).release))

    async def heartbeat(self, heartbeat: Heartbeat) -> HeartbeatReply | None:
        with suppress(_UnknownExchange):
            return await self._call("heartbeat", heartbeat, HeartbeatReply)
        return None

    async def send_status(self, update: StatusUpdate) -> Receipt | None:
        with suppress(_UnknownExchange):
            return await self._call("bulletin", update, Receipt)
        return None

    async def send(self, request: Request) -> Reply:
        name, expected = EXCHANGE_NAMES[type(request)], reply_type(request)
        try:
            return await self._call(name, request, expected)
        except Refusal as refusal:
            if isinstance(request, Open) and refusal.code in ("bad_message", "method_refused"):
                return await self._call(name, await self._adapted(request, refusal), expected)
            raise

    async def aclose(self) -> None:
        await self._transport.aclose()

    async def _adapted(self, request: Open, refusal: Refusal) -> Open:
        """A refused opening, as the area's release would take it. Raises if no other form can help."""
        profile = await self.profile()
        if cause := unmet(request.needs, profile.capabilities):
            raise Refusal("protocol_mismatch", cause)
        if profile.version not in ADAPTERS:
            raise refusal
        return ADAPTERS[profile.version].opening_for_area(request)

    async def _call(self, name: str, message: BaseModel | None, expected: type[M]) -> M:
        body = message.__pydantic_serializer__.to_json(message) if message else b""
        line = f"{'POST' if message else 'GET'} /v1/rounds/{name}"
        headers = {INSTANCE_HEADER: self.instance} if self.instance else {}
        most = MAX_MESSAGE_BYTES if issubclass(expected, Reply) else MAX_PROFILE_BYTES
        status, raw = await self._transport.call(line, headers, body, min(self._max_reply_bytes, most))
        self.wire_bytes += len(body) + len(raw)
        if status != 200:
            raise self._status_fault(status, raw)
        return self._parse(expected, raw)

    def _parse(self, model: type[M], raw: bytes) -> M:
        try:
            message = model.model_validate_json(raw)
        except ValidationError as error:
            self._check_protocol(_fields(raw).get("protocol"))
            raise RunFailed(f"{self.name} sent {_flaw(error, model)}") from None
        self._check_protocol(getattr(message, "protocol", None))
        profile = getattr(message, "profile", message)
        if isinstance(profile, Profile) and profile.area != self.area:
            raise RunFailed(f"{self.name} is enrolled as area {self.area} but answers as another area")
        return message

    def _check_protocol(self, protocol: object) -> None:
        if type(protocol) is int and protocol != PROTOCOL:
            theirs = f"protocol version {protocol}" if 0 <= protocol < 1000 else "another protocol version"
            raise RunFailed(f"{self.name} speaks {theirs}, and the coordinator speaks version {PROTOCOL}")

    def _status_fault(self, status: int, raw: bytes) -> Exception:
        detail = _fields(raw).get("error")
        if isinstance(detail, dict) and isinstance(detail.get("message"), str):
            for code, expected in HTTP_STATUS.items():
                if (code, expected) == (detail.get("code"), status):
                    return Refusal(code, printable(detail["message"][:LONGEST_REFUSAL]))
        if status in (401, 403):
            return RunFailed(f"{self.name} refused the coordinator's credential: it must join again")
        if status in (404, 405):
            guess = "it may speak another protocol version"
            return _UnknownExchange(f"{self.name} does not know this exchange: {guess}")
        if status == 413:
            return RunFailed(f"{self.name} refused a message as too large")
        fault = Unreachable if status >= 500 or status in (408, 429) else RunFailed
        return fault(f"{self.name} answered with HTTP status {status}")


def _fields(raw: bytes) -> dict[str, object]:
    with suppress(ValueError, RecursionError):
        if len(raw) <= MAX_PROFILE_BYTES and isinstance(fields := json.loads(raw), dict):
            return fields
    return {}


def _flaw(error: ValidationError, model: type[BaseModel]) -> str:
    """What is wrong with a reply, in our own words and field names."""
    first = error.errors(include_input=False)[0]
    if first["type"] == "json_invalid":
        return "a reply that is not JSON"
    place = f" in `{first['loc'][0]}`" if first["loc"] and first["loc"][0] in model.model_fields else ""
    if first["type"] == "finite_number" or (first["type"] == "value_error" and "NaN" in first["msg"]):
        return f"NaN or infinity{place}"
    return f"a reply of the wrong shape{place}"


@asynccontextmanager
async def connect(kit: kits.CoordinatorKit) -> AsyncIterator[list[AreaLink]]:
    """A link to each of the kit's areas, in its order. They belong to the calling event loop."""
    async with AsyncExitStack() as stack:
        yield [await stack.enter_async_context(aclosing(HttpLink(peer))) for peer in kit.areas]


class Roster:
    """The member areas, as the kit lists them now. They join and leave without a restart. Thread-safe.

    A member's new credentials wait for a restart, since both sites must change together.
    """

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

    def _stamps(self) -> dict[str, tuple[int, int]]:
        stamps = {}
        for name in (kits.KIT_FILE, kits.AREA_TOKENS_FILE):
            with suppress(OSError):
                status = (self._directory / name).stat()
                stamps[name] = status.st_mtime_ns, status.st_size
        return stamps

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
