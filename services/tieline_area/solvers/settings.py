"""The tuning numbers of an area's solvers. Power is in typical loads, and price in typical prices."""

from typing import NamedTuple


class WorkingSetSettings(NamedTuple):
    """How eagerly a QP back end takes variables and limits into the working set. Each is for one period."""

    few_variables: int
    """Up to this many, all are always in it."""
    spare_variables: int
    """This many that are at a bound stay in it, and this many may enter at once."""
    entering_divisor: int
    """Of many variables that would lower the cost, one in this many enters."""
    fills_up: bool
    """Whether others enter to make up that number, which saves set-ups."""
    limits_at_once: int
    """Or an eighth of those violated, since enforcing the worst cures most of the others."""
    violation: float
    """A limit that is exceeded by less is left alone."""
    near: float
    """A limit with less room is enforced along with those that are violated."""
    far: float
    """A limit with more room is dropped when the rows are built again."""


FOR_DAQP = WorkingSetSettings(60, 30, 8, True, 20, violation=1e-8, near=0.0, far=0.05)
FOR_BANDED = WorkingSetSettings(30, 10, 2, False, 10, violation=1e-7, near=0.1, far=0.5)
PERIODS_AROUND = 2
"""A variable enters with those that ramps tie it to, this many periods before and after."""
NO_EFFECT = 1e-11
"""A smaller PTDF is rounding."""
REACHED = 1e-6
"""A unit with less headroom beyond its reserve has none."""

# Losses
LOSS_ERROR, MOST_LOSS_ERROR_MW = 1e-6, 1e-4
"""What their tangents may miss in a central solve. The second keeps large loads well within the audit."""
NEWTON_LOSS_ERROR = 1e-9
"""Under `newton`, which does not know the run's tolerance."""
LOSS_ERROR_OF_STEP = 0.3
"""In a round of `admm`, as a share of how far the area stays from its target."""

# DAQP
DAQP_OPTIONS = {"eps_prox": 1e-5, "eta_prox": 1e-7, "primal_tol": 1e-8, "iter_limit": 3000}
DAQP_MOST_VARIABLES, DAQP_MOST_PASSES = 900, 100
"""Past either, Clarabel is quicker."""
DAQP_LARGEST_ENTRY = 1e4
"""Of the scaled penalty matrix, or DAQP's proximal term would be lost in rounding."""

# The interior-point method
STEP_FRACTION = 0.995
"""Of the way to the nearest limit: any closer, and the next step is short."""
STIFFEST_LINE, MOST_TIGHT_LINES = 1e4, 600
"""A stiffer line would cost its neighbours four digits. More such lines would make the corner slow."""
TWIN_ROWS = 1e-13
"""Added to their own weight, in proportion: two limits that bind alike would otherwise cancel to nothing."""
DIAGONAL_ROUNDINGS = 1e-14, 1e-12, 1e-9
"""Added to the banded diagonal, in proportion and in turn, so that a stiff row leaves it positive."""

# Under `newton`
SUPPLY_DAMPING, FAR_DAMPING, LIMIT_GIVE = 1e-6, 3e-5, 1e-8
"""Proximal terms: they shape the step, and leave the optimum where it is."""
FIRST_SLACK, FIRST_WIDE_SLACK, FIRST_PRODUCT = 0.1, 1.0, 2.0
"""Well inside every limit, or the first steps are short. Ramps and contingencies start far broken."""
ROUNDING_OF_PRICES, MOST_DAMPING = 1e-4, 1e3
"""Damping grows with a very high price, whose rounding would otherwise move a unit by whole kilowatts."""
FIRST_REACH = 1e3
"""A variable starts halfway between its bounds, which are taken to be no further out than this."""

# Under `admm`, for several periods
WARM_PRODUCT, WARM_GAP = 0.05, 0.05
"""Of the penalty's last value: a solve starts at the first for each period, and ends at the second in all."""
WARM_DAMPING, WARM_GIVE = 1e-7, 1e-9
"""Proximal terms, as under `newton`."""
OVER_PENALTY = 1e4
"""A limit is at least this much stiffer than the penalty matrix, or it would take many steps to meet."""
LEAST_PRODUCT = 1e-12
"""Of a slack and its multiplier. Less is lost in rounding."""
LEAST_ERROR, MOST_ERROR, ERROR_OF_GAP = 1e-8, 1e-3, 0.1
"""Residuals must be within the last multiple of the gap's root, clipped to the first two."""
PRICE_ROUNDING = 1e-11
"""Of the highest multiplier."""
AIM = 0.3
"""Steps aim at no less than this share of the gap that is wanted: closer would make the next start worse."""
SHORT_STEP, LOOSENING = 0.1, 100.0
"""After a first step this short, the start was too close to the limits, and moves out by this factor."""
BOLD_ITERATIONS, MOST_ITERATIONS, MOST_PASSES = 10, 120, 200
CAREFUL_FRACTION, CAREFUL_CENTRING = 0.9, 0.1
"""Mehrotra's steps can cycle. After the bold ones come plain steps that stay well inside."""
LONG_STEP, MOST_IDLE_STEPS = 0.85, 4
"""This many long steps that do not halve the residuals mean that the limits conflict."""
LEAST_GAIN = 1e-7
"""A resting variable with a smaller reduced cost is left alone."""
AT_THE_MARGIN = 1e-3
"""Variables with a smaller reduced cost are alike in how cheaply they relieve a limit."""
PRESSED, MOST_ROOM = 0.1, 0.01
"""A variable is at its bound if its room is under this share of its reduced cost, and under this load."""
