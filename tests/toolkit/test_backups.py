"""`tieline state`: what is saved, what is refused, and what is kept."""

import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.harness.cases import example
from tests.harness.commands import TIELINE
from tests.harness.group import running_group
from tieline.launch.backups import find_site, restore
from tieline.partition.splitting import split_case
from tieline.sources import with_example_day
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schema import MIGRATIONS
from tieline_core.errors import InputError, TielineError

SITES = {"coordinator": "runs.sqlite3", "area-2": "results.sqlite"}


@pytest.fixture(scope="module")
def used(tmp_path_factory):
    """Kits whose state has every kind of file."""
    directory = tmp_path_factory.mktemp("used")
    with running_group(directory, split_case(with_example_day(example()))) as group:
        for _ in range(2):
            group[2].call("PATCH", "/v1/data", {"loads": [{"bus": 202, "load_mw": 31}]})
            group[2].call("PUT", "/v1/data/periods", content=group[2].get("/v1/data/periods.csv").text)
            group.hub.solve()
            if not list(directory.glob("area-2/state/set-aside*")):
                group.stop(2)
                for name in ("area.m", "forecast.csv"):
                    (path := directory / "area-2" / name).write_text(path.read_text() + "\n")
                group.start(2)
    return directory


@pytest.fixture
def kits(used, tmp_path):
    return shutil.copytree(used, tmp_path / "kits of 100% #1?")


@pytest.fixture
def saved(kits, tieline, tmp_path):
    tieline("state", "backup", "--kit", kits / "area-2", path := tmp_path / "saved.zip")
    return path


def files(folder):
    found = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in found.items() if name != "lock"}


def rows(path):
    with closing(sqlite3.connect(path)) as db:
        return list(db.iterdump())


def repacked(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members.pop("backup.json"))
    change(manifest, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"backup.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)


@pytest.mark.parametrize("site", SITES)
def test_all_that_a_site_stored_comes_back_on_a_new_disk(site, kits, tieline, tmp_path):
    old, new, store = kits / site / "state", tmp_path / "new" / "disk", SITES[site]
    tieline("state", "backup", "--state", old, f"{tmp_path / 'nightly'}/")
    (backup,) = (tmp_path / "nightly").iterdir()
    assert backup.name.startswith(site) and backup.stat().st_mode & 0o077 == 0
    assert "What was there" not in tieline("state", "restore", backup, "--state", new)
    assert rows(new / store) == rows(old / store)
    before, after = (
        {name: data for name, data in files(state).items() if not name.startswith((store, "restored"))}
        for state in (old, new)
    )
    assert after == before
    assert len({name[:10] for name in before}) == (5 if site == "area-2" else 0)


def test_what_is_displaced_is_kept_and_other_files_stay(kits, saved, tieline):
    state = kits / "area-2" / "state"
    for name in ("results.sqlite-wal", "set-aside-later.m", "disclosures/999.jsonl", "data.json"):
        (state / name).write_text("later")
    before = files(state)
    (state / "notes.txt").write_text("the operator's own")
    printed = tieline("state", "restore", saved, "--kit", kits / "area-2")
    (displaced,) = state.glob("displaced-*")
    assert str(displaced) in printed and files(displaced) == before
    assert b"later" not in [data for name, data in files(state).items() if "displaced" not in name]
    tieline("state", "restore", saved, "--kit", kits / "area-2")
    assert (len(list(state.glob("displaced-*"))), files(displaced)) == (2, before)
    assert (state / "notes.txt").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda manifest, _: manifest.update(version=2), "format version 2 and this release reads up to 1"),
        (lambda manifest, _: manifest.update(area=3), "is a backup of area 3, and"),
        (lambda manifest, _: manifest.update(role="coordinator"), "is a backup of the coordinator, and"),
        (lambda manifest, _: manifest.pop("made_at"), "made_at"),
        (lambda _, members: members.pop("data.json"), "data.json is missing"),
        (lambda manifest, _: manifest["files"].pop("results.sqlite"), "results.sqlite is missing"),
        (lambda _, members: members.update({"data.json": members["data.json"][::-1]}), "not as it was saved"),
        (lambda manifest, _: manifest["files"].update({"../token": manifest["files"]["data.json"]}), "token"),
    ],
)
def test_an_unsound_backup_changes_nothing(change, words, kits, saved, tieline):
    repacked(saved, change)
    before = files(kits)
    printed = tieline("state", "restore", saved, "--kit", kits / "area-2", code=2)
    assert words in printed and str(saved) in printed
    assert {name: data for name, data in files(kits).items() if not name.endswith("/lock")} == before


