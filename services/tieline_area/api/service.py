"""One running area: its participant, and what it keeps on disk."""

import hashlib
import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from tieline_area.api import notices, terms_notices
from tieline_area.api.changes import by_number, changed_case
from tieline_area.api.data_view import area_data, forecast_summary, measured_data, reserves_data, terms_data
from tieline_area.api.in_force import AreaDispatch, InForceView
from tieline_area.api.measured_state import MeasuredState
from tieline_area.api.measured_upload import uploaded_measurement
from tieline_area.api.plausibility import Plausibility
from tieline_area.api.present_state import PresentState
from tieline_area.api.terms import with_new_terms, with_new_zones
from tieline_area.schemas.operator import (
    AreaData,
    AreaInfo,
    Changed,
    Changes,
    MeasuredData,
    MeasuredUse,
    NewReserves,
    NewTerms,
    ReservesData,
    TermsData,
)
from tieline_area.schemas.results import AreaResult
from tieline_area.session.participant import Participant, Policy
from tieline_area.session.snapshot import Snapshot
from tieline_area.session.terms import stated_between_runs
from tieline_area.store.data_store import DataStore, ForecastStore, RestoreNotice
from tieline_area.store.disclosures import DisclosureLog
from tieline_area.store.following import FollowedCoordinator
from tieline_area.store.result_store import ResultStore, Retention
from tieline_area.store.schema import FILE_NAME
from tieline_area.store.standing_store import StandingStore
from tieline_core import clock
from tieline_core.stored import read_limited
from tieline_core.text import quoted
from tieline_grid.carrying import measurement_carried_over
from tieline_grid.case import Case
from tieline_grid.io.contingency_lists import opened_list, with_list_file
from tieline_grid.io.forecasts import opened_forecast, with_forecast_file
from tieline_grid.measurement import Measurement
from tieline_protocol import Open, Refusal, status
from tieline_protocol.capabilities import TERMS, THIS_RELEASE, Release
from tieline_protocol.freshness import failure_in_words
from tieline_protocol.older_releases import Release02
from tieline_protocol.terms import RESERVE_ZONE
from tieline_service.certificates import certificate_notices
from tieline_service.errors import ApiError
from tieline_service.kit import AREA_FILE, FORECAST_FILE, IDENTITY_FILE, AreaKit
from tieline_service.kit_settings import read_environment
from tieline_service.store.database import StoreDamaged

log = logging.getLogger(__name__)

POLICY_SETTINGS = {"dc_model", "allow_newton", "share_cost", "allow_screening"}
IN_UTC = (
    "The forecast's times have no zone, so the schedule reads them as UTC. If they are local, give them an "
    "offset, as in 2030-01-31T08:00-07:00."
)
WITHOUT_TERMS = (
    "The coordinator runs an earlier release. The area keeps its own limits and reserve, but its contracts "
    "are billed like any other trade, and it gets no assistance."
)
EMPTY_LIST = (
    "The list is empty, so this area guards against no outage of its own. DELETE restores the default."
)


