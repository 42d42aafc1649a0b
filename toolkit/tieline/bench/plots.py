"""The paper's three plots. Hollow markers are runs that did not end optimal."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.bench.record import Record
from tieline.bench.summary import by_method

# Okabe and Ito's colours, with a marker each so that colour is never the only cue.
_LOOKS = tuple(
    zip(("#000000", "#999999", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"), "sDo^vP*", strict=True)
)


def draw(records: Sequence[Record], directory: Path) -> list[Path]:
    figures = {name: Figure((6.4, 4.2), layout="constrained") for name in ("solved", "time", "rounds")}
    solved, time, rounds = (figure.subplots() for figure in figures.values())
    groups = by_method(record for record in records if not record.method.startswith("moved"))
    for (label, group), (colour, marker) in zip(groups.items(), cycle(_LOOKS)):
        times = sorted(r.total_seconds for r in group if r.status == "optimal" and r.total_seconds)
        solved.step(
            times, range(1, len(times) + 1), where="post", color=colour, marker=marker, ms=3, label=label
        )
        _scatter(time, [(r, r.total_seconds) for r in group], label, colour, marker)
        _scatter(rounds, [(r, r.rounds) for r in group], label, colour, marker)
    if published := [(r.buses, r.paper_rounds) for r in groups.get("admm", []) if r.paper_rounds]:
        rounds.plot(*zip(*published, strict=True), "x", color="#000000", label="the paper's table")
    solved.set(xlabel="Time allowed for a case (s)", ylabel="Cases solved", xscale="log")
    time.set(xlabel="Buses", ylabel="Time (s)", xscale="log", yscale="log")
    rounds.set(xlabel="Buses", ylabel="Rounds", xscale="log", yscale="log")
    paths = []
    for (name, figure), axes in zip(figures.items(), (solved, time, rounds), strict=True):
        axes.grid(alpha=0.3)
        if axes.lines:
            figure.legend(loc="outside upper center", ncols=4, frameon=False)
        if not any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
            axes.set(xscale="linear", yscale="linear")
        paths.append(directory / f"{name}.png")
        figure.savefig(paths[-1], dpi=130)
    return paths


def _scatter(
    axes: Axes, values: list[tuple[Record, float | None]], label: str, colour: str, marker: str
) -> None:
    for optimal, face, name in ((True, colour, label), (False, "none", f"{label}, not optimal")):
        if points := [
            (r.buses, value) for r, value in values if value and (r.status == "optimal") == optimal
        ]:
            axes.plot(
                *zip(*points, strict=True), marker, color=colour, markerfacecolor=face, ms=5, label=name
            )
