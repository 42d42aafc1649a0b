"""Many runs on real processes, each with new data and a seeded fault, each checked against a central solve.

A restart would hide a leak. So the first area is never killed, nor the coordinator in the second half.
"""

import argparse
import json
import random
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tests.harness import gate as gate_module
from tests.harness.cases import whole_case
from tests.harness.changing_grid import ChangingGrid
from tests.harness.commands import TIELINE
from tests.harness.gate import Gate
from tests.harness.processes import Relay, Service, free_port
from tests.harness.rest import Api, Coordinator
from tests.harness.waiting import wait_for
from tieline.kits.together import write_kits
from tieline.partition.splitting import split_case

FAULTS = (
    "area killed",
    "area paused",
    "area cut off",
    "coordinator killed",
    "coordinator paused",
    "both killed",
)
MOST_COST_GAP = 1e-5
MOST_GROWTH_MB = 10.0
LONGEST_OUTAGE_S = 1.5
MEMORY_ROWS = 10


@dataclass
class Area:
    service: Service
    gate: Gate
    relay: Relay


@dataclass
class Record:
    method: str
    fault: str
    stage: str | None
    """Where the run stood at the fault; None if it ended before the chosen request."""
    run: dict
    gap: float | None
    megabytes: tuple[float, float]


class Soak:
    def __init__(self, case, folder, seed, cleanup):
        self.random, self.areas = random.Random(seed), {}
        self.grid = ChangingGrid(case, self.random)
        cases = split_case(case)
        for own, name in zip(cases, write_kits(cases, folder), strict=True):
            gate, port = Gate(tempfile.mkdtemp(dir=folder)), free_port()
            rounds = {"TIELINE_ROUNDS_HOST": "127.0.0.1", "TIELINE_ROUNDS_PORT": str(port)}
            service = Service([gate_module.__file__, gate.folder, "serve", "area"], folder / name, **rounds)
            cleanup.callback(service.kill)
            self.areas[own.own_area] = Area(service, gate, Relay(port))
        urls = json.dumps({n: f"https://127.0.0.1:{area.relay.port}" for n, area in self.areas.items()})
        self.hub = Service([*TIELINE, "serve", "coordinator"], folder / "coordinator", TIELINE_AREA_URLS=urls)
        cleanup.callback(self.hub.kill)
        self.coordinator = Coordinator(self.hub.url, self.hub.token)
        self.witness, *self.mortals = self.areas.values()
        self.operators = {
            number: Api(area.service.url, area.service.token) for number, area in self.areas.items()
        }

    def wait_until_up(self):
        for api in (self.coordinator, *self.operators.values()):
            api.wait_until_up()

    def strike(self, fault, area, outage_s):
        killed = {
            "area killed": [area.service],
            "coordinator killed": [self.hub],
            "both killed": [area.service, self.hub],
        }
        paused = {"area paused": [area.service], "coordinator paused": [self.hub]}
        steps = [(service.kill, service.start) for service in killed.get(fault, [])]
        steps += [(service.process.suspend, service.process.resume) for service in paused.get(fault, [])]
        steps += [(area.relay.cut, area.relay.heal)] if fault == "area cut off" else []
        for begin, _ in steps:
            begin()
        area.gate.release()
        time.sleep(outage_s)
        for _, end in steps:
            end()

    def one_run(self, spare_coordinator):
        choose = self.random.choice
        fault = choose(
            [f for f in FAULTS if not (spare_coordinator and f in ("coordinator killed", "both killed"))]
        )
        area = choose(self.mortals if "killed" in fault else [self.witness, *self.mortals])
        options = {
            "method": choose(["admm", "newton"]),
            "sensitivity": choose(["admm", "direct"]),
            "warm_start": choose([True, False]),
        }
        request, outage_s = self.random.randint(1, 20), self.random.uniform(0, LONGEST_OUTAGE_S)
        self.wait_until_up()
        optimum = self.grid.change(self.operators, topology=choose([True, False]))
        area.gate.arm(request)
        run_id = self.coordinator.submit(**options)
        wait_for(lambda: area.gate.is_holding() or self.coordinator.run(run_id)["finished_at"], "the gate")
        stage = None
        if area.gate.is_holding():
            stage = self.coordinator.run(run_id)["stage"] or "opening"
            self.strike(fault, area, outage_s)
        area.gate.release()
        run = self.coordinator.finish(run_id)
        gap = abs(run["objective"] / optimum - 1) if run["status"] == "optimal" else None
        return Record(
            options["method"],
            fault,
            stage,
            run,
            gap,
            (self.hub.megabytes(), self.witness.service.megabytes()),
        )


def report(records, stored):
    """Prints the figures, and says whether they pass."""
    lost = [r.run for r, now in zip(records, stored, strict=True) if r.gap is None or now != r.run]
    wrong = [r.run for r in records if r.gap is not None and r.gap > MOST_COST_GAP]
    struck = [r for r in records if r.stage]
    print(f"runs {len(records)}, struck mid-run {len(struck)}, lost {len(lost)}, wrong {len(wrong)}")
    print(f"largest cost gap {max(r.gap or 0 for r in records):.1e}")
    for field in ("fault", "stage", "method"):
        counts = Counter(getattr(r, field) for r in struck)
        print(f"by {field}:", ", ".join(f"{name} {count}" for name, count in sorted(counts.items())))
    for run in lost + wrong:
        print(f"run {run['number']}: {run['status']} {run['objective']} {run['error']} {run['options']}")

    print("median resident MB: up to run, coordinator, first area")
    step, medians = max(1, len(records) // MEMORY_ROWS), []
    for end in range(step, len(records) + 1, step):
        medians.append([statistics.median(r.megabytes[i] for r in records[end - step : end]) for i in (0, 1)])
        print(f"{end:6} {medians[-1][0]:8.1f} {medians[-1][1]:8.1f}")
    # Each is measured from just after its last start, once it has used both methods.
    starts = (min(len(medians) // 2 + 1, len(medians) - 1), min(1, len(medians) - 1))
    growth = max(medians[-1][i] - medians[start][i] for i, start in enumerate(starts))
    print(f"largest growth {growth:.1f} MB")
    return not lost and not wrong and growth <= MOST_GROWTH_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", default="example")
    options = parser.parse_args()
    folder, began = Path(tempfile.mkdtemp(prefix="tieline-soak-")), time.monotonic()
    print(f"Logs and state are in {folder}, and stay there if the soak fails", file=sys.stderr)
    with ExitStack() as cleanup:
        soak, records = Soak(whole_case(options.case), folder, options.seed, cleanup), []
        for number in range(1, options.runs + 1):
            records.append(last := soak.one_run(spare_coordinator=number > options.runs // 2))
            print(number, last.method, last.fault, last.stage, last.run["status"], sep=", ", file=sys.stderr)
        passed = report(records, [soak.coordinator.run(record.run["id"]) for record in records])
    print(f"{'passed' if passed else 'FAILED'} in {time.monotonic() - began:.0f} s")
    if not passed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
