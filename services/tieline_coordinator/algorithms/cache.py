"""What one run leaves for the next: sensitivities, and the point where ADMM ended."""

import hashlib
import io
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from tieline_coordinator.boundary.consistency import Sensitivities
from tieline_coordinator.boundary.layout import Border, CouplingVariable
from tieline_coordinator.client.journal import Recorder
from tieline_core.arrays import Floats
from tieline_protocol import Opened
from tieline_protocol.periods import Timetable

TOPOLOGIES_KEPT = 3
"""So that a what-if run does not push out the real network."""
KINDS_KEPT = 6

K = TypeVar("K")
V = TypeVar("V")


class WarmStart(NamedTuple):
    """The targets, prices and penalty matrix that `admm` goes on from."""

    target: Floats
    price: Floats
    blocks: Floats
    rho: Floats
    couplings: list[list[CouplingVariable]]
    """By period."""


class Ended(NamedTuple):
    """Where an optimal run ended, and which periods it was for."""

    point: WarmStart
    timetable: Timetable | None


class RunKind(NamedTuple):
    """What sets runs apart whose optima have little in common."""

    secure: bool
    periods: int | None
    scheduled: bool

    def can_follow(self, other: "RunKind") -> bool:
        """A schedule's horizon shrinks as a forecast ends, and grows again with the next."""
        rolls = self.scheduled and other.scheduled and None not in (self.periods, other.periods)
        return self.secure == other.secure and (rolls or self.periods == other.periods)


class Recalled(NamedTuple):
    """What a new run can take from earlier ones on the same topology."""

    sensitivities: Sensitivities
    start: WarmStart | None


@dataclass
class _Learned:
    """One topology's sensitivities, and the last optimum of each kind of run on it."""

    sensitivities: Sensitivities
    ends: dict[RunKind, Ended] = field(default_factory=dict)


class Cache:
    """What runs have learned. Scheduled runs keep theirs apart, and other runs only read it."""

    def __init__(self) -> None:
        self._shelves: dict[bool, dict[str, _Learned]] = {False: {}, True: {}}

    def recall(
        self,
        fingerprint: str,
        areas: int,
        kind: RunKind,
        recorder: Recorder | None,
        start_after: Callable[[Ended], WarmStart],
    ) -> Recalled | None:
        """Through the journal, so that a run that began warm also resumes warm."""
        label = f"memory {fingerprint}".encode()
        if recorder and (record := recorder.recall(label)) is not None:
            return _unpacked(record, areas, kind)
        shelves = self._shelves[kind.scheduled], self._shelves[not kind.scheduled]
        known = [shelf[fingerprint] for shelf in shelves if fingerprint in shelf]
        ends = (end for each in known for other, end in reversed(each.ends.items()) if kind.can_follow(other))
        end = next(ends, None)
        recalled = Recalled(known[0].sensitivities, end and start_after(end)) if known else None
        if recorder:
            recorder.note(label, _packed(recalled))
        return recalled

    def put(
        self, fingerprint: str, kind: RunKind, sensitivities: Sensitivities, end: Ended | None = None
    ) -> None:
        shelf = self._shelves[kind.scheduled]
        ends = shelf[fingerprint].ends if fingerprint in shelf else {}
        _as_newest(shelf, fingerprint, _Learned(sensitivities, ends), TOPOLOGIES_KEPT)
        if end is not None:
            _as_newest(ends, kind, end, KINDS_KEPT)


def _as_newest(kept: dict[K, V], key: K, value: V, most: int) -> None:
    kept.pop(key, None)
    kept[key] = value
    if len(kept) > most:
        del kept[next(iter(kept))]


def fingerprint_of(opened: Sequence[Opened], border: Border, held: Collection[int]) -> str:
    parts = [f"{area.profile.area}:{area.topology_version}" for area in opened]
    parts += [tie.id for tie in (*border.lines, *border.links)]
    parts += [f"held {area}" for area in sorted(held)]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _packed(recalled: Recalled | None) -> bytes:
    stream = io.BytesIO()
    if recalled is not None:
        arrays = [recalled.sensitivities.ptdf, *recalled.sensitivities.external_equivalents]
        if warm := recalled.start:
            arrays += [warm.target, warm.price, warm.blocks, warm.rho]
            if any(warm.couplings):
                arrays += [np.array([each.stored() for each in period], str) for period in warm.couplings]
        for array in arrays:
            np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _unpacked(record: bytes, areas: int, kind: RunKind) -> Recalled | None:
    stream, arrays, start = io.BytesIO(record), [], None
    while stream.tell() < len(record):
        arrays.append(np.load(stream, allow_pickle=False))
    if not arrays:
        return None
    if len(arrays) > 1 + areas:
        target, price, blocks, rho, *more = arrays[1 + areas :]
        couplings = [list(map(CouplingVariable.from_stored, table.tolist())) for table in more]
        start = WarmStart(target, price, blocks, rho, couplings or [[]] * (kind.periods or 1))
    return Recalled(Sensitivities(arrays[0], arrays[1 : 1 + areas]), start)
