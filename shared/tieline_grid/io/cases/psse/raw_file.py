"""The records of a RAW file of any revision, each with its line, its defaults and its buses checked."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.text import printable
from tieline_grid.io.cases.psse.lines import MAX_SECTIONS, DataLine, numbered_lines, parsed

OLDEST, NEWEST = 29, 35
TEXTS = frozenset({"NAME", "ID", "CKT"})
BUSES = frozenset({"I", "J", "K", "IP"})
WHOLE = BUSES | {"IDE", "AREA", "ZONE", "STAT", "CW", "CZ", "COD", "TAB", "ZCOD", "MDC", "DGENM"}

_RATES = "RATEA=0 RATEB=0 RATEC=0"
_LOAD = "I ID=1 STAT=1 -2 PL=0 QL=0 CURRENT=0 -1 YP=0"
_MACHINE = "MBASE= -5 STAT=1 -1 PT=9999 PB=-9999"
_LINE_END = "GI=0 +BI=0 GJ=0 +BJ=0 STAT=1"
_TRANSFORMER = "I J K=0 CKT=1 CW=1 CZ=1 +CM=1 MAG1=0 +MAG2=0 -1 NAME= STAT=1"
_WINDING = f"WINDV= NOMV=0 ANG=0 {_RATES}"
# By the first revision that has it. `NAME=1` has a default, `NAME=` may be blank, a bare `NAME` is required,
# and `-3` skips three values. `+NAME` matters only to AC flows.
_LAYOUTS = {
    "bus": {
        29: "I NAME= BASKV=0 IDE=1 GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0 OWNER=1",
        31: "I NAME= BASKV=0 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0",
    },
    "load": {29: _LOAD, 34: f"{_LOAD} -4 DGENP=0 -1 DGENM=0"},
    "fixed shunt": {29: "I ID=1 STAT=1 GL=0 BL=0"},
    "generator": {
        29: f"I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 -1 {_MACHINE}",
        35: f"I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 -2 {_MACHINE} BASLOD=0",
    },
    "branch": {
        29: f"I J CKT=1 R=0 X B=0 {_RATES} {_LINE_END}",
        34: f"I J CKT=1 R=0 X B=0 NAME= {_RATES} -9 {_LINE_END}",
    },
    "system switching device": {29: f"I J CKT=1 X=0.0001 {_RATES} -9 STAT=1 -3 NAME="},
    "transformer": {29: _TRANSFORMER, 34: f"{_TRANSFORMER} -9 ZCOD=0"},
    "two windings": {29: "R1-2=0 X1-2 SBASE1-2="},
    "three windings": {29: "R1-2=0 X1-2 SBASE1-2= R2-3=0 X2-3 SBASE2-3= R3-1=0 X3-1 SBASE3-1="},
    "winding": {
        29: f"{_WINDING} COD=0 -6 TAB=0",
        34: f"{_WINDING} -9 COD=0 -6 TAB=0",
        35: f"{_WINDING} -9 COD=0 -7 TAB=0",
    },
    "last winding": {29: "WINDV= NOMV=0"},
    "area": {29: "AREA -1 PDES=0 -1 NAME="},
    "two-terminal dc": {29: "NAME= MDC=0 RDC=0 SETVL=0 VSCHD=0 -1 +RCOMP=0"},
    "converter": {29: "IP"},
}

# Each section, how the comment before it begins, and the revisions that have it there.
_SECTIONS = (
    ("system-wide", "system.?wide", 34, 35),
    ("bus", "bus", 29, 35),
    ("load", "load", 29, 35),
    ("fixed shunt", "fixed", 31, 35),
    ("generator", "gen(?!eric)|machine|source", 29, 35),
    ("branch", "branch|non.?transformer", 29, 35),
    ("system switching device", "(system )?switching", 34, 35),
    ("transformer", "transformer(?! imp)", 29, 35),
    ("area", "area", 29, 35),
    ("two-terminal dc", "(two|2).?term", 29, 35),
    ("vsc dc line", "vsc|voltage source", 29, 35),
    ("switched shunt", "switched", 29, 30),
    ("impedance correction", "(transformer )?impedance", 29, 35),
    ("multi-terminal dc", "multi.?term", 29, 35),
    ("multi-section line", "multi.?sec", 29, 35),
    ("zone", "zone", 29, 35),
    ("inter-area transfer", "inter.?area", 29, 35),
    ("owner", "owner", 29, 35),
    ("facts device", "facts", 29, 35),
    ("switched shunt", "switched", 31, 35),
    ("gne device", "gne|generic", 31, 35),
    ("induction machine", "induction", 33, 35),
    ("substation", "substation", 34, 35),
)
UNKNOWN_SECTION = "unknown"
_HEADER = re.compile(
    r"\s*+(@!.*+\s*+)*+[01](\s*+,\s*+|[ \t]++)[0-9]++\.?[0-9]*+([eE]\+?[0-9]++)?[ \t]*+[,/\r\n0-9]"
)
_REVISION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ]?([0-9]{2})|RAWD?([0-9]{2})", re.IGNORECASE)
_CODES = {"IDE": (1, 2, 3, 4), "CW": (1, 2, 3), "CZ": (1, 2, 3), "MDC": (0, 1, 2), "STAT": (0, 1)}
_WINDING_STATES = (0, 1, 2, 3, 4)
_SWITCH_STATES = (0, 1, 2)
"""Open, closed and stuck closed."""
_BUS_RECORD = re.compile(
    r"""[0-9]{1,9}[\s,]++('.*'|".*"|[^,]*+(?=,))[\s,]++[0-9.]++[\s,]++[1-4]([\s,/].*)?"""
)
_READ = ("bus", "load", "fixed shunt", "generator", "branch", "system switching device", "area")
_TWO_WINDING_LINES = ["two windings", "winding", "last winding"]
_THREE_WINDING_LINES = ["three windings", "winding", "winding", "winding"]
_TITLE_LINES = 2
_LONGEST_TITLE = 200
WATTS_IN_A_MW = 1e6


class RawField(NamedTuple):
    """One value of a RAW record, such as a branch's X, and its place on the line."""

    name: str
    at: int
    default: str | None


