"""Which coordinator the area follows. Two that hold the same kit must never both be obeyed.

A coordinator that starts must wait until the one before it has gone silent, and is refused for good if it
has not. The wait is shorter if it has the same store.
"""

import logging
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from pydantic import BaseModel

from tieline_protocol.status import Answer, Heartbeat
from tieline_service.store.database import Database, note, set_note

FOLLOWING = "following"
SILENT_S, SILENT_BEFORE_RESTART_S = 5.0, 2.5
"""A coordinator that is up calls every two seconds."""
SIGNS_OF_LIFE = 2
"""One call may have been on its way when its sender died."""
MOST_REFUSED = 64
NOTICE_S = 60.0
"""For how long after its last call a refused coordinator is told of."""

log = logging.getLogger(__name__)


class Coordinators(BaseModel):
    """The instances that the area knows, as they are stored."""

    followed: str | None = None
    displaced: str | None = None
    """The one before. It gets the area back if it returns before the followed one has dispatched."""
    displaced_after_run: int = 0
    by_another_store: bool = False
    """If so, a restart of the displaced one gets it back too."""
    refused: list[str] = []


class FollowedCoordinator:
    """The area's choice of the one coordinator that it obeys. Thread-safe."""

    def __init__(self, database: Database) -> None:
        self._database, self._turn = database, threading.Lock()
        with database.transaction() as db, database.decoding():
            self._stored = Coordinators.model_validate(note(db, FOLLOWING, {}))
        self._known = self._stored.model_copy(deep=True)
        self._heard_at = time.monotonic()
        self._calls = Counter[str]()
        """Of the displaced instance, since it lost the area."""
        self._outlived = Counter[str]()
        """For each instance that is undecided, the calls of the followed one since."""
        self._refused_at: float | None = None

    def answer_to_call(self, heartbeat: Heartbeat, heard_of: int) -> Answer:
        """For the call that a coordinator makes every few seconds. `heard_of` is the area's own last run."""
        instance, last_run = heartbeat.instance, heartbeat.last_run
        with self._turn:
            known, line = self._known, [instance, *heartbeat.predecessors]
            familiar = (known.followed, known.displaced, *known.refused)
            nearest = next((each for each in line if each in familiar), None)
            if nearest in known.refused:
                answer = self._refuse(instance)
            elif heartbeat.withdraws:
                self._known = Coordinators() if instance == known.followed else known
                answer = "undecided"
            elif instance == known.followed:
                answer = self._hear_followed()
            elif nearest and nearest == known.displaced and self._is_back(instance, last_run):
                self._refuse(known.followed or "")
                known.followed = None
                answer = self._follow(instance, heard_of, continues=True)
            elif known.followed is None:
                answer = self._follow(instance, heard_of, continues=True)
            else:
                continues = nearest == known.followed and last_run >= heard_of
                answer = self._once_silent(instance, heard_of, continues=continues)
            self._store()
            return answer

    def answer_to_request(self, instance: str) -> Answer:
        """For any other message. A coordinator without heartbeats is followed while it is alone."""
        with self._turn:
            if instance in self._known.refused:
                return self._refuse(instance)
            if instance == self._known.followed:
                self._heard_at = time.monotonic()
            elif self._known.followed and time.monotonic() - self._heard_at < SILENT_S:
                return "undecided"
            return "followed"

    def note_dispatch(self, number: int) -> None:
        with self._turn:
            if self._known.displaced and number > self._known.displaced_after_run:
                self._known.displaced, self._known.by_another_store = None, False
                self._store()

    def forget(self) -> None:
        """Any coordinator may then be followed, once the present one is silent."""
        with self._turn:
            self._known = Coordinators(followed=self._known.followed)
            self._refused_at = None
            self._store()

    @property
    def refuses_one(self) -> bool:
        return self._refused_at is not None and time.monotonic() - self._refused_at < NOTICE_S

    def notices(self) -> Iterator[str]:
        if self.refuses_one:
            yield (
                "A second coordinator is calling with the group's kit, and is refused. Tell the "
                "coordinator's operator. If it is meant to replace the first, which must then be stopped, "
                "allow that with DELETE /v1/refused-coordinators."
            )
        if self._known.by_another_store:
            yield "The coordinator is back with a restored or a new store, and has not dispatched since."

    def _hear_followed(self) -> Answer:
        self._heard_at = time.monotonic()
        for instance in list(self._outlived):
            self._outlived[instance] += 1
            if self._outlived[instance] >= SIGNS_OF_LIFE and instance != self._known.displaced:
                self._refuse(instance)
        return "followed"

    def _is_back(self, instance: str, last_run: int) -> bool:
        if instance != self._known.displaced:
            return self._known.by_another_store and last_run >= self._known.displaced_after_run
        self._calls[instance] += 1
        return self._calls[instance] >= SIGNS_OF_LIFE

    def _once_silent(self, instance: str, heard_of: int, *, continues: bool) -> Answer:
        if time.monotonic() - self._heard_at < (SILENT_BEFORE_RESTART_S if continues else SILENT_S):
            self._outlived.setdefault(instance, 0)
            return "undecided"
        if not continues:
            log.warning("following a coordinator with another store")
        return self._follow(instance, heard_of, continues=continues)

    def _follow(self, instance: str, heard_of: int, *, continues: bool) -> Answer:
        known = self._known
        if known.followed is None:
            known.displaced, known.by_another_store = None, False
        elif not known.by_another_store:
            known.displaced, known.displaced_after_run = known.followed, heard_of
            known.by_another_store = not continues
        known.followed, self._heard_at = instance, time.monotonic()
        self._calls.clear()
        self._outlived.clear()
        return "followed"

    def _refuse(self, instance: str) -> Answer:
        if instance not in self._known.refused:
            log.error("a second coordinator is refused")
            self._known.refused = [*self._known.refused, instance][-MOST_REFUSED:]
        self._outlived.pop(instance, None)
        self._refused_at = time.monotonic()
        return "refused"

    def _store(self) -> None:
        """With a full disk it is tried again at the next call."""
        if self._known != self._stored:
            with suppress(sqlite3.OperationalError):
                with self._database.transaction(durable=True) as db:
                    set_note(db, FOLLOWING, self._known.model_dump())
                self._stored = self._known.model_copy(deep=True)
