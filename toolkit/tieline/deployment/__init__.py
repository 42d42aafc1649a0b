"""Container deployments for a folder of kits: compose files, Kubernetes manifests, and the image's source."""

from pathlib import Path

import yaml

from tieline.deployment import compose, kubernetes
from tieline.deployment import image as images
from tieline.deployment.sites import Site, claim_kit, find_sites
from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_service.kit import COORDINATOR_PORT

MARK = b"# Written by Tieline. `tieline deploy` replaces this file, so keep your changes in another."


class _Spelled(yaml.SafeDumper):
    """Writes a repeated value out in full, since YAML's aliases are hard to read."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _yaml_text(heading: str, *documents: object) -> bytes:
    comment = "".join(f"# {line}".rstrip() + "\n" for line in heading.splitlines())
    body = yaml.dump_all(documents, Dumper=_Spelled, sort_keys=False, width=200)
    return MARK + f"\n{comment}{body}".encode()


def write_deployment(directory: Path, *, image: str | None = None, port: int = COORDINATOR_PORT) -> None:
    """Write the deployment of the kits in `directory`'s folders, replacing what was written before.

    `image` names an image in a registry, to run in place of one built from the installed Tieline.
    `port` is where the coordinator is published unless TIELINE_PORT is set.
    """
    sites = find_sites(directory)
    name = images.image_name() if image is None else images.checked_image_name(image)
    files = _files(directory, sites, compose.Containers(name, build=image is None, port=port))
    source = directory / images.IMAGE_FOLDER
    in_the_way = [path for path in files if path.exists() and not path.read_bytes().startswith(MARK)]
    landmarks = source / images.DOCKERFILE, source / "toolkit/tieline"
    if source.exists() and not all(path.exists() for path in landmarks):
        in_the_way.append(source)
    if in_the_way:
        raise InputError(Problem("was not written by Tieline; move it", str(path)) for path in in_the_way)

    images.write_image_source(source)
    manifests = directory / kubernetes.FOLDER
    manifests.mkdir(exist_ok=True)
    for path, text in files.items():
        write_atomically(path, text, 0o600 if path.parent == manifests else 0o644)
    for site in sites:
        claim_kit(site.kit)


def _files(directory: Path, sites: list[Site], containers: compose.Containers) -> dict[Path, bytes]:
    files = {}
    for site in sites:
        alone = compose.one_site(site, containers)
        files[site.kit / compose.FILE] = _yaml_text(compose.site_heading(site), alone)
        path = directory / kubernetes.FOLDER / f"{site.host}.yaml"
        files[path] = _yaml_text(kubernetes.HEADING, *kubernetes.manifests(site, sites, containers.image))
    if len(sites) > 1 and sites[0].is_coordinator:
        files[directory / compose.FILE] = _yaml_text(compose.HEADING, compose.all_sites(sites, containers))
        pages = compose.published_pages(sites)
        files[directory / compose.PAGES_FILE] = _yaml_text(compose.PAGES_HEADING, pages)
    return files
