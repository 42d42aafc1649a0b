"""Interface limits, on flows in the intact network:

min_mw <= the sum over the interface's branches of sign * flow <= max_mw
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.model import Dispatch, Model, Rows
from tieline_area.schemas.results import Details, InterfaceResult
from tieline_core.arrays import Bools, Floats, finite, is_binding
from tieline_grid.case import Case, Interface
from tieline_grid.network import Network
from tieline_grid.ties import tie_rows
from tieline_protocol.price_rule.active_set import LEAST_PRICE
from tieline_protocol.security import INTERFACE, JointLimitPart


class _InterfaceRow(NamedTuple):
    """An interface in the model."""

    interface: Interface
    on_lines: Floats
    limit: int
    """Its place among the model's limits."""
    is_whole: bool
    """Whether that limit's level is the whole sum, and not only this area's part."""


class InterfaceLimits(ConstraintFamily):
    """Limits on signed sums of flows, within an area or across several."""

    name = INTERFACE

    def __init__(self, builder: ModelBuilder) -> None:
        flow, network, self._rows = builder.flow, builder.flow.network, []
        for each in sorted(network.case.interfaces):
            signs = np.bincount(each.branches, each.signs, len(network.case.branch))[network.line_rows]
            signs = signs * (network.susceptance != 0)
            window = np.array([each.min_mw]), np.array([each.max_mw])
            row = Rows(sparse.csr_array(signs[None, :]), sparse.csr_array((1, 0)), *window)
            reach = np.abs(signs[signs != 0]) @ np.maximum(flow.high, -flow.low)[signs != 0]
            self._rows.append(_InterfaceRow(each, signs, *builder.add_joint_limit(row, each.owners, reach)))

    @staticmethod
    def joint_limits(network: Network) -> list[JointLimitPart]:
        return [
            JointLimitPart(
                id=each.id,
                owners=list(each.owners),
                ties=sorted({network.ac_ties[row] for row in each.branches if row in network.ac_ties}),
                min_mw=finite(each.min_mw),
                max_mw=finite(each.max_mw),
            )
            for each in sorted(network.case.interfaces)
            if each.owners
        ]

    @staticmethod
    def standing_alone(case: Case) -> Case:
        ties = {row for table, row in tie_rows(case).values() if table == "branch"}
        inner = tuple(each for each in case.interfaces if not each.owners and not ties & set(each.branches))
        return replace(case, interfaces=inner)

    def add_results(self, details: Details, model: Model, dispatch: Dispatch) -> None:
        levels = model.limits.levels(dispatch.x, dispatch.readings)
        for interface, on_lines, limit, is_whole in self._rows:
            low, high, level = finite(interface.min_mw), finite(interface.max_mw), float(levels[limit])
            price = abs(float(dispatch.limit_prices[limit]))
            result = InterfaceResult(
                id=interface.id,
                flow_mw=level if is_whole else None,
                own_flow_mw=float(on_lines @ dispatch.readings),
                min_mw=low,
                max_mw=high,
                binding=is_binding(level, low, high) if is_whole else price > LEAST_PRICE,
                shadow_price=price if price > LEAST_PRICE else 0.0,
            )
            details.interfaces.append(result)

    def limiting(self, in_the_way: Bools) -> list[int]:
        return [row.interface.id for row in self._rows if in_the_way[row.limit]]
