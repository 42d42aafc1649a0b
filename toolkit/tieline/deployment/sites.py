"""The sites of a deployment, found from their kits."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tieline.deployment.image import IMAGE_UID
from tieline_core.errors import InputError, Problem
from tieline_service import kit

Document = dict[str, Any]

RESERVED_FOLDERS = ("image", "kubernetes")


@dataclass(frozen=True)
class Site:
    """The coordinator or an area, as one container with its kit."""

    kit: Path
    area: int | None

    @property
    def is_coordinator(self) -> bool:
        return self.area is None

    @property
    def host(self) -> str:
        """Made from the area's number: the name that its owner chose appears in no deployment file."""
        return kit.COORDINATOR_SITE if self.area is None else kit.area_site(self.area)

    @property
    def role(self) -> str:
        return "coordinator" if self.is_coordinator else "area"

    @property
    def page_port(self) -> int:
        return kit.COORDINATOR_PORT if self.is_coordinator else kit.OPERATOR_PORT

    def probe(self, *path: str) -> list[str]:
        return ["python", "-m", "tieline_shared.service.probe", str(self.page_port), *path]


def _site_of(folder: Path) -> Site:
    is_plain = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", folder.name)
    if not is_plain or folder.name.lower() in RESERVED_FOLDERS:
        cause = "name a kit's folder with letters, digits, '.', '_' and '-', and not `image` or `kubernetes`"
        raise InputError(Problem(cause, str(folder)))
    is_area = kit.kit_role(folder) == "area"
    return Site(folder, kit.read_area_kit_file(folder).area if is_area else None)


def find_sites(directory: Path) -> list[Site]:
    """The coordinator first, if its kit is here, and then the areas by number."""
    found: dict[str, Site] = {}
    for path in sorted(directory.glob(f"*/{kit.KIT_FILE}")):
        site = _site_of(path.parent)
        if (first := found.setdefault(site.host, site)) != site:
            raise InputError(Problem(f"is a second kit for {site.host}, after {first.kit}", str(site.kit)))
    if not found:
        cause = "has no folder with a kit in it; name the folder that holds the kit, not the kit itself"
        raise InputError(Problem(cause, str(directory)))
    return sorted(found.values(), key=lambda site: -1 if site.area is None else site.area)


def ways_to_areas(sites: list[Site]) -> dict[str, str]:
    """The variables with which a coordinator reaches the areas beside it, wherever they are enrolled."""
    here = {site.area: f"https://{site.host}:{kit.ROUNDS_PORT}" for site in sites[1:]}
    enrolled = kit.read_coordinator_kit_file(sites[0].kit).areas
    moved = {each.area: here[each.area] for each in enrolled if here.get(each.area, each.url) != each.url}
    # Docker and some clusters hand their proxy to every container.
    direct = {"no_proxy": ",".join(site.host for site in sites[1:])} if here else {}
    return ({"TIELINE_AREA_URLS": json.dumps(moved)} if moved else {}) | direct


def kit_user(folder: Path) -> str:
    """The uid:gid that runs a kit: its owner, who alone can read it, or the image's user in place of root."""
    status = folder.stat()
    return f"{status.st_uid or IMAGE_UID}:{status.st_gid or IMAGE_UID}"


def claim_kit(folder: Path) -> None:
    # Windows reports every owner as 0, and Docker Desktop lets any user read a mounted folder.
    if os.name == "posix" and os.geteuid() == 0:
        uid, gid = map(int, kit_user(folder).split(":"))
        for path in (folder, *folder.iterdir()):
            os.chown(path, uid, gid, follow_symlinks=False)
