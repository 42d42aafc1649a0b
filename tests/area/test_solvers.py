"""Each local solver by itself, against a dense statement of the same problem that has every limit in it."""

from dataclasses import replace
from functools import cache

import clarabel
import numpy as np
import pytest
from scipy import linalg, sparse

from tests.harness.cases import whole_case
from tests.harness.links import links_for, run
from tieline.bench.suite import seeded
from tieline_area.model.model import Infeasible, Rows
from tieline_area.session.problem import RunProblem
from tieline_area.session.snapshot import Snapshot
from tieline_area.solvers import settings
from tieline_area.solvers.banded_kkt import with_every_limit
from tieline_area.solvers.banded_solver import BandedSolver
from tieline_area.solvers.daqp_solver import DaqpSolver
from tieline_area.solvers.interior_point import InteriorPoint
from tieline_area.solvers.local_penalty import LocalPenalty
from tieline_area.solvers.sparse_kkt import SparseKkt
from tieline_grid import columns as col
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.supply import Kind
from tieline_protocol.admm import Begin, Solve

KKT_BACK_ENDS = {"sparse": lambda models, joined: SparseKkt(models[0], joined), "banded": with_every_limit}


@cache
def first_round(periods):
    """The area with the most units: its case, set-up and first request. Units ramp from mid-range."""
    case, options = whole_case("case73_ieee_rts__api", 2), {"max_rounds": 3, "sensitivity": "direct"}
    if periods:
        case = with_forecast(*seeded(case, periods, 60, dc_model="matpower"))
        gen = case.gen.copy()
        gen[:, col.PG] = gen[:, [col.PMIN, col.PMAX]].mean(axis=1)
        case = replace(case, gen=gen, ramps=0.35 * (gen[:, col.PMAX] - gen[:, col.PMIN]) / 60)
        options |= {"periods": periods, "from_current": True}
    links = links_for(case)
    run(links, options)
    link = max(links, key=lambda each: len(each.participant.case.gen))
    begin, solve = (next(each for each in link.requests if type(each) is kind) for kind in (Begin, Solve))
    return link.participant.case, begin.setup, solve


def posed(periods):
    case, setup, request = first_round(periods)
    return RunProblem(Snapshot(case, b"secret").view("matpower"), setup, True), request


class Dense:
    """The levels are `rows @ values + offset`: variables, balances, limits, and what joins the periods."""

    def __init__(self, problem):
        parts = [self._period(model) for model in problem.models]
        rows, offset, low, high, shared, shared_offset, linear, curvature = zip(*parts, strict=True)
        self.rows, self.shared = linalg.block_diag(*rows), linalg.block_diag(*shared)
        self.offset, self.low, self.high, self.shared_offset, self.linear, self.curvature = map(
            np.concatenate, (offset, low, high, shared_offset, linear, curvature)
        )
        self.joining = np.zeros((0, len(self.linear)))
        if joined := problem.intertemporal:
            self.joining = joined.matrix(np.cumsum([0, *map(len, linear)]), len(self.linear)).toarray()
            self.rows, self.offset = (
                np.vstack([self.rows, self.joining]),
                np.pad(self.offset, (0, len(joined.low))),
            )
            self.low, self.high = np.append(self.low, joined.low), np.append(self.high, joined.high)

    @staticmethod
    def _period(model):
        supply, free, balanced = model.supply, np.full(model.far, np.inf), np.zeros(len(model.islands))

        def levels(values):
            imbalances = model.flow.imbalances(model.fixed + model.inject(values))[model.islands]
            return np.concatenate([values, imbalances, model.levels(values)])

        def shared(values):
            links = supply.links @ values[: model.size] + supply.link_base
            return np.append(model.coupling.push(model.fixed + model.inject(values)), links)

        def affine(function):
            at_zero = function(np.zeros(model.size + model.far))
            return np.array([function(each) - at_zero for each in np.eye(model.size + model.far)]).T, at_zero

        return (
            *affine(levels),
            np.concatenate([supply.low, -free, balanced, model.limits.low]),
            np.concatenate([supply.high, free, balanced, model.limits.high]),
            *affine(shared),
            np.pad(supply.linear, (0, model.far)),
            np.pad(2 * supply.quadratic, (0, model.far)),
        )

    def optimum(self, matrix, target, price):
        """By Clarabel."""
        hessian = np.diag(self.curvature) + self.shared.T @ matrix @ self.shared
        linear = self.linear + (matrix @ (self.shared_offset - target) - price) @ self.shared
        equal = self.low == self.high
        upper, lower = np.isfinite(self.high) & ~equal, np.isfinite(self.low) & ~equal
        rows = sparse.csc_array(np.vstack([self.rows[equal], self.rows[upper], -self.rows[lower]]))
        above, below = self.high - self.offset, self.offset - self.low
        cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(upper.sum() + lower.sum())]
        options = clarabel.DefaultSettings()
        options.verbose, options.tol_gap_rel = False, 1e-10
        right = np.concatenate([above[equal], above[upper], below[lower]])
        found = clarabel.DefaultSolver(
            sparse.triu(hessian, format="csc"), linear, rows, right, cones, options
        ).solve()
        assert str(found.status) == "Solved"
        return np.array(found.x)

    def cost(self, values):
        return values @ (self.linear + self.curvature * values / 2)

    def violation(self, values):
        levels = self.rows @ values + self.offset
        return np.maximum(levels - self.high, self.low - levels).max()


