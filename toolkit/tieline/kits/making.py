"""Making one site's kit. `kit.json` is written last, so a directory that has it holds a whole kit."""

from pathlib import Path

from tieline.kits.identity import write_identity, write_token
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import checked
from tieline_grid.case import Case
from tieline_grid.io.forecasts.writing import kit_table
from tieline_grid.io.user_files import check_size
from tieline_grid.io.writing import case_text
from tieline_grid.periods.limits import MAX_FORECAST_BYTES
from tieline_service import kit as kits


def refuse_to_overwrite(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise InputError(Problem("is a file, not a directory", str(directory)))
    for name in kits.KIT_FILES:
        if (directory / name).exists():
            raise InputError(Problem(f"already holds `{name}`: choose a new directory", str(directory)))


def default_url(area: int) -> str:
    return f"https://{kits.area_site(area)}:{kits.ROUNDS_PORT}"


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
    stored = checked(
        kits.AreaKitFile,
        area=area,
        name=case.area_name(area),
        url=url or default_url(area),
        settings=settings,
    )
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
