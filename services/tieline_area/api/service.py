"""One running area: its participant, and what it keeps on disk."""

import hashlib
import logging
import sqlite3
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from tieline_area.api.changes import changed_case, tie_notices
from tieline_area.api.data_view import area_data, forecast_summary
from tieline_area.api.forecast_notices import misfit_notices, overridden_notices, with_present_forecast
from tieline_area.api.security_notices import (
    interface_notices,
    list_notices,
    rating_notices,
    with_present_list,
)
from tieline_area.operator_models import AreaData, AreaInfo, Changed, Changes
from tieline_area.results import AreaResult
from tieline_area.rounds.participant import Participant, Policy
from tieline_area.storage.data_store import DataStore
from tieline_area.storage.disclosures import DisclosureLog
from tieline_area.storage.forecast_store import ForecastStore
from tieline_area.storage.result_store import ResultStore
from tieline_shared import VERSION
from tieline_shared.grid.case import Case
from tieline_shared.grid.outage_lists.files import opened_list, with_list_file
from tieline_shared.grid.periods.sources import opened_forecast, with_forecast_file
from tieline_shared.kit import AREA_FILE, FORECAST_FILE, IDENTITY_FILE, AreaKit
from tieline_shared.service.errors import ApiError
from tieline_shared.stored import read_limited

log = logging.getLogger(__name__)

EMPTY_LIST = (
    "The list is empty, so this area guards against no outage of its own. DELETE restores the default."
)


class AreaService:
    def __init__(self, kit: AreaKit, state: Path) -> None:
        self.kit, settings = kit, kit.settings
        self.data = DataStore(kit.directory / AREA_FILE, state, kit.area)
        self.forecasts = ForecastStore(kit.directory / FORECAST_FILE, state)
        self.results = ResultStore(state / "results.sqlite", settings.results_kept)
        self.disclosures = DisclosureLog(
            state / "disclosures", settings.audit_megabytes << 20, settings.audit_payloads
        )
        policy = Policy(
            dc_model=settings.dc_model,
            allow_newton=settings.allow_newton,
            share_cost=settings.share_cost,
            allow_screening=settings.allow_screening,
        )
        # Derived from the kit, so that a restarted area is recognised even if its state was lost.
        secret = hashlib.sha256(b"data versions" + read_limited(kit.directory / IDENTITY_FILE)).digest()
        case = self.data.load()
        forecast = self.forecasts.load(
            case, lambda: self.data.read_kit()[0] if self.data.changed_at else case
        )
        self.participant = Participant(
            replace(case, forecast=forecast), policy, secret=secret, on_result=self._keep
        )
        self._misfits = misfit_notices(self.participant.case)
        self._editing = threading.Lock()

    def info(self) -> AreaInfo:
        profile = self.participant.profile()
        return AreaInfo(
            area=profile.area,
            name=profile.name,
            version=VERSION,
            data_version=self.participant.data_version,
            changed_at=self.data.changed_at,
            open_runs=self.participant.open_runs,
            ties=[tie.id for tie in profile.ties],
            settings=self.kit.settings,
            forecast=forecast_summary(self.participant.case),
            notices=[*self.data.notices(), *self.forecasts.notices(), *self._misfits],
        )

    def present_case(self) -> tuple[Case, str]:
        """With its version."""
        with self._editing:
            return self.participant.case, self.participant.data_version

    def present_data(self) -> AreaData:
        return area_data(*self.present_case())

    def present_list(self) -> tuple[Case, str, list[str]]:
        """The case, its version and its contingencies' ids, all of one moment."""
        with self._editing:
            return self.participant.case, self.participant.data_version, self.participant.contingency_ids()

    def change(self, changes: Changes) -> Changed:
        with self._editing:
            self._check_version(changes.data_version)
            case = changed_case(self.participant.case, changes)
            notices = [*rating_notices(case, changes), *overridden_notices(self.participant.case, case)]
            return self._adopt(case, lambda: self.data.save(case), notices)

    def replace_list(self, raw: bytes, data_version: str | None) -> Changed:
        file = opened_list(raw, "the uploaded list")
        with self._editing:
            self._check_version(data_version)
            self._check_version(file.json.get("data_version") if isinstance(file.json, dict) else None)
            case = with_list_file(replace(self.participant.case, warnings=()), file)
            notices = [] if case.contingencies else [EMPTY_LIST]
            return self._adopt(case, lambda: self.data.save(case), notices)

    def use_default_list(self, data_version: str | None) -> Changed:
        with self._editing:
            self._check_version(data_version)
            if self.participant.case.contingencies is None:
                return Changed(data_version=self.participant.data_version, notices=[])
            case = replace(self.participant.case, warnings=(), contingencies=None)
            return self._adopt(case, lambda: self.data.save(case))

    def replace_forecast(self, raw: bytes, data_version: str | None) -> Changed:
        file = opened_forecast(raw, "the uploaded forecast")
        with self._editing:
            self._check_version(data_version)
            self._check_version(file.json.get("data_version") if isinstance(file.json, dict) else None)
            case = with_forecast_file(replace(self.participant.case, warnings=()), file)
            return self._adopt(case, lambda: self.forecasts.save(case))

    def delete_forecast(self, data_version: str | None) -> Changed:
        with self._editing:
            self._check_version(data_version)
            case = replace(self.participant.case, warnings=(), forecast=None)
            return self._adopt(case, lambda: self.forecasts.save(case))

    def replace_file(self, raw: bytes) -> Changed:
        def store() -> None:
            if case.forecast is not None:
                self.forecasts.save(case)
            self.data.save(case)

        with self._editing:
            present = self.participant.case
            case, about_list = with_present_list(present, self.data.parse(raw, "the uploaded file"))
            case, about_forecast = with_present_forecast(present, case)
            return self._adopt(case, store, [*about_list, *about_forecast])

    def reset(self) -> Changed:
        def store() -> None:
            self.data.forget_changes(digest)
            self.forecasts.forget_changes()

        with self._editing:
            case, digest = self.data.read_kit()
            case = self.forecasts.with_kit_forecast(case)
            notices = list_notices(self.participant.case, case)
            if self.participant.case.forecast is not None and case.forecast is None:
                notices.append("The forecast is discarded, and the kit has none.")
            return self._adopt(case, store, notices)

    def _check_version(self, expected: object) -> None:
        if expected not in (None, self.participant.data_version):
            raise ApiError(409, "The data has changed since that version. Read it again.")

    def _adopt(self, case: Case, store: Callable[[], None], notices: Sequence[str] = ()) -> Changed:
        previous, ties = self.participant.case, self.participant.profile().ties
        self.participant.replace_case(case)
        try:
            store()
        except OSError as error:
            self.participant.replace_case(previous)
            log.exception("a change could not be stored")
            raise ApiError(
                503, f"Nothing was changed, as it could not be stored: {error.strerror}."
            ) from None
        log.info("data changed", extra={"data_version": self.participant.data_version})
        self._misfits = misfit_notices(case)
        notices = [
            *case.warnings,
            *notices,
            *self._misfits,
            *tie_notices(ties, self.participant.profile().ties, case),
            *interface_notices(previous, case),
        ]
        return Changed(data_version=self.participant.data_version, notices=notices)

    def _keep(self, result: AreaResult) -> None:
        try:
            self.results.add(result)
        except sqlite3.Error:
            # The neighbours' run is sound whatever the state of this disk.
            log.exception("a result could not be stored", extra={"run_id": result.run_id})
