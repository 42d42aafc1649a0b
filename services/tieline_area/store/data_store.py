"""The area's present data: the kit's area file and forecast, or what the operator has made of them.

If a kit's file is edited after changes were made here, the file wins at the next start, being the
later word. The data that it displaces is set aside, and the operator is told.

After a restore, or the loss of its state, the data may be out of date until the operator confirms it.
"""

import hashlib
import io
import logging
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tieline_area.store.result_store import ResultStore
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import Stored, check_version, load_stored, read_limited
from tieline_grid.carrying import Units, placed_in, units_in
from tieline_grid.case import Case
from tieline_grid.equipment import Place
from tieline_grid.forecast import Clock, Forecast, Series, Times
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.io.forecasts.table import csv_parts
from tieline_grid.io.writing import case_text
from tieline_grid.validation import as_area_case
from tieline_service.store.backup import RESTORED_FILE, backup_time_in_words
from tieline_service.store.database import note, set_note

log = logging.getLogger(__name__)

MAX_AREA_FILE_BYTES = 128 << 20
FORECAST_STORE_FILE, SET_ASIDE_FILE = "forecast.npz", "forecast-set-aside.csv"
KIT_EDITED = (
    "The kit's forecast has been edited since it was read. It will replace the present one at the next "
    "start, or at once with POST /v1/data/reset."
)
DATA_FILE = "data.json"
UNCONFIRMED, LOST_DISPATCH = "unconfirmed data", "lost dispatch"
WHAT_TO_DO = (
    "Later changes to its data, such as a unit taken out, are gone, and runs use the data as it is now. "
    "Check it, and then confirm it with POST /v1/data/confirm."
)


class KitFile:
    """A file of the kit, which its owner may edit while the service runs."""

    def __init__(self, path: Path) -> None:
        self.path, self.sha256 = path, ""
        self._checked: tuple[int, int] | None = None

    def note_read(self, sha256: str | None = None) -> None:
        """By default, as it is now. A file that is missing has an empty digest."""
        self.sha256, self._checked = sha256 or self._digest(), None

    def was_edited(self) -> bool:
        # The page asks every few seconds, and the file may be large.
        try:
            status = self.path.stat()
        except OSError:
            return bool(self.sha256)
        if (stamp := (status.st_mtime_ns, status.st_size)) != self._checked and self._digest() == self.sha256:
            self._checked = stamp
        return stamp != self._checked

    def _digest(self) -> str:
        with suppress(OSError), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return ""


class ChangedData(Stored):
    """The area file as the operator's changes have left it."""

    kit_sha256: str
    """Of the kit's area file when the change was made."""
    changed_at: datetime
    area_file: str


