"""Each period's network and supply."""

from dataclasses import replace

from tieline_area.model.power_flow import PowerFlow
from tieline_grid.periods.horizon import Periods
from tieline_grid.supply import Supply, build_supply
from tieline_protocol.problem import Formulation

EARLIER_IS_DEARER = 0.5
"""In a diagnosis, a miss in the first period costs up to this much more than in the last. A ramp that
cannot follow is then blamed on the period that it cannot reach, not on the one before."""


def pose_periods(
    flow: PowerFlow, periods: Periods, formulation: Formulation
) -> list[tuple[PowerFlow, Supply]]:
    posed, count = [], len(periods.cases)
    for period, case in enumerate(periods.cases):
        network = flow.network.in_period(case)
        supply = build_supply(network, formulation)
        if formulation.diagnose:
            supply = replace(
                supply, linear=supply.linear * (1 + EARLIER_IS_DEARER * (count - 1 - period) / count)
            )
        posed.append((flow.in_period(network), supply))
    return posed