@cache
def layout(kind: str, revision: int, for_flows: bool = False) -> tuple[RawField, ...]:
    known = _LAYOUTS[kind]
    fields, at = [], 0
    for word in known[max(since for since in known if since <= revision)].split():
        name, has_default, default = word.partition("=")
        if not name.startswith("-" if for_flows else ("-", "+")):
            fields.append(RawField(name.lstrip("+"), at, default if has_default else None))
        at += -int(name) if name.startswith("-") else 1
    return tuple(fields)


def section_after(section: str, comment: str, revision: int) -> str:
    """Programs leave out sections, so the comment on the line that ends one outranks the usual order."""
    for name, beginning, _, _ in _SECTIONS:
        if re.search(rf"begin(ning)?\s+(of\s+)?({beginning})", comment, re.IGNORECASE):
            return name
    order = [name for name, _, first, last in _SECTIONS if first <= revision <= last]
    return order[order.index(section) + 1] if section in order[:-1] else UNKNOWN_SECTION


@dataclass(slots=True)
class RawRecord:
    """One bus, load, unit, branch or other device, with its values by PSS/E's names."""

    kind: str
    line: DataLine
    numbers: dict[str, float]
    texts: dict[str, str]
    parts: list["RawRecord"] = field(default_factory=list)
    """The further lines of a transformer or a DC line."""

    def __getitem__(self, name: str) -> float:
        return self.numbers[name]

    @property
    def buses(self) -> list[float]:
        return [self[end] for end in "IJK" if self.numbers.get(end)]


@dataclass
class RawFile:
    """A PSS/E power flow case: its records by section, and what was not read."""

    source: str
    revision: int
    base_mva: float
    for_flows: bool = False
    """Whether its records also have the values that only AC flows depend on."""
    records: dict[str, list[RawRecord]] = field(default_factory=lambda: defaultdict(list))
    corrections: dict[int, list[float]] = field(default_factory=dict)
    """For each table: a ratio or angle, then its factor's real and imaginary parts, and so on."""
    unread: dict[str, list[DataLine]] = field(default_factory=lambda: defaultdict(list))
    ends_early: bool = False


def looks_like_raw(text: str) -> bool:
    return bool(_HEADER.match(text.replace("\r", "\n", 9)))


