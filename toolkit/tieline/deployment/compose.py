"""Compose files. They keep to what both docker-compose 1.29 and Compose v2 understand."""

import zlib
from dataclasses import dataclass

from tieline.deployment.image import DEFAULT_BASE, DOCKERFILE, IMAGE_FOLDER, KIT_MOUNT, STATE_MOUNT
from tieline.deployment.sites import Document, Site, kit_user, ways_to_areas
from tieline_service.kit import KIT_FILE, OPERATOR_PORT, ROUNDS_PORT

FILE, PAGES_FILE = "compose.yaml", "compose.pages.yaml"
HEADING = f"""\
Every site on one host. This builds the image, runs the case once, and logs the link to each page:

    docker compose up

Each area has a network of its own, shared only with the coordinator, and mounts only its own kit.
With no registry, run `python3 {IMAGE_FOLDER}/deploy/offline.py` first.
Each kit has a {FILE} for a host of its own.
If the kits have changed owner, `tieline deploy .` writes these files again."""
PAGES_HEADING = f"""\
Publishes each area's page on loopback, for hosts that cannot reach containers (Docker Desktop, rootless):

    docker compose -f {FILE} -f {PAGES_FILE} up"""

# Docker's default pools hold about 30 networks for the whole host. Larger deployments bring their own.
MOST_AREAS_ON_DEFAULT_POOLS = 6
SUBNET_SIZE = 8
COORDINATOR_SETTINGS = ("TIELINE_TOKEN", "TIELINE_PATIENCE_S", "TIELINE_SCHEDULE")


@dataclass(frozen=True)
class Containers:
    """The image that every site runs, whether compose builds it, and the coordinator's port."""

    image: str
    build: bool
    port: int


def _service(site: Site, containers: Containers, kit: str) -> Document:
    probe = ["CMD", *site.probe()]
    return {
        "image": f"${{TIELINE_IMAGE:-{containers.image}}}",
        **({"pull_policy": "never"} if containers.build else {}),
        "command": ["serve", site.role],
        "user": f"${{TIELINE_USER:-{kit_user(site.kit)}}}",
        "environment": {"TIELINE_TLS": "off", "TIELINE_KEEP_DAYS": "${TIELINE_KEEP_DAYS:-}"},
        "volumes": [f"{kit}:{KIT_MOUNT}:ro,z", f"{site.host}-state:{STATE_MOUNT}"],
        "healthcheck": {"test": probe, "interval": "5s", "timeout": "10s", "start_period": "5m"},
        "restart": "unless-stopped",
        "init": True,
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
    }


def _build(containers: Containers, parent: str) -> Document:
    arguments = {"BASE_IMAGE": f"${{TIELINE_BASE_IMAGE:-{DEFAULT_BASE}}}"}
    build = {"context": f"{parent}/{IMAGE_FOLDER}", "dockerfile": DOCKERFILE, "args": arguments}
    return {"build": build} if containers.build else {}


def _publish_page(service: Document, site: Site, variable: str, default: int) -> None:
    address = f"127.0.0.1:${{{variable}:-{default}}}"
    service.setdefault("ports", []).append(f"{address}:{site.page_port}")
    service.setdefault("environment", {})["TIELINE_PUBLIC_URL"] = f"http://{address}"


def _pass_on(service: Document, *variables: str) -> None:
    service["environment"] |= {name: f"${{{name}:-}}" for name in variables}


def _subnets(sites: list[Site], first: int) -> dict[str, Document]:
    """Address ranges for one network to each area, from the `first` range of the deployment's block."""
    coordinator, *areas = sites
    if len(areas) <= MOST_AREAS_ON_DEFAULT_POOLS:
        return {site.host: {} for site in areas}
    # The kit's certificates are random, so two deployments seldom pick the same of the 16 blocks.
    block = zlib.crc32((coordinator.kit / KIT_FILE).read_bytes()) % 16 * 4096
    networks = {}
    for position, site in enumerate(areas):
        high, low = divmod(block + (first + 2 * position) * SUBNET_SIZE, 256)
        subnet = f"${{TIELINE_SUBNET:-172.16}}.{high}.{low}/29"
        networks[site.host] = {"ipam": {"config": [{"subnet": subnet}]}}
    return networks


