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
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import tieline
from tests.harness.cases import changed, whole_case
from tests.harness.changing_grid import ChangingGrid, Part
from tests.harness.driven_clock import DrivenClock
from tests.harness.process_group import process_group
from tests.harness.schedules import schedule, start_of
from tests.harness.waiting import wait_for
from tests.system.soak.between_runs import LONGEST_OUTAGE_S, BetweenRuns
from tests.system.soak.checks import EVERY_S, Bills, Watch
from tests.system.soak.misfortunes import PERIODS, Expected, Misfortunes
from tests.system.soak.rules import ROUNDING_MW, Rules
from tieline_area.schemas.results import AreaResult
from tieline_grid import columns as c
from tieline_grid.case import Terms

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
MISFORTUNES = {
    "lost many units": 9,
    "forecast in kW": 9,
    "dear beside a held neighbour": 12,
    "lost load faster than its ramps": 9,
    "unit on a bus that is cut off": 9,
    "slow replies": 4,
    "absurd offer": 9,
}
"""Each is a method of `Misfortunes`."""
SHED_COST, OFFER_CAP, OFFER_FLOOR = 5000, 1000, -150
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
SAFEGUARDED_SHARE, TERMS_SHARE = 1 / 2, 1 / 3
"""Of the runs without a misfortune, and of all with safeguards."""
MOST_COST_GAP, AUDIT_MW = 1e-5, 0.01
MOST_GROWTH_MB = 5.0
HOLD_AFTER_S = 0.1
MEMORY_ROWS = 10


@dataclass
class Record:
    method: str
    fault: str
    derated: bool
    safeguards: bool
    terms: bool
    stage: str | None = None
    """Where the run stood at the fault; None if it ended before the chosen request."""
    run: dict = field(default_factory=dict)
    ending: str = "lost"
    gap: float = 0.0
    seconds: float = 0.0
    megabytes: tuple[float, float] = (0, 0)

    def in_words(self):
        run = self.run
        ended = run["error"] or run["outcome"]["message"]
        ended += "".join(f" ({each['reason']})" for each in (run["outcome"] or {}).get("held", []))
        options = {name: value for name, value in run["options"].items() if value}
        return f"run {run['number']}, {self.fault}, {run['status']}, gap {self.gap:.1e}: {ended} {options}"


