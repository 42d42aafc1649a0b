"""The manual's Kubernetes steps, taken from its text and run against a real API server."""

import base64
import json
import os
import random
import re
import shlex
import shutil
from functools import partial

import pytest

from tests.harness.cluster import PROGRAMS, api_server
from tests.harness.commands import execute
from tests.harness.paths import CHECKOUT
from tests.release.versions import RELEASES, only

PAGE = "docs/how-to/kubernetes.md"
MANUAL = (CHECKOUT / PAGE).read_text("utf-8")
SITES = ("area-1", "area-2", "area-3", "coordinator")
OLD_IMAGE, NEW_IMAGE = "registry.example/tieline:1", "registry.example/tieline:2"
SCHEDULE = '{"every_seconds": 300}'


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"the PATH lacks {', '.join(missing)}; {PAGE} says how to get them")
    with api_server(tmp_path_factory.mktemp("cluster")) as run:
        yield run


def block(heading, language="sh", page=MANUAL):
    return re.search(rf"\n#+ {heading}\n.*?```{language}\n(.*?)```", page, re.DOTALL)[1]


class Operator:
    """Types the manual's commands in the folder that holds `sites`, with a namespace of its own."""

    def __init__(self, kubectl, folder, namespace):
        self._kubectl, self.sites, self.namespace = partial(kubectl, cwd=folder), folder / "sites", namespace

    def kubectl(self, *words, **how):
        return self._kubectl("--namespace", self.namespace, *words, **how)

    def follow(self, steps, tieline):
        for line in steps.replace("namespace tieline", f"namespace {self.namespace}").splitlines():
            program, *words = shlex.split(line)
            if program == "tieline":
                tieline(*(self.sites if word == "sites" else word for word in words))
            elif program == "docker":
                assert all((self.sites.parent / word).exists() for word in words if word.startswith("sites"))
            elif words[0] in ("exec", "port-forward"):  # These need a running pod.
                self.kubectl("get", next(word for word in words if word.startswith("deployment/")))
            else:
                self._kubectl("--warnings-as-errors", *words)

    def objects(self, kind):
        found = json.loads(self.kubectl("get", kind, "--output=json").stdout)["items"]
        return {each["metadata"]["name"]: each for each in found}

    def pods(self):
        return {name: each["spec"]["template"] for name, each in self.objects("deployments").items()}

    def assert_runs(self, image, **variables):
        containers = {name: pod["spec"]["containers"][0] for name, pod in self.pods().items()}
        assert {name: each["image"] for name, each in containers.items()} == dict.fromkeys(SITES, image)
        found = {each["name"]: each.get("value") for each in containers["coordinator"]["env"]}
        assert found.items() >= ({"TIELINE_SCHEDULE": SCHEDULE} | variables).items()


@pytest.fixture
def operator(kubectl, tmp_path):
    return Operator(kubectl, tmp_path, re.sub("[^a-z0-9]", "", tmp_path.name))


@pytest.fixture
def deployed(operator, tieline):
    tieline("split", "example", "--out", operator.sites)
    operator.follow(block("Installing"), tieline)
    operator.assert_runs(OLD_IMAGE)
    return operator


@only("second")
def test_what_a_release_installed_is_upgraded_whole(release, operator, tieline):
    its_manual = execute("git", "show", f"{RELEASES[release.name]}:docs/deployment.md", cwd=CHECKOUT).stdout
    release.run(["split", "example", "--out", operator.sites])
    operator.follow(block("Kubernetes", page=its_manual), lambda *words: release.run(list(words)))
    operator.assert_runs(OLD_IMAGE)
    claims = partial(operator.kubectl, "get", "persistentvolumeclaims", "--output=jsonpath={..uid}")
    before = claims().stdout
    operator.follow(block("Upgrading"), tieline)
    operator.assert_runs(NEW_IMAGE)
    assert len(before.split()) == len(SITES) and claims().stdout == before
    for pod in operator.pods().values():
        assert {"name": "tmp", "emptyDir": {}} in pod["spec"]["volumes"]  # not in memory


def test_new_keys_and_a_grown_kit_arrive_and_the_operators_settings_stay(deployed, tieline):
    label = "pod-security.kubernetes.io/warn=restricted"  # and a warning fails the step
    deployed.kubectl("label", "namespace", deployed.namespace, label)
    deployed.kubectl("set", "env", "deployment/coordinator", "TIELINE_KEEP_DAYS=70")
    before = deployed.pods()
    deployed.follow(block("Keys and backups"), tieline)
    assert [name for name, pod in deployed.pods().items() if pod != before[name]] == ["area-2", "coordinator"]
    tieline("kit", "rotate", "--kit", deployed.sites / "area-2")
    with (deployed.sites / "area-1/area.m").open("a") as area_file:
        area_file.write(f"% {random.Random(0).randbytes(1_000_000).hex()}\n")
    deployed.follow(block("Upgrading"), tieline)
    deployed.assert_runs(NEW_IMAGE, TIELINE_KEEP_DAYS="70")
    secrets = deployed.objects("secrets")
    identity = base64.b64decode(secrets["area-2-kit-1"]["data"]["identity.pem"])
    assert identity == (deployed.sites / "area-2/identity.pem").read_bytes()
    volumes = {each["name"]: each for each in deployed.pods()["area-1"]["spec"]["volumes"]}
    mounted = [each["secret"]["name"] for each in volumes["parts"]["projected"]["sources"]]
    parts = [name for secret in mounted for name in secrets[secret]["data"]]
    assert sorted(parts) == [
        "area.m.000",
        "area.m.001",
        "forecast.csv.000",
        "identity.pem.000",
        "kit.json.000",
        "token.000",
    ]


def test_a_conflict_stops_an_upgrade_before_any_site_changes_and_can_be_mended(deployed, tieline):
    deployed.kubectl("set", "resources", "deployment/coordinator", "--limits=memory=3Gi")
    with pytest.raises(AssertionError, match='conflict with "kubectl-set"'):
        deployed.follow(block("Upgrading"), tieline)
    deployed.assert_runs(OLD_IMAGE)
    heading = "Changing what the manifests set"
    (deployed.sites / "kustomization.yaml").write_text(block(heading, "yaml"))
    deployed.follow(block(heading), tieline)
    deployed.assert_runs(NEW_IMAGE)
    assert deployed.pods()["coordinator"]["spec"]["containers"][0]["resources"]["limits"]["memory"] == "4Gi"
