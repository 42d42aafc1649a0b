"""Replacing a kit's keys. A running service keeps the old ones until it is restarted."""

from pathlib import Path

from tieline.kits.enrolment import write_enrolments
from tieline.kits.identity import write_identity
from tieline_service import kit as kits


def rotate_keys(directory: Path) -> list[Path]:
    """Returns the public files to send. The coordinator's tokens for its areas change with its key."""
    role = kits.kit_role(directory)
    if role == "area":
        write_identity(directory, kits.area_site(kits.read_area_kit_file(directory).area))
    else:
        kits.read_coordinator_kit_file(directory)  # a broken kit is refused before anything changes
        write_identity(directory, kits.COORDINATOR_SITE)
        kits.AreaTokensFile().save(directory / kits.AREA_TOKENS_FILE)
    return write_enrolments(directory, role)
