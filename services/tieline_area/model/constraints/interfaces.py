"""Interface limits. The first owner of a joint one holds the limit, and the others send it their parts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.limits import Rows
from tieline_core.arrays import Sparse
from tieline_grid.interfaces import Interface

BEYOND_REACH = 2.0
"""A part is bounded at this multiple of its lines' limits: never binding, but of use to a proof."""


class HeldInterface(NamedTuple):
    interface: Interface
    on_lines: Sparse
    limit: int
    """Its place among the model's limits."""
    whole: bool
    """Whether that limit's level is the whole sum."""


def add_interfaces(builder: ModelBuilder) -> list[HeldInterface]:
    flow, network, held = builder.flow, builder.flow.network, []
    for interface in sorted(network.case.interfaces):
        weights = np.bincount(interface.branches, interface.signs, len(network.case.branch))[
            network.line_rows
        ]
        weights = weights * (network.susceptance != 0)
        on_lines, none = sparse.csr_array(weights[None, :]), sparse.csr_array((1, 0))
        whole = interface.owners[:1] in ((), (network.case.own_area,))
        if whole:
            others = builder.picking(builder.receive(max(len(interface.owners) - 1, 0))).sum(axis=0)
            window = np.array([interface.min_mw]), np.array([interface.max_mw])
            (limit,) = builder.add_rows(Rows(on_lines, sparse.csr_array(others[None, :]), *window))
        else:
            reach = np.abs(weights[weights != 0]) @ np.maximum(flow.high, -flow.low)[weights != 0]
            (limit,) = builder.send(on_lines, none, np.zeros(1), BEYOND_REACH * float(reach) + 1.0)
        held.append(HeldInterface(interface, on_lines, int(limit), whole))
    return held