class Soak:
    def __init__(self, case, group, clock, seed, only):
        self.random, self.group, self.clock = random.Random(seed), group, clock
        self.watch, self.bills = Watch(group, clock), Bills(group)
        self.between = BetweenRuns(group, clock, self.random, self.watch, self.bills)
        self.grid, self.parts = ChangingGrid(case, self.random), {}
        self.witness, *self.mortals = group.areas.values()
        self.misfortunes = Misfortunes(case, group, self.grid, self.random)
        self.options, self.prices, self.only = None, {}, only

    def one_run(self, count, spare_coordinator):
        group, choose = self.group, self.random.choice
        if count % BACKUP_EVERY_RUNS == 1:
            for kit in ("coordinator", *(f"area-{area.number}" for area in self.mortals)):
                self.between.back_up(kit)
        faults = {
            fault: weight
            for fault, weight in (PASSING | (LASTING | BETWEEN | MISFORTUNES if self.parts else {})).items()
            if not (spare_coordinator and fault in KILL_THE_COORDINATOR)
        }
        faults = {fault: faults[fault] for fault in self.only if fault in faults} or faults
        (fault,) = self.random.choices(list(faults), list(faults.values()))
        area = choose(self.mortals if fault in KILL_AN_AREA else [self.witness, *self.mortals])
        # A new schedule would skip the intervals that are to be missed.
        if fault != "intervals missed":
            self.options = self.options_for(fault)
        safeguards, draw = "shed_cost" in self.options, self.random.random
        record = Record(
            self.options["method"],
            fault,
            draw() < DERATED_SHARE,
            safeguards,
            safeguards and draw() < TERMS_SHARE,
        )
        began, name = self.clock.now(), re.sub(r"\W+", "_", fault.replace("'", "").lower())
        with ExitStack() as mend:
            once_begun = mend.enter_context(getattr(self.between, name)(area)) if fault in BETWEEN else None
            self.grid.change(group.operators, topology=choose([True, False]), derate=record.derated)
            if record.terms:
                mend.enter_context(self.misfortunes.terms())
            expected = Expected(held=[area] * (fault in LASTING and self.options["hold_absent"]))
            with (
                getattr(self.misfortunes, name)(area)
                if fault in MISFORTUNES
                else nullcontext(expected) as expected
            ):
                if not once_begun:
                    periods = {} if expected.forecast is None else {"periods": PERIODS}
                    schedule(group.coordinator, expected.every_s, **self.options, **periods)
                record.run = run = self.next_interval(record, area, once_begun)
            if fault in MISFORTUNES:
                schedule(group.coordinator, EVERY_S, **self.options)
            self.watch.note_end(run)
            self.bills.note(self.clock.now(), run, expected.every_s)
            self.between.note_run(run)
        shown = {n: each for n, each in self.watch.once_told(run).items() if each.get("run_id") == run["id"]}
        self.judge(record, area, expected, shown)
        self.parts |= {number: self.part_of(number, each) for number, each in shown.items()}
        self.watch.expect(lambda: not self.bills.differing(began), f"run {run['number']}: the right bills")
        record.megabytes = group.hub.megabytes(), self.witness.service.megabytes()
        return record

    def options_for(self, fault):
        choose = self.random.choice
        options = {
            "method": choose(["admm", "newton"]),
            "sensitivity": choose(["admm", "direct"]),
            "warm_start": choose([True, False]),
        }
        if fault not in MISFORTUNES:
            options["hold_absent"] = choose([True, False]) if fault == "area full" else fault in LASTING
        if fault in MISFORTUNES or self.random.random() < SAFEGUARDED_SHARE:
            caps = choose([{}, {"offer_cap": OFFER_CAP, "offer_floor": OFFER_FLOOR}])
            return options | caps | {"shed_cost": SHED_COST}
        return options | {"safeguards": False}

    def next_interval(self, record, area, once_begun):
        """Its run, when that has ended."""
        group, fault = self.group, record.fault
        request, outage_s = self.random.randint(1, 20), self.random.uniform(0, LONGEST_OUTAGE_S)
        file_limit = self.random.choice(FILE_LIMITS)
        if fault in BETWEEN | MISFORTUNES:
            record.stage = "between runs"
        else:
            area.gate.arm(request)
        self.clock.advance(EVERY_S - self.clock.now() % EVERY_S)
        began = time.monotonic()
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
        record.seconds = time.monotonic() - began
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

    def judge(self, record, area, expected, shown):
        run, options = record.run, record.run["options"]
        if run["status"] == "failed":
            if (
                record.fault in LASTING
                and record.stage
                and not options["hold_absent"]
                and area.name in run["error"]
            ):
                record.ending = "failed, naming the full area"
            return
        held = [each.number for each in expected.held if each.name in run["held"] and record.stage]
        solving = {name: options[name] for name in ("safeguards", "shed_cost", "offer_cap", "offer_floor")}
        if expected.forecast is not None:
            periods = {"time": list(range(1, PERIODS + 1))} | ({} if held else expected.forecast)
            solving |= {"periods": periods, "period_minutes": EVERY_S / 60, "from_current": True}
        case = self.grid.whole(*(self.parts[number] for number in held))
        held_buses = case.bus[np.isin(case.bus[:, c.BUS_AREA], held), c.BUS_I]
        case = changed(case, "storage", np.isin(case.storage[:, 0], held_buses), c.STORE_STATUS, 0)
        central = tieline.solve(case, method="central", **solving)
        if 1e-4 < sum(bus.shed_mw for bus in central.buses if bus.area in held) <= ROUNDING_MW:
            # Behind full ties, a few kW shed in a held area are worth much, and the run cannot shed them.
            unshed = tieline.solve(
                case, method="central", **solving | {"safeguards": False, "shed_cost": None}
            )
            central = unshed if unshed.status == "optimal" else central
        if run["status"] != "optimal":
            if held and not record.safeguards and run["status"] == central.status:
                record.ending = "infeasible with an area held"
            return
        rules = Rules(case, solving, run, shown)
        if record.safeguards:
            broken = list(rules.broken({number: self.prices[number] for number in held}))
            for each in (
                [area, *(each for each in expected.held if each is not area)]
                if record.fault in MISFORTUNES
                else ()
            ):
                broken += rules.untold(each.number, expected.offer * (each is area))
            broken += [] if expected.noticed else ["its data got no notice"]
            self.watch.breaches += [
                f"run {run['number']}, {record.fault} at {area.name}: {b}" for b in broken
            ]
        self.prices |= dict.fromkeys(shown, rules.prices)
        record.ending = self.compared(record, central, held)
        # The driven clock stands still, so the interval cannot run out by itself.
        if record.seconds > expected.every_s:
            record.ending = "lost"

    def compared(self, record, central, held):
        run = record.run
        if central.status != "optimal" or len(run["held"]) != len(held):
            return "wrong"
        if any(bus.area in held and bus.shed_mw + bus.spill_mw > ROUNDING_MW for bus in central.buses):
            return "optimal with a held flow cut"
        # A held area's cost is of its own run, which may have had other caps.
        ours, theirs = (_costs(whole, but=held) for whole in (run["outcome"], central.model_dump()))
        periods = central.by_period()
        shedding = SHED_COST * sum(area.shed_mw for period in periods for area in period.areas)
        scale = abs(sum(abs(area.cost) for period in periods for area in period.areas) - shedding)
        # At a penalty price, the imbalance that the audit allows is worth more than that share.
        dearest = max(abs(bus.price or 0) for period in periods for bus in period.buses)
        rounding = AUDIT_MW * dearest * len(periods) * (dearest >= OFFER_CAP)
        gap = max(abs(ours - theirs) - rounding, 0) / scale
        # A schedule excuses the time to ramp back from the last dispatch, of which a study knows nothing.
        if (
            gap > MOST_COST_GAP
            and central.periods
            and _failing(run["outcome"], but=held) != _failing(central.model_dump(), but=held)
        ):
            return "optimal with a ramp excused"
        record.gap = gap
        return "wrong" if record.gap > MOST_COST_GAP else "optimal with an area held" if held else "optimal"

    def part_of(self, number, shown):
        """What it sheds, spills or stores stays as it is while it is held, like its units' output."""
        result, view = AreaResult.model_validate(shown), self.grid.views[number]
        loads = Counter({bus.id: bus.load_mw - bus.shed_mw + bus.spill_mw for bus in result.buses})
        for battery in result.storage:
            loads[battery.bus] -= battery.p_mw
        bus = view.bus.copy()
        bus[:, c.PD] = [loads[each] for each in bus[:, c.BUS_I]] - bus[:, c.GS]
        view = changed(
            view, "gen", [g.row - 1 for g in result.generators], c.PG, [g.p_mw for g in result.generators]
        )
        contracts = Terms(number, contracts=view.terms_of(number).contracts)
        return Part(replace(view, bus=bus, terms=(contracts,)), result)


