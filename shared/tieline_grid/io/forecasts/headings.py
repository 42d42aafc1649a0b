"""What the headings of a table mean in a case."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import folded, quoted
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.equipment import names_in, positions_by_name
from tieline_grid.forecast import TERM_KINDS, Kind, Series
from tieline_grid.io.tables import Origin
from tieline_grid.io.tables.cells import plain_heading
from tieline_grid.lookup import areas_in, grouped, own_buses

FORMS = (
    "load:BUS, load:area:N, load:all, max:UNIT, min:UNIT, status:UNIT, reserve:ZONE, max_export_mw:AREA, "
    "max_import_mw:AREA, reserve_mw:AREA or contract:SELLER:BUYER"
)
_KINDS: dict[str, Kind] = {"load": "load", "max": "max", "min": "min", "status": "status"}
_HEADING = re.compile(r"\s*(load\s*:\s*area|load|max|min|status)\s*:(.*)", re.IGNORECASE | re.DOTALL)
MEASURE_PATTERN = r"[(\[]? ?(?:in )?(?P<measure>[kmg]?wh?|p\.? ?u\.?|per[ -]unit|%|percent|[km]var?) ?[)\]]?"
_MEASURED = re.compile(rf"(?:[ _/,]|(?=[(\[%])){MEASURE_PATTERN}$", re.IGNORECASE)
_TERM_HEADING = re.compile(
    r"\s*(?P<term>max[ _]?(?:ex|im)port|reserve|contract)(?:[ _](?P<suffix>[kmg]w))?"
    rf"(?:\s*:(?P<target>.*)|(?P<only_measure> ?{MEASURE_PATTERN})?\s*)",
    re.IGNORECASE | re.DOTALL,
)
_TERM_KINDS: dict[str, Kind] = {
    "maxexport": "max_export_mw",
    "maximport": "max_import_mw",
    "contract": "contract",
}
_IN_ONE_MW = {"w": 1e6, "kw": 1e3, "mw": 1.0, "gw": 1e-3}
_NUMBER = re.compile(r"[0-9]{1,16}")


def is_series_heading(heading: str) -> bool:
    return bool(_HEADING.match(heading)) or is_term_heading(heading)


def is_term_heading(heading: str) -> bool:
    """Of a member's terms, or of a zone's need."""
    return bool(_TERM_HEADING.fullmatch(heading))


def series_of(case: Case, headings: Sequence[str], origin: Origin) -> tuple[tuple[Series, ...], list[str]]:
    """With each one's unit of measure."""
    finder, found, measures = _SeriesFinder(case), dict[Series, int](), []

    def problems() -> Iterator[Problem]:
        for column, heading in enumerate(headings):
            try:
                series, measure = finder.series(heading)
                measures.append(measure)
                if (first := found.setdefault(series, column)) != column:
                    raise ValueError(f"duplicate column: {quoted(headings[first])} sets the same")
            except ValueError as error:
                yield origin.at(None, heading, str(error))

    origin.refuse(problems())
    return _with_areas_of_file(case, tuple(found), origin, finder.named_areas), measures


def to_megawatts(
    values: Floats, headings: Sequence[str], measures: Sequence[str], minutes: float | None, origin: Origin
) -> None:
    """In place. An energy is that of its period."""
    for column, measure in enumerate(measures):
        if measure.endswith("h") and minutes is None:
            cause = "an energy needs the length of its period: give times, or --period-minutes, or use MW"
            raise InputError(origin.at(None, headings[column], cause))
        if measure != "mw":
            hours = minutes / 60 if minutes and measure.endswith("h") else 1.0
            values[:, column] /= _IN_ONE_MW[measure.removesuffix("h")] * hours


def area_series(case: Case, areas: Floats, area: int) -> Series:
    """The total load of the buses that `areas` puts in one area, whichever areas the case has now."""
    members = areas == area
    if np.array_equal(members, case.bus[:, c.BUS_AREA] == area):
        return Series("area", (area,))
    return Series("load", tuple(sorted(case.bus[members, c.BUS_I].astype(np.int64).tolist())))


