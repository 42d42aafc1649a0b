"""The generated compose files and Kubernetes manifests, read without running them."""

import base64
import ipaddress
import json
import os
import random
import shutil
import subprocess

import kubernetes_validate
import pytest
import yaml

from tests.harness.cases import area_cases, example, whole_case
from tests.harness.paths import CHECKOUT
from tieline.deployment import kubernetes, write_deployment
from tieline.deployment.image import DEFAULT_BASE, DOCKERFILE, IMAGE_UID
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_coordinator.client.proxy import ProxySettings
from tieline_core.errors import InputError

AWKWARD_NAME = "${HOME}: [Nord & Süd] #1"


def read(path):
    return yaml.safe_load(path.read_text())


def objects(path, kind=None):
    return [each for each in yaml.safe_load_all(path.read_text()) if kind in (None, each["kind"])]


def secret_files(path):
    secrets = objects(path, "Secret")
    return {name: base64.b64decode(data) for secret in secrets for name, data in secret["data"].items()}


def assert_valid(path):
    for manifest in objects(path):
        for version in ("1.30", "1.37"):
            kubernetes_validate.validate(manifest, version, strict=True)


@pytest.fixture
def sites(tmp_path):
    write_kits(split_case(example(area_names={1: AWKWARD_NAME})), tmp_path)
    write_deployment(tmp_path)
    return tmp_path


def test_the_root_compose_file_and_generated_ones_run_a_site_alike(sites):
    root, generated = read(CHECKOUT / "compose.yaml"), read(sites / "compose.yaml")
    assert root["networks"] == generated["networks"]
    for name, service in generated["services"].items():
        for key in service.keys() - {"image", "user", "volumes", "build", "depends_on"}:
            assert root["services"][name][key] == service[key], (name, key)
    assert read(CHECKOUT / "deploy/compose.pages.yaml") == read(sites / "compose.pages.yaml")
    assert root["services"]["kits"]["build"]["args"] == generated["services"]["area-1"]["build"]["args"]
    assert f"ARG BASE_IMAGE={DEFAULT_BASE}\n" in (CHECKOUT / DOCKERFILE).read_text()


def test_every_service_builds_the_image_or_follows_the_one_that_does(sites):
    for path in (CHECKOUT / "compose.yaml", sites / "compose.yaml"):
        services = read(path)["services"]
        (builder,) = (name for name, service in services.items() if "build" in service)
        for name in services.keys() - {builder, "coordinator"}:
            assert builder in services[name]["depends_on"]
            assert name in services["coordinator"]["depends_on"]


def test_no_area_name_path_or_token_is_in_a_compose_file(sites):
    files = [*sites.glob("compose*.yaml"), *sites.glob("*/compose.yaml")]
    assert len(files) == 6
    private = ["Nord", str(sites), *(path.read_text().strip() for path in sites.glob("*/token"))]
    assert not [(path, text) for path in files for text in private if text in path.read_text()]


def test_many_areas_get_networks_that_neither_overlap_nor_drain_dockers_pools(tmp_path):
    write_kits(split_case(whole_case("case300_ieee", 64)), tmp_path)
    write_deployment(tmp_path)
    networks = read(tmp_path / "compose.yaml")["networks"] | read(tmp_path / "compose.pages.yaml")["networks"]
    assert networks.pop("front") == {}
    written = [network["ipam"]["config"][0]["subnet"] for network in networks.values()]
    subnets = [ipaddress.ip_network(text.replace("${TIELINE_SUBNET:-172.16}", "172.16")) for text in written]
    assert len({address for subnet in subnets for address in subnet}) == 128 * 8


def test_a_kit_is_run_by_its_owner_and_never_by_root(sites):
    for name, service in read(sites / "compose.yaml")["services"].items():
        owners = {path.stat().st_uid for path in (sites / name, sites / name / "identity.pem")}
        assert owners == {os.getuid() or IMAGE_UID}
        assert service["user"].startswith(f"${{TIELINE_USER:-{owners.pop()}:")


