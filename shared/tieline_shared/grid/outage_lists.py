"""A case's list of contingencies."""

from collections.abc import Sequence

import numpy as np

from tieline_shared.grid import columns as col
from tieline_shared.grid.case import Case
from tieline_shared.grid.contingencies import Contingency
from tieline_shared.grid.lookup import in_service


def contingencies_of(case: Case) -> Sequence[Contingency]:
    """Its own list, or else every AC line and tie in service, one at a time."""
    if case.contingencies is not None:
        return case.contingencies
    live = np.flatnonzero(in_service(case, "branch"))
    ends = case.branch[live][:, [col.F_BUS, col.T_BUS]].astype(np.int64).tolist()
    return [
        Contingency(f"Line {start}-{end} (row {row})", (position,))
        for position, row, (start, end) in zip(
            live.tolist(), case.rows("branch")[live].tolist(), ends, strict=True
        )
    ]