def _with_areas_of_file(
    case: Case, series: tuple[Series, ...], origin: Origin, named: Collection[int]
) -> tuple[Series, ...]:
    """Cutting a case anew must not move its load, so its file's areas count wherever they can be meant."""
    areas = {each.targets[0] for each in series if each.kind == "area"}
    in_file = case.file_areas
    if in_file is None or named or not areas <= set(in_file.tolist()):
        return series
    meant = tuple(area_series(case, in_file, s.targets[0]) if s.kind == "area" else s for s in series)
    if meant != series:
        origin.doubt(None, None, "load:area:N is taken as an area of the case's file, not of this run")
    return meant


class _SeriesFinder:
    """Finds the bus, area, generator or reserve zone that a heading names."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.named_areas: set[int] = set()

    def series(self, heading: str) -> tuple[Series, str]:
        """With its unit of measure. Whether the case has its bus, area or row is checked later."""
        if found := _TERM_HEADING.fullmatch(heading):
            return self._term(found)
        if not (found := _HEADING.fullmatch(heading)):
            raise ValueError(f"unknown column: a heading is `time`, `date`, `hour`, {FORMS}")
        kind = _KINDS.get(found[1].lower(), "area")
        target, measure = self._measured(kind, found[2].strip())
        if kind == "load":
            return self._load(target), measure
        if kind != "area":
            return Series(kind, (self._unit(target),)), measure
        area = self._area(target)
        self.named_areas.update([] if _NUMBER.fullmatch(target) else [area])
        return Series(kind, (area,)), measure

    def _measured(self, kind: Kind, target: str, default: str = "mw") -> tuple[str, str]:
        """The target without its unit of measure, and that unit."""
        measure = default
        if (measured := _MEASURED.search(target)) and not self._is_a_name(kind, folded(target)):
            target, measure = target[: measured.start()].strip(), measured["measure"].lower()
        if kind == "status" and measure != "mw":
            raise ValueError("a status has no unit of measure")
        if measure.removesuffix("h") not in _IN_ONE_MW:
            raise ValueError(
                f"{quoted(measure)} does not tell how many MW a value is: give MW, kW, GW or MWh"
            )
        return target, measure

    def _term(self, found: re.Match[str]) -> tuple[Series, str]:
        """`reserve:2` is a zone's need, and `reserve_mw:2` or `reserve:area:2` an area's own reserve."""
        suffix, given = (found["suffix"] or "").lower(), (found["target"] or "").strip()
        target = re.sub(r"^area\s*:\s*", "", given, flags=re.IGNORECASE)
        is_zone = bool(target) and target == given and not suffix
        kind = _TERM_KINDS.get(plain_heading(found["term"]), "reserve" if is_zone else "reserve_mw")
        target, measure = self._measured(kind, target or f" {found['only_measure'] or ''}", suffix or "mw")
        if suffix not in ("", measure):
            raise ValueError("the heading has two units of measure")
        if kind == "reserve":
            return Series(kind, (self._zone(target),)), measure
        own = [] if self._case.own_area is None else [self._case.own_area]
        names = [target] if self._is_a_name(kind, folded(target)) else target.split(":", 1)
        areas = [self._member(name.strip()) for name in names if name.strip()]
        count = 2 if kind == "contract" else 1
        if len(areas := own + areas if len(areas) < count else areas) != count:
            parties = ["SELLER", "BUYER"] if kind == "contract" else ["AREA"]
            raise ValueError(f"write this heading as {':'.join([kind, *parties[len(own) :]])}")
        return Series(kind, tuple(areas)), measure

    def _member(self, target: str) -> int:
        """A number must not mean one area in the case's file and another in this run."""
        case, area = self._case, self._area(target)
        if (in_file := case.file_areas) is not None and _NUMBER.fullmatch(target):
            was, now = in_file == area, case.bus[:, c.BUS_AREA] == area
            if was.any() and not was.all() and not np.array_equal(was, now):
                example = quoted(case.area_name(areas_in(case)[0]))
                cure = f"give an area of the run by its name, such as {example}"
                raise ValueError(f"area {area} has other buses in this run than in the case's file: {cure}")
        return area

    @cached_property
    def _zones(self) -> dict[str, int]:
        """An id comes before a name that is a number, so that what Tieline writes always reads back."""
        zones = self._case.reserve_zones
        return {folded(zone.name): zone.id for zone in zones} | {str(zone.id): zone.id for zone in zones}

    def _zone(self, target: str) -> int:
        if (zone := self._zones.get(folded(target))) is None:
            hint = "none has this number or name" if self._zones else "the case has none that can be used"
            raise ValueError(f"unknown reserve zone {quoted(target)}: {hint}. A member's own is `reserve_mw`")
        return zone

    def _is_a_name(self, kind: Kind, target: str) -> bool:
        """As `Plant W` may be."""
        if kind == "reserve":
            return target in self._zones
        if kind == "area" or kind in TERM_KINDS:
            return target in map(folded, self._case.area_names.values())
        return target in (self._buses if kind == "load" else self._units)

    def _load(self, target: str) -> Series:
        if target.lower() == "all":
            return area_total(self._case)
        buses = [target] if folded(target) in self._buses else [bus.strip() for bus in target.split("+")]
        return Series("load", tuple(sorted(set(map(self._bus, buses)))))

    @cached_property
    def _buses(self) -> dict[str, list[int]]:
        own, numbers = own_buses(self._case), self._case.bus[:, c.BUS_I]
        names = enumerate(names_in(self._case, "bus"))
        return grouped((folded(name), int(numbers[at])) for at, name in names if name and own[at])

    def _bus(self, target: str) -> int:
        if _NUMBER.fullmatch(target):
            return int(target)
        if len(numbers := self._buses.get(folded(target), [])) > 1:
            raise ValueError(f"buses {listed(list(map(str, numbers)))} share this name: give the number")
        if not numbers:
            raise ValueError(f"{quoted(target)} is not a bus number{' or name' * bool(self._buses)}")
        return numbers[0]

    def _area(self, target: str) -> int:
        if _NUMBER.fullmatch(target):
            return int(target)
        name = folded(target)
        areas = [area for area in areas_in(self._case) if folded(self._case.area_name(area)) == name]
        if len(areas) != 1:
            which = "several areas are" if areas else "unknown area: none is"
            raise ValueError(f"{which} called {quoted(target)}")
        return areas[0]

    @cached_property
    def _units(self) -> dict[str, list[int]]:
        rows = self._case.rows("gen")
        return {name: rows[places].tolist() for name, places in positions_by_name(self._case, "gen").items()}

    @cached_property
    def _rows(self) -> set[int]:
        return set(self._case.rows("gen").tolist())

    def _unit(self, target: str) -> int:
        rows = self._units.get(folded(target), [])
        # A row comes before a name that is a number, so that what Tieline writes always reads back.
        if _NUMBER.fullmatch(target) and (int(target) in self._rows or not rows):
            return int(target)
        if not rows:
            no_names = "the case has no names (gen_name), so give its row"
            hint = "none has this name" if self._units else no_names
            raise ValueError(f"unknown generator {quoted(target)}: {hint}")
        if len(rows) > 1:
            raise ValueError(f"generators {listed(list(map(str, rows)))} share this name: give the row")
        return rows[0]


def area_total(case: Case) -> Series:
    """The whole load of a case, or of an area's file."""
    if case.own_area is not None:
        return Series("area", (case.own_area,))
    return Series("load", tuple(sorted(case.bus[own_buses(case), c.BUS_I].astype(np.int64).tolist())))
