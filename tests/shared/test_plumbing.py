import asyncio
import json
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from pydantic import BaseModel, ConfigDict

from tests.harness.listeners import listener
from tests.harness.rest import bearer, client_for
from tests.harness.waiting import in_background
from tieline_core.errors import InputError, TielineError
from tieline_core.files import write_atomically
from tieline_protocol.base import MAX_HEAD_BYTES
from tieline_service import logs
from tieline_service.app import Service, token_digest
from tieline_service.errors import ErrorBody
from tieline_service.kit_settings import page_link, read_settings
from tieline_service.logs import JsonFormatter
from tieline_service.server import Listener, bind, serving
from tieline_shared.service.probe import is_healthy

TOKEN, MAX_BODY, PRIVATE = "right", 1000, "7654321"
JSON = {"content-type": "application/json"}


class Reading(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")
    mw: float


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    static = tmp_path_factory.mktemp("site") / "static"
    static.mkdir()
    (static / "index.html").write_text("the page")
    (static.parent / "token").write_text(PRIVATE)
    app = Service("test", digest=token_digest(TOKEN), static=static, max_body=MAX_BODY)

    @app.post("/v1/reading")
    def echo(reading: Reading) -> Reading:
        return reading

    @app.get("/v1/broken")
    def broken() -> None:
        raise ValueError(f"the load is {PRIVATE}")

    served = listener(app)
    with in_background(serving([served])):
        yield served


@pytest.fixture
def client(service):
    with client_for(service.url, TOKEN) as client:
        yield client


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "code"),
    [
        ("GET", "/v1/nothing", None, 404, "not_found"),
        ("GET", "/static/nothing.js", None, 404, "not_found"),
        ("GET", "/static/%2e%2e/token", None, 404, "not_found"),
        ("GET", "/static/%00", None, 404, "not_found"),
        ("GET", "/docs", None, 404, "not_found"),
        ("DELETE", "/v1/reading", None, 405, "method_not_allowed"),
        ("POST", "/v1/reading", "7" * (MAX_BODY + 1), 413, "too_large"),
        ("POST", "/v1/reading", f'{{"mw": "x{PRIVATE}"}}', 422, "invalid"),
        ("POST", "/v1/reading", '{"mw": NaN}', 422, "invalid"),
        ("POST", "/v1/reading", '{"mw": 1, "\\ud800": 1}', 422, "invalid"),
        ("POST", "/v1/reading", f'{{"mw": {PRIVATE}', 422, "invalid"),
        ("POST", "/v1/reading", b"\xff\xfe\xfd", 400, "bad_request"),
        ("GET", "/v1/broken", None, 500, "internal"),
    ],
)
def test_every_error_has_one_format_and_repeats_nothing(client, method, path, body, status, code):
    response = client.request(method, path, content=body, headers=JSON)
    assert response.status_code == status
    assert ErrorBody.model_validate(response.json()).error.code == code
    assert PRIVATE not in response.text
    assert response.headers["x-content-type-options"] == "nosniff"


def test_json_sent_as_a_form_is_told_what_to_do(client):
    response = client.post("/v1/reading", content='{"mw": 1}', headers={"content-type": "text/plain"})
    assert "Content-Type: application/json" in response.json()["error"]["message"]


def test_a_chunked_body_is_capped(client):
    def padded(size):
        return iter([b'{"mw": 1}', *[b" "] * (size - 9)])

    assert client.post("/v1/reading", content=padded(MAX_BODY), headers=JSON).json() == {"mw": 1}
    assert client.post("/v1/reading", content=padded(MAX_BODY + 1), headers=JSON).status_code == 413


@pytest.mark.parametrize(("token", "status"), [("wrong", b"401"), (TOKEN, b"413")])
def test_a_request_is_refused_before_its_body_arrives(service, token, status):
    head = f"POST /v1/reading HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Length: 9999\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).split()[1] == status


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (b"not HTTP\r\n\r\n", "bad_request"),
        (b"GET / HTTP/1.1\r\na: ".ljust(MAX_HEAD_BYTES + 1, b"a"), "too_large"),
    ],
    ids=["garbage", "endless header"],
)
def test_what_is_not_a_request_is_refused_in_the_same_format(service, sent, code):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(sent)
        with connection.makefile("rb") as answer:
            assert json.loads(answer.read().partition(b"\r\n\r\n")[2])["error"]["code"] == code


