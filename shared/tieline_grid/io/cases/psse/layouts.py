"""Where each revision of RAW keeps the values that a DC model needs, and the order of its sections.

In a layout, `NAME=1` has a default, `NAME=` may be blank, a bare `NAME` is required, and `-3` skips three.
"""

import math
import re
from functools import cache
from typing import NamedTuple

OLDEST, NEWEST = 29, 35
TEXTS = frozenset({"NAME", "ID", "CKT"})
BUSES = frozenset({"I", "J", "K", "IP"})
WHOLE = BUSES | {"IDE", "AREA", "ZONE", "STAT", "CW", "CZ", "COD", "TAB", "ZCOD", "MDC", "DGENM"}

_RATES = "RATEA=0 RATEB=0 RATEC=0"
_LOAD = "I ID=1 STAT=1 -2 PL=0 QL=0 CURRENT=0 -1 YP=0"
_MACHINE = "MBASE= -5 STAT=1 -1 PT=9999 PB=-9999"
_LINE_END = "GI=0 -1 GJ=0 -1 STAT=1"
_TRANSFORMER = "I J K=0 CKT=1 CW=1 CZ=1 -1 MAG1=0 -2 NAME= STAT=1"
_WINDING = f"WINDV= NOMV=0 ANG=0 {_RATES}"
# By the first revision that has it.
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
    "two-terminal dc": {29: "NAME= MDC=0 RDC=0 SETVL=0 VSCHD=0"},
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


class Field(NamedTuple):
    name: str
    at: int
    default: str | None

    @property
    def default_number(self) -> float | None:
        return None if self.default is None else float(self.default or math.nan)


@cache
def layout(kind: str, revision: int) -> tuple[Field, ...]:
    known = _LAYOUTS[kind]
    fields, at = [], 0
    for word in known[max(since for since in known if since <= revision)].split():
        name, has_default, default = word.partition("=")
        if not name.startswith("-"):
            fields.append(Field(name, at, default if has_default else None))
        at += -int(name) if name.startswith("-") else 1
    return tuple(fields)


def section_after(section: str, comment: str, revision: int) -> str:
    """Programs leave out sections, so the comment on the line that ends one outranks the usual order."""
    for name, beginning, _, _ in _SECTIONS:
        if re.search(rf"begin(ning)?\s+(of\s+)?({beginning})", comment, re.IGNORECASE):
            return name
    order = [name for name, _, first, last in _SECTIONS if first <= revision <= last]
    return order[order.index(section) + 1] if section in order[:-1] else UNKNOWN_SECTION
