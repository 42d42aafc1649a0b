"""The second release's schedule, forecasts, statements and backups: upgraded, and in mixed groups."""

from types import SimpleNamespace

import pytest

from tests.harness import driven_clock
from tests.harness.cases import near
from tests.harness.driven_clock import DrivenClock
from tests.harness.schedules import DAY, HOUR, assert_statements_agree, central_from, schedule, state
from tests.harness.waiting import wait_for
from tests.release import readings
from tests.release.compare import broken
from tests.release.grid import AREAS
from tests.release.sites import Sites
from tests.release.versions import TODAY, only

pytestmark = only("second")
SITES = ("coordinator", *(f"area-{number}" for number in AREAS))
MIXED = {"new coordinator": "today release today release", "old coordinator": "release today release today"}


class Group:
    """The example on a driven clock. It has the members that `tests.harness.schedules` asks for."""

    def __init__(self, sites, versions, clock, state):
        self.clock, (coordinator, *areas) = clock, versions
        self.hub = sites.group(coordinator, areas, state, [driven_clock.__file__, clock.file])
        self.areas = self.hub.areas

    def __getitem__(self, area):
        return self.areas[area]

    def tick(self, seconds):
        """The run of the interval that the clock moves into, once the areas have been told of it."""
        self.clock.advance(seconds)

        def ended():
            runs = self.hub.read("/v1/runs", limit=1, since=self.clock.text())["runs"]
            return runs and runs[0]["status"] == "optimal" and runs[0]

        run = wait_for(ended, "the interval's dispatch")
        self.hub.read("/v1/ties")
        return run

    def readings(self):
        own = ("/v1/dispatch", "/v1/results", "/v1/data", "/v1/data/periods", "/v1/data/contingencies")
        found = {number: readings.of_schedule(area, *own) for number, area in self.areas.items()}
        return found | {"hub": readings.of_schedule(self.hub, "/v1/dispatch", "/v1/schedule", "/v1/runs")}


