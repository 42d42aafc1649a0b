"""Running one case by every method that was asked for.

Reading, cutting and starting processes are not timed, for any method. Nor is turning a dispatch into tables.
"""

import asyncio
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.bench import audit
from tieline.bench.other_solvers import differences, solve_by_highs, solve_by_pypsa
from tieline.bench.probes import ObservedLink, peak_mb, reset_peak_memory
from tieline.bench.reserves import with_seeded_reserves
from tieline.bench.suite import BenchCase, looking_ahead, published
from tieline.bench.summary import BenchRow
from tieline.launch.resources import release_free_memory
from tieline.partition.splitting import split_case
from tieline.result import Result, merged_result
from tieline.study.central import solve_centrally
from tieline.study.hosting import DirectLink, Transport, hosted
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.options import RunOptions, Sensitivity
from tieline_coordinator.outcome import Progress
from tieline_coordinator.stages.coordinate import coordinate
from tieline_core.arrays import Floats
from tieline_core.errors import TielineError
from tieline_core.stored import checked
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.periods import periods_of
from tieline_protocol import DcModel, Method
from tieline_protocol.periods import Horizon

LOAD_CHANGE = 0.01


@dataclass(frozen=True)
class BenchOptions:
    """How the cases are solved. Each field is the flag of that name."""

    methods: Sequence[Method]
    transport: Transport
    dc_model: DcModel
    sensitivity: Sensitivity
    latency: Sequence[float]
    max_rounds: int | None
    time_limit: float
    highs: bool
    warm: bool
    contingencies: str | None
    contingency_cost: float
    pypsa: bool
    pypsa_memory: float | None
    period_minutes: float
    seed: int
    reserves: bool = False
    shed_cost: float | None = None
    safeguards: bool = False
    losses: bool = False

    def options(self, method: Method = "admm", horizon: Horizon | None = None) -> RunOptions:
        names = (
            "sensitivity",
            "max_rounds",
            "contingency_cost",
            "reserves",
            "shed_cost",
            "safeguards",
            "losses",
        )
        given = {name: getattr(self, name) for name in names}
        if horizon:
            given |= {"periods": horizon.count, "period_minutes": horizon.minutes, "start": horizon.start}
        return checked(RunOptions, method=method, contingencies=self.contingencies is not None, **given)

    @property
    def changes_the_problem(self) -> bool:
        """Into one that the paper and the other solvers do not have."""
        return self.losses or self.reserves or self.safeguards or self.shed_cost is not None

    @property
    def records_per_case(self) -> int:
        return 1 + self.highs + self.pypsa + len(self.methods) * len(self.latency) + 2 * self.warm


