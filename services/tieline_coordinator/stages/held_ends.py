"""A held area's part of the audit and of the pricing, which the coordinator fills in."""

from collections.abc import Sequence

import numpy as np

from tieline_coordinator.algorithms.interface import JointProblem
from tieline_coordinator.boundary.consistency import Consistency
from tieline_coordinator.boundary.layout import is_link
from tieline_coordinator.boundary.tie_ends import held_conditions
from tieline_core.arrays import Floats
from tieline_protocol.closing import Checked
from tieline_protocol.price_rule import rule
from tieline_protocol.pricing import DualDegeneracy, TiePrices


def with_held(
    problem: JointProblem, consistency: Consistency, x: Floats, prices: Floats, replies: Sequence[Checked]
) -> list[Checked]:
    replies = list(replies)
    for rim in problem.held:
        (flows, found), count = (
            rim.readings(consistency, x, prices),
            len(problem.border.areas[rim.place].ties),
        )
        conditions = held_conditions(consistency.border, rim.place, rim.equivalent)
        leeway = DualDegeneracy(
            conditions=conditions, doubtful=False, by_rule=[False] * count, supplied=[False] * count
        )
        filled = {"tie_flows": flows, "tie_prices": found, "tie_worth": np.zeros(count), "leeway": leeway}
        replies[rim.place] = replies[rim.place].model_copy(update=filled)
    return with_held_dc_ends(problem, replies)


def with_held_dc_ends(problem: JointProblem, replies: Sequence[Checked]) -> list[Checked]:
    """Such a tie's flow cannot change, so it earns no rent: the held end's price follows from the other's."""
    replies, border = list(replies), problem.border
    live = {
        tie.id: (reply.tie_prices[place], None if reply.tie_worth is None else reply.tie_worth[place])
        for number, area, reply in zip(border.names, border.areas, replies, strict=True)
        if number not in border.held
        for place, tie in enumerate(area.ties)
    }
    for rim in problem.held:
        reply, number = replies[rim.place], border.profiles[rim.place].area
        prices, worth = reply.tie_prices.copy(), np.array(reply.tie_worth)
        for place, tie in enumerate(border.areas[rim.place].ties):
            if not tie.is_dc:
                continue
            price, other = live.get(tie.id, (0.0, None))
            if not is_link(tie):
                prices[place] = price
            elif other is not None:
                prices[place] = other / (1.0 if tie.from_area == number else tie.loss_fraction - 1)
            worth[place] = -(other or 0.0)
        replies[rim.place] = reply.model_copy(update={"tie_prices": prices, "tie_worth": worth})
    return replies


def held_prices(reply: Checked, on_lines: Sequence[bool], changes: Floats, price_scale: float) -> TiePrices:
    """`changes` are a choice's, at the area's own ends of its AC ties."""
    moved = np.zeros((len(on_lines), rule.COLUMNS))
    moved[np.array(on_lines, bool)] = changes
    return TiePrices(
        prices=reply.tie_prices + moved[:, rule.CHOSEN],
        worth=np.zeros(len(moved)),
        by_rule=rule.open_prices(moved, price_scale).tolist(),
    )