@pytest.fixture(scope="module")
def kits(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("schedules") / "kits"
    release.run(["split", "example", "--periods", "example", "--out", folder])
    return folder


def state_commands(verb, kits, state, name="first"):
    return [
        [
            "state",
            verb,
            kits / f"{site}-{name}.zip",
            "--kit",
            kits / site,
            "--state",
            kits / f"{site}-{state}",
        ]
        for site in SITES
    ]


@pytest.fixture(scope="module")
def stored(release, kits):
    """A replay, and then a schedule that has had a missed interval, each as the release stored it."""
    clock = DrivenClock(file=kits / "clock")
    with Sites(kits, kits) as sites:
        group = Group(sites, [release] * 4, clock, "kept")
        forecast = group[2].get("/v1/data/periods.csv").content
        group[2].put("/v1/data/periods", content=forecast).raise_for_status()
        schedule(group.hub, HOUR, periods=2, start="2030-04-08T06:00")
        group.tick(1)
        schedule(group.hub, HOUR, periods=3)
        group.tick(HOUR)
        group.tick(2 * HOUR)
        release.run(*state_commands("backup", kits, "kept"))
        return SimpleNamespace(readings=group.readings(), present=state(group), at=clock.now())


def test_the_release_left_each_kind_of_line_and_an_uploaded_forecast(stored, kits):
    whole = stored.readings["hub"]["/v1/statement?from=2030-04&to=2030-05&by=month"]
    assert (whole["dispatched"], whole["missed"], whole["replayed"]) == (3, 1, 1)
    assert (kits / "area-2-kept" / "forecast.npz").exists()
    assert not [
        answer for site in stored.readings.values() for answer in site.values() if "refused" in answer
    ]


def test_an_upgraded_group_gives_all_that_it_gave_and_goes_on(stored, kits):
    with Sites(kits, kits) as sites:
        group = Group(sites, [TODAY] * 4, DrivenClock(stored.at, kits / "clock"), "kept")
        group.hub.read("/v1/ties")
        assert broken(stored.readings, group.readings()) == []
        assert group.hub.read("/v1/schedule")["options"]["safeguards"]
        assert group.tick(HOUR)["objective"] == near(central_from(stored.present, 4, 3).objective)
        assert assert_statements_agree(group)["dispatched"] == 4


def test_its_backups_are_restored_whole(stored, kits):
    TODAY.run(*state_commands("restore", kits, "restored"))
    with Sites(kits, kits) as sites:
        group = Group(sites, [TODAY] * 4, DrivenClock(stored.at, kits / "clock"), "restored")
        # After a restore the dispatch is stale, and one more run says why.
        kept = {
            site: {path: answer for path, answer in found.items() if path not in ("/v1/dispatch", "/v1/runs")}
            for site, found in stored.readings.items()
        }
        assert broken(kept, group.readings()) == []


@pytest.mark.parametrize("mix", MIXED)
def test_a_mixed_group_dispatches_and_bills_alike(release, kits, mix):
    versions = [release if name == "release" else TODAY for name in MIXED[mix].split()]
    with Sites(kits, kits) as sites:
        group, present = Group(sites, versions, DrivenClock(file=kits / "clock"), None), None
        schedule(group.hub, HOUR, periods=3)
        for hour, seconds in ((0, 1), (1, HOUR), (3, 2 * HOUR)):
            assert group.tick(seconds)["objective"] == near(central_from(present, hour, 3).objective)
            assert not any(group[area].read("/v1/dispatch")["stale"] for area in AREAS)
            present = state(group)
        whole = assert_statements_agree(group)
        assert (whole["dispatched"], whole["missed"]) == (3, 1)


def test_a_group_with_an_older_member_goes_on_and_is_told_what_that_lacks(release, kits):
    with Sites(kits, kits) as sites:
        group = Group(sites, [TODAY, release, TODAY, TODAY], DrivenClock(file=kits / "clock"), "terms")
        sales = [{"area": 3, "export_mw": -40}, {"area": 1, "export_mw": -25}]
        group[2].call("PUT", "/v1/data/terms", {"max_import_mw": 60, "contracts": sales})
        group[3].call("PUT", "/v1/data/terms", {"contracts": [{"area": 2, "export_mw": 40}]})
        schedule(group.hub, HOUR, shed_cost=10_000, offer_cap=2000)
        outcome = group.hub.run(group.tick(1)["id"])["outcome"]
        assert (outcome["areas"][1]["net_export_mw"], outcome["held"]) == (pytest.approx(-100, abs=0.05), [])
        assert "shed load for another" in " ".join(group.hub.read("/v1/areas")["notices"])
        alerts = {each["kind"]: each for each in group[2].read("/v1/dispatch")["alerts"]}
        assert alerts["older_release"]["areas"] == [1] and "must upgrade" in alerts["contract"]["message"]

        group[3].call("PATCH", "/v1/data", {"loads": [{"bus": 303, "load_mw": 1500}]})
        group.tick(HOUR)
        assert "Saltgrass Electric sheds" in " ".join(group[1].read("/v1/area")["notices"])
        whole = group.hub.read("/v1/statement", **DAY)["areas"]
        assert [area.pop("contracted_mwh") for area in whole] == [0, -80, 80]
        assert whole[0].pop("contract_value") == 0
        assert group[1].read("/v1/statement", **DAY)["areas"] == whole[:1]


def test_an_area_keeps_its_limit_under_an_older_coordinator(release, kits):
    with Sites(kits, kits) as sites:
        group = Group(sites, [release, release, TODAY, release], DrivenClock(file=kits / "clock"), "own")
        terms = {"max_import_mw": 60, "reserve_mw": 50, "contracts": [{"area": 1, "export_mw": -40}]}
        group[2].call("PUT", "/v1/data/terms", terms)
        schedule(group.hub, HOUR)
        group.tick(1)
        own = group[2].read("/v1/dispatch")
        assert (own["net_export_mw"], own["stale"]) == (pytest.approx(-100, abs=0.05), False)
        assert sum(unit["reserve_mw"] for unit in own["generators"]) >= 49.95
        assert "contracts" in " ".join(own["warnings"])
        assert assert_statements_agree(group)["dispatched"] == 1


def test_a_restored_coordinator_leaves_an_earlier_areas_statement_whole(release, kits):
    clock, versions = DrivenClock(file=kits / "clock"), [TODAY, release, TODAY, TODAY]
    backup, restore = (state_commands(verb, kits, "mixed", "later")[0] for verb in ("backup", "restore"))
    with Sites(kits, kits) as sites:
        group = Group(sites, versions, clock, "mixed")
        schedule(group.hub, 4, periods=2, start="2030-04-08T06:00")
        group.tick(1)
        assert [site.read("/v1/statement", **DAY)["areas"] for site in (group[1], group[2])] == [[], []]
        schedule(group.hub, HOUR)
        TODAY.run(backup)
        group.tick(HOUR)
        before, whole = group[1].read("/v1/statement", **DAY), group.hub.read("/v1/statement", **DAY)
        group.hub.kill()
        TODAY.run(restore)
        group.hub = sites.coordinator(TODAY, group.areas, "mixed", [driven_clock.__file__, clock.file])
        wait_for(
            lambda: group.hub.read("/v1/statement", **DAY)["payments"] == whole["payments"], "the payments"
        )
        group.tick(HOUR)
        first, _ = group[1].read("/v1/statement", **DAY)["intervals"]
        assert [first] == before["intervals"]
        assert "compares no clocks" in " ".join(group.hub.read("/v1/areas")["notices"])
