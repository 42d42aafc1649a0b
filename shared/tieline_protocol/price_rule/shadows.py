"""From the limits' multipliers to the shadow prices that are shown."""

import numpy as np

from tieline_core.arrays import Floats, Ints
from tieline_core.loading import is_binding

LEAST_PRICE = 1e-3
"""$/MWh. An interior-point method leaves less than this on limits that do not bind."""
SAME_ANGLE = 1e-9


def line_shadow_prices(
    multipliers: Floats, ends: Ints, susceptance: Floats, shift: Floats, window: tuple[Floats, Floats]
) -> Floats:
    """Parallel lines that fill up together have only one multiplier between them, and get equal prices."""
    shadows = np.where((np.abs(multipliers) > LEAST_PRICE) & (susceptance != 0), np.abs(multipliers), 0.0)
    for line in np.flatnonzero((shadows > 0) & (susceptance > 0)).tolist():
        along, against = (ends == ends[line]).all(axis=1), (ends == ends[line, ::-1]).all(axis=1)
        twins = np.flatnonzero((along | against) & (susceptance > 0))
        side = np.where(along[twins], 1.0, -1.0) * np.sign(multipliers[line])
        angle = side * (
            np.where(side > 0, window[1][twins], window[0][twins]) / susceptance[twins] + shift[twins]
        )
        full = twins[np.isclose(angle, angle[twins == line], rtol=SAME_ANGLE, atol=0.0)]
        shadows[full] = susceptance[full] @ shadows[full] / susceptance[full].sum() if len(full) else 0.0
    return shadows


def dc_shadow_price(worth: float, flow: float, low: float | None, high: float | None) -> float:
    """`worth` is what one more MW of flow would save. It may come of a kink in the line's cost instead."""
    at_limit = is_binding(flow, None, high) if worth > 0 else is_binding(flow, low, None)
    return abs(worth) if at_limit and abs(worth) > LEAST_PRICE else 0.0
