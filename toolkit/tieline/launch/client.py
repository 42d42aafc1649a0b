"""Calling a site's own API on this machine, and showing a new deployment at work with one run."""

import asyncio
import logging
import ssl
from collections.abc import Mapping
from typing import TypeVar

import httpx
from pydantic import BaseModel
from starlette.types import ASGIApp

from tieline_coordinator.store.models import UNFINISHED, Run, RunPage
from tieline_core.errors import TielineError
from tieline_core.phrases import cost_and_penalty, counted, megawatts
from tieline_core.text import printable
from tieline_protocol.constraint_report import Security

log = logging.getLogger("tieline.service")

POLL_S = 0.1
M = TypeVar("M", bound=BaseModel)


def api_client(url: str, token: str, transport: httpx.AsyncBaseTransport | None = None) -> httpx.AsyncClient:
    # The address is plain HTTP on loopback, so skip loading the public authorities, which is slow.
    transport = transport or httpx.AsyncHTTPTransport(verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    headers = {"authorization": f"Bearer {token}"}
    return httpx.AsyncClient(base_url=url, headers=headers, transport=transport, trust_env=False, timeout=60)


async def fetch(
    client: httpx.AsyncClient, model: type[M], path: str, post: object = None, put: object = None
) -> M:
    try:
        method = "POST" if post is not None else "PUT" if put is not None else "GET"
        response = await client.request(method, path, json=put if post is None else post)
    except httpx.TransportError:
        raise TielineError(f"the service at {client.base_url} stopped answering") from None
    if response.is_error:
        raise TielineError(f"{path} answered with HTTP status {response.status_code}")
    return model.model_validate_json(response.content)


async def run_once(client: httpx.AsyncClient, options: Mapping[str, object]) -> Run:
    accepted = await fetch(client, Run, "/v1/runs", post=dict(options))
    return await _finished(client, accepted.id)


async def log_first_run(app: ASGIApp, token: str, link: str) -> None:
    """After a restart this reports the latest run, and starts none."""
    async with api_client("http://127.0.0.1", token, httpx.ASGITransport(app)) as client:
        earlier = (await fetch(client, RunPage, "/v1/runs?limit=1")).runs
        run = await (_finished(client, earlier[0].id) if earlier else run_once(client, {}))
    fields = {"run_id": run.id, "status": run.status, "objective": run.objective, "rounds": run.rounds}
    log.info(f"{headline(run)} Dashboard: {link}", extra={**fields, "secure": run.secure})


def headline(run: Run) -> str:
    if run.status == "optimal" and run.outcome:
        cost, verdict = cost_and_penalty(run.objective, run.penalty), _verdict(run.outcome.security)
        if run.options.periods:
            cost += f", on average over {counted(run.options.periods, 'period')}"
        return f"Run {run.number} is optimal at {cost}, after {run.rounds} rounds. {verdict}"
    cause = run.error or (run.outcome.message if run.outcome else "")
    return printable(f"Run {run.number} ended as {run.status}. {cause}".strip())


def _verdict(security: Security | None) -> str:
    if security is None:
        return "Contingencies were not checked."
    if security.secure:
        return f"It is secure against {counted(security.contingencies, 'contingency', 'contingencies')}."
    if not security.contingencies:
        return "It is NOT SECURE: no contingency was enforced."
    return f"It is NOT SECURE: overloads of {megawatts(security.overload_mw)} remain after contingencies."


async def _finished(client: httpx.AsyncClient, run_id: str) -> Run:
    while (run := await fetch(client, Run, f"/v1/runs/{run_id}")).status in UNFINISHED:  # noqa: ASYNC110
        await asyncio.sleep(POLL_S)
    return run
