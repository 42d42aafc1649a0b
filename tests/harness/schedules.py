"""Setting a schedule on the example, and checking what it has done. `group` is as in `group.py`."""

from dataclasses import replace
from datetime import datetime

import numpy as np

import tieline
from tests.harness.cases import example
from tieline_grid import columns as c

HOUR = 3600
DAY = {"from": "2030-04-08", "to": "2030-04-09"}


def schedule(hub, every_seconds, **options):
    return hub.call("PUT", "/v1/schedule", {"every_seconds": every_seconds, "options": options})


def start_of(run):
    return datetime.fromisoformat(run["interval_start"]).timestamp()


def state(group):
    """Every unit's output and every battery's charge in the dispatch in force."""
    parts = [group[area].read("/v1/dispatch") for area in group.areas]
    return [
        np.array(
            [row[field] for row in sorted((r for part in parts for r in part[table]), key=lambda r: r["row"])]
        )
        for table, field in (("generators", "p_mw"), ("storage", "energy_mwh"))
    ]


def central_from(present, hour, count):
    case = example()
    if present:
        case = replace(case, gen=case.gen.copy(), storage=case.storage.copy())
        case.gen[:, c.PG], case.storage[:, c.ENERGY] = present
    options = {"start": f"2030-04-08T{hour:02}:00", "count": count, "from_current": bool(present)}
    return tieline.solve(case, method="central", periods="example", **options)


def assert_statements_agree(group, hub=None, **span):
    whole = (hub or group.hub).read("/v1/statement", **DAY | span)
    assert sum(round(100 * area["settlement"]) for area in whole["areas"]) == 0
    for area in group.areas:
        own = group[area].read("/v1/statement", **DAY | span)
        for ours, theirs in zip([own, *own["intervals"]], [whole, *whole["intervals"]], strict=True):
            assert ours["areas"] == [each for each in theirs["areas"] if each["area"] == area]
            assert ours["payments"] == [p for p in theirs["payments"] if area in (p["payer"], p["payee"])]
    return whole
