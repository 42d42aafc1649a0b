"""The tuning numbers of `admm` and `newton`. Each was tuned on the benchmark, unless its note derives it."""

# When `admm` stops
ADMM_PRICE_TOLERANCE = 1e-5
"""Relative to the level of the border prices."""
PRICE_LEVELS = 1e-3, 3.0
"""The level is kept within these multiples of the usual, so that it is neither zero nor a shed cost."""
VALUE_TOLERANCE = 1e-6
"""For the mismatch valued at those prices, relative to the cost."""
ADMM_MISMATCH = 0.5, 1e-3
"""Of the run's tolerance, to leave the audit room for overloads; and of a typical load, for a case in kW."""
CONTRADICTION, MOST_CONTRADICTIONS = 0.5, 20
"""No convex cost has `dx' dg` below minus this share of `dx' Q dx`. An area is allowed so many such steps."""

# The first penalty matrix
FIRST_RHO, LEAST_FIRST_PRICE, LEAST_FIRST_POWER = 1.5, 0.3, 0.5
"""`rho` weighs the first prices against the first injections, each at least this share of its scale."""
OWN_WEIGHT, SEEN_WEIGHT, FAR_WEIGHT = 0.7, 0.3, 0.3
"""Before any learning: of `w` itself, of `w` as others see it, and of `u`. Each one's total weighs most."""
PERIODS_RHO = 1 / 3
"""With several periods it starts softer: their matrices learn cautiously, and mostly have to soften."""
SECURE_RHO = 6.0
"""With contingencies, the first price moves halfway to their cost, in ratio, but by no more than this."""
COUPLING_WEIGHT = 3.0
"""A new coupling variable's penalty, in multiples of `rho`. It was asked for because a limit binds on it."""

# Learning the penalty matrix
CAUTION, PERIOD_CAUTION = 0.08, 0.15
"""The share in `e`, for a whole step and for one period's part of it. With less, one odd step spoils `Q`."""
SHARE_OF_OTHERS = 0.25
"""An area whose step is small beside the others' learns little from it."""
SETTLING_ROUNDS = 1000
"""Learning fades with the square of the rounds beyond this, so that ADMM's convergence proof applies."""
SOFTEST, STIFFEST = 1e3, 1e4
"""How far the penalty may fall below `rho` and rise above it, which the local solver must bear."""
HIGH_PRICE, MOST_HEADROOM = 10.0, 1e3
"""Prices beyond this multiple of the usual let it rise further, in proportion, by up to this much."""
BALANCE_GAIN, MOST_LEAN, LEAST_RESCALING = 0.25, 16.0, 2.0
"""Learning mends two directions a round. When all are off, as with many binding limits, `Q` is scaled whole:
by this power of `stiff / flat`, clipped to this, once the rounds add up to this factor."""
BALANCING_ROUNDS = 20
"""Of a cold start. Later, scaling undoes more than it mends."""
GRAM_ROUNDINGS = 0.0, 1e-10, 1e-6
"""Of the diagonal, added in turn. After many updates, rounding can outweigh the softest direction."""

# Learning across several periods
STEPS_KEPT = 24
"""Half as many do for 12 periods, but not for 24. Each costs the local solves time."""
WARINESS, MEMORY = 7.0, 4.0
"""A period's part of a step misleads where ramps bind. That shows in `dx' dg < 0`, which a period by itself
never has. Its share of the steps, over about this many rounds, adds this multiple to the caution."""
MOST_DEPARTURE = 1e4
"""Of `Q` from `B`, along a step. The rounding in `C` grows with its square."""
FIRMING, MOST_FIRMING = 2.0, 4.0
"""By how much the penalty's floor rises in a round, and a direction that is below it."""
DISAGREED = 3.0
"""Prices this many tolerances apart show that the dispatch had cause to move, and the floor drops again."""

# A warm start
TYPICAL_SHARE = 0.5
"""Of the area's typical block, in that of a period that the last run had, by logarithms."""
STILL_TRUSTED, TRUSTED_IF_NEW = 0.7, 0.3
"""How much of a block's departure from `rho` is kept, by logarithms."""

# `newton`
GAP_TOLERANCE = 2e-8
"""Relative to the cost. Much less is lost in the rounding of the areas' factors."""
NEWTON_PRICE_TOLERANCE, DRIFT_TOLERANCE, PRICE_ROUNDING = 1e-5, 2e-7, 1e-9
"""For an error that falls and one that does not, by the usual price; and the least, by the highest."""
NEWTON_MISMATCH = 0.3, 1e-4
"""As `ADMM_MISMATCH`."""
REGULARISATION, CAREFUL_REGULARISATION = 1e-8, 1e-6
SHORTEST_OWN_STEP, MOST_OWN_STEPS = 0.15, 25
"""Past either, the iterates are taken to be off centre."""
NEIGHBOURHOOD = 30.0
"""How far the mismatch may lag behind the gap before the areas must agree on their steps again."""
LEAST_GAP_LEFT = 1e-3
"""A predictor that promises more than this is not believed."""
STEADY = 0.05
"""A price error that changes by less than this share is drifting, not falling."""
