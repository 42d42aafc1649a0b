"""Utilities that wrote their files apart join and leave, by the commands of the manual, on real processes."""

import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tests.harness.apart import written_apart
from tests.harness.cases import central_optimum, changed, example
from tests.harness.processes import Service, free_port
from tests.harness.rest import Api, Coordinator
from tieline_grid import columns as c
from tieline_grid.io.writing import case_text

SHED = {"shed_cost": 500}


def without_the_third():
    whole = example()
    return changed(whole, "bus", np.flatnonzero(whole.bus[:, c.BUS_AREA] == 3), c.BUS_TYPE, c.ISOLATED)


def as_area_one(part):
    """Whoever writes a file alone calls their own area 1, and the rest of the world 9."""
    bus = part.bus.copy()
    bus[:, c.BUS_AREA] = np.where(bus[:, c.BUS_AREA] == part.own_area, 1, 9)
    return replace(part, bus=bus, own_area=1, area_names={1: part.area_name(part.own_area)}, whole_rows={})


def test_two_join_and_a_third_comes_and_goes_without_a_pause(tieline, tmp_path):
    hub, parts, stack = tmp_path / "hub", written_apart(example(), seed=1), ExitStack()

    def serve(role, kit, **settings):
        service = Service(["-m", "tieline", "serve", role], kit, **settings)
        stack.callback(service.kill)
        return (Api if role == "area" else Coordinator)(service.url, service.token)

    def enrol(number):
        """Returns what starts its service."""
        kit, file, port, reply = (
            tmp_path / f"site{number}",
            tmp_path / f"{number}.m",
            free_port(),
            tmp_path / "reply.json",
        )
        file.write_text(case_text(as_area_one(parts[number - 1])))
        tieline("kit", "area", file, "--out", kit, "--url", f"https://127.0.0.1:{port}")
        if number > 1:
            refused = tieline("kit", "enrol", kit / "enrolment.json", "--kit", hub, "--out", reply, code=2)
            assert parts[0].area_name(1) in refused
            assert re.search(r"kit\s+renumber", refused)
            tieline("kit", "renumber", number, "--kit", kit)
        tieline("kit", "enrol", kit / "enrolment.json", "--kit", hub, "--out", reply)
        tieline("kit", "join", reply, "--kit", kit)
        return lambda: serve("area", kit, TIELINE_ROUNDS_HOST="127.0.0.1", TIELINE_ROUNDS_PORT=str(port))

    with stack:
        tieline("kit", "coordinator", hub)
        first, _ = enrol(1)(), enrol(2)()
        api = serve("coordinator", hub, TIELINE_HOLD_AFTER_S="0")
        api.wait_until_up()
        assert api.solve(**SHED)["objective"] == central_optimum(without_the_third(), **SHED)
        assert any("counts as open until" in notice for notice in first.read("/v1/area")["notices"])

        third = enrol(3)
        assert len(api.solve(**SHED)["held"]) == 1
        third()
        api.wait_for_areas()
        together = api.solve(**SHED)
        assert together["objective"] == central_optimum(**SHED)
        assert first.read("/v1/dispatch")["run_id"] == together["id"]
        assert first.read("/v1/ties")["findings"] == []

        tieline("kit", "remove", 3, "--kit", hub)
        assert api.solve(**SHED)["objective"] == central_optimum(without_the_third(), **SHED)
        assert [area["area"] for area in api.read("/v1/areas")["areas"]] == [1, 2]
