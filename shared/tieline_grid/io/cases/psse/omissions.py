"""What a RAW file holds that could change the answer, and that the case does not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from tieline_core.errors import Problem
from tieline_core.phrases import listed
from tieline_grid.io.cases.equipment_ids import identity
from tieline_grid.io.cases.psse.layouts import UNKNOWN_SECTION
from tieline_grid.io.cases.psse.lines import Line
from tieline_grid.io.cases.psse.raw_file import RawFile
from tieline_grid.io.cases.psse.tables import DC_RANGE

_SECTIONS = {
    "vsc dc line": "VSC DC lines are left out, and carry nothing",
    "multi-terminal dc": "multi-terminal DC lines are left out, and carry nothing",
    "multi-section line": "multi-section lines are not grouped: each section is a line of its own",
    "inter-area transfer": "transfers between areas are not held: the optimum sets them",
    "facts device": "FACTS devices are left out, and a series one carries nothing",
    "gne device": "GNE devices are left out",
    "induction machine": "induction machines are left out, with the power that they take or give",
    "substation": "the nodes and switches inside substations are left out: each bus is one node",
    UNKNOWN_SECTION: "data past the last known section is left out",
}
_FLOW_CONTROLS = (3, 5)
_NO_LIMIT_MW = 9999


def omissions(file: RawFile, of_tables: Sequence[Problem]) -> Iterator[Problem]:
    for section, cause in _SECTIONS.items():
        yield from _once(cause, file.unread[section][:1])
    if file.ends_early:
        yield Problem("the file ends before its last sections, with no `Q`: is it cut short?", file.source)
    yield from _of_records(file)
    for cause in dict.fromkeys(each.cause for each in of_tables):
        alike = [each for each in of_tables if each.cause == cause]
        yield replace(alike[0], cause=cause + _likewise([each.line for each in alike]))


def _of_records(file: RawFile) -> Iterator[Problem]:
    records = file.records
    low, high = DC_RANGE
    yield from _once(
        f"the file gives no rating for a DC line, so it runs without loss "
        f"at {low:.0%} to {high:.0%} of its schedule",
        [each.line for each in records["two-terminal dc"] if each["MDC"]],
    )
    transformers = [each for each in records["transformer"] if each["STAT"]]
    yield from _once(
        "phase shifters that control their flow are held at the file's angle",
        [
            each.line
            for each in transformers
            if any(p.numbers.get("COD") in _FLOW_CONTROLS for p in each.parts)
        ],
    )
    yield from _once(
        "transformers' no-load losses (MAG1) are left out",
        [each.line for each in transformers if each["MAG1"]],
    )
    yield from _once(
        "areas' scheduled interchange is not held: the optimum sets it",
        [each.line for each in records["area"] if each["PDES"]],
    )
    units = [each for each in records["generator"] if each["STAT"]]
    yield from _once(
        f"a unit has PSS/E's default limit of {_NO_LIMIT_MW:,} MW (PT or PB), and may be dispatched that far",
        [each.line for each in units if _NO_LIMIT_MW in (each["PT"], -each["PB"])],
    )
    yield from _once(
        "a unit's output (PG) is not 0, but its limits (PT and PB) are, so it gives nothing",
        [each.line for each in units if each["PG"] and not (each["PT"] or each["PB"])],
    )
    yield from _once(
        "a unit that is marked as base load (BASLOD) is dispatched like any other",
        [each.line for each in units if each.numbers.get("BASLOD")],
    )
    rated = [
        *(each for kind in ("branch", "system switching device") for each in records[kind] if each["STAT"]),
        *(part for each in transformers for part in each.parts if "RATEA" in part.numbers),
    ]
    yield from _once(
        "a branch's first rating is 0, so it has no limit in the intact network, though it has other ratings",
        [each.line for each in rated if not each["RATEA"] and (each["RATEB"] or each["RATEC"])],
    )
    yield from _once(
        "a transformer names an impedance correction table that is not in the file, and is not corrected",
        [each.line for each in rated if each.numbers.get("TAB", 0) not in (0, *file.corrections)],
    )
    yield from _once(
        "an earlier record has the same buses and id, and both count",
        list(_repeated(file)),
    )
    load_buses = {each["I"] for each in records["bus"] if each["IDE"] == 1}
    if len(load_buses) < len(records["bus"]):
        yield from _once(
            "a unit at a load bus (IDE = 1) is dispatched, though PSS/E would not run it",
            [each.line for each in units if each["I"] in load_buses],
        )


def _repeated(file: RawFile) -> Iterator[Line]:
    for kinds in (["load"], ["generator"], ["branch", "transformer"]):
        seen = set()
        for record in (each for kind in kinds for each in file.records[kind]):
            if (key := identity(record.buses, record.texts.get("ID") or record.texts["CKT"])) in seen:
                yield record.line
            seen.add(key)


def _once(cause: str, lines: Sequence[Line]) -> list[Problem]:
    others = _likewise([line.number for line in lines])
    return [Problem(cause + others, line.source, line.number) for line in lines[:1]]


def _likewise(lines: Sequence[int | None]) -> str:
    others = [str(line) for line in dict.fromkeys(lines)][1:]
    return f"; likewise line{'s' * (len(others) > 1)} {listed(others)}" if others else ""
