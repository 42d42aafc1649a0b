"""After a restore, or the loss of its state, the area's data may be out of date until the operator says."""

import logging
import sqlite3
from contextlib import suppress
from pathlib import Path

from tieline_area.store.result_store import ResultStore
from tieline_service.store.backup import RESTORED_FILE, backup_time_in_words
from tieline_service.store.database import note, set_note

UNCONFIRMED, LOST_DISPATCH = "unconfirmed data", "lost dispatch"
WHAT_TO_DO = (
    "Later changes to its data, such as a unit taken out, are gone, and runs use the data as it is now. "
    "Check it, and then confirm it with POST /v1/data/confirm."
)

log = logging.getLogger(__name__)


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
