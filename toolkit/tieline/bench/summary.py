"""The benchmark's table, its headline figures and its plots. Means are geometric, unless called plain."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from statistics import geometric_mean, mean

from matplotlib.axes import Axes
from matplotlib.figure import Figure


@dataclass
class BenchRow:
    """One line of results.csv: one case, solved by one method."""

    case: str
    buses: int
    areas: int
    method: str
    transport: str = ""
    latency_ms: float = 0.0
    status: str = "failed"
    """A result's status; or `time_cap`, `round_cap`, `memory_cap` or `failed`."""
    rounds: int | None = None
    sensitivity_rounds: int | None = None
    sensitivity_seconds: float | None = None
    opf_seconds: float | None = None
    total_seconds: float | None = None
    wire_bytes: int | None = None
    peak_mb: float | None = None
    """Of this process: the coordinator, in memory the areas too, and whatever earlier runs left.
    For PyPSA, of its own process."""
    area_peak_mb: float | None = None
    """Of the largest area process."""
    objective: float | None = None
    cost_gap: float | None = None
    """Relative to central Clarabel."""
    violation_mw: float | None = None
    """The worse of imbalance and overload, in a whole-network power flow of the dispatch.
    With periods, also of the limits of units, ramps and batteries, whose energy counts in MWh.
    With reserves, also of their offers, headroom and needs."""
    price_error: float | None = None
    """The worst bus price's distance from central Clarabel's. Prices need not be unique."""
    paper_rounds: int | None = None
    paper_gap: float | None = None
    note: str = ""
    contingencies: int | None = None
    overload_mw: float | None = None
    unreported_mw: float | None = None
    """The most by which a power flow for each contingency finds a line overloaded beyond the report."""
    revealed: int | None = None
    """How many contingencies' effects left their owners at any time."""
    periods: int | None = None
    period_minutes: float | None = None
    binding_ramps: int | None = None
    """How many steps of one unit from one period to the next are at its limit."""
    added_mb: float | None = None
    """With periods: `peak_mb`, less what the process used when the run began."""


