import json
import os
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.harness.cases import area_cases, central_optimum
from tests.harness.listeners import run_with, running_area, running_areas
from tests.harness.paths import CASES, DATA
from tieline import solve
from tieline.kits import enrolment, identity
from tieline_core.errors import InputError, RunFailed
from tieline_grid.io.writing import case_text
from tieline_service import kit as kit_files

VERSION_1 = DATA / "version1"


def secrets_of(kit):
    found = [(kit / "token").read_text().strip()]
    found.append((kit / "identity.pem").read_text().split("PRIVATE KEY-----")[1].split()[1])
    if (kit / "area-tokens.json").exists():
        found += json.loads((kit / "area-tokens.json").read_text())["tokens"].values()
    return found


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def assert_optimal(directory):
    with running_areas(directory) as areas:
        assert areas.run().objective == central_optimum()


def test_each_kit_holds_only_its_own_secrets_and_data(kits):
    for kit in kits.iterdir():
        others = b"".join(text for path, text in contents(kits).items() if path.parent != kit).decode()
        assert not [secret for secret in secrets_of(kit) if secret in others]
        assert {path.stat().st_mode & 0o077 for path in (kit, *kit.iterdir())} == {0}
    assert not list((kits / "coordinator").glob("*.m"))
    assert (kits / "area-2" / "area.m").read_text() == case_text(area_cases()[1])


@pytest.mark.parametrize("lost", ["area-2", "coordinator", "area-3/kit.json", "coordinator/kit.json"])
def test_the_examples_kits_are_made_once_and_repaired_if_one_is_lost(tmp_path, tieline, lost):
    tieline("kit", "example", tmp_path)
    before = contents(tmp_path)
    tieline("kit", "example", tmp_path)
    assert contents(tmp_path) == before
    (shutil.rmtree if (tmp_path / lost).is_dir() else os.unlink)(tmp_path / lost)
    tieline("kit", "example", tmp_path)
    assert (tmp_path / "area-1/identity.pem").read_bytes() == before[tmp_path / "area-1/identity.pem"]
    assert_optimal(tmp_path)


@pytest.fixture
def owners(tmp_path, tieline):
    """Kits made apart, and joined through public files alone."""
    tieline("kit", "coordinator", tmp_path / "coordinator")
    for case in area_cases():
        file, kit, reply = tmp_path / "own.m", tmp_path / f"area-{case.own_area}", tmp_path / "reply.json"
        file.write_text(case_text(case))
        tieline("kit", "area", file, "--out", kit, "--url", f"https://site{case.own_area}.example:8443")
        tieline("kit", "enrol", kit / "enrolment.json", "--kit", tmp_path / "coordinator", "--out", reply)
        tieline("kit", "join", reply, "--kit", kit)
        exchanged = (kit / "enrolment.json").read_text() + reply.read_text()
        assert not [s for s in secrets_of(kit) + secrets_of(tmp_path / "coordinator") if s in exchanged]
    return tmp_path


def test_separate_owners_reach_the_optimum(owners, tieline):
    assert_optimal(owners)
    shown = tieline("kit", "show", "--kit", owners / "coordinator")
    assert "area 2, Port Averly Power, at https://site2.example:8443" in shown
    assert identity.fingerprint(identity.own_certificate(owners / "area-2")) in shown


def test_an_area_rotates_its_key(owners, tieline):
    coordinator, public = owners / "coordinator", owners / "area-2" / "enrolment.json"
    tieline("kit", "rotate", "--kit", owners / "area-2")
    with running_areas(owners) as areas, pytest.raises(RunFailed, match="Port Averly Power presented a cert"):
        areas.run()
    assert "--replace" in tieline("kit", "enrol", public, "--kit", coordinator, code=2)
    tieline("kit", "enrol", public, "--kit", coordinator, "--replace")
    assert_optimal(owners)


