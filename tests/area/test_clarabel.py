"""The scaling of what Clarabel is given."""

import numpy as np
import pytest
from scipy import sparse

from tieline_area.solvers.clarabel_qp import Program, solve_program


def test_prices_that_are_only_rounding_do_not_set_the_scale():
    """A unit at 35 $/MWh, and three imports that each cost half their square, share 1,200 MW."""
    answer = solve_program(
        Program(
            curvature=np.array([0.0, 1, 1, 1]),
            linear=np.array([35, 1e-15, 2e-15, 3e-15]),
            equations=sparse.csr_array(np.ones((1, 4))),
            right=np.array([1200.0]),
            low=np.array([0, -np.inf, -np.inf, -np.inf]),
            high=np.array([100, np.inf, np.inf, np.inf]),
        )
    )
    assert answer.values == pytest.approx([100, 1100 / 3, 1100 / 3, 1100 / 3], abs=1e-3)
