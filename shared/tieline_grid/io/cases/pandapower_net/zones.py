"""`net.bus.zone` as the areas."""

from tieline_core.phrases import counted
from tieline_grid.area_files import LONGEST_NAME
from tieline_grid.io.cases.pandapower_net.frames import Element, Net, as_number
from tieline_protocol.base import MAX_AREAS

_LARGEST_NUMBER = 10**9
_NO_ZONE = "No zone"


def areas_of(net: Net) -> tuple[list[int], dict[int, str], list[str]]:
    """Each bus's area, the areas' names, and warnings. Names are numbered from 1, as they first appear."""
    zones = list(map(_zone, net["bus"]))
    distinct, everywhere = list(dict.fromkeys(zones)), [1] * len(zones)
    if len(distinct) > MAX_AREAS:
        return (
            everywhere,
            {},
            [f"there are {len(distinct):,} zones, and at most {MAX_AREAS} areas: they are not used"],
        )
    if distinct == [""]:
        return everywhere, {}, []
    numbers = [zone for zone in distinct if isinstance(zone, int)]
    named = dict(
        enumerate((zone for zone in distinct if isinstance(zone, str)), start=max(numbers, default=0) + 1)
    )
    area_of = {zone: area for area, zone in named.items()}
    lacking = (
        f"an area of its own, '{_NO_ZONE}', holds {counted(zones.count(''), 'bus', 'buses')} without a zone"
    )
    names = {area: zone[:LONGEST_NAME] or _NO_ZONE for area, zone in named.items()}
    return (
        [zone if isinstance(zone, int) else area_of[zone] for zone in zones],
        names,
        [lacking] if "" in distinct else [],
    )


def _zone(bus: Element) -> int | str:
    number = as_number(bus.cells.get("zone"))
    if number is not None and 0 <= number <= _LARGEST_NUMBER and number.is_integer():
        return int(number)
    return bus.text("zone")
