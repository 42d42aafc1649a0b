"""A module for each family of constraints.

Those that lie within one period are listed here. The others are assembled by name: `security` and
`measured` grow while they are solved, and `intertemporal` joins the periods.
"""

from collections.abc import Collection

from tieline_area.model.constraints.family import ConstraintFamily
from tieline_area.model.constraints.interfaces import InterfaceLimits
from tieline_area.model.constraints.reserves import Reserves
from tieline_area.model.constraints.trade import TradeLimits

FAMILIES: list[type[ConstraintFamily]] = [InterfaceLimits, Reserves, TradeLimits]


def families_for(capabilities: Collection[str]) -> list[type[ConstraintFamily]]:
    """By name, which is the order in which the coordinator lays out their coupling variables."""
    wanted = (family for family in FAMILIES if family.capability in (None, *capabilities))
    return sorted(wanted, key=lambda family: family.name)
