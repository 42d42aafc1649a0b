"""Everything an area does in a run, behind one call that is safe to repeat.

A request that was answered before gets the same reply. One that is older, or belongs to an attempt that has
been superseded, is refused. One that follows a round the area has not seen is refused as `unknown_run`, and
the coordinator then restores the run.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import get_args

import numpy as np

import tieline_protocol as protocol
from tieline_area.model.assembly import networks_in
from tieline_area.schemas.results import AreaResult
from tieline_area.session.answers import AreaRun, joint_limits, measured_boundary, outage_profile
from tieline_area.session.snapshot import Snapshot, View
from tieline_area.session.terms import stated_terms
from tieline_area.solvers.sufficiency import most_plausible_load
from tieline_core import VERSION
from tieline_core import clock as wall_clock
from tieline_core.clock import as_time
from tieline_core.errors import InputError, SolverFailed
from tieline_core.linear import SingularNetwork
from tieline_grid.case import Case
from tieline_grid.validation import problems_in
from tieline_protocol import PROTOCOL, Refusal
from tieline_protocol.capabilities import CAPABILITIES, CONTINGENCIES, JOINT_INTERFACES, TERMS, unmet
from tieline_protocol.older_releases import Release02
from tieline_protocol.security import JointLimitPart
from tieline_protocol.ties import Labels

RESULTS_KEPT = 4
CLOSED_RUNS_KEPT = 256
IDLE_BEFORE_EVICTION_S = 15.0

log = logging.getLogger("tieline.area")


@dataclass(frozen=True)
class Policy:
    """What the area's owner allows a run to ask, and how many runs it takes part in."""

    dc_model: protocol.DcModel = "matpower"
    allow_newton: bool = True
    share_cost: bool = True
    allow_screening: bool = True
    max_runs: int = 4
    run_expiry_s: float = 600.0


