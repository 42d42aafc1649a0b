"""The listener for the coordinator: the rounds, and nothing else."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from fastapi import FastAPI, Response
from pydantic import BaseModel, ValidationError
from starlette.datastructures import Headers

import tieline_protocol as protocol
from tieline_area.api.service import AreaService
from tieline_protocol import PROTOCOL, Refusal
from tieline_protocol.base import HTTP_STATUS, MAX_MESSAGE_BYTES, Envelope
from tieline_protocol.older_releases import Release01
from tieline_protocol.status import INSTANCE_HEADER, Heartbeat, HeartbeatReply, Receipt, StatusUpdate
from tieline_service.app import Service, Shortcut
from tieline_service.errors import documented, error_response

log = logging.getLogger(__name__)

WORKERS, MOST_WAITING = 4, 16
EXPIRY_CHECK_S = 15.0
# Handing over to a thread costs as much as a warm solve. So a small message is answered on the event
# loop if the last of its kind was this quick, and anything else on a thread.
QUICK_S, SMALL_BYTES = 0.004, 64 << 10
_LOGGED = {"open": "run opened", "close": "run closed"}
BetweenRuns = type[Heartbeat | StatusUpdate]


class _Heading(Envelope, extra="ignore"):
    """What can still be read of a message that is not valid."""


class CoordinatorHandler:
    """Answers the coordinator's calls, and sends nothing that is not in the disclosure log."""

    def __init__(self, service: AreaService) -> None:
        self._service = service
        self._workers = ThreadPoolExecutor(WORKERS, "round")
        self._waiting = 0
        self._quick: set[str] = set()

    async def exchange(self, name: str, body: bytes, headers: Headers) -> Response:
        try:
            self._service.admit(headers.get(INSTANCE_HEADER))
        except Refusal as refusal:
            return self._refuse(refusal)
        if name in self._quick and not self._waiting and len(body) <= SMALL_BYTES:
            return self._answer(name, body)
        if self._waiting >= MOST_WAITING:
            return self._refuse(Refusal("busy", "too many messages are waiting"))
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._workers, self._answer, name, body)
        finally:
            self._waiting -= 1

    def profile(self, capabilities: bool = False) -> Response:
        """The capabilities are listed only on request, since older coordinators would refuse them."""
        return self._reply(self._service.participant.profile(with_capabilities=capabilities))

    async def between_runs(self, model: BetweenRuns, body: bytes, headers: Headers) -> Response:
        return await asyncio.to_thread(self._answer_between_runs, model, body, headers.get(INSTANCE_HEADER))

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

    def _answer_between_runs(self, model: BetweenRuns, body: bytes, instance: str | None) -> Response:
        try:
            message = model.model_validate_json(body)
        except ValidationError:
            return self._refuse(Refusal("bad_message", f"not a valid {model.__name__}"))
        if isinstance(message, Heartbeat):
            return self._reply(self._service.answer(message))
        try:
            return self._reply(self._service.hear(self._service.admitted(message, instance)))
        except Refusal as refusal:
            return self._refuse(refusal)

    def _answer(self, name: str, body: bytes) -> Response:
        began = time.thread_time()
        try:
            request = protocol.EXCHANGES[name][0].model_validate_json(body)
        except ValidationError as error:
            return self._refuse(*_why_invalid(name, body, error))
        if Release01.is_from_coordinator(request):
            self._service.coordinator = Release01.release
        try:
            reply = self._service.participant.handle(request)
        except Refusal as refusal:
            return self._refuse(refusal, request)
        response = self._reply(reply, request)
        if name in _LOGGED:
            self._quick.clear()
            log.info(_LOGGED[name], extra={"run_id": request.run_id})
        elif time.thread_time() - began < QUICK_S:
            self._quick.add(name)
        else:
            self._quick.discard(name)
        return response

    def _reply(self, reply: BaseModel, request: Envelope | None = None) -> Response:
        response = Response(reply.__pydantic_serializer__.to_json(reply), media_type="application/json")
        # A renamed message keeps its old name in the log, as its title.
        return self._disclose(reply.model_config.get("title") or type(reply).__name__, response, request)

    def _refuse(self, refusal: Refusal, request: Envelope | None = None) -> Response:
        log.warning("refused", extra={"code": refusal.code, "run_id": request and request.run_id})
        response = error_response(HTTP_STATUS[refusal.code], refusal.message, code=refusal.code)
        return self._disclose("Refusal", response, request)

    def _disclose(self, kind: str, response: Response, request: Envelope | None) -> Response:
        disclosures, body = self._service.disclosures, bytes(response.body)
        try:
            if request:
                disclosures.record(kind, body, request.run_id, request.round)
            elif kind == "Refusal":
                disclosures.record(kind, body)
            else:
                disclosures.record_routine(kind, body)
        except OSError as error:
            log.error("the audit log cannot be written", extra={"cause": error.strerror})
            message = "the area cannot store its audit log, and discloses nothing until it can"
            return error_response(HTTP_STATUS["area_fault"], message, code="area_fault")
        return response


def _why_invalid(name: str, body: bytes, error: ValidationError) -> tuple[Refusal, Envelope | None]:
    try:
        heading = _Heading.model_validate_json(body)
    except ValidationError:
        heading = None
    if heading and heading.protocol != PROTOCOL:
        return Refusal("protocol_mismatch", f"the area speaks protocol version {PROTOCOL}"), heading
    first = error.errors(include_input=False)[0]
    known = first["loc"] and first["loc"][0] in protocol.EXCHANGES[name][0].model_fields
    cause = f"{first['loc'][0]}: {first['msg']}" if known else first["msg"]
    return Refusal("bad_message", f"not a valid `{name}` message: {cause}"), heading


def create_rounds_app(service: AreaService) -> Service:
    rounds = CoordinatorHandler(service)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        expiry = asyncio.create_task(_expire_runs(service))
        yield
        expiry.cancel()
        rounds.close()
        service.close()

    app = Service(
        "Tieline area: rounds",
        description="For the coordinator only, under mutual TLS.",
        digest=service.kit.coordinator.token_sha256,
        max_body=MAX_MESSAGE_BYTES,
        lifespan=lifespan,
        storage_fault=service.storage_fault,
    )
    routes: list[tuple[str, Shortcut, type[BaseModel], type[BaseModel]]] = [
        *((name, partial(rounds.exchange, name), *models) for name, models in protocol.EXCHANGES.items()),
        ("heartbeat", partial(rounds.between_runs, Heartbeat), Heartbeat, HeartbeatReply),
        ("bulletin", partial(rounds.between_runs, StatusUpdate), StatusUpdate, Receipt),
    ]
    for name, answer, request, reply in routes:
        app.raw_models += [request, reply]
        app.add_shortcut(
            f"/v1/rounds/{name}",
            answer,
            name=name,
            responses={200: _json_of(reply), **documented(*sorted(set(HTTP_STATUS.values())))},
            openapi_extra={"requestBody": {"required": True, **_json_of(request)}},
        )
    app.raw_models.append(protocol.Profile)
    app.add_api_route(
        "/v1/rounds/profile", rounds.profile, responses={200: _json_of(protocol.Profile), **documented(409)}
    )
    return app


def _json_of(model: type[BaseModel]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}}


async def _expire_runs(service: AreaService) -> None:
    while True:
        await asyncio.sleep(EXPIRY_CHECK_S)
        await asyncio.to_thread(service.participant.expire)
