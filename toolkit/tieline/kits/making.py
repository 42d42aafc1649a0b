"""Making kits, one site's or a whole group's. `kit.json` is written last, so it marks a whole kit."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from tieline.kits.enrolment import area_enrolment, default_url, enrol, join
from tieline.kits.identity import write_identity, write_token
from tieline.sources import with_periods
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import checked
from tieline_grid.case import Case
from tieline_grid.columns import BUS_AREA
from tieline_grid.families import families_in
from tieline_grid.io.cases import read_case
from tieline_grid.io.forecasts import MAX_FORECAST_BYTES
from tieline_grid.io.forecasts.table import kit_table
from tieline_grid.io.user_files import check_size
from tieline_grid.io.writing import case_text
from tieline_grid.lookup import areas_in
from tieline_grid.validation import as_area_case
from tieline_protocol import DcModel
from tieline_service import kit as kits


def refuse_to_overwrite(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise InputError(Problem("is a file, not a directory", str(directory)))
    for name in kits.KIT_FILES:
        if (directory / name).exists():
            raise InputError(Problem(f"already holds `{name}`: choose a new directory", str(directory)))


def area_files(case: Case) -> dict[str, bytes]:
    files = {kits.AREA_FILE: case_text(case).encode()}
    if case.forecast is not None:
        files[kits.FORECAST_FILE] = kit_table(case.forecast)
        subject = f"the forecast of {kits.area_site(case.own_area or 0)}"
        check_size(len(files[kits.FORECAST_FILE]), MAX_FORECAST_BYTES, subject)
    return files


def make_area_kit(case: Case, directory: Path, settings: kits.AreaSettings, url: str | None = None) -> None:
    area = case.own_area
    assert area is not None
    url = url or default_url(area)
    stored = checked(kits.AreaKitFile, area=area, name=case.area_name(area), url=url, settings=settings)
    files = area_files(case)
    _start_kit(directory, kits.area_site(area))
    for name, content in files.items():
        write_atomically(directory / name, content)
    stored.save(directory / kits.KIT_FILE)


def make_coordinator_kit(directory: Path) -> None:
    _start_kit(directory, kits.COORDINATOR_SITE)
    kits.AreaTokensFile().save(directory / kits.AREA_TOKENS_FILE)
    kits.CoordinatorKitFile().save(directory / kits.KIT_FILE)


def _start_kit(directory: Path, site: str) -> None:
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_identity(directory, site)
    write_token(directory)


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
    title = f"Area {number}" if stored.name == f"Area {old}" else stored.name
    url = default_url(number) if stored.url == default_url(old) else stored.url
    renamed = checked(kits.AreaKitFile, area=number, name=title, url=url, settings=stored.settings)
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
            each._replace(targets=tuple(map(swap, each.targets))) if each.noun == "area" else each
            for each in forecast.series
        )
        forecast = replace(forecast, series=tuple(series))
    for family in families_in(case):
        case = family.renumbered(case, swap)
    names = {swap(area): name for area, name in case.area_names.items()}
    return replace(case, bus=bus, own_area=swap(case.own_area or 0), area_names=names, forecast=forecast)


def write_kits(cases: Sequence[Case], directory: Path, dc_model: DcModel = "matpower") -> list[str]:
    """Make and join a kit for the coordinator and for each area, and return the areas' directory names.

    Kits that exist are kept, so calling it again finishes an interrupted call or replaces a lost kit.
    """
    sites = []
    for case in cases:
        assert case.own_area is not None
        sites.append(kits.area_site(case.own_area))
        if not (directory / sites[-1] / kits.KIT_FILE).exists():
            make_area_kit(case, directory / sites[-1], kits.AreaSettings(dc_model=dc_model))
    coordinator = directory / kits.COORDINATOR_SITE
    if not (coordinator / kits.KIT_FILE).exists():
        make_coordinator_kit(coordinator)
    urls = {entry.area: entry.url for entry in kits.read_coordinator_kit_file(coordinator).areas}
    for site in sites:
        applicant = area_enrolment(directory / site)
        applicant = applicant.model_copy(update={"url": urls.get(applicant.area, applicant.url)})
        # The names are the whole case's own, and its owner may repeat one.
        join(directory / site, enrol(coordinator, applicant, replace=True, namesakes=True), replace=True)
    return sites


def write_beside(directory: Path, fill: Callable[[Path], None]) -> None:
    """Add what `fill` writes to `directory`: all of it, or nothing if any name is taken."""
    if directory.exists() and not directory.is_dir():
        raise InputError(Problem("is a file, not a directory", str(directory)))
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".tieline-", dir=directory) as scratch:
        draft = Path(scratch) / directory.resolve().name
        draft.mkdir(exist_ok=True)
        fill(draft)
        entries = sorted(draft.iterdir())
        if taken := sorted({entry.name for entry in entries} & {entry.name for entry in directory.iterdir()}):
            cause = f"already holds `{taken[0]}`, and nothing is ever overwritten: choose a new directory"
            raise InputError(Problem(cause, str(directory)))
        for entry in entries:
            entry.rename(directory / entry.name)
