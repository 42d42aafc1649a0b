"""Newton rounds. Vectors are in the coordinates of `zeta`."""

from pydantic import Field

from tieline_protocol.base import Matrix, Message, Number, Reply, Request, Vector
from tieline_protocol.problem import Setup


class Start(Message):
    """The area's problem, and the scales of its first interior point."""

    setup: Setup
    price_scale: float = Field(gt=0)
    power_scale: float = Field(gt=0)


class Correction(Message):
    """The corrector's boundary prices, and its target for the duality gap."""

    price: Vector
    centring: float = Field(ge=0)
    equal_steps: bool


class Step(Message):
    """How far the primal and the dual variables move along a Newton direction."""

    primal: float = Field(ge=0, le=1)
    dual: float = Field(ge=0, le=1)


class Factorise(Request):
    """Start, or move on; then factor. With a correction, the area takes as long a step as it can."""

    start: Start | None = None
    correction: Correction | None = None
    step: Step | None = None


class Iterate(Message):
    """The area's interior point, as seen from its boundary."""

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
    """The area's iterate, once it has factored its KKT system."""

    iterate: Iterate | None
    """None if the area cannot meet its own limits, whatever the others do."""


class Predict(Request):
    """The predictor's boundary prices."""

    price: Vector


class Predicted(Reply):
    """How far the area can follow the predictor, and what that does to its duality gap."""

    step: Step
    gap_by_primal: float
    gap_by_dual: float
    gap_by_both: float
    """With the two above: the gap as a polynomial in the step lengths."""
    drift: Vector
    """The change in `zeta` with the second-order term."""
    centring: Vector
    """Its derivative by the centring target."""


class Correct(Request):
    """Asks how far the area can follow the corrector."""

    correction: Correction


class Corrected(Reply):
    """The longest step along the corrector that keeps the area within its limits."""

    step: Step
