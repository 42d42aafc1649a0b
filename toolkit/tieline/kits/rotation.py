"""Replacing a kit's keys. A running service keeps the old ones until it is restarted."""

from pathlib import Path

from tieline.kits.enrolment import write_enrolments
from tieline.kits.identity import write_identity
from tieline_shared.kit import (
    AREA_TOKENS_FILE,
    COORDINATOR_SITE,
    AreaTokensFile,
    area_site,
    kit_role,
    read_area_kit_file,
    read_coordinator_kit_file,
)


def rotate_keys(directory: Path) -> list[Path]:
    """Returns the public files to send. The coordinator's tokens for its areas change with its key."""
    role = kit_role(directory)
    if role == "area":
        write_identity(directory, area_site(read_area_kit_file(directory).area))
    else:
        read_coordinator_kit_file(directory)  # a broken kit is refused before anything changes
        write_identity(directory, COORDINATOR_SITE)
        AreaTokensFile().save(directory / AREA_TOKENS_FILE)
    return write_enrolments(directory, role)