def joined(solutions, field):
    return np.concatenate([getattr(period, field) for period in solutions.periods])


def assert_prices_support(problem, dense, found, tolerance):
    """At the reported prices no variable gains by moving, and only a row that binds has a shadow price."""
    values, earned = joined(found, "values"), []
    for model, period in zip(problem.models, found.periods, strict=True):
        earned.append(model.earnings(model.lmps(period), period.price))
        earned[-1][: model.size] -= model.limits.supply_prices(period.limit_prices)
    profit = (
        np.concatenate(earned)
        - found.intertemporal_prices @ dense.joining
        - dense.linear
        - dense.curvature * values
    )
    low = np.concatenate([np.append(model.supply.low, [-np.inf] * model.far) for model in problem.models])
    high = np.concatenate([np.append(model.supply.high, [np.inf] * model.far) for model in problem.models])
    assert np.abs(np.clip(values + profit, low, high) - values).max() < tolerance
    if rows := problem.intertemporal:
        levels = dense.joining @ values
        assert (
            np.abs(np.clip(levels + found.intertemporal_prices, rows.low, rows.high) - levels).max()
            < tolerance
        )


def penalty_of(problem, random):
    """A dense penalty matrix with a block for each period, and the same as an area keeps it."""
    sizes = [model.shared_size for model in problem.models]
    blocks = [0.05 * np.eye(n) + 0.02 * np.cov(random.normal(size=(n, 3))) for n in sizes]
    return linalg.block_diag(*blocks), LocalPenalty(np.concatenate([b.ravel() for b in blocks]), sizes)


def assert_optimal(solver, problem, matrix, penalty):
    """The banded back end is only as exact as the penalty is small, so the target follows the answer."""
    for _ in range(1 if isinstance(solver, DaqpSolver) else 25):
        found = solver.solve(problem.models, penalty)
        if isinstance(solver, BandedSolver):
            penalty.target, penalty.price = joined(found, "shared"), joined(found, "price")
    dense, values = Dense(problem), joined(found, "values")
    expected = dense.optimum(matrix, penalty.target, penalty.price)
    assert dense.violation(values) < 1e-3
    assert joined(found, "shared") == pytest.approx(dense.shared @ expected + dense.shared_offset, abs=0.02)
    assert dense.cost(values) == pytest.approx(dense.cost(expected), rel=1e-5)
    assert_prices_support(problem, dense, found, 0.02)


@pytest.mark.parametrize(("back_end", "periods"), [(DaqpSolver, 0), (DaqpSolver, 1), (BandedSolver, 3)])
def test_a_working_set_follows_a_moving_penalty_to_the_optimum(back_end, periods, monkeypatch):
    """It is kept so small that variables must enter and leave."""
    monkeypatch.setattr(back_end, "tuning", back_end.tuning._replace(few_variables=0, spare_variables=2))
    (problem, request), random = posed(periods), np.random.default_rng(1)
    solver, (matrix, penalty) = back_end(problem.models, problem.intertemporal), penalty_of(problem, random)
    at_first = solver.working.copy()
    for spread, factor in ((0, 1.0), (100, 4.0), (10, 0.2)):
        penalty.target = request.target + random.normal(0, spread, len(request.target))
        penalty.price = request.price * factor
        assert_optimal(solver, problem, matrix, penalty)
    assert (solver.working & ~at_first).any() and not solver.working.all()
    for period in solver.problem.periods:
        assert 0 < len(period.enforced) < len(period.model.limits.low) / 2


def test_clarabel_takes_over_where_daqp_gives_up(monkeypatch):
    monkeypatch.setattr(settings, "DAQP_MOST_VARIABLES", 0)
    problem, request = posed(1)
    matrix, penalty = penalty_of(problem, np.random.default_rng(2))
    penalty.target, penalty.price = request.target, request.price
    assert_optimal(DaqpSolver(problem.models, problem.intertemporal), problem, matrix, penalty)


