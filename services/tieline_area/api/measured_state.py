"""The area's last measurement: whether it can be used, and what each run takes of it.

It lies beside the area's data and is no part of `data_version`, since a control room sends one every minute.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from tieline_area.network.corrections import Assessment, assess
from tieline_area.session.snapshot import Snapshot
from tieline_area.store.measured_store import MeasuredForRun, MeasuredStore, TimedMeasurement
from tieline_area.store.standing_store import StandingStore
from tieline_core import clock
from tieline_core.errors import InputError
from tieline_core.times import read_time
from tieline_grid.carrying import measurement_carried_over
from tieline_grid.case import Case
from tieline_grid.measurement import Measurement
from tieline_grid.network import build_network
from tieline_grid.periods import periods_of
from tieline_protocol import Open
from tieline_protocol.freshness import MOST_CLOCK_TOLERANCE_S
from tieline_protocol.periods import Horizon
from tieline_service.errors import ApiError
from tieline_service.kit import AreaSettings

log = logging.getLogger(__name__)

OTHER_DATA = "the area's data is not what it was when the service stopped"


class PlacedMeasurement(NamedTuple):
    """A measurement, and the case whose positions it has."""

    timed: TimedMeasurement
    case: Case


class Appraisal(NamedTuple):
    """Whether a run for the present would use a measurement."""

    timed: TimedMeasurement
    case: Case
    assessment: Assessment
    why_not: str | None


class MeasuredState:
    """The service's lock is held for each change. A run that opens takes no lock, so no upload delays it."""

    def __init__(self, state: Path, settings: AreaSettings, heard: StandingStore, data: Snapshot) -> None:
        self._store, self._settings, self._heard = MeasuredStore(state), settings, heard
        self._placed: PlacedMeasurement | None = None
        self._assessed: tuple[TimedMeasurement, set[str], Assessment] | None = None
        self.why_lost: str | None = None
        """Of a stored measurement that could not be taken up at the start."""
        try:
            if (timed := self._store.load()) and timed.data_version != data.version:
                self.why_lost = f"{timed.measurement.source} is not used: {OTHER_DATA}"
            elif timed:
                self._placed = PlacedMeasurement(timed, data.case)
        except InputError as error:
            self.why_lost = f"The stored measurement is not used: {error.problems[0].cause}"

    def take(self, measured: Measurement, time: float, stamp: float, data: Snapshot) -> None:
        last = self._placed and self._placed.timed
        # One that is dated ahead of a clock which has been set back must not keep out the others.
        if last and time < last.time <= clock.now():
            cause = f"The stored measurement is of {clock.in_words(last.time)}, and this one is older."
            raise ApiError(409, f"{cause} To replace it even so, DELETE it first.")
        measured = replace(measured, source=f"The measurement of {clock.in_words(time)}")
        self._keep(PlacedMeasurement(TimedMeasurement(measured, data.version, time, stamp), data.case))

    def delete(self) -> None:
        self._keep(None)

    def follow(self, data: Snapshot, *, rows_stay: bool) -> None:
        """After a change of the area's data."""
        if placed := self._placed:
            timed = _moved(placed._replace(case=data.case) if rows_stay else placed, data)
            self._placed = PlacedMeasurement(timed, data.case)
            with suppress(OSError):  # After a restart it is then of other data, and not used.
                self._store.save(timed)

    def appraisal(self) -> Appraisal | None:
        if (placed := self._placed) is None:
            return None
        assessment = self._assessment(placed)
        unfit = None if assessment.usable else assessment.notes[0]
        return Appraisal(*placed, assessment, self._untimely(placed.timed) or unfit)

    def usable(self, data: Snapshot) -> TimedMeasurement | None:
        found = self.appraisal()
        return (
            _moved(PlacedMeasurement(found.timed, found.case), data) if found and not found.why_not else None
        )

    def notices(self) -> Iterable[str]:
        why_not = found.why_not if (found := self.appraisal()) else self.why_lost
        return [f"{why_not}."] if why_not else []

    def for_run(self, data: Snapshot, opening: Open) -> MeasuredForRun:
        if opening.data_version is not None:
            return self._store.of_run(opening.run_id, data.version)
        taken = self._taken(data, opening.periods)
        self._store.keep_for_run(opening.run_id, data.version, taken)
        return taken

    def _taken(self, data: Snapshot, horizon: Horizon | None) -> MeasuredForRun:
        if (placed := self._placed) is None:
            return MeasuredForRun(warning=self.why_lost)
        if why_not := self._untimely(placed.timed):
            return MeasuredForRun(warning=why_not)
        if horizon and not self._begins_now(data.case, horizon):
            source = placed.timed.measurement.source
            return MeasuredForRun(warning=f"{source} is not used: the run is for another time")
        # Even if it seems unusable: the run judges it by the network as agreed, and says what it finds.
        return MeasuredForRun(_moved(placed, data), sets_outputs=self._assessment(placed).usable is not None)

    def _begins_now(self, case: Case, horizon: Horizon) -> bool:
        if horizon.rolling:
            return horizon.rolling.step_minutes is not None  # A replay has none.
        if horizon.from_current:
            return True
        try:
            timetable = periods_of(case, horizon.model_copy(update={"count": 1})).timetable
        except InputError:  # The run is then refused, with the cause.
            return False
        if not isinstance(first := read_time(timetable.times[0]), datetime):
            return False
        minutes_since = (clock.now() - clock.as_seconds(first)) / 60
        return -self._settings.measured_max_age_minutes <= minutes_since < timetable.minutes

    def _untimely(self, timed: TimedMeasurement) -> str | None:
        age, most = clock.now() - timed.time, self._settings.measured_max_age_minutes
        if age > 60 * most:
            return f"{timed.measurement.source} is not used: it is more than {most:g} min old"
        if age < -MOST_CLOCK_TOLERANCE_S:
            return f"{timed.measurement.source} is not used: it is in the future by this clock"
        return None

    def _assessment(self, placed: PlacedMeasurement) -> Assessment:
        """A tie that only the neighbour has opened is open in a run too."""
        opened, last = {tie.own_id for tie in self._heard.standing.ties if not tie.in_service}, self._assessed
        if last is None or last[0] is not placed.timed or last[1] != opened:
            network = build_network(placed.case, self._settings.dc_model, opened)
            last = self._assessed = placed.timed, opened, assess(network, placed.timed.measurement)
        return last[2]

    def _keep(self, placed: PlacedMeasurement | None) -> None:
        try:
            self._store.save(placed.timed if placed else None)
        except OSError as error:
            log.error("a measurement could not be stored", extra={"cause": error.strerror})
            raise ApiError(
                503, f"Nothing was changed, as it could not be stored: {error.strerror}."
            ) from None
        self._placed, self.why_lost = placed, None


def _moved(placed: PlacedMeasurement, data: Snapshot) -> TimedMeasurement:
    measured = measurement_carried_over(placed.timed.measurement, placed.case, data.case)
    return replace(placed.timed, measurement=measured, data_version=data.version)
