"""What one run leaves for the next: sensitivities, and the point where ADMM ended."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tieline_coordinator.engine.border.consistency import Sensitivities
from tieline_coordinator.engine.border.layout import Border
from tieline_coordinator.engine.border.signals import Signal
from tieline_coordinator.links.journal import Recorder
from tieline_shared.arrays import Floats
from tieline_shared.wire import Opened

TOPOLOGIES_KEPT = 3
"""So that a what-if run does not push out the real network."""


class WarmStart(NamedTuple):
    target: Floats
    price: Floats
    metric: Floats
    rho: Floats
    signals: list[Signal]


@dataclass
class Learned:
    sensitivities: Sensitivities
    warm: dict[bool, WarmStart] = field(default_factory=dict)
    """By whether the run had contingencies: the two optima have little in common."""


class Cache:
    def __init__(self) -> None:
        self._learned: dict[str, Learned] = {}

    def recall(self, fingerprint: str, areas: int, secure: bool, recorder: Recorder | None) -> Learned | None:
        """Through the journal, so that a run that began warm also resumes warm."""
        label, learned = f"memory {fingerprint}".encode(), self._learned.get(fingerprint)
        if recorder and (record := recorder.recall(label)) is not None:
            return _unpacked(record, areas, secure)
        if recorder:
            recorder.note(label, _packed(learned, secure))
        return learned

    def put(self, fingerprint: str, learned: Learned) -> None:
        self._learned.pop(fingerprint, None)
        self._learned[fingerprint] = learned
        if len(self._learned) > TOPOLOGIES_KEPT:
            del self._learned[next(iter(self._learned))]


def fingerprint_of(opened: Sequence[Opened], border: Border) -> str:
    parts = [f"{area.profile.area}:{area.topology_version}" for area in opened]
    parts += [tie.id for tie in (*border.lines, *border.links)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _packed(learned: Learned | None, secure: bool) -> bytes:
    stream = io.BytesIO()
    if learned is not None:
        arrays = [learned.sensitivities.maps, *learned.sensitivities.exteriors]
        if warm := learned.warm.get(secure):
            arrays += [*warm[:-1], *([np.array(warm.signals, str)] if warm.signals else [])]
        for array in arrays:
            np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _unpacked(record: bytes, areas: int, secure: bool) -> Learned | None:
    stream, arrays = io.BytesIO(record), []
    while stream.tell() < len(record):
        arrays.append(np.load(stream, allow_pickle=False))
    if not arrays:
        return None
    learned = Learned(Sensitivities(arrays[0], arrays[1 : 1 + areas]))
    if len(arrays) > 1 + areas:
        target, price, metric, rho, *more = arrays[1 + areas :]
        signals = [
            Signal(int(a), int(b), name, int(part)) for table in more for a, b, name, part in table.tolist()
        ]
        learned.warm[secure] = WarmStart(target, price, metric, rho, signals)
    return learned
