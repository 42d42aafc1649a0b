"""The tie lines between areas: named so that both owners arrive at the same words, and as agreed in a run."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from tieline_core.arrays import Floats, finite
from tieline_core.errors import InputError
from tieline_grid import columns as col
from tieline_grid.case import LONGEST_NAME, Case, JointTie
from tieline_grid.families import CASE_FAMILIES
from tieline_grid.lines import LineModel, line_model
from tieline_grid.lookup import Wiring
from tieline_protocol import DcModel, Tie
from tieline_protocol.ties import Agreement, Labels, TieLabel

_AC_ORDER = [col.BR_X, col.BR_R, col.RATE_A]
_DC_ORDER = [col.DC_PMAX, col.DC_PMIN, col.LOSS0, col.LOSS1]


def tie_rows(case: Case, wiring: Wiring | None = None) -> dict[str, tuple[str, int]]:
    """For each tie's id, its table and its 0-based position there.

    Parallel ties are numbered in the order of their parameters, since two owners need not list them alike.
    """
    if case.joint:
        return {joint.tie.id: place for place, joint in case.joint.items()}
    wiring = wiring or Wiring(case)
    found: list[tuple[str, int, int, list[float], int]] = []
    for row in np.flatnonzero(wiring.crosses_border(wiring.branch_ends)).tolist():
        start, end = wiring.ids[wiring.branch_ends[row]].tolist()
        shift = case.branch[row, col.SHIFT] * (1 if start < end else -1)
        order = [*case.branch[row, _AC_ORDER], case.branch[row, col.TAP] or 1.0, shift]
        found.append(("branch", min(start, end), max(start, end), order, row))
    for row in np.flatnonzero(wiring.crosses_border(wiring.dc_ends)).tolist():
        start, end = wiring.ids[wiring.dc_ends[row]].tolist()
        found.append(("dcline", start, end, list(case.dcline[row, _DC_ORDER]), row))
    seen: Counter[str] = Counter()
    rows = {}
    for table, start, end, _, row in sorted(found):
        name = f"{'dc:' if table == 'dcline' else ''}{start}-{end}"
        seen[name] += 1
        rows[name if seen[name] == 1 else f"{name}:{seen[name]}"] = (table, row)
    return rows


def describe_ties(case: Case, dc_model: DcModel) -> list[Tie]:
    wiring, model = Wiring(case), line_model(case, dc_model)
    return [
        _ac_tie(name, row, wiring, model) if table == "branch" else _dc_tie(name, row, wiring, case)
        for name, (table, row) in tie_rows(case, wiring).items()
    ]


def label_ties(case: Case) -> Labels:
    labels = {}
    for tie, (table, row) in tie_rows(case).items():
        terms = case.branch[row, [col.BR_R, col.BR_X, col.TAP]] if table == "branch" else np.zeros(3)
        resistance, reactance, ratio = (finite(value) or 0.0 for value in terms)
        name = (case.name_of(table, row) or "")[:LONGEST_NAME]
        labels[tie] = TieLabel(name=name, resistance=resistance, reactance=reactance, ratio=ratio)
    return Labels(ties=labels)


def _ac_tie(name: str, row: int, wiring: Wiring, model: LineModel) -> Tie:
    start, end = wiring.branch_ends[row]
    shift, low, high = model.shift[row], model.low[row], model.high[row]
    if wiring.order[start] > wiring.order[end]:
        start, end, shift, low, high = end, start, -shift, -high, -low
    return Tie(
        id=name,
        **_ends(wiring, start, end),
        in_service=bool(wiring.branch_live[row]),
        susceptance=finite(model.susceptance[row]) or 0.0,
        shift=finite(shift) or 0.0,
        min_mw=finite(low),
        max_mw=finite(high),
    )


def _dc_tie(name: str, row: int, wiring: Wiring, case: Case) -> Tie:
    start, end = wiring.dc_ends[row]
    line = case.dcline[row]
    return Tie(
        id=name,
        **_ends(wiring, start, end),
        in_service=bool(wiring.dc_live[row]),
        susceptance=0.0,
        shift=0.0,
        # Rounding may have put it above the other.
        min_mw=finite(min(line[col.DC_PMIN], line[col.DC_PMAX])),
        max_mw=finite(line[col.DC_PMAX]),
        loss_mw=finite(line[col.LOSS0]) or 0.0,
        loss_fraction=finite(line[col.LOSS1]) or 0.0,
    )


def _ends(wiring: Wiring, start: int, end: int) -> dict[str, Any]:
    buses, areas = wiring.numbers[[start, end]].tolist(), wiring.areas[[start, end]].tolist()
    return {"from_bus": buses[0], "to_bus": buses[1], "from_area": areas[0], "to_area": areas[1]}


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
