"""Making one site's kit. `kit.json` is written last, so a directory that has it holds a whole kit."""

from pathlib import Path

from pydantic import ValidationError

from tieline.kits.identity import write_identity, write_token
from tieline_shared import kit as kits
from tieline_shared.errors import InputError, Problem
from tieline_shared.files import write_atomically
from tieline_shared.grid.case import Case
from tieline_shared.grid.periods.limits import MAX_FORECAST_BYTES
from tieline_shared.grid.periods.writing import kit_table
from tieline_shared.grid.reading.user_files import check_size
from tieline_shared.grid.writing import case_text
from tieline_shared.stored import problems_of


def refuse_to_overwrite(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise InputError(Problem("is a file, not a directory", str(directory)))
    for name in kits.KIT_FILES:
        if (directory / name).exists():
            raise InputError(Problem(f"already holds `{name}`: choose a new directory", str(directory)))


def make_area_kit(case: Case, directory: Path, settings: kits.AreaSettings, url: str | None = None) -> None:
    assert case.own_area is not None
    site = kits.area_site(case.own_area)
    try:
        stored = kits.AreaKitFile(
            area=case.own_area,
            name=case.area_name(case.own_area),
            url=url or f"https://{site}:{kits.ROUNDS_PORT}",
            settings=settings,
        )
    except ValidationError as error:
        raise InputError(problems_of(error)) from None
    files = {kits.AREA_FILE: case_text(case).encode()}
    if case.forecast is not None:
        files[kits.FORECAST_FILE] = kit_table(case.forecast)
        check_size(len(files[kits.FORECAST_FILE]), MAX_FORECAST_BYTES, f"the forecast of {site}")
    _start_kit(directory, site)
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