@pytest.mark.parametrize(("size", "status"), [(MAX_HEAD_BYTES - 200, b"200"), (MAX_HEAD_BYTES + 200, b"431")])
@pytest.mark.parametrize(
    "padded",
    [
        lambda size: b"GET /livez HTTP/1.1\r\na: %s\r\n\r\n" % (b"a" * size),
        lambda size: b"GET /livez HTTP/1.1\r\n%s\r\n" % (b"a: bcdef\r\n" * (size // 10)),
        lambda size: b"GET /livez?%s HTTP/1.1\r\n\r\n" % (b"a" * size),
        lambda size: b"GET /livez HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: %s\r\n\r\n" % (b"a" * size),
        lambda size: b"GET /livez HTTP/1.1\r\na: %s\r\nContent-Length: 1\r\n\r\nb" % (b"a" * size),
    ],
    ids=["one header", "many headers", "the address", "an upgrade", "with a body"],
)
def test_a_complete_head_is_held_to_the_limit(service, padded, size, status):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(padded(size))
        assert connection.recv(100).split()[1] == status


def test_a_stop_finishes_requests_and_waits_for_no_idle_tls_client(kits, caplog):
    app, begun = Service("test", digest=token_digest(TOKEN)), threading.Event()

    @app.get("/v1/slow")
    async def slow() -> str:
        begun.set()
        await app.stopping.wait()
        await asyncio.sleep(0.4)
        return "finished"

    served = listener(app, read_settings(kit=kits / "area-1", tls="on").page_tls())
    busy, idle = (httpx.Client(base_url=served.url, verify=False, trust_env=False) for _ in range(2))
    with busy, idle, ThreadPoolExecutor() as pool, in_background(serving([served])):
        idle.get("/livez")
        reply = pool.submit(busy.get, "/v1/slow", headers=bearer(TOKEN))
        assert begun.wait(30)
    assert reply.result().json() == "finished"
    assert "timeout graceful shutdown exceeded" not in caplog.text


@pytest.mark.parametrize(
    "headers",
    [{}, bearer("righ"), bearer("rightt"), {"authorization": "Basic right"}, {b"authorization": b"\xff"}],
)
def test_only_health_and_pages_are_open(service, headers):
    with client_for(service.url) as client:
        for path in ("/v1/broken", "/openapi.json", "/v1/nothing"):
            response = client.get(path, headers=headers)
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        assert client.get("/healthz", headers=headers).json() == {"status": "ok"}
        assert client.get("/", headers=headers).text == "the page"


def test_a_page_that_the_browser_has_is_not_sent_again(client):
    assert client.get("/", headers={"if-none-match": client.get("/").headers["etag"]}).status_code == 304


def test_openapi_tells_of_the_credential_and_the_real_errors(client):
    schema = client.get("/openapi.json").json()
    operation = schema["paths"]["/v1/reading"]["post"]
    assert operation["security"] == [{"bearer": []}]
    assert set(operation["responses"]) == {"200", "400", "401", "413", "422"}
    assert "HTTPValidationError" not in json.dumps(schema)
    assert "security" not in schema["paths"]["/healthz"]["get"]


def test_a_logged_failure_has_its_place_but_not_its_text(client, caplog):
    client.get("/v1/broken")
    logging.getLogger("tieline").warning("refused", extra={"run_id": "r1"})
    failure, refusal = (json.loads(JsonFormatter("area-1").format(record)) for record in caplog.records)
    assert failure["exception"] == "ValueError"
    assert failure["stack"][-1].endswith("broken")
    assert PRIVATE not in json.dumps(failure)
    assert (refusal["run_id"], refusal["site"], refusal["level"]) == ("r1", "area-1", "warning")


def test_the_probe_tells_a_live_service_from_none(service):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert not is_healthy(silent.getsockname()[1])
    assert is_healthy(service.port)


def test_a_site_that_cannot_store_is_unhealthy_but_alive():
    served = listener(Service("test", digest=token_digest(TOKEN), storage_fault=lambda: "The disk is full."))
    with in_background(serving([served])), client_for(served.url) as client:
        for method in ("GET", "HEAD"):
            assert [client.request(method, path).status_code for path in ("/healthz", "/livez")] == [503, 200]
        assert (is_healthy(served.port), is_healthy(served.port, "/livez")) == (False, True)


def test_wrong_tokens_are_logged_once_a_minute_and_never_quoted(caplog, monkeypatch):
    served = listener(Service("test", digest=token_digest(TOKEN)))
    with in_background(serving([served])), client_for(served.url, PRIVATE) as client:
        for _ in range(5):
            client.get(f"/v1/{PRIVATE}")
        monkeypatch.setattr(logs, "REPEAT_AFTER_S", 0)
        client.get("/v1/nothing")
    lines = [json.loads(JsonFormatter("area-1").format(record)) for record in caplog.records]
    assert [(line["message"], line["client"], line["left_out"]) for line in lines] == [
        ("refused a request with a wrong token", "127.0.0.1", left_out) for left_out in (0, 4)
    ]
    assert PRIVATE not in json.dumps(lines)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
@pytest.mark.parametrize("host", ["::", "[::]"])
def test_every_ipv6_address_includes_ipv4(host):
    served = Listener(Service("test", digest=token_digest(TOKEN)), bind(read_settings(host=host).host, 0))
    with in_background(serving([served])):
        assert is_healthy(served.port)


def test_a_port_in_use_is_named(service):
    with pytest.raises(TielineError, match=f"port {service.port}: Address already in use"):
        bind("127.0.0.1", service.port)


@pytest.mark.parametrize(
    ("host", "tls", "secure"),
    [
        ("127.0.0.1", None, False),
        ("::1", None, False),
        ("0.0.0.0", None, True),
        ("0.0.0.0", "off", False),
        ("127.0.0.1", "on", True),
    ],
)
def test_pages_use_tls_off_loopback_unless_told_not_to(kits, host, tls, secure):
    assert (read_settings(kit=kits / "area-1", host=host, tls=tls).page_tls() is not None) == secure


def test_an_empty_variable_is_unset_and_a_bad_one_is_named_but_not_shown(monkeypatch):
    monkeypatch.setenv("TIELINE_TOKEN", "")
    assert read_settings().token is None
    monkeypatch.setenv("TIELINE_TOKEN", f"two {PRIVATE}")
    with pytest.raises(InputError, match="TIELINE_TOKEN: a token is") as refused:
        read_settings()
    assert PRIVATE not in str(refused.value)


def test_a_link_carries_any_token_in_its_fragment():
    assert page_link("http://127.0.0.1:1/", "a+b&c#") == "http://127.0.0.1:1/#token=a%2Bb%26c%23"


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    write_atomically(tmp_path / "file", b"old")
    with pytest.raises(TypeError):
        write_atomically(tmp_path / "file", "not bytes")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"old")]
