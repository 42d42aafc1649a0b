"""A site that cannot use its store says so to Prometheus, which takes nothing from a scrape that fails."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.waiting import wait_for
from tieline_core.errors import RunFailed

STORES = {"coordinator": "coordinator/state/runs.sqlite3", "area": "area-1/state/results.sqlite"}


def scraped(site):
    response = site.get("/metrics")
    assert response.status_code == 200, response.text
    families = text_string_to_metric_families(response.text)
    return {sample.name: sample.value for family in families for sample in family.samples}


@pytest.fixture
def sites(group):
    group.hub.solve()
    sites = {"coordinator": group.hub, "area": group[1]}
    for site in sites.values():
        wait_for(lambda site=site: scraped(site)["tieline_dispatch_in_force"])
        assert scraped(site)["tieline_can_store"] == 1
    return sites


@pytest.mark.parametrize(
    ("damage", "lost", "kept"),
    [
        (
            {
                "coordinator": "UPDATE outcomes SET outcome = substr(outcome, 1, 99)",
                "area": "UPDATE results SET result = substr(result, 1, 99)",
            },
            "tieline_dispatch_in_force",
            "tieline_intervals_missed_total",
        ),
        (
            dict.fromkeys(STORES, "REPLACE INTO notes VALUES ('missed', '[]')"),
            "tieline_intervals_missed_total",
            "tieline_dispatch_in_force",
        ),
    ],
    ids=["the dispatch in force", "a count"],
)
def test_a_damaged_record_costs_only_its_own_metrics(damage, lost, kept, sites, group):
    for name, site in sites.items():
        with closing(sqlite3.connect(group.directory / STORES[name])) as db, db:
            db.execute(damage[name])
        metrics = scraped(site)
        assert (metrics["tieline_can_store"], lost in metrics, kept in metrics) == (0, False, True)


def test_a_store_of_which_nothing_can_be_read_is_reported(sites, group):
    for name in ("area", "coordinator"):
        with closing(sqlite3.connect(group.directory / STORES[name])) as db:
            db.executescript(
                "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = 'x'; PRAGMA schema_version = 999"
            )
        metrics = scraped(sites[name])
        assert metrics["tieline_can_store"] == 0
        assert "tieline_certificate_expiry_timestamp_seconds" in metrics
        assert not {"tieline_runs", "tieline_dispatch_in_force"} & metrics.keys()


def test_an_area_that_cannot_write_its_audit_log_cannot_store(areas, kits):
    shutil.rmtree(folder := kits / "area-1/state/disclosures")
    folder.touch()
    assert scraped(areas[1].operator)["tieline_can_store"] == 1
    with pytest.raises(RunFailed, match="cannot store"):
        areas.run()
    assert scraped(areas[1].operator)["tieline_can_store"] == 0
