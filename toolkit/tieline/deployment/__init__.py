"""Container deployments for a folder of kits: compose files, Kubernetes manifests, and the image's source."""

from pathlib import Path

from tieline.deployment import compose, kubernetes
from tieline.deployment.image import IMAGE_FOLDER, checked_image_name, write_image_source
from tieline.deployment.sites import claim_kit, find_sites
from tieline.deployment.yaml_text import yaml_text
from tieline_shared.files import write_atomically

__all__ = ["write_deployment"]


def write_deployment(directory: Path, *, image: str | None = None) -> None:
    """Write the deployment of the kits in `directory`'s folders, replacing what was written before.

    `image` names an image in a registry, to run in place of one built from the installed Tieline.
    """
    sites = find_sites(directory)
    if image is not None:
        checked_image_name(image)
    built = write_image_source(directory / IMAGE_FOLDER)
    users = {site: claim_kit(site.kit) for site in sites}
    containers = compose.Containers(image or built, build=image is None, users=users)

    def write(path: Path, heading: str, *documents: object, mode: int = 0o644) -> None:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, yaml_text(heading, documents).encode(), mode)

    for site in sites:
        write(site.kit / compose.FILE, compose.site_heading(site), compose.one_site(site, containers))
        manifests = kubernetes.manifests(site, sites, containers.image)
        write(directory / kubernetes.FOLDER / f"{site.host}.yaml", kubernetes.HEADING, *manifests, mode=0o600)
    if len(sites) > 1 and sites[0].is_coordinator:
        write(directory / compose.FILE, compose.HEADING, compose.all_sites(sites, containers))
        write(directory / compose.PAGES_FILE, compose.PAGES_HEADING, compose.published_pages(sites))
