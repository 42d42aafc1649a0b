"""The area's last measurement on disk, and those that its recent runs began with.

Backups leave them out: a measurement would be too old by the time of a restore.
"""

import base64
import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline_core.errors import InputError
from tieline_core.stored import Stored, load_stored
from tieline_grid.measurement import Measurement

log = logging.getLogger(__name__)

MEASURED_FILE, OF_RUNS = "measured.json", "measured-in-runs"
MOST_BYTES = 256 << 20
RUNS_KEPT = 16


@dataclass(frozen=True, eq=False)
class TimedMeasurement:
    """A measurement with its time, in the positions of one version of the area's data."""

    measurement: Measurement
    data_version: str
    time: float
    stamp: float
    """When it arrived, in the order of the operator's changes and the runs."""


@dataclass(frozen=True)
class MeasuredForRun:
    """What a run takes of the measured state when it opens."""

    timed: TimedMeasurement | None = None
    sets_outputs: bool = False
    warning: str | None = None
    """Why it takes none, although the area has one."""


class MeasuredFile(Stored):
    """A `MeasuredForRun` as JSON. The last measurement has the same form."""

    data_version: str
    time: float = 0.0
    stamp: float = 0.0
    source: str = ""
    doubts: tuple[str, ...] = ()
    arrays: tuple[str, ...] = ()
    """Those of `Measurement.arrays`, as little-endian doubles in base64."""
    sets_outputs: bool = False
    warning: str | None = None


class MeasuredStore:
    """Each file is replaced whole, and their number is bounded, however many measurements arrive."""

    def __init__(self, state: Path) -> None:
        self._last, self._of_runs = state / MEASURED_FILE, state / OF_RUNS

    def load(self) -> TimedMeasurement | None:
        """Raises InputError if the file is damaged, or of a later release."""
        return _read(self._last)[1].timed if self._last.exists() else None

    def save(self, timed: TimedMeasurement | None) -> None:
        if timed is None:
            self._last.unlink(missing_ok=True)
        else:
            _write(self._last, timed.data_version, MeasuredForRun(timed))

    def of_run(self, run_id: str, data_version: str) -> MeasuredForRun:
        with suppress(InputError):
            version, taken = _read(self._of_runs / f"{run_id}.json")
            if version == data_version:
                return taken
        return MeasuredForRun()

    def keep_for_run(self, run_id: str, data_version: str, taken: MeasuredForRun) -> None:
        """So that an area which restarts in the run takes it up with the same. The run goes on regardless."""
        path = self._of_runs / f"{run_id}.json"
        try:
            if taken == MeasuredForRun():
                path.unlink(missing_ok=True)  # An earlier attempt may have had one.
                return
            self._of_runs.mkdir(mode=0o700, exist_ok=True)
            earlier = sorted(self._of_runs.iterdir(), key=lambda each: each.stat().st_mtime_ns)
            for old in earlier[: 1 - RUNS_KEPT]:
                old.unlink(missing_ok=True)
            _write(path, data_version, taken)
        except OSError as error:
            log.error("a run's measurement could not be stored", extra={"cause": error.strerror})


def _write(path: Path, data_version: str, taken: MeasuredForRun) -> None:
    stored = MeasuredFile(data_version=data_version, sets_outputs=taken.sets_outputs, warning=taken.warning)
    if timed := taken.timed:
        measured = timed.measurement
        arrays = tuple(base64.b64encode(each.astype("<f8").tobytes()).decode() for each in measured.arrays())
        about = {"time": timed.time, "stamp": timed.stamp, "source": measured.source}
        stored = stored.model_copy(update=about | {"doubts": measured.warnings, "arrays": arrays})
    stored.save(path)


def _read(path: Path) -> tuple[str, MeasuredForRun]:
    stored, timed = load_stored(MeasuredFile, path, MOST_BYTES), None
    if stored.arrays:
        try:
            flows, is_open, outputs, loads, dc_flows = (
                np.frombuffer(base64.b64decode(each, validate=True), "<f8") for each in stored.arrays
            )
            flows = flows.reshape(len(is_open), 4)
        except ValueError:
            raise InputError("its numbers are damaged") from None
        measured = Measurement(
            stored.source, flows, is_open, outputs, loads, dc_flows, warnings=stored.doubts
        )
        timed = TimedMeasurement(measured, stored.data_version, stored.time, stored.stamp)
    return stored.data_version, MeasuredForRun(timed, stored.sets_outputs, stored.warning)
