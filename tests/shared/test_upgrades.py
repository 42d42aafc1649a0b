"""A request that offers to change protocol is answered like one that does not."""

import http.client
import json
import socket

import pytest
from fastapi import Request

from tests.harness.listeners import listener
from tests.harness.waiting import in_background
from tieline_service.app import Service, token_digest
from tieline_service.server import serving

MAX_BODY, BODY = 100, b'{"method": "newton"}'
OFFERS = {
    "java": b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAEAAEAA\r\nUpgrade: h2c\r\n",
    "websocket": b"Upgrade: websocket\r\nConnection: upgrade\r\n",
    "two": b"UPGRADE: TLS/1.2\r\nupgrade: h2c\r\nConnection: keep-alive, Upgrade\r\n",
}
FRAMINGS = {
    "length": (b"Content-Length: %d\r\n" % len(BODY), BODY),
    "chunked": (
        b"Transfer-Encoding: chunked\r\n",
        b"5\r\n%s\r\n%x\r\n%s\r\n0\r\n\r\n" % (BODY[:5], len(BODY) - 5, BODY[5:]),
    ),
}


@pytest.fixture(scope="module")
def service():
    app = Service("test", digest=token_digest("right"), max_body=MAX_BODY)

    @app.post("/v1/echo")
    async def echo(request: Request) -> dict[str, str]:
        return {"body": (await request.body()).decode(), "query": request.url.query}

    served = listener(app)
    with in_background(serving([served])):
        yield served


@pytest.fixture
def connection(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as opened:
        yield opened


def head(*headers):
    return b"POST /v1/echo?a=%%20 HTTP/1.1\r\nAuthorization: Bearer right\r\n%s\r\n" % b"".join(headers)


def answer(stream):
    status = int(stream.readline().split()[1])
    size = int(http.client.parse_headers(stream).get("content-length", 0))
    return status, json.loads(stream.read(size) or "null")


ECHOED = (200, {"body": BODY.decode(), "query": "a=%20"})


@pytest.mark.parametrize("offer", OFFERS)
@pytest.mark.parametrize("framing", FRAMINGS)
def test_the_body_arrives_with_the_head_or_after_it(connection, offer, framing):
    header, body = FRAMINGS[framing]
    with connection.makefile("rb") as stream:
        connection.sendall((head(OFFERS[offer], header) + body) * 2)
        assert [answer(stream), answer(stream)] == [ECHOED, ECHOED]
        connection.sendall(head(OFFERS[offer], header, b"Expect: 100-continue\r\n"))
        assert answer(stream) == (100, None)
        connection.sendall(body)
        assert answer(stream) == ECHOED


def test_an_offer_on_a_connection_that_is_to_close(connection):
    connection.sendall(head(b"Upgrade: h2c\r\nConnection: close, upgrade\r\n", FRAMINGS["length"][0]) + BODY)
    with connection.makefile("rb") as stream:
        assert (answer(stream), stream.read()) == (ECHOED, b"")


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (head(OFFERS["java"], b"Content-Length: %d\r\n" % (MAX_BODY + 1)), 413),
        (head(OFFERS["java"], FRAMINGS["chunked"][0]) + b"no chunk\r\n", 400),
        (b"CONNECT localhost:1 HTTP/1.1\r\n\r\n", 400),
    ],
    ids=["too large", "bad chunk", "tunnel"],
)
def test_an_offer_lifts_no_rule(connection, sent, status):
    connection.sendall(sent)
    with connection.makefile("rb") as stream:
        assert answer(stream)[0] == status
