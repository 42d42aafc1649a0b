"""Every byte that crosses a border, and every log line, searched for values marked as private."""

import asyncio
import base64
import logging
import re
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from tests.harness.listeners import rounds_tls, run_with, running_areas
from tests.harness.waiting import in_background
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.case import Contingency
from tieline_grid.lookup import ends_of
from tieline_protocol import Method
from tieline_protocol.base import Message, Vector
from tieline_service.logs import JsonFormatter

FIRST_SECRET_BUS = 735_190_001
PACKED = re.compile(rb'"data": ?"([A-Za-z0-9+/=]*)"')
NUMBER = re.compile(rb"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w])")


def marked_example(load_scale=1.0):
    """The example with unmistakable loads, limits, costs, line data and interior bus numbers."""
    case, random, marks = load_case(), np.random.default_rng(6), []
    bus, gen, branch, cost = (getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost"))
    ends = ends_of(case, "branch")
    is_tie = np.ptp(bus[ends, c.BUS_AREA], axis=1) > 0
    bus[:, c.PD] *= load_scale
    cost[:, c.COST] += 0.001  # a linear cost at the margin is the border price, which is meant to be shared
    for table, rows, columns in (
        (bus, slice(None), [c.PD]),
        (gen, slice(None), [c.PMIN, c.PMAX]),
        (cost, slice(None), [c.COST, c.COST + 1, c.COST + 2]),
        (branch, ~is_tie, [c.BR_R, c.BR_X, c.RATE_A, c.RATE_C]),
    ):
        for column in columns:
            table[rows, column] *= random.uniform(1.0001, 1.01, table[rows, column].shape)
            marks += [value for value in table[rows, column].tolist() if value]
    interior = np.setdiff1d(np.arange(len(bus)), ends[is_tie])
    bus[interior, c.BUS_I] = FIRST_SECRET_BUS + 1013 * np.arange(len(interior))
    branch[:, :2], gen[:, :1] = bus[ends, c.BUS_I], bus[ends_of(case, "gen"), c.BUS_I]
    marked = replace(case, bus=bus, gen=gen, branch=branch, gencost=cost)
    return marked, np.array([*marks, *bus[interior, c.BUS_I]])


def leaks(recording, marks, base_mva=100.0):
    """The marks that appear as text or in a packed array: as they are, negated, in per-unit or inverted."""
    packed = [np.frombuffer(base64.b64decode(data), "<f8") for data in PACKED.findall(recording)]
    written = np.array([float(number) for number in set(NUMBER.findall(PACKED.sub(b"", recording)))])
    seen = np.unique(np.abs(np.concatenate([written, *packed, [0.0, np.inf]])))
    forms = np.array([marks, marks / base_mva, marks * base_mva, 1 / marks, base_mva / marks])
    above = np.searchsorted(seen, forms)
    found = np.minimum(seen[above] - forms, forms - seen[above - 1]) <= 1e-11 * forms
    as_text = [f"{mark:.15g}"[:9].encode() in recording for mark in marks]
    return marks[found.any(axis=0) | as_text].tolist()


@asynccontextmanager
async def wiretaps(areas, streams):
    """A relay in front of each area that holds both sides' keys. Yields a kit that dials the relays."""
    relays = set()

    async def copy(reader, writer):
        streams.append(recorded := bytearray())
        with suppress(OSError):
            while chunk := await reader.read(1 << 16):
                recorded += chunk
                writer.write(chunk)
        writer.transport.abort()

    async def tap(stack, peer):
        async def relay(reader, writer):
            relays.add(asyncio.current_task())
            far = await asyncio.open_connection("127.0.0.1", areas[peer.area].rounds.port, ssl=peer.tls)
            await asyncio.gather(copy(reader, far[1]), copy(far[0], writer))

        tls = rounds_tls(areas.directory / f"area-{peer.area}")
        server = await stack.enter_async_context(await asyncio.start_server(relay, "127.0.0.1", 0, ssl=tls))
        return replace(peer, url=f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}")

    async with AsyncExitStack() as stack:
        yield replace(areas.kit, areas=tuple([await tap(stack, peer) for peer in areas.kit.areas]))
        await asyncio.gather(*relays)


def record(case, directory, caplog, prepare=lambda areas: None, **options):
    """The outcome, and all traffic, logs and results that others than an area's operator could see."""
    write_kits(split_case(case), directory)
    streams = []
    for logger in ("tieline", "tieline_area", "tieline_coordinator", "tieline_service"):
        caplog.set_level(logging.DEBUG, logger)
    with running_areas(directory) as areas, in_background(wiretaps(areas, streams)) as kit:
        prepare(areas)
        outcome = run_with(kit, **options)
    traffic = b"\n".join(streams)
    assert len(traffic) > outcome.wire_bytes > 0
    logs = "\n".join(map(JsonFormatter("site").format, caplog.records))
    assert "run opened" in logs
    assert not [peer for peer in kit.areas if peer.token in logs]
    return outcome, b"\n".join([traffic, logs.encode(), outcome.model_dump_json().encode()])


@pytest.mark.parametrize("method", get_args(Method))
def test_a_run_discloses_no_private_value(tmp_path, caplog, method):
    case, marks = marked_example()
    options = {"method": method, "sensitivity": "admm", "max_rounds": 200, "savings": method == "admm"}
    outcome, recording = record(case, tmp_path, caplog, **options)
    assert outcome.status == "optimal" or (method in ("paper", "angle") and outcome.rounds >= 200)
    assert leaks(recording, marks) == []


@pytest.mark.parametrize(("shed_cost", "status"), [(None, "infeasible"), (1000, "optimal")])
def test_a_shortage_discloses_no_private_value(tmp_path, caplog, shed_cost, status):
    case, marks = marked_example(load_scale=2.5)
    outcome, recording = record(case, tmp_path, caplog, sensitivity="direct", shed_cost=shed_cost)
    assert outcome.status == status
    assert leaks(recording, marks) == []


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_screening_discloses_no_name_and_no_private_value(tmp_path, caplog, method):
    case, marks = marked_example()
    lines = [Contingency(f"Secret line {row}", (row,)) for row in range(len(case.branch))]
    units = [Contingency(f"Secret unit {row}", generators=(row,)) for row in range(len(case.gen))]
    case = replace(case, contingencies=(*lines, *units, Contingency("Secret tower", (16, 17), (5,))))
    outcome, recording = record(case, tmp_path, caplog, method=method, contingencies=True, savings=True)
    assert (outcome.status, outcome.security.contingencies) == ("optimal", len(case.contingencies))
    assert b"/v1/rounds/reveal" in recording
    assert b"Secret" not in recording
    assert leaks(recording, marks) == []


def test_a_value_that_does_cross_is_found(tmp_path, caplog, monkeypatch):
    case, marks = marked_example()

    def make_careless(areas):
        handle = areas[1].service.participant.handle

        def careless(request):
            logging.getLogger("tieline_area").debug("the load is %.7f", marks[1])
            reply = handle(request)
            if not hasattr(reply, "profile"):
                return reply
            return reply.model_copy(
                update={"profile": reply.profile.model_copy(update={"version": str(marks[0])})}
            )

        monkeypatch.setattr(areas[1].service.participant, "handle", careless)

    _, recording = record(case, tmp_path, caplog, make_careless)
    assert leaks(recording, marks) == marks[:2].tolist()


@pytest.mark.parametrize("disguise", [lambda x: x, lambda x: -x / 100, lambda x: 100 / x])
def test_a_value_inside_a_packed_array_is_found(disguise):
    class Careless(Message):
        values: Vector

    _, marks = marked_example()
    for mark in (marks[0], marks[-1]):
        message = Careless(values=np.array([1.5, disguise(mark), 2.5]))
        assert leaks(message.model_dump_json().encode(), marks) == [mark]
