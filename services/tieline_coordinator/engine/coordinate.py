"""One run, as named steps."""

import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from tieline_coordinator.engine.border.agreement import agreed_ties
from tieline_coordinator.engine.border.consistency import Consistency, Sensitivities
from tieline_coordinator.engine.border.layout import Border
from tieline_coordinator.engine.cache import Cache, Learned, fingerprint_of, packed, unpacked
from tieline_coordinator.engine.methods.interface import Problem, total_of
from tieline_coordinator.engine.stages import sensitivity
from tieline_coordinator.engine.stages.optimise import TOLERANCE_MW, OpfStage, Verdict
from tieline_coordinator.engine.summary import assemble, wording
from tieline_coordinator.engine.summary.settlement import settle, tie_results
from tieline_coordinator.links.channel import Keep
from tieline_coordinator.links.journal import Journal, Recorder
from tieline_coordinator.links.link import AreaLink
from tieline_coordinator.links.roundtable import Roundtable
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Audit, Outcome, Progress, Seconds
from tieline_shared.errors import RunFailed
from tieline_shared.linear import SingularNetwork
from tieline_shared.wire import Close, Done, Open, Opened
from tieline_shared.wire.problem import Setup


async def coordinate(
    links: Sequence[AreaLink],
    options: RunOptions,
    *,
    run_id: str,
    memory: Cache | None = None,
    journal: Journal | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    patience_s: float = 60.0,
    on_waiting: Callable[[str, bool], None] | None = None,
) -> Outcome:
    """Runs to an outcome, or raises `RunFailed`. Called again with the same journal, it resumes."""
    if not links:
        raise RunFailed("no area has joined this coordinator yet")
    recorder = Recorder(journal) if journal is not None else None
    table = Roundtable(links, run_id, recorder, patience_s, on_waiting)
    try:
        return await _Run(links, table, options, memory or Cache(), recorder, on_progress).execute()
    except BaseException as error:
        await table.abandon()
        if isinstance(error, SingularNetwork | np.linalg.LinAlgError):
            raise RunFailed(f"the areas' answers give no unique solution ({error})") from None
        raise


