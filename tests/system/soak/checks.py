"""What the sites show and bill, against the soak's own record of what happened."""

from datetime import UTC, datetime

from tests.harness.waiting import wait_for

EVERY_S = 300
EVER = {"from": "2020-01", "to": "2040-01"}
TOLD_WITHIN_S = 30


class Watch:
    """What the areas show, against what the coordinator has put in force."""

    def __init__(self, group, clock):
        self._group, self._clock, self._agreed, self._seen = group, clock, {None}, set()
        self.in_force, self.taken_part = None, dict.fromkeys(group.areas)
        self.looks, self.breaches = 0, []

    def look(self, but=()):
        """The coordinator may be down, so what is seen is judged when the run has ended."""
        shown = {n: self._shown(area.api) for n, area in self._group.areas.items() if area.service not in but}
        self._seen |= {(number, each.get("run_id")) for number, each in shown.items()}
        self.looks += len(shown)
        for number, each in shown.items():
            if each.get("stale") is False and not self._is_of_now(each):
                self.breaches.append(
                    f"area {number} showed run {each['number']} as fresh at {self._clock.text()}"
                )
        return shown

    def note_end(self, run):
        if run["status"] == "optimal":
            self.in_force = run["id"]
            self._agreed.add(run["id"])
            for number, area in self._group.areas.items():
                if area.name not in run["held"]:
                    self.taken_part[number] = run["id"]
        if (found := self._shown(self._group.coordinator).get("id")) != self.in_force:
            self.breaches.append(f"run {run['number']}: the coordinator has {found} in force")
        self.look()
        for number, run_id in self._seen:
            if run_id not in self._agreed:
                self.breaches.append(f"run {run['number']}: area {number} showed {run_id}, never in force")
        self._seen.clear()

    def once_told(self, run):
        """Each area's dispatch. It is fresh only if the area took part in this run, and that is in force."""

        def wrong():
            return [
                number
                for number, each in self.look().items()
                if each.get("run_id") != self.taken_part[number]
                or each.get("stale", True) != (self.taken_part[number] != run["id"])
            ]

        self.expect(lambda: not wrong(), f"run {run['number']}: the areas to show it rightly")
        return self.look()

    def expect(self, condition, what):
        """A breach, unless it holds once the coordinator has told the areas how things stand."""
        try:
            wait_for(lambda: condition() or not self._group.coordinator.read("/v1/ties"), what, TOLD_WITHIN_S)
        except TimeoutError as error:
            self.breaches.append(f"at {self._clock.text()}: {error}")

    def _is_of_now(self, dispatch):
        """By the true time: of this interval or the last."""
        start = datetime.fromisoformat(dispatch["interval_start"]).timestamp()
        return start <= self._clock.now() <= start + 2 * EVERY_S

    @staticmethod
    def _shown(api):
        answer = api.get("/v1/dispatch")
        assert answer.status_code in (200, 404), answer.text
        return answer.json()


class Bills:
    """Every site's statement, against one that is worked out here from the runs' own payments."""

    def __init__(self, group):
        self._group, self._in_force = group, None
        self.lines = {}
        """For each interval: its status, the dispatch in force, and the cents that each pays each."""

    def note(self, start, run=None, seconds=EVERY_S):
        """Without an optimal run, the interval was missed."""
        is_dispatched = run is not None and run["status"] == "optimal"
        self._in_force = run if is_dispatched else self._in_force
        payments = self._in_force["outcome"]["payments"] if self._in_force else []
        cents = {(p["payer"], p["payee"]): round(100 * p["amount"] * (seconds / 3600)) for p in payments}
        self.lines[_text(start)] = (
            "dispatched" if is_dispatched else "missed",
            self._in_force and self._in_force["id"],
            {pair: amount for pair, amount in cents.items() if amount},
        )

    def differing(self, since=None):
        """The site and the start of each line that is lost, added or not as it should be."""
        first, found = EVER["from"] if since is None else _text(since), []
        statements = {
            area: {
                line["interval_start"]: line
                for line in site.read("/v1/statement", **EVER | {"from": first})["intervals"]
            }
            for area, site in {None: self._group.coordinator, **self._group.operators}.items()
        }
        for area, lines in statements.items():
            for start in lines.keys() | {start for start in self.lines if start >= first}:
                if not self._is_right(area, start, lines.get(start), statements[None].get(start)):
                    found.append((area or "coordinator", start))
        return found

    def _is_right(self, area, start, line, whole):
        if not (line and whole and start in self.lines):
            return False
        status, run_id, cents = self.lines[start]
        paid = {(p["payer"], p["payee"]): round(100 * p["amount"]) for p in line["payments"]}
        return (line["status"], line["run_id"], paid, _figures(line, None)) == (
            status,
            run_id,
            {pair: amount for pair, amount in cents.items() if area in (None, *pair)},
            _figures(whole, area),
        )


def _figures(line, area):
    """A statement without any contract leaves those fields out."""
    unsold = {"contracted_mwh": 0, "contract_value": 0}
    return [unsold | each for each in line["areas"] if area in (None, each["area"])]


def _text(seconds):
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
