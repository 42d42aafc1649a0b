"""A measurement's corrections, on the lines of one run's network."""

from dataclasses import replace

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_grid import columns as col
from tieline_grid.lines import line_model
from tieline_grid.measurement import Measurement
from tieline_grid.network import Network


class LineCorrections:
    """A measurement on the lines of a network. Those that it lacks keep their limits."""

    def __init__(self, network: Network, measured: Measurement) -> None:
        assert measured.corrections is not None
        rows, case = network.line_rows, network.case
        self.is_measured: Bools = np.isfinite(measured.mid_flows[rows]) & (network.susceptance != 0)
        self.bias = measured.corrections.bias[rows] * self.is_measured
        self.model_flows = np.nan_to_num(measured.mid_flows[rows]) - self.bias
        self.losses = np.where(self.is_measured, measured.losses[rows], np.nan)
        self.stray_load = measured.corrections.stray_load[network.bus_rows[: network.own]]
        self._reactive = measured.reactive[rows] * self.is_measured
        rating = np.abs(case.branch[rows, col.RATE_A])
        room = self.room(np.where(rating > 0, rating, np.inf))
        unrated = np.where(np.arange(case.branch.shape[1]) == col.RATE_A, 0.0, case.branch)
        angles = line_model(replace(case, branch=unrated), network.dc_model)
        # Both owners hold a tie within its agreed limits, so neither may widen them.
        is_tie = network.areas[network.start] != network.areas[network.end]
        keeps = is_tie | ~self.is_measured
        widest = np.where(keeps, [network.low, network.high], [angles.low[rows], angles.high[rows]])
        self.low: Floats = np.where(self.is_measured, np.maximum(-room - self.bias, widest[0]), network.low)
        self.high: Floats = np.where(self.is_measured, np.minimum(room - self.bias, widest[1]), network.high)

    def room(self, ratings: Floats) -> Floats:
        """The MW that these ratings in MVA leave at each line's middle."""
        beside_mvar = np.sqrt(np.maximum(ratings**2 - self._reactive**2, 0.0))
        return np.maximum(beside_mvar - np.nan_to_num(self.losses).clip(0.0) / 2, 0.0)
