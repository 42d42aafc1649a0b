"""Each site knows what the other's release can do, also when that changes while it keeps running."""

import pytest

from tests.harness.commands import TIELINE
from tests.harness.waiting import wait_for
from tests.release.grid import central, write_case
from tests.release.sites import AreaSite, Sites, wait_until_up
from tests.release.versions import TODAY, only
from tieline import __version__, solve

VERSIONS = {"first": "0.1.0", "second": "0.2.0", "today": __version__}
SECOND = ["contingencies", "periods", "joint interfaces", "membership"]
CAPABILITIES = {"first": [], "second": SECOND, "today": [*SECOND, "heartbeats", "terms", "losses"]}


class ChangingSites(Sites):
    def replace_area(self, group, number, version, state):
        """At the same address, so that the coordinator goes on calling it."""
        old = group.areas[number]
        old.kill()
        settings = {"TIELINE_ROUNDS_HOST": "127.0.0.1", "TIELINE_ROUNDS_PORT": old.rounds_url.split(":")[-1]}
        service = self._start(version, [*TIELINE, "serve", "area"], f"area-{number}", state, settings)
        group.areas[number] = AreaSite(service, old.rounds_url)
        wait_until_up(group.areas[number])


@pytest.fixture(scope="module")
def versions(installed):
    """Up, and then down again, through every step between two releases."""
    first, second = installed("first"), installed("second")
    return [first, second, TODAY, first, TODAY, second, first]


def release_of(version):
    return {"version": VERSIONS[version.name], "capabilities": CAPABILITIES[version.name]}


def assert_optimal(run, **options):
    assert run["status"] == "optimal", run["error"]
    assert run["objective"] == pytest.approx(central(**options).objective, rel=1e-5)


@only("first")
def test_an_area_is_upgraded_and_rolled_back_under_a_running_coordinator(split_kits, versions, tmp_path):
    with ChangingSites(split_kits, tmp_path) as sites:
        group = sites.group(TODAY, [TODAY] * 3)
        for step, version in enumerate(versions):
            sites.replace_area(group, 2, version, step)
            guarded = group.solve(contingencies=True)
            if version.name == "first":
                assert (guarded["status"], guarded["rounds"]) == ("failed", 0)
                assert "does not support contingencies" in guarded["error"]
            else:
                assert_optimal(guarded, contingencies="all")
            assert_optimal(run := group.solve())
            if version.name != "first":
                wait_for(lambda id=run["id"]: id in group.areas[2].get("/v1/dispatch").text, "the dispatch")

            def shown(wanted=release_of(version)):  # noqa: B008
                listed = group.read("/v1/areas")
                return wanted.items() <= listed["areas"][1].items() and listed

            listed = wait_for(shown, "the area's release")
            assert listed["coordinator"] == release_of(TODAY)
            told = [notice for notice in listed["notices"] if "earlier release" in notice]
            assert [VERSIONS[version.name] in each for each in told] == [True] * (version is not TODAY)


@only("first")
def test_the_coordinator_is_upgraded_and_rolled_back_under_running_areas(split_kits, versions, tmp_path):
    with Sites(split_kits, tmp_path) as sites:
        areas = {number: sites.area(TODAY, number, "kept") for number in (1, 2, 3)}
        wait_until_up(*areas.values())
        for step, version in enumerate(versions):
            wait_until_up(coordinator := sites.coordinator(version, areas, step))
            assert_optimal(coordinator.solve())
            own = areas[1].read("/v1/area")
            assert own["coordinator"] == release_of(version)
            assert release_of(TODAY).items() <= own.items()
            coordinator.kill()


@only("second")
@pytest.mark.parametrize("old", ["coordinator", "areas"])
def test_joint_interfaces_in_a_mixed_group(release, old, tmp_path):
    """It limits the sum of two lines that lie inside two areas."""
    case = write_case(tmp_path / "joint.m")
    case.write_text(case.read_text() + "mpc.if.map = [1 1; 1 4];\nmpc.if.lims = [1 -100 100];\n")
    optimum = solve(case, method="central").objective
    assert optimum > 1.001 * central().objective
    release.run(["split", case, "--out", tmp_path / "kits"])
    coordinator, area = (release, TODAY) if old == "coordinator" else (TODAY, release)
    with Sites(tmp_path / "kits", tmp_path) as sites:
        run = sites.group(coordinator, [area] * 3).solve(method="newton")
    assert run["objective"] == pytest.approx(optimum, rel=1e-6), run["error"]
