"""Many scheduled runs on real processes, each with new data and a seeded fault. The soak moves the clock.

Each run is checked against a central solve, and each site's dispatch and statement against what happened.
A restart would hide a leak. So the first area is never killed, nor the coordinator in the second half.
"""

import argparse
import math
import random
import re
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from tests.harness.cases import whole_case
from tests.harness.changing_grid import ChangingGrid, Part
from tests.harness.driven_clock import DrivenClock
from tests.harness.process_group import process_group
from tests.harness.schedules import schedule, start_of
from tests.harness.waiting import wait_for
from tests.system.soak.between_runs import LONGEST_OUTAGE_S, BetweenRuns
from tests.system.soak.checks import EVERY_S, Bills, Watch
from tieline_area.schemas.results import AreaResult

# How often each strikes. A restart takes longer than several runs.
PASSING = {
    "area killed": 2,
    "coordinator killed": 2,
    "both killed": 1,
    "area paused": 14,
    "area cut off": 14,
    "coordinator paused": 14,
    "coordinator full": 12,
    "coordinator's clock jumps": 8,
    "area's clock jumps": 6,
}
LASTING = {"area full": 20, "area absent": 20, "area absent, coordinator killed": 1}
"""These last until the run has ended."""
BETWEEN = {
    "coordinator's clock out": 6,
    "coordinator started with its clock out": 2,
    "area's clock out": 6,
    "every clock out": 6,
    "intervals missed": 6,
    "coordinator restored": 4,
    "coordinator's disk lost": 1,
    "area restored": 3,
    "second coordinator": 3,
}
"""Each is a method of `BetweenRuns`."""
KILL_AN_AREA = ("area killed", "both killed", "area absent, coordinator killed", "area restored")
KILL_THE_COORDINATOR = (
    "coordinator killed",
    "both killed",
    "area absent, coordinator killed",
    "coordinator started with its clock out",
    "coordinator restored",
    "coordinator's disk lost",
)
BACKUP_EVERY_RUNS = 25
FILE_LIMITS = (0, 8 << 10, 64 << 10, 1 << 20)
DERATED_SHARE = 1 / 3
MOST_COST_GAP = 1e-5
MOST_GROWTH_MB = 5.0
HOLD_AFTER_S = 0.1
MEMORY_ROWS = 10


@dataclass
class Record:
    method: str
    fault: str
    derated: bool
    stage: str | None = None
    """Where the run stood at the fault; None if it ended before the chosen request."""
    run: dict = field(default_factory=dict)
    ending: str = "lost"
    gap: float = 0.0
    megabytes: tuple[float, float] = (0, 0)


