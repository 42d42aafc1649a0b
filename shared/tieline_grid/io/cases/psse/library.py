"""powerio's network of a RAW file, with every winding and impedance code brought to the system's base.

powerio reads few revisions, and takes some blanks for zeros, so it is handed the records as a complete
revision 35. It is native code, and runs in a process of its own, so that its crash is only an error here.
"""

import importlib.util
import json
import math
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tieline_core.errors import InputError, Problem
from tieline_core.text import printable
from tieline_grid.io.cases.psse.raw_file import NEWEST, TEXTS, RawFile, RawRecord, layout

PATIENCE_S = 120
COMMAND = (sys.executable, "-P", str(Path(__file__).with_name("parser_process.py")))
INSTALL = "pip install powerio==0.11.6"
_SECTIONS = ("bus", "load", "fixed shunt", "generator", "branch", "system switching device", "transformer")
_LONGEST_COMPLAINT = 300


def require_library(source: str) -> None:
    if importlib.util.find_spec("powerio") is None:
        raise InputError(Problem(f"a PSS/E file needs Tieline's extra `psse`: {INSTALL}", source))


def parsed_by_library(file: RawFile) -> tuple[dict[str, Any], list[str]]:
    """powerio's per-unit network, whose tables are in the order of the file's records, and its warnings."""
    text = "\n".join(_lines(file)).encode()
    try:
        done = subprocess.run(COMMAND, input=text, capture_output=True, timeout=PATIENCE_S, check=True)
        answer = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        answer = {"refusal": f"it took more than {PATIENCE_S} s"}
    except (subprocess.CalledProcessError, OSError, ValueError):
        answer = {"refusal": f"it ended without an answer. If it does so for every file: {INSTALL}"}
    if "refusal" in answer:
        cause = f"powerio could not read the file: {_short(answer['refusal'])}"
        raise InputError(Problem(cause, file.source))
    warnings = (each for each in answer.get("diagnostics", ()) if each["severity"] == "warning")
    return answer["value"]["data"], [_short(each["message"]) for each in warnings]


def _short(complaint: str) -> str:
    return printable(complaint[:_LONGEST_COMPLAINT])


def _lines(file: RawFile) -> Iterator[str]:
    yield from (f"0, {file.base_mva!r}, {NEWEST}, 0, 0, 60", "case", "")
    previous = "system-wide"
    for section in _SECTIONS:
        yield f"0 / END OF {previous.upper()} DATA, BEGIN {section.upper()} DATA"
        for record in file.records[previous := section]:
            yield from map(_line, [record, *record.parts])
    yield "0 / END OF TRANSFORMER DATA, BEGIN IMPEDANCE CORRECTION DATA"
    for number, points in file.corrections.items():
        yield ",".join(map(repr, [number, *points, 0.0, 0.0, 0.0]))
    yield from ("0 / END OF IMPEDANCE CORRECTION DATA", "Q")


def _line(record: RawRecord) -> str:
    """Names and ids stay here, so none of the user's text reaches the library."""
    fields = layout(record.kind, NEWEST)
    values = [""] * (fields[-1].at + 1)
    for name, at, _ in fields:
        if name in TEXTS:
            values[at] = "'1'"
        elif not math.isnan(number := record.numbers.get(name, math.nan)):
            values[at] = repr(number)
    return ",".join(values)
