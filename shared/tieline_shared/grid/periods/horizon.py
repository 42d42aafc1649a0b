"""The periods of one run."""

from collections.abc import Sequence
from typing import NamedTuple

from tieline_shared.grid.case import Case
from tieline_shared.wire.periods import Timetable


class Periods(NamedTuple):
    timetable: Timetable
    cases: Sequence[Case]
    """They differ from the case only in `Pd`, and in the generators' `Pmax`, `Pmin` and status."""