class DataStore:
    """The network, loads and offers that the area's next run will use."""

    def __init__(self, kit_file: Path, state: Path, area: int) -> None:
        self._kit, self._path, self._area = KitFile(kit_file), state / DATA_FILE, area
        self.changed_at: datetime | None = None
        self.kit_case: Case
        """The kit's file, as it was when it was last taken up."""

    def parse(self, raw: bytes, source: str, present: Case | None = None) -> Case:
        """A format that holds no costs takes them from the `present` data."""
        return as_area_case(case_from_bytes(raw, source, costs_from=present), self._area)

    def load(self) -> Case:
        raw = read_limited(self._kit.path, MAX_AREA_FILE_BYTES)
        self._kit.note_read(hashlib.sha256(raw).hexdigest())
        changed = self._path.exists() and load_stored(ChangedData, self._path, 8 * MAX_AREA_FILE_BYTES)
        if changed and changed.kit_sha256 == self._kit.sha256:
            self.changed_at = changed.changed_at
            case = self.kit_case = self.parse(changed.area_file.encode(), str(self._path))
            with suppress(InputError):  # An earlier release may have read what this one refuses.
                self.kit_case = self.parse(raw, self._kit.path.name)
            return case
        case = self.kit_case = self.parse(raw, str(self._kit.path))
        if changed:
            name = f"set-aside-{changed.changed_at:%Y%m%dT%H%M%S.%fZ}.m"
            write_atomically(self._path.with_name(name), changed.area_file.encode())
            self._path.unlink()
            log.warning(
                "the kit's area file was edited, so earlier changes were set aside", extra={"file": name}
            )
        return case

    def save(self, case: Case) -> None:
        now = datetime.now(UTC)
        ChangedData(kit_sha256=self._kit.sha256, changed_at=now, area_file=case_text(case)).save(self._path)
        self.changed_at = now

    def read_kit(self) -> tuple[Case, str]:
        """The kit's file as it is now, and its digest."""
        raw = read_limited(self._kit.path, MAX_AREA_FILE_BYTES)
        return self.parse(raw, self._kit.path.name), hashlib.sha256(raw).hexdigest()

    def forget_changes(self, kit_case: Case, kit_sha256: str) -> None:
        self._path.unlink(missing_ok=True)
        self._kit.note_read(kit_sha256)
        self.kit_case, self.changed_at = kit_case, None

    def set_aside(self) -> list[Path]:
        return sorted(self._path.parent.glob("set-aside-*.m"))

    def notices(self) -> Iterator[str]:
        if self._kit.was_edited():
            yield (
                "The kit's area file has been edited since it was read. It will replace the present data at "
                "the next start, or at once with POST /v1/data/reset."
            )
        if self.set_aside():
            yield (
                "An edit of the kit's area file displaced changes that had been made here. "
                "GET /v1/data/set-aside returns the data as it was; DELETE on that route discards it."
            )


class _Versioned(Stored, extra="ignore"):
    """Enough of a header to tell whether this release can read it."""


class ForecastHeader(Stored):
    """What a stored forecast's arrays mean. It stands beside them, as JSON."""

    NEWEST_VERSION: ClassVar[int] = 3

    version: int = NEWEST_VERSION
    kit_sha256: str
    """Of the kit's table when the change was made, or empty if it had none."""
    clock: Clock | None = None
    """None if the forecast was deleted."""
    series: tuple[Series, ...] = ()
    places: dict[int, Place] = {}  # noqa: RUF012
    """Of the generators, by row, so that an edit of the area file cannot give a column to another."""
    names: dict[int, str] = {}  # noqa: RUF012
    """Likewise. Version 1 has none."""
    zones: dict[int, str] = {}  # noqa: RUF012
    """The reserve zones' names, by id. Version 3 adds these, and the columns of terms and zones."""


