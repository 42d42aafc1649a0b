"""Giving an area another number, because a member of the group already has the one that it chose."""

from dataclasses import replace
from pathlib import Path

from tieline.kits.making import area_files, default_url
from tieline.sources import with_periods
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import checked
from tieline_grid.case import Case
from tieline_grid.columns import BUS_AREA
from tieline_grid.io.cases import read_case
from tieline_grid.lookup import areas_in
from tieline_grid.validation import as_area_case
from tieline_service import kit as kits


def renumber(directory: Path, number: int) -> tuple[int, bool]:
    """Returns the old number, and whether a neighbour in the area file had the new one and took the old."""
    stored = kits.read_area_kit_file(directory)
    if stored.coordinator is not None:
        cause = (
            f"has joined a coordinator as area {stored.area}, and its results and changes are kept under "
            f"that number. Make a new kit from its {kits.AREA_FILE} with `tieline kit area`, "
            "and renumber that"
        )
        raise InputError(Problem(cause, str(directory)))
    old = stored.area
    renamed = checked(
        kits.AreaKitFile,
        area=number,
        name=f"Area {number}" if stored.name == f"Area {old}" else stored.name,
        url=default_url(number) if stored.url == default_url(old) else stored.url,
        settings=stored.settings,
    )
    case = as_area_case(read_case(directory / kits.AREA_FILE), old)
    if (directory / kits.FORECAST_FILE).exists():
        case = with_periods(case, directory / kits.FORECAST_FILE)
    for name, content in area_files(_swapped(case, old, number)).items():
        write_atomically(directory / name, content)
    renamed.save(directory / kits.KIT_FILE)
    return old, old != number and number in areas_in(case)


def _swapped(case: Case, one: int, other: int) -> Case:
    def swap(area: int) -> int:
        return {one: other, other: one}.get(area, area)

    bus = case.bus.copy()
    bus[:, BUS_AREA] = [swap(int(area)) for area in bus[:, BUS_AREA]]
    forecast = case.forecast
    if forecast is not None:
        series = (
            each._replace(targets=tuple(map(swap, each.targets))) if each.kind == "area" else each
            for each in forecast.series
        )
        forecast = replace(forecast, series=tuple(series))
    return replace(
        case,
        bus=bus,
        own_area=swap(case.own_area or 0),
        area_names={swap(area): name for area, name in case.area_names.items()},
        interfaces=tuple(
            each._replace(owners=tuple(sorted(map(swap, each.owners)))) for each in case.interfaces
        ),
        forecast=forecast,
    )
