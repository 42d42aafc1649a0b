"""An area's part of `newton` over several periods. Every limit has a dense row."""

import numpy as np

from tieline_area.model.constraints.intertemporal import IntertemporalConstraints
from tieline_area.model.model import Model
from tieline_area.solvers.banded import Banded
from tieline_area.solvers.interior_point import FAR_DAMPING, UNIT_DAMPING, Direction, InteriorPoint
from tieline_area.solvers.stack import Stack, layered, times
from tieline_core.arrays import Floats, largest
from tieline_protocol.problem import Formulation


class BandedPoint(InteriorPoint):
    def __init__(
        self,
        models: list[Model],
        carryover: IntertemporalConstraints,
        price_scale: float,
        power_scale: float,
        posed: Formulation,
    ) -> None:
        stack = self._stack = Stack(models, carryover)
        super().__init__(int(stack.is_shared.sum()), price_scale, power_scale, posed)
        stack.hold(np.isfinite(stack.limit_low) | np.isfinite(stack.limit_high))
        self._whole = self._middle(stack.low, stack.high)
        banded = self._banded = Banded(stack, stack.low < stack.high, self._whole)
        banded.curve(None)
        self.barrier, self._values = banded.barrier(), banded.pick(self._whole)
        self._damping = np.where(np.arange(banded.shape[1]) < stack.far, FAR_DAMPING, UNIT_DAMPING)
        self._start(banded.joined(self._whole, np.zeros(stack.held.shape), np.zeros(len(carryover.low))))

    def factor(self) -> Floats:
        steepness, banded = self._steepness(), self._banded
        self._rigidity = steepness / self._give
        gives = (self.barrier.limited >= banded.size) / self._rigidity
        banded.factor(self.barrier.stiffness(gives, self._rigidity), steepness * self._damping)
        return banded.response(self._stack.is_shared)

    def _measure(self) -> None:
        stack, banded, prices = self._stack, self._banded, self.barrier.prices()
        price = layered(self.price, stack.is_shared)
        banded.place(self._values, self._whole)
        self.solutions = stack.solutions(self._whole, price, *banded.parted(prices))
        self.barrier.measure(banded.levels(self._values))
        self._force = (
            banded.pull(price) - banded.linear - banded.curvature * self._values - banded.gather(prices)
        )
        self._highest_price = max(largest(self.price), largest(self.barrier.equations))
        self.primal_error, self.dual_error = self._worst_residual(), largest(self._force)

    def _direction(self, price_change: Floats, products: Floats, residuals: float = 1.0) -> Direction:
        barrier, banded, is_shared = self.barrier, self._banded, self._stack.is_shared
        force = residuals * self._force + banded.pull(layered(price_change, is_shared))
        values = banded.solve(force - banded.gather(barrier.pushes(products, residuals)))
        levels = banded.levels(values)
        limits = barrier.follow(
            levels, self._rigidity * (levels[barrier.equal] + residuals * barrier.unequal)
        )
        return Direction(
            values, times(banded.shared_map, values)[is_shared], price_change, limits, np.zeros(0)
        )