class AreaService:
    """One utility's site: its data and results, its part in runs, and what the coordinator has told it."""

    def __init__(self, kit: AreaKit, state: Path, of_study: Measurement | None = None) -> None:
        """A study hands over the area's part of its measurement, which holds for any time."""
        self.kit, settings, self._of_study = kit, kit.settings, of_study
        self.coordinator: Release | None = None
        """The release of the one that it follows, once that has called."""
        self.data = DataStore(kit.directory / AREA_FILE, state, kit.area)
        self.forecasts = ForecastStore(kit.directory / FORECAST_FILE, state)
        self.results = ResultStore(state / FILE_NAME, settings.results_kept, read_environment(Retention))
        try:
            self._take_up(state)
        except BaseException:
            self.results.close()
            raise

    def _take_up(self, state: Path) -> None:
        kit, settings = self.kit, self.kit.settings
        self.heard, self.present = StandingStore(self.results, kit.area), PresentState(self.results)
        self.in_force = InForceView(self.results, self.heard)
        self.following = FollowedCoordinator(self.results.database)
        self.restored = RestoreNotice(self.results, state)
        self.disclosures = DisclosureLog(
            state / "disclosures", settings.audit_megabytes << 20, settings.audit_payloads
        )
        policy = Policy(**settings.model_dump(include=POLICY_SETTINGS))
        # Derived from the kit, so that a restarted area is recognised even if its state was lost.
        secret = hashlib.sha256(b"data versions" + read_limited(kit.directory / IDENTITY_FILE)).digest()
        case, _ = _as_enrolled(self.data.load(), kit.name)
        forecast = self.forecasts.load(case, self.data.kit_case)
        self.participant = Participant(
            replace(case, forecast=forecast),
            policy,
            secret=secret,
            on_open=self.present.note_opening,
            on_result=self._keep,
            at_present=self._at_present,
        )
        self.measured = MeasuredState(state, settings, self.heard, self.participant.snapshot)
        self._misfits = self._misfits_of(self.participant.case)
        self._lock = threading.Lock()

    def close(self) -> None:
        self.disclosures.close()
        self.results.close()

    def storage_fault(self) -> str | None:
        failure = self.disclosures.failure
        unlogged = failure and f"This site cannot store its audit log: {failure}."
        return self.results.database.fault() or unlogged

    def answer(self, heartbeat: status.Heartbeat) -> status.HeartbeatReply:
        heard, offset = self.heard, round(clock.now() - heartbeat.time)
        answer = self._answer_call(heartbeat)
        if answer != "followed":
            return status.HeartbeatReply(answer=answer, clock_offset=offset)
        heard.clock_offset = offset
        self.results.clocks_agree = heard.clock_fault() is None
        if heartbeat.last_dispatch:
            self.restored.expect_result(heartbeat.last_dispatch)
        bookings, booked_to = heard.bookings_after(heartbeat.after, with_savings=self.kit.settings.share_cost)
        return status.HeartbeatReply(
            answer=answer,
            clock_offset=offset,
            last_run=heard.standing.last_run,
            has_schedule=heard.standing.pace is not None,
            refuses_another=self.following.refuses_one,
            bookings=bookings,
            booked_to=booked_to,
            data_confirmed=self.restored.text is None,
        )

    def admit(self, instance: str | None) -> None:
        """Raises the refusal for a coordinator that the area does not follow."""
        _check_followed(self.following.answer_to_request(instance or status.EARLIER_RELEASE))

    def admitted(self, update: status.StatusUpdate, instance: str | None) -> status.StatusUpdate:
        """The same for a status update, which it returns in this release's form."""
        if instance:
            self.admit(instance)
            return update
        _check_followed(self._answer_call(Release02.heartbeat_from_coordinator(update.standing)))
        return Release02.update_from_coordinator(update, self.heard.standing.in_force)

    def _answer_call(self, heartbeat: status.Heartbeat) -> status.Answer:
        answer = self.following.answer_to_call(heartbeat, self.heard.standing.last_run)
        self.coordinator = heartbeat.release if answer == "followed" else self.coordinator
        return answer

    def hear(self, update: status.StatusUpdate) -> status.Receipt:
        self.heard.take(update)
        self.participant.release(update.verdicts)
        if update.standing.in_force:
            self.following.note_dispatch(update.standing.in_force.number)
        profile, labels, interfaces = self.participant.account_of_ties()
        awaited = [*self.participant.open_runs, *self.results.unconfirmed()]
        return status.Receipt(
            profile=profile,
            labels=labels,
            interfaces=interfaces,
            data_version=self.participant.data_version,
            booked_to=self.heard.booked_to,
            unconfirmed=list(dict.fromkeys(awaited))[: status.MOST_UNCONFIRMED],
            can_store=self.results.database.fault() is None,
            terms=stated_between_runs(self.participant.case) if self._coordinator_has(TERMS) else None,
        )

    def dispatch(self, *, with_periods: bool = False) -> AreaDispatch | None:
        return self.in_force.dispatch(self.participant.data_version, with_periods=with_periods)

    def info(self) -> AreaInfo:
        profile, standing = self.participant.profile(), self.heard.standing
        agreed, found = {tie.own_id: tie.id for tie in standing.ties}, self.measured.appraisal()
        return AreaInfo(
            area=profile.area,
            name=profile.name,
            **dict(THIS_RELEASE),
            coordinator=self.coordinator,
            data_version=self.participant.data_version,
            changed_at=self.data.changed_at,
            open_runs=len(self.participant.open_runs),
            ties=[agreed.get(tie.id, tie.id) for tie in profile.ties],
            settings=self.kit.settings,
            forecast=forecast_summary(self.participant.case),
            measured=found and MeasuredUse(time=clock.as_time(found.timed.time), used=not found.why_not),
            notices=[
                *filter(None, [self.storage_fault(), self.restored.text, self.heard.clock_fault()]),
                *self.following.notices(),
                *_group_notices(standing, self.participant.case),
                *certificate_notices(self.kit.directory),
                *self.data.notices(),
                *self.forecasts.notices(),
                *self.measured.notices(),
                *self._misfits,
                *terms_notices.about_parties(self.participant.case, standing.names),
            ],
            every_seconds=standing.pace and standing.pace.every_seconds,
            replays=standing.pace is not None and standing.pace.replays,
            setback=standing.setback and failure_in_words(standing.setback),
            data_confirmed=self.restored.text is None,
            refuses_a_coordinator=self.following.refuses_one,
        )

    def present_case(self) -> tuple[Case, str]:
        """With its version."""
        with self._lock:
            return self._as_agreed(), self.participant.data_version

    def present_data(self) -> AreaData:
        with self._lock:
            case, data = self._as_agreed(), self.participant.snapshot
        return area_data(self.present.at_start(case, None, self.measured.usable(data)), data.version)

    def present_list(self) -> tuple[Case, str, list[str]]:
        """The case, its version and its contingencies' ids, all of one moment."""
        with self._lock:
            return self._as_agreed(), self.participant.data_version, self.participant.contingency_ids()

    def change(self, changes: Changes) -> Changed:
        with self._editing(changes.data_version) as present:
            changes = by_number(self._as_agreed(), changes)
            case = changed_case(present, changes)
            told = [*notices.about_ratings(case, changes), *notices.about_overridden(present, case)]
            return self._adopt(case, self.data.save, told, changes)

    def replace_list(self, raw: bytes, data_version: str | None) -> Changed:
        file = opened_list(raw, "the uploaded list")
        with self._editing(data_version, file.json):
            case = with_list_file(replace(self._as_agreed(), warnings=()), file)
            return self._adopt(case, self.data.save, [] if case.contingencies else [EMPTY_LIST])

    def use_default_list(self, data_version: str | None) -> Changed:
        with self._editing(data_version) as present:
            if present.contingencies is None:
                return Changed(data_version=self.participant.data_version, notices=[])
            return self._adopt(replace(present, warnings=(), contingencies=None), self.data.save)

    def replace_forecast(self, raw: bytes, data_version: str | None) -> Changed:
        file = opened_forecast(raw, "the uploaded forecast")
        with self._editing(data_version, file.json) as present:
            case = with_forecast_file(replace(present, warnings=()), file)
            told = terms_notices.about_columns(case, partial(terms_notices.is_stated, case))
            return self._adopt(case, self.forecasts.save, list(told))

    def delete_forecast(self, data_version: str | None) -> Changed:
        with self._editing(data_version) as present:
            return self._adopt(replace(present, warnings=(), forecast=None), self.forecasts.save)

    def measurement(self) -> MeasuredData:
        if (found := self.measured.appraisal()) is None:
            return MeasuredData(why_not=self.measured.why_lost)
        return measured_data(self._as_agreed(found.case), found)

    def replace_measurement(self, raw: bytes, time: str | None) -> MeasuredData:
        """The file is read without the lock, so that a feed never keeps the operator's edits waiting."""
        case = self.participant.case
        measured, seconds = uploaded_measurement(self._as_agreed(case), raw, time)
        with self._editing() as present:
            measured = measurement_carried_over(measured, case, present)
            self.measured.take(measured, seconds, self.present.stamp_measurement(), self.participant.snapshot)
            return self.measurement()

    def delete_measurement(self) -> MeasuredData:
        with self._editing():
            self.measured.delete()
            return self.measurement()

    def terms(self) -> TermsData:
        case, version = self.present_case()
        told = [*self._about_terms(case), *self._findings_on("contract", RESERVE_ZONE)]
        return terms_data(case, version, told)

    def replace_terms(self, terms: NewTerms, data_version: str | None) -> TermsData:
        """The answer has no findings, which are of the terms before."""
        with self._editing(data_version, dict(terms)) as present:
            case = with_new_terms(replace(present, warnings=()), terms)
            return terms_data(case, self._adopt(case, self.data.save).data_version, self._about_terms(case))

    def reserves(self) -> ReservesData:
        case, version = self.present_case()
        return reserves_data(case, version, [*_about_zones(case), *self._findings_on(RESERVE_ZONE)])

    def replace_reserves(self, reserves: NewReserves, data_version: str | None) -> ReservesData:
        with self._editing(data_version, dict(reserves)) as present:
            case, told = with_new_zones(replace(present, warnings=()), reserves.zones), list[str]()
            store = self.data.save
            if present.forecast and any(each.kind == "reserve" for each in present.forecast.series):
                (case, told), store = notices.with_present_forecast(present, case), self._save_with_forecast
            changed = self._adopt(case, store, [*told, *_about_zones(case)])
            return reserves_data(case, changed.data_version, changed.notices)

    def replace_file(self, raw: bytes) -> Changed:
        with self._editing() as present:
            case, about_name = _as_enrolled(self.data.parse(raw, "the uploaded file", present), self.kit.name)
            case, about_list = notices.with_present_list(present, case)
            case, about_terms = terms_notices.with_present_terms(present, case)
            case, about_forecast = notices.with_present_forecast(present, case)
            told = [*about_name, *notices.about_renumbering(present, case), *about_list, *about_forecast]
            return self._adopt(case, self._save_with_forecast, [*told, *about_terms])

    def reset(self) -> Changed:
        def store(case: Case) -> None:
            self.data.forget_changes(case, digest)
            self.forecasts.forget_changes()

        with self._editing() as present:
            case, digest = self.data.read_kit()
            case, _ = _as_enrolled(self.forecasts.with_kit_forecast(case), self.kit.name)
            told = [*notices.about_renumbering(present, case), *notices.about_list(present, case)]
            told += terms_notices.about_replaced(present, case, "the kit's")
            if present.forecast is not None and case.forecast is None:
                told.append("The forecast is discarded, and the kit has none.")
            changed = self._adopt(case, store, told)
            self.present.forget()
            return changed

    def _at_present(self, data: Snapshot, opening: Open) -> Snapshot:
        taken, case, horizon = self.measured.for_run(data, opening), data.case, opening.periods
        if horizon:
            case = self.present.applied_to(case, horizon, taken.timed if taken.sets_outputs else None)
        if measured := taken.timed.measurement if taken.timed else self._of_study:
            case = replace(case, measured=measured)
        if case is not data.case or taken.warning:
            data = data.variant(case)
            data.warnings = [taken.warning] if taken.warning else []
        return data

    def _as_agreed(self, case: Case | None = None) -> Case:
        """By default the present data, whose ties can also be found by their ids at the coordinator."""
        agreed = {tie.id: tie.own_id for tie in self.heard.standing.ties if tie.id != tie.own_id}
        return replace(case or self.participant.case, agreed_ids=agreed)

    @contextmanager
    def _editing(self, data_version: str | None = None, uploaded_json: object = None) -> Iterator[Case]:
        """Locks the present data, which must be the version that the request or its upload names."""
        in_upload = uploaded_json.get("data_version") if isinstance(uploaded_json, dict) else None
        with self._lock:
            if any(each not in (None, self.participant.data_version) for each in (data_version, in_upload)):
                raise ApiError(409, "The data has changed since that version. Read it again.")
            yield self.participant.case

    def _adopt(
        self,
        case: Case,
        store: Callable[[Case], None],
        told: Sequence[str] = (),
        changes: Changes | None = None,
    ) -> Changed:
        previous, ties = self.participant.case, self.participant.profile().ties
        self.participant.replace_case(case)
        try:
            store(case)
        except OSError as error:
            self.participant.replace_case(previous)
            log.exception("a change could not be stored")
            cause = f"Nothing was changed, as it could not be stored: {error.strerror}."
            raise ApiError(503, cause) from None
        self.present.note_change(previous, case, changes)
        self.measured.follow(self.participant.snapshot, rows_stay=changes is not None)
        log.info("data changed", extra={"data_version": self.participant.data_version})
        self._misfits = self._misfits_of(case)
        about_ties = notices.about_ties(ties, self.participant.profile().ties, case)
        told = [*case.warnings, *told, *self._misfits, *about_ties, *notices.about_interfaces(previous, case)]
        told += terms_notices.about_parties(case, self.heard.standing.names)
        return Changed(data_version=self.participant.data_version, notices=list(dict.fromkeys(told)))

    def _save_with_forecast(self, case: Case) -> None:
        if case.forecast is not None:
            self.forecasts.save(case)
        self.data.save(case)

    def _misfits_of(self, case: Case) -> list[str]:
        """The notices that stand for as long as the data does."""
        return [
            *Plausibility(case, self.data.kit_case).notices(),
            *terms_notices.about_amounts(case, of_zones=False),
            *terms_notices.about_amounts(case, of_zones=True),
            *notices.about_misfits(case),
        ]

    def _about_terms(self, case: Case) -> list[str]:
        return [
            *terms_notices.about_parties(case, self.heard.standing.names),
            *terms_notices.about_amounts(case, of_zones=False),
            *terms_notices.about_columns(case, lambda each: each.is_term),
            *[WITHOUT_TERMS] * bool(case.terms and self.coordinator and not self._coordinator_has(TERMS)),
        ]

    def _coordinator_has(self, capability: str) -> bool:
        return self.coordinator is not None and capability in self.coordinator.capabilities

    def _findings_on(self, *subjects: str) -> list[str]:
        """A finding has no kind, since older areas would refuse the field."""
        said = (each.message for each in self.heard.standing.findings if each.tie is None)
        return [message for message in said if any(subject in message for subject in subjects)]

    def _keep(self, result: AreaResult) -> None:
        try:
            self.results.add(result, self.present.seen_by(result.run_id))
        except (sqlite3.Error, StoreDamaged) as error:
            log.error("a result could not be stored", extra={"run_id": result.run_id, "cause": str(error)})
            # A study is sound whatever the state of this disk.
            if result.kind != "study":
                raise Refusal("area_fault", "it cannot store its result") from None