HEADINGS = ("Method", "Optimal", "Rounds", "Plain", "Most", "Seconds", "Sum x", "Mean x", "Gap", "MW")
LEGEND = (
    "Rounds, Plain: geometric and plain mean. "
    "Sum x, Mean x: time over central's, in total and as a geometric mean. "
    "Gap, MW: the worst relative cost gap and violation."
)
RATIOS = {
    "OPF stage time, angle over admm": ("angle", "admm", "opf_seconds"),
    "OPF stage time, paper over admm": ("paper", "admm", "opf_seconds"),
    "Rounds after a load change, warm over cold": ("moved-warm", "moved-cold", "rounds"),
}
GROWING = {"time": "total_seconds", "peak memory": "peak_mb", "added memory": "added_mb"}
# Okabe and Ito's colours, with a marker each so that colour is never the only cue.
_COLOURS = ("#000000", "#999999", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_MARKERS = "sDo^vP*"


def label(record: BenchRow) -> str:
    delay = f" +{record.latency_ms:g} ms" if record.latency_ms else ""
    return record.method + delay + (f" x{record.periods}" if record.periods else "")


def by_method(records: Iterable[BenchRow]) -> dict[str, list[BenchRow]]:
    groups = defaultdict(list)
    for record in records:
        groups[label(record)].append(record)
    return dict(groups)


def table(records: Sequence[BenchRow]) -> list[list[str]]:
    """Runs that hit a cap count with the rounds and the time they had used."""
    central = {(r.case, r.periods): r.total_seconds for r in records if r.method == "central"}

    def row(name: str, group: list[BenchRow]) -> list[str]:
        rounds = [record.rounds for record in group if record.rounds]
        times = [
            (r.total_seconds, base) for r in group if r.total_seconds and (base := central[r.case, r.periods])
        ]
        total = sum(ours for ours, _ in times)
        return [
            name,
            f"{sum(record.status == 'optimal' for record in group)}/{len(group)}",
            *(f"{average(rounds):.1f}" if rounds else "" for average in (geometric_mean, mean)),
            str(max(rounds, default="")),
            f"{total:.1f}",
            f"{total / sum(base for _, base in times):.1f}" if times else "",
            f"{geometric_mean([ours / base for ours, base in times]):.1f}" if times else "",
            _worst(record.cost_gap for record in group),
            _worst(record.violation_mw for record in group),
        ]

    return [row(name, group) for name, group in by_method(records).items()]


def comparisons(records: Sequence[BenchRow]) -> list[str]:
    groups, lines = by_method(records), []
    for title, (top, bottom, field) in RATIOS.items():
        runs = zip(groups.get(top, []), groups.get(bottom, []), strict=False)
        pairs = [(getattr(a, field), getattr(b, field)) for a, b in runs]
        if found := [a / b for a, b in pairs if a and b]:
            lines.append(f"{title}: {geometric_mean(found):.2f} ({len(found)} cases)")
    if published := [record.paper_rounds for record in groups.get("admm", []) if record.paper_rounds]:
        rounds = geometric_mean(published)
        lines.append(f"Rounds in the paper's own table: {rounds:.0f} ({len(published)} cases)")
    for name, group in groups.items():
        if checked := [record for record in group if record.unreported_mw is not None]:
            count = sum(r.contingencies or 0 for r in checked)
            share = sum(r.revealed or 0 for r in checked) / max(count, 1)
            lines.append(
                f"{name}: at most {_worst(r.unreported_mw for r in checked)} MW of overload unreported "
                f"({len(checked)} of {len(group)} runs checked)"
                + (f"; {share:.0%} of effects revealed" if share else "")
            )
        if ramps := [record.binding_ramps for record in group if record.binding_ramps is not None]:
            added = max(record.added_mb or 0 for record in group)
            binding = f"{min(ramps)} to {max(ramps)} ramps bind"
            lines.append(f"{name}: {binding}; a run adds at most {added:.0f} MB")
    lines += _growth(records)
    if peaks := [record.area_peak_mb for record in records if record.area_peak_mb]:
        lines.append(f"Largest area process: {max(peaks):.0f} MB")
    return lines


def _growth(records: Sequence[BenchRow]) -> Iterator[str]:
    """From a case's fewest periods to its most, where both runs ended optimal."""
    runs, pairs = defaultdict(list), defaultdict(list)
    for record in sorted((each for each in records if each.periods), key=lambda each: each.periods or 0):
        runs[record.case, label(replace(record, periods=None))].append(record)
    for (_, name), (first, *more) in runs.items():
        if more and first.status == more[-1].status == "optimal":
            pairs[f"{name}, from {first.periods} to {more[-1].periods} periods"].append((first, more[-1]))
    for title, ends in pairs.items():
        factors = []
        for what, field in GROWING.items():
            values = [(getattr(few, field), getattr(many, field)) for few, many in ends]
            if ratios := [many / few for few, many in values if few and many]:
                factors.append(f"{what} x{geometric_mean(ratios):.1f} (at most {max(ratios):.1f})")
        yield f"{title}: {', '.join(factors)} ({len(ends)} cases)"


def _worst(values: Iterable[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{max(known):.0e}" if known else ""


def draw(records: Sequence[BenchRow], directory: Path) -> None:
    """The paper's three plots. Hollow markers are runs that did not end optimal."""
    figures = {name: Figure((6.4, 4.2), layout="constrained") for name in ("solved", "time", "rounds")}
    solved, time, rounds = (figure.subplots() for figure in figures.values())
    groups = by_method(record for record in records if not record.method.startswith("moved"))
    for (label, group), colour, marker in zip(groups.items(), cycle(_COLOURS), cycle(_MARKERS)):
        times = sorted(r.total_seconds for r in group if r.status == "optimal" and r.total_seconds)
        counts = range(1, len(times) + 1)
        solved.step(times, counts, where="post", color=colour, marker=marker, ms=3, label=label)
        _scatter(time, [(r, r.total_seconds) for r in group], label, colour, marker)
        _scatter(rounds, [(r, r.rounds) for r in group], label, colour, marker)
    if published := [(r.buses, r.paper_rounds) for r in groups.get("admm", []) if r.paper_rounds]:
        rounds.plot(*zip(*published, strict=True), "x", color="#000000", label="the paper's table")
    solved.set(xlabel="Time allowed for a case (s)", ylabel="Cases solved", xscale="log")
    time.set(xlabel="Buses", ylabel="Time (s)", xscale="log", yscale="log")
    rounds.set(xlabel="Buses", ylabel="Rounds", xscale="log", yscale="log")
    for (name, figure), axes in zip(figures.items(), (solved, time, rounds), strict=True):
        axes.grid(alpha=0.3)
        if axes.lines:
            figure.legend(loc="outside upper center", ncols=4, frameon=False)
        if not any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
            axes.set(xscale="linear", yscale="linear")
        figure.savefig(directory / f"{name}.png", dpi=130)


def _scatter(
    axes: Axes, values: list[tuple[BenchRow, float | None]], label: str, colour: str, marker: str
) -> None:
    for optimal, face, name in ((True, colour, label), (False, "none", f"{label}, not optimal")):
        points = [(r.buses, value) for r, value in values if value and (r.status == "optimal") == optimal]
        if points:
            buses, heights = zip(*points, strict=True)
            axes.plot(buses, heights, marker, color=colour, markerfacecolor=face, ms=5, label=name)