def read_raw_file(text: str, source: str, for_flows: bool = False) -> RawFile:
    numbered = numbered_lines(text, source)
    header = parsed(source, *next((each for each in numbered if each[1]), (1, "")))
    file = RawFile(source, _revision(header), header.value(1, "SBASE", 100), for_flows)
    if not file.base_mva > 0:
        raise header.fault("must be positive", "SBASE")
    for number, title in islice(numbered, _TITLE_LINES):
        if _BUS_RECORD.fullmatch(title[:_LONGEST_TITLE]):
            rule = "two follow the header, and may be blank"
            cause = f"a title line is missing, so this bus would be lost: {rule}"
            raise InputError(Problem(cause, source, number))
    lines = (parsed(source, *each) for each in numbered)
    _RawReader(file, (line for line in lines if line.values)).read()
    if not file.records["bus"]:
        raise InputError(Problem("the file has no buses", source))
    return file


def _revision(header: DataLine) -> int:
    if not re.fullmatch("[01]?", header.text(0)):
        way = "a PSS/E case begins like `0, 100.0, 33`; save it from PSS/E as power flow raw data"
        raise header.fault(f"this line is no header: {way}")
    if header.text(0) == "1":
        raise header.fault("this file changes another case: apply it in PSS/E, and save the whole case", "IC")
    said = _REVISION_IN_COMMENT.search(header.comment)
    if not (revision := int(header.value(2, "REV", 0)) or (int(said[1] or said[2]) if said else 0)):
        raise header.fault("the file does not give its revision: add it, as in `0, 100.0, 30`", "REV")
    if not OLDEST <= revision <= NEWEST:
        known = f"{OLDEST} to {NEWEST}"
        way = "MATPOWER's psse2mpc converts older ones" if revision < OLDEST else "save it as 35"
        cause = f"this is revision {revision} of PSS/E's format, and {known} are read: {way}"
        raise header.fault(cause, "REV")
    return revision