class _Run:
    def __init__(
        self,
        links: Sequence[AreaLink],
        table: Roundtable,
        options: RunOptions,
        memory: Cache,
        recorder: Recorder | None,
        on_progress: Callable[[Progress], None] | None,
    ) -> None:
        self._links, self._table, self._options = links, table, options
        self._memory, self._recorder = memory, recorder
        self._report = on_progress or (lambda _progress: None)
        self._sensitivity: Literal["admm", "direct", "reused", "none"] = "reused"

    async def execute(self) -> Outcome:
        table, options = self._table, self._options
        bytes_before, began = self._wire_bytes(), time.perf_counter()
        opened = await self._open()
        border = Border(opened, agreed_ties([area.profile for area in opened], options.open_ties))
        fingerprint, agreed = fingerprint_of(opened, border), time.perf_counter()

        learned = self._recall(fingerprint) or Learned(await self._find_sensitivities(border))
        self._memory.put(fingerprint, learned)
        sensitivity_rounds, reduced = table.exchanges - 1, time.perf_counter()

        warm = learned.warm if options.warm_start and options.method == "admm" else None
        stage = OpfStage(self._problem(opened, border, learned.sensitivities), options, self._report)
        verdict = await stage.run(warm)
        learned.warm, rounds, solved = verdict.warm or learned.warm, stage.rounds, time.perf_counter()

        await table.exchange([Close(status=verdict.status)] * len(opened), Done, Keep.NEVER)
        return Outcome(
            **self._findings(border, verdict, rounds, stage.tolerance_mw),
            method=options.method,
            dc_model=border.profiles[0].dc_model,
            sensitivity=self._sensitivity,
            warm_start=warm is not None,
            rounds=rounds,
            sensitivity_rounds=sensitivity_rounds,
            seconds=Seconds(
                sensitivity=reduced - agreed, opf=solved - reduced, total=time.perf_counter() - began
            ),
            wire_bytes=self._wire_bytes() - bytes_before,
        )

    async def _open(self) -> list[Opened]:
        request = Open(method=self._options.method, dc_model=self._options.dc_model)
        opened = await self._table.exchange([request] * len(self._links), Opened, Keep.NEVER)
        order = sorted(range(len(opened)), key=lambda i: opened[i].profile.area)
        self._table.reorder(order)
        return [opened[i] for i in order]

    def _recall(self, fingerprint: str) -> Learned | None:
        label = f"memory {fingerprint}".encode()
        if self._recorder and (record := self._recorder.recall(label)) is not None:
            return unpacked(record, len(self._links))
        learned = self._memory.get(fingerprint)
        if self._recorder:
            self._recorder.note(label, packed(learned))
        return learned

    async def _find_sensitivities(self, border: Border) -> Sensitivities:
        def report(error: float) -> None:
            self._report(Progress(stage="sensitivity", round=self._table.exchanges - 1, mismatch=error))

        if not border.size:
            self._sensitivity = "none"
            return Sensitivities(np.zeros((0, 0)), [np.zeros((0, 0))] * len(border.areas))
        wanted = self._options.sensitivity
        # `angle` needs sensitivities only for its audit.
        self._sensitivity = sensitivity.choose(
            "direct" if (wanted, self._options.method) == ("auto", "angle") else wanted, border
        )
        if self._sensitivity == "admm":
            return await sensitivity.by_admm(self._table, border, report)
        found = await sensitivity.by_direct(self._table, border)
        report(0.0)
        return found

    def _problem(self, opened: Sequence[Opened], border: Border, found: Sensitivities) -> Problem:
        options = self._options
        setups = [
            Setup(
                open_ties=area.open_ties,
                exterior=exterior,
                islands=border.islands[area.far].tolist(),
                shed_cost=options.shed_cost,
                diagnose=False,
            )
            for area, exterior in zip(border.areas, found.exteriors, strict=True)
        ]
        prices = [area.price_scale for area in opened if area.price_scale] or [options.shed_cost or 1.0]
        powers = [area.power_scale for area in opened if area.power_scale] or [border.profiles[0].base_mva]
        return Problem(
            self._table,
            border,
            Consistency(border, found.maps),
            setups,
            price_scale=float(np.mean(prices)),
            power_scale=float(np.median(powers)),
            tolerance_mw=options.tolerance_mw or TOLERANCE_MW[options.method],
        )

    def _findings(
        self, border: Border, verdict: Verdict, rounds: int, tolerance: float | None
    ) -> dict[str, Any]:
        audited = None if verdict.status == "infeasible" else verdict.audited
        areas, ties = (
            assemble.area_summaries(border, audited),
            tie_results(border.ties, audited.ties if audited else {}),
        )
        audit = audited and Audit(
            imbalance_mw=audited.imbalance, overload_mw=audited.overload, tolerance_mw=tolerance
        )
        cause = None
        if verdict.status == "infeasible":
            cause = assemble.infeasibility(border, verdict.audited, bool(verdict.hopeless))
            hopeless = [border.profiles[i].name for i in verdict.hopeless]
            rough = verdict.standing is not None and verdict.standing.distance > 10
            message = wording.infeasible(cause, hopeless, rough)
        elif verdict.status == "optimal" and audit:
            message = wording.optimal(areas, audit)
        else:
            last = verdict.standing
            errors = (last.mismatch, last.price_error) if last else (None, None)
            message = wording.not_converged(self._options.method, rounds, *errors)
        return {
            "status": verdict.status,
            "message": message,
            "objective": total_of([area.cost for area in areas]),
            "audit": audit,
            "payments": settle(areas, ties),
            "areas": areas,
            "ties": ties,
            "congestion_rent": sum(tie.congestion_rent for tie in ties),
            "infeasibility": cause,
        }

    def _wire_bytes(self) -> int:
        return sum(link.wire_bytes for link in self._links)
