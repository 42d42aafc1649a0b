"""The area's present data: the kit's area file, or what the operator has since made of it.

If the kit's file is edited after changes were made here, the file wins at the next start, being the
later word. The data that it displaces is set aside, and the operator is told.
"""

import hashlib
import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from tieline_core.files import write_atomically
from tieline_core.stored import Stored, load_stored, read_limited
from tieline_grid.case import Case
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.io.writing import case_text
from tieline_grid.validation import as_area_case

log = logging.getLogger(__name__)

MAX_AREA_FILE_BYTES = 128 << 20
DATA_FILE = "data.json"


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

    def parse(self, raw: bytes, source: str, present: Case | None = None) -> Case:
        """A format that holds no costs takes them from the `present` data."""
        return as_area_case(case_from_bytes(raw, source, costs_from=present), self._area)

    def load(self) -> Case:
        raw = read_limited(self._kit.path, MAX_AREA_FILE_BYTES)
        self._kit.note_read(hashlib.sha256(raw).hexdigest())
        changed = self._path.exists() and load_stored(ChangedData, self._path, 8 * MAX_AREA_FILE_BYTES)
        if changed and changed.kit_sha256 == self._kit.sha256:
            self.changed_at = changed.changed_at
            return self.parse(changed.area_file.encode(), str(self._path))
        case = self.parse(raw, str(self._kit.path))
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

    def forget_changes(self, kit_sha256: str) -> None:
        self._path.unlink(missing_ok=True)
        self._kit.note_read(kit_sha256)
        self.changed_at = None

    def set_aside(self) -> list[Path]:
        return sorted(self._path.parent.glob("set-aside-*.m"))

    def notices(self) -> list[str]:
        notices = []
        if self._kit.was_edited():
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