class _RawReader:
    """One pass over a RAW file's sections."""

    def __init__(self, file: RawFile, lines: Iterator[DataLine]) -> None:
        self._file, self._lines = file, lines
        self._base_kv: dict[float, float] = {}
        self._ahead: deque[DataLine] = deque()

    def read(self) -> None:
        section, finished, last = "system-wide" if self._file.revision >= 34 else "bus", list[str](), None
        while line := self._next():
            if line.ends_file:
                return
            if line.text(0) == "0":
                finished.append(section)
                if len(finished) > MAX_SECTIONS:
                    raise line.fault("the file has more sections than any revision")
                section, last = section_after(section, line.comment, self._file.revision), None
                continue
            if section == "system-wide" and line.text(0).isdigit():
                section = "bus"
            self._take(section, last := line)
            # Substations come last and are not read. Each has sections of its own, which end with a 0.
            if section in ("substation", UNKNOWN_SECTION) and self._file.revision >= 34:
                return
        if last or "transformer" not in finished:
            cause = f"the file ends in its {section} data, with no closing `0` and `Q`: is it cut short?"
            raise InputError(Problem(cause, self._file.source, last and last.number))
        self._file.ends_early = "facts device" not in finished

    def _next(self) -> DataLine | None:
        return self._ahead.popleft() if self._ahead else next(self._lines, None)

    def _take(self, section: str, line: DataLine) -> None:
        if section in _READ:
            self._file.records[section].append(self._record(section, line))
        elif section == "transformer":
            self._file.records[section].append(self._transformer(line))
        elif section == "two-terminal dc":
            record = self._record(section, line)
            self._file.records[section].append(self._with_parts(record, ["converter"] * 2))
        elif section == "impedance correction":
            self._correction(line)
        else:
            self._file.unread[section].append(line)

    def _record(self, kind: str, line: DataLine) -> RawRecord:
        record = RawRecord(kind, line._replace(values=[]), {}, {})
        for name, at, default in layout(kind, self._file.revision, self._file.for_flows):
            if name in TEXTS:
                record.texts[name] = printable(line.text(at) or default or "")
            elif name in WHOLE:
                record.numbers[name] = line.whole(at, name, int(default) if default else None)
            else:
                number = None if default is None else float(default or math.nan)
                record.numbers[name] = line.value(at, name, number)
        self._check_buses(record)
        for name in _CODES.keys() & record.numbers.keys():
            allowed = _CODES[name]
            if name == "STAT" and (record.numbers.get("K") or kind == "system switching device"):
                allowed = _WINDING_STATES if kind == "transformer" else _SWITCH_STATES
            if name in ("CW", "CZ") and not record[name]:  # Some programs write 0 for the default.
                record.numbers[name] = 1
            if record[name] not in allowed:
                raise line.fault(f"must be from {allowed[0]} to {allowed[-1]}, not {record[name]}", name)
        return record

    def _check_buses(self, record: RawRecord) -> None:
        if record.kind == "bus":
            if record["I"] in self._base_kv:
                raise record.line.fault(f"bus {record['I']} is in the file twice")
            if min(record["I"] - 1, record["AREA"], record["ZONE"]) < 0:
                raise record.line.fault(f"bus {record['I']} needs a positive number, area and zone")
            self._base_kv[record["I"]] = record["BASKV"]
            return
        for name in sorted(BUSES & record.numbers.keys()):
            # A minus sign marks the metered end.
            bus = record.numbers[name] = abs(record[name])
            if bus not in self._base_kv and (bus or name != "K"):
                raise record.line.fault(f"unknown bus {bus}: it is not in the bus data", name)

    def _with_parts(self, record: RawRecord, kinds: list[str]) -> RawRecord:
        record.parts = [self._record(kind, self._continuation(record.line)) for kind in kinds]
        return record

    def _continuation(self, first: DataLine) -> DataLine:
        line = self._next()
        if line is None or line.ends_file or (line.values == ["0"] and line.comment):
            raise first.fault("the record that begins here lacks some of its lines")
        return line

    def _transformer(self, line: DataLine) -> RawRecord:
        record = self._record("transformer", line)
        kinds = _THREE_WINDING_LINES if record["K"] else _TWO_WINDING_LINES
        self._restore_blank_lines(line, len(kinds))
        impedances, *windings = self._with_parts(record, kinds).parts
        for pair in ("1-2", "2-3", "3-1") if record["K"] else ("1-2",):
            if impedances[base := f"SBASE{pair}"] < 0:
                raise impedances.line.fault("must be positive", base)
            if not impedances[base] > 0:
                impedances.numbers[base] = self._file.base_mva
            resistance = impedances[f"R{pair}"] / WATTS_IN_A_MW / impedances[base]
            if record["CZ"] == 3 and resistance > abs(impedances[f"X{pair}"]):
                cause = "with CZ = 3, this loss is more than the impedance allows"
                raise impedances.line.fault(cause, f"R{pair}")
        for bus, winding in zip(record.buses, windings, strict=True):
            base_kv, in_kv = self._base_kv[bus], record["CW"] == 2
            if not base_kv > 0 and (in_kv or (record["CW"] == 3 and winding["NOMV"])):
                raise line.fault(f"windings are given in kV, but bus {bus} has no base voltage", "CW")
            if winding.numbers.get("TAB", 0) < 0:
                raise winding.line.fault("cannot be negative", "TAB")
            if winding["WINDV"] < 0:
                raise winding.line.fault("must be positive", "WINDV")
            if not winding["WINDV"] > 0:  # Blank, or the 0 that MATPOWER writes for nominal
                winding.numbers["WINDV"] = base_kv if in_kv else 1.0
        return record

    def _restore_blank_lines(self, first: DataLine, count: int) -> None:
        """A blank line is a winding with its defaults, if the transformer is otherwise short of lines."""
        self._ahead += islice(self._lines, max(0, count - len(self._ahead)))
        numbers = range(first.number + 1, first.number + 1 + count)
        filled = {line.number: line for line in self._ahead if line.number in numbers}
        later = [line for line in self._ahead if line.number not in numbers]
        if len(filled) < count and numbers[0] in filled and later and self._follows_a_transformer(later[0]):
            own = [filled.get(number, DataLine(first.source, number, [""], "")) for number in numbers]
            self._ahead = deque([*own, *later])

    def _follows_a_transformer(self, line: DataLine) -> bool:
        buses = {int(text) for text in line.values[:2] if re.fullmatch("[0-9]{1,9}", text)}
        return line.ends_file or line.values == ["0"] or len(buses & self._base_kv.keys()) == 2

    def _correction(self, first: DataLine) -> None:
        """From revision 34 the factors are complex, and a table runs on until a point of zeros."""
        points = self._file.corrections[first.whole(0, "I")] = []
        width, line, start = 3 if self._file.revision >= 34 else 2, first, 1
        while True:
            for at in range(start, len(line.values), width):
                point = [line.value(at + step, "T and F", 0) for step in range(width)]
                if not any(point[1:]):
                    return
                points += [*point, 0.0][:3]
            if width == 2:
                return
            line, start = self._continuation(first), 0
