"""Newton rounds. Vectors are in the coordinates of `zeta`."""

from pydantic import Field

from tieline_protocol.base import Matrix, Message, Number, Reply, Request, Vector
from tieline_protocol.problem import Setup


class Start(Message):
    setup: Setup
    price_scale: float = Field(gt=0)
    power_scale: float = Field(gt=0)


class Correction(Message):
    price: Vector
    centring: float = Field(ge=0)
    equal_steps: bool


class Step(Message):
    primal: float = Field(ge=0, le=1)
    dual: float = Field(ge=0, le=1)


class Factor(Request):
    """Start, or move on; then factor. With a correction, the area takes as long a step as it can."""

    start: Start | None = None
    correction: Correction | None = None
    step: Step | None = None


class Iterate(Message):
    zeta: Vector
    price: Vector
    cost: float | None
    gap: float = Field(ge=0)
    """The sum of slack times multiplier over the area's limits."""
    limits: Number
    curved: bool
    """Whether any cost is quadratic."""
    primal_error: float
    dual_error: float
    response: Matrix
    """`N`: how `zeta` moves with its price."""
    drift: Vector
    """The predictor's change in `zeta` if the price stays."""


class Factored(Reply):
    iterate: Iterate | None
    """None if the area cannot meet its own limits, whatever the others do."""


class Predict(Request):
    price: Vector


class Predicted(Reply):
    step: Step
    gap_by_primal: float
    gap_by_dual: float
    gap_by_both: float
    """With the two above: the gap as a polynomial in the step lengths."""
    drift: Vector
    """The change in `zeta` with the second-order term."""
    centring: Vector
    """Its change for each unit of the centring target."""


class Correct(Request):
    correction: Correction


class Corrected(Reply):
    step: Step