class Soak:
    def __init__(self, case, group, clock, seed):
        self.random, self.group, self.clock = random.Random(seed), group, clock
        self.watch, self.bills = Watch(group, clock), Bills(group)
        self.between = BetweenRuns(group, clock, self.random, self.watch, self.bills)
        self.grid, self.parts = ChangingGrid(case, self.random), {}
        self.witness, *self.mortals = group.areas.values()
        self.options = None

    def one_run(self, count, spare_coordinator):
        group, choose = self.group, self.random.choice
        if count % BACKUP_EVERY_RUNS == 1:
            for kit in ("coordinator", *(f"area-{area.number}" for area in self.mortals)):
                self.between.back_up(kit)
        faults = {
            fault: weight
            for fault, weight in (PASSING | (LASTING | BETWEEN if self.parts else {})).items()
            if not (spare_coordinator and fault in KILL_THE_COORDINATOR)
        }
        (fault,) = self.random.choices(list(faults), list(faults.values()))
        area = choose(self.mortals if fault in KILL_AN_AREA else [self.witness, *self.mortals])
        # A new schedule would skip the intervals that are to be missed.
        if fault != "intervals missed":
            self.options = {
                "method": choose(["admm", "newton"]),
                "sensitivity": choose(["admm", "direct"]),
                "warm_start": choose([True, False]),
                "hold_absent": choose([True, False]) if fault == "area full" else fault in LASTING,
            }
        record = Record(self.options["method"], fault, self.random.random() < DERATED_SHARE)
        began = self.clock.now()
        strike = (
            getattr(self.between, re.sub(r"\W+", "_", fault.replace("'", ""))) if fault in BETWEEN else None
        )
        with strike(area) if strike else nullcontext() as once_begun:
            optimum = self.grid.change(group.operators, topology=choose([True, False]), derate=record.derated)
            if not once_begun:
                schedule(group.coordinator, EVERY_S, **self.options)
            record.run = run = self.next_interval(record, area, once_begun)
            self.judge(record, area, optimum)
            self.watch.note_end(run)
            self.bills.note(self.clock.now(), run)
            self.between.note_run(run)
        for number, shown in self.watch.once_told(run).items():
            if shown.get("run_id") == run["id"]:
                self.parts[number] = Part(self.grid.views[number], AreaResult.model_validate(shown))
        self.watch.expect(lambda: not self.bills.differing(began), f"run {run['number']}: the right bills")
        record.megabytes = group.hub.megabytes(), self.witness.service.megabytes()
        return record

    def next_interval(self, record, area, once_begun):
        """Its run, when that has ended."""
        group, fault = self.group, record.fault
        request, outage_s = self.random.randint(1, 20), self.random.uniform(0, LONGEST_OUTAGE_S)
        file_limit = self.random.choice(FILE_LIMITS)
        if fault in BETWEEN:
            record.stage = "between runs"
        else:
            area.gate.arm(request)
        self.clock.advance(EVERY_S - self.clock.now() % EVERY_S)
        if once_begun:
            once_begun()

        def begun():
            runs = group.coordinator.read("/v1/runs", limit=3)["runs"]
            return next(
                (r["id"] for r in runs if r["interval_start"] and start_of(r) == self.clock.now()), None
            )

        run_id = wait_for(begun, "the interval's run")
        wait_for(lambda: area.gate.is_holding() or group.coordinator.run(run_id)["finished_at"], "the gate")
        with ExitStack() as lasting:
            if area.gate.is_holding():
                record.stage = group.coordinator.run(run_id)["stage"] or "opening"
                silent = lasting.enter_context(self.struck(fault, area, file_limit))
                area.gate.release()
                time.sleep(outage_s * (fault in PASSING))
                self.watch.look(but=silent)
                if fault in LASTING:
                    group.coordinator.finish(run_id)
                    self.watch.look(but=silent)
        area.gate.release()
        run = group.coordinator.finish(run_id)
        group.wait_until_up()
        return run

    @contextmanager
    def struck(self, fault, area, file_limit):
        """Yields the services that cannot answer meanwhile."""
        hub, own = self.group.hub, area.service
        killed = {
            "area killed": [own],
            "coordinator killed": [hub],
            "both killed": [own, hub],
            "area absent, coordinator killed": [own, hub],
        }.get(fault, [])
        paused = {"area paused": [own], "coordinator paused": [hub]}.get(fault, [])
        full = {"area full": [own], "coordinator full": [hub]}.get(fault, [])
        with ExitStack() as mend:
            for service in killed:
                service.kill()
                service.start() if service is hub and fault in LASTING else mend.callback(service.start)
            for service in paused:
                service.process.suspend()
                mend.callback(service.process.resume)
            for service in full:
                service.limit_files(file_limit)
                mend.callback(service.limit_files)
            if fault in ("area cut off", "area absent"):
                area.relay.cut()
                mend.callback(area.relay.heal)
            if site := {
                "coordinator's clock jumps": "coordinator",
                "area's clock jumps": f"area-{area.number}",
            }.get(fault):
                self.clock.skew(site, self.between.skew())
                mend.callback(self.clock.skew, site, 0)
            yield killed + paused

    def judge(self, record, area, optimum):
        run, may_drop_out = record.run, record.fault in LASTING and record.stage
        held = run["held"] == [area.name] and may_drop_out and run["options"]["hold_absent"]
        if run["status"] == "failed":
            if may_drop_out and not run["options"]["hold_absent"] and area.name in run["error"]:
                record.ending = "failed, naming the full area"
            return
        if held:
            central = self.grid.central(self.parts[area.number])
            if central.status != "optimal":
                record.ending = (
                    "infeasible with the area held" if run["status"] == central.status else "wrong"
                )
                return
            optimum = central.objective
        if run["status"] == "optimal":
            record.gap = abs(run["objective"] / optimum - 1)
            right = record.gap <= MOST_COST_GAP and (held or not run["held"])
            record.ending = "wrong" if not right else "optimal with the area held" if held else "optimal"


