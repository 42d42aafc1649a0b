"""A case as its file gives it: MATPOWER tables, before any DC model is applied."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Floats, Ints
from tieline_core.errors import Problem
from tieline_core.text import printable
from tieline_grid.columns import STORE_WIDTH
from tieline_grid.forecast import Forecast
from tieline_grid.measurement import Measurement
from tieline_protocol import Tie

MAX_CONTINGENCIES = 100_000
MAX_ELEMENTS = 50
MAX_ELEMENTS_IN_A_LIST = 500_000
LONGEST_NAME = 200
TABLES = ("branch", "gen", "dcline")
"""In the order of a contingency's fields."""


class Contingency(NamedTuple):
    """Equipment that goes out together, by its 0-based positions in the case's tables."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()

    @property
    def loses_supply(self) -> bool:
        return bool(self.generators or self.dc_lines)

    def by_table(self) -> dict[str, tuple[int, ...]]:
        return {"branch": self.branches, "gen": self.generators, "dcline": self.dc_lines}


def name_fault(name: str, whose: str = "an area") -> str | None:
    if not name.strip() or len(name) > LONGEST_NAME or printable(name) != name:
        return f"{whose}'s name must be one line of 1 to {LONGEST_NAME} printable characters"
    return None


class Interface(NamedTuple):
    """A limit on a signed sum of flows in the intact network."""

    id: int
    branches: tuple[int, ...]
    """0-based positions in the branch table."""
    signs: tuple[int, ...]
    """1 for a flow from a branch's from end, -1 for one towards it."""
    min_mw: float
    max_mw: float
    """Infinite where there is no limit."""
    owners: tuple[int, ...] = ()
    """In an area's case, if other areas hold the rest of the sum: all their numbers and its own, rising."""


class ReserveZone(NamedTuple):
    """A need for spinning reserve, and the equipment that counts towards it.

    A unit holds one amount for all its zones, so each of them has the same offer for it.
    """

    id: int
    """Its row in the whole case, from 1, which a forecast's column goes by."""
    name: str
    need_mw: float
    """In an area's case, its own share of a shared zone's need."""
    units: tuple[int, ...]
    """0-based positions in the generator table."""
    prices: tuple[float, ...]
    """Each unit's offer, in $/MW an hour."""
    most_mw: tuple[float, ...]
    """The most that each can hold, within its `RAMP_10`. Infinite where there is no such limit."""
    batteries: tuple[int, ...] = ()
    """0-based positions in the storage table."""
    shared: bool = False
    """In an area's case: whether it is one zone with those of the same name at other members."""


class Contract(NamedTuple):
    """Power that a member has sold to another area outside Tieline. A purchase is negative."""

    area: int
    export_mw: float


class Terms(NamedTuple):
    """What one member has sold already, how far it will trade beyond that, and what it keeps in reserve."""

    area: int
    max_export_mw: float = inf
    max_import_mw: float = inf
    reserve_mw: float = 0.0
    assistance: bool = False
    contracts: tuple[Contract, ...] = ()


class JointTie(NamedTuple):
    """What a run's agreement lays over an area's own account of a tie line."""

    tie: Tie
    far_end: int
    """Which of the row's two buses is the neighbour's: 0 or 1."""
    far_row: int
    """A row of the bus table that stands for that bus, and for no other."""
    watches: bool


Joint = Mapping[tuple[str, int], JointTie]
"""By table and position."""


@dataclass(frozen=True, eq=False)
class Case:
    """A whole network, or one area's part of it.

    The tables have the widths in `columns.WIDTHS` and are never changed in place. `gencost` has one row
    for each generator and `dclinecost` one for each DC line.

    An area's case names its `own_area`. Its other buses are the far ends of its ties.
    """

    name: str
    source: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    dclinecost: Floats
    own_area: int | None = None
    area_names: Mapping[int, str] = field(default_factory=dict)
    whole_rows: Mapping[str, Ints] = field(default_factory=dict)
    """For `gen`, `branch`, `dcline` and `storage`: the 1-based rows in the case that this is a part of."""
    file_lines: Mapping[str, Ints] = field(default_factory=dict)
    """For each table, the line of the source file that each row stands on."""
    warnings: tuple[str, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    contingencies: tuple[Contingency, ...] | None = None
    """None stands for every AC line and tie, one at a time."""
    equipment_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For `bus`, `gen`, `branch` and `dcline`, if the file has them: a name for each row."""
    ramps: Floats | None = None
    """For each generator, in MW/min, with 0 for no limit. None if none has one."""
    storage: Floats = field(default_factory=lambda: np.zeros((0, STORE_WIDTH)))
    """Like `ramps`, checked only when periods are asked for. A table that cannot be read is all NaN."""
    forecast: Forecast | None = None
    file_areas: Floats | None = None
    """For each bus, its area in the file, if the case has since been cut anew."""
    bus_owners: Floats | None = None
    """For each bus, its owner in a PSS/E file. No other file keeps them."""
    joint: Joint = field(default_factory=dict)
    """Only within a run."""
    agreed_ids: Mapping[str, str] = field(default_factory=dict)
    """From a tie's id at the coordinator to the one that the file gives it, where they differ."""
    ramp_columns: Floats | None = None
    """Generators by the file's `ramp_agc`, `ramp_10` and `ramp_30`, in MW/min, to choose `ramps` from."""
    reserve_zones: tuple[ReserveZone, ...] = ()
    reserve_faults: tuple[Problem, ...] = ()
    """Why the file's zones could not be read. Only a study with reserves is refused for that."""
    terms: tuple[Terms, ...] = ()
    """For each area that has stated any. An area's case has only its own."""
    dispatched_export_mw: float = 0.0
    """Only within a scheduled run: the area's net export in the dispatch that its units ramp from."""
    measured: Measurement | None = None
    """Only within a run, which it corrects if it fits the network and balances."""

    @property
    def sizes(self) -> dict[str, int]:
        return {table: len(getattr(self, table)) for table in ("bus", *TABLES)}

    def terms_of(self, area: int) -> Terms:
        return next((each for each in self.terms if each.area == area), Terms(area))

    def rows(self, table: str) -> Ints:
        """The row numbers that results use for a table."""
        if table in self.whole_rows:
            return self.whole_rows[table]
        return np.arange(1, len(getattr(self, table)) + 1)

    def name_of(self, table: str, position: int) -> str | None:
        names = self.equipment_names.get(table, ())
        return (names[position] or None) if position < len(names) else None

    def area_name(self, area: int) -> str:
        return self.area_names.get(area, f"Area {area}")
