"""The benchmark's headline figures. Means are geometric, unless called plain."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import geometric_mean, mean

from tieline.bench.record import Record

HEADINGS = (
    "Method",
    "Optimal",
    "Rounds",
    "Plain",
    "Most",
    "Seconds",
    "Sum x",
    "Mean x",
    "Gap",
    "MW",
)
LEGEND = (
    "Rounds, Plain: geometric and plain mean. "
    "Sum x, Mean x: time over central's, in total and as a geometric mean. "
    "Gap, MW: the worst relative cost gap and violation."
)
GROWING = {"time": "total_seconds", "peak memory": "peak_mb", "added memory": "added_mb"}


def label(record: Record) -> str:
    delay = f" +{record.latency_ms:g} ms" if record.latency_ms else ""
    return record.method + delay + (f" x{record.periods}" if record.periods else "")


def by_method(records: Iterable[Record]) -> dict[str, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[label(record)].append(record)
    return dict(groups)


def table(records: Sequence[Record]) -> list[list[str]]:
    """Runs that hit a cap count with the rounds and the time they had used."""
    groups = by_method(records)
    central = {(r.case, r.periods): r.total_seconds for r in records if r.method == "central"}
    rows = []
    for name, group in groups.items():
        rounds = [record.rounds for record in group if record.rounds]
        times = [
            (r.total_seconds, base) for r in group if r.total_seconds and (base := central[r.case, r.periods])
        ]
        total = sum(ours for ours, _ in times)
        rows.append(
            [
                name,
                f"{sum(record.status == 'optimal' for record in group)}/{len(group)}",
                f"{geometric_mean(rounds):.1f}" if rounds else "",
                f"{mean(rounds):.1f}" if rounds else "",
                str(max(rounds, default="")),
                f"{total:.1f}",
                f"{total / sum(base for _, base in times):.1f}" if times else "",
                f"{geometric_mean([ours / base for ours, base in times]):.1f}" if times else "",
                _worst(record.cost_gap for record in group),
                _worst(record.violation_mw for record in group),
            ]
        )
    return rows


def comparisons(records: Sequence[Record]) -> list[str]:
    groups, lines = by_method(records), []
    ratios: list[tuple[str, str, str, Callable[[Record], float | None]]] = [
        ("OPF stage time, angle over admm", "angle", "admm", lambda record: record.opf_seconds),
        ("OPF stage time, paper over admm", "paper", "admm", lambda record: record.opf_seconds),
        (
            "Rounds after a load change, warm over cold",
            "moved-warm",
            "moved-cold",
            lambda record: record.rounds,
        ),
    ]
    for title, top, bottom, value in ratios:
        pairs = [
            (value(a), value(b)) for a, b in zip(groups.get(top, []), groups.get(bottom, []), strict=False)
        ]
        if found := [a / b for a, b in pairs if a and b]:
            lines.append(f"{title}: {geometric_mean(found):.2f} ({len(found)} cases)")
    if published := [record.paper_rounds for record in groups.get("admm", []) if record.paper_rounds]:
        lines.append(
            f"Rounds in the paper's own table: {geometric_mean(published):.0f} ({len(published)} cases)"
        )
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
            lines.append(
                f"{name}: {min(ramps)} to {max(ramps)} ramps bind; "
                f"a run adds at most {max(record.added_mb or 0 for record in group):.0f} MB"
            )
    lines += _growth(records)
    if peaks := [record.area_peak_mb for record in records if record.area_peak_mb]:
        lines.append(f"Largest area process: {max(peaks):.0f} MB")
    return lines


def _growth(records: Sequence[Record]) -> Iterator[str]:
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
