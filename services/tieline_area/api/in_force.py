"""The dispatch in force as the area knows it, and every reason not to act on it."""

from collections.abc import Iterator

from pydantic import Field

from tieline_area.schemas.results import AreaResult
from tieline_area.store.result_store import ResultStore
from tieline_area.store.standing_store import StandingStore
from tieline_core import clock
from tieline_protocol.freshness import Freshness, failure_in_words, freshness
from tieline_protocol.status import InForce

OUT_OF_TOUCH_S = 20.0
"""A coordinator sends a status update every few seconds."""
UNCONFIRMED_S = 5.0
"""As a rule, a dispatch is confirmed as soon as it is stored."""


class AreaDispatch(Freshness, AreaResult):
    """The area's part of the last optimal dispatch run."""

    data_changed: bool = Field(description="Whether the area's data has changed since the run took it.")


class InForceView:
    """Finds the area's part of the dispatch in force, and judges whether it is fresh."""

    def __init__(self, results: ResultStore, heard: StandingStore) -> None:
        self._results, self._heard = results, heard

    def dispatch(self, data_version: str, *, with_periods: bool) -> AreaDispatch | None:
        """While the area is held, the dispatch that it is held at."""
        status, results = self._heard.standing, self._results
        in_force = status.in_force
        took_part = in_force is not None and not in_force.held
        run_id = results.or_later(in_force.run_id) if in_force and took_part else results.last_dispatch()
        if run_id is None or (result := results.get(run_id, with_periods=with_periods)) is None:
            return None
        changed = result.data_version != data_version
        reasons = list(self._doubts(in_force, run_id))
        if changed and status.pace is None:
            reasons.append("The area's data has changed since, and no schedule will dispatch it.")
        if in_force is None or in_force.run_id != run_id:
            since = result.finished_at.timestamp() if result.finished_at else 0
            in_force = InForce(run_id=run_id, number=0, since=since, interval_start=None, held=None)
        causes = filter(None, [self._heard.clock_fault()])
        fresh = freshness(in_force, status.setback, status.pace, reasons, causes)
        return AreaDispatch.model_construct(**dict(result), **dict(fresh), data_changed=changed)

    def why_none(self) -> str:
        status = self._heard.standing
        if status.in_force:
            return f"Run {status.in_force.number} is in force, but this area has no result of it."
        if self._heard.silence is None and not status.names:
            return (
                "No dispatch is known to be in force. The coordinator has not been heard from, or runs an "
                "earlier release, which does not tell a dispatch from a study."
            )
        return "No dispatch is in force." + (f" {failure_in_words(status.setback)}" if status.setback else "")

    def _doubts(self, in_force: InForce | None, run_id: str) -> Iterator[str]:
        silence = self._heard.silence
        if in_force and in_force.held:
            yield f"This area is held at it, and took no part in run {in_force.number}."
        elif in_force is None or in_force.run_id != run_id:
            yield "The coordinator has lost its record of it."
        if silence is None:
            yield "The coordinator has not been heard from since this service started."
        elif silence.seconds() > OUT_OF_TOUCH_S:
            yield f"The coordinator has not been heard from since {clock.in_words(silence.started_at)}."
        if self._results.seconds_unconfirmed(after=run_id) > UNCONFIRMED_S:
            yield "A later dispatch is stored here, and it is not known whether that came into force."
