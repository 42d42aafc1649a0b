"""One contract for both kinds of link, and what the HTTP link makes of an area that misbehaves."""

import asyncio
import json
import socket
from contextlib import aclosing, asynccontextmanager, suppress

import numpy as np
import pytest
from fastapi import Response
from fastapi.responses import StreamingResponse

from tests.harness.cases import area_cases, central_optimum
from tests.harness.listeners import listener, rounds_tls
from tests.harness.waiting import PATIENCE_S, in_background
from tieline.study.hosting import DirectLink
from tieline_area.session.participant import Participant
from tieline_coordinator.client.http import HttpLink, connect
from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate
from tieline_core.errors import RunFailed
from tieline_protocol import (
    EXCHANGE_NAMES,
    EXCHANGES,
    PROTOCOL,
    Close,
    Done,
    Open,
    Opened,
    Profile,
    Refusal,
    Reply,
    Request,
)
from tieline_protocol.base import Matrix
from tieline_service.app import Service, token_digest
from tieline_service.server import serving

MARK, HANG_UP = "do-not-quote", b"<hang up>"


@pytest.fixture(params=["memory", "http"])
def with_links(request):
    @asynccontextmanager
    async def in_memory():
        yield [DirectLink(Participant(case)) for case in area_cases()]

    kit = request.getfixturevalue("shared_areas").kit if request.param == "http" else None

    def run(use):
        async def main():
            async with connect(kit) if kit else in_memory() as links:
                return await use(links)

        return asyncio.run(main())

    return run


def test_a_link_names_its_area(with_links):
    async def use(links):
        profile = await links[1].profile()
        assert (profile.area, profile.name, links[1].name) == (2, "Port Averly Power", "Port Averly Power")
        assert profile.ties

    with_links(use)


def test_a_message_sent_twice_gets_one_answer(with_links):
    async def use(links):
        request = Open(run_id="twice", method="admm")
        first, second = await links[0].send(request), await links[0].send(request)
        assert isinstance(first, Opened)
        assert first == second
        done = await links[0].send(Close(run_id="twice", round=1, status=None))
        assert done == Done(run_id="twice", round=1)

    with_links(use)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (Open(run_id="future", method="admm", protocol=PROTOCOL + 1), "protocol_mismatch"),
        (Open(run_id="restored", method="admm", data_version="0" * 32), "data_changed"),
    ],
)
def test_a_refusal_arrives_with_its_code(with_links, message, code):
    with pytest.raises(Refusal) as refused:
        with_links(lambda links: links[0].send(message))
    assert refused.value.code == code


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_a_run_reaches_the_central_optimum(with_links, method):
    options = RunOptions(method=method, sensitivity="admm")
    outcome = with_links(lambda links: coordinate(links, options, run_id=method))
    assert outcome.status == "optimal"
    assert outcome.objective == central_optimum()


def test_the_http_link_counts_both_bodies(shared_areas):
    async def main():
        async with aclosing(HttpLink(shared_areas.peer(3))) as link:
            request = Open(run_id="counted", method="admm")
            reply = await link.send(request)
            assert link.wire_bytes == len(request.model_dump_json()) + len(reply.model_dump_json())

    asyncio.run(main())


@pytest.fixture(scope="module")
def ask_impostor(shared_areas):
    """Sends one request to a server that has area 1's keys and answers as it is told."""
    answers = []
    app = Service("impostor", digest=token_digest(shared_areas.peer(1).token))
    app.add_api_route("/v1/rounds/{name}", lambda: answers.pop(), methods=["POST"])
    served = listener(app, rounds_tls(shared_areas.directory / "area-1"))

    def ask(answer, request=None):
        answers.append(answer)
        return asyncio.run(send(shared_areas.peer(1, url=served.url), request))

    with in_background(serving([served])):
        yield ask


async def send(peer, request=None):
    async with aclosing(HttpLink(peer, max_reply_bytes=10_000)) as link:
        return await link.send(request or Open(run_id="r", method="admm"))


def opened(area=0, **changes):
    reply = Participant(area_cases()[area]).handle(Open(run_id="r", method="admm"))
    fields = json.loads(reply.model_dump_json())
    fields["profile"] |= changes.pop("profile", {})
    return Response(json.dumps(fields | changes))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: Response(MARK), "not JSON"),
        (lambda: opened(profile={"base_mva": float("nan")}), "NaN or infinity in `profile`"),
        (lambda: opened(pieces=[MARK]), "wrong shape in `pieces`"),
        (lambda: opened(**{MARK: 1}), "wrong shape"),
        (lambda: opened(protocol=2), "protocol version 2"),
        (lambda: opened(protocol=2, **{MARK: 1}), "protocol version 2"),
        (lambda: opened(area=1), "enrolled as area 1 but answers as another"),
        (lambda: Response(MARK * 1000), "larger than the limit"),
        (lambda: StreamingResponse(iter([MARK * 100] * 20)), "larger than the limit"),
        (lambda: Response(MARK, 404), "does not know this exchange"),
        (lambda: Response(MARK, 307, {"location": "/v1/rounds/close"}), "HTTP status 307"),
    ],
)
def test_a_wrong_answer_fails_the_run_with_its_cause_and_is_not_quoted(ask_impostor, answer, cause):
    with pytest.raises(RunFailed, match=f"Highmoor Hydro .*{cause}") as failed:
        ask_impostor(answer())
    assert MARK not in str(failed.value)