def all_sites(sites: list[Site], containers: Containers) -> Document:
    coordinator, *areas = sites
    services = {site.host: _service(site, containers, f"./{site.kit.name}") for site in (*areas, coordinator)}
    for site in sites:
        services[site.host]["environment"]["TIELINE_SHOW_LINK"] = "1"
    for site in areas:
        services[site.host]["networks"] = [site.host]
        # The coordinator waits for this probe, and must start even if an area cannot store.
        services[site.host]["healthcheck"]["test"] = ["CMD", *site.probe("/livez")]
    # One service builds for all, since several builds of one name at once fail on newer engines.
    # The rest follow it, or docker-compose 1.29 would try to pull the image for them.
    builder, *followers = areas
    services[builder.host] |= _build(containers, ".")
    for site in followers if containers.build else ():
        services[site.host]["depends_on"] = [builder.host]

    hub = services[coordinator.host]
    _publish_page(hub, coordinator, "TIELINE_PORT", containers.port)
    _pass_on(hub, *COORDINATOR_SETTINGS)
    hub["environment"]["TIELINE_FIRST_RUN"] = "${TIELINE_FIRST_RUN:-1}"
    hub["environment"] |= ways_to_areas(sites)
    hub["networks"] = ["front", *(site.host for site in areas)]
    hub["sysctls"] = {"net.ipv4.ip_forward": "0"}
    hub["depends_on"] = {site.host: {"condition": "service_healthy"} for site in areas}

    networks = {host: {"internal": True, **subnet} for host, subnet in _subnets(sites, 0).items()}
    volumes: Document = {f"{site.host}-state": {} for site in sites}
    return {"services": services, "networks": {"front": {}, **networks}, "volumes": volumes}


def published_pages(sites: list[Site]) -> Document:
    """An internal network publishes nothing, so each area gets a second one, again of its own."""
    services: Document = {}
    for position, site in enumerate(sites[1:]):
        services[site.host] = {"networks": [site.host, f"{site.host}-page"]}
        _publish_page(services[site.host], site, f"TIELINE_AREA_{site.area}_PORT", OPERATOR_PORT + position)
    networks = {f"{host}-page": subnet for host, subnet in _subnets(sites, 1).items()}
    return {"services": services, "networks": networks}


def one_site(site: Site, containers: Containers) -> Document:
    service = _service(site, containers, ".") | _build(containers, "..")
    _publish_page(service, site, "TIELINE_PORT", containers.port if site.is_coordinator else OPERATOR_PORT)
    if site.is_coordinator:
        _pass_on(service, *COORDINATOR_SETTINGS, "TIELINE_AREA_URLS")
        # With no value, each is passed on only if it is set.
        service["environment"] |= dict.fromkeys(("HTTPS_PROXY", "https_proxy", "NO_PROXY", "no_proxy"))
    else:
        address = f"${{TIELINE_ROUNDS_HOST:-0.0.0.0}}:${{TIELINE_ROUNDS_PORT:-{ROUNDS_PORT}}}"
        service["ports"].append(f"{address}:{ROUNDS_PORT}")
    return {"services": {site.host: service}, "volumes": {f"{site.host}-state": {}}}


def site_heading(site: Site) -> str:
    reach = (
        """Say where the areas are in kit.json, or with TIELINE_AREA_URLS='{"1": "https://HOST:8443"}'."""
        if site.is_coordinator
        else f"The coordinator must be able to reach port {ROUNDS_PORT}. The page is on loopback only."
    )
    return f"""\
This site on a host of its own. Copy this folder there, and ../{IMAGE_FOLDER} beside it. Then, in this folder:

    TIELINE_USER=$(stat -c %u:%g kit.json) docker compose up -d
    docker compose exec {site.host} tieline kit link

TIELINE_USER is the kit's owner, who should not be root.
{reach}"""
