"""Measuring memory, bytes and violations, and adding delay."""

import asyncio
import contextlib
import gc
import re
from pathlib import Path

import numpy as np
import psutil

from tieline.result import Result
from tieline_area.model.whole_problem import WholeProblem
from tieline_coordinator.client.link import AreaLink
from tieline_core.arrays import Floats, largest
from tieline_grid.case import Case
from tieline_grid.network import Network
from tieline_protocol import Profile, Reply, Request
from tieline_protocol.problem import Formulation
from tieline_protocol.screening import Revealed


def reset_peak_memory() -> None:
    gc.collect()
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb(pid: int | None = None) -> float:
    """Peak resident memory on Linux; elsewhere, the present figure."""
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid or 'self'}/status").read_text()):
            return int(found[1]) * 1024 / 1e6
    return psutil.Process(pid).memory_info().rss / 1e6


class ObservedLink:
    """Adds a round-trip delay, and can count the bytes that its messages would take on the wire."""

    def __init__(self, link: AreaLink, latency_ms: float = 0.0, count_bytes: bool = False) -> None:
        self._link, self._delay, self._count_bytes = link, latency_ms / 1000, count_bytes
        self.area, self.name, self.wire_bytes = link.area, link.name, 0
        self.revealed: set[str] = set()

    async def profile(self) -> Profile:
        return await self._link.profile()

    async def send(self, request: Request) -> Reply:
        if self._delay:
            await asyncio.sleep(self._delay)
        reply = await self._link.send(request)
        if isinstance(reply, Revealed):
            self.revealed.update(effect.id for effect in reply.effects)
        if self._count_bytes:
            self.wire_bytes += len(request.model_dump_json()) + len(reply.model_dump_json())
        return reply


def injection_of(network: Network, result: Result) -> Floats:
    """At each node, from the reported dispatch alone."""
    wiring, on_buses = network.wiring, np.array([bus.shed_mw for bus in result.buses])
    np.add.at(on_buses, wiring.gen_bus, [unit.p_mw for unit in result.generators])
    np.subtract.at(on_buses, wiring.dc_ends[:, 0], [line.flow_mw for line in result.dc_lines])
    np.add.at(on_buses, wiring.dc_ends[:, 1], [line.delivered_mw for line in result.dc_lines])
    if result.storage:
        place = {bus.id: position for position, bus in enumerate(result.buses)}
        np.add.at(
            on_buses, [place[each.bus] for each in result.storage], [each.p_mw for each in result.storage]
        )
    return on_buses[network.bus_rows] - network.load


def violation_mw(case: Case, result: Result) -> float:
    """By one power flow of the whole network."""
    model = WholeProblem(case, result.dc_model, Formulation()).builder.model
    injection = injection_of(model.network, result) + model.network.shift_injection
    overloads = model.limits.excess(model.limits.levels(np.zeros(model.units), model.readings(injection)))
    return max(largest(model.flow.imbalances(injection)), float(overloads.max(initial=0.0)))
