"""A case's list of contingencies: reading one, and whose each entry is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.contingencies import Contingency
from tieline_grid.io.contingency_lists.files import MAX_LIST_BYTES, with_list_file
from tieline_grid.io.contingency_lists.ownership import owner_of
from tieline_grid.io.user_files import user_input
from tieline_grid.lookup import in_service

__all__ = ["ALL", "contingencies_of", "owner_of", "with_contingencies"]

ALL = "all"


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


def with_contingencies(case: Case, source: object) -> Case:
    """The case with a list: `"all"` or True, a file's path, records, a dict of columns or a DataFrame.

    Set the case's areas first, since they decide which lines are ties. Doubts are added to its warnings.
    """
    if source is True or (isinstance(source, str) and source == ALL):
        return replace(case, contingencies=None)
    return with_list_file(case, user_input(source, MAX_LIST_BYTES, "the list"))
