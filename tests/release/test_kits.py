"""Today's `kit` commands carry on with the kits and enrolment files that the release wrote."""

import re
import shutil

from tests.release.versions import TODAY

FINGERPRINT = r"(?:[0-9a-f]{8}:){7}[0-9a-f]{8}"


def test_split_kits_show_all_that_they_did(release, split_kits):
    commands = [
        ["kit", command, "--kit", split_kits / site]
        for command in ("show", "link")
        for site in ("coordinator", "area-1")
    ]
    for old, new in zip(release.run(*commands), TODAY.run(*commands), strict=True):
        assert old.split()
        assert set(old.split()) <= set(new.split())


def test_an_enrolment_that_the_release_began_is_finished(release, split_kits, tmp_path):
    hub, north, south = (tmp_path / name for name in ("hub", "north", "south"))
    release.run(
        ["kit", "coordinator", hub],
        ["kit", "area", split_kits / "area-1" / "area.m", "--out", north],
        ["kit", "area", split_kits / "area-2" / "area.m", "--out", south],
        ["kit", "enrol", north / "enrolment.json", "--kit", hub, "--out", tmp_path / "north.json"],
    )
    *_, at_hub, at_north, at_south = TODAY.run(
        ["kit", "join", tmp_path / "north.json", "--kit", north],
        ["kit", "enrol", south / "enrolment.json", "--kit", hub, "--out", tmp_path / "south.json"],
        ["kit", "join", tmp_path / "south.json", "--kit", south],
        *(["kit", "show", "--kit", kit] for kit in (hub, north, south)),
    )
    hub_key, north_key, south_key = re.findall(FINGERPRINT, at_hub)
    assert re.findall(FINGERPRINT, at_north) == [north_key, hub_key]
    assert re.findall(FINGERPRINT, at_south) == [south_key, hub_key]


def test_a_released_kit_is_rotated(split_kits, tmp_path):
    hub, area = (shutil.copytree(split_kits / site, tmp_path / site) for site in ("coordinator", "area-1"))
    before, *_, at_area, at_hub = TODAY.run(
        ["kit", "show", "--kit", area],
        ["kit", "rotate", "--kit", area],
        ["kit", "enrol", area / "enrolment.json", "--kit", hub, "--replace"],
        ["kit", "show", "--kit", area],
        ["kit", "show", "--kit", hub],
    )
    old_key, new_key = (re.search(FINGERPRINT, shown)[0] for shown in (before, at_area))
    assert new_key in at_hub
    assert old_key not in at_hub