@pytest.mark.parametrize(("back_end", "periods"), [(DaqpSolver, 0), (DaqpSolver, 1), (BandedSolver, 3)])
def test_a_working_set_takes_in_new_limits_until_they_conflict(back_end, periods):
    problem, request = posed(periods)
    solver = back_end(problem.models, problem.intertemporal)
    matrix, penalty = penalty_of(problem, np.random.default_rng(3))
    penalty.target, penalty.price = request.target, request.price
    builder, before = problem.builders[-1], solver.solve(problem.models, penalty).periods[-1].values

    def cap(on_supply, most):
        no_lines = sparse.csr_array((1, builder.model.limits.lines))
        builder.add_rows(Rows(no_lines, on_supply, np.array([-np.inf]), np.array([most])))

    busiest = before[: builder.model.size].argmax(keepdims=True)
    overload = builder.add_penalised(Kind.OVERLOAD, 1, 5.0)
    cap(builder.picking(busiest) - builder.picking(overload), before[busiest[0]] - 50)
    assert_optimal(solver, problem, matrix, penalty)
    assert solver.solve(problem.models, penalty).periods[-1].limit_prices[-1] > 0.1

    cap(builder.picking(busiest), -1.0)
    with pytest.raises(Infeasible):
        solver.solve(problem.models, penalty)


def cold_point(problem, back_end):
    kkt = KKT_BACK_ENDS[back_end](problem.models, problem.intertemporal)
    values, levels = kkt.cold_start(1e5)
    point = InteriorPoint(kkt, values, sum(model.shared_size for model in problem.models))
    point.start_cold(levels, 100.0, 1e4)
    return kkt, point


@pytest.mark.parametrize(("back_end", "periods"), [("sparse", 0), ("banded", 0), ("banded", 3)])
def test_a_kkt_back_end_responds_as_a_dense_solve_does(back_end, periods):
    """A cold start's weights follow from the limits alone: every line begins empty."""
    problem, _ = posed(periods)
    (kkt, point), dense, damping = cold_point(problem, back_end), Dense(problem), 1e-3
    point.measure()
    point.factor(0.0, 1e7, 1.0, damping)
    values, starts = joined(kkt.solutions(), "values"), []
    for model, period in zip(problem.models, kkt.solutions().periods, strict=True):
        starts += [period.values, np.zeros(len(model.islands) + len(model.limits.low))]
    levels, equal = np.concatenate([*starts, dense.joining @ values]), dense.low == dense.high
    weights = (
        sum(1e4 / np.maximum(room, 100.0) ** 2 for room in (dense.high - levels, levels - dense.low)) * ~equal
    )
    hessian = np.diag(dense.curvature + damping) + (dense.rows.T * weights) @ dense.rows
    basis = linalg.null_space(dense.rows[equal])
    moves = dense.shared @ basis
    expected = moves @ np.linalg.solve(basis.T @ hessian @ basis, moves.T)
    assert kkt.response() == pytest.approx(expected, abs=1e-4 * expected.max())

    price = np.random.default_rng(4).normal(size=len(expected))
    change = kkt.shared_change(point.predictor(price).values - point.predictor().values)
    assert change == pytest.approx(expected @ price, abs=1e-4 * expected.max())


@pytest.mark.parametrize(
    ("back_end", "periods"), [("sparse", 0), ("sparse", 1), ("banded", 1), ("banded", 3)]
)
def test_the_interior_point_method_finds_the_optimum_at_given_border_prices(back_end, periods):
    problem, request = posed(periods)
    (kkt, point), dense = cold_point(problem, back_end), Dense(problem)
    point.price = request.price
    for _ in range(40):
        point.measure()
        if point.gap < 1e-4:
            break
        point.factor(1e-8, 1e8, 1.0, 1e-6)
        step = point.corrector(point.predictor(), 0.1 * point.gap / len(point.slacks))
        point.advance(step, *[min(point.longest_steps(step))] * 2)
    found, size = kkt.solutions(), len(request.price)
    values, expected = joined(found, "values"), dense.optimum(np.zeros((size, size)), 0.0, request.price)
    assert dense.violation(values) < 1e-4
    profits = [request.price @ dense.shared @ each - dense.cost(each) for each in (values, expected)]
    assert profits[0] == pytest.approx(profits[1], rel=1e-6)
    assert_prices_support(problem, dense, found, 0.02)
