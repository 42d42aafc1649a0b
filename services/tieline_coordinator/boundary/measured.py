"""The areas' measured states, put together at the boundary if they are of one moment."""

from collections.abc import Sequence

import numpy as np

from tieline_coordinator.boundary.layout import Border
from tieline_core.arrays import Floats
from tieline_protocol import Opened

SAME_FLOW = 0.03
"""Of a tie's flow plus a typical load. Owners that differ by more have measured different states."""


def measured_far_injections(
    border: Border, opened: Sequence[Opened], ptdf: Floats, power_scale: float
) -> Floats | None:
    """Every area's `u` as it was measured. None unless all areas are measured, and agree on every tie."""
    flows: dict[str, list[float]] = {tie.id: [] for tie in border.lines}
    injections = []
    for area, measured in zip(border.areas, (each.measured for each in opened), strict=True):
        if not area.lines:
            continue
        fits = measured and measured.tie_flows.keys() == {tie.id for tie in area.lines}
        if not (measured and fits and len(measured.injection) == len(area.own)):
            return None
        injections.append(measured.injection)
        for tie, flow in measured.tie_flows.items():
            flows[tie].append(flow)
    if not flows or any(
        abs(one - other) > SAME_FLOW * (abs(one) + power_scale) for one, other in flows.values()
    ):
        return None
    with np.errstate(all="ignore"):
        far = ptdf @ np.concatenate(injections)
    return far if np.isfinite(far).all() else None
