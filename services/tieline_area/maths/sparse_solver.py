"""A network without ties, solved whole in sparse form.

The variables are the supply, the limits' levels and the angles, in multiples of the model's unit. A line is
written `flow / b = angle difference`, which keeps very short lines well scaled.
"""

import numpy as np
from scipy import sparse

from tieline_area.maths.clarabel_qp import Program, solve_program
from tieline_area.maths.model import Model
from tieline_area.maths.solution import Solution


def whole_program(model: Model) -> Program:
    flow, network, supply, limits, unit = model.flow, model.network, model.supply, model.limits, model.unit
    stiffness = float(np.median(np.abs(network.gauge))) if len(network.gauge) else 1.0
    carried = network.incidence.T @ sparse.diags_array(1.0 * (network.susceptance != 0))
    blocks = [
        [supply.injection, -carried, None, None],
        [None, sparse.diags_array(stiffness / network.gauge), None, -network.incidence[:, flow.free]],
        [limits.on_supply, limits.on_lines, -sparse.eye_array(limits.others), None],
    ]
    costless, unlimited = np.zeros(len(limits.low) + len(flow.free)), np.full(len(flow.free), np.inf)
    return Program(
        curvature=np.concatenate([2 * unit * supply.quadratic, costless]),
        linear=np.concatenate([supply.linear, costless]),
        equations=sparse.block_array(blocks, format="csr"),
        right=np.concatenate([-supply.fixed, -stiffness * network.shift, np.zeros(limits.others)]) / unit,
        low=np.concatenate([supply.low, limits.low, -unlimited]) / unit,
        high=np.concatenate([supply.high, limits.high, unlimited]) / unit,
    )


def solve_whole(model: Model) -> Solution:
    model.refuse_if_hopeless()
    answer = solve_program(whole_program(model))
    return Solution(
        values=answer.values[: model.units] * model.unit,
        shared=np.zeros(0),
        price=np.zeros(0),
        balance=-answer.on_equations[model.flow.references],
        limit_prices=answer.on_bounds[model.units : model.units + len(model.limits.low)],
    )
