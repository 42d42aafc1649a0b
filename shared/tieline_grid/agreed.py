"""An area's case with its ties and joint limits as the group has agreed them."""

from dataclasses import replace

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError
from tieline_grid import columns as col
from tieline_grid.case import Case, JointTie
from tieline_grid.families import CASE_FAMILIES
from tieline_grid.ties import tie_rows
from tieline_grid.wiring import Wiring
from tieline_protocol.ties import Agreement


def under_agreement(case: Case, agreement: Agreement) -> Case:
    """Each far end gets a new row, since two that the file tells apart may be one bus, or the reverse.

    The row keeps the file's number, which is the one that the area's operator knows.
    """
    wiring, own_area = Wiring(case), case.own_area or 0
    places, dcline = tie_rows(case, wiring), case.dcline.copy()
    if sorted(each.own_id for each in agreement.ties) != sorted(places):
        raise InputError("the agreement does not list this area's ties")
    far_rows, added, joint = dict[tuple[int, int], int](), list[Floats](), {}
    for each in agreement.ties:
        (table, row), tie = places[each.own_id], each.tie
        ends = (wiring.branch_ends if table == "branch" else wiring.dc_ends)[row]
        far_end, neighbour = int(wiring.own[ends[0]]), tie.beyond(own_area)
        if neighbour == own_area or tie.bus_of(own_area) != wiring.ids[ends[1 - far_end]]:
            raise InputError("the agreement moves this area's end of a tie")
        if (key := (neighbour, tie.bus_of(neighbour))) not in far_rows:
            far_rows[key] = len(case.bus) + len(added)
            added.append(case.bus[ends[far_end]].copy())
            added[-1][[col.BUS_AREA, col.BUS_TYPE]] = neighbour, 1
        joint[table, row] = JointTie(tie, far_end, far_rows[key], each.watches)
        if table == "dcline":
            dcline[row, [col.DC_PMIN, col.DC_PMAX]] = _window(tie.min_mw, tie.max_mw)
            dcline[row, [col.LOSS0, col.LOSS1]] = tie.loss_mw, tie.loss_fraction
    case = replace(case, bus=np.vstack([case.bus, *added]), dcline=dcline, joint=joint)
    for family in CASE_FAMILIES:
        parts = (part for part in agreement.interfaces if part.family == family.name)
        case = family.agreed(case, {part.id: _window(part.min_mw, part.max_mw) for part in parts})
    return case


def _window(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high
