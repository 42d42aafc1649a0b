"""The lines between areas, named and described so that both owners arrive at the same words."""

from collections import Counter
from typing import Any

import numpy as np

from tieline_core.arrays import finite
from tieline_grid import columns as col
from tieline_grid.area_files import LONGEST_NAME
from tieline_grid.case import Case
from tieline_grid.lines import LineModel, line_model
from tieline_grid.wiring import Wiring
from tieline_protocol import DcModel, Tie
from tieline_protocol.ties import Labels, TieLabel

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