def _check_followed(answer: status.Answer) -> None:
    if answer == "refused":
        raise Refusal("method_refused", "it follows another coordinator with the same kit")
    if answer == "undecided":
        raise Refusal("busy", "it is waiting to see if the coordinator that it followed is gone")


def _about_zones(case: Case) -> list[str]:
    by_column = terms_notices.about_columns(case, lambda each: each.kind == "reserve")
    return [*terms_notices.about_amounts(case, of_zones=True), *by_column]


def _group_notices(standing: status.GroupStatus, case: Case) -> Iterator[str]:
    if standing.setback:
        yield failure_in_words(standing.setback)
    if (in_force := standing.in_force) and in_force.held:
        yield f"This area took no part in run {in_force.number}: {in_force.held.removesuffix('.')}."
    yield from (finding.message for finding in standing.findings)
    is_rolling = standing.pace and standing.pace.looks_ahead and not standing.pace.replays
    if is_rolling and case.forecast and case.forecast.times.clock in ("day", "local"):
        yield IN_UTC


def _as_enrolled(case: Case, name: str) -> tuple[Case, list[str]]:
    """A file cannot rename the area, or it could pass for a neighbour."""
    area = case.own_area or 0
    if case.area_name(area) == name:
        return case, []
    renamed = replace(case, area_names={**case.area_names, area: name})
    if area not in case.area_names:
        return renamed, []
    called = quoted(case.area_names[area])
    return renamed, [f"The file calls this area {called}. Its enrolled name holds: {name}."]