def test_manifests_fit_the_kubernetes_schemas_and_hold_one_kit_each(sites):
    paths = sorted((sites / "kubernetes").iterdir())
    assert [path.stem for path in paths] == ["area-1", "area-2", "area-3", "coordinator"]
    for path in paths:
        assert_valid(path)
        assert path.stat().st_mode & 0o077 == 0
        files = secret_files(path)
        assert len(files) == 4
        assert files == {name: (sites / path.stem / name).read_bytes() for name in files}
    (deployment,) = objects(paths[0], "Deployment")
    deployment["spec"]["replica"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(deployment, "1.37", strict=True)


def test_no_probe_that_restarts_or_holds_back_a_site_fails_on_a_full_disk(sites):
    for path in (sites / "kubernetes").iterdir():
        (container,) = objects(path, "Deployment")[0]["spec"]["template"]["spec"]["containers"]
        probes = [container[f"{kind}Probe"] for kind in ("startup", "readiness", "liveness")]
        assert [probe["exec"]["command"][-1] for probe in probes] == ["/livez"] * 3
    services = read(sites / "compose.yaml")["services"]
    for awaited in services["coordinator"]["depends_on"]:
        assert services[awaited]["healthcheck"]["test"][-1] == "/livez"


def test_areas_beside_the_coordinator_are_not_reached_through_a_proxy(sites, monkeypatch):
    pod = objects(sites / "kubernetes/coordinator.yaml", "Deployment")[0]["spec"]["template"]["spec"]
    in_pod = {each["name"]: each.get("value") for each in pod["containers"][0]["env"]}
    monkeypatch.setenv("https_proxy", "http://proxy.example:3128")
    for environment in (in_pod, read(sites / "compose.yaml")["services"]["coordinator"]["environment"]):
        monkeypatch.setenv("no_proxy", environment["no_proxy"])
        hosts = ("area-1", "area-2", "area-3", "north.example")
        assert [host for host in hosts if ProxySettings().proxy_for(host, 8443)] == ["north.example"]


def test_network_policies_let_only_the_coordinator_call_an_area(sites):
    paths = {path.stem: path for path in (sites / "kubernetes").iterdir()}
    labels = {
        site: objects(path, "Deployment")[0]["spec"]["template"]["metadata"]["labels"]
        for site, path in paths.items()
    }
    policies = {site: objects(path, "NetworkPolicy")[0]["spec"] for site, path in paths.items()}

    def selects(peer, site):
        return peer["podSelector"]["matchLabels"].items() <= labels[site].items()

    def allows(rules, side, site, port):
        rules = [rule for rule in rules if {"protocol": "TCP", "port": port} in rule["ports"]]
        return any(side not in rule or any(selects(peer, site) for peer in rule[side]) for rule in rules)

    for site, policy in policies.items():
        assert [other for other in paths if selects(policy, other)] == [site]
        assert policy["policyTypes"] == ["Ingress", "Egress"]
    calls = [(source, target, port) for source in paths for target in paths for port in (8000, 8001, 8443)]
    expected = {("coordinator", f"area-{number}", 8443) for number in (1, 2, 3)}
    assert {(s, t, p) for s, t, p in calls if allows(policies[s]["egress"], "to", t, p)} == expected
    assert {(s, t, p) for s, t, p in calls if allows(policies[t]["ingress"], "from", s, p)} == expected


def test_a_kit_too_large_for_one_secret_is_put_together_again(sites, tmp_path_factory):
    with (sites / "area-1/area.m").open("a") as area_file:
        area_file.write(f"% {random.Random(0).randbytes(2_000_000).hex()}\n")
    write_deployment(sites)
    path = sites / "kubernetes/area-1.yaml"
    assert_valid(path)
    parts, kit = tmp_path_factory.mktemp("parts"), tmp_path_factory.mktemp("unpacked")
    for name, content in secret_files(path).items():
        assert len(content) < 1 << 20
        (parts / name).write_bytes(content)
    (unpacker,) = objects(path, "Deployment")[0]["spec"]["template"]["spec"]["initContainers"]
    *shell, script = unpacker["command"]
    script = script.replace("/kit/", f"{kit}/").replace(kubernetes.PARTS_MOUNT, str(parts))
    subprocess.run([*shell, script], check=True)
    names = ["area.m", "identity.pem", "kit.json", "token"]
    assert {p.name: p.read_bytes() for p in kit.iterdir()} == {
        n: (sites / "area-1" / n).read_bytes() for n in names
    }


def test_an_image_from_a_registry_is_named_and_not_built(sites):
    write_deployment(sites, image="registry.example/tieline:1")
    for service in read(sites / "compose.yaml")["services"].values():
        assert service["image"] == "${TIELINE_IMAGE:-registry.example/tieline:1}"
        assert not {"build", "pull_policy"} & service.keys()
    assert "image: registry.example/tieline:1\n" in (sites / "kubernetes/area-1.yaml").read_text()
    with pytest.raises(InputError, match="--image"):
        write_deployment(sites, image="tieline:${TAG}")


def test_the_coordinators_port_can_be_chosen(sites):
    write_deployment(sites, port=9000)
    for path in ("compose.yaml", "coordinator/compose.yaml"):
        assert read(sites / path)["services"]["coordinator"]["ports"] == [
            "127.0.0.1:${TIELINE_PORT:-9000}:8000"
        ]


def test_an_area_enrolled_at_another_address_is_dialled_beside_the_coordinator(sites):
    stored = sites / "coordinator/kit.json"
    stored.write_text(stored.read_text().replace("https://area-2:8443", "https://south.example:9000"))
    write_deployment(sites)
    environment = read(sites / "compose.yaml")["services"]["coordinator"]["environment"]
    assert json.loads(environment["TIELINE_AREA_URLS"]) == {"2": "https://area-2:8443"}


@pytest.mark.parametrize(
    ("folder", "cause"), [("spare", "is a second kit for area-1"), ("$north", "name a kit's folder with")]
)
def test_a_stray_kit_is_refused(sites, folder, cause):
    shutil.copytree(sites / "area-1", sites / folder)
    with pytest.raises(InputError, match=cause):
        write_deployment(sites)


def test_a_folder_without_kits_is_refused(sites):
    with pytest.raises(InputError, match="not the kit itself"):
        write_deployment(sites / "area-1")


@pytest.mark.parametrize("name", ["compose.yaml", "image/notes.txt", "kubernetes/area-1.yaml"])
def test_the_users_own_files_are_never_replaced(tmp_path, name):
    write_kits(area_cases(), tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="move it"):
        write_deployment(tmp_path)
    assert (tmp_path / name).read_text() == "mine"