class CaseRunner:
    """Solves one case centrally, and then by each method, with the central solve as the reference."""

    def __init__(self, entry: BenchCase, settings: BenchOptions) -> None:
        self._name, self._settings = entry.case, settings
        self._case = entry.load()
        self._horizon: Horizon | None = None
        if entry.periods:
            self._case, self._horizon = looking_ahead(
                self._case, entry, settings.period_minutes, settings.seed, settings.dc_model
            )
        if settings.reserves and not self._case.reserve_zones:
            self._case = with_seeded_reserves(self._case, settings.seed)
        self._periods = self._horizon and periods_of(self._case, self._horizon)
        self._start_mb = 0.0
        if settings.contingencies is not None:
            self._case = with_contingencies(self._case, settings.contingencies)
        self._parts = split_case(self._case)
        self._reference: Result | None = None

    def records(self) -> Iterator[BenchRow]:
        yield self._central()
        if self._settings.highs:
            yield self._highs()
        if self._settings.pypsa:
            yield self._pypsa()
        for method in self._settings.methods:
            for latency_ms in self._settings.latency:
                yield asyncio.run(self._distributed(method, latency_ms))
        if self._settings.warm:
            yield from asyncio.run(self._after_load_change())

    def _blank(self, method: str) -> BenchRow:
        record = BenchRow(self._name, len(self._case.bus), len(self._parts), method)
        if self._periods:
            record.periods, record.period_minutes = len(self._periods.cases), self._periods.timetable.minutes
            release_free_memory()
        reset_peak_memory()
        self._start_mb = peak_mb()
        return record

    def _central(self) -> BenchRow:
        record = self._blank("central")
        formulation = self._settings.options(horizon=self._horizon).formulation
        try:
            self._reference = solve_centrally(self._case, self._settings.dc_model, formulation)
        except TielineError as error:
            return replace(record, note=str(error))
        record.peak_mb = peak_mb()
        return self._filled(record, self._case, self._reference, self._reference)

    def _highs(self) -> BenchRow:
        record, began = self._blank("highs"), time.perf_counter()
        found = solve_by_highs(self._case, self._settings.dc_model, self._settings.time_limit)
        record.total_seconds = record.opf_seconds = time.perf_counter() - began
        record.status, record.objective, record.note = found
        record.peak_mb, record.cost_gap = peak_mb(), _gap(record.objective, self._reference)
        return record

    def _pypsa(self) -> BenchRow:
        record, reference = self._blank("pypsa"), self._reference
        if reference is None or reference.status != "optimal":
            return replace(record, note="not tried, as the central solve has no optimum")
        found = solve_by_pypsa(self._case, reference, self._settings.time_limit, self._settings.pypsa_memory)
        record.status, record.objective, record.total_seconds, record.peak_mb, record.note = found
        if reasons := differences(self._case, reference):
            notes = record.note, f"another problem: {'; '.join(reasons)}"
            return replace(record, note="; ".join(filter(None, notes)))
        return replace(record, cost_gap=_gap(record.objective, reference))

    async def _distributed(self, method: Method, latency_ms: float) -> BenchRow:
        settings, options = self._settings, self._settings.options(method, self._horizon)
        record = replace(self._blank(method), transport=settings.transport, latency_ms=latency_ms)
        is_plain = not (options.contingencies or self._horizon or settings.changes_the_problem)
        if (paper := published().get(self._name)) and paper.areas == record.areas and is_plain:
            record.paper_rounds = paper.angle_rounds if method == "angle" else paper.rounds
            record.paper_gap = None if method == "angle" else paper.gap

        def count(progress: Progress) -> None:
            field = "sensitivity_rounds" if progress.stage == "sensitivity" else "rounds"
            setattr(record, field, progress.round)

        async with hosted(self._parts, settings.dc_model, settings.transport) as areas:
            links = [ObservedLink(area.link, latency_ms) for area in areas]
            try:
                async with asyncio.timeout(settings.time_limit):
                    outcome = await coordinate(
                        links, options, run_id="bench", on_progress=count, patience_s=2 * settings.time_limit
                    )
            except TimeoutError:
                return replace(record, status="time_cap", total_seconds=settings.time_limit)
            except TielineError as error:
                return replace(record, note=str(error))
            record.peak_mb, record.wire_bytes = peak_mb(), sum(area.link.wire_bytes for area in areas)
            record.area_peak_mb = max((peak_mb(area.pid) for area in areas if area.pid), default=None)
            record.revealed = sum(len(link.revealed) for link in links) if options.contingencies else None
            private = [await area.result("bench") for area in areas]
        if settings.transport == "memory" and is_plain:
            record.wire_bytes = await self._count_bytes(options)
        return self._filled(record, self._case, merged_result(self._case, outcome, private), self._reference)

    async def _count_bytes(self, options: RunOptions) -> int:
        """In a second run, so that serialising does not count towards the first one's time."""
        async with hosted(self._parts, self._settings.dc_model, "memory") as areas:
            links = [ObservedLink(area.link, count_bytes=True) for area in areas]
            return (await coordinate(links, options, run_id="bench", patience_s=86_400)).wire_bytes

    async def _after_load_change(self) -> list[BenchRow]:
        """`admm` on the case with each load moved at random: warm from the original's answer, then cold."""
        bus = self._case.bus.copy()
        bus[:, col.PD] *= 1 + np.random.default_rng(0).uniform(-LOAD_CHANGE, LOAD_CHANGE, len(bus))
        moved = replace(self._case, bus=bus)
        options = self._settings.options()
        dc_model = self._settings.dc_model
        reference, cache, records = solve_centrally(moved, dc_model, options.formulation), Cache(), []
        async with hosted(self._parts, dc_model, "memory") as areas:
            links = [area.link for area in areas]
            await coordinate(links, options, run_id="before", cache=cache)
            for link, part in zip(links, split_case(moved), strict=True):
                assert isinstance(link, DirectLink)
                link.participant.replace_case(part)
            for label, kept in (("moved-warm", cache), ("moved-cold", None)):
                record = replace(self._blank(label), transport="memory")
                outcome = await coordinate(links, options, run_id=label, cache=kept)
                private = [await area.result(label) for area in areas]
                records.append(self._filled(record, moved, merged_result(moved, outcome, private), reference))
        return records

    def _filled(self, record: BenchRow, case: Case, result: Result, reference: Result | None) -> BenchRow:
        seconds = result.seconds
        record.status = "round_cap" if result.status == "not_converged" else result.status
        record.rounds, record.sensitivity_rounds = result.rounds, result.sensitivity_rounds
        record.sensitivity_seconds, record.opf_seconds = seconds.sensitivity, seconds.opf
        record.total_seconds, record.objective = seconds.total, result.objective
        record.cost_gap = _gap(result.objective, reference)
        if self._periods and record.peak_mb:
            record.added_mb = record.peak_mb - self._start_mb
        if not result.buses:
            return record
        dispatches = list(audit.each_period(self._periods, result)) if self._periods else [(case, result)]
        record.violation_mw = max(audit.violation_mw(*each) for each in dispatches)
        if periods := self._periods:
            record.violation_mw = max(record.violation_mw, audit.beyond_equipment(case, periods, result))
            record.binding_ramps = int((audit.spare_ramp_mw(case, periods, result) < audit.BINDING_MW).sum())
        if self._settings.reserves:
            record.violation_mw = max(record.violation_mw, *(audit.beyond_reserves(*e) for e in dispatches))
        if result.security:
            record.contingencies = result.security.contingencies
            record.overload_mw = max(each.security.overload_mw for _, each in dispatches if each.security)
            record.unreported_mw = max(audit.unreported_mw(*each) for each in dispatches)
        if reference is not None and reference.buses:
            record.price_error = float(np.abs(_prices(result) - _prices(reference)).max())
        return record


def _gap(objective: float | None, reference: Result | None) -> float | None:
    if objective is None or reference is None or not reference.objective:
        return None
    return abs(objective / reference.objective - 1)


def _prices(result: Result) -> Floats:
    tables = [period.buses for period in result.periods] or [result.buses]
    return np.array([bus.price or 0.0 for buses in tables for bus in buses])
