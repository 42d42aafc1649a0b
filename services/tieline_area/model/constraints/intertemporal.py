"""The limits that join an area's periods, as rows on the supply of all of them.

    ramps     |p_t - p_(t-1)| <= rate * minutes, unless the unit's status changes
    energy    e_t = e_(t-1) + hours * (charge_efficiency * charge - discharge / discharge_efficiency)
    the end   e_T >= e_0

A ramp that its unit's limits keep from binding gets no row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline_area.model.builder import ModelBuilder
from tieline_area.model.constraints.storage import KINDS
from tieline_area.model.model import Infeasible
from tieline_core.arrays import Floats, Ints, Sparse, sums
from tieline_grid import columns as col
from tieline_grid.case import Case
from tieline_grid.supply import Kind
from tieline_protocol.periods import Timetable
from tieline_protocol.problem import Formulation

ROUNDING_MW = 1e-7


class _Rows(NamedTuple):
    """Some limits on one period's variables and those of the period before."""

    period: int
    units: Ints
    """Rows of the generator table, or -1 for storage."""
    before: Sparse | None
    now: Sparse
    low: Floats
    high: Floats


class IntertemporalConstraints:
    """Ramp limits and the batteries' energy balances."""

    def __init__(
        self, builders: Sequence[ModelBuilder], timetable: Timetable, whole: Case, posed: Formulation
    ) -> None:
        """`whole` is the case before any forecast, which has the units' present status, and output or NaN."""
        self.timetable, minutes = timetable, timetable.minutes
        self._builders, self.hours, self._conflicts = builders, minutes / 60, False
        rolling = posed.periods.rolling if posed.periods else None
        current = whole if posed.periods and (posed.periods.from_current or rolling) else None
        first_minutes = (rolling.step_minutes if rolling else None) or minutes
        parts = [*self._ramps(minutes, first_minutes, current, posed.diagnose), *self._energy()]
        counts = [len(part.low) for part in parts]
        self.period: Ints = np.repeat(np.array([part.period for part in parts], np.int64), counts)
        self.unit: Ints = np.concatenate([np.zeros(0, np.int64), *(part.units for part in parts)])
        self.low = np.concatenate([np.zeros(0), *(part.low for part in parts)])
        self.high = np.concatenate([np.zeros(0), *(part.high for part in parts)])
        entries = [np.zeros((4, 0))]
        for first, part in zip(np.cumsum(counts) - counts, parts, strict=True):
            for period, block in ((part.period - 1, part.before), (part.period, part.now)):
                if block is not None:
                    block = block.tocoo()
                    periods = np.full(block.nnz, period)
                    entries.append(np.array([first + block.row, periods, block.col, block.data]))
        *places, self._values = np.hstack(entries)
        self._rows, self._periods, self._variables = np.array(places).astype(np.int64)

    def matrix(self, starts: Ints, width: int) -> Sparse:
        """For a vector in which each period's supply begins at its start."""
        columns = starts[self._periods] + self._variables
        return sparse.csr_array((self._values, (self._rows, columns)), (len(self.low), width))

    def refuse_if_hopeless(self) -> None:
        if self._conflicts:
            raise Infeasible

    def excess(self, supplies: Sequence[Floats]) -> Floats:
        """For each period, by how many MW or MWh its worst row is broken."""
        sizes = np.array([len(x) for x in supplies])
        levels = self.matrix(np.cumsum(sizes) - sizes, int(sizes.sum())) @ np.concatenate(supplies)
        worst = np.zeros(len(supplies))
        np.maximum.at(worst, self.period, np.maximum(levels - self.high, self.low - levels))
        return worst

    def charges(self, prices: Floats, sizes: Sequence[int]) -> list[Floats]:
        """What these prices of the rows charge each period's variables."""
        ends = np.cumsum(sizes)
        return np.split(prices @ self.matrix(ends - sizes, int(ends[-1])), ends[:-1])

    def ramp_prices(self, period: int, prices: Floats) -> Floats:
        """For each generator, the price of its ramp into this period."""
        ramps = (self.period == period) & (self.unit >= 0)
        return sums(self.unit[ramps], prices[ramps], len(self._builders[0].flow.network.case.gen))

    def limit_value(self, prices: Floats) -> float:
        """Of the limits that these prices press against."""
        return float(prices @ np.where(prices > 0, self.high, np.where(prices < 0, self.low, 0.0)))

    def _ramps(
        self, minutes: float, first_minutes: float, current: Case | None, diagnose: bool
    ) -> list[_Rows]:
        case = self._builders[0].flow.network.case
        if case.ramps is None:
            return []
        count, rates, found = len(case.gen), np.where(case.ramps > 0, case.ramps, np.inf), []
        present = np.full(count, np.nan) if current is None else current.gen[:, col.PG]
        was_on = np.isfinite(present) & (current is not None and current.gen[:, col.GEN_STATUS] > 0)
        least = most = base = np.where(was_on, present, 0.0)
        reach, before = (least, most), None
        for period, builder in enumerate(self._builders):
            network, supply = builder.flow.network, builder.supply
            low = network.case.gen[:, col.PMIN]
            high = network.case.gen[:, col.PMAX]
            on = network.wiring.gen_live
            allowed = np.where(on & was_on, rates * (minutes if period else first_minutes), np.inf)
            rows = np.flatnonzero(np.maximum(high - least, most - low) > allowed)
            up, down = low - (reach[1] + allowed), (reach[0] - allowed) - high
            now = supply.variables_of(Kind.GENERATOR, count)
            offset = supply.outputs(np.zeros(len(supply)), Kind.GENERATOR, count)
            on_now = now[rows]
            if len(stuck := np.flatnonzero(np.maximum(up, down)[rows] > ROUNDING_MW)):
                self._conflicts = not diagnose
                if diagnose:
                    jumps = builder.add_penalised(Kind.JUMP, len(stuck), 1.0)
                    signs = np.where(up[rows[stuck]] > 0, -1.0, 1.0)
                    shape = len(rows), len(builder.supply)
                    on_now = builder.widened(on_now) + sparse.csr_array((signs, (stuck, jumps)), shape)
            shift, room = (offset - base)[rows], allowed[rows]
            on_before: Sparse | None = None if before is None else -before[rows]
            found.append(_Rows(period, rows, on_before, on_now, -room - shift, room - shift))
            reach = np.clip(reach[0] - allowed, low, high), np.clip(reach[1] + allowed, low, high)
            least, most, base, before, was_on = low, high, offset, now, on
        return found

    def _energy(self) -> list[_Rows]:
        network = self._builders[0].flow.network
        live, count = np.flatnonzero(network.storage_nodes >= 0), len(network.case.storage)
        if not len(live):
            return []
        stores, units, found, before = network.case.storage[live], np.full(len(live), -1), [], None
        gain = sparse.diags_array(self.hours * stores[:, col.CHARGE_EFFICIENCY])
        drain = sparse.diags_array(self.hours / stores[:, col.DISCHARGE_EFFICIENCY])
        for period, builder in enumerate(self._builders):
            charge, discharge, energy = (builder.supply.variables_of(kind, count)[live] for kind in KINDS)
            start = stores[:, col.ENERGY] * (period == 0)
            balance = energy - gain @ charge + drain @ discharge
            found.append(_Rows(period, units, before, balance, start, start))
            before = -energy
        return [*found, _Rows(period, units, None, energy, stores[:, col.ENERGY], np.full(len(live), np.inf))]
