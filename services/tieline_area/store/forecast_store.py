"""The area's present forecast: the kit's table, or what the operator has since sent.

As with the area file, a kit's table that was edited after that wins at the next start.
"""

import io
import logging
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tieline_area.store.data_store import KitFile
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import Stored, check_version
from tieline_grid.carrying import Units, placed_in, units_in
from tieline_grid.case import Case
from tieline_grid.equipment import Place
from tieline_grid.forecast import Clock, Forecast, Series, Times
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.io.forecasts.table import csv_parts

log = logging.getLogger(__name__)

STORE_FILE, SET_ASIDE_FILE = "forecast.npz", "forecast-set-aside.csv"
KIT_EDITED = (
    "The kit's forecast has been edited since it was read. It will replace the present one at the next "
    "start, or at once with POST /v1/data/reset."
)


class _Versioned(Stored, extra="ignore"):
    """Enough of a header to tell whether this release can read it."""


class ForecastHeader(Stored):
    """What a stored forecast's arrays mean. It stands beside them, as JSON."""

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
    """The loads and limits that the area's runs with periods will use."""

    def __init__(self, kit_file: Path, state: Path) -> None:
        self._kit, self._path = KitFile(kit_file), state / STORE_FILE
        self._notices: list[str] = []

    def load(self, case: Case, kit_case: Callable[[], Case]) -> Forecast | None:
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

    def _of_kit(self, kit_case: Callable[[], Case]) -> tuple[Forecast | None, Units]:
        if not self._kit.path.exists():
            return None, Units({}, {})
        case = with_forecast(kit_case(), self._kit.path)
        return case.forecast, units_in(case)

    def _changed(self, case: Case) -> tuple[Forecast | None, Units] | None:
        if not self._path.exists():
            return None
        header, forecast = _read(self._path)
        if header.kit_sha256 == self._kit.sha256:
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
        about, arrays = dict[str, Any](), dict[str, Any]()
        if forecast is not None:
            times, series = forecast.times, forecast.series
            about = {"clock": times.clock, "series": series, "places": units.places, "names": units.names}
            arrays = {"ticks": times.ticks, "offsets": times.offsets, "values": forecast.values}
        header, packed = ForecastHeader(kit_sha256=self._kit.sha256, **about), io.BytesIO()
        np.savez(packed, header=np.frombuffer(header.model_dump_json().encode(), np.uint8), **arrays)
        write_atomically(self._path, packed.getvalue())


class _NewerFormat(InputError):
    """A later release wrote the forecast. The service must stop, or its next change would overwrite that."""


def _read(path: Path) -> tuple[ForecastHeader, Forecast | None]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["header"].tobytes()
            check_version(
                _Versioned.model_validate_json(text).version, ForecastHeader.NEWEST_VERSION, str(path)
            )
            if (header := ForecastHeader.model_validate_json(text)).clock is None:
                return header, None
            times = Times(header.clock, arrays["ticks"], arrays["offsets"])
            values = arrays["values"].reshape(len(times), len(header.series))
            return header, Forecast(times, header.series, values)
    except InputError as error:
        raise _NewerFormat(error.problems) from None
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(Problem("is damaged; send the forecast again", str(path))) from None
