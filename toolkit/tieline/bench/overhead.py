"""What HTTP adds to a round, beside one bare FastAPI echo call of the same size for each area."""

import asyncio
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from statistics import median

import httpx

from tieline.study.hosting import HostedArea, hosted
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate
from tieline_grid.case import Case
from tieline_protocol import DcModel

REPEATS = 25
ECHO_ROUNDS = 25


async def measure_overhead(parts: Sequence[Case], dc_model: DcModel) -> str:
    """Medians of turns taken in rotation, so that all three see the same machine."""
    samples = []
    async with (
        hosted(parts, dc_model, "memory") as near,
        hosted(parts, dc_model, "http") as far,
        _echo_clients(len(parts)) as clients,
    ):
        caches = Cache(), Cache()
        for turn in range(REPEATS + 1):
            in_memory, _ = await _round_ms(near, caches[0], turn)
            over_http, size = await _round_ms(far, caches[1], turn)
            samples.append((size, in_memory, over_http, await _echo_ms(clients, size)))
    # The first turn also finds the sensitivities and opens the connections.
    size, in_memory, over_http, echo = (median(column) for column in zip(*samples[1:], strict=True))
    return (
        f"a round takes {in_memory:.2f} ms in memory and {over_http:.2f} ms over HTTP; "
        f"bare echo calls of {int(size):,} bytes take {echo:.2f} ms; "
        f"HTTP adds {(over_http - in_memory) / echo:.2f} times that"
    )


async def _round_ms(areas: list[HostedArea], cache: Cache, turn: int) -> tuple[float, int]:
    links = [area.link for area in areas]
    outcome = await coordinate(links, RunOptions(warm_start=False), run_id=f"turn-{turn}", cache=cache)
    messages = 2 * len(links) * (outcome.rounds + outcome.sensitivity_rounds + 2)
    return 1000 * outcome.seconds.opf / outcome.rounds, outcome.wire_bytes // messages


async def _echo_ms(clients: list[httpx.AsyncClient], size: int) -> float:
    body, began = b'"' + b"0" * (size - 2) + b'"', time.perf_counter()
    for _ in range(ECHO_ROUNDS):
        for response in await asyncio.gather(*(client.post("/", content=body) for client in clients)):
            response.raise_for_status()
    return 1000 * (time.perf_counter() - began) / ECHO_ROUNDS


@asynccontextmanager
async def _echo_clients(count: int) -> AsyncIterator[list[httpx.AsyncClient]]:
    async with AsyncExitStack() as stack:
        clients, pipe = [], asyncio.subprocess.PIPE
        for _ in range(count):
            server = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", "tieline.bench.echo", stdin=pipe, stdout=pipe
            )
            assert server.stdin is not None and server.stdout is not None
            stack.push_async_callback(server.wait)
            stack.callback(server.stdin.close)
            address = f"http://127.0.0.1:{int(await server.stdout.readline())}"
            client = httpx.AsyncClient(base_url=address, trust_env=False)
            clients.append(await stack.enter_async_context(client))
        yield clients