class ForecastStore:
    """The loads and limits that the area's runs with periods will use."""

    def __init__(self, kit_file: Path, state: Path) -> None:
        self._kit, self._path = KitFile(kit_file), state / FORECAST_STORE_FILE
        self._notices: list[str] = []

    def load(self, case: Case, kit_case: Case) -> Forecast | None:
        """A forecast that cannot be read is only a notice, since single periods need none."""
        self._kit.note_read()
        try:
            forecast, units = self._changed(case) or self._of_kit(kit_case)
        except _NewerFormat:
            raise
        except InputError as error:
            self._notices = [f"The area has no forecast, as its file cannot be used: {error.problems[0]}"]
            log.warning("the forecast cannot be used", extra={"cause": str(error.problems[0])})
            return None
        if forecast is not None:
            forecast, self._notices = placed_in(forecast, units, case)
        return forecast

    def with_kit_forecast(self, case: Case) -> Case:
        return with_forecast(case, self._kit.path) if self._kit.path.exists() else case

    def save(self, case: Case) -> None:
        self._write(case.forecast, units_in(case))
        self._notices = []

    def forget_changes(self) -> None:
        self._path.unlink(missing_ok=True)
        self._kit.note_read()
        self._notices = []

    def notices(self) -> list[str]:
        return self._notices + [KIT_EDITED] * self._kit.was_edited()

    def _of_kit(self, kit_case: Case) -> tuple[Forecast | None, Units]:
        if not self._kit.path.exists():
            return None, Units({}, {}, {})
        case = with_forecast(kit_case, self._kit.path)
        return case.forecast, units_in(case)

    def _changed(self, case: Case) -> tuple[Forecast | None, Units] | None:
        if not self._path.exists():
            return None
        header, forecast = _read(self._path)
        if header.kit_sha256 == self._kit.sha256:
            if header.version == 1 and forecast is not None:
                return forecast, self._upgraded(forecast, header.places, case)
            return forecast, Units(header.places, header.names, header.zones)
        if forecast is not None:
            write_atomically(self._path.with_name(SET_ASIDE_FILE), b"".join(csv_parts(forecast)))
            log.warning(
                "the kit's forecast was edited, so a later one was set aside", extra={"file": SET_ASIDE_FILE}
            )
        self._path.unlink()
        return None

    def _upgraded(self, forecast: Forecast, places: dict[int, Place], case: Case) -> Units:
        """Its units take the names of those that are in their places now, before a later file moves them."""
        now = units_in(case)
        names = {now.places[row]: name for row, name in now.names.items()}
        units = Units(places, {row: names[place] for row, place in places.items() if place in names}, {})
        if units.names:
            with suppress(OSError):  # A full disk must not cost the area its forecast.
                self._write(forecast, units)
        return units

    def _write(self, forecast: Forecast | None, units: Units) -> None:
        about, arrays = dict[str, Any](), dict[str, Any]()
        if forecast is not None:
            times, series = forecast.times, forecast.series
            about = {"clock": times.clock, "series": series, "places": units.places, "names": units.names}
            arrays = {"ticks": times.ticks, "offsets": times.offsets, "values": forecast.values}
        # The oldest version that says it all, so that an earlier release reads what it can.
        about |= (
            {"version": 3, "zones": units.zones} if forecast and forecast.term_columns else {"version": 2}
        )
        header, packed = ForecastHeader(kit_sha256=self._kit.sha256, **about), io.BytesIO()
        text = header.model_dump_json(exclude={"zones"} - about.keys())
        np.savez(packed, header=np.frombuffer(text.encode(), np.uint8), **arrays)
        write_atomically(self._path, packed.getvalue())


class _NewerFormat(InputError):
    """A later release wrote the forecast. The service must stop, or its next change would overwrite that."""


def _read(path: Path) -> tuple[ForecastHeader, Forecast | None]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["header"].tobytes()
            version = _Versioned.model_validate_json(text).version
            check_version(version, ForecastHeader.NEWEST_VERSION, str(path))
            if (header := ForecastHeader.model_validate_json(text)).clock is None:
                return header, None
            times = Times(header.clock, arrays["ticks"], arrays["offsets"])
            values = arrays["values"].reshape(len(times), len(header.series))
            return header, Forecast(times, header.series, values)
    except InputError as error:
        raise _NewerFormat(error.problems) from None
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(Problem("is damaged; send the forecast again", str(path))) from None


class RestoreNotice:
    """Warns that the area's data may be out of date. `text` is the notice, for as long as it stands."""

    def __init__(self, results: ResultStore, state: Path) -> None:
        self._results, self._restored = results, state / RESTORED_FILE
        with results.database.transaction() as db:
            self.text: str | None = note(db, UNCONFIRMED)
            self._lost: str | None = note(db, LOST_DISPATCH)
        if self._restored.exists():
            made_at = backup_time_in_words(self._restored)
            self.text = f"This area was restored from a backup of {made_at}. {WHAT_TO_DO}"

    def expect_result(self, run_id: str) -> None:
        """The lack of it shows a state that was put back by other means, such as a snapshot of the disk."""
        if run_id == self._lost or self._results.has(run_id):
            return
        log.warning("the state is older than the last dispatch that this area took part in")
        self._lost = run_id
        self.text = self.text or f"This area's state was lost, or put back to an earlier time. {WHAT_TO_DO}"
        with suppress(sqlite3.OperationalError):
            self._store(self.text)

    def confirm(self) -> None:
        self._store(None)
        self._restored.unlink(missing_ok=True)
        self.text = None

    def _store(self, text: str | None) -> None:
        with self._results.database.transaction(durable=True) as db:
            set_note(db, UNCONFIRMED, text)
            set_note(db, LOST_DISPATCH, self._lost)