def test_the_coordinator_rotates_and_its_old_kit_is_locked_out(owners, tieline):
    coordinator, old = owners / "coordinator", shutil.copytree(owners / "coordinator", owners / "old")
    with running_areas(owners) as areas:
        tieline("kit", "rotate", "--kit", coordinator)
        for area in (1, 2, 3):
            join = (
                "kit",
                "join",
                coordinator / f"enrolment-for-area-{area}.json",
                "--kit",
                owners / f"area-{area}",
            )
            assert "--replace" in tieline(*join, code=2)
            tieline(*join, "--replace")
        assert areas.run("before-restart").status == "optimal"
    assert set(secrets_of(old)) & set(secrets_of(coordinator)) == {kit_files.read_token(old)}
    with running_areas(owners) as areas:
        assert areas.run().status == "optimal"
        stale = kit_files.load_coordinator_kit(old, {peer.area: peer.url for peer in areas.kit.areas})
        with pytest.raises(RunFailed, match="refused the coordinator's certificate"):
            run_with(stale)


def test_a_token_rotates_alone(kits, tieline):
    before = contents(kits)
    tieline("kit", "rotate", "--kit", kits / "area-1", "--token")
    assert [path.name for path, text in contents(kits).items() if text != before[path]] == ["token"]
    token = kit_files.read_token(kits / "area-1")
    assert tieline("kit", "link", "--kit", kits / "area-1") == f"http://127.0.0.1:8001/#token={token}\n"


def test_a_removed_area_leaves_no_trust_behind(owners, tieline):
    token = kit_files.load_coordinator_kit(owners / "coordinator").areas[2].token
    tieline("kit", "remove", 3, "--kit", owners / "coordinator")
    assert [peer.area for peer in kit_files.load_coordinator_kit(owners / "coordinator").areas] == [1, 2]
    assert token not in secrets_of(owners / "coordinator")


def expired():
    pem = identity.new_identity("area-1", datetime.now(UTC) - 2 * identity.VALIDITY).decode()
    return pem.partition("-----BEGIN PRIVATE")[0]


def authority():
    key, name, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=a"),
        datetime.now(UTC),
    )
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
    certificate = builder.add_extension(x509.BasicConstraints(True, None), True).sign(key, hashes.SHA256())
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (lambda own: {"area": 9}, "belongs to another site"),
        (lambda own: {"area": 2}, "belongs to another site"),
        (lambda own: {"url": "https://elsewhere.example"}, "add --replace"),
        (lambda own: {"url": "http://site1.example"}, "url: an area's address has the form"),
        (lambda own: {"certificate": own + authority()}, "exactly one certificate"),
        (lambda own: {"certificate": authority()}, "can sign other certificates"),
        (lambda own: {"name": "\x1b[2J"}, "one line of printable text"),
        (lambda own: {"certificate": expired()}, "has expired"),
        (lambda own: {"version": 2}, "upgrade Tieline"),
        (lambda own: {"kind": "coordinator enrolment"}, "tieline kit join"),
    ],
)
def test_a_doubtful_enrolment_changes_nothing(owners, tieline, changes, cause):
    fields = json.loads((owners / "area-1" / "enrolment.json").read_text())
    (owners / "doubtful.json").write_text(json.dumps(fields | changes(fields["certificate"])))
    before = contents(owners)
    assert cause in tieline("kit", "enrol", owners / "doubtful.json", "--kit", owners / "coordinator", code=2)
    assert contents(owners) == before


def test_mix_ups_are_refused_and_overwrite_nothing(owners, tieline):
    before, first, coordinator = contents(owners), owners / "area-1", owners / "coordinator"
    assert "for area 3" in tieline("kit", "join", owners / "reply.json", "--kit", first, code=2)
    assert "already holds" in tieline("kit", "area", owners / "own.m", "--out", first, code=2)
    assert "already holds" in tieline("kit", "coordinator", first, code=2)
    assert "several areas" in tieline("kit", "area", CASES / "plain.m", "--out", owners / "new", code=2)
    enrol = ("kit", "enrol", first / "enrolment.json", "--kit")
    assert "not the coordinator's" in tieline(*enrol, owners / "area-2", code=2)
    assert "not an earlier reply" in tieline(*enrol, coordinator, "--out", coordinator / "kit.json", code=2)
    assert contents(owners) == before