def test_a_server_error_may_be_retried(ask_impostor):
    with pytest.raises(Unreachable, match="503"):
        ask_impostor(Response(MARK, 503))


def test_the_words_of_a_refusal_are_short_and_harmless(ask_impostor):
    body = json.dumps({"error": {"code": "busy", "message": "\x1b[2J" + "x" * 5000}})
    with pytest.raises(Refusal) as refused:
        ask_impostor(Response(body, 429))
    assert refused.value.message.isprintable()
    assert len(refused.value.message) < 400


def over_raw_tls(areas, answers):
    """Asks for a profile once for each answer, from a server that sends those bytes and may hang up."""

    async def main():
        pending, handlers = list(answers), []

        async def handle(reader, writer):
            handlers.append(asyncio.current_task())
            with suppress(OSError, asyncio.IncompleteReadError):
                while await reader.readuntil(b"\r\n\r\n"):
                    answer = pending.pop(0)
                    writer.write(answer.removesuffix(HANG_UP))
                    if answer.endswith(HANG_UP):
                        break
            writer.transport.abort()

        tls, outcomes = rounds_tls(areas.directory / "area-1"), []
        async with await asyncio.start_server(handle, "127.0.0.1", 0, ssl=tls) as server:
            url = f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with aclosing(HttpLink(areas.peer(1, url=url), max_reply_bytes=10_000)) as link:
                for _ in answers:
                    outcomes += await asyncio.gather(link.profile(), return_exceptions=True)
            await asyncio.gather(*handlers)
        return [type(outcome) for outcome in outcomes], len(handlers)

    return asyncio.run(main())


def good_reply(*headers):
    body = Participant(area_cases()[0]).profile().model_dump_json().encode()
    return b"\r\n".join([b"HTTP/1.1 200 OK", b"content-length: %d" % len(body), *headers, b"", body])


@pytest.mark.parametrize(
    ("first", "outcome", "connections"),
    [
        (good_reply, Profile, 1),
        (lambda: good_reply(b"connection: close"), Profile, 2),
        (lambda: good_reply() + b"HTTP/1.1 404 Unasked\r\n", Profile, 2),
        (lambda: good_reply()[:-9] + HANG_UP, Unreachable, 2),
        (
            lambda: b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hint\r\na: b\r\n\r\n" + good_reply(),
            Profile,
            1,
        ),
        (lambda: good_reply().replace(b"content-length", b"other") + HANG_UP, Profile, 2),
        (lambda: good_reply().replace(b"content-length", b"other")[:-9] + HANG_UP, Unreachable, 2),
        (lambda: b"HTTP/1.1 100 Continue\r\n\r\n" + HANG_UP, Unreachable, 2),
        (lambda: b"not HTTP", Unreachable, 2),
        (lambda: b"HTTP/1.1 200 OK\r\nendless: " + b"x" * 100_000, RunFailed, 2),
    ],
)
def test_a_connection_is_reused_only_after_a_clean_reply(shared_areas, first, outcome, connections):
    assert over_raw_tls(shared_areas, [first(), good_reply()]) == ([outcome, Profile], connections)


def test_a_message_of_tens_of_megabytes_arrives_whole(shared_areas, monkeypatch):
    class Bulk(Request, Reply):
        values: Matrix

    monkeypatch.setitem(EXCHANGES, "collect", (Bulk, Bulk))
    monkeypatch.setitem(EXCHANGE_NAMES, Bulk, "collect")
    monkeypatch.setattr(shared_areas[1].service.participant, "handle", lambda request: request)
    values = np.random.default_rng(1).normal(size=(2000, 2000))

    async def main():
        async with aclosing(HttpLink(shared_areas.peer(1))) as link:
            return await link.send(Bulk(values=values))

    assert np.array_equal(asyncio.run(main()).values, values)


def test_a_call_cancelled_during_the_handshake_closes_its_connection(shared_areas):
    async def main():
        accepted = asyncio.get_running_loop().create_future()
        async with await asyncio.start_server(
            lambda *ends: accepted.set_result(ends), "127.0.0.1", 0
        ) as mute:
            url = f"https://127.0.0.1:{mute.sockets[0].getsockname()[1]}"
            call = asyncio.create_task(send(shared_areas.peer(1, url=url)))
            reader, writer = await accepted
            await reader.read(1)
            call.cancel()
            await asyncio.wait_for(reader.read(), PATIENCE_S)
            assert reader.at_eof()
            writer.close()

    asyncio.run(main())


def test_an_area_that_is_down_may_be_retried(shared_areas):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        peer = shared_areas.peer(1, url=f"https://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(Unreachable, match="Highmoor Hydro does not accept connections"):
            asyncio.run(send(peer))
