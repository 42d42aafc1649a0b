"""Everything that a service's routes give of what it has stored, by route."""

import csv
import json

import httpx

from tieline_grid.io.cases import case_from_bytes

AREA_TABLES = ("generators", "buses", "branches", "dc_lines")
RUN_ROUTES = ("", "/history", "/events", "/ties.csv", "/settlement.csv", "/payments.csv")


def of_area(area):
    runs = ["latest", *(result["run_id"] for result in area.call("GET", "/v1/results"))]
    paths = ["/v1/area", "/v1/data", "/v1/data/file", "/v1/data/set-aside", "/v1/results"]
    paths += [f"/v1/results/{run}" for run in runs]
    paths += [f"/v1/results/{run}/{table}.csv" for run in runs for table in AREA_TABLES]
    found = _read(area, [*paths, "/v1/disclosures?limit=1000&payloads=true"])
    # These two tell of the process, and not of what it has stored.
    del found["/v1/area"]["version"], found["/v1/area"]["open_runs"]
    found["/v1/data/file"] = _contents("\n".join(found["/v1/data/file"]))
    # By id, since a later start may add entries.
    log = found.pop("/v1/disclosures?limit=1000&payloads=true")
    assert log["next_before"] is None
    return found | {"/v1/disclosures": {entry["id"]: entry for entry in log["entries"]}}


def of_schedule(site, *paths):
    """Its statements in every form, and what `paths` give."""
    spans = [f"?from=2030-04&to=2030-05&by={by}" for by in ("interval", "hour", "day", "month")]
    return _read(site, [*(f"/v1/statement{kind}{span}" for kind in ("", ".csv") for span in spans), *paths])


def of_ended_run(coordinator, run):
    listing = f"/v1/runs?limit=1&status={run['status']}&before={run['number'] + 1}"
    return _read(coordinator, [listing, *(f"/v1/runs/{run['id']}{route}" for route in RUN_ROUTES)])


def _contents(area_file):
    """What it says, however many columns and names it is written with."""
    case = case_from_bytes(area_file.encode(), "area.m")
    tables = {
        name: repr(getattr(case, name).tolist()) for name in ("bus", "gen", "branch", "gencost", "dcline")
    }
    rows = {name: case.rows(name).tolist() for name in ("gen", "branch", "dcline")}
    return tables | {
        "rows": rows,
        "base": case.base_mva,
        "own": case.own_area,
        "names": repr(case.area_names),
    }


def _read(site, paths):
    headers = {"authorization": f"Bearer {site.token}"}
    with httpx.Client(base_url=site.url, headers=headers, trust_env=False, timeout=30) as client:
        return {path: _parsed(client.get(path)) for path in paths}


def _parsed(response):
    kind, lines = response.headers["content-type"].partition(";")[0], response.text.splitlines()
    if not response.is_success:
        return {"refused": response.status_code, "code": response.json()["error"]["code"]}
    if kind == "text/csv":
        return list(csv.DictReader(lines))
    if kind == "text/event-stream":
        fields = (line.partition(": ") for line in lines)
        return [{name: json.loads(text) if name == "data" else text} for name, _, text in fields if name]
    return response.json() if kind == "application/json" else lines
