"""What an area says of its contingencies and interfaces before the rounds."""

from collections.abc import Collection

import numpy as np

from tieline_area.contingency.participation import node_capacities
from tieline_area.model.constraints import families_for
from tieline_area.model.reduction import Reduction
from tieline_area.session.snapshot import View
from tieline_grid.lines import emergency_ratings
from tieline_grid.network import Network
from tieline_protocol.screening import DcEnd, Participation
from tieline_protocol.security import InterfacePart, OutageProfile


def outage_profile(view: View) -> OutageProfile:
    network, listed = view.network, view.snapshot.contingencies
    ratings = emergency_ratings(network.case)
    return OutageProfile(
        tie_outages=list(network.tie_outages(listed)),
        emergency_mw={tie: ratings[row] for row, tie in network.ac_ties.items() if np.isfinite(ratings[row])},
        loses_supply=any(contingency.loses_supply for contingency in listed),
    )


def interface_parts(network: Network, needs: Collection[str] = ()) -> list[InterfacePart]:
    return [part for family in families_for(needs) for part in family.joint_limits(network)]


def muster(reduction: Reduction) -> Participation:
    network, ends = reduction.network, []
    capacity, wiring = node_capacities(network), network.wiring
    for tie, (table, row) in network.ties.items():
        if table == "dcline" and network.dc_live[row]:
            (node,) = network.node_of[wiring.dc_ends[row][wiring.own[wiring.dc_ends[row]]]]
            piece = network.pieces == network.pieces[node]
            joined = np.flatnonzero(piece[network.border])
            ends.append(
                DcEnd(
                    tie=tie,
                    injection=reduction.to_border(1.0 * (np.arange(network.size) == node)),
                    border=int(joined[0]) if len(joined) else None,
                    has_units=not len(joined) and bool(capacity[piece].any()),
                )
            )
    return Participation(capacity=reduction.to_border(capacity), dc_ends=ends)
