"""The area's present data: the kit's area file, or what the operator has since made of it.

If the kit's file is edited after changes were made here, the file wins at the next start, being the
later word. The data that it displaces is set aside, and the operator is told.
"""

import hashlib
import logging
from datetime import UTC, datetime
from pathlib import Path

from tieline_core.errors import InputError
from tieline_core.files import write_atomically
from tieline_core.stored import Stored, load_stored, read_limited
from tieline_grid.case import Case
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.io.writing import case_text
from tieline_grid.validation import as_area_case

log = logging.getLogger(__name__)

MAX_AREA_FILE_BYTES = 128 << 20
DATA_FILE = "data.json"


class ChangedData(Stored):
    kit_sha256: str
    """Of the kit's area file when the change was made."""
    changed_at: datetime
    area_file: str


class DataStore:
    def __init__(self, kit_file: Path, state: Path, area: int) -> None:
        self._kit_file, self._state, self._area = kit_file, state, area
        self._kit_sha256 = ""
        self.changed_at: datetime | None = None

    def parse(self, raw: bytes, source: str, present: Case | None = None) -> Case:
        """A format that holds no costs takes them from the `present` data."""
        return as_area_case(case_from_bytes(raw, source, costs_from=present), self._area)

    def load(self) -> Case:
        raw = read_limited(self._kit_file, MAX_AREA_FILE_BYTES)
        self._kit_sha256 = _digest(raw)
        changed = self._changed()
        if changed and changed.kit_sha256 == self._kit_sha256:
            self.changed_at = changed.changed_at
            return self.parse(changed.area_file.encode(), str(self._state / DATA_FILE))
        case = self.parse(raw, str(self._kit_file))
        if changed:
            name = f"set-aside-{changed.changed_at:%Y%m%dT%H%M%S.%fZ}.m"
            write_atomically(self._state / name, changed.area_file.encode())
            (self._state / DATA_FILE).unlink()
            log.warning(
                "the kit's area file was edited, so earlier changes were set aside", extra={"file": name}
            )
        return case

    def save(self, case: Case) -> None:
        now = datetime.now(UTC)
        ChangedData(kit_sha256=self._kit_sha256, changed_at=now, area_file=case_text(case)).save(
            self._state / DATA_FILE
        )
        self.changed_at = now

    def read_kit(self) -> tuple[Case, str]:
        """The kit's file as it is now, and its digest."""
        raw = read_limited(self._kit_file, MAX_AREA_FILE_BYTES)
        return self.parse(raw, self._kit_file.name), _digest(raw)

    def forget_changes(self, kit_sha256: str) -> None:
        (self._state / DATA_FILE).unlink(missing_ok=True)
        self._kit_sha256, self.changed_at = kit_sha256, None

    def set_aside(self) -> list[Path]:
        return sorted(self._state.glob("set-aside-*.m"))

    def notices(self) -> list[str]:
        notices = []
        if self._kit_was_edited():
            notices.append(
                "The kit's area file has been edited since it was read. It will replace the present data at "
                "the next start, or at once with POST /v1/data/reset."
            )
        if self.set_aside():
            notices.append(
                "An edit of the kit's area file displaced changes that had been made here. GET "
                "/v1/data/set-aside returns the data as it was; DELETE on that route discards it."
            )
        return notices

    def _kit_was_edited(self) -> bool:
        try:
            return _digest(read_limited(self._kit_file, MAX_AREA_FILE_BYTES)) != self._kit_sha256
        except InputError:
            return True

    def _changed(self) -> ChangedData | None:
        path = self._state / DATA_FILE
        return load_stored(ChangedData, path, 8 * MAX_AREA_FILE_BYTES) if path.exists() else None


def _digest(raw: bytes) -> str:
    return hashlib.sha256(raw).hexdigest()
