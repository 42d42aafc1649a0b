"""Containers killed, paused and cut off at a chosen round. The case is the example, whose ties bind."""

import json
import random
import shutil

import pytest

from tests.harness import gate as gate_module
from tests.harness.changing_grid import ChangingGrid
from tests.harness.commands import prepare
from tests.harness.gate import Gate
from tests.harness.rest import assert_optimum
from tests.harness.stack import Stack, docker
from tests.harness.waiting import wait_for
from tieline.sources import load_case

EXAMPLE = load_case("example")
VICTIM, VICTIM_NAME = "area-2", EXAMPLE.area_name(2)
HELD_REQUEST = 7
STAGES = {
    "sensitivity": ("sensitivity", {"sensitivity": "admm"}),
    "admm": ("opf", {"sensitivity": "direct"}),
    "newton": ("opf", {"sensitivity": "direct", "method": "newton"}),
}
ROUNDS_OF = {"sensitivity": "sensitivity_rounds", "opf": "rounds"}


class Trial:
    def __init__(self, stack, gate):
        self.stack, self.gate = stack, gate
        self.coordinator = stack.coordinator()
        self.grid = ChangingGrid(EXAMPLE, random.Random(0))

    def docker(self, verb, service):
        docker(verb, self.stack.container(service))

    def new_optimum(self):
        self.coordinator.wait_for_areas()
        areas = {number: self.stack.logged_api(f"area-{number}") for number in (1, 2, 3)}
        return self.grid.change(areas, topology=True)

    def hold_a_run(self, stage, options):
        """Returns the run as it stands while the victim holds back a reply in that stage."""
        self.gate.arm(HELD_REQUEST)
        run_id = self.coordinator.submit(**options)
        wait_for(self.gate.is_holding, f"request {HELD_REQUEST}", 60)
        wait_for(lambda: self.coordinator.run(run_id)["stage"] == stage, f"the {stage} stage", 10)
        held = self.coordinator.run(run_id)
        assert held["status"] == "running" and held[ROUNDS_OF[stage]] > 0
        return held

    def assert_awaited(self, run_id):
        assert self.coordinator.awaited_areas(run_id) == [VICTIM_NAME]

    def kill_area(self, run_id):
        self.docker("kill", VICTIM)
        self.gate.release()
        self.assert_awaited(run_id)
        self.docker("start", VICTIM)

    def pause_area(self, run_id):
        self.docker("pause", VICTIM)
        self.gate.release()
        self.assert_awaited(run_id)
        self.docker("unpause", VICTIM)

    def cut_network(self, run_id):
        link = (f"{self.stack.name}_{VICTIM}", self.stack.container(VICTIM))
        docker("network", "disconnect", *link)
        self.gate.release()
        self.assert_awaited(run_id)
        docker("network", "connect", f"--alias={VICTIM}", *link)

    def kill_coordinator(self, run_id):
        self.docker("kill", "coordinator")
        self.gate.release()
        self.docker("start", "coordinator")
        wait_for(lambda: self.coordinator.run(run_id)["resumes"] == 1, "the run to resume")


@pytest.fixture(scope="module")
def trial(base_image, tmp_path_factory):
    directory = tmp_path_factory.mktemp("faults")
    prepare("split", "example", "--out", directory)
    gate = Gate(directory / "gate")
    gate.folder.mkdir()
    gate.folder.chmod(0o777)
    shutil.copyfile(gate_module.__file__, gate.folder / "gate.py")
    (gate.folder / "gate.py").chmod(0o644)
    gated = {"entrypoint": ["python", "/gate/gate.py", "/gate"], "volumes": ["./gate:/gate:z"]}
    (directory / "gate.json").write_text(json.dumps({"services": {VICTIM: gated}}))
    with Stack(directory, base_image, TIELINE_FIRST_RUN="0") as stack:
        stack.files.append("gate.json")
        stack.up()
        yield Trial(stack, gate)


@pytest.mark.parametrize("when", STAGES)
@pytest.mark.parametrize("fault", ["kill_area", "pause_area", "cut_network", "kill_coordinator"])
def test_a_run_outlives_a_fault(trial, fault, when):
    optimum = trial.new_optimum()
    stage, options = STAGES[when]
    held = trial.hold_a_run(stage, options)
    getattr(trial, fault)(held["id"])
    run = trial.coordinator.finish(held["id"])
    assert_optimum(run, optimum)
    assert run[ROUNDS_OF[stage]] > held[ROUNDS_OF[stage]]
    assert trial.stack.logged_api(VICTIM).call("GET", f"/v1/results/{run['id']}")["status"] == "optimal"


def test_a_killed_coordinator_keeps_finished_and_queued_runs(trial):
    optimum = trial.new_optimum()
    finished = trial.coordinator.solve(method="newton")
    held = trial.hold_a_run(*STAGES["admm"])
    queued = trial.coordinator.submit()
    trial.kill_coordinator(held["id"])
    assert trial.coordinator.run(finished["id"]) == finished
    for run_id in (finished["id"], held["id"], queued):
        assert_optimum(trial.coordinator.finish(run_id), optimum)


def test_an_area_away_past_the_deadline_fails_the_run_by_name_and_the_next_run_works(trial):
    trial.stack.settings["TIELINE_PATIENCE_S"] = "5"
    trial.stack.compose("up", "--detach", "--no-deps", "coordinator")
    optimum = trial.new_optimum()
    held = trial.hold_a_run(*STAGES["admm"])
    trial.docker("pause", VICTIM)
    trial.gate.release()
    failed = trial.coordinator.finish(held["id"])
    trial.docker("unpause", VICTIM)
    assert (failed["status"], failed["objective"]) == ("failed", None)
    assert [name for name in EXAMPLE.area_names.values() if name in failed["error"]] == [VICTIM_NAME]
    assert_optimum(trial.coordinator.solve(), optimum)
