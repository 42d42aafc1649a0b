"""Reaching an area over HTTPS. An area is not trusted: its replies are capped, checked, and never quoted."""

import json
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from tieline_coordinator.client.link import AreaLink, Unreachable
from tieline_coordinator.client.transport import MOST_BYTES, AreaTransport, ReplyTooLarge
from tieline_core.errors import RunFailed
from tieline_core.text import printable
from tieline_protocol import EXCHANGE_NAMES, EXCHANGES, PROTOCOL, Profile, Refusal, Reply, Request
from tieline_protocol.base import MAX_MESSAGE_BYTES
from tieline_protocol.heartbeat import INSTANCE_HEADER, Heartbeat, HeartbeatReply
from tieline_protocol.refusal import HTTP_STATUS
from tieline_protocol.status import Receipt, StatusUpdate
from tieline_service.kit import CoordinatorKit, Peer
from tieline_service.tls import certificate_flaw

MAX_PROFILE_BYTES = 8 << 20
LONGEST_REFUSAL = 300

CERTIFICATE_ALERT = re.compile("ALERT_.*(UNKNOWN_CA|CERTIFICATE)")

M = TypeVar("M", bound=BaseModel)


class _UnknownExchange(RunFailed):
    pass


class HttpLink:
    """Uses a transport without httpx's client: no proxies, redirects, cookies or decompression."""

    def __init__(self, peer: Peer, max_reply_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self.name = peer.name
        self.area = peer.area
        self.wire_bytes = 0
        self.instance: str | None = None
        self._max_reply_bytes = max_reply_bytes
        self._urls = {
            name: httpx.URL(f"{peer.url}/v1/rounds/{name}")
            for name in ("profile", "heartbeat", "bulletin", *EXCHANGES)
        }
        self._headers = httpx.Headers(
            {"authorization": f"Bearer {peer.token}", "content-type": "application/json"}
        )
        self._transport = AreaTransport(peer.tls)

    async def profile(self) -> Profile:
        raw = await self._call("GET", "profile", b"", min(MAX_PROFILE_BYTES, self._max_reply_bytes))
        return self._parse(Profile, raw)

    async def heartbeat(self, heartbeat: Heartbeat) -> HeartbeatReply | None:
        return await self._if_known("heartbeat", heartbeat, HeartbeatReply)

    async def brief(self, bulletin: StatusUpdate) -> Receipt | None:
        return await self._if_known("bulletin", bulletin, Receipt)

    async def send(self, request: Request) -> Reply:
        name = EXCHANGE_NAMES[type(request)]
        body = request.__pydantic_serializer__.to_json(request)
        return self._parse(EXCHANGES[name][1], await self._call("POST", name, body, self._max_reply_bytes))

    async def aclose(self) -> None:
        await self._transport.aclose()

    async def _if_known(self, name: str, message: BaseModel, reply: type[M]) -> M | None:
        body, most = message.model_dump_json().encode(), min(MAX_PROFILE_BYTES, self._max_reply_bytes)
        try:
            return self._parse(reply, await self._call("POST", name, body, most))
        except _UnknownExchange:
            return None

    async def _call(self, method: str, name: str, body: bytes, most: int) -> bytes:
        if self.instance:
            self._headers[INSTANCE_HEADER] = self.instance
        request = httpx.Request(
            method, self._urls[name], headers=self._headers, content=body, extensions={MOST_BYTES: most}
        )
        try:
            response = await self._transport.handle_async_request(request)
        except ReplyTooLarge:
            raise RunFailed(f"{self.name} sent a reply larger than the limit of {most:,} bytes") from None
        except httpx.TransportError as error:
            raise self._connection_fault(error) from None
        self.wire_bytes += len(body) + len(response.content)
        if response.status_code != 200:
            raise self._status_fault(response.status_code, response.content)
        return response.content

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
            return _UnknownExchange(
                f"{self.name} does not know this exchange: it may speak another protocol version"
            )
        if status == 413:
            return RunFailed(f"{self.name} refused a message as too large")
        if status >= 500 or status in (408, 429):
            return Unreachable(f"{self.name} answered with HTTP status {status}")
        return RunFailed(f"{self.name} answered with HTTP status {status}")

    def _connection_fault(self, error: BaseException) -> Exception:
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ssl.SSLCertVerificationError):
                flaw = certificate_flaw(cause, "is not the one enrolled for it")
                return RunFailed(f"{self.name} presented a certificate that {flaw}")
            if isinstance(cause, ssl.SSLError) and CERTIFICATE_ALERT.search(str(cause)):
                why = "it has expired" if "EXPIRED" in str(cause) else "it must join again"
                return RunFailed(f"{self.name} refused the coordinator's certificate: {why}")
            cause = cause.__cause__ or cause.__context__
        if isinstance(error, httpx.ConnectError):
            return Unreachable(f"{self.name} does not accept connections")
        return Unreachable(f"{self.name} dropped the connection")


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
async def connect(kit: CoordinatorKit) -> AsyncIterator[list[AreaLink]]:
    """A link to each of the kit's areas, in its order. They belong to the calling event loop."""
    async with AsyncExitStack() as stack:
        links = [HttpLink(peer) for peer in kit.areas]
        for link in links:
            stack.push_async_callback(link.aclose)
        yield list(links)
