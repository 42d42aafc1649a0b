"""The list of an area's results. The reader process imports this, so it does without the models."""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pydantic_core import PydanticUndefined, from_json, to_json

MOST_RESULTS_IF_SHORT = 500
RESULTS_A_TURN = 500
"""While they are checked, other readings get a turn after this many."""


@dataclass(frozen=True)
class ResultListing:
    """The summaries that are shown, newest first."""

    limit: int | None
    kind: str | None
    confirmed: str | None
    """A run that is shown although the store does not say so yet."""
    defaults: Mapping[str, object]
    """Of every field, since a summary has only those of the release that stored it."""

    def is_long(self, db: sqlite3.Connection) -> bool:
        (kept,) = db.execute("SELECT sum(results) FROM room").fetchone()
        return min(kept, self.limit or kept) > MOST_RESULTS_IF_SHORT

    def summaries(self, db: sqlite3.Connection) -> Iterator[dict[str, Any]]:
        # `facts` is small, and rules out the dispatches without a look at each.
        rows = db.execute(
            "SELECT summary FROM facts CROSS JOIN results USING (position)"
            " WHERE (+shown = 1 OR facts.position = (SELECT position FROM results WHERE run_id = ?))"
            " AND NOT (is_dispatch AND ? IS 'study') ORDER BY facts.position DESC",
            (self.confirmed, self.kind),
        )
        summaries = (self._completed(text) for (text,) in rows)
        return islice((each for each in summaries if self.kind in (None, each["kind"])), self.limit)

    def json(self, db: sqlite3.Connection) -> Iterator[bytes]:
        # All are read once first, so that damage shows before any text.
        for place, _ in enumerate(self.summaries(db)):
            if place % RESULTS_A_TURN == 0:
                yield b""
        yield b"["
        for place, summary in enumerate(self.summaries(db)):
            yield b"," * bool(place) + to_json(summary)
        yield b"]"

    def _completed(self, text: str) -> dict[str, Any]:
        stored = from_json(text)
        summary = {name: stored.get(name, default) for name, default in self.defaults.items()}
        if PydanticUndefined in summary.values():
            raise ValueError("a summary lacks a required field")
        return summary
