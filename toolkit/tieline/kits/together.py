"""All the kits of a deployment at once, for someone who holds the whole case."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from tieline.kits.enrolment import area_enrolment, enrol, join
from tieline.kits.making import make_area_kit, make_coordinator_kit
from tieline_core.errors import InputError, Problem
from tieline_grid.case import Case
from tieline_protocol import DcModel
from tieline_service.kit import COORDINATOR_SITE, KIT_FILE, AreaSettings, area_site, read_coordinator_kit_file


def write_kits(cases: Sequence[Case], directory: Path, dc_model: DcModel = "matpower") -> list[str]:
    """Make and join a kit for the coordinator and for each area, and return the areas' directory names.

    Kits that exist are kept, so calling it again finishes an interrupted call or replaces a lost kit.
    """
    sites = []
    for case in cases:
        assert case.own_area is not None
        sites.append(area_site(case.own_area))
        if not (directory / sites[-1] / KIT_FILE).exists():
            make_area_kit(case, directory / sites[-1], AreaSettings(dc_model=dc_model))
    coordinator = directory / COORDINATOR_SITE
    if not (coordinator / KIT_FILE).exists():
        make_coordinator_kit(coordinator)
    urls = {entry.area: entry.url for entry in read_coordinator_kit_file(coordinator).areas}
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
