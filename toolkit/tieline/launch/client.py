"""Calling a site's own API on this machine."""

import ssl
from typing import TypeVar

import httpx
from pydantic import BaseModel

from tieline_core.errors import TielineError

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