def report(records, stored, watch, bills):
    """Prints the figures, and says whether they pass."""
    lost = [
        r for r, now in zip(records, stored, strict=True) if r.ending == "lost" or now not in (None, r.run)
    ]
    wrong = [r for r in records if r.ending == "wrong"]
    struck = [r for r in records if r.stage]
    print(f"runs {len(records)}, struck {len(struck)}, lost {len(lost)}, wrong {len(wrong)}")
    differing, statuses = bills.differing(), Counter(status for status, *_ in bills.lines.values())
    print(f"intervals billed {dict(statuses)}, lines lost or differing {len(differing)}", *differing[:20])
    print(f"with a derated tie {sum(r.derated for r in records)}")
    print(f"largest cost gap {max(r.gap for r in records):.1e}")
    print(
        f"looks at an area's dispatch {watch.looks}, breaches {len(watch.breaches)}",
        *watch.breaches,
        sep="\n",
    )
    for name, among in (("fault", struck), ("stage", struck), ("method", records), ("ending", records)):
        counts = Counter(getattr(r, name) for r in among)
        print(f"by {name}:", "; ".join(f"{value} {count}" for value, count in sorted(counts.items())))
    for r in lost + wrong:
        told = [r.run[key] for key in ("status", "objective", "held", "error", "options")]
        print(f"run {r.run['number']}, {r.fault}, gap {r.gap:.1e}:", *told)

    print("median private MB: up to run, coordinator, first area")
    step, medians = max(1, len(records) // MEMORY_ROWS), []
    for end in range(step, len(records) + 1, step):
        medians.append([statistics.median(r.megabytes[i] for r in records[end - step : end]) for i in (0, 1)])
        print(f"{end:6} {medians[-1][0]:8.1f} {medians[-1][1]:8.1f}")
    # Each is measured from just after its last start, once it has used both methods.
    starts = (min(len(medians) // 2 + 1, len(medians) - 1), min(1, len(medians) - 1))
    growth = max(medians[-1][i] - medians[start][i] for i, start in enumerate(starts))
    print(f"largest growth {growth:.1f} MB")
    return not lost and not wrong and not watch.breaches and not differing and growth <= MOST_GROWTH_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop early, after this long")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", default="example")
    options = parser.parse_args()
    folder, began = Path(tempfile.mkdtemp(prefix="tieline-soak-")), time.monotonic()
    print(f"Logs and state are in {folder}, and stay there if the soak fails", file=sys.stderr)
    case, records = whole_case(options.case), []
    clock = DrivenClock(file=folder / "time")
    with process_group(case, folder, clock=clock, TIELINE_HOLD_AFTER_S=str(HOLD_AFTER_S)) as group:
        soak = Soak(case, group, clock, options.seed)
        group.wait_until_up()
        while len(records) < options.runs and time.monotonic() - began < 60 * options.minutes:
            records.append(
                last := soak.one_run(len(records), spare_coordinator=len(records) >= options.runs // 2)
            )
            told = len(records), f"{time.monotonic() - began:.0f} s", last.method, last.fault, last.stage
            print(*told, last.ending, f"{len(soak.watch.breaches)} breaches", sep="; ", file=sys.stderr)
        ids = [record.run["id"] for record in records]
        stored = [None if each in soak.between.forgotten else group.coordinator.run(each) for each in ids]
        passed = report(records, stored, soak.watch, soak.bills)
    print(f"{'passed' if passed else 'FAILED'} in {time.monotonic() - began:.0f} s")
    if not passed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
