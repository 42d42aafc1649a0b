"""The learned penalty matrix of `admm`, against dense algebra and against the copy that an area keeps."""

import numpy as np
import pytest
from scipy import linalg

from tests.harness.cases import whole_case
from tests.harness.links import links_for, run
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_coordinator.algorithms import admm
from tieline_coordinator.algorithms.penalty import Penalty, PenaltyRange
from tieline_coordinator.boundary.consistency import Stacking

WIDE = PenaltyRange(1e-6, 1e6)
pytestmark = pytest.mark.parametrize("periods", [1, 3])


@pytest.fixture(scope="module")
def consistency():
    """Of the example's three areas."""
    stacks = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(admm, "Penalty", lambda stack, *more: stacks.append(stack) or Penalty(stack, *more))
        run(links_for(whole_case()), {"max_rounds": 3})
    return stacks[0].periods[0]


@pytest.fixture
def stack(consistency, periods):
    return Stacking([consistency] * periods)


def plain_penalty(stack, balancing_rounds=0):
    blocks = [np.eye(span.stop - span.start) for spans in stack.blocks for span in spans]
    return Penalty(stack, blocks, 1.0, balancing_rounds)


def dense(penalty, stack):
    return np.array([penalty.times(each) for each in np.eye(stack.width)])


def learning(penalty, stack, rounds, bounds=WIDE):
    """Each area has a quadratic cost, whose curvatures span four powers of ten."""
    random, hessians = np.random.default_rng(0), []
    for size in stack.sizes:
        axes = linalg.orth(random.normal(size=(size, size)))
        hessians.append(axes * np.logspace(-2, 2, size) @ axes.T)
    for _ in range(rounds):
        dx = random.normal(size=stack.width)
        penalty.learn(dx, linalg.block_diag(*hessians) @ dx, bounds)
        yield


def test_a_step_that_meets_the_secant_condition_changes_nothing(stack):
    penalty, dx = plain_penalty(stack), np.random.default_rng(1).normal(size=stack.width)
    penalty.learn(dx, dx, WIDE)
    assert dense(penalty, stack) == pytest.approx(np.eye(stack.width), abs=1e-12)


@pytest.mark.parametrize("curvature", [1e-2, 1e2])
def test_a_repeated_step_leads_to_the_secant_condition(stack, curvature):
    penalty, dx = plain_penalty(stack), np.random.default_rng(2).normal(size=stack.width)
    for _ in range(40):
        penalty.learn(dx, curvature * dx, WIDE)
    assert penalty.times(dx) == pytest.approx(curvature * dx, rel=1e-3)


def test_it_stays_positive_definite_whatever_the_steps(stack):
    penalty, random = plain_penalty(stack), np.random.default_rng(3)
    for _ in range(40):
        penalty.learn(*random.normal(size=(2, stack.width)) * 10 ** random.uniform(-3, 3, (2, 1)), WIDE)
        matrix = dense(penalty, stack)
        assert matrix == pytest.approx(matrix.T, abs=1e-9 * matrix.max())
        assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parametrize(("moved", "expected"), [((1, 0), 0.1), ((0, 1), 10.0)])
def test_a_flat_or_stiff_direction_stops_at_the_range(stack, moved, expected):
    penalty, direction = plain_penalty(stack), np.random.default_rng(4).normal(size=stack.width)
    for _ in range(20):
        penalty.learn(*np.outer(moved, direction), PenaltyRange(0.1, 10.0))
    assert penalty.times(direction) == pytest.approx(expected * direction, rel=1e-6)


def test_projections_agree_with_a_dense_solve(stack):
    penalty, random = plain_penalty(stack), np.random.default_rng(5)
    basis = linalg.null_space(stack.total(np.eye(stack.width)))
    for _ in learning(penalty, stack, 30):
        matrix, (x, g) = dense(penalty, stack), random.normal(size=(2, stack.width))
        inverse = basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T)
        z, y = penalty.project(x, g)
        assert z == pytest.approx(inverse @ matrix @ x, abs=1e-7)
        assert y == pytest.approx(g - matrix @ inverse @ g, abs=1e-7)


def test_an_area_follows_it_by_the_updates_alone(stack):
    penalty, span = plain_penalty(stack), stack.spans[1]
    sizes = [block.stop - block.start for block in stack.blocks[1]]
    copy = LocalPenalty(penalty.matrix_for(1, by_period=True).blocks, sizes)
    for _ in learning(penalty, stack, 30):
        update = penalty.update_for(1, by_period=True)
        copy.update(np.array([update.softened, update.price_step]), update.period_weights)
        copy.span_periods(update.step, update.price_step, update.mixing)
    followed = np.array([copy.gradient(each) for each in np.eye(sum(sizes))])
    assert followed == pytest.approx(dense(penalty, stack)[span, span], abs=1e-8)


def test_it_is_scaled_whole_while_prices_move_more_than_states(stack):
    penalty, random = plain_penalty(stack, balancing_rounds=5), np.random.default_rng(6)
    scaled = []
    for _ in range(8):
        penalty.learn(*random.normal(size=(2, stack.width)) * [[1], [1e4]], WIDE)
        scaled.append(penalty.rebalance())
    assert any(scaled[:4]) and not any(scaled[4:]) and penalty.rho >= 2
