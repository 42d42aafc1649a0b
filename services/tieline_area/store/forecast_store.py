"""The area's present forecast: the kit's table, or what the operator has since sent.

As with the area file, a kit's table that was edited after that wins at the next start.
"""

import hashlib
import io
import logging
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import Stored, check_version
from tieline_grid.case import Case
from tieline_grid.equipment import Place
from tieline_grid.forecast import Clock, Forecast, Series, Times
from tieline_grid.io.forecasts.sources import with_forecast
from tieline_grid.io.forecasts.writing import csv_parts
from tieline_grid.periods.carrying import Units, placed_in, units_in

log = logging.getLogger(__name__)

STORE_FILE, SET_ASIDE_FILE = "forecast.npz", "forecast-set-aside.csv"
KIT_EDITED = (
    "The kit's forecast has been edited since it was read. It will replace the present one at the next "
    "start, or at once with POST /v1/data/reset."
)


class _Versioned(Stored, extra="ignore"):
    pass


class Header(Stored):
    """Stands beside the arrays, as JSON."""

    NEWEST_VERSION: ClassVar[int] = 2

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


class ForecastStore:
    def __init__(self, kit_file: Path, state: Path) -> None:
        self._kit_file, self._path = kit_file, state / STORE_FILE
        self._kit_sha256, self._kit_stamp = "", self._stamp()
        self._notices: list[str] = []

    def load(self, case: Case, kit_case: Callable[[], Case]) -> Forecast | None:
        """A forecast that cannot be read is only a notice, since single periods need none."""
        self._note_kit()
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
        return with_forecast(case, self._kit_file) if self._kit_file.exists() else case

    def save(self, case: Case) -> None:
        self._write(case.forecast, units_in(case))
        self._notices = []

    def forget_changes(self) -> None:
        self._path.unlink(missing_ok=True)
        self._note_kit()
        self._notices = []

    def notices(self) -> list[str]:
        # The page asks every few seconds, and the table may be large.
        if (stamp := self._stamp()) != self._kit_stamp and self._digest() == self._kit_sha256:
            self._kit_stamp = stamp
        return [*self._notices, *([] if stamp == self._kit_stamp else [KIT_EDITED])]

    def _of_kit(self, kit_case: Callable[[], Case]) -> tuple[Forecast | None, Units]:
        if not self._kit_file.exists():
            return None, Units({}, {})
        case = with_forecast(kit_case(), self._kit_file)
        return case.forecast, units_in(case)

    def _changed(self, case: Case) -> tuple[Forecast | None, Units] | None:
        if not self._path.exists():
            return None
        header, forecast = _read(self._path)
        if header.kit_sha256 == self._kit_sha256:
            if header.version == 1 and forecast is not None:
                return forecast, self._upgraded(forecast, header.places, case)
            return forecast, Units(header.places, header.names)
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
        units = Units(places, {row: names[place] for row, place in places.items() if place in names})
        if units.names:
            with suppress(OSError):  # A full disk must not cost the area its forecast.
                self._write(forecast, units)
        return units

    def _write(self, forecast: Forecast | None, units: Units) -> None:
        header, arrays = Header(kit_sha256=self._kit_sha256), dict[str, Any]()
        if forecast is not None:
            times = forecast.times
            header = Header(
                kit_sha256=self._kit_sha256,
                clock=times.clock,
                series=forecast.series,
                places=units.places,
                names=units.names,
            )
            arrays = {"ticks": times.ticks, "offsets": times.offsets, "values": forecast.values}
        packed = io.BytesIO()
        np.savez(packed, header=np.frombuffer(header.model_dump_json().encode(), np.uint8), **arrays)
        write_atomically(self._path, packed.getvalue())

    def _note_kit(self) -> None:
        self._kit_stamp, self._kit_sha256 = self._stamp(), self._digest()

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self._kit_file.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size

    def _digest(self) -> str:
        try:
            with self._kit_file.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return ""


class _NewerFormat(InputError):
    """The service must stop, or its next change would overwrite what a later release wrote."""


def _read(path: Path) -> tuple[Header, Forecast | None]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["header"].tobytes()
            check_version(_Versioned.model_validate_json(text).version, Header.NEWEST_VERSION, str(path))
            if (header := Header.model_validate_json(text)).clock is None:
                return header, None
            times = Times(header.clock, arrays["ticks"], arrays["offsets"])
            values = arrays["values"].reshape(len(times), len(header.series))
            return header, Forecast(times, header.series, values)
    except InputError as error:
        raise _NewerFormat(error.problems) from None
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(Problem("is damaged; send the forecast again", str(path))) from None