@dataclass
class _Slot:
    """The area's state in one run, with its last reply in case the request is repeated."""

    run: AreaRun | None
    pinned: Snapshot | None
    """The area's own account, before any agreement."""
    attempt: int
    used: float
    round: int = -1
    reply: protocol.Reply | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class Participant:
    """A utility's side of the joint dispatch: it solves its own part, and answers each round."""

    def __init__(
        self,
        case: Case,
        policy: Policy | None = None,
        *,
        secret: bytes | None = None,
        on_open: Callable[[str], None] = lambda _run_id: None,
        on_result: Callable[[AreaResult], None] | None = None,
        at_present: Callable[[Snapshot, protocol.Open], Snapshot] = lambda data, _opening: data,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`at_present` gives a run's data its measurement, and its starting outputs and charges."""
        self._at_present, self._on_open = at_present, on_open
        self.policy = policy or Policy()
        self._secret, self._on_result, self._clock = secret or secrets.token_bytes(32), on_result, clock
        self._lock = threading.Lock()
        self._open: dict[str, _Slot] = {}
        self._closed: dict[str, _Slot] = {}
        self._results: dict[str, Callable[[], AreaResult]] = {}
        self.replace_case(case)

    @property
    def snapshot(self) -> Snapshot:
        return self._snapshot

    @property
    def case(self) -> Case:
        return self._snapshot.case

    @property
    def data_version(self) -> str:
        return self._snapshot.version

    @property
    def open_runs(self) -> list[str]:
        with self._lock:
            return list(self._open)

    def replace_case(self, case: Case) -> None:
        """Runs in progress keep the data they began with."""
        if case.own_area is None:
            raise InputError(f"{case.source} is not an area file: it does not name its own area")
        if problems := problems_in(case):
            raise InputError(problems)
        self._snapshot = Snapshot(case, self._secret)

    def contingency_ids(self) -> list[str]:
        """What the neighbours know each entry of the present list by."""
        return self._snapshot.contingency_ids

    def profile(self, *, with_capabilities: bool = False) -> protocol.Profile:
        profile = self._profile(self._snapshot.view(self.policy.dc_model))
        listed = {"capabilities": list(CAPABILITIES)}
        return profile.model_copy(update=listed) if with_capabilities else profile

    def account_of_ties(self) -> tuple[protocol.Profile, Labels, list[JointLimitPart]]:
        snapshot = self._snapshot
        view = snapshot.view(self.policy.dc_model)
        return self._profile(view), snapshot.labels, joint_limits(view.network)

    def result(self, run_id: str) -> AreaResult | None:
        build = self._results.get(run_id)
        return build() if build else None

    def expire(self) -> None:
        with self._lock:
            self._drop_idle(self.policy.run_expiry_s)

    def release(self, ended: Collection[str]) -> None:
        """Frees the slots of runs that have ended without a word to this area."""
        with self._lock:
            self._open = {run_id: slot for run_id, slot in self._open.items() if run_id not in ended}

    def handle(self, request: protocol.Request) -> protocol.Reply:
        if request.protocol != PROTOCOL:
            raise Refusal("protocol_mismatch", f"this area speaks protocol version {PROTOCOL}")
        slot = self._slot_for(request)
        with slot.lock:
            if request.round == slot.round and isinstance(slot.reply, protocol.reply_type(request)):
                return slot.reply
            if request.round <= slot.round:
                raise Refusal("stale_round", "the run has moved past this round")
            envelope = {"run_id": request.run_id, "attempt": request.attempt, "round": request.round}
            slot.reply = self._answer_guarded(slot, request).model_copy(update=envelope)
            slot.round, slot.used = request.round, self._clock()
            return slot.reply

    def _slot_for(self, request: protocol.Request) -> _Slot:
        with self._lock:
            slot = self._open.get(request.run_id) or self._closed.get(request.run_id)
            if slot is not None and request.attempt < slot.attempt:
                raise Refusal("stale_round", "a later attempt has taken over this run")
            if slot is not None and request.attempt == slot.attempt:
                return slot
            if isinstance(request, protocol.Open):
                return self._admit(request, slot)
            if slot is not None and isinstance(request, protocol.Close) and request.status is None:
                return slot
            raise Refusal("unknown_run", "this area holds no state for the run")

    def _admit(self, request: protocol.Open, earlier: _Slot | None) -> _Slot:
        if request.method not in self._methods():
            raise Refusal("method_refused", f"this area's settings refuse the method {request.method}")
        if cause := unmet(request.needs, CAPABILITIES):
            raise Refusal("protocol_mismatch", cause)
        if CONTINGENCIES in request.needs and not self.policy.allow_screening:
            raise Refusal("method_refused", "this area's settings refuse the screening of contingencies")
        opened_at, snapshot = self._pinned(request, earlier)
        is_joint = any(each.owners for each in snapshot.case.interfaces)
        if is_joint and JOINT_INTERFACES not in Release02.offers_of_coordinator(request):
            raise Refusal("method_refused", Release02.asks_for_joint_interfaces)
        run = self._run_on(snapshot, request, opened_at)
        self._drop_idle(self.policy.run_expiry_s)
        if request.run_id not in self._open and len(self._open) >= self.policy.max_runs:
            self._drop_idle(IDLE_BEFORE_EVICTION_S)
            if len(self._open) >= self.policy.max_runs:
                raise Refusal("busy", f"this area already takes part in {self.policy.max_runs} runs")
        self._closed.pop(request.run_id, None)
        slot = self._open[request.run_id] = _Slot(run, snapshot, request.attempt, self._clock())
        return slot

    def _pinned(self, request: protocol.Open, earlier: _Slot | None) -> tuple[datetime, Snapshot]:
        """The data that a run is to use, and when it was taken."""
        if earlier and earlier.run and earlier.pinned and earlier.pinned.version == request.data_version:
            return earlier.run.opened_at, earlier.pinned
        self._on_open(request.run_id)
        now, snapshot = as_time(wall_clock.now()), self._snapshot
        if request.data_version not in (None, snapshot.version):
            raise Refusal("data_changed", "its data changed while it was away, and a run never mixes the two")
        return now, self._at_present(snapshot, request)

    def _run_on(self, pinned: Snapshot, request: protocol.Open, opened_at: datetime) -> AreaRun:
        try:
            snapshot = pinned.under(request.agreement) if request.agreement else pinned
            if request.periods is not None:
                snapshot.periods(request.periods)
        except InputError as error:
            raise Refusal("method_refused", str(error)) from None
        view = snapshot.view(request.dc_model or self.policy.dc_model)
        return AreaRun(view, request, self.policy.share_cost, opened_at)

    def _drop_idle(self, seconds: float) -> None:
        now = self._clock()
        self._open = {
            key: slot for key, slot in self._open.items() if now - slot.used < seconds or slot.lock.locked()
        }

    def _answer_guarded(self, slot: _Slot, request: protocol.Request) -> protocol.Reply:
        try:
            with np.errstate(all="ignore"):
                return self._answer(slot, request)
        except Refusal:
            raise
        except (SolverFailed, SingularNetwork) as error:
            cause = str(error)
        except Exception as error:
            # Only the kind: the text of an unforeseen error could quote the area's data.
            cause = f"an internal fault ({type(error).__name__})"
        log.error("a round failed: %s", cause, extra={"run_id": request.run_id})
        raise Refusal("area_fault", cause)

    def _answer(self, slot: _Slot, request: protocol.Request) -> protocol.Reply:
        if slot.run is None or slot.pinned is None:
            raise Refusal("stale_round", "the run is closed")
        if isinstance(request, protocol.Open):
            if slot.reply is not None:
                slot.run = self._run_on(slot.pinned, request, slot.run.opened_at)
            return self._opened(slot.run.view, request, slot.pinned.labels if slot.run.offered else None)
        abandoned = isinstance(request, protocol.Close) and request.status is None
        if request.after != slot.round and not abandoned:
            raise Refusal("unknown_run", "this area has not seen the round that came before")
        if isinstance(request, protocol.Close):
            self._close(slot, slot.run, request)
            return protocol.Done()
        return slot.run.answer(request)

    def _close(self, slot: _Slot, run: AreaRun, request: protocol.Close) -> None:
        build = cache(run.result(request, request.status)) if request.status else None
        if build and self._on_result:
            self._on_result(build())
        with self._lock:
            slot.run = slot.pinned = None
            if self._open.get(request.run_id) is slot:
                self._closed[request.run_id] = self._open.pop(request.run_id)
            if build:
                self._results[request.run_id] = build
            for kept, most in ((self._closed, CLOSED_RUNS_KEPT), (self._results, RESULTS_KEPT)):
                if len(kept) > most:
                    del kept[next(iter(kept))]

    def _methods(self) -> list[protocol.Method]:
        return [each for each in get_args(protocol.Method) if each != "newton" or self.policy.allow_newton]

    def _profile(self, view: View) -> protocol.Profile:
        case = view.snapshot.case
        area = case.own_area or 0
        return protocol.Profile(
            protocol=PROTOCOL,
            area=area,
            name=case.area_name(area),
            version=VERSION,
            base_mva=case.base_mva,
            dc_model=view.dc_model,
            methods=self._methods(),
            ties=view.ties,
        )

    def _opened(self, view: View, request: protocol.Open, labels: Labels | None) -> protocol.Opened:
        network, forecast = view.network, view.snapshot.periods(request.periods) if request.periods else None
        takes_terms, periods = TERMS in request.offers, networks_in(network, forecast)
        load = max(each.load.sum() for each in periods)
        is_implausible = takes_terms and load > most_plausible_load(view.snapshot.case, view.dc_model)
        return protocol.Opened(
            implausible_load=bool(is_implausible) or None,
            profile=self._profile(view),
            data_version=view.snapshot.version,
            topology_version=view.topology_version,
            border_buses=network.ids[network.border].tolist(),
            # Named after a border bus, so that the labels say nothing of the interior.
            pieces=_first_positions(network.pieces[network.border].tolist()),
            price_scale=view.scales[0],
            power_scale=view.scales[1],
            outages=outage_profile(view) if CONTINGENCIES in request.needs else None,
            interfaces=joint_limits(network, request.needs),
            timetable=forecast and forecast.timetable,
            labels=labels,
            measured=measured_boundary(view, periods[0]) if takes_terms else None,
            terms=stated_terms(view.snapshot.case, forecast.cases if forecast else None)
            if takes_terms
            else None,
        )


def _first_positions(labels: list[int]) -> list[int]:
    first: dict[int, int] = {}
    return [first.setdefault(label, position) for position, label in enumerate(labels)]
