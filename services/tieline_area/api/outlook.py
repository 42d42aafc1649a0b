"""The area's own check of its sufficiency, for now and the coming periods."""

import asyncio
import time
from collections.abc import Sequence

import numpy as np

from tieline_area.api.service import AreaService
from tieline_area.model.members import SelfCheck, member_in
from tieline_area.schemas.operator import PeriodSufficiency, SufficiencyOutlook
from tieline_area.schemas.results import AreaResult
from tieline_area.solvers.sufficiency import check_sufficiency
from tieline_core import clock
from tieline_core.errors import InputError, SolverFailed
from tieline_core.phrases import counted
from tieline_core.times import Moment, spelled
from tieline_grid.case import Case
from tieline_grid.families.reserves import OWN_RESERVE
from tieline_grid.forecast import Times
from tieline_grid.periods.horizon import DEFAULT_MINUTES, periods_of, rows_from
from tieline_protocol.freshness import FRESH_S
from tieline_protocol.periods import Horizon, Rolling
from tieline_protocol.problem import Formulation
from tieline_service.errors import ApiError

MOST_PERIODS_CHECKED, MOST_BUS_PERIODS = 288, 12_000
MOST_WAIT_S, LOOK_EVERY_S = 5.0, 0.05
"""The check shares its processor with the rounds, so it is small, and lets a run finish first."""
NO_LOOK_AHEAD = "The schedule does not look ahead, so its runs and this check leave out the forecast."
ZONES_LEFT_OUT = "The reserve zones are left out, as the dispatch in force enforces none."


class Outlook:
    """Makes one check at a time, off the event loop. A page asks often, so the last answer is kept."""

    def __init__(self, service: AreaService) -> None:
        self._service, self._turn = service, asyncio.Lock()
        self._last: tuple[object, list[PeriodSufficiency]] | None = None

    async def check(self, start: str | None, count: int) -> SufficiencyOutlook:
        async with self._turn:
            return await asyncio.to_thread(self._check, start, count)

    def _check(self, start: str | None, count: int) -> SufficiencyOutlook:
        service, notices = self._service, list[str]()
        data, dispatch = service.participant.snapshot, service.dispatch()
        case, version = data.case, data.version
        horizon = self._horizon(case, dispatch, start, count, notices)
        if horizon and horizon.rolling:
            is_replay = horizon.rolling.step_minutes is None
            case = service.present.at_start(
                case, horizon, None if is_replay else service.measured.usable(data)
            )
        times: Sequence[Moment | None] = [None]
        cases, minutes = [case], None
        try:
            if horizon:
                timetable, by_period = periods_of(case, horizon)
                times, minutes, cases = timetable.times, timetable.minutes, list(by_period)
                horizon = horizon.model_copy(update={"count": len(times)})
        except InputError as error:
            horizon = None
            notices.append(f"The data is checked without the forecast, since {error.problems[0].cause}.")
        # The area is not told the schedule's options, but its dispatch shows them.
        with_zones = dispatch is None or any(zone.name != OWN_RESERVE for zone in dispatch.reserve_zones)
        with_losses = dispatch is not None and dispatch.loss_mw is not None
        formulation = Formulation(periods=horizon, reserves=with_zones, losses=with_losses or None)
        key = version, formulation, case.gen.tobytes(), case.storage.tobytes()
        if self._last is None or self._last[0] != key:
            waited = clock.Stopwatch()
            while service.participant.open_runs and waited.seconds() < MOST_WAIT_S:
                time.sleep(LOOK_EVERY_S)
            try:
                checks = check_sufficiency(case, service.kit.settings.dc_model, formulation)
            except (InputError, SolverFailed) as error:
                raise ApiError(409, f"The check has no answer: {error}.", code="no_result") from None
            self._last = key, [_row(*each, formulation) for each in zip(times, cases, checks, strict=True)]
        notices += [ZONES_LEFT_OUT] * bool(case.reserve_zones and not with_zones)
        return SufficiencyOutlook(
            data_version=version, period_minutes=minutes, periods=self._last[1], notices=notices
        )

    def _horizon(
        self, case: Case, dispatch: AreaResult | None, start: str | None, count: int, notices: list[str]
    ) -> Horizon | None:
        """As the schedule's run would have it. None stands for the data without a forecast."""
        pace = self._service.heard.standing.pace
        if start is None and case.forecast is not None and count and pace and not pace.looks_ahead:
            notices.append(NO_LOOK_AHEAD)
            return None
        if not count or (case.forecast is None and start is None):
            return None
        if case.forecast is None:
            raise ApiError(422, "start: the area has no forecast")
        if count > (most := max(MOST_BUS_PERIODS // len(case.bus), 1)):
            notices.append(f"An area of this size is checked for at most {counted(count := most, 'period')}.")
        if start is None and pace and (horizon := self._scheduled(dispatch, count)):
            return horizon
        times = case.forecast.times
        first = _row_of_now(times) if start is None else rows_from(times, start, None).start
        return Horizon(count=min(count, len(times) - first), start=times.moment(first))

    def _scheduled(self, dispatch: AreaResult | None, count: int) -> Horizon | None:
        standing, now = self._service.heard.standing, clock.now()
        assert standing.pace
        seconds, after = standing.pace.every_seconds, dispatch and dispatch.run_id
        minutes = dispatch.period_minutes if dispatch else None
        if standing.pace.replays:
            if not (played := after and self._service.results.period(after, 1)):
                return None
            rolling = Rolling(skip=1, after=after, ramps=True)
            return Horizon(count=count, minutes=minutes, start=played.time, rolling=rolling)
        is_recent = standing.in_force is not None and now - standing.in_force.since <= max(
            FRESH_S, 2 * seconds
        )
        rolling = Rolling(step_minutes=seconds / 60, after=after, ramps=is_recent)
        start = spelled(clock.as_time(now - now % seconds))
        return Horizon(count=count, minutes=minutes or seconds / 60, start=start, rolling=rolling)


def _row_of_now(times: Times) -> int:
    """The first, unless the forecast has dates and covers this moment."""
    now, step = clock.now(), times.step or 60 * DEFAULT_MINUTES
    covers = times.clock in ("local", "offset") and times.ticks[0] <= now < times.ticks[-1] + step
    return int(np.searchsorted(times.ticks, now, side="right")) - 1 if covers else 0


def _row(when: Moment | None, case: Case, check: SelfCheck, formulation: Formulation) -> PeriodSufficiency:
    member = member_in(case, formulation, None, {})
    return PeriodSufficiency(
        time=when,
        load_mw=check.load_mw,
        contracted_mw=member.contracted_mw,
        reserve_mw=max((share.need_mw for share in member.shares.values()), default=0.0),
        headroom_mw=check.headroom_mw,
        shortfall_mw=check.shortfall_mw,
        surplus_mw=check.surplus_mw,
        sufficient=not (check.shortfall_mw or check.surplus_mw),
    )
