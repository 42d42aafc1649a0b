"""The coordinator waits for an area that is busy, and gives up on one whose host has gone silent."""

import asyncio
import ctypes
import http.client
import socket
import struct
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing

import pytest

from tests.harness.listeners import rounds_tls
from tests.harness.waiting import PATIENCE_S
from tieline_coordinator.client.http import HttpLink
from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.client.transport import SILENCE_S
from tieline_protocol import Close, Done

SO_ATTACH_FILTER, BPF_RETURN = 26, 6
RECEIVE_BUFFER_BYTES = 1 << 14
DONE = Done(run_id="run").model_dump_json().encode()


def go_silent(connection):
    """The kernel then drops every packet for this one socket, as if its host had lost power."""
    keep_nothing = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RETURN, 0, 0, 0))
    program = struct.pack("HP", 1, ctypes.addressof(keep_nothing))
    connection.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, program)


def read_request(connection):
    with connection.makefile("rb") as stream:
        stream.readline()
        stream.read(int(http.client.parse_headers(stream)["content-length"]))


def busy(connection):
    time.sleep(SILENCE_S + 2)
    read_request(connection)
    connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(DONE), DONE))


def silent_while_busy(connection):
    time.sleep(0.5)
    go_silent(connection)


def silent_after_reading(connection):
    read_request(connection)
    silent_while_busy(connection)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's socket filters")
def test_a_large_request_waits_for_a_busy_area_but_not_for_a_silent_one(shared_areas):
    """All at once, since each takes the real time."""
    tls, over = rounds_tls(shared_areas.directory / "area-1"), threading.Event()
    tls.num_tickets = 0  # or a silent peer would still be heard, sending its session tickets again
    large = Close(run_id="run", status=None).model_copy(update={"run_id": "r" * 300_000})

    def serve(listening, behave):
        with tls.wrap_socket(listening.accept()[0], server_side=True) as connection:
            behave(connection)
            over.wait(PATIENCE_S)

    async def ending(behave):
        with socket.create_server(("127.0.0.1", 0)) as listening:
            listening.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
            listening.settimeout(PATIENCE_S)
            pool.submit(serve, listening, behave)
            peer = shared_areas.peer(1, url=f"https://127.0.0.1:{listening.getsockname()[1]}")
            async with aclosing(HttpLink(peer)) as link, asyncio.timeout(PATIENCE_S / 2):
                return await link.send(large)

    async def endings():
        behaviours = busy, go_silent, silent_while_busy, silent_after_reading
        return await asyncio.gather(*map(ending, behaviours), return_exceptions=True)

    with ThreadPoolExecutor(4) as pool:
        found = asyncio.run(endings())
        over.set()
    assert list(map(type, found)) == [Done, Unreachable, Unreachable, Unreachable]
