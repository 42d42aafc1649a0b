"""Keeping track of which outputs and charges have been given or measured since the last dispatch."""

import logging
import sqlite3
from itertools import compress

import numpy as np

from tieline_area.schemas.operator import Changes
from tieline_area.schemas.results import AreaResult
from tieline_area.session.present import PRESENT, at_present, keys_of, with_outputs
from tieline_area.store.measured_store import TimedMeasurement
from tieline_area.store.result_store import ResultStore
from tieline_core import clock
from tieline_core.arrays import Floats
from tieline_grid.case import Case
from tieline_protocol.periods import Horizon
from tieline_service.store.database import note, set_note

SET_AT, MEASURED = "set at", "measured"
TICK_S = 0.001
OPENINGS_KEPT = 64

log = logging.getLogger(__name__)


class PresentState:
    """The outputs and charges that a run begins from: the last dispatch's, or those given since.

    A change is stamped with the time, but always later than the last, as the clock may have been set back.
    """

    def __init__(self, results: ResultStore) -> None:
        self._results = results
        self._set_at: dict[str, float] = results.database.call(note, SET_AT, {})
        self._seen_by: dict[str, float] = {}

    def note_opening(self, run_id: str) -> None:
        recent = list(self._seen_by.items())[-OPENINGS_KEPT:]
        self._seen_by = dict([*recent, (run_id, self._last_stamp())])

    def seen_by(self, run_id: str) -> float | None:
        return self._seen_by.get(run_id)

    def applied_to(self, case: Case, horizon: Horizon, measured: TimedMeasurement | None) -> Case:
        if horizon.rolling and horizon.rolling.after:
            self._results.show_at_once(horizon.rolling.after)  # The run may come before the status update.
        return self.at_start(case, horizon, measured)

    def at_start(self, case: Case, horizon: Horizon | None, measured: TimedMeasurement | None) -> Case:
        """A unit's output is as last set, measured or, in a schedule, dispatched."""
        if horizon is None or horizon.rolling is None:
            return with_outputs(case, self._outputs(case, measured), horizon) if measured else case
        rolling, results, last = horizon.rolling, self._results, None
        if rolling.after:
            # An area that was held has only an earlier dispatch.
            run_id = results.or_later(rolling.after)
            last = (run_id and results.get(run_id, with_periods=False)) or self._last(with_periods=False)
        charges = last if last is None or last.period_minutes else self._last(with_periods=True)
        outputs = last if rolling.ramps else None
        given = self._given_since(outputs, "gen") | self._given_since(charges, "storage")
        opened_at = outputs.opened_at.timestamp() if outputs and outputs.opened_at else 0.0
        if measured and _is_later(measured, self._seen_in(outputs), opened_at):
            values = self._outputs(case, measured)
            given |= set(compress(keys_of(case, "gen"), np.isfinite(values)))
            case = with_outputs(case, values)
        return at_present(case, horizon, outputs, charges, given)

    def stamp_measurement(self) -> float:
        self._stamp([MEASURED])
        return self._set_at[MEASURED]

    def note_change(self, before: Case, after: Case, changes: Changes | None = None) -> None:
        """A value counts as given if it differs, or if a change spells it out."""
        changes, given = changes or Changes(), []
        spelled_out = {("gen", each.row) for each in changes.generators if each.current_mw is not None}
        spelled_out |= {("storage", each.row) for each in changes.storage if each.energy_mwh is not None}
        for table, (_, column) in PRESENT.items():
            old = dict(zip(keys_of(before, table), getattr(before, table)[:, column].tolist(), strict=True))
            rows, values = after.rows(table).tolist(), getattr(after, table)[:, column]
            for key, row, value in zip(keys_of(after, table), rows, values, strict=True):
                if (table, row) in spelled_out or old.get(key, value) != value:
                    given.append(key)
        if given:
            self._stamp(given)

    def forget(self) -> None:
        self._keep({"": self._last_stamp()})

    def _last_stamp(self) -> float:
        return max(self._set_at.values(), default=0.0)

    def _stamp(self, keys: list[str]) -> None:
        self._keep(self._set_at | dict.fromkeys(keys, max(clock.now(), self._last_stamp() + TICK_S)))

    def _outputs(self, case: Case, measured: TimedMeasurement) -> Floats:
        """NaN where the operator has set one since."""
        stamps = (self._set_at.get(key, 0.0) for key in keys_of(case, "gen"))
        is_latest = [_is_later(measured, stamp, stamp) for stamp in stamps]
        return np.where(is_latest, measured.measurement.outputs, np.nan)

    def _seen_in(self, dispatch: AreaResult | None) -> float:
        seen = self._results.changes_seen(dispatch.run_id) if dispatch else 0.0
        if seen is None:  # as the second release stored it
            seen = dispatch.opened_at.timestamp() - TICK_S / 2 if dispatch and dispatch.opened_at else 0.0
        return seen

    def _given_since(self, dispatch: AreaResult | None, table: str) -> set[str]:
        seen = self._seen_in(dispatch)
        return {key for key, stamp in self._set_at.items() if key.startswith(table) and stamp > seen}

    def _last(self, *, with_periods: bool) -> AreaResult | None:
        run_id = self._results.last_dispatch(with_periods=with_periods)
        return self._results.get(run_id, with_periods=False) if run_id else None

    def _keep(self, set_at: dict[str, float]) -> None:
        self._set_at = set_at
        try:
            self._results.database.call(set_note, SET_AT, set_at)
        except sqlite3.OperationalError as error:
            log.error("the time of a change could not be stored", extra={"cause": str(error)})


def _is_later(measured: TimedMeasurement, stamp: float, time: float) -> bool:
    """It must have been both taken and sent later. Its time is only good to a second."""
    is_clock_set_back = time > clock.now() + 1
    return measured.stamp > stamp and (measured.time + 1 > time or is_clock_set_back)
