"""The state of a case's grid at one moment, as a state estimator gives it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tieline_core.arrays import Floats, Ints

PF, QF, PT, QT = range(4)
LARGEST_MW = 1e9
"""A reader refuses any value beyond this."""


class Corrections(NamedTuple):
    """What a measurement says only together with the network's model."""

    bias: Floats
    """For each branch, its measured flow less the model's at the same injections."""
    stray_load: Floats
    """For each bus, the power that enters it and leaves on no line, as through a shunt."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """Arrays are by position in the case's tables, in MW and MVAr. NaN stands for what is not measured."""

    source: str
    """What messages call it."""
    flows: Floats
    """Branches by `PF QF PT QT`: what enters each at its from end, and at its to end."""
    is_open: Floats
    """For each branch, 1 if it is out of service and 0 if it is in."""
    outputs: Floats
    """For each generator."""
    loads: Floats
    """For each bus, its `Pd`, less the output of any battery there."""
    dc_flows: Floats
    """For each DC line, what it takes from its from bus."""
    corrections: Corrections | None = None
    """Once it has been checked against the network. A study does that before it splits the case."""
    warnings: tuple[str, ...] = ()
    """Doubts from reading it, such as rows that the case lacks."""

    @classmethod
    def of_nothing(cls, source: str, sizes: Mapping[str, int]) -> "Measurement":
        """For tables `branch`, `gen`, `bus` and `dcline` of these sizes."""
        branch, gen, bus, dcline = (
            np.full(sizes[name], np.nan) for name in ("branch", "gen", "bus", "dcline")
        )
        return cls(source, np.full((len(branch), 4), np.nan), branch, gen, bus, dcline)

    @property
    def mid_flows(self) -> Floats:
        """Halfway along each branch. With one end measured, its loss is not known and counts as 0."""
        start, end = self.flows[:, PF], -self.flows[:, PT]
        return (np.where(np.isnan(start), end, start) + np.where(np.isnan(end), start, end)) / 2

    @property
    def losses(self) -> Floats:
        return self.flows[:, PF] + self.flows[:, PT]

    @property
    def reactive(self) -> Floats:
        """The larger MVAr of each branch's two ends."""
        return np.nan_to_num(np.abs(self.flows[:, [QF, QT]])).max(axis=1)

    def with_warnings(self, doubts: Iterable[object]) -> "Measurement":
        return replace(self, warnings=(*self.warnings, *map(str, doubts)))

    def arrays(self) -> list[Floats]:
        return [self.flows, self.is_open, self.outputs, self.loads, self.dc_flows]

    def as_lists(self) -> list[Any]:
        """For a study to hand to an area's process. It is never stored."""
        return [self.source, *(each.tolist() for each in [*self.arrays(), *(self.corrections or ())])]

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Measurement":
        flows, is_open, outputs, loads, dc_flows, *found = (np.array(each, float) for each in lists[1:])
        corrections = Corrections(*found) if found else None
        return cls(lists[0], flows.reshape(-1, 4), is_open, outputs, loads, dc_flows, corrections)

    def of_rows(self, rows: Mapping[str, Ints], far_ends: int = 0) -> "Measurement":
        """For a case that has only these positions of each table, and then a bare bus for each far end."""
        buses, more = rows["bus"], (0, far_ends)
        return replace(
            self,
            flows=self.flows[rows["branch"]],
            is_open=self.is_open[rows["branch"]],
            outputs=self.outputs[rows["gen"]],
            loads=np.pad(self.loads[buses], more, constant_values=np.nan),
            dc_flows=self.dc_flows[rows["dcline"]],
            corrections=self.corrections
            and Corrections(
                self.corrections.bias[rows["branch"]], np.pad(self.corrections.stray_load[buses], more)
            ),
        )