def test_a_kit_saved_by_a_windows_editor_is_read_and_a_typo_is_named(kits):
    file = kits / "area-1" / "kit.json"
    text = file.read_text().replace('"share_cost": true', '"share_cost": false')
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert not kit_files.load_area_kit(kits / "area-1").settings.share_cost
    file.write_bytes(text.replace("Highmoor", "Высокое").encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        kit_files.load_area_kit(kits / "area-1")
    for typo, cause in (('"share_costs"', "settings.share_costs"), ('"allow_newton"', "given twice")):
        file.write_text(text.replace('"share_cost"', typo))
        with pytest.raises(InputError, match=cause):
            kit_files.load_area_kit(kits / "area-1")


def test_split_takes_its_options_and_keeps_what_the_directory_held(tmp_path, tieline):
    (tmp_path / "notes.txt").write_text("mine")
    options = ("--areas", 2, "--dc-model", "powermodels", "--port", 9123)
    tieline("split", CASES / "plain.m", "--out", tmp_path, *options)
    compose = yaml.safe_load((tmp_path / "compose.yaml").read_text())
    assert "9123" in compose["services"]["coordinator"]["ports"][0]
    with running_areas(tmp_path) as areas:
        outcome = areas.run()
    assert (len(outcome.areas), outcome.dc_model) == (2, "powermodels")
    central = solve(CASES / "plain.m", method="central", dc_model="powermodels")
    assert outcome.objective == pytest.approx(central.objective, rel=1e-5)
    before = contents(tmp_path)
    assert "nothing is ever overwritten" in tieline("split", "example", "--out", tmp_path, code=2)
    assert contents(tmp_path) == before
    assert before[tmp_path / "notes.txt"] == b"mine"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give a file away")
def test_a_kit_rotated_by_root_stays_its_owners(kits, tieline):
    os.chown(kits / "area-1" / "identity.pem", 10001, 10001)
    tieline("kit", "rotate", "--kit", kits / "area-1")
    assert (kits / "area-1" / "identity.pem").stat().st_uid == 10001


@pytest.fixture
def version_1(tmp_path):
    """The frozen sample, with new keys in place of those that it must not hold."""
    directory = shutil.copytree(VERSION_1, tmp_path / "version1")
    for site in ("area-1", "coordinator"):
        identity.write_identity(directory / site, site)
        identity.write_token(directory / site)
    with closing(sqlite3.connect(directory / "area-1/state/results.sqlite")) as database:
        database.executescript((directory / "results.sql").read_text())
    return directory


def test_kits_and_state_of_the_first_format_still_open(version_1):
    assert [peer.name for peer in kit_files.load_coordinator_kit(version_1 / "coordinator").areas] == [
        "Area 1"
    ]
    assert (
        enrolment.read_enrolment(enrolment.AreaEnrolment, version_1 / "area-1" / "enrolment.json").area == 1
    )
    assert (
        enrolment.read_enrolment(
            enrolment.CoordinatorEnrolment, version_1 / "coordinator" / "enrolment-for-area-1.json"
        ).area
        == 1
    )
    with running_area(version_1 / "area-1") as area:
        assert area.operator.get("/v1/data").json()["buses"][1]["load_mw"] == 65
        assert area.operator.get("/v1/results/latest").json()["run_id"] == "sample"
        assert area.operator.get("/v1/disclosures").json()["entries"][-1]["type"] == "Opened"


@pytest.mark.parametrize("file", ["kit.json", "state/data.json", "state/results.sqlite"])
def test_a_newer_format_is_refused(version_1, file):
    path = version_1 / "area-1" / file
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 4, "new": True}))
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="upgrade Tieline"), running_area(version_1 / "area-1"):
        pass
