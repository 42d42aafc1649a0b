"""A day in containers, while an area and then the coordinator are killed. The test moves the clock."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness import driven_clock
from tests.harness.cases import example, near
from tests.harness.driven_clock import EXAMPLE_DAY, DrivenClock
from tests.harness.frozen import frozen
from tests.harness.paths import CHECKOUT
from tests.harness.period_oracle import read_columns
from tests.harness.schedules import HOUR, assert_statements_agree, start_of
from tests.harness.stack import Stack, docker
from tests.harness.waiting import wait_for
from tieline_area.schemas.results import AreaResult
from tieline_grid import columns as c

VICTIM, LOOK_AHEAD, SHED_COST = 2, 3, 1000
AREA_DEAD = range(9, 12)
COORDINATOR_DEAD = KILLED_IN_A_RUN, KILLED_BEFORE_A_RUN = 15, 19
FORECAST = read_columns(CHECKOUT / "toolkit" / "tieline" / "data" / "example_day.csv")
SCHEDULE = {"every_seconds": HOUR, "options": {"periods": LOOK_AHEAD, "shed_cost": SHED_COST}}


class Sites:
    def __init__(self, stack, clock):
        self.stack, self.clock, self.hub, self.areas = stack, clock, stack.coordinator(), {}
        for area in (1, 2, 3):
            self.sign_in(area)

    def __getitem__(self, area):
        return self.areas[area]

    def sign_in(self, area):
        self.areas[area] = self.stack.logged_api(f"area-{area}")

    def docker(self, verb, service):
        docker(verb, self.stack.container(service))

    def run_of(self, hour):
        def found():
            runs = self.hub.read("/v1/runs", limit=1)["runs"]
            return runs and start_of(runs[0]) == EXAMPLE_DAY + hour * HOUR and runs[0]

        return self.hub.wait_for(found, f"the run of hour {hour}")

    def part_of(self, area, run):
        def told():
            answer = self[area].get("/v1/dispatch").json()
            return answer.get("run_id") == run["id"] and answer

        return AreaResult.model_validate(wait_for(told, f"area {area} to hear"))


@pytest.fixture
def sites(base_image, tmp_path):
    folder = tmp_path / "clock"
    folder.mkdir()
    shutil.copyfile(driven_clock.__file__, folder / "driven_clock.py")
    clock = DrivenClock(file=folder / "now")
    driven = {
        "entrypoint": ["python", "/clock/driven_clock.py", "/clock/now"],
        "volumes": [f"{folder}:/clock:ro,z"],
    }
    services = {f"area-{area}": driven for area in (1, 2, 3)}
    services["coordinator"] = driven | {"environment": {"TIELINE_HOLD_AFTER_S": "0.5"}}
    (override := tmp_path / "driven.json").write_text(json.dumps({"services": services}))
    with Stack(CHECKOUT, base_image, TIELINE_FIRST_RUN="0", TIELINE_SCHEDULE=json.dumps(SCHEDULE)) as stack:
        stack.files.append(override)
        stack.up()
        stack.coordinator().wait_for_areas()
        yield Sites(stack, clock)


def central(hour, last, held=None):
    """`last` has each area's last dispatch. With `held`, the victim stays as it was in that hour."""
    ahead = {name: (2 * values)[hour : hour + LOOK_AHEAD] for name, values in FORECAST.items()}
    ahead["time"] = list(range(1, LOOK_AHEAD + 1))  # the kits' day comes round again
    case = replace(example(), gen=example().gen.copy(), storage=example().storage.copy())
    for part in last.values():
        for unit in part.generators:
            case.gen[unit.row - 1, c.PG] = unit.p_mw
        for battery in part.storage:
            case.storage[battery.row - 1, c.ENERGY] = battery.energy_mwh
    if held is not None:
        load = f"load:area:{VICTIM}"
        case, ahead[load] = frozen(case, last[VICTIM]), [FORECAST[load][held]] * LOOK_AHEAD
    return tieline.solve(case, method="central", periods=ahead, from_current=bool(last), shed_cost=SHED_COST)


def outputs(parts):
    units = sorted((unit for part in parts.values() for unit in part.generators), key=lambda unit: unit.row)
    return np.array([unit.p_mw for unit in units])


def test_each_interval_is_dispatched_once_or_missed_and_the_books_agree(sites):
    last, steps, dispatched = {}, [], {}
    for hour in range(24):
        if hour == AREA_DEAD.start:
            sites.docker("kill", f"area-{VICTIM}")
        if hour == AREA_DEAD.stop:
            sites.docker("start", f"area-{VICTIM}")
            sites.hub.wait_for_areas()
            sites.sign_in(VICTIM)
        if hour == KILLED_IN_A_RUN:
            sites.docker("pause", "area-1")
        if hour == KILLED_BEFORE_A_RUN:
            sites.docker("kill", "coordinator")
        sites.clock.set(EXAMPLE_DAY + hour * HOUR)
        if hour == KILLED_IN_A_RUN:
            assert not sites.run_of(hour)["finished_at"]
            sites.docker("kill", "coordinator")
            sites.docker("unpause", "area-1")
        if hour in COORDINATOR_DEAD:
            assert sites[3].read("/v1/dispatch")["run_id"] == dispatched[hour - 1]
            continue
        if hour - 1 in COORDINATOR_DEAD:
            assert sites[3].read("/v1/dispatch")["stale"]
            sites.docker("start", "coordinator")
        run, away = sites.hub.finish(sites.run_of(hour)["id"]), hour in AREA_DEAD
        assert (run["status"], run["held"]) == ("optimal", [example().area_name(VICTIM)] * away), hour
        optimum = central(hour, last, AREA_DEAD.start - 1 if away else None)
        assert run["objective"] == near(optimum.objective), hour
        now = last | {area: sites.part_of(area, run) for area in sites.areas if not (away and area == VICTIM)}
        steps += [abs(outputs(now) - outputs(last))] if last else []
        last, dispatched[hour] = now, run["id"]

    limited = example().ramps > 0
    spare = (60 * example().ramps - np.array(steps))[:, limited]
    assert spare.min() == pytest.approx(0, abs=0.01), "no ramp is broken, and some bind"
    runs = sites.hub.read("/v1/runs", limit=100)["runs"][::-1]
    assert [(start_of(run), run["status"]) for run in runs] == [
        (EXAMPLE_DAY + hour * HOUR, "missed" if hour in COORDINATOR_DEAD else "optimal") for hour in range(24)
    ]
    whole = assert_statements_agree(sites)
    assert (whole["dispatched"], whole["missed"]) == (24 - len(COORDINATOR_DEAD), len(COORDINATOR_DEAD))
    in_force = [dispatched[hour - (hour in COORDINATOR_DEAD)] for hour in range(24)]
    assert [line["run_id"] for line in whole["intervals"]] == in_force
