"""ADMM rounds.

`zeta` travels in the area's own coordinates: its injection at each boundary bus, its fictitious generator at
each far end, and the flow of each adjustable DC tie. The coordinator expands it and adds it up. Under
`angle`, the first two are replaced by each tie line's end angles and flow.
"""

from pydantic import Field

from tieline_protocol.base import Matrix, Message, Reply, Request, Series, Vector
from tieline_protocol.problem import Setup


class Begin(Request):
    """Poses the area's problem, and asks for a starting point."""

    setup: Setup


class Begun(Reply):
    """The area's starting point, from its merit order."""

    injection: Series
    """At the border, if the area met its own load in merit order."""
    price: float | None
    """What that would cost at the margin, to two digits."""


class PenaltyMatrix(Message):
    """What ADMM charges for straying from the agreed coupling variables."""

    matrix: Matrix
    rho: float = Field(gt=0)
    """Its general size."""
    on_angles: bool = False


class RankTwoUpdate(Message):
    """Adds `directions' diag(weights) directions` to the penalty matrix."""

    directions: Matrix
    weights: Vector


class PeriodPenaltyMatrix(Message):
    """The penalty matrix of a run with periods."""

    blocks: Series
    """`B`: a square matrix for each period, row by row."""


class PeriodRankTwoUpdate(Message):
    """The penalty becomes `B + V mixing V'`, where `V` has `B step` and `price_step` of recent rounds.

    First each period of `B` is updated along its parts of `softened` and `price_step`, by its two weights.
    """

    step: Series
    price_step: Series
    softened: Series
    period_weights: Matrix
    mixing: Matrix


class Solve(Request):
    """Minimise `cost - price' zeta + (zeta - target)' metric (zeta - target) / 2`."""

    setup: Setup | None = None
    metric: PenaltyMatrix | PeriodPenaltyMatrix | None = None
    stretch: RankTwoUpdate | PeriodRankTwoUpdate | None = None
    target: Series
    price: Series


class Solved(Reply):
    """The area's coupling variables and cost after an ADMM round."""

    zeta: Series | None
    """None if the area cannot meet its own limits, whatever the others do."""
    cost: float | None


class Measure(Request):
    """Asks for the `zeta` of the last dispatch, which `angle` rounds do not carry."""