def _costs(outcome, but):
    areas = (area for period in outcome["periods"] or [outcome] for area in period["areas"])
    return sum(area["cost"] for area in areas if area["area"] not in but)


def _failing(outcome, but):
    """The members' own checks, in each period."""
    rows = (row for period in outcome["periods"] for row in period["terms"] if row["area"] not in but)
    return [(bool(row["shortfall_mw"]), bool(row["surplus_mw"])) for row in rows]


def report(records, stored, watch, bills):
    """Prints the figures, and says whether they pass."""
    lost = [
        r for r, now in zip(records, stored, strict=True) if r.ending == "lost" or now not in (None, r.run)
    ]
    wrong = [r for r in records if r.ending == "wrong"]
    struck = [r for r in records if r.stage and r.fault not in MISFORTUNES]
    print(f"runs {len(records)}, struck {len(struck)}, lost {len(lost)}, wrong {len(wrong)}")
    differing, statuses = bills.differing(), Counter(status for status, *_ in bills.lines.values())
    print(f"intervals billed {dict(statuses)}, lines lost or differing {len(differing)}", *differing[:20])
    print(f"with a derated tie {sum(r.derated for r in records)}")
    print(f"with safeguards {sum(r.safeguards for r in records)}, with terms {sum(r.terms for r in records)}")
    for fault in MISFORTUNES:
        own = [r for r in records if r.fault == fault]
        held, missed = sum(bool(r.run["held"]) for r in own), sum(r.ending == "lost" for r in own)
        print(f"misfortune: {fault} {len(own)}, with a member held {held}, intervals lost {missed}")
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
        print(r.in_words())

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
    every_kind = [*PASSING, *LASTING, *BETWEEN, *MISFORTUNES]
    parser.add_argument(
        "--only", nargs="+", choices=every_kind, default=[], metavar="FAULT", help="or misfortune"
    )
    options = parser.parse_args()
    folder, began = Path(tempfile.mkdtemp(prefix="tieline-soak-")), time.monotonic()
    print(f"Logs and state are in {folder}, and stay there if the soak fails", file=sys.stderr)
    case, records, reported = whole_case(options.case), [], 0
    clock = DrivenClock(file=folder / "time")
    with process_group(case, folder, clock=clock, TIELINE_HOLD_AFTER_S=str(HOLD_AFTER_S)) as group:
        group.wait_until_up()
        soak = Soak(case, group, clock, options.seed, options.only)
        while len(records) < options.runs and time.monotonic() - began < 60 * options.minutes:
            records.append(
                last := soak.one_run(len(records), spare_coordinator=len(records) >= options.runs // 2)
            )
            told = len(records), f"{time.monotonic() - began:.0f} s", last.method, last.fault, last.stage
            print(*told, last.ending, f"{len(soak.watch.breaches)} breaches", sep="; ", file=sys.stderr)
            for line in soak.watch.breaches[reported:] + [last.in_words()] * (
                last.ending in ("lost", "wrong")
            ):
                print("   ", line, file=sys.stderr)
            reported = len(soak.watch.breaches)
        ids = [record.run["id"] for record in records]
        stored = [None if each in soak.between.forgotten else group.coordinator.run(each) for each in ids]
        passed = report(records, stored, soak.watch, soak.bills)
    print(f"{'passed' if passed else 'FAILED'} in {time.monotonic() - began:.0f} s")
    if not passed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