def test_a_spoilt_file_is_refused_or_else_restores_the_same(saved, tmp_path):
    whole, draw, refused = saved.read_bytes(), random.Random(1), 0
    restore(find_site(tmp_path / "sound", None), str(saved))
    for trial in range(120):
        spoilt = bytearray(whole[: draw.randrange(len(whole))] if trial < 10 else whole)
        if trial >= 10:
            # The directory at its end has the most ways to go wrong.
            spoilt[-draw.randrange(1, len(whole) if trial % 4 == 0 else 700)] ^= 1 << draw.randrange(8)
        saved.write_bytes(spoilt)
        try:
            restore(find_site(state := tmp_path / str(trial), None), str(saved))
        except InputError:
            refused += 1
            assert files(state) == {}
        else:
            assert files(state) == files(tmp_path / "sound")
    assert refused > 60


def test_a_damaged_store_never_replaces_a_sound_backup(kits, saved, tieline):
    sound, store = saved.read_bytes(), kits / "area-2" / "state" / "results.sqlite"
    command = "state", "backup", "--kit", kits / "area-2", saved
    assert "is there already: give --replace" in tieline(*command, code=2)
    whole = store.read_bytes()
    for spoilt in (whole[:-8192] + b"x" * 8192, whole[: len(whole) // 2], b""):
        store.write_bytes(spoilt)
        assert f"{store}: the result store is damaged" in tieline(*command, "--replace", code=1)
    assert (saved.read_bytes(), set(saved.parent.iterdir())) == (sound, {kits, saved})


def test_a_wrong_place_is_named(kits, saved, tieline, tmp_path):
    out = tmp_path / "out.zip"
    for arguments, words in (
        (("backup", "--state", tmp_path / "typo", out), "holds no store"),
        (("backup", "--state", kits / "area-1", out), f"try --kit {kits / 'area-1'}"),
        (("restore", "--state", kits, saved), f"try --kit {kits / 'area-1'}"),
        (("backup", "--kit", kits / "area-1", kits / "area-1/state/b.zip"), "would be lost with it"),
        (("restore", "--kit", kits / "area-2", out), "out.zip: cannot be read"),
        (("restore", "--kit", kits / "area-2", kits / "area-2/area.m"), "is no Tieline backup"),
        (("restore", "--state", kits / "area-1/state", saved), "is the state of area 1"),
    ):
        assert words in tieline("state", *arguments, code=2)
    assert not out.exists() and not (tmp_path / "typo").exists()


def test_no_service_starts_on_half_a_restore(kits, tieline, tmp_path, monkeypatch):
    state, backup, rename = kits / "coordinator" / "state", tmp_path / "hub.zip", Path.rename
    tieline("state", "backup", "--state", state, backup)

    def only_outwards(path, target):
        if target.parent == state:
            raise OSError(5, "Input/output error")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", only_outwards)
        assert "Input/output error" in tieline("state", "restore", backup, "--state", state, code=1)
    with pytest.raises(TielineError, match="was interrupted: run it again"):
        RunStore(state)
    tieline("state", "restore", backup, "--state", state)
    with closing(RunStore(state)) as store:
        assert store.run("2").status == "optimal"


def test_the_store_of_an_earlier_release_is_not_upgraded(tieline, tmp_path):
    (old := tmp_path / "old").mkdir()
    with closing(sqlite3.connect(old / "runs.sqlite3")) as db:
        db.executescript(f"{MIGRATIONS[0]}; PRAGMA user_version = 1")
    tieline("state", "backup", "--state", old, tmp_path / "b.zip")
    tieline("state", "restore", "--state", tmp_path / "new", tmp_path / "b.zip")
    assert rows(tmp_path / "new" / "runs.sqlite3") == rows(old / "runs.sqlite3")


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give files away")
def test_what_root_restores_belongs_to_the_service(saved, tieline, tmp_path):
    (volume := tmp_path / "volume").mkdir()
    os.chown(volume, 4242, 4242)
    tieline("state", "restore", saved, "--state", volume / "state")
    assert {path.stat().st_uid for path in volume.rglob("*")} == {4242}


def test_it_goes_through_a_pipe_with_the_settings_of_a_container(kits, tmp_path):
    def state(verb, directory, **streams):
        settings = {"TIELINE_KIT": str(kits / "area-2"), "TIELINE_STATE": str(directory)}
        command = [sys.executable, *TIELINE, "state", verb, "-"]
        return subprocess.Popen(command, env=os.environ | settings, **streams)

    old, new = kits / "area-2" / "state", tmp_path / "new"
    with state("backup", old, stdout=subprocess.PIPE) as out, state("restore", new, stdin=out.stdout) as back:
        assert (back.wait(100), out.wait(100)) == (0, 0)
    assert rows(new / "results.sqlite") == rows(old / "results.sqlite")


COMMIT_AND_CRASH = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.execute(f"PRAGMA journal_mode = {sys.argv[2]}")
db.execute("INSERT INTO notes VALUES ('committed', '1')")
db.executescript("PRAGMA cache_size = 1; BEGIN; INSERT INTO notes VALUES ('unfinished', zeroblob(300000))")
os._exit(0)
"""


def streamed_backup(state, temporary):
    """By a user whom permissions bind, which root is only without this capability."""
    bound = ["setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override"] * (os.getuid() == 0)
    command = [*bound, sys.executable, *TIELINE, "state", "backup", "--state", state, "-"]
    return subprocess.run(command, env=os.environ | {"TMPDIR": str(temporary)}, capture_output=True)


@pytest.mark.parametrize("left", [[], ["-wal"], ["-wal", "-shm"], ["-journal"]], ids=str)
def test_read_only_state_is_saved_with_all_that_was_committed(left, kits, tieline, tmp_path):
    state, name = kits / "coordinator" / "state", SITES["coordinator"]
    expected = rows(state / name)
    if left:
        mode = "WAL" if "-wal" in left else "DELETE"
        subprocess.run([sys.executable, "-c", COMMIT_AND_CRASH, state / name, mode], check=True)
        expected.append("""INSERT INTO "notes" VALUES('committed','1');""")
    if "-shm" not in left:
        (state / f"{name}-shm").unlink(missing_ok=True)
    assert {path.name for path in state.glob(f"{name}-*")} == {name + suffix for suffix in left}
    for path in (*state.iterdir(), state):
        path.chmod(0o500)
    before, ended = files(state), streamed_backup(state, tmp_path)
    state.chmod(0o700)
    assert ended.returncode == 0, ended.stderr
    assert files(state) == before
    (backup := tmp_path / "saved.zip").write_bytes(ended.stdout)
    tieline("state", "restore", backup, "--state", tmp_path / "new")
    assert sorted(rows(tmp_path / "new" / name)) == sorted(expected)


def test_a_streamed_backup_works_on_the_states_own_disk_and_tidies_up(kits, tmp_path):
    state = kits / "area-2" / "state"
    (temporary := tmp_path / "tmp").mkdir()
    for folder in (temporary, shutil.copytree(kits / "area-1/state", state / ".tieline-backup-killed")):
        os.utime(folder, (0, 0))
    assert streamed_backup(state, temporary).returncode == 0
    assert (temporary.stat().st_mtime, list(state.glob(".*"))) == (0, [])


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="no folder is known to be in memory")
def test_a_streamed_backup_neither_fills_the_disk_nor_falls_back_on_memory(kits, tieline, monkeypatch):
    state, usage = kits / "area-2" / "state", shutil.disk_usage
    just_enough = (state / SITES["area-2"]).stat().st_size

    def nearly_full(folder):
        return usage(folder)._replace(free=2**40 if folder == Path("/dev/shm") else just_enough)

    monkeypatch.setattr("shutil.disk_usage", nearly_full)
    monkeypatch.setattr("tempfile.tempdir", "/dev/shm")
    assert "set TMPDIR to one with" in tieline("state", "backup", "--state", state, "-", code=1)
